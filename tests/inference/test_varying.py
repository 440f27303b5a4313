"""Varying one assumption, against the boundary mixture's closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayespanel as bp
from tests.chance import SEED, assert_quantile
from tests.models.cases import GAIN, LOSS, rows, table

PANEL, VALUES = table(900, 100, 50, 0), [1e-4, 1e-3, 1e-2, 1e-1]
FEW = {"seed": SEED, "draws": 20, "tune": 20, "chains": 1}


def incidence(epsilon, level):
    return stats.beta.ppf(level, 101, 901) * np.log(epsilon) / (epsilon - 1)


@pytest.fixture(scope="module")
def varied():
    return bp.vary(
        bp.Mixture(boundary=True, v1=bp.uniform(0.5, 1)), PANEL, "epsilon", VALUES, seed=SEED, return_fits=True
    )


def test_each_value_gets_its_fit(varied):
    found, fits = varied
    assert rows(found, "rate", GAIN)["epsilon"].tolist() == list(fits) == VALUES
    for epsilon, fit in fits.items():
        assert_quantile(fit.idata.posterior["rate"][..., 0], incidence(epsilon, 0.5), 0.5)


def test_the_tipping_point(varied):
    found = bp.tipping_points(varied[0], "rate, negative->positive > 0.47").iloc[0]
    right = optimize.brentq(lambda epsilon: incidence(epsilon, 0.025) - 0.47, 1e-4, 0.1)
    assert (found["holds"], found["after"], found["before"]) == ("below", 1e-3, 1e-2)
    assert abs(np.log(found["tipping_point"] / right)) < 0.45  # 0.1 from interpolating, and 5 Monte Carlo errors
    assert bp.tipping_points(varied[0], f"rate, {GAIN} < 0.9")["holds"].tolist() == ["above"]
    assert bp.tipping_points(varied[0], "rate < 5")["holds"].tolist() == ["throughout", "nowhere"]


def test_the_plot_has_the_tipping_point(varied):
    conclusion = f"rate, {GAIN} > 0.47"
    (ax,) = bp.plot.vary(varied[0], conclusion=conclusion).axes
    (line,) = (line for line in ax.lines if line.get_label() == "tipping point")
    assert line.get_xdata()[0] == bp.tipping_points(varied[0], conclusion)["tipping_point"][0]
    assert (ax.get_xlabel(), ax.get_xscale()) == ("epsilon", "log")
    assert len(bp.plot.vary(varied[0]).axes) == 2


@pytest.mark.parametrize(
    ("conclusion", "words"),
    [("rate, negative -> positive", "must be a quantity"), ("rat > 1", "Did you mean 'rate'"), ("rate, x > 1", "'x'")],
)
def test_a_conclusion_that_cannot_be_read(varied, conclusion, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.tipping_points(varied[0], conclusion)


@pytest.mark.parametrize(
    ("model", "parameter", "key"),
    [
        (bp.Markov(sensitivity=bp.between(0.6, 0.9)), "sensitivity", ["sensitivity"]),
        (bp.Markov(), "rate, positive->negative", ["rate", LOSS]),
        (bp.SemiMarkov(sojourn="gamma"), ["shape", "positive"], ["shape", "positive"]),
    ],
)
def test_any_parameter_can_be_fixed(model, parameter, key):
    found = rows(bp.vary(model, table(80, 20, 10, 90), parameter, [0.9, 0.8], **FEW), *key)
    np.testing.assert_allclose(found[[found.columns[0], "lower", "upper"]].T, [[0.8, 0.9]] * 3)


@pytest.mark.parametrize(
    ("model", "parameter", "values", "words"),
    [
        (bp.Mixture(), "epsilom", [0.1, 0.2], "Did you mean 'epsilon'"),
        (bp.Mixture(), "u1", [0.1, 2], "With u1 at 2.*between 0 and 1"),
        (bp.Mixture(), "u1", [0.1, 0.1], "different numbers"),
        (bp.Markov(priors={"rate": bp.between(0.1, 1)}), f"rate, {GAIN}", [1, 2], "one prior for all of rate"),
    ],
)
def test_mistakes_are_found_before_sampling(model, parameter, values, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.vary(model, PANEL, parameter, values)


def test_compare_priors_can_return_its_fits():
    found, fits = bp.compare_priors(bp.Markov(), table(80, 20, 10, 90), ["slow", "fast"], return_fits=True, **FEW)
    assert list(fits) == ["slow", "fast"]
    pd.testing.assert_frame_equal(found.iloc[2:, 1:].reset_index(drop=True), fits["fast"].summary())
