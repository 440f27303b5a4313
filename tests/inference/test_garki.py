"""The 35 Garki tables against the closed form and against quadrature."""

import numpy as np
import pytest
from scipy import stats

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, Z, rows


def aligned(table, reference):
    """By column of the table: values by reference row and transition."""
    both = [reference[["surveys", "age"]].merge(rows(table, "rate", move)) for move in (GAIN, LOSS)]
    return {name: np.column_stack([side[name] for side in both]) for name in table}


def test_mle_and_standard_errors_equal_table_5(garki_mle, garki_table5):
    found = aligned(garki_mle.summary(), garki_table5)
    np.testing.assert_allclose(found["estimate"], garki_table5[["q1", "q2"]], rtol=1e-4)
    np.testing.assert_allclose(found["se"] ** 2 * 1e8, garki_table5[["ml_var_q1", "ml_var_q2"]], rtol=1e-3)
    assert garki_mle.warnings == []


def test_log_likelihood_is_that_of_the_saturated_tables(garki_mle, garki_panel):
    counts = garki_panel.counts(by=["surveys", "age"])["count"].to_numpy().reshape(-1, 2)
    saturated = (counts * np.log(counts / counts.sum(axis=1, keepdims=True))).sum()
    assert garki_mle.log_likelihood == pytest.approx(saturated, abs=1e-6)
    assert garki_mle.aic == pytest.approx(140 - 2 * saturated, abs=1e-5)


def test_default_priors_leave_the_answer_to_the_data(garki_fit, garki_table5):
    found, mle = aligned(garki_fit.summary(), garki_table5), garki_table5[["q1", "q2"]].to_numpy()
    assert ((found["lower"] < mle) & (mle < found["upper"])).sum() == 70
    assert (np.abs(found["estimate"] / mle - 1) < 0.05).sum() >= 62
    assert found["r_hat"].max() <= 1.01
    assert garki_fit.divergences == 0


def test_posterior_equals_quadrature(garki_fit, garki_panel):
    summary, log_q = garki_fit.summary(), np.linspace(-7, 3.5, 700)  # of rate times interval
    a, b = np.meshgrid(np.exp(log_q), np.exp(log_q), indexing="ij")
    moved = -np.expm1(-(a + b)) / (a + b)
    log_p = np.log([1 - a * moved, a * moved, b * moved, 1 - b * moved])
    log_prior = sum(stats.gamma.logpdf(q, 0.5, scale=1 / 0.4) + np.log(q) for q in (a, b))
    for (surveys, age), counts in garki_panel.counts(by=["surveys", "age"]).groupby(["surveys", "age"]):
        height = np.tensordot(counts["count"].to_numpy(float), log_p, 1) + log_prior
        mass = np.exp(height - height.max())
        mine = summary[(summary["surveys"] == surveys) & (summary["age"] == age)]
        for found, margin in zip(mine.itertuples(), (mass.sum(axis=1), mass.sum(axis=0)), strict=True):
            cdf = (np.cumsum(margin) - margin / 2) / margin.sum()
            points = np.array([found.lower, found.estimate, found.upper]) * counts["interval"].iloc[0]
            levels = np.array([0.025, 0.5, 0.975])
            # Quantiles mix more slowly than the mean: count a third of the 4,000 draws.
            error = np.sqrt(levels * (1 - levels) / (4000 / 3))
            assert (np.abs(np.interp(np.log(points), log_q, cdf) - levels) < Z * error).all(), (surveys, age)


def test_pooling_the_tables_by_random_intercepts(garki_panel, garki_table5):
    fit = bp.fit(bp.Markov(formula="age + (1|surveys)"), garki_panel, seed=1, progress=False)
    cells = garki_table5[["surveys", "age"]]
    pooled = fit.rates(covariates=cells)["estimate"].to_numpy().reshape(-1, 2)
    assert np.corrcoef(np.log(pooled[:, 1]), np.log(garki_table5["q2"]))[0, 1] > 0.9
    assert len(rows(fit.summary(), "group_sd")) == 2
