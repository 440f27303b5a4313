"""Each option recovers a known truth, from data that an independent simulator made."""

import numpy as np
import pytest

import bayespanel as bp
from tests.chance import SEED, assert_converged, assert_near
from tests.models.cases import (
    CHAIN,
    GAIN,
    LOSS,
    RATES,
    TWO,
    assert_recovered,
    cohort,
    read,
    row,
    rows,
    sample,
    table,
)
from tests.models.oracle import Truth, schedule

BASE = {("rate", GAIN): 0.3, ("rate", LOSS): 0.5}
ILLNESS = {"well -> ill": 0.3, "ill -> well": 0.2, "well -> dead": 0.05, "ill -> dead": 0.25}
SICKLY = Truth(["well", "ill", "dead"], lambda *_: ILLNESS, exact_entry=("dead",))
ILLNESS_RATES = {("rate", move): rate for move, rate in ILLNESS.items()}


def test_covariates_and_an_interaction():
    def rates(row, *_):
        male = row["sex"] == "m"
        return {GAIN: 0.3 * 0.5**male * (1.4 * 0.7**male) ** row["x"], LOSS: 0.5 * 1.8**male}

    fit = bp.mle(bp.Markov(formula={GAIN: "sex * x", LOSS: "sex"}), read(cohort(Truth(TWO, rates), 2500)))
    ratios = {(GAIN, "sex[m]"): 0.5, (GAIN, "x"): 1.4, (GAIN, "sex[m]:x"): 0.7, (LOSS, "sex[m]"): 1.8}
    assert_recovered(fit, BASE | {("hazard_ratio", *key): value for key, value in ratios.items()})
    assert len(rows(fit.summary(), "hazard_ratio")) == 4


@pytest.mark.parametrize("formula", ["bs(age, df=4)", "poly(age, 2)"])
def test_a_curve(formula):
    def curve(age):
        return 0.6 * np.exp(-(((age - 6) / 5) ** 2))

    truth = Truth(TWO, lambda row, *_: {GAIN: curve(row["age"]), LOSS: 0.3})
    fit = bp.mle(bp.Markov(formula={GAIN: formula}), read(cohort(truth, 2000)))
    found = fit.rates(covariates={"age": [2, 6, 11]}).query("to == 'positive'")
    assert_near(found, curve(found["age"]), most=0.2)


def test_cuts_with_effects_by_period():
    truth = Truth(
        TWO, lambda row, k, _: {GAIN: [0.3, 0.6][k] * [2, 0.5][k] ** (row["sex"] == "m"), LOSS: 0.5}, (6,), "age"
    )
    model = bp.Markov(formula={GAIN: "sex"}, cuts=[6], clock="age", effects_by_period=True)
    truths = {
        ("period_rate", GAIN): 0.6,
        ("hazard_ratio", GAIN, "period[from 6]"): 2,
        ("hazard_ratio", GAIN, "sex[m], before 6"): 2,
        ("hazard_ratio", GAIN, "sex[m], from 6"): 0.5,
    }
    assert_recovered(bp.mle(model, read(cohort(truth, 2000))), BASE | truths)


def test_a_random_walk_over_twelve_cuts_converges():
    gains = 0.15 * np.exp(np.sin(np.arange(13) / 4) * 1.2)
    truth = Truth(TWO, lambda _, k, __: {GAIN: gains[k], LOSS: 0.4}, tuple(range(1, 13)))
    rng = np.random.default_rng(SEED)  # some 50 gains in each period, which pin its rate to about 15%
    frame = truth.simulate(schedule(400, 14, rng).assign(time=np.tile(np.arange(14.0), 400)), rng, [1, 1])
    fit = sample(bp.Markov(cuts=range(1, 13), smooth=True), read(frame))
    found = fit.rates().query("to == 'positive'")
    assert_near(found, gains)
    assert found["estimate"].iloc[4:9].mean() > 1.3 * found["estimate"].iloc[[0, 1, 11, 12]].mean()  # truly 2.4
    assert_converged(fit)


def test_random_intercepts():
    shifts = dict(zip("abcdefghijkl", np.linspace(-1, 1, 12), strict=True))
    truth = Truth(TWO, lambda row, *_: {GAIN: 0.3 * np.exp(shifts[row["village"]]), LOSS: 0.5})
    frame = cohort(truth, 1200).assign(time=lambda frame: frame["time"].round(1))
    fit = sample(bp.Markov(formula="(1|village)"), read(frame))
    summary = fit.summary()
    assert_near(row(summary, "group_sd", GAIN), 0.63)
    assert row(summary, "group_sd", LOSS)["estimate"] < row(summary, "group_sd", GAIN)["lower"]
    found = fit.rates(covariates={"village": list(shifts)}).query("to == 'positive'")
    assert_near(found, 0.3 * np.exp(found["village"].map(shifts)), most=0.8)  # the lowest has some 15 gains


def test_exact_entry():
    model = bp.Markov(transitions=list(ILLNESS), exact_entry="dead")
    assert_recovered(bp.mle(model, read(cohort(SICKLY, 1500, first=(1, 1, 0)))), ILLNESS_RATES)


def test_exact_times_give_events_over_exposure():
    rng = np.random.default_rng(SEED)
    frame = CHAIN.simulate(schedule(300, 3, rng).assign(timed=1), rng, [1, 1])
    after = frame.groupby("id")[["time", "state"]].shift(-1)
    gaps = frame.assign(gap=after["time"] - frame["time"], moved=after["state"] != frame["state"]).dropna()
    totals = gaps.groupby("state")[["moved", "gap"]].sum()
    found = bp.mle(bp.Markov(exact_times=True), read(frame)).summary()
    np.testing.assert_allclose(found["estimate"], totals["moved"] / totals["gap"], rtol=1e-6)
    np.testing.assert_allclose(found["se"], np.sqrt(totals["moved"]) / totals["gap"], rtol=1e-4)


