"""Ties, covariates on errors, outcomes, weights and totals against R's msm 1.7 and SciPy, on msm's cav and fev data."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bayespanel as bp
from tests.models.cases import rows

MSM = json.loads((Path(__file__).parents[1] / "fixtures" / "msm_more.json").read_text())
MOVES = ["1 -> 2", "1 -> 4", "2 -> 1", "2 -> 3", "2 -> 4", "3 -> 2", "3 -> 4"]
FORWARD, ERRORS = ["1 -> 2", "1 -> 4", "2 -> 3", "2 -> 4", "3 -> 4"], ["1 -> 2", "2 -> 1", "2 -> 3", "3 -> 2"]
CAV = {"transitions": MOVES, "exact_entry": ["4"]}
MISREAD = {"transitions": FORWARD, "exact_entry": ["4"], "misclassification": ERRORS}
SURE = MISREAD | {"error_free": "firstobs"}
FEV = {"transitions": ["1 -> 2", "1 -> 3", "2 -> 3"], "exact_entry": ["3"], "outcomes": {"fev": "normal"}}
FROM_ONE = {"initial": {"1": 1}}


def at(matrix, labels):
    return {label: matrix[int(label[0]) - 1][int(label[-1]) - 1] for label in labels}


def held(name, base, **priors):
    """A model whose parameters are all fixed at the reference's values."""
    reference, options = MSM[name], dict(base)
    priors |= FROM_ONE | {"rate": at(reference["rates_at_covariates_zero"]["estimate"], base["transitions"])}
    if "misclassification" in base:
        options["misclassification"] = at(reference["misclassification_at_covariates_zero"], ERRORS)
    for term, matrix in reference.get("misclassification_log_odds_ratio", {}).items():
        priors.setdefault("error_odds_ratio", {})[term] = at(np.exp(matrix), ERRORS)
    return options | {"priors": priors}


def two(first, second):
    return {"1": first, "2": second}


NORMAL = {"outcome_mean": two(100, 54), "outcome_sd": two(16, 18)}
ACUTE = FEV | {"outcome_formula": "acute", "priors": FROM_ONE}
OPTIONS = {
    "cav_constraint": CAV
    | {
        "formula": "sex",
        "shared": {
            "hazard_ratio": {"sex": [["1 -> 2", "2 -> 3"], ["1 -> 4", "2 -> 4", "3 -> 4"], ["2 -> 1", "3 -> 2"]]}
        },
    },
    "cav_econstraint": SURE | {"shared": {"misclassification": [["1 -> 2", "3 -> 2"]]}},
    "cav_econstraint_odds": SURE | {"shared": {"misclassification": [ERRORS[:2], ERRORS[2:]]}},
    "cav_initcov": MISREAD | {"initial_formula": "dage10"},
    "cav_misc_exact_fixed": held("cav_misc_exact_fixed", MISREAD | {"exact_times": True}),
    "cav_misc_qconstraint": SURE | {"shared": {"rate": [["1 -> 2", "2 -> 3"], ["1 -> 4", "2 -> 4"]]}},
    "cav_misc_viterbi": SURE,
    "cav_misccov_dage": SURE | {"error_formula": "dage10"},
    "cav_misccov_fixed": held("cav_misccov_fixed", MISREAD | {"error_formula": "dage + sex"}),
    "cav_misccov_sex": SURE | {"error_formula": "sex"},
    "cav_plain": CAV,
    "cav_qconstraint": CAV | {"shared": {"rate": [MOVES[:2], MOVES[2:5], MOVES[5:]]}},
    "cav_weights": CAV,
    "fev_bivariate": FEV | {"outcomes": {"fev": "normal", "acute": "binary"}, "priors": FROM_ONE},
    "fev_gamma_fixed": held(
        "fev_gamma_fixed", FEV | {"outcomes": {"fev": "gamma"}}, outcome_mean=two(100, 54), outcome_shape=two(100, 54)
    ),
    "fev_initcov": FEV | {"initial_formula": "acute"},
    "fev_lognormal_fixed": held(
        "fev_lognormal_fixed", FEV | {"outcomes": {"fev": "lognormal"}}, outcome_median=two(100, 54), outcome_log_sd=1
    ),
    "fev_normal": FEV | {"priors": FROM_ONE},
    "fev_normal_acute_fixed": held("fev_normal_acute_fixed", ACUTE, **NORMAL, outcome_effect=-8),
    "fev_normal_acute_separate_sd_shared": ACUTE | {"shared": {"outcome_sd": "all"}},
    "fev_normal_acute_shared": ACUTE | {"shared": {"outcome_effect": "all"}},
    "fev_normal_fixed": held("fev_normal_fixed", FEV, **NORMAL),
    "fev_weibull_fixed": held(
        "fev_weibull_fixed", FEV | {"outcomes": {"fev": "weibull"}}, outcome_scale=two(100, 54), outcome_shape=1
    ),
}


@pytest.fixture(scope="module")
def fitted(cav_frame, fev_frame):
    @cache
    def fit(name):
        model = bp.Markov(**OPTIONS[name])
        if name.startswith("fev"):
            return bp.mle(
                model, bp.read(fev_frame, subject="ptnum", time="days", state="state", outcomes=list(model.outcomes))
            )
        weight = np.where(cav_frame["PTNUM"] <= 100020, 1.2, 1) * np.where(cav_frame["sex"] == 1, 2.5, 1)
        frame = cav_frame.assign(dage10=(cav_frame["dage"] - 30) / 10, weight=weight)
        if name == "cav_initcov":
            frame = frame.query("firstobs == 0").groupby("PTNUM").filter(lambda own: len(own) > 1)
        weights = "weight" if name == "cav_weights" else None
        return bp.mle(model, bp.read(frame, subject="PTNUM", time="years", state="state", weights=weights))

    return fit


