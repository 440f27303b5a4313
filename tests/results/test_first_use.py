"""Mistakes and ambiguities that a new user meets first."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED


def table(*counts, interval=67):
    return bp.read(
        pd.DataFrame([[*counts, interval]], columns=["n11", "n12", "n21", "n22", "interval"]), time_unit="day"
    )


@pytest.fixture(scope="module")
def cohort():
    return bp.datasets.load("simulated_cohort")


@pytest.mark.parametrize(
    ("prior", "conflict"),
    [
        (bp.between(0.5, 5), True),
        (bp.uniform(0.5, 5), True),
        (bp.between(1e-5, 1e-4), True),
        (bp.between(0.002, 0.02), False),
    ],
)
def test_a_prior_in_the_wrong_unit_is_a_conflict_and_not_the_fault_of_the_data(prior, conflict):
    fit = bp.fit(bp.Markov(priors={"rate": prior}), table(894, 304, 225, 835), seed=SEED + 1, draws=300, progress=False)
    assert any("conflict" in text and "per day" in text for text in fit.warnings) == conflict
    assert not any("the data give no" in text.lower() for text in fit.warnings)


def test_contrasts_cover_every_period(cohort):
    fit = bp.mle(bp.Markov(cuts=[15]), cohort, by="bednet")
    ratios, rates = fit.contrast("yes", "no").query("quantity == 'ratio'"), fit.rates().groupby("bednet")["estimate"]
    assert ratios["period"].tolist() == ["before 15"] * 2 + ["from 15"] * 2
    np.testing.assert_allclose(ratios["estimate"], rates.get_group("yes").to_numpy() / rates.get_group("no").to_numpy())


def test_predictions_with_covariates_say_whom_they_describe(cohort):
    fit, frame = bp.mle(bp.Markov(formula="bednet"), cohort), cohort.to_frame()
    assert set(fit.equilibrium()["baseline"]) == {"bednet = no"}
    pd.testing.assert_frame_equal(*(fit.rates(covariates=rows, average=True) for rows in (frame, frame[["bednet"]])))
    with pytest.raises(bp.BayespanelError, match="initial="):
        fit.event_rates(covariates={"bednet": "yes"})


def test_time_in_a_state_cannot_exceed_the_horizon():
    assert bp.mle(bp.Markov(), table(8, 2, 1, 9, interval=2)).time_in_state(2)["upper"].max() < 2


def test_a_misspelt_state_is_pointed_out(cohort):
    frame = cohort.to_frame().astype({"state": str})
    frame.loc[3, "state"] = "postive"
    frame.attrs = {}
    with pytest.raises(bp.BayespanelError, match="'postive' in rows .* misspelling of 'positive'"):
        bp.mle(bp.Markov(), bp.read(frame, time="age"))


def test_codes_one_and_two_say_which_is_taken_as_positive():
    panel = bp.simulate(bp.Markov(), rates={"1 -> 2": 0.3, "2 -> 1": 0.2}, people=100, times=[0, 1, 2], seed=SEED + 1)
    assert any("'2' is taken as positive" in text for text in bp.mle(bp.Markov(sensitivity=0.9), panel).warnings)
    assert not bp.mle(bp.Markov(sensitivity=0.9, positive="1"), panel).warnings
