"""A hidden first state, and what it depends on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED, Z
from tests.models.cases import GAIN, LOSS, RATES, TWO, assert_recovered, cohort, read, row, rows, said, visits
from tests.models.oracle import Truth

ERRORS = np.array([[0.9, 0.1], [0.15, 0.85]])
TEST = {"sensitivity": 0.85, "specificity": 0.9}
THREE = ["1 -> 2", "2 -> 3", "3 -> 1"]


def group(prevalence, people, seed, **columns):
    truth = Truth(TWO, lambda *_: {GAIN: 0.15, LOSS: 0.15}, errors=ERRORS, initial=[1 - prevalence, prevalence])
    frame = cohort(truth, people, 4, seed)
    return frame.assign(id=frame["id"] + seed * people, **columns)


@pytest.fixture(scope="module")
def unequal():
    """Two groups with the same rates, of which 10% and 80% are positive at first."""
    return pd.concat([group(0.1, 2500, 0, arm="A"), group(0.8, 2500, 1, arm="B")], ignore_index=True)


def test_a_difference_in_prevalence_is_not_taken_for_one_in_rates(unequal):
    fit = bp.mle(bp.Markov(formula="arm", **TEST), read(unequal))
    truths = {("initial_probability", "positive", "arm = A"): 0.1, ("initial_odds_ratio", "positive", "arm[B]"): 36}
    assert_recovered(fit, truths | {("hazard_ratio", GAIN): 1, ("hazard_ratio", LOSS): 1})
    apart = bp.mle(bp.Markov(**TEST), read(unequal), by="arm")
    assert fit.log_likelihood == pytest.approx(apart.log_likelihood, abs=1e-4)
    assert any("depends on arm" in text for text in fit.assumptions)

    common = bp.mle(bp.Markov(formula="arm", initial_formula="1", **TEST), read(unequal))
    assert row(common.summary(), "hazard_ratio", GAIN)["estimate"] > 1.1  # about 2.4, with an error of 15%
    assert bp.compare({"common": common, "own": fit}).set_index("model").loc["common", "df"] == 1


def test_by_default_it_depends_on_the_period_of_entry(unequal):
    late = unequal.assign(time=unequal["time"] + 10 * (unequal["arm"] == "B"))
    fit = bp.mle(bp.Markov(cuts=[10], **TEST), read(late))
    assert_recovered(fit, {("hazard_ratio", GAIN): 1, ("initial_odds_ratio", "positive"): 36})


def test_a_replicate_keeps_each_group_s_prevalence(unequal):
    fit = bp.mle(bp.Markov(initial_formula="arm", **TEST), read(unequal))
    seen, again = (
        (first := frame.groupby("id").first())["state"].eq("positive").groupby(first["arm"]).mean().to_numpy()
        for frame in (unequal, bp.simulate(fit, seed=SEED).to_frame())
    )
    np.testing.assert_allclose(again, seen, atol=Z * 0.5 / np.sqrt(2500))


def test_three_states_follow_a_multinomial_logit():
    ratios, base = {"2": 2.0, "3": 0.5}, np.array([0.5, 0.3, 0.2])
    priors = {"rate": 0.3, "initial": dict(zip("123", base, strict=True)), "initial_odds_ratio": ratios}
    model = bp.Markov(transitions=THREE, initial_formula="x", priors=priors)
    frame = pd.DataFrame({"id": range(4), "time": 0, "state": ["1|2", "3", "2", "1"], "x": [0.0, 1, 2, 5]})
    odds = base * np.array([1, *ratios.values()]) ** frame[["x"]].to_numpy()
    chances = (odds * [[1, 1, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0]]).sum(axis=1) / odds.sum(axis=1)
    fit = bp.mle(model, read(frame))
    assert fit.log_likelihood == pytest.approx(np.log(chances).sum())
    np.testing.assert_allclose(rows(fit.summary(), "initial_probability")["estimate"], base)


def test_numbers_that_are_shares_are_pointed_out():
    panel = visits({0: "1|2", 1: "3"})
    fit = bp.mle(bp.Markov(transitions=THREE, priors={"rate": 1, "initial": {"2": 0.5, "3": 0.2}}), panel)
    np.testing.assert_allclose(rows(fit.summary(), "initial_probability")["estimate"], [0.4, 0.4, 0.2])
    assert said(fit, "not a probability")
    with pytest.raises(bp.BayespanelError, match="add up to 1"):
        bp.mle(bp.Markov(transitions=THREE, priors={"initial": {"1": 0.5, "3": 0.2}}), panel)


@pytest.mark.parametrize(
    "formula", ["time", "bs(wave, df=4, degree=2)", "C(wave, ref=3)", "age + time + birth", "sex * late"]
)
def test_the_default_copes_with_what_first_visits_lack(formula):
    frame = group(0.5, 400, 0).assign(wave=np.tile(range(4), 400) + np.repeat([0, 0, 0, 2], 400))
    frame = frame.assign(late=(frame["wave"] > 1) * 1, birth=(frame["age"] - frame["time"]) ** 2)
    seen_once = pd.DataFrame({"id": [-1], "time": [1.0], "state": ["positive"]})  # without any covariate
    fit = bp.mle(bp.Markov(formula=formula, **TEST), read(pd.concat([frame, seen_once])), starts=1)
    common = bp.mle(replace(fit.model, initial_formula="1"), fit.panel, starts=1)
    assert fit.log_likelihood >= common.log_likelihood - 0.01


def test_it_is_refused_where_it_cannot_apply():
    with pytest.raises(bp.BayespanelError, match="first state is known"):
        bp.mle(bp.Markov(initial_formula="sex"), read(cohort(people=20)))
    with pytest.raises(bp.BayespanelError, match="initial_formula needs 'x'.*rows 0"):
        frame = cohort(people=20)
        bp.mle(bp.Markov(initial_formula="x", **TEST), read(frame.assign(x=frame["x"].mask(frame.index == 0))))


def test_a_simulation_takes_its_first_states_from_values():
    model, arms = bp.Markov(initial_formula="arm", sensitivity=1 - 1e-9), pd.DataFrame({"arm": [0, 1] * 2000})
    values = {"initial": 0.2, "initial_odds_ratio": 4}
    frame = bp.simulate(
        model, rates=RATES, values=values, people=4000, times=[0, 1], covariates=arms, seed=SEED
    ).to_frame()
    first = frame[frame["time"] == 0]
    shares = (first["state"] == "positive").groupby(first["arm"]).mean()
    np.testing.assert_allclose(shares, [0.2, 0.5], atol=Z * 0.5 / np.sqrt(2000))


def test_a_tabulated_prior_among_plain_probabilities_is_refused_by_name():
    tabulated = {"tabulated density": ["a hump", [0, 1], [-1, 0, 1], [-1, 0, -1]]}
    model = bp.Markov(**TEST, priors={"initial": {"negative": tabulated, "positive": 0.5}})
    with pytest.raises(bp.BayespanelError, match="plain probabilities"):
        bp.mle(model, visits({0: "negative", 1: "positive"}))
