"""Leaving a row out does not change what the others mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, RATES, assert_recovered, read, said, visits

BY_PERIOD = {"rate": {"before 2": 0.1, "from 2": 1.0}}
DEATH = {"transitions": ["alive -> dead"], "exact_entry": ["dead"]}


def panel(*rows, **options):
    """One person's rows of time, state and x; and a second person, so that x varies."""
    other = [(2, 0, rows[0][1] or rows[1][1], 7), (2, 1e-9, rows[0][1] or rows[1][1], 7)]
    return read(pd.DataFrame([*((1, *row) for row in rows), *other], columns=["id", "time", "state", "x"]), **options)


def moved(t):
    """Of a two-state chain with both rates 1."""
    return -np.expm1(-2 * t) / 2


@pytest.mark.parametrize(
    ("first", "options"), [((0, "negative", None), {}), ((0, None, 1), {}), ((0, None, 1), {"keep_untested": True})]
)
def test_study_time_runs_from_the_first_row(first, options, tmp_path):
    model = bp.Markov(
        cuts=[2], clock="study", formula="x", drop_incomplete=True, priors=BY_PERIOD | {"hazard_ratio": 1}
    )
    fit = bp.mle(model, panel(first, (3, "negative", 1), (4, "positive", 1), **options))
    assert fit.log_likelihood == pytest.approx(np.log(moved(1)))
    fit.save(tmp_path / "fit.nc")
    assert bp.mle(model, bp.load(tmp_path / "fit.nc").panel).log_likelihood == fit.log_likelihood


def test_with_dates_too_and_in_a_part_of_a_panel():
    dates = ["2020-01-01", "2020-01-04", "2020-01-05"]
    frame = pd.DataFrame({"id": 1, "time": dates, "state": [None, "negative", "positive"], "place": list("abb")})
    model = bp.Markov(cuts=[2], clock="study", priors=BY_PERIOD)
    assert bp.mle(model, read(frame)).log_likelihood == pytest.approx(np.log(moved(1)))
    part = read(frame.fillna("negative")).split("place")[("b",)]
    assert bp.mle(model, part).log_likelihood == pytest.approx(np.log(moved(1)))


def test_an_origin_does_not_start_the_study_clock():
    fit = bp.mle(
        bp.Markov(origin="negative", cuts=[2], clock="study", priors=BY_PERIOD),
        visits({10: "negative", 11: "positive"}),
    )
    assert fit.log_likelihood == pytest.approx(np.log((1 - moved(1)) * moved(0.1)))


def test_a_death_keeps_its_date_when_later_rows_lack_covariates():
    model = bp.Markov(formula="x", drop_incomplete=True, priors={"rate": 0.5, "hazard_ratio": 1}, **DEATH)
    fit = bp.mle(model, panel((0, "alive", 1), (2, "dead", None), (5, "dead", None), (9, "dead", None)))
    assert fit.log_likelihood == pytest.approx(np.log(0.5) - 1)


@pytest.mark.parametrize("model", [bp.Markov(exact_times=True), bp.SemiMarkov(observation="exact")])
@pytest.mark.parametrize(
    "rows",
    [
        [(0, "negative", 1), (1, "positive", None), (2, "negative", 1), (3, "positive", 1)],
        [(0, "negative", 1), (1, None, 1), (2, "negative", 1), (3, "positive", 1)],
        [(0, "negative", 1), (1, "positive", 1), (3, None, 1)],
    ],
)
def test_exact_times_with_a_row_left_out_are_refused(model, rows):
    with pytest.raises(bp.BayespanelError, match="rows [12] lack a state or a covariate"):
        bp.mle(replace(model, formula="x", drop_incomplete=True), panel(*rows))


def test_unless_nothing_changed_in_it():
    model = bp.Markov(exact_times=True, formula="x", drop_incomplete=True, priors={"rate": RATES, "hazard_ratio": 1})
    fit = bp.mle(model, panel((0, "negative", 1), (1, "negative", None), (2, "positive", 1)))
    assert fit.log_likelihood == pytest.approx(np.log(0.3) - 0.6)


