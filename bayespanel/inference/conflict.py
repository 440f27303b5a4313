"""Whether the priors that a user has set contradict the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.families.model import Model
from bayespanel.optimise.curvature import highest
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
    from_prior = bound.reported(bound.draw_prior(2000, rng))
    for quantity, values, prior in zip(bound.quantities, posterior.reported, from_prior, strict=True):
        if quantity.checked:
            (low, high), median = np.quantile(prior, [_LEVEL / 2, 1 - _LEVEL / 2], axis=0), np.median(values, axis=0)
            is_free = high - low > 1e-9 * np.abs(low)
            beyond |= (is_free & ((median < low) | (median > high))).any(axis=1)
    beyond[list(not_embeddable(bound))] = False  # those run into the tail of any prior, and have their own warning
    return beyond


def _fits_worse(posterior: PosteriorDraws, default: BoundModel) -> np.ndarray:
    """By stratum: whether the posterior's log-likelihood is well below that of the mode under ``default`` priors.

    Without a conflict, twice the difference is about chi-squared.
    """
    space = Coordinates(default.parameters, for_sampling=True)
    mode = highest(default.density(space), space.start, np.arange(space.size), 1e-6)
    at_mode = default.by_stratum(space.values(mode[None]))[0]
    shortfall = at_mode - posterior.bound.by_stratum(posterior.thinned(_DRAWS)).mean(axis=0)
    is_shared = space.stratum < 0
    freedom = np.bincount(space.stratum[~is_shared], minlength=shortfall.size) + is_shared.sum()
    return 2 * shortfall > special.chdtri(freedom.clip(1), _LEVEL)


def conflicts(model: Model, panel: Panel, posterior: PosteriorDraws, rng: np.random.Generator) -> list[int]:
    """The strata where the priors overrule the data, or the data overrule the priors."""
    given = model.priors
    if posterior.bound.prior_driven or not given or _only_fixed(given) == given:
        return []
    with_defaults = replace(model.settled(posterior.bound), priors=_only_fixed(given))
    default = with_defaults.bind(panel, list(posterior.bound.observed.strata))
    return np.flatnonzero(_fits_worse(posterior, default) | _beyond_the_prior(posterior, rng)).tolist()
