"""Cross-validation against ArviZ, and likelihood-ratio tests."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespanel as bp
from tests.chance import SEED, Z
from tests.models.cases import GAIN, TWO, cohort, read, sample, table, visits

COUNTS = (40, 12, 9, 25)
MODELS = {"free": bp.Markov(), "pinned": bp.Markov(priors={"rate": {GAIN: 0.8}})}


@pytest.fixture(scope="module")
def frame():
    return cohort(people=80)


def assert_equals_arviz(fits):
    ours = bp.compare(fits).set_index("model")
    for name, fit in fits.items():
        theirs = az.loo(fit.idata, reff=1.0, pointwise=True)
        expected = [theirs.elpd, theirs.se, theirs.p, float(theirs.pareto_k.max())]
        assert ours.loc[name, ["elpd", "se", "p_loo", "pareto_k"]].tolist() == pytest.approx(expected, rel=1e-6)
    return ours


def test_weighted_loo_equals_expanded_loo_and_arviz():
    pairs = [(a, b) for a in TWO for b in TWO]
    people = visits(*({0: a, 1: b} for (a, b), n in zip(pairs, COUNTS, strict=True) for _ in range(n)))
    counted = {name: sample(model, table(*COUNTS), log_likelihood=True) for name, model in MODELS.items()}
    assert counted["free"].idata.log_likelihood.sizes["unit"] == sum(COUNTS)
    expanded = {name: replace(fit, panel=people) for name, fit in counted.items()}  # the same draws
    pd.testing.assert_frame_equal(assert_equals_arviz(counted), assert_equals_arviz(expanded), rtol=1e-6)


def test_loo_equals_exact_leave_one_out_by_quadrature():
    """With one rate, the predictive density of each kind of person is a one-dimensional integral."""
    q, stay, move = np.linspace(1e-6, 5, 20_000), 12, 5
    p = np.exp(-q)
    mass = stats.gamma.pdf(q, 0.5, scale=2.5) * p**stay * (1 - p) ** move
    exact = sum(n * np.log(mass.sum() / (mass / own).sum()) for n, own in ((stay, p), (move, 1 - p)))
    fits = [sample(bp.Markov(transitions=[GAIN]), table(stay, move, 0, 0), seed=SEED + seed) for seed in (1, 2)]
    # The Monte Carlo error is that of p_loo, which is near 1: about sqrt(2 / 1,300).
    assert bp.compare(fits)["elpd"].tolist() == pytest.approx([exact] * 2, abs=Z * 0.04)


def test_a_person_is_left_out_whole(frame):
    models = {"plain": bp.Markov(), "classes": bp.Markov(classes="mover-stayer")}
    fits = {k: sample(model, read(frame), draws=200, log_likelihood=True) for k, model in models.items()}
    assert [fit.idata.log_likelihood.sizes["unit"] for fit in fits.values()] == [80, 80]
    assert_equals_arviz(fits)


def test_what_cannot_be_compared(frame):
    panel = read(frame)
    plain = bp.mle(bp.Markov(), panel)
    for other, message in [
        (bp.mle(bp.Markov(), read(frame[4:])), "different data"),
        (bp.mle(bp.Markov(origin="negative"), panel), "different data"),
        (bp.mle(bp.Markov(exact_times=True), panel), "exactly timed"),
        (bp.mle(bp.Markov(sensitivity=0.9), panel), "first reading"),
        (sample(bp.Markov(), panel, draws=10), "all from"),
    ]:
        with pytest.raises(bp.BayespanelError, match=message):
            bp.compare(plain, other)


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({}, {"formula": "sex + x"}, 4),
        ({"cuts": [2]}, {"cuts": [2, 3]}, 2),
        ({"priors": {"rate": {GAIN: 0.2}}}, {}, 1),
        ({"cuts": [2], "formula": "x"}, {"cuts": [2], "formula": "x", "effects_by_period": True}, 2),
        ({"cuts": [2]}, {"cuts": [1.5, 3]}, None),
        ({"formula": "x"}, {"formula": "sex + age"}, None),
        ({"formula": {GAIN: "bs(age, df=4)"}}, {"formula": {GAIN: "bs(age, df=5)"}}, None),
        ({}, {"formula": "x", "priors": {"rate": {GAIN: 0.2}}}, None),
    ],
)
def test_only_nested_models_get_a_likelihood_ratio_test(frame, small, large, df):
    fits = {k: bp.mle(bp.Markov(**options), read(frame)) for k, options in (("small", small), ("large", large))}
    found = bp.compare(fits).set_index("model").loc["small"]
    if df is None:
        assert np.isnan(found["p_value"])
    else:
        ratio = 2 * (fits["large"].log_likelihood - fits["small"].log_likelihood)
        assert found[["df", "lrt", "p_value"]].tolist() == pytest.approx([df, ratio, stats.chi2.sf(ratio, df)])
