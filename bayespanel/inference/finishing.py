"""From draws to a checked `Fit`, however they were sampled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayespanel.families.hard_priors import freed_for, without_smooth_priors
from bayespanel.families.model import Model
from bayespanel.inference.conflict import conflicts
from bayespanel.inference.pseudo import adjusted
from bayespanel.inference.refining import step_warnings
from bayespanel.inference.running import opening_warnings
from bayespanel.inference.verdicts import limit_warnings, prior_warnings
from bayespanel.optimise.data_limits import ROUGH, data_limits
from bayespanel.panel.panel import Panel
from bayespanel.results import diagnostics
from bayespanel.results.curves import season_warnings
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.fit import Fit


def finished(
    model: Model, panel: Panel, posterior: PosteriorDraws, seed: int, doubts: Sequence[str], rng: np.random.Generator
) -> Fit:
    """Find the data's limits, allow for a complex sample, and add the other warnings to the sampler's ``doubts``."""
    bound, values, is_own = posterior.bound, posterior.values, posterior.has_own_priors
    freed_model, freed_bound = freed_for(model, panel, bound, values) if is_own else (model, bound)
    plain = without_smooth_priors(freed_model, panel, freed_bound)
    posterior = replace(posterior, limits=data_limits(plain, ROUGH, near=posterior.best_of_several_modes()))
    in_conflict = [] if is_own else conflicts(model, panel, posterior, rng)
    if bound.observed.sampling:
        values = adjusted(freed_bound, values)
        posterior = replace(posterior, values=values)
    found = [*opening_warnings(panel, bound), *doubts, *bound.posterior_warnings(values)]
    found += step_warnings(bound, posterior.central())
    found += [] if is_own else bound.conflict_warnings()
    found += diagnostics.sampler_warnings(bound, posterior.reported, posterior.mixing, posterior.stats["diverging"])
    found += diagnostics.depth_warnings(posterior.stats)
    found += prior_warnings(posterior, in_conflict) + limit_warnings(posterior) + list(season_warnings(posterior))
    return Fit(
        model=model, panel=panel, by=tuple(bound.observed.strata), seed=seed, warnings=found, estimates=posterior
    )