def test_sets_of_states():
    frame = cohort(SICKLY, 1500, first=(1, 1, 0))
    frame.loc[(frame["state"] != "dead") & (frame["x"] > 1.5), "state"] = "alive"
    model = bp.Markov(transitions=list(ILLNESS), exact_entry="dead", state_sets={"alive": ["well", "ill"]})
    assert_recovered(bp.mle(model, read(frame)), ILLNESS_RATES)


def test_a_single_survey_by_age():
    rng = np.random.default_rng(SEED)
    truth = Truth(TWO, lambda *_: {GAIN: 0.1, LOSS: 0.04}, origin="negative")
    frame = truth.simulate(schedule(3000, 1, rng).assign(time=rng.uniform(0.5, 50, 3000)), rng)
    fit = bp.mle(bp.Markov(origin="negative"), read(frame))
    assert_recovered(fit, {("rate", GAIN): 0.1, ("rate", LOSS): 0.04})
    assert fit.warnings == []


@pytest.fixture(scope="module")
def misread():
    """60% are positive at enrolment."""
    errors = np.array([[0.93, 0.07], [0.15, 0.85]])
    truth = Truth(TWO, lambda *_: {GAIN: 0.08, LOSS: 0.15}, errors=errors, initial=[0.4, 0.6])
    return read(cohort(truth, 1200, 7))


def test_an_imperfect_test(misread):
    fit = bp.mle(bp.Markov(sensitivity=bp.uniform(0, 1), specificity=bp.uniform(0, 1)), misread)
    truths = {("sensitivity",): 0.85, ("specificity",): 0.93, ("initial_probability", "positive"): 0.6}
    assert_recovered(fit, {("rate", GAIN): 0.08, ("rate", LOSS): 0.15} | truths)


def test_ignoring_the_errors_inflates_the_rates(misread):
    assert row(bp.mle(bp.Markov(), misread).summary(), "rate", LOSS)["lower"] > 0.15 * 1.5


def test_the_erratum_on_one_table():
    """Singer & Cohen's exact inverse, for a test that misses a tenth of infections."""
    n, miss = np.array([[610, 150], [120, 420]]), 0.1
    p, z = np.diag(n) / n.sum(axis=1), n[0].sum() / n.sum()
    trace, p22 = 1 + (p.sum() - 1) / (1 - miss / z), p[1] / (1 - miss)
    expected = np.array([1 - trace + p22, 1 - p22]) * np.log(trace - 1) / (trace - 2)
    fit = bp.mle(bp.Markov(sensitivity=1 - miss), table(*n.ravel()))
    np.testing.assert_allclose(rows(fit.summary(), "rate")["estimate"], expected, rtol=1e-5)


def test_movers_and_stayers():
    truth = Truth(TWO, lambda _, __, stays: {} if stays else RATES, second_class=[0.4, 0.2])
    fit = bp.mle(bp.Markov(classes="mover-stayer"), read(cohort(truth, 1200, 7)))
    assert_recovered(fit, BASE | {("class_weight", "negative"): 0.4, ("class_weight", "positive"): 0.2})


def test_two_classes_are_ordered():
    pair = [{GAIN: 0.8, LOSS: 0.2}, {GAIN: 0.1, LOSS: 0.6}]  # the faster gain comes first here
    truth = Truth(TWO, lambda _, __, k: pair[k], second_class=[0.7, 0.4])
    fit = bp.mle(bp.Markov(classes=2), read(cohort(truth, 1200, 9)))
    slow = {("rate", GAIN): 0.1, ("rate", LOSS): 0.6, ("class_weight", "negative"): 0.3}
    assert_recovered(fit, slow | {("class_rate", GAIN): 0.8, ("class_rate", LOSS): 0.2})


def test_loss_from_visits():
    rates = RATES | {"negative -> lost": 0.1, "positive -> lost": 0.2}
    frame = cohort(Truth([*TWO, "lost"], lambda *_: rates, lost="lost"), 1500, first=(1, 1, 0))
    truths = {("equilibrium_prevalence",): 0.375, ("episode_length",): 2.0}
    assert_recovered(bp.mle(bp.Markov(lost="lost"), read(frame)), truths | {("rate", k): v for k, v in rates.items()})


def test_many_options_at_once():
    def rates(row, k, _):
        gain = 0.3 * [1, 0.5][k] * 2 ** (row["sex"] == "m")
        return ILLNESS | {"well -> ill": gain, "well -> lost": 0.05, "ill -> lost": 0.05}

    errors = np.eye(4)
    errors[1, :2] = 0.1, 0.9
    truth = Truth(
        ["well", "ill", "dead", "lost"], rates, (3,), errors=errors, exact_entry=("dead",), origin="well", lost="lost"
    )
    frame = cohort(truth, 2000, 5)
    frame.loc[frame["state"].isin(["well", "ill"]) & (frame["x"] > 2), "state"] = "well|ill"
    model = bp.Markov(
        transitions=[*ILLNESS, "well -> lost", "ill -> lost"],
        lost="lost",
        formula={"well -> ill": "sex"},
        cuts=[3],
        origin="well",
        exact_entry=["dead"],
        misclassification={"ill -> well": 0.1},
    )
    truths = {("hazard_ratio", "well -> ill", "sex[m]"): 2, ("period_rate", "well -> ill"): 0.15}
    assert_recovered(bp.mle(model, read(frame), starts=1), ILLNESS_RATES | truths)