def assert_entries(found, table, matrix, to="to", **tolerance):
    expected = np.array(matrix, float)[table["from"].astype(int) - 1, table[to].astype(int) - 1]
    np.testing.assert_allclose(found, expected, **{"rtol": 0.005} | tolerance)


@pytest.mark.parametrize("name", MSM)
def test_the_likelihood_and_the_estimates(fitted, name):
    fit, reference = fitted(name), MSM[name]
    assert -2 * fit.log_likelihood == pytest.approx(reference["minus2loglik"], abs=0.01)
    assert fit.parameter_count == reference.get("free_parameters", 0 if name.endswith("fixed") else 7)
    summary = fit.summary()
    rates, errors, ratios = (rows(summary, key) for key in ("rate", "misclassification", "hazard_ratio"))
    if "rates_at_covariates_zero" in reference:
        assert_entries(rates["estimate"], rates, reference["rates_at_covariates_zero"]["estimate"])
    if "se" in reference.get("rates_at_covariates_zero", {}):
        assert_entries(rates["se"], rates, reference["rates_at_covariates_zero"]["se"], rtol=0.01)
    if len(errors):
        assert_entries(errors["estimate"], errors, reference["misclassification_at_covariates_zero"])
    for matrix in reference.get("log_hazard_ratio", {}).values():
        assert_entries(ratios["estimate"], ratios, np.exp(matrix))
    for term, matrix in reference.get("misclassification_log_odds_ratio", {}).items():
        ratios = rows(summary, "error_odds_ratio", None, term)
        assert_entries(ratios["estimate"], ratios, np.exp(matrix), atol=1e-6)
    if name.startswith("fev") and not name.endswith("fixed"):
        parameters = reference["outcome_parameters"]
        for key in ("mean", "sd"):
            expected = np.array(parameters["estimate"])[np.array(parameters["name"]) == key]
            np.testing.assert_allclose(rows(summary, f"outcome_{key}")["estimate"], expected, rtol=0.005)
    if "outcome_effects" in reference:
        found = rows(summary, "outcome_effect")["estimate"]
        np.testing.assert_allclose(found, reference["outcome_effects"]["estimate"], rtol=0.005)
    if "initial_log_odds_ratio" in reference:
        expected = np.exp(reference["initial_log_odds_ratio"]["estimate_lower_upper"])[:, 0]
        np.testing.assert_allclose(rows(summary, "initial_odds_ratio")["estimate"], expected, rtol=0.005)
    if "viterbi_path" in reference.get("outputs", {}):
        assert "".join(fit.likeliest_path().sort_values("row")["state"]) == reference["outputs"]["viterbi_path"]
        expected = np.ravel(reference["outputs"]["smoothed_probabilities_first_12_rows"])
        np.testing.assert_allclose(
            fit.state_probabilities(replicates=1)["probability"][: expected.size], expected, atol=1e-3
        )


def test_totals(fitted):
    fit, outputs = fitted("cav_plain"), MSM["cav_plain"]["outputs"]

    def same(table, expected):
        np.testing.assert_allclose(
            table["estimate"][: np.size(expected)], np.array(expected, float).ravel(), rtol=0.005, atol=1e-9
        )

    for k, state in enumerate("1234"):
        same(fit.first_passage(state), [row[k] for row in outputs["mean_first_passage"]])
        same(fit.first_passage(state, 10), [row[k] for row in outputs["passage_probability"]])
    same(fit.first_passage(["3", "4"]), outputs["mean_first_passage_to_either_of_last_two"])
    same(fit.time_in_state(10), outputs["time_in_state"])
    same(fit.time_in_state(10, discount=0.035), outputs["discounted_time_in_state"])
    same(fit.time_in_state(math.inf), outputs["time_in_state_from_1_for_ever"])
    same(
        fit.time_in_state(10)[["estimate"]] - fit.time_in_state(5)[["estimate"]],
        outputs["time_in_state_from_1_between_half_horizon_and_horizon"],
    )
    same(fit.expected_entries(10), outputs["expected_entries"])
    same(fit.expected_entries(10, discount=0.035), outputs["discounted_expected_entries_from_1"])
    same(
        fit.influence().rename(columns={"score_residual": "estimate"}),
        list(outputs["score_residuals_first_10_people"].values()),
    )
    ratio = fit.contrast({"transition": "2 -> 1"}, {"transition": "1->2"}).query("quantity == 'ratio'")
    expected = list(outputs["rate_ratio"]["value"].values())
    np.testing.assert_allclose(ratio[["estimate", "se", "lower", "upper"]].iloc[0], expected, rtol=0.005)


def test_a_tied_model_is_nested_in_the_free_one(fitted):
    table = bp.compare({name: fitted(name) for name in ("cav_plain", "cav_qconstraint", "cav_constraint")}).set_index(
        "model"
    )
    assert table["against"].dropna().to_dict() == dict.fromkeys(["cav_plain", "cav_qconstraint"], "cav_constraint")
    table = bp.compare({name: fitted(name) for name in ("cav_misc_viterbi", "cav_econstraint", "cav_econstraint_odds")})
    assert table["against"].dropna().tolist() == ["cav_misc_viterbi"] * 2
    assert bp.compare(fitted("cav_econstraint"), fitted("cav_econstraint_odds"))["against"].isna().all()
