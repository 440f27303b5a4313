"""Randomness in the tests: one offset for every seed, and tolerances that follow from Monte Carlo error.

Each statistical comparison fails by chance less than once in a million runs. The suite makes under 1,500 of them,
so it fails by chance less than once in 500.
"""

import itertools
import os

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

SEED = 1000 * int(os.environ.get("BAYESPANEL_SEED_OFFSET", "0"))
ALPHA = 1e-6
Z = 5.0  # standard errors: two-sided, that is 0.6 * ALPHA


def usually(trial):
    """Whether ``trial(seed)``, which is claimed to be true 97 times in 100, is true more often than not.

    Trials go on until the successes lead by one, or the failures by four. If the claim holds, the second happens
    with chance (3/97)^4, which is below ALPHA. A trial that is mostly false is caught about as often as by one try.
    """
    lead, seeds = 0, itertools.count()
    while -4 < lead < 1:
        lead += 1 if trial(next(seeds)) else -1
    return lead == 1


def assert_near(rows, truth, most=0.35):
    """Summary rows are within Z standard errors of the truth. On the log scale, no error exceeds ``most``."""
    error = np.log(rows["upper"] / rows["lower"]) / 3.92
    assert np.all(error < most), rows
    assert np.all(np.abs(np.log(rows["estimate"] / truth)) < Z * error), (rows, truth)


def assert_quantile(draws, point, level, reference_draws=np.inf):
    """``point`` is that quantile of the draws, by chain and draw. It may itself come from ``reference_draws``."""
    below = (np.asarray(draws) < point).astype(float)
    effective = array_stats.ess(below, method="mean")
    assert effective > below.size / 20
    assert abs(below.mean() - level) < Z * np.sqrt(level * (1 - level) * (1 / effective + 1 / reference_draws))


def assert_converged(fit):
    """No worse than a sampler with one effective draw in five, and one divergence in a thousand, could be by chance.

    For m half-chains, R-hat squared is about 1 + chi-squared(m - 1) * m / (m - 1) / effective draws.
    """
    chains, draws = fit.estimates.shape
    m, total, summary = 2 * chains, chains * draws, fit.summary()
    assert summary["r_hat"].max() ** 2 < 1 + stats.chi2.isf(ALPHA, m - 1) * m / (m - 1) / (total / 5)
    assert summary["ess"].min() > total / 20
    assert fit.divergences <= stats.poisson.isf(ALPHA, total / 1000)
