"""A wrong option is named, with the nearest right one, and none is ignored."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, RATES, cohort, read, said, sample, table


@pytest.fixture(scope="module")
def panel():
    return read(cohort(people=30))


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"cutz": [1]}, "cuts"),
        ({"priors": {"rates": 1}}, "rate"),
        ({"priors": {"rate": {"negative -> postive": 1}}}, GAIN),
        ({"priors": {"rate": {"betwen": [1, 2]}}}, "between"),
        ({"formula": {"positive -> negativ": "x"}}, LOSS),
        ({"formula": "sex", "priors": {"hazard_ratio": {"sx": 1}}}, "sex"),
        ({"cuts": [2], "priors": {"rate": {GAIN: {"befor 2": 1}}}}, "before 2"),
        ({"cuts": [2], "clock": "ag"}, "age"),
        ({"cuts": [2], "clock": "age", "clock_unit": "yaer"}, "year"),
        ({"origin": "negatve"}, "negative"),
        ({"exact_entry": ["postive"]}, "positive"),
        ({"misclassification": ["positive -> negatve"]}, "negative"),
        ({"sensitivity": 0.9, "positive": "postive"}, "positive"),
        ({"transitions": ["negative -> postive", LOSS]}, "positive"),
        ({"transitions": ["negative -> postive", "postive -> negative"]}, "positive"),
    ],
)
def test_misspelt_names(panel, options, nearest):
    with pytest.raises(bp.BayespanelError, match=f"Did you mean '{nearest}'"):
        bp.mle(bp.Markov(**options), panel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth": True}, "without cuts"),
        ({"clock": "age"}, "without cuts"),
        ({"drop_incomplete": True}, "drop_incomplete has no effect"),
        ({"cuts": [2], "effects_by_period": True}, "formula"),
        ({"error_free": "x"}, "no effect"),
        ({"positive": "ill"}, "Unknown positive state"),
        ({"priors": {"hazard_ratio": 2}}, "hazard_ratio"),
        ({"priors": {"group_sd": 1}}, "group_sd"),
        ({"priors": {"initial": 0.5}}, "initial"),
        ({"priors": {"class_weight": 0.5}}, "class_weight"),
        ({"priors": {"rate": {GAIN: 1, "negative->positive": 2}}}, "twice"),
        ({"formula": {GAIN: "x", "negative->positive": "sex"}}, "twice"),
        ({"misclassification": {LOSS: 0.1, "positive->negative": 0.2}}, "twice"),
        ({"priors": {"rate": -1}}, "impossible values"),
        ({"priors": {"rate": {"normal": [0, 1]}}}, "impossible values"),
        ({"priors": {"rate": "wide"}}, "not a prior"),
        ({"sensitivity": 90}, "between 0 and 1"),
        ({"sensitivity": 0.9, "misclassification": [GAIN]}, "not both"),
        ({"sensitivity": 0.9, "error_free": "x"}, "1 or 0"),
        ({"exact_entry": ["positive"], "sensitivity": 0.9}, "be misread"),
        ({"cuts": [3, 2]}, "rising"),
        ({"cuts": [float("nan")]}, "finite"),
        ({"cuts": ["1972-01-01"]}, "is a date"),
        ({"cuts": [2], "clock": "x"}, "keep pace"),
        ({"cuts": [2], "clock": "sex"}, "numbers"),
        ({"classes": 3}, "2 or 'mover-stayer'"),
        ({"smooth": "yes"}, "true or false"),
        ({"transitions": ["negative to positive"]}, "from -> to"),
        ({"transitions": []}, "at least one"),
        ({"lost": "gone"}, "gone"),
        ({"state_sets": {"unsure": ["negative", "positive"]}}, "unsure"),
    ],
)
def test_options_that_cannot_work(panel, options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        bp.mle(bp.Markov(**options), panel)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: bp.fit(bp.Markov(), p, drawz=5), "Did you mean 'draws'"),
        (lambda p: bp.fit(bp.Markov(), p, method="laplac"), "Did you mean 'laplace'"),
        (lambda p: bp.fit(bp.Markov(), p, method="laplace", tune=5), "tune"),
        (lambda p: bp.fit(bp.Markov(), p, seed=-1), "seed"),
        (lambda p: bp.fit(bp.Markov, p), "A model"),
        (lambda p: bp.fit(bp.Markov(), p.to_frame()), "bp.read"),
        (lambda p: bp.mle(bp.Markov(), p, start=5), "Did you mean 'starts'"),
        (lambda p: bp.mle(bp.Markov(), p, by="sx"), "Did you mean 'sex'"),
        (lambda p: bp.mle(bp.Markov(formula="sex"), p, by="sex"), "both by and formula"),
        (lambda p: bp.fit_many([(bp.Markov(), p)], chain=2), "Did you mean 'chains'"),
        (lambda p: bp.compare_priors(bp.Markov(), p, ["slw"]), "Did you mean 'slow'"),
        (lambda p: bp.TwoSpecies(constraint="independant"), "Did you mean 'independent'"),
        (lambda p: bp.Markov([GAIN]), "by name"),
        (lambda p: bp.between(2, 1), "low < high"),
        (lambda p: bp.simulate(bp.Markov(), rates=RATES, peple=5), "Did you mean 'people'"),
        (lambda p: bp.prior_predictive(bp.Markov(), p, draw=5), "Did you mean 'draws'"),
        (lambda p: bp.mle(bp.Markov(), p).summary(unit="day"), "Did you mean 'time_unit'"),
        (lambda p: bp.mle(bp.Markov(), p).rates(covariate={}), "Did you mean 'covariates'"),
        (lambda p: bp.mle(bp.Markov(), p).markov_check(replicate=9), "Did you mean 'replicates'"),
    ],
)
def test_options_of_functions(panel, call, message):
    with pytest.raises(bp.BayespanelError, match=message):
        call(panel)


def test_a_prior_of_another_constraint_is_refused():
    with pytest.raises(bp.BayespanelError, match="'rate'.*'share', 'total'"):
        bp.mle(bp.TwoSpecies(constraint="M", priors={"rate": 1}), bp.datasets.load("garki_mixed_species"))


def test_a_cut_beyond_the_data_is_said_to_be_uninformed(panel):
    assert any("from 99" in text for text in bp.mle(bp.Markov(cuts=[99]), panel).warnings)


def test_a_state_that_only_the_model_names_draws_a_warning(panel):
    fit = bp.mle(bp.Markov(transitions=[GAIN, LOSS, "positive -> negatve"]), panel)
    assert said(fit, "'negatve' is not in the data", "Did you mean 'negative'")


def test_a_rate_fixed_at_zero_against_the_data_draws_a_warning():
    model = bp.Markov(priors={"rate": {LOSS: 0}})
    assert said(bp.mle(model, table(8, 2, 3, 7)), "3 observed moves are impossible")
    assert bp.mle(model, table(8, 2, 0, 7)).warnings == []


def test_models_are_immutable_values():
    model = bp.Markov(transitions=["a->b"], cuts=np.array([1, 2]))
    assert model == bp.Markov(transitions="a → b", cuts=(1.0, 2.0))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.cuts = [3]


def many_levels(count):
    return bp.read(pd.DataFrame({"n11": 5, "n12": 2, "n21": 2, "n22": 5, "interval": 1, "k": range(count)}))


@pytest.mark.parametrize(
    ("call", "what"),
    [
        (lambda: bp.Markov(cuts=range(201)), "cuts"),
        (lambda: bp.Markov(formula="x + " * 300 + "x"), "characters"),
        (lambda: bp.Markov(formula="*".join("abcdefghijklmnopqrst")), "terms"),
        (lambda: bp.mle(bp.Markov(formula="C(k)"), many_levels(501)), "levels"),
        (lambda: bp.mle(bp.Markov(), many_levels(2001), by="k"), "strata"),
        (lambda: bp.mle(bp.Markov(transitions=[f"{k} -> {k + 1}" for k in range(50)]), many_levels(1)), "states"),
        (lambda: bp.mle(bp.Markov(cuts=range(1, 200)), many_levels(200), by="k"), "parameters"),
        (lambda: sample(bp.Markov(), table(5, 2, 2, 5), draws=10**8), "draws times"),
        (lambda: bp.prior_predictive(bp.Markov(), table(5, 2, 2, 5), draws=10**9), "draws times"),
        (lambda: bp.simulate(bp.Markov(), rates=RATES, people=10**9, times=[0, 1]), "visits"),
        (lambda: bp.simulate(bp.Markov(), rates=RATES, like=table(10**9, 2, 2, 5)), "people"),
    ],
)
def test_limits(call, what):
    with pytest.raises(bp.BayespanelError, match=f"Too many {what}.*the limit is"):
        call()
