"""Checks fire on a wrong model and stay quiet on the right one."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bayespanel as bp
from tests.chance import ALPHA, SEED, Z, usually
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, TWO, cohort, read, row, sample, table
from tests.models.oracle import Truth, schedule

STAYERS = Truth(TWO, lambda _, __, stays: {} if stays else {GAIN: 0.8, LOSS: 0.8}, second_class=[0.4, 0.4])


LEVEL = 0.01


def visited(truth, seed):
    return read(cohort(truth, 400, 5, seed))


def test_the_markov_check_fires_on_stayers():
    def fires(seed):
        check = sample(bp.Markov(), visited(STAYERS, seed), draws=250).markov_check(replicates=200)
        return check.p_value < LEVEL and check.strata["statistic"][0] < 0

    assert usually(fires)


@pytest.mark.parametrize(("truth", "classes", "how"), [(CHAIN, None, sample), (STAYERS, "mover-stayer", bp.mle)])
def test_the_markov_check_is_quiet_on_the_right_model(truth, classes, how):
    model = bp.Markov(classes=classes)
    assert usually(lambda seed: how(model, visited(truth, seed)).markov_check(replicates=200).p_value > LEVEL)


def test_the_markov_check_needs_three_visits():
    with pytest.raises(bp.BayespanelError, match="three or more"):
        bp.mle(bp.Markov(), table(8, 2, 3, 7)).markov_check()


def test_predictive_check_at_the_actual_gaps():
    fits = cache(lambda seed: sample(bp.Markov(), visited(CHAIN, seed), draws=250))
    assert usually(lambda seed: fits(seed).predictive_check(replicates=100).p_value > LEVEL)
    check = fits(0).predictive_check(replicates=100)
    assert check.cells["gap"].nunique() == 3
    assert check.cells[["observed", "expected"]].sum().tolist() == pytest.approx([1600, 1600])
    assert fits(0).predictive_check(replicates=100).p_value == check.p_value


def test_predictive_check_fires_on_a_table_that_no_chain_fits():
    assert sample(bp.Markov(), table(60, 140, 120, 80)).predictive_check().p_value < LEVEL


def test_g2_and_residuals_of_the_two_species_table():
    panel = bp.datasets.load("garki_mixed_species")
    fit = bp.mle(bp.TwoSpecies(constraint="M"), panel)
    check, counts = fit.predictive_check(replicates=20), panel.counts()["count"].to_numpy().reshape(4, 4)
    rates = {f"{a} -> {b}": q for a, b, q in fit.rates()[["from", "to", "estimate"]].to_numpy()}
    expected = counts.sum(axis=1, keepdims=True) * expm(77 * Truth(list(fit.states), lambda *_: rates).generator())
    assert check.strata["statistic"][0] == pytest.approx(6.656, abs=1e-3)
    residuals = np.sqrt(counts) + np.sqrt(counts + 1) - np.sqrt(4 * expected + 1)
    np.testing.assert_allclose(check.cells["residual"], residuals.ravel(), atol=1e-8)


def test_predictive_check_of_exactly_timed_events():
    def p_value(truth, seed):
        rng = np.random.default_rng(SEED + seed)
        panel = read(truth.simulate(schedule(300, 2, rng, gap=5).assign(timed=1), rng, [1, 1]))
        return bp.mle(bp.Markov(exact_times=True), panel).predictive_check(replicates=100).p_value

    assert usually(lambda seed: p_value(CHAIN, seed) > LEVEL)
    assert usually(lambda seed: p_value(STAYERS, seed) < LEVEL)


def test_predictive_check_with_hidden_states():
    truth = Truth(TWO, lambda *_: RATES, errors=np.array([[0.9, 0.1], [0.3, 0.7]]), initial=[0.5, 0.5])
    right = bp.Markov(sensitivity=0.7, specificity=0.9, priors={"rate": RATES})
    assert usually(lambda seed: bp.mle(right, visited(truth, seed)).predictive_check(replicates=100).p_value > LEVEL)
    assert bp.mle(bp.Markov(priors={"rate": RATES}), visited(truth, 0)).predictive_check(replicates=100).p_value < LEVEL


def test_expected_prevalence_is_the_catalytic_curve():
    rng, times = np.random.default_rng(SEED), np.array([0.0, 1, 2, 4])
    frame = CHAIN.simulate(schedule(500, 4, rng).assign(time=np.tile(times, 500)), rng, [1, 0])
    found = bp.mle(bp.Markov(priors={"rate": RATES}), read(frame)).prevalence().query("state == 'positive'")
    curve = 0.375 * -np.expm1(-0.8 * times)
    np.testing.assert_allclose(found["expected"], curve, atol=1e-12)
    np.testing.assert_allclose(found["observed"], (frame["state"] == "positive").groupby(frame["time"]).mean())
    error = np.sqrt(curve * (1 - curve) / 500)  # a 97.5% point from 200 draws is good to 0.19 of this
    assert (np.abs(found["upper"] - curve - 1.96 * error) <= Z * 0.19 * error + 1e-12).all()


def score_p_values(gain, replicates, people):
    """Two-state cohorts at five shared visits, with a gain that is constant within each gap."""
    rng, found = np.random.default_rng(SEED), []
    design = schedule(people, 5, rng).assign(time=np.tile(np.arange(5.0), people))[["id", "time"]]
    for _ in range(replicates):
        states = [rng.random(people) < 0.4]
        for q in gain:
            moved = -np.expm1(-(q + 0.5)) / (q + 0.5)
            states.append(rng.random(people) < np.where(states[-1], 1 - 0.5 * moved, q * moved))
        panel = read(design.assign(state=np.array(TWO)[np.ravel(states, "F").astype(int)]))
        found.append(bp.mle(bp.Markov(), panel, starts=1).score_test()["p_value"])
    return np.array(found)


def test_the_score_test_keeps_its_size():
    for p_values in score_p_values([0.3] * 4, 120, 200).T:
        assert stats.kstest(p_values, "uniform").pvalue > ALPHA
        assert stats.binomtest((p_values < 0.05).sum(), 120, 0.05).pvalue > ALPHA


def test_the_score_test_warns_of_few_events():
    frame = cohort(people=400)
    last = frame.groupby("id").tail(1).index
    for state in TWO:  # three losses from each state
        frame.loc[last[frame.loc[last - 1, "state"] == state][:3], "state"] = "lost"
    fit = bp.mle(bp.Markov(lost="lost"), read(frame))
    with pytest.warns(bp.BayespanelWarning, match="data on negative -> lost, positive -> lost are worth fewer"):
        fit.score_test()


def test_the_score_test_has_power_against_a_trend():
    # About 120 people are at risk in each gap, which puts z near 4.5 and power above 0.98.
    assert (score_p_values([0.1, 0.3, 0.5, 0.7], 20, 200)[:, 0] < 0.05).sum() >= stats.binom.ppf(ALPHA, 20, 0.98)


def test_the_score_test_refuses_counts():
    with pytest.raises(bp.BayespanelError, match="needs visits"):
        bp.mle(bp.Markov(), table(8, 2, 3, 7)).score_test()


def test_wald_tests_equal_the_poisson_formula():
    rng = np.random.default_rng(SEED)
    frame = CHAIN.simulate(schedule(200, 2, rng, gap=3).assign(timed=1), rng, [1, 1])
    gains = frame[(frame["state"] == "positive") & (frame.groupby("id")["state"].shift() == "negative")]
    found = row(bp.mle(bp.Markov(formula="sex", exact_times=True), read(frame)).wald_tests(), "hazard_ratio", GAIN)
    z = np.log(found["estimate"]) / np.sqrt((1 / gains["sex"].value_counts()).sum())
    assert found[["z", "p_value"]].tolist() == pytest.approx([z, 2 * stats.norm.sf(abs(z))], rel=1e-4)


def test_power_scaling_tells_a_strong_prior_from_strong_data():
    model = bp.Markov(priors={"rate": {LOSS: bp.between(0.49, 0.51)}})
    found = sample(model, table(800, 200, 3, 7)).power_scaling()
    assert found["prior"][0] < 0.05 < found["likelihood"][0]
    assert found["diagnosis"][1] == "prior dominates"


def test_short_chains_and_divergences_draw_warnings():
    panel = table(30, 70, 60, 40)
    assert any("Raise draws" in text for text in sample(bp.Markov(), panel, draws=30).warnings)
    rough = sample(bp.Markov(), panel, target_accept=0.05)
    assert any(text.startswith(f"{rough.divergences} of 4000 draws diverged") for text in rough.warnings)
