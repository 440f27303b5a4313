"""A fit held against its own data: checks and true states. Each function is a method of the fit."""

import warnings

import numpy as np

from bayespanel import options
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.results import checks
from bayespanel.results.binned import for_checks
from bayespanel.results.checks import Check
from bayespanel.results.estimates import Estimates, Fitted
from bayespanel.results.fit_checks import LEVEL, overall
from bayespanel.results.residuals import residuals_of


@options.strict
def predictive_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Observed against replicated transition counts at the actual gaps, with G² and Freeman-Tukey residuals.

    It warns if it passes only because the model has a parameter for every count. `checks` has more power.
    """
    (values, rng), estimates = replicate_draws(fit, replicates, seed), to_replicate(fit, "predictive_check")
    result, observed = checks.predictive_check(estimates.bound, values, rng), estimates.bound.observed
    if result.p_value > LEVEL and not observed.gap_held.any():
        residuals = residuals_of(estimates, rng, 0)
        gaps = observed.visits.time[residuals.start + 1] - observed.visits.time[residuals.since]
        if not overall(residuals, np.searchsorted(checks.gap_edges(observed, residuals.start, gaps), gaps)).freedom:
            warnings.warn(
                "This check cannot test the model, which has a parameter for every count compared. Use checks().",
                BayespanelWarning,
                stacklevel=3,
            )
    return result


@options.strict
def markov_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Chapman-Kolmogorov residuals against replicates. A negative statistic means that states persist too long."""
    return checks.markov_check(to_replicate(fit, "markov_check").bound, *replicate_draws(fit, replicates, seed))


def to_replicate(fit: Fitted, what: str) -> Estimates:
    if "weights" in fit.panel.roles:
        raise BayespanelError(
            f"{what} sets the sample beside replicates, which have no sampling weights. Use checks()."
        )
    return for_checks(fit.estimates)


def replicate_draws(fit: Fitted, count: int, seed: int | None) -> tuple[Values, np.random.Generator]:
    rng = np.random.default_rng(fit.seed if seed is None else options.seed(seed))
    return fit.estimates.plausible(options.whole(count, "replicates", 1), rng), rng
