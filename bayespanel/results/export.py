"""A posterior as the groups of ArviZ."""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayespanel import limits
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.likelihood.people import DIMS, NAME, People, WholePeople
from bayespanel.core.parameters.values import each_draw, select_draws
from bayespanel.errors import BayespanelWarning
from bayespanel.results import storage
from bayespanel.results.diagnostics import MOST_DEPTH
from bayespanel.results.draws import PosteriorDraws

if TYPE_CHECKING:
    import xarray as xr

USUAL_NAMES = {"depth": "tree_depth", "logp": "lp"}  # of the sampler's statistics, where nutpie's differ
_MOST_READINGS = 100_000_000  # in all the replicates


def groups(posterior: PosteriorDraws) -> dict[str, "xr.Dataset"]:
    """The groups that are saved, and that ``fit.idata`` has."""
    lead = dict(zip(("chain", "draw"), posterior.shape, strict=True))
    found = {
        "posterior": storage.labelled(posterior.bound, posterior.values, lead),
        "sample_stats": _by_draw(posterior, {name: ((), values) for name, values in posterior.stats.items()}),
    }
    if posterior.with_pointwise:
        people = WholePeople(People(posterior.bound))
        size = float(people.counts.sum()) * posterior.count
        limits.check(size, limits.DRAWS_TIMES_PARAMETERS, "log-likelihood values", "Use bp.compare, which needs none.")
        terms = np.repeat(people.log_likelihoods(posterior.values), people.counts, axis=1)
        found["log_likelihood"] = _by_draw(posterior, {NAME: (DIMS[:1], terms.reshape(*posterior.shape, -1))})
    return found


def for_arviz(whole: PosteriorDraws, rng: np.random.Generator) -> "xr.DataTree":
    import xarray as xr

    bound, people = whole.bound, People(whole.bound)
    step = math.ceil(math.prod(people.shape) * whole.count / _MOST_READINGS)
    if step > 1:
        text = f"One draw in {step} is kept, since each needs a replicate of every person. fit.idata has all."
        warnings.warn(text, BayespanelWarning, stacklevel=4)
    posterior = replace(_thinned_in_each_chain(whole, step), with_pointwise=True)
    found = groups(posterior)
    stats = found["sample_stats"].rename({old: new for old, new in USUAL_NAMES.items() if old in posterior.stats})
    if "tree_depth" in stats:
        stats = stats.assign(reached_max_treedepth=stats["tree_depth"] >= MOST_DEPTH)
    found["sample_stats"] = stats
    whole_people = WholePeople(people)
    units = {DIMS[0]: whole_people.ids}
    found["log_likelihood"] = found["log_likelihood"].assign_coords(units)
    found["observed_data"] = xr.Dataset({NAME: (DIMS[0], whole_people.in_brief(people.readings))}, units)

    replicates = np.array([whole_people.in_brief(people.replicate(draw, rng)) for draw in each_draw(posterior.values)])
    predictive = _by_draw(posterior, {NAME: (DIMS[:1], replicates.reshape(*posterior.shape, -1))})
    found["posterior_predictive"] = predictive.assign_coords(units)
    if not posterior.has_own_priors:
        prior = bound.draw_prior(posterior.count, rng)
        found["prior"] = storage.labelled(bound, prior, {"chain": 1, "draw": posterior.count})
        found["log_prior"] = _log_prior(posterior)
    return xr.DataTree.from_dict(found)


def _log_prior(posterior: PosteriorDraws) -> "xr.Dataset":
    """The log prior of each block that is not fixed. Any part that belongs to no one block is named ``pooling``."""
    bound = posterior.bound
    labels, evaluate = Labelling(bound), bound.parameters.at(posterior.values)
    arrays = {
        name: (labels.dims[name], evaluate(block.log_prior()).reshape(*posterior.shape, *labels.shape(name)))
        for name, block in bound.parameters.blocks.items()
        if block.groups
    }
    if np.ptp(rest := evaluate((bound.log_prior - bound.parameters.log_prior()).sum())) > 1e-6:
        arrays["pooling"] = ((), rest.reshape(posterior.shape))
    found = _by_draw(posterior, arrays)
    return found.assign_coords({dim: labels.coords[dim] for dim in labels.coords if dim in found.dims})


def _by_draw(posterior: PosteriorDraws, arrays: dict[str, tuple[tuple[str, ...], Any]]) -> "xr.Dataset":
    import xarray as xr

    found = xr.Dataset({name: (("chain", "draw", *dims), values) for name, (dims, values) in arrays.items()})
    return found.assign_coords({dim: np.arange(size) for dim, size in found.sizes.items()})


def _thinned_in_each_chain(posterior: PosteriorDraws, step: int) -> PosteriorDraws:
    kept = np.arange(posterior.count).reshape(posterior.shape)[:, ::step].ravel()
    stats = {name: values[:, ::step] for name, values in posterior.stats.items()}
    return replace(posterior, values=select_draws(posterior.values, kept), stats=stats)
