"""The package's simulator against closed forms and against the independent one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import bayespanel as bp
from tests.chance import ALPHA, SEED, Z
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, cohort, read, table
from tests.models.oracle import schedule
from tests.models.test_likelihood import combined, without


def test_counts_follow_the_matrix_exponential():
    panel = bp.simulate(bp.Markov(), rates=RATES, people=20_000, times=[0, 2], initial={"positive": 0.2}, seed=SEED + 1)
    expected = 20_000 * np.diag([0.8, 0.2]) @ expm(2 * CHAIN.generator())
    assert stats.chisquare(panel.counts()["count"], expected.ravel()).pvalue > ALPHA


def histories(frame):
    """Counts of each person's first two readings, last reading and number of rows."""
    states = frame.groupby("id")["state"].agg(list)
    return states.map(lambda s: " ".join([*s[:2], s[-1], str(len(s))])).value_counts()


@pytest.mark.parametrize(
    ("family", "left_out"), [("two", "origin"), ("illness", "exact_entry"), ("illness", "classes"), ("L", "origin")]
)
def test_options_together_give_the_histories_of_the_other_simulator(family, left_out):
    model, truth, _ = combined([name for name in without(left_out) if name != "sets"], family)
    rng = np.random.default_rng(SEED)
    design = schedule(2500, 3, rng)
    like = read(design.assign(state=truth.states[0]), states=truth.states)
    tables = [
        histories(truth.simulate(design, rng)),
        histories(bp.simulate(model, like=like, seed=SEED + 1).to_frame()),
    ]
    both = pd.concat(tables, axis=1).fillna(0)
    common = both.sum(axis=1) >= 20
    assert stats.chi2_contingency(np.vstack([both[common], both[~common].sum() + 1])).pvalue > ALPHA


def test_exactly_timed_paths_give_back_their_rates():
    model = bp.Markov(exact_times=True)
    found = bp.mle(model, bp.simulate(model, rates=RATES, people=1000, times=[0, 2, 5], seed=SEED + 1)).summary()
    assert (np.abs(found["estimate"] - list(RATES.values())) < Z * found["se"]).all()


def test_covariates_by_person_reach_the_rates():
    model, people = bp.Markov(formula={GAIN: "arm"}), pd.DataFrame({"arm": ["control", "net"] * 3000})
    panel = bp.simulate(
        model, rates=RATES, values={"hazard_ratio": 0.25}, people=6000, times=[0, 1], covariates=people, seed=SEED + 1
    )
    found = bp.mle(model, panel).summary()
    assert (np.abs(found["estimate"] - [0.3, 0.5, 0.25]) < Z * found["se"]).all()


def test_a_fit_repeats_its_own_survey(garki_mle, garki_panel):
    by = ["surveys", "age"]
    old, new = (
        panel.counts(by=by)["count"].to_numpy().reshape(-1, 2)
        for panel in (garki_panel, bp.simulate(garki_mle, seed=SEED + 1))
    )
    np.testing.assert_array_equal(new.sum(axis=1), old.sum(axis=1))
    assert ALPHA < stats.chi2.sf(((new - old) ** 2 / old).sum(), 70) < 1 - ALPHA


def test_the_seed_decides():
    fit = bp.mle(bp.Markov(), read(cohort(people=30)))
    first, again, other = (bp.simulate(fit, seed=SEED + seed).to_frame() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_missing_values_are_asked_for_under_the_names_that_set_them():
    model, like = bp.Markov(formula="sex + (1|village)", classes=2, sensitivity=0.9), read(cohort(people=30))
    values = {"rate": 1, "hazard_ratio": 2, "group_sd": 1, "class_weight": 0.5, "class_ratio": 2, "initial": 0.5}
    for name in values:
        with pytest.raises(bp.BayespanelError, match=f"values= for: {name} "):
            bp.simulate(model, like=like, values={k: v for k, v in values.items() if k != name})
    assert len(bp.simulate(replace(model, priors=values), like=like).to_frame()) == 120


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": 5}, "times="),
        ({"people": 5, "times": [1, 0]}, "rising"),
        ({"people": 5, "times": [0, 1], "initial": {"negative": 0.5, "positive": 0.6}}, "add up to 1"),
        ({"people": 5, "times": [0, 1], "covariates": pd.DataFrame({"x": [1, 2]})}, "2 rows"),
        ({"people": 5, "like": table(1, 1, 1, 1)}, "cannot be used with like"),
        ({"like": pd.DataFrame()}, "bp.read"),
        ({"like": table(1, 1, 1, 1), "rates": {GAIN: bp.between(1, 2), LOSS: 1}}, "give a number"),
    ],
)
def test_designs_that_cannot_be_simulated(options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        bp.simulate(bp.Markov(), **{"rates": RATES} | options)
