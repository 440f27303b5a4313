"""A fit held against its own data: checks and true states. Each function is a method of the fit."""

import warnings

import numpy as np

from bayespanel import options
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.results import predictive_checks
from bayespanel.results.binned import for_checks
from bayespanel.results.estimates import Estimates, Fitted, generator_for
from bayespanel.results.fit_checks import LEVEL, overall
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.predictive_checks import Check
from bayespanel.results.residuals import residuals_of


@options.strict
@with_shared_options
def predictive_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Set the observed counts of transitions beside those in surveys simulated from the fit.

    This shows which counts the model misses; ``checks()`` is more likely to detect that it misses any. The check
    warns if it passes only because the model has a parameter for every count.

    Parameters
    ----------
    replicates
        The number of surveys to simulate, each with the same gaps between visits as the data.
    {seed}

    Returns
    -------
    Check
        Its ``p_value`` is from the statistic G², and is small if the model does not fit. Its ``cells`` have the
        ``observed`` and ``expected`` count of each transition, and the Freeman-Tukey ``residual``. A residual beyond
        about 2 either way marks a count that is missed.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> check = fit.predictive_check(replicates=20)
    >>> check.cells[["gap", "from", "to", "observed", "expected"]].head(2).round()
             gap      from        to  observed  expected
    0  0 to 1.82  negative  negative      77.0      80.0
    1  0 to 1.82  negative  positive      35.0      32.0
    """
    values, rng = replicate_draws(fit, replicates, seed)
    estimates = to_replicate(fit, "predictive_check")
    result = predictive_checks.predictive_check(estimates.bound, values, rng)
    if result.p_value > LEVEL and _is_saturated(estimates, rng):
        warnings.warn(
            "This check cannot test the model, which has a parameter for every count compared. Use checks().",
            BayespanelWarning,
            stacklevel=3,
        )
    return result


def _is_saturated(estimates: Estimates, rng: np.random.Generator) -> bool:
    """Whether the model has a parameter for every count that the predictive check compares."""
    observed = estimates.bound.observed
    if observed.gap_held.any():
        return False
    residuals = residuals_of(estimates, rng, replicates=0)
    gaps = observed.visits.time[residuals.start + 1] - observed.visits.time[residuals.since]
    gap_class = np.searchsorted(predictive_checks.gap_edges(observed, residuals.start, gaps), gaps)
    return not overall(residuals, gap_class).freedom


@options.strict
@with_shared_options
def markov_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Ask whether a person's next state depends on more of their past than the model allows.

    Over each run of three visits, the chance of going from the first state to the third is compared with what the
    two steps between them imply. The differences, which are the Chapman-Kolmogorov residuals, are set beside those
    in surveys simulated from the fit. It needs people with three or more scheduled visits.

    Parameters
    ----------
    replicates
        The number of surveys to simulate.
    {seed}

    Returns
    -------
    Check
        Its ``p_value`` is two-sided, and is small if the model does not fit. Its ``cells`` have the ``observed`` and
        ``expected`` residuals. In its ``strata``, a negative ``statistic`` means that states persist for longer than
        a Markov chain allows.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> list(fit.markov_check(replicates=20).cells)
    ['from', 'to', 'observed', 'expected', 'lower', 'upper']
    """
    return predictive_checks.markov_check(
        to_replicate(fit, "markov_check").bound, *replicate_draws(fit, replicates, seed)
    )


def to_replicate(fit: Fitted, what: str) -> Estimates:
    """The estimates from which the method named ``what`` simulates surveys."""
    if "weights" in fit.panel.roles:
        raise BayespanelError(
            f"{what} sets the sample beside replicates, which have no sampling weights. Use checks()."
        )
    return for_checks(fit.estimates)


def replicate_draws(fit: Fitted, count: int, seed: int | None) -> tuple[Values, np.random.Generator]:
    """Parameters for each replicate, and the generator to simulate them with."""
    rng = generator_for(fit, seed)
    return fit.estimates.plausible(options.whole(count, "replicates", 1), rng), rng
