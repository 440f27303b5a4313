"""A fit held against its own data: checks and true states. Each function is a method of the fit."""

import warnings

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.values import Values, each_draw
from bayespanel.errors import BayespanelWarning
from bayespanel.results import checks
from bayespanel.results.checks import Check
from bayespanel.results.estimates import Fitted
from bayespanel.results.fit_checks import LEVEL, overall
from bayespanel.results.residuals import residuals_of
from bayespanel.results.tables import label_axis, tidy


@options.strict
def predictive_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Observed against replicated transition counts at the actual gaps, with G² and Freeman-Tukey residuals.

    It warns if it passes only because the model has a parameter for every count. `checks` has more power.
    """
    values, rng = replicate_draws(fit, replicates, seed)
    result, observed = checks.predictive_check(fit.bound, values, rng), fit.bound.observed
    if result.p_value > LEVEL and not observed.gap_held.any():
        residuals = residuals_of(fit.estimates, rng, 0)
        gaps = observed.visits.time[residuals.start + 1] - observed.visits.time[residuals.since]
        if not overall(
            observed, residuals, np.searchsorted(checks.gap_edges(observed, residuals.start, gaps), gaps)
        ).freedom:
            warnings.warn(
                "This check cannot test the model, which has a parameter for every count compared. Use checks().",
                BayespanelWarning,
                stacklevel=3,
            )
    return result


@options.strict
def markov_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Chapman-Kolmogorov residuals against replicates. A negative statistic means that states persist too long."""
    return checks.markov_check(fit.bound, *replicate_draws(fit, replicates, seed))


@options.strict
def state_probabilities(fit: Fitted, /, *, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
    """Each person's ``probability`` of each true ``state`` at each visit, given all their readings."""
    observed, visits = fit.bound.observed, fit.bound.observed.visits
    draws = each_draw(replicate_draws(fit, replicates, seed)[0])
    chances = sum(
        (fit.bound.likelihood.filtered(fit.bound.parameters.at(draw))[0, :, 1] for draw in draws), np.zeros(1)
    ) / len(draws)
    keep = (observed.weight > 0) & ~observed.is_origin
    who = {"subject": visits.ids[visits.person], "time": fit.panel.shown_times(visits.time), "row": visits.row}
    rows = pd.DataFrame(who | {"reading": np.array(observed.panel.states, object)[visits.state]})
    return tidy([rows[keep], label_axis(fit.states, "state")], {"probability": chances[keep]})


def replicate_draws(fit: Fitted, count: int, seed: int | None) -> tuple[Values, np.random.Generator]:
    rng = np.random.default_rng(fit.seed if seed is None else options.seed(seed))
    return fit.estimates.plausible(options.whole(count, "replicates", 1), rng), rng
