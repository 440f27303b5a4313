"""Ties, cuts on some transitions, and covariates on errors, against a search of the plain likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, RATES, TWO, cohort, read, row, rows, sample
from tests.models.oracle import Truth

FRAME = cohort(people=120)
OPPOSITE = {"hazard_ratio": {"x": [[GAIN, f"-{LOSS}"]]}}
# The options, and the rates that they mean from free parameters on the log scale.
MEANINGS = {
    "rates": ({"shared": {"rate": "all"}}, 1, lambda p, row, late: (p[0], p[0])),
    "effects": (
        {"formula": "x", "shared": {"hazard_ratio": "all"}},
        3,
        lambda p, row, late: (p[0] + p[2] * row["x"], p[1] + p[2] * row["x"]),
    ),
    "opposite effects": (
        {"formula": "x", "shared": OPPOSITE},
        3,
        lambda p, row, late: (p[0] + p[2] * row["x"], p[1] - p[2] * row["x"]),
    ),
    "baseline rates": (
        {"formula": "x", "shared": {"rate": "all"}},
        3,
        lambda p, row, late: (p[0] + p[1] * row["x"], p[0] + p[2] * row["x"]),
    ),
    "periods": (
        {"cuts": [2.5], "shared": {"period_ratio": "all"}},
        3,
        lambda p, row, late: (p[0] + p[2] * late, p[1] + p[2] * late),
    ),
    "one transition's cut": ({"cuts": {GAIN: [2.5]}}, 3, lambda p, row, late: (p[0] + p[2] * late, p[1])),
}


def fitted_parameters(fit):
    summary = fit.summary()
    rates, ratios = (np.log(rows(summary, name)["estimate"]).tolist() for name in ("rate", "hazard_ratio"))
    return np.array([*rates[: 1 if "rate" in (fit.model.shared or ()) else 2], *ratios][: fit.parameter_count])


@pytest.mark.parametrize(("options", "count", "log_rates"), MEANINGS.values(), ids=MEANINGS)
def test_a_tied_fit_is_the_maximum_of_what_it_means(options, count, log_rates):
    def height(p):
        def rates(row, period, _):
            return dict(zip(RATES, np.exp(log_rates(p, row, period)), strict=True))

        return Truth(TWO, rates, cuts=(2.5,)).log_likelihoods(FRAME).sum()

    fit = bp.mle(bp.Markov(**options), read(FRAME))
    best = fitted_parameters(fit)
    assert fit.parameter_count == count
    assert height(best) == pytest.approx(fit.log_likelihood)
    assert all(height(best + step) < fit.log_likelihood for step in 0.01 * np.vstack([np.eye(count), -np.eye(count)]))


@pytest.mark.parametrize("name", MEANINGS)
def test_a_tied_model_is_nested_in_the_free_one(name):
    options = MEANINGS[name][0]
    free = {key: [2.5] if key == "cuts" else value for key, value in options.items() if key != "shared"}
    fits = {"tied": bp.mle(bp.Markov(**options), read(FRAME)), "free": bp.mle(bp.Markov(**free), read(FRAME))}
    test = bp.compare(fits).set_index("model").loc["tied"]
    assert (test["against"], test["df"]) == ("free", 1)


def test_models_with_different_ties_are_not_nested():
    same = bp.Markov(formula="x", shared={"hazard_ratio": "all", "rate": "all"})
    fits = [bp.mle(model, read(FRAME)) for model in (same, bp.Markov(formula="x", shared=OPPOSITE))]
    assert bp.compare(*fits)["against"].isna().all()


def test_ties_hold_in_every_draw_and_are_saved(tmp_path):
    sample(bp.Markov(formula="x", shared=OPPOSITE | {"rate": "all"}), read(FRAME), draws=50, chains=1).save(
        tmp_path / "f"
    )
    gain, loss = np.moveaxis(
        bp.load(tmp_path / "f").rates(covariates={"x": [2, -2]}, draws=True).squeeze().values, -1, 0
    )
    np.testing.assert_allclose(gain, loss[:, ::-1])


def test_ties_in_the_other_families():
    semi = bp.SemiMarkov(sojourn="gamma", formula="x", shared={"rate_ratio": "all"}, priors={"shape": 1})
    markov = bp.mle(bp.Markov(**MEANINGS["effects"][0]), read(FRAME))
    assert bp.mle(semi, read(FRAME)).log_likelihood == pytest.approx(markov.log_likelihood, abs=1e-4)
    other = FRAME.assign(state=cohort(people=120, seed=3)["state"])
    species = bp.read(FRAME.assign(other=other["state"]), state=["state", "other"])
    tied = bp.mle(bp.TwoSpecies(constraint="independent", shared={"gain": "all", "loss": "all"}), species)
    stacked = bp.mle(bp.Markov(), read(pd.concat([FRAME, other.assign(id=other["id"] + 1000)], ignore_index=True)))
    assert tied.log_likelihood == pytest.approx(stacked.log_likelihood)


def test_accuracy_is_shared_across_strata():
    errors = np.array([[1, 0], [0.3, 0.7]])
    truth = Truth(TWO, lambda *_: {GAIN: 0.1, LOSS: 0.15}, errors=errors, initial=[0.5, 0.5])
    panel, test = read(cohort(truth, 400, 6)), {"sensitivity": bp.uniform(0.4, 1)}
    shared = bp.mle(bp.Markov(**test, shared={"sensitivity": "all"}), panel, by="sex")
    assert shared.log_likelihood == pytest.approx(bp.mle(bp.Markov(**test, formula="sex"), panel).log_likelihood)
    free = bp.mle(bp.Markov(**test), panel, by="sex")
    assert bp.compare({"shared": shared, "free": free})["df"].dropna().tolist() == [1]


def test_covariates_act_on_the_odds_of_an_error_at_the_visit_read():
    class Varying(Truth):
        def confusion(self, row):
            missed = special.expit(special.logit(0.2) + np.log(1.8) * row["x"])
            return np.array([[1, 0], [missed, 1 - missed]])

    truth = Varying(TWO, lambda *_: RATES, initial=[0.5, 0.5])
    frame, priors = cohort(truth, 50), {"rate": RATES, "initial": {"positive": 0.5}, "error_odds_ratio": 1.8}
    fit = bp.mle(bp.Markov(sensitivity=0.8, error_formula="x", priors=priors), read(frame))
    assert fit.log_likelihood == pytest.approx(truth.log_likelihoods(frame).sum())
    large = bp.simulate(fit.model, rates=RATES, like=read(cohort(truth, 1500)), seed=SEED)
    refit = bp.mle(bp.Markov(sensitivity=0.8, error_formula="x"), large)
    ratio = row(refit.summary(), "error_odds_ratio")
    assert abs(np.log(ratio["estimate"] / 1.8)) < 5 * ratio["se"] / ratio["estimate"] < np.log(1.8) * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": {"rates": "all"}}, "parameter in shared"),
        ({"shared": {"hazard_ratio": "all"}}, "no such parameter"),
        ({"shared": {"rate": [[GAIN, "negative -> dead"]]}}, "label in shared"),
        ({"shared": {"rate": [[GAIN, f"-{LOSS}"]]}}, "opposite signs"),
        ({"shared": {"rate": "strata"}}, "without by"),
        ({"shared": {"rate": "all"}, "priors": {"rate": RATES}}, "prior"),
        ({"cuts": {"negative -> dead": [2]}}, "key in cuts"),
        ({"error_formula": "x"}, "no effect"),
    ],
)
def test_ties_that_cannot_apply_are_refused(options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        bp.mle(bp.Markov(**options), read(FRAME))