def test_a_fresh_spell_needs_its_first_visit():
    rows, model = (
        [(0, None, 1), (1, "ill", 1), (2, "ill", 1)],
        bp.SemiMarkov(transitions=["ill -> well"], priors={"shape": 2, "scale": 2}),
    )
    with pytest.raises(bp.BayespanelError, match="first spell begins at the first visit.*keep_untested"):
        bp.mle(model, panel(*rows))
    assert bp.mle(model, panel(*rows, keep_untested=True)).log_likelihood == pytest.approx(-1, abs=0.03)


@pytest.fixture(scope="module")
def monthly():
    """Tested once a year, with a temperature for every month that multiplies the rate by 1.2 a degree."""
    rng = np.random.default_rng(SEED)
    temperature = rng.normal(0, 2, (1500, 1)) + rng.normal(0, 4, (1500, 25))
    infected = np.cumsum(0.03 * 1.2**temperature, axis=1) - 0.03 * 1.2**temperature > rng.exponential(size=(1500, 1))
    person, month = np.indices(infected.shape).reshape(2, -1)
    state = np.where(month % 12 == 0, np.where(infected.ravel(), "positive", "negative"), None)
    return pd.DataFrame({"id": person, "time": month, "state": state, "temp": temperature.ravel(), "arm": person % 2})


def test_untested_rows_carry_their_covariates(monthly):
    kept = read(monthly, keep_untested=True)
    fit = bp.mle(bp.Markov(transitions=[GAIN], formula="temp"), kept)
    assert_recovered(fit, {("hazard_ratio", GAIN): 1.2, ("rate", GAIN): 0.03})
    assert not fit.warnings
    assert fit.predictive_check(replicates=5).cells["observed"].sum() == 3000
    assert bp.read(kept.to_frame()).counts().equals(kept.counts())


def test_dropping_them_warns_only_if_the_model_loses_something(monthly):
    assert said(bp.mle(bp.Markov(transitions=[GAIN], formula="temp"), read(monthly)), "'temp' changes", "keep_untested")
    plain = bp.mle(bp.Markov(transitions=[GAIN, LOSS], formula="arm"), read(monthly))
    assert not said(plain, "keep_untested")
    assert plain.log_likelihood == pytest.approx(bp.mle(plain.model, read(monthly, keep_untested=True)).log_likelihood)


def test_an_untested_last_visit_shows_survival():
    rows = [(0, "alive", 1), (1, "alive", 1), (4, None, 1)]
    model = bp.Markov(priors={"rate": 0.5}, **DEATH)
    assert said(bp.mle(model, panel(*rows)), "had not yet entered dead", "keep_untested")
    assert bp.mle(model, panel(*rows, keep_untested=True)).log_likelihood == pytest.approx(-2)


def test_untested_rows_after_a_death_are_passed_over():
    rows = [(0, "alive", 1), (2, "dead", 1), (4, None, 1)]
    fit = bp.mle(bp.Markov(priors={"rate": 0.5}, **DEATH), panel(*rows, keep_untested=True))
    assert fit.log_likelihood == pytest.approx(np.log(0.5) - 1)


def test_dropping_incomplete_visits_says_which_other_values_go():
    frame = pd.DataFrame(
        {"id": 1, "time": range(5), "state": "negative", "x": [0, 1, 0, 1, 1], "z": [0, None, 1, 1, 1]}
    )
    model = bp.Markov(transitions=[GAIN], formula="x + z", drop_incomplete=True, priors={"rate": 1, "hazard_ratio": 1})
    assert said(bp.mle(model, read(frame)), "In 1 of them 'x' changes")


@pytest.mark.parametrize("keep", [False, True])
def test_in_a_wide_file_with_shared_times_the_study_starts_at_the_first_result(keep):
    frame = pd.DataFrame({"r1": [None], "r2": ["negative"], "r3": ["positive"]})
    wide = bp.read(frame, state_columns=list(frame), times=[0, 3, 4], keep_untested=keep)
    fit = bp.mle(bp.Markov(cuts=[2], clock="study", priors=BY_PERIOD), wide)
    assert fit.log_likelihood == pytest.approx(np.log(moved(0.1)))
