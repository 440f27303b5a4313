"""The 35 Garki tables against the closed form and against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import bayespanel as bp
from tests.chance import ALPHA, SEED, Z, assert_converged
from tests.models.cases import GAIN, LOSS, rows, sample

BY = ["surveys", "age"]


def aligned(table, reference):
    """By column of the table: values by reference row and transition."""
    both = [reference[["surveys", "age"]].merge(rows(table, "rate", move)) for move in (GAIN, LOSS)]
    return {name: np.column_stack([side[name] for side in both]) for name in table}


def test_mle_and_standard_errors_equal_table_5(garki_mle, garki_table5):
    found = aligned(garki_mle.summary(), garki_table5)
    np.testing.assert_allclose(found["estimate"], garki_table5[["q1", "q2"]], rtol=1e-4)
    np.testing.assert_allclose(found["se"] ** 2 * 1e8, garki_table5[["ml_var_q1", "ml_var_q2"]], rtol=1e-3)
    assert all("no upper limit" in text for text in garki_mle.warnings)


def test_log_likelihood_is_that_of_the_saturated_tables(garki_mle, garki_panel):
    counts = garki_panel.counts(by=["surveys", "age"])["count"].to_numpy().reshape(-1, 2)
    saturated = (counts * np.log(counts / counts.sum(axis=1, keepdims=True))).sum()
    assert garki_mle.log_likelihood == pytest.approx(saturated, abs=1e-6)
    assert garki_mle.aic == pytest.approx(140 - 2 * saturated, abs=1e-5)


def test_default_priors_leave_the_answer_to_the_data(garki_fit, garki_table5):
    found, mle = aligned(garki_fit.summary(), garki_table5), garki_table5[["q1", "q2"]].to_numpy()
    assert ((found["lower"] < mle) & (mle < found["upper"])).sum() == 70
    # A median's Monte Carlo error is 1.25 / sqrt(1,333) posterior standard deviations.
    error = 0.034 * np.log(found["upper"] / found["lower"]) / 3.92
    assert (np.abs(np.log(found["estimate"] / mle)) < 0.05 + Z * error).sum() >= 62
    assert_converged(garki_fit)


@pytest.fixture(scope="module")
def quadrature(garki_panel):
    """By table: each rate's grid, and its posterior distribution function there."""
    log_q, found = np.linspace(-7, 3.5, 700), {}  # of rate times interval
    a, b = np.meshgrid(np.exp(log_q), np.exp(log_q), indexing="ij")
    moved = -np.expm1(-(a + b)) / (a + b)
    log_p = np.log([1 - a * moved, a * moved, b * moved, 1 - b * moved])
    log_prior = sum(stats.gamma.logpdf(q, 0.5, scale=1 / 0.4) + np.log(q) for q in (a, b))
    for key, counts in garki_panel.counts(by=BY).groupby(BY):
        height = np.tensordot(counts["count"].to_numpy(float), log_p, 1) + log_prior
        mass = special.softmax(height)
        grid = np.exp(log_q) / counts["interval"].iloc[0]
        found[key] = [(grid, np.cumsum(margin) - margin / 2) for margin in (mass.sum(axis=1), mass.sum(axis=0))]
    return found


def errors(summary, margins):
    """Of the two rates' limits and medians, in Monte Carlo standard errors.

    Quantiles mix more slowly than the mean, so a third of the 4,000 draws count. Laplace aims at the same: 2,000
    effective draws, resampled 4,000 times.
    """
    points, levels = summary[["lower", "estimate", "upper"]].to_numpy(), np.array([0.025, 0.5, 0.975])
    reached = np.array([np.interp(own, *margin) for own, margin in zip(points, margins, strict=True)])
    return (reached - levels) / np.sqrt(levels * (1 - levels) / (4000 / 3))


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_posterior_equals_quadrature(method, garki_fit, garki_panel, quadrature):
    fit = garki_fit if method == "nuts" else sample(bp.Markov(), garki_panel, by=BY, method=method)
    for key, summary in fit.summary().groupby(BY):
        assert (np.abs(errors(summary, quadrature[key])) < Z).all(), key


def test_laplace_settles_a_long_tail_whatever_the_seed(garki_panel, quadrature):
    """In this table the likelihood levels off just beyond the upper limits."""
    key = ("4-5", "44+")
    panel = garki_panel.split(BY)[key]
    fits = (sample(bp.Markov(), panel, method="laplace", seed=SEED + seed) for seed in range(60))
    upper = np.array([errors(fit.summary(), quadrature[key])[1, 2] for fit in fits])
    assert (upper**2).sum() < stats.chi2.isf(ALPHA, upper.size)
    assert abs(upper.mean()) < Z / np.sqrt(upper.size)


def test_pooling_the_tables_by_random_intercepts(garki_panel, garki_table5):
    fit = bp.fit(bp.Markov(formula="age + (1|surveys)"), garki_panel, seed=SEED + 1, progress=False)
    cells = garki_table5[["surveys", "age"]]
    pooled = fit.rates(covariates=cells)["estimate"].to_numpy().reshape(-1, 2)
    assert np.corrcoef(np.log(pooled[:, 1]), np.log(garki_table5["q2"]))[0, 1] > 0.9
    assert len(rows(fit.summary(), "group_sd")) == 2
