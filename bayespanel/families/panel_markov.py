"""The matrix-exponential likelihood as a distribution, for any PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.backend import build, given
from bayespanel.backend.variables import Readings
from bayespanel.core.autodiff.expression import log_floored
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.labels import refuse_unknown
from bayespanel.core.parameters.priors import POSITIVE, default_rate
from bayespanel.core.regression.predictor import LinearPredictor, Profiles
from bayespanel.errors import BayespanelError
from bayespanel.families.classes import latent_classes
from bayespanel.families.markov import Markov
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel, require_panel

_GAP = "gap of PanelMarkov"  # a column added to the data


class PanelMarkov:
    """The likelihood of panel data under a Markov chain, as an observed variable for a PyMC model of your own.

    Use it inside a ``with pm.Model():`` block, when the rates follow a model that ``bp.Markov`` cannot express. It is
    conditional on each person's first state, which must be known, and has one log-density for each person. In a table
    of counts, each counted pair of visits is a person.

    The variable's value is by person and visit. It is the position of the state in ``panel.states``, and -1 after the
    person's last visit.

    Parameters
    ----------
    name
        The variable's name in the PyMC model.
    rates
        A tensor with one rate for each transition, per unit of the data's time. For rates that differ between gaps,
        give a row for each gap, in the order of ``panel.gaps()``. Rates are constant within a gap.
    **options
        ``panel`` is the data, and is required. ``transitions`` lists the moves in the order of the rates, such as
        ``["well -> ill", "ill -> well"]``; by default they are from the first of two states to the second, and back.
        ``exact_entry``, ``exact_times`` and ``state_sets`` are as for ``bp.Markov``.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> with pm.Model() as model:
    ...     rates = pm.LogNormal("rates", -5, 1, shape=2)
    ...     visits = bp.PanelMarkov("visits", rates, panel=garki)
    >>> model.observed_RVs
    [visits]
    """

    def __new__(cls, name: str, rates: Any, **options: Any) -> Any:
        return build.observe(name, *_law(rates, **options))

    @staticmethod
    def dist(rates: Any, **options: Any) -> Any:
        """The same distribution outside any PyMC model, as ``pm.draw`` and ``pm.logp`` take it.

        Parameters
        ----------
        rates
            One rate for each transition, or a row of them for each gap, per unit of the data's time.
        **options
            ``panel``, which is required, and the other options of ``bp.PanelMarkov``.

        Returns
        -------
        pytensor.tensor.TensorVariable
            A random variable with a row for each person and a column for each visit.

        Examples
        --------
        >>> import bayespanel as bp
        >>> garki = bp.datasets.load("garki_baseline")
        >>> bp.PanelMarkov.dist([0.006, 0.005], panel=garki).ndim
        2
        """
        law, known = _law(rates, **options)
        return law.variable(known)


def _law(
    rates: Any,
    *,
    panel: Panel,
    transitions: Sequence[str] | None = None,
    exact_entry: Sequence[str] | None = None,
    exact_times: bool | str | None = None,
    state_sets: Mapping[str, Sequence[str]] | None = None,
    **others: Any,
) -> tuple[Readings, dict[Any, Any]]:
    """The distribution of the readings, and the user's rates as the value of its one block of parameters."""
    chosen: dict[str, Any] = {
        "transitions": transitions,
        "exact_entry": exact_entry,
        "exact_times": exact_times,
        "state_sets": state_sets,
    }
    refuse_unknown("option of PanelMarkov", others, ["panel", *chosen])
    model = Markov(**{name: value for name, value in chosen.items() if value is not None})
    given_shape = given.real_tensor(rates, "rates")[1]
    is_by_gap = len(given_shape) > 1
    bound = _bind(model, require_panel(panel), is_by_gap)
    labels = bound.observed.graph.labels
    block = bound.parameters.blocks["rate"]
    order = list(model.transitions or labels)
    shape: tuple[int, ...] = (len(order),)
    axes = " and ".join(order)
    if is_by_gap:
        shape = (len(block.dims["gap"]), *shape)
        axes = f"gaps, {axes}"
    if not given_shape and len(order) > 1:
        raise BayespanelError(f"rates must have one value for each of {axes}, but is a single number.")
    given.refuse_wrong_labels(rates, "rates", [order])
    found = given.within(given.fitted_to(rates, "rates", shape, axes, POSITIVE), POSITIVE)
    found = found if order == list(labels) else found[..., [order.index(label) for label in labels]]
    return Readings(bound, "PanelMarkov"), {block.value: found}


@dataclass(frozen=True, eq=False)
class _RowForEachGap(LinearPredictor):
    def profiles(self, stratum: Ints, data: pd.DataFrame, period: Ints | int = 0) -> Profiles:
        return Profiles(data[[_GAP]].to_numpy(np.int64), np.ones((len(data), 1)))


def _bind(model: Markov, panel: Panel, is_by_gap: bool) -> BoundModel:
    """Bind the model with a row of rates for each gap, or one for all. A last visit has that of the gap before it."""
    visits = panel.visits
    count = panel.visits.starts.size if is_by_gap else 1
    row = (np.cumsum(~visits.is_last) - 1).clip(0, count - 1).astype(float)
    numbered = replace(panel, visits=replace(visits, covariates=visits.covariates.assign(**{_GAP: row})))
    binding = model.binding(numbered, (), [_GAP])
    if binding.observed.hidden_start:
        raise BayespanelError(
            "PanelMarkov needs everyone's first state to be known. Use Markov(...).build, which estimates it."
        )
    dims = {"gap": list(map(str, range(count))), "transition": binding.observed.graph.labels}
    rates = binding.parameters.add("rate", dims, default_rate(1.0))
    plain = binding.predictor()
    predictor = _RowForEachGap(**vars(replace(plain, periods=count)))
    process, _ = latent_classes(None, binding, log_floored(rates), rates[:, 0])
    return binding.finish(process, predictor, [], ())
