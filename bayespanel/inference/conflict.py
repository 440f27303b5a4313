"""Whether the priors that a user has set contradict the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import some
from bayespanel.families.model import Model
from bayespanel.optimise.curvature import ascend
from bayespanel.panel.panel import Panel
from bayespanel.results.diagnostics import not_embeddable
from bayespanel.results.draws import PosteriorDraws

_LEVEL, _DRAWS = 1e-3, 50


def _only_fixed(priors: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: _only_fixed(value) if isinstance(value, Mapping) else value for key, value in priors.items()}
    return {key: value for key, value in kept.items() if (value if isinstance(value, dict) else value.is_fixed)}


def _beyond_the_prior(posterior: PosteriorDraws, rng: np.random.Generator) -> np.ndarray:
    """By stratum: whether some posterior median lies outside all but the last thousandth of its prior."""
    bound, beyond = posterior.bound, np.zeros(len(posterior.bound.observed.strata), bool)
    for quantity, values, prior in zip(
        bound.quantities, posterior.reported, bound.reported(bound.draw_prior(2000, rng)), strict=True
    ):
        if quantity.checked:
            (low, high), median = np.quantile(prior, [_LEVEL / 2, 1 - _LEVEL / 2], axis=0), np.median(values, axis=0)
            beyond |= ((high - low > 1e-9 * np.abs(low)) & ((median < low) | (median > high))).any(axis=1)
    beyond[list(not_embeddable(bound))] = False  # those run into the tail of any prior, and have their own warning
    return beyond


def conflicts(model: Model, panel: Panel, posterior: PosteriorDraws, rng: np.random.Generator) -> list[int]:
    """The strata where the data overrule the priors, or the priors overrule the data.

    For the second, the posterior's log-likelihood is set against that of the mode under default priors. Without a
    conflict, twice the difference is about chi-squared.
    """
    given = model.priors
    if posterior.bound.prior_driven or not given or _only_fixed(given) == given:
        return []
    bound = replace(model.settled(posterior.bound), priors=_only_fixed(given)).bind(
        panel, list(posterior.bound.observed.strata)
    )
    space = Coordinates(bound.parameters, for_sampling=True)
    unbounded = np.full(space.size, np.inf)
    _, mode = ascend(bound.density(space), space.start, -unbounded, unbounded, 1e-6)
    draws = some(posterior.values, slice(None, None, len(posterior.reported[0]) // _DRAWS + 1))
    shortfall = bound.by_stratum(space.values(mode[None]))[0] - posterior.bound.by_stratum(draws).mean(axis=0)
    free = np.bincount(space.stratum[space.stratum >= 0], minlength=shortfall.size) + (space.stratum < 0).sum()
    return np.flatnonzero(
        (2 * shortfall > special.chdtri(free.clip(1), _LEVEL)) | _beyond_the_prior(posterior, rng)
    ).tolist()
