"""Simulation-based calibration, at a small size, and the design aid."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.workflows.calibration import against_truth
from tests.chance import SEED, Z, usually
from tests.models.cases import GAIN, LOSS, RATES, cohort, read, row, sample, table

QUICK = {"chains": 1, "draws": 400, "tune": 150}


def test_the_chain_is_calibrated():
    def passes(seed):  # a right sampler fails once in 100
        result = bp.calibrate(bp.Markov(), table(30, 0, 0, 30), replicates=100, seed=SEED + seed, **QUICK)
        assert result.summary()["quantity"].tolist() == ["rate", "rate", "log_likelihood"]
        return result.passed

    assert usually(passes)


def test_options_together_are_calibrated():
    model = bp.Markov(formula={GAIN: "sex"}, cuts=[2], sensitivity=bp.between(0.7, 0.95))
    panel = read(cohort(people=20, visits=3).assign(time=[0, 1.5, 3] * 20))
    assert usually(lambda seed: bp.calibrate(model, panel, replicates=50, seed=SEED + seed, **QUICK).passed)


def test_a_wrong_likelihood_fails():
    priors = {"rate": bp.between(0.05, 0.5)}
    true, assumed = bp.Markov(sensitivity=0.7, priors=priors), bp.Markov(priors=priors)
    result = bp.calibrate(true, table(200, 0, 0, 200), fit_with=assumed, replicates=30, seed=SEED, **QUICK)
    assert not result.passed
    assert not result.failures
    assert "FAILED" in repr(result)


def test_planned_widths_equal_the_delta_method():
    found = bp.plan(bp.Markov(), rates=RATES, people=[2000, 8000], gap=[0.5, 1], replicates=8, seed=SEED, **QUICK)
    assert len(found) == 8
    for design in found.query("to == 'positive'").itertuples():
        s = -np.expm1(-0.8 * design.gap)
        a, b, u, v = 0.375 * s, 0.625 * s, 0.8 * design.gap, s / (1 - s)
        slopes = np.array([a * v + b * u, a * (v - u)]) / (design.gap * s**2)
        error = np.sqrt(slopes**2 @ [a * (1 - a), b * (1 - b)] / (design.people / 2))
        # One width varies by about 10%, between surveys and from sampling; the mean of 8 by 3.5%.
        assert design.width == pytest.approx(3.92 * error, rel=Z * 0.035)


def test_a_plan_without_true_values_says_what_is_missing():
    with pytest.raises(bp.BayespanelError, match="give a number"):
        bp.plan(bp.Markov(), people=10, gap=1, replicates=2)


def test_a_peak_at_the_turn_of_the_year_is_near_its_true_date():
    model, dates = bp.Markov(formula={GAIN: "season(1)"}), pd.date_range("2020", periods=13, freq="30D")
    for sine in (0.999, 1.001):  # the last hours of December, and the first of January
        values = {"hazard_ratio": {"season[cos1]": 3.0, "season[sin1]": sine}}
        rates = {GAIN: 0.01, LOSS: 0.01}
        panel = bp.simulate(model, rates=rates, values=values, people=300, times=dates, seed=SEED)
        fit = sample(model, panel, method="laplace")
        true = model.with_priors(values | {"rate": rates}).bind(panel, None)
        peak = row(against_truth(fit, true, true.draw_prior(1, np.random.default_rng(0))), "season_peak")
        assert abs(peak["estimate"] - peak["truth"]) < 40
