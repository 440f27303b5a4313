"""Opening saved fits."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayespanel import limits
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.parameters.values import Values
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.families.model import Model
from bayespanel.families.registry import make_model
from bayespanel.families.semi_markov.model import SemiMarkov
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.data_limits import Limits
from bayespanel.panel.panel import Panel
from bayespanel.results import storage
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit
from bayespanel.results.optimum import Optimum


def load(path: str | os.PathLike[str]) -> Fit | MleFit:
    """Open a saved fit.

    The file holds the model, the data and the estimates, and no code. Files from earlier releases open too.

    Parameters
    ----------
    path
        A file that ``fit.save`` wrote.

    Returns
    -------
    Fit or MleFit
        The fit as it was saved. It does all that a fresh one does.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.mle(bp.Markov(), bp.datasets.load("garki_baseline")).save("garki.nc")
    >>> bp.load("garki.nc").states
    ('negative', 'positive')
    """
    import xarray as xr

    if not Path(path).is_file():
        raise BayespanelError(f"There is no saved fit at {path}. Check the path.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get(storage.VERSION_ATTRIBUTE)
            if version is None:
                raise BayespanelError(
                    f"{path} is a netCDF file, but not a fit saved by bayespanel. Try arviz.from_netcdf."
                )
            if version > storage.FORMAT_VERSION:
                raise BayespanelError(
                    f"{path} has format {version}, from bayespanel {tree.attrs.get('bayespanel_version')}, and this "
                    f"version reads formats up to {storage.FORMAT_VERSION}. Upgrade bayespanel."
                )
            limits.check(tree.nbytes, 64 * limits.DRAWS_TIMES_PARAMETERS, f"bytes in {path}", "Refit with fewer draws.")
            return _restore(tree.load(), version)
    except BayespanelError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError) as error:
        raise BayespanelError(
            f"{path} is not a saved fit, or is cut short or damaged ({error}). Use another copy, or fit again."
        ) from error


def _restore(tree: Any, version: int) -> Fit | MleFit:
    record, panel = storage.read_record(tree[storage.RECORD_GROUP].to_dataset())
    kind, settings, details = record["model"]["kind"], record["model"]["options"], record["details"]
    is_old = version == 1 and kind != "mixture"  # the mixture has not changed
    model = make_model(kind, settings | {"legacy": True} if is_old else settings)
    if version < 3 and isinstance(model, SemiMarkov) and model.is_approximated():
        model = replace(model, phase_table=1)
    bound = model.bind(panel, record["by"])
    values = _saved_values(tree, bound)
    if is_old:
        model, bound = _modernised(model, panel, record["by"], bound, bound.draw_prior(2, np.random.default_rng(0)))
    common = {
        "model": model,
        "panel": panel,
        "by": tuple(record["by"]),
        "seed": record["seed"],
        "warnings": record["warnings"],
    }
    data_limits = [Limits(*map(np.array, arrays)) for arrays in record.get("limits", ())] or None
    if "mle" in tree:
        log_likelihoods = np.array(details["log_likelihoods"], float)
        optimum = Optimum(bound, values, log_likelihoods, details.get("effective_parameters"), limits=data_limits)
        return MleFit(**common, estimates=optimum, parameter_count=details["parameter_count"])
    posterior = PosteriorDraws(
        bound,
        values,
        method=details["method"],
        stats={name: array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()},
        with_pointwise="log_likelihood" in tree,
        limits=data_limits,
        has_own_priors=details.get("has_own_priors", False),
    )
    return Fit(**common, estimates=posterior)


def _saved_values(tree: Any, bound: BoundModel) -> Values:
    """The parameters, by name. Each must have the shape that the model now gives it."""
    if "posterior" in tree:
        saved, lead = tree["posterior"], tree["sample_stats"]["diverging"].sizes
    else:
        saved, lead = tree["mle"], {"point": tree["mle"].sizes["point"]}
    labels, values = Labelling(bound), {}
    for name, block in bound.parameters.blocks.items():
        shape = [*lead.items(), *zip(labels.dims[name], labels.shape(name), strict=True)]
        if list(saved[name].sizes.items()) != shape:
            raise ValueError(f"{name} does not have the shape that was saved")
        values[name] = saved[name].to_numpy().reshape(-1, *block.priors.shape)
    return values


def _modernised(model: Any, panel: Panel, by: list[str], bound: BoundModel, draw: Values) -> tuple[Model, BoundModel]:
    """A model of format 1 keeps ``legacy`` only if it would mean something else without it."""

    def meaning(each: BoundModel) -> list[Reals]:
        entry = [each.parameters.at(draw)(each.process.entry)] if isinstance(each.process, ChainProcess) else []
        return [each.by_stratum(draw), *each.reported(draw), *entry]

    def shapes(each: BoundModel) -> dict[str, Any]:
        return {name: block.priors.shape for name, block in each.parameters.blocks.items()}

    with suppress(BayespanelError):
        modern = replace(model, legacy=False)
        now = modern.bind(panel, by)
        if shapes(now) == shapes(bound) and all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
            for a, b in zip(meaning(now), meaning(bound), strict=False)
        ):
            return modern, now
    warnings.warn(
        "This fit was saved before a correction to its model, and opens as the model that it was (legacy=True). "
        "Fit it again without legacy for the corrected one; docs/architecture.md lists the differences.",
        BayespanelWarning,
        stacklevel=4,
    )
    return model, bound
