"""What the search adds to the likelihood: errors, limits and honesty about priors."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayespanel as bp
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.optimise import search
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, TWO, cohort, read, row, said, table
from tests.models.oracle import Truth


def test_estimates_and_errors_equal_scipy_on_the_plain_likelihood():
    frame = cohort(people=60, visits=3)

    def cost(x):
        gain, loss, ratio = np.exp(x)
        return -Truth(TWO, lambda row, *_: {GAIN: gain * ratio ** row["x"], LOSS: loss}).log_likelihoods(frame).sum()

    found = bp.mle(bp.Markov(formula={GAIN: "x"}), read(frame)).summary()
    top, steps = np.log(found["estimate"].to_numpy()), 1e-3 * np.eye(3)
    np.testing.assert_allclose(optimize.approx_fprime(top, cost, 1e-7), 0, atol=1e-4)
    hessian = [
        [cost(top + a + b) - cost(top + a - b) - cost(top - a + b) + cost(top - a - b) for a in steps] for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
    np.testing.assert_allclose(found["upper"], np.exp(top + 1.959964 * errors), rtol=1e-4)


def test_a_hard_range_binds_and_is_reported():
    fit = bp.mle(bp.Markov(priors={"rate": {GAIN: bp.uniform(0, 0.1)}}), table(80, 20, 15, 85))
    assert fit.summary()["estimate"][0] == pytest.approx(0.1, rel=1e-5)
    assert fit.summary()["status"].tolist() == ["boundary", "ok"]
    assert said(fit, "boundary", GAIN)


def test_a_smooth_prior_is_said_to_be_unused():
    fit = bp.mle(bp.Markov(priors={"rate": bp.between(5, 6)}), table(80, 20, 15, 85))
    np.testing.assert_allclose(fit.summary()["estimate"], np.array([0.2, 0.15]) * -np.log(0.65) / 0.35, 1e-6)
    assert said(fit, "does not use the priors for rate")


def test_everyone_moving_gives_an_infinite_rate():
    found = bp.mle(bp.Markov(transitions=[GAIN]), table(0, 20, 0, 5)).summary()
    assert found[["estimate", "status"]].to_numpy().tolist() == [[np.inf, "boundary"]]


def test_of_two_mirror_images_the_working_test_is_chosen():
    errors = np.array([[0.93, 0.07], [0.15, 0.85]])
    truth = Truth(TWO, lambda *_: {GAIN: 0.08, LOSS: 0.15}, errors=errors, initial=[0.4, 0.6])
    panel = read(cohort(truth, 300, 6).round({"time": 0}).drop_duplicates(["id", "time"]))
    free = bp.Markov(sensitivity=bp.uniform(0, 1), specificity=bp.uniform(0, 1))
    for seed in range(12):
        fit = bp.mle(free, panel, seed=SEED + seed, starts=6)
        assert row(fit.summary(), "sensitivity")["estimate"] > 0.5
    assert not said(fit, "swapped")
    mirror = bp.mle(bp.Markov(sensitivity=bp.uniform(0, 0.5), specificity=bp.uniform(0, 0.5)), panel)
    assert mirror.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert said(mirror, "swapped")


def test_sensitivity_is_not_identified_by_one_table():
    fit = bp.mle(bp.Markov(sensitivity=bp.uniform(0.7, 1)), table(610, 150, 120, 420))
    assert fit.summary().set_index("quantity").loc["sensitivity", "status"] == "none"


def expected_tables(sojourn, shape, people):
    """Tables at three gaps, with the counts that this law gives on average. They do not depend on a seed."""
    gaps, model = [0.25, 1, 3], bp.SemiMarkov(sojourn={"positive": sojourn}, priors={"shape": shape, "rate": 1})
    chances = bp.mle(model, table(60, 40, 30, 70)).transition_probabilities(gaps)["estimate"].to_numpy()
    counts = pd.DataFrame((people * chances).round().reshape(-1, 4), columns=["n11", "n12", "n21", "n22"])
    return bp.read(counts.assign(interval=gaps), states=["negative", "positive"])


def test_the_interval_of_a_shape_stays_among_the_shapes_that_can_be_computed():
    fit = bp.mle(bp.SemiMarkov(sojourn={"positive": "gamma"}), expected_tables("gamma", 0.3, 50_000))
    usual, wide = (fit.summary(prob=prob).query("quantity == 'shape'").iloc[0] for prob in (0.95, 0.9999))
    below, above = (usual["estimate"] * np.exp(z * usual["se"] / usual["estimate"]) for z in (-3.890592, 3.890592))
    assert below < 0.25 < usual["lower"]
    assert (wide["lower"], wide["upper"]) == pytest.approx((0.25, above))


def test_each_sojourn_law_has_its_own_range_of_shapes():
    """A Gamma law of shape 1 is exponential, so the two models are one."""
    panel, laws = expected_tables("weibull", 3.4, 2000), {"negative": "gamma", "positive": "weibull"}
    for model in (
        bp.SemiMarkov(sojourn={"positive": "weibull"}),
        bp.SemiMarkov(sojourn=laws, priors={"shape": {"negative": 1}}),
    ):
        fit = bp.mle(model, panel)
        assert fit.summary().query("quantity == 'shape'")["open_end"].iloc[-1] == "upper"
        assert said(fit, "shape positive (among the values that can be computed, which end at 3.5)")


def test_a_wider_search_repeats_no_climb(monkeypatch):
    first_points, ascend = [], search.ascend
    monkeypatch.setattr(search, "ascend", lambda *given: first_points.append((*given[1], given[-1])) or ascend(*given))
    monkeypatch.setattr(BoundModel, "may_have_other_maxima", lambda self, found=None: found is not None)
    bp.mle(bp.Markov(), table(60, 40, 30, 70))
    assert len(set(first_points)) == len(first_points) >= 20
