"""A prediction's draws as a labelled array."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayespanel import options
from bayespanel.core.likelihood.labelling import stratum_labels
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.estimates import Fitted
from bayespanel.results.tables import is_users

if TYPE_CHECKING:
    import xarray as xr

type Prediction = pd.DataFrame | xr.DataArray
_NOTES = ("unit", "baseline", "assumes", "outside_data")


def wants_draws(fit: Fitted, draws: bool, prob: float) -> bool:
    if not options.flag(draws, "draws"):
        return False
    if not isinstance(fit.estimates, PosteriorDraws):
        raise BayespanelError("draws=True needs a posterior, from bp.fit. A maximum-likelihood fit has no draws.")
    if prob != 0.95:
        raise BayespanelError("prob has no effect with draws=True. Leave it out.")
    return True


def labelled(fit: Fitted, values: Reals, axes: Sequence[pd.DataFrame], notes: pd.DataFrame) -> "xr.DataArray":
    """Label ``values``, which are by draw and then along the ``axes`` of the tidy table. ``notes`` become attributes.

    An axis with one column of ours is named after it, and one with ``from`` and ``to`` is ``transition``. The user's
    columns are coordinates along ``stratum``, and along ``row`` for covariates.
    """
    import xarray as xr

    assert isinstance(fit.estimates, PosteriorDraws)
    coords: dict[str, Any] = dict(zip(("chain", "draw"), map(range, fit.estimates.shape), strict=True))
    columns: list[tuple[str, str, Any]] = []
    for at, axis in enumerate(axes):
        if not axis.shape[1]:
            continue
        if not is_users(axis) and axis.shape[1] == 1:
            coords[axis.columns[0]] = axis.iloc[:, 0].tolist()
            continue
        if not is_users(axis):
            dim, labels = "transition", (axis["from"] + " -> " + axis["to"]).tolist()
        elif at == 0 or axes[0].columns.tolist() == ["quantity"]:
            dim, labels = "stratum", stratum_labels(axis)
        else:
            dim, labels = "row", range(len(axis))
        coords[dim] = labels
        columns += [(name, dim, column.tolist()) for name, column in axis.items()]
    array = xr.DataArray(values.reshape([len(labels) for labels in coords.values()]), coords, list(coords))
    for name, dim, labels in reversed(columns):
        array.coords[f"{name}_" if name in array.coords else name] = (dim, labels)
    return array.assign_attrs({name: notes[name].iloc[0] for name in _NOTES if name in notes})
