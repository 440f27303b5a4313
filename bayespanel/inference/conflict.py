"""Whether the priors that a user has set contradict the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import some
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.inference.curvature import ascend
from bayespanel.results.diagnostics import not_embeddable
from bayespanel.results.fit import Fit

_LEVEL, _DRAWS = 1e-3, 50


def _only_fixed(priors: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: _only_fixed(value) if isinstance(value, Mapping) else value for key, value in priors.items()}
    return {key: value for key, value in kept.items() if (value if isinstance(value, dict) else value.is_fixed)}


def _beyond_the_prior(fit: Fit, rng: np.random.Generator) -> np.ndarray:
    """By stratum: whether some posterior median lies outside all but the last thousandth of its prior."""
    study, beyond = fit._study, np.zeros(len(fit._study.records.strata), bool)
    for report, values, prior in zip(
        study.reports, fit._reported, study.reported(study.draw_prior(2000, rng)), strict=True
    ):
        if report.checked:
            (low, high), median = np.quantile(prior, [_LEVEL / 2, 1 - _LEVEL / 2], axis=0), np.median(values, axis=0)
            beyond |= ((high > low * (1 + 1e-9)) & ((median < low) | (median > high))).any(axis=1)
    beyond[list(not_embeddable(study))] = False  # those run into the tail of any prior, and have their own warning
    return beyond


def conflicts(fit: Fit, rng: np.random.Generator) -> list[int]:
    """The strata where the data overrule the priors, or the priors overrule the data.

    For the second, the posterior's log-likelihood is set against that of the mode under default priors. Without a
    conflict, twice the difference is about chi-squared.
    """
    given = fit.model.priors
    if fit._study.prior_driven or not given or _only_fixed(given) == given:
        return []
    study = replace(fit.model, priors=_only_fixed(given))._bind(fit.panel, fit.by)
    space = Coordinates(study.parameters, for_sampling=True)
    unbounded = np.full(space.size, np.inf)
    _, mode = ascend(study.density(space), space.start, -unbounded, unbounded, 1e-6)
    draws = some(fit._values, slice(None, None, len(fit._reported[0]) // _DRAWS + 1))
    shortfall = study.by_stratum(space.values(mode[None]))[0] - fit._study.by_stratum(draws).mean(axis=0)
    free = np.bincount(space.stratum, minlength=shortfall.size).clip(1)
    return np.flatnonzero((2 * shortfall > special.chdtri(free, _LEVEL)) | _beyond_the_prior(fit, rng)).tolist()
