"""Loss to follow-up is a process of its own. On Verma's tables the exact MLE is the matrix logarithm."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayespanel as bp
from tests.chance import SEED, Z
from tests.models.cases import GAIN, LOSS, RATES, row, rows, visits


def test_the_exact_three_state_mle():
    exact = pd.read_csv(Path(__file__).parents[1] / "reference" / "verma_1983_exact_mle.csv")[:2]
    fit = bp.mle(bp.Markov(lost="lost"), bp.datasets.load("uttar_pradesh"), by="sex")
    summary, prevalence = fit.summary(), exact["equilibrium_prevalence_pct"] / 100
    expected = {
        ("rate", GAIN): exact["a1"],
        ("rate", LOSS): exact["b1"],
        ("rate", "negative -> lost"): exact["a2"],
        ("rate", "positive -> lost"): exact["b2"],
        ("episode_length",): exact["duration_days"],
        ("equilibrium_prevalence",): prevalence,
    }
    for key, values in expected.items():
        np.testing.assert_allclose(rows(summary, *key)["estimate"], values, rtol=1e-5)
    np.testing.assert_allclose(fit.equilibrium().query("state == 'positive'")["estimate"], prevalence, 1e-5)
    np.testing.assert_allclose(fit.sojourn().query("state == 'positive'")["estimate"], 1 / exact["B"], 1e-5)


LEAVING = {"negative -> lost": 0.1, "positive -> lost": 0.25}


def test_a_stayer_can_be_lost():
    priors = {"rate": RATES | LEAVING, "class_weight": 1}
    fit = bp.mle(
        bp.Markov(lost="lost", classes="mover-stayer", priors=priors),
        visits({0: "negative", 2: "lost"}, {0: "positive", 1: "positive"}),
    )
    assert fit.log_likelihood == pytest.approx(np.log(-np.expm1(-0.2)) - 0.25)


@pytest.mark.parametrize(("observation", "tolerance"), [("panel", 0.01), ("exact", 1e-4)])
def test_loss_cuts_a_sojourn_short_at_a_constant_rate(observation, tolerance):
    priors = {"shape": 2.5, "scale": 2, "rate": 0.3}
    model = bp.SemiMarkov(transitions=["ill -> well"], lost="lost", observation=observation, priors=priors)
    fit = bp.mle(model, visits({0: "ill", 1: "lost"}, {0: "ill", 1.5: "well"}, {0: "ill", 2: "ill"}))
    law, loss = stats.weibull_min(2.5, scale=2), stats.expon(scale=1 / 0.3)
    lost, well = (
        lambda t, a=a, b=b: integrate.quad(lambda u: a.pdf(u) * b.sf(u), 0, t)[0] for a, b in ((loss, law), (law, loss))
    )
    found = fit.transition_probabilities(2).set_index(["from", "to"])["estimate"]["ill"]
    np.testing.assert_allclose(
        found[["ill", "well", "lost"]], [law.sf(2) * loss.sf(2), well(2), lost(2)], atol=tolerance
    )
    np.testing.assert_allclose(fit.next_state()["estimate"], [well(50), lost(50)], atol=tolerance)
    np.testing.assert_allclose(fit.sojourn()["estimate"], lost(50) / 0.3, atol=3 * tolerance)
    np.testing.assert_allclose(fit.hazard(1.5)["estimate"], [law.pdf(1.5) / law.sf(1.5), 0.3])
    median = fit.sojourn(quantile=0.5)["estimate"].item()
    assert law.sf(median) * loss.sf(median) == pytest.approx(0.5)
    assert row(fit.summary(), "mean_sojourn")["estimate"] == pytest.approx(law.mean())
    if observation == "exact":
        terms = [loss.pdf(1) * law.sf(1), law.pdf(1.5) * loss.sf(1.5), law.sf(2) * loss.sf(2)]
        assert fit.log_likelihood == pytest.approx(np.log(terms).sum())
    made = bp.simulate(model, people=20_000, times=[0, 2], initial={"ill": 1}, seed=SEED).to_frame()
    first_move = made.groupby("id").nth(1)["state"]
    assert (first_move == "ill").mean() == pytest.approx(law.sf(2) * loss.sf(2), abs=Z * 0.5 / np.sqrt(20_000))


def test_the_dead_are_not_lost():
    panel = visits({0: "alive", 1: "dead"}, {0: "alive", 1: "lost"}, {0: "alive", 1: "alive"}, {0: "alive", 1: "alive"})
    fit = bp.mle(bp.Markov(transitions=["alive -> dead"], lost="lost"), panel)
    np.testing.assert_allclose(fit.rates()["estimate"], [np.log(2) / 2] * 2, rtol=1e-5)
    assert "Nobody is lost once dead." in fit.assumptions


@pytest.mark.parametrize(("first", "time_at_risk"), [("negative", 1), ("lost", 11)])
def test_with_an_origin_loss_runs_from_the_first_visit_unless_one_shows_it(first, time_at_risk):
    model = bp.Markov(
        transitions=[GAIN],
        origin="negative",
        lost="lost",
        priors={"rate": {GAIN: 1e-12, "negative -> lost": 0.1, "positive -> lost": 0}},
    )
    stays, other = {10: "negative", 11: "negative"}, {10: first} | ({11: "lost"} if first != "lost" else {})
    expected = -0.1 * time_at_risk + np.log(-np.expm1(-0.1 * (10 if first == "lost" else 1)))
    assert bp.mle(model, visits(stays, other)).log_likelihood == pytest.approx(expected)
