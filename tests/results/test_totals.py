"""Passage times, entries, discounting, paths of covariates, contrasts and influence, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, RATES, cohort, read, rows, sample

FRAME = cohort(people=150)
PANEL = read(FRAME)


def generator(gain, loss=0.5):
    return np.array([[-gain, gain], [loss, -loss]])


def held(model=bp.Markov, priors=None, **options):
    return bp.mle(model(**options, priors={"rate": RATES} | (priors or {})), PANEL)


def test_discounted_totals():
    fit, resolvent = held(), np.linalg.inv(0.1 * np.eye(2) - generator(0.3))
    np.testing.assert_allclose(fit.time_in_state(math.inf, discount=0.1)["estimate"], resolvent.ravel())
    entries = resolvent @ [[0, 0.3], [0.5, 0]]
    np.testing.assert_allclose(fit.expected_entries(math.inf, discount=0.1)["estimate"], entries.ravel())
    assert np.isinf(fit.expected_entries(math.inf)["estimate"]).all()


def test_passage_follows_the_cuts():
    fit = bp.mle(bp.Markov(cuts=[2.5]), PANEL)
    early, late = fit.rates().query("to == 'positive'")["estimate"]
    assert fit.first_passage("positive", 3, start=1)["estimate"][0] == pytest.approx(1 - np.exp(-1.5 * (early + late)))
    mean = -np.expm1(-2.5 * early) / early + np.exp(-2.5 * early) / late
    assert fit.first_passage("positive")["estimate"].tolist() == pytest.approx([mean, 0])


def test_passage_under_a_sojourn_law():
    fit, law = held(bp.SemiMarkov, {"shape": 2}, sojourn="gamma", start="fresh"), stats.gamma(2, scale=1 / 0.6)
    assert fit.first_passage("positive", 2)["estimate"][0] == pytest.approx(law.cdf(2), abs=0.008)
    assert fit.first_passage("positive")["estimate"][0] == pytest.approx(law.mean(), rel=1e-3)
    left = integrate.quad(law.sf, 1, np.inf)[0] / law.sf(1)
    assert fit.first_passage("positive", elapsed=1)["estimate"][0] == pytest.approx(left, rel=0.01)


def test_stayers_may_never_pass():
    fit = held(priors={"class_weight": 0.4}, classes="mover-stayer")
    assert fit.first_passage("positive", math.inf)["estimate"][0] == pytest.approx(0.6)
    assert fit.first_passage("positive")["estimate"][0] == math.inf


def test_a_path_of_covariates():
    fit = held(priors={"hazard_ratio": {GAIN: 2, LOSS: 1}}, formula="x")
    found = fit.transition_probabilities(3, covariates={"x": [0, 1, -1]}, changes_at=[0.5, 2])
    expected = expm(0.5 * generator(0.3)) @ expm(1.5 * generator(0.6)) @ expm(generator(0.15))
    np.testing.assert_allclose(found["estimate"], expected.ravel())


def test_a_risk_difference_is_that_of_the_draws():
    fit = sample(bp.Markov(formula="sex"), PANEL, draws=100, chains=2)
    risks = fit.first_passage("positive", 2, covariates={"sex": ["m", "f"]}, draws=True).values.reshape(200, 2, 2)[
        ..., 0
    ]
    table = fit.contrast({"sex": "m"}, {"sex": "f"}, of="first_passage", state="positive", t=2)
    found = table.query("quantity == 'difference' and `from` == 'negative'")[["lower", "estimate", "upper"]]
    np.testing.assert_allclose(found.iloc[0], np.quantile(risks[:, 0] - risks[:, 1], [0.025, 0.5, 0.975]))


def test_a_contrast_of_rates_between_covariate_values_is_the_hazard_ratio():
    fit, columns = bp.mle(bp.Markov(formula="x"), PANEL), ["estimate", "se"]
    found = fit.contrast({"x": 3}, {"x": 2}).query("quantity == 'ratio'")
    np.testing.assert_allclose(found[columns], rows(fit.summary(), "hazard_ratio")[columns], rtol=1e-5)


def test_influence_is_about_what_leaving_a_person_out_changes():
    fit = bp.mle(bp.Markov(), PANEL)
    most = fit.influence().sort_values("influence").iloc[-1]
    without = bp.mle(bp.Markov(), read(FRAME[FRAME["id"] != int(most["subject"])]))
    moved = bp.mle(bp.Markov(priors={"rate": dict(zip(RATES, without.rates()["estimate"], strict=True))}), PANEL)
    assert most["influence"] == pytest.approx(2 * (fit.log_likelihood - moved.log_likelihood), rel=0.35)
