"""`checks` passes right models, fails wrong ones for the right reason, and admits what it cannot test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespanel as bp
from benchmarks.checks import STUDIES, World, failed_checks, simulate
from tests.chance import ALPHA, SEED, usually
from tests.models.cases import GAIN, read, table


def verdicts(fit):
    return fit.checks(seed=SEED).set_index("check")


@pytest.mark.parametrize("name", [name for name, study in STUDIES.items() if study.should_fail and study.has_target])
def test_each_fault_fails_its_own_check(name):
    assert usually(lambda seed: STUDIES[name].should_fail in failed_checks(name, SEED + seed))


def test_a_right_model_seldom_fails():
    failed = sum(bool(failed_checks("right, 40 people", SEED + seed)) for seed in range(60))
    assert failed <= stats.binom.isf(ALPHA, 60, 0.05)


@pytest.mark.parametrize("name", ["right, covariate", "right, stayers", "right, 40 strata of 10 people"])
def test_richer_right_models_pass(name):
    assert usually(lambda seed: not all(failed_checks(name, SEED + 2 * seed + k) for k in range(2)))


def test_the_p_value_is_that_of_a_test_of_homogeneity():
    counts = np.array([[8000, 2000, 1000, 9000], [7890, 2110, 1060, 8940]])
    frame = pd.DataFrame(counts, columns=["n11", "n12", "n21", "n22"]).assign(interval=1, arm=["a", "b"])
    found = verdicts(bp.mle(bp.Markov(), bp.read(frame)))
    pearson = sum(stats.chi2_contingency(half, correction=False).statistic for half in np.hsplit(counts, 2))
    p_value = stats.chi2.sf(pearson, 2)
    assert found.loc["arm", "p_value"] == pytest.approx(p_value, abs=5 * np.sqrt(p_value / 1000))
    assert (found.drop("arm")["verdict"] == "cannot test").all()


def test_a_column_that_is_mostly_at_its_largest_value():
    cells = [(900, 100, 300, 700, 1, 0)] + [(8, 12, 6, 14, 1, -k) for k in range(1, 9)]
    frame = pd.DataFrame(cells, columns=["n11", "n12", "n21", "n22", "interval", "x"])
    assert verdicts(bp.mle(bp.Markov(), bp.read(frame))).loc["x", "verdict"] == "failed"


def test_a_saturated_model_cannot_be_tested():
    fit = bp.mle(bp.Markov(), table(80, 20, 10, 90))
    found = fit.checks()
    assert list(found) == ["check", "p_value", "verdict", "advice"]
    assert set(found["verdict"]) == {"cannot test"}
    assert found["p_value"].isna().all()
    with pytest.warns(bp.BayespanelWarning, match="cannot test"):
        fit.predictive_check(replicates=50)


def test_a_table_that_no_chain_gives_fails_although_it_is_saturated():
    assert verdicts(bp.mle(bp.Markov(), table(30, 70, 60, 40))).loc["transition counts", "verdict"] == "failed"


def test_a_serosurvey_fails_alike_as_counts_and_as_people():
    ages, positives = np.array([5, 15, 25, 35, 45]), np.array([0, 0, 1, 2, 70])
    counts = pd.DataFrame({"from": "negative", "to": np.repeat(["positive", "negative"], 5)})
    counts = counts.assign(count=[*positives, *(100 - positives)], interval=np.tile(ages, 2))
    people = counts.loc[counts.index.repeat(counts["count"])].assign(id=range(500))
    people = people.rename(columns={"interval": "time", "to": "state"})[["id", "time", "state"]]
    for fit in (
        bp.mle(bp.Markov(transitions=[GAIN]), bp.read(counts)),
        bp.mle(bp.Markov(transitions=[GAIN], origin="negative"), read(people)),
    ):
        found = verdicts(fit).loc["gap length"]
        assert found["verdict"] == "failed"
        assert "cuts" in found["advice"]
        assert fit.predictive_check(replicates=200).p_value < 0.01


def test_advice_names_the_remedy():
    panel = simulate(World(trend=6, ratio=4, sensitivity=0.7), np.random.default_rng(SEED))
    advice = verdicts(bp.mle(bp.Markov(), panel))["advice"]
    assert "cuts" in advice["time"]
    assert "formula" in advice["exposed"]
    assert all(word in advice["the Markov assumption"] for word in ("sojourn law", "imperfect test", "classes"))


def test_a_rate_near_zero_cannot_explain_a_trend_by_going_below_it():
    """Seroprevalence bends upwards with age, which only a negative rate of reversion would give."""
    ages = np.arange(0, 72, 4)
    examined = np.round(120 * np.exp(-ages / 22))
    hazard = np.where(ages < 28, 0.0005 * (ages + 2), 0.015 + 0.012 * (ages - 28))
    bands = {"age_min": ages, "age_max": ages + 3, "examined": examined}
    panel = bp.read(pd.DataFrame(bands | {"positive": np.round(examined * -np.expm1(-hazard))}))
    fit = bp.fit(bp.Markov(), panel, draws=300, tune=200, chains=1, seed=SEED, progress=False)
    assert fit.checks().set_index("check").loc["age", "verdict"] == "failed"
