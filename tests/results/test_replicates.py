"""Replicates are observed as the data were, so that a true model passes its checks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED, Z, usually
from tests.models.cases import CHAIN, read, visits
from tests.pairs.people import World
from tests.pairs.study import model_of, world_of

CASES = ["death", "exact_entry", "causes", "lost", "stop_at_sick", "death sets", "sets species", "death sensitivity"]
CASES += ["untested death", "origin lost", "stop_at_sick sensitivity", "death age"]
TIMED = ["exact_times death", "watched lost", "exact_times stayers", "weibull lost", "exact_times causes"]


@cache
def fitted(case, seed):
    world = World(world_of(case.split()))
    panel = read(world.frame(500, SEED + seed), keep_untested=world.has("untested"))
    return bp.mle(model_of(world), panel, starts=1)


def outline(panel):
    """By person: their number of rows, time followed, and how many rows have each label."""
    frame = panel.to_frame()
    by_label = pd.crosstab(frame["id"], frame["state"], dropna=False)
    return by_label.assign(rows=frame.groupby("id").size(), time=frame.groupby("id")["time"].agg(np.ptp))


@pytest.mark.parametrize("case", CASES + TIMED)
def test_a_simulated_survey_looks_like_the_real_one(case):
    fit = fitted(case, 0)
    real, made = (
        outline(fit.bound.observed.panel if "untested" in case else fit.panel),
        outline(bp.simulate(fit, seed=SEED)),
    )
    error = np.sqrt((real.var() + made.var()) / 500)
    assert ((real.mean() - made.mean()).abs() <= Z * error).all()
    assert made.filter(regex="dead|lost|killed").sum(axis=1).max() <= 1


@pytest.mark.parametrize("case", CASES)
def test_the_true_model_lies_in_its_band_of_prevalence(case):
    table = fitted(case, 0).prevalence(bins=5, replicates=100).query("upper > lower and visits * upper > 20")
    error = (table["upper"] - table["lower"]) / 3.92
    assert ((table["observed"] - table["expected"]).abs() < Z * error).all()


@pytest.mark.parametrize("case", CASES + TIMED)
def test_the_true_model_passes_its_checks(case):
    assert usually(lambda seed: fitted(case, seed).predictive_check(replicates=100).p_value > 0.01)
    if case in CASES:
        assert usually(lambda seed: fitted(case, seed).markov_check(replicates=100).p_value > 0)


def test_rows_go_on_after_death_if_they_do_in_the_data():
    panel = visits(*[{0: "alive", 1: "dead", 2: "dead"}, {0: "alive", 1: "alive", 2: "alive"}] * 20)
    assert len(bp.simulate(bp.mle(bp.Markov(transitions=["alive -> dead"]), panel), seed=SEED).to_frame()) == 120


def test_two_species_with_loss_can_be_written_out_and_read_back():
    model = bp.TwoSpecies(constraint="independent", species=["a", "b"], lost="lost")
    panel = bp.simulate(model, values={"gain": 0.3, "loss": 0.5, "rate": 0.2}, people=50, times=[0, 1, 2], seed=SEED)
    assert bp.read(panel.to_frame()).counts().equals(panel.counts())


def stopped(rule, seed):
    """A two-state chain at six visits, with the rows after ``rule(person, positive)`` taken out."""
    design = pd.DataFrame({"id": np.repeat(range(1000), 6), "time": np.tile(np.arange(6.0), 1000)})
    frame = CHAIN.simulate(design, np.random.default_rng(SEED + seed), [0.9, 0.1])
    positive = (frame["state"] == "positive").to_numpy().reshape(-1, 6)
    ends = rule(np.arange(1000)[:, None], positive)
    return read(frame[(np.cumsum(ends, axis=1) - ends == 0).ravel()].assign(arm=lambda kept: kept["id"] % 2))


@pytest.mark.parametrize(
    ("rule", "by"),
    [
        (lambda person, positive: positive & (person > 20), None),  # a few slip through
        (lambda person, positive: positive & ~positive[:, :1], None),  # only new cases stop
        (lambda person, positive: positive & (person % 2 == 0), "arm"),
        (lambda person, positive: positive != positive[:, :1], None),
    ],
)
def test_stopping_that_is_not_one_rule_for_all(rule, by):
    fit = bp.mle(bp.Markov(), stopped(rule, 0), by=by)
    table = fit.prevalence(replicates=100).query("time > 0")
    assert ((table["observed"] - table["expected"]).abs() < Z * (table["upper"] - table["lower"]) / 3.92).all()
    real, made = (panel.to_frame().groupby("id").size() for panel in (fit.panel, bp.simulate(fit, seed=SEED)))
    assert abs(real.mean() - made.mean()) < Z * np.sqrt((real.var() + made.var()) / 1000)


def test_nobody_borrows_the_visits_of_another_stratum():
    people = [{0: "alive", gap: "dead"} for gap in (1, 5)] + [
        {0: "alive", gap: "alive", 2 * gap: "alive"} for gap in (1, 5)
    ]
    frame = visits(*people * 30).to_frame().assign(arm=lambda rows: rows["id"].astype(int) % 2)
    made = bp.simulate(bp.mle(bp.Markov(transitions=["alive -> dead"]), read(frame), by="arm"), seed=SEED).to_frame()
    assert made.groupby("arm")["time"].agg(set).tolist() == [{0, 1, 2}, {0, 5, 10}]
