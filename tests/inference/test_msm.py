"""Maximum likelihood against R's msm 1.7, on its cav data."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayespanel as bp
from tests.models.cases import rows
from tests.models.oracle import Truth

MSM = json.loads((Path(__file__).parents[1] / "fixtures" / "msm_cav.json").read_text())
MOVES = ["1 -> 2", "1 -> 4", "2 -> 1", "2 -> 3", "2 -> 4", "3 -> 2", "3 -> 4"]
DEATH = {"transitions": MOVES, "exact_entry": ["4"]}
OPTIONS = {
    "cav_panel": {"transitions": MOVES},
    "cav_exact_death": DEATH,
    "cav_donor_age": DEATH | {"formula": "dage"},
    "cav_misclassified": {
        "transitions": [move for move in MOVES if move not in ("2 -> 1", "3 -> 2")],
        "exact_entry": ["4"],
        "misclassification": ["1 -> 2", "2 -> 1", "2 -> 3", "3 -> 2"],
        "error_free": "firstobs",
    },
}


@pytest.fixture(scope="module")
def panel(cav_frame):
    return bp.read(cav_frame, subject="PTNUM", time="years", state="state", time_unit="year")


@pytest.fixture(scope="module")
def fits(panel):
    return {name: bp.mle(bp.Markov(**options), panel) for name, options in OPTIONS.items()}


def assert_entries(table, matrix):
    expected = np.array(matrix)[table["from"].astype(int) - 1, table["to"].astype(int) - 1]
    np.testing.assert_allclose(table["estimate"], expected, rtol=0.005)


@pytest.mark.parametrize("name", OPTIONS)
def test_likelihood_and_rates(fits, name):
    assert -2 * fits[name].log_likelihood == pytest.approx(MSM[name]["minus2loglik"], abs=0.001)
    assert_entries(rows(fits[name].summary(), "rate"), MSM[name]["q_at_covariates_zero"])


def test_predictions(fits):
    fit, msm = fits["cav_exact_death"], MSM["cav_exact_death"]
    assert_entries(fit.transition_probabilities(10), msm["p_at_10_years"])
    assert_entries(fit.next_state(), msm["next_state"])
    np.testing.assert_allclose(fit.sojourn()["estimate"], msm["mean_sojourn"], rtol=0.005)
    spent = fit.time_in_state(10)["estimate"][:4]
    np.testing.assert_allclose(spent, msm["time_in_state_from_1_over_10_years"], rtol=0.005)


def test_hazard_ratios(fits):
    found = rows(fits["cav_donor_age"].summary(), "hazard_ratio")["estimate"]
    np.testing.assert_allclose(found, list(MSM["cav_donor_age"]["hazard_ratios"]["dage"].values()), rtol=2e-4)


def test_misclassification(fits):
    found = rows(fits["cav_misclassified"].summary(), "misclassification")
    assert len(found) == 4
    assert_entries(found, MSM["cav_misclassified"]["misclassification"])


def test_cut_at_5(panel):
    fit = bp.mle(bp.Markov(**DEATH, cuts=[5]), panel)
    assert -2 * fit.log_likelihood <= MSM["cav_cut_at_5"]["minus2loglik_at_most"]


def test_cuts_with_an_untimed_death_equal_products_of_expm(panel, cav_frame, fits):
    fit = bp.mle(bp.Markov(transitions=MOVES, cuts=[5]), panel)
    rates = fit.rates()["estimate"].to_numpy().reshape(2, -1)
    truth = Truth(list("1234"), lambda _, k, __: dict(zip(MOVES, rates[k], strict=True)), cuts=(5,))
    frame = cav_frame.rename(columns={"PTNUM": "id", "years": "time"}).astype({"state": str})
    assert fit.log_likelihood == pytest.approx(truth.log_likelihoods(frame).sum(), abs=1e-5)
    assert fit.log_likelihood > fits["cav_panel"].log_likelihood
