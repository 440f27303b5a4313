"""The mixture where strata are compared: a reference interval, a formula, and the limit with infinite data."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayespanel as bp
from tests.chance import SEED, assert_near, assert_quantile
from tests.models.cases import GAIN, LOSS, TWO, row, rows, said, sample, table

COUNTS = ["n11", "n12", "n21", "n22"]
FEW = {"draws": 20, "tune": 20, "chains": 1}
ENDS = {"lower": 0.025, "estimate": 0.5, "upper": 0.975}


def read(records, *columns):
    return bp.read(pd.DataFrame(records, columns=[*columns, *COUNTS, "interval"]), states=TWO, time_unit="week")


@pytest.fixture(scope="module")
def two_gaps():
    return read([("A", 410, 40, 40, 5, 30), ("B", 409, 41, 41, 4, 54)], "round")


def test_the_priors_hold_for_the_reference_interval():
    s1, s2, u1, u2, v1, epsilon = 0.3, 0.4, 0.117, 0.95, 0.95, 0.008
    model = bp.Mixture(s1=s1, s2=s2, u1=u1, u2=u2, v1=v1, epsilon=epsilon, reference_interval=40)
    fit = sample(model, table(70, 30, 80, 20, 54), draws=4)
    u, v = np.array([[u1, 1 - u1], [1 - u2, u2]]), np.array([[v1, 1 - v1], [v1 - epsilon, 1 + epsilon - v1]])
    share, rest = np.diag([s1, s2]), np.diag([1 - s1, 1 - s2])
    rates = (share @ linalg.logm(u) + rest @ linalg.logm(v)) / 40
    np.testing.assert_allclose(fit.rates()["estimate"], [rates[0, 1], rates[1, 0]])
    seen = share @ linalg.fractional_matrix_power(u, 54 / 40) + rest @ linalg.fractional_matrix_power(v, 54 / 40)
    np.testing.assert_allclose(fit.predictive_check(replicates=2).cells["expected"], 100 * seen.ravel())


def test_a_reference_interval_agrees_with_importance_sampling(two_gaps):
    fit, rng = sample(bp.Mixture(reference_interval=40), two_gaps, by="round"), np.random.default_rng(SEED)
    v1, u1, s1, s2 = rng.uniform([0.9, 0, 0, 0], [1, 0.2, 0.5, 1], (1_000_000, 4)).T
    rate = (-s1 * np.log(u1) + (1 - s1) * (1 - v1) * np.log(0.008) / -0.992) / 40
    for name, counts, k in (("A", [410, 40, 40, 5], 30 / 40), ("B", [409, 41, 41, 4], 54 / 40)):
        moving = (1 - 0.008**k) / 0.992
        p1, p2 = s1 * u1**k + (1 - s1) * (1 - (1 - v1) * moving), s2 + (1 - s2) * (1 - (v1 - 0.008) * moving)
        log_weight = counts @ np.log([p1, 1 - p1, 1 - p2, p2])
        weight, draws = np.exp(log_weight - log_weight.max()), fit.idata.posterior["rate"].sel(stratum=name)[..., 0]
        median = np.quantile(rate, 0.5, weights=weight, method="inverted_cdf")
        assert_quantile(draws, median, 0.5, weight.sum() ** 2 / (weight**2).sum())
    assert not said(fit, "unequal gaps")


def test_unequal_gaps_draw_a_warning_and_equal_ones_do_not(two_gaps):
    assert said(
        sample(bp.Mixture(), two_gaps, by="round", **FEW), "unequal gaps (30 to 54 weeks)", "reference_interval"
    )
    equal = read([("A", 410, 40, 40, 5, 30), ("B", 409, 41, 41, 4, 30)], "round")
    assert not said(sample(bp.Mixture(), equal, by="round", **FEW), "gaps")
    assert said(sample(bp.Mixture(reference_interval=280), two_gaps, **FEW), "Check that it is in weeks")


def assert_limits_are_reached(model, records, columns, strata):
    """With 300 times the data. Both are Monte Carlo estimates; the limit has some 300 effective draws at worst."""
    small, large = (
        sample(
            model, read([(*r[:-5], *(k * n for n in r[-5:-1]), r[-1]) for r in records], *columns), by=columns, chains=2
        )
        for k in (1, 300)
    )
    for rate, move in strata:
        report = small.identification(rate=rate).iloc[0]
        draws = large.idata.posterior["rate"].sel(transition=move).isel(stratum=0)
        for end, level in ENDS.items():
            assert_quantile(draws, report[f"limit_{end}"], level, 300)
        assert report["limit_upper"] / report["limit_lower"] < report["upper"] / report["lower"] * 1.3


@pytest.mark.parametrize(
    "options",
    [
        {"sensitivity": bp.between(0.5, 0.8)},
        {"priors": "weak", "reference_interval": 30},
        {"priors": "soft", "s1": 0.08},
    ],
    ids=repr,
)
def test_the_limit_is_what_more_data_give(options):
    rates = [("incidence", GAIN), ("recovery", LOSS)]
    assert_limits_are_reached(bp.Mixture(**options), [("a", 111, 12, 81, 14, 40)], ["ward"], rates)


def test_the_limit_with_pooling():
    records = [("A", f"w{moved}", 100 - moved, moved, 30, 10, 40) for moved in (8, 14, 20, 26, 33)]
    model = bp.Mixture(pool="round", priors={"pool_sd": bp.between(0.2, 0.4)})
    assert_limits_are_reached(model, records, ["round", "ward"], [("incidence", GAIN)])


@pytest.fixture(scope="module")
def trial():
    """Spraying divides incidence by 3, and the late round has a longer gap."""
    rng, records = np.random.default_rng(SEED), []
    for name, level, gap in (("early", 0.4, 30), ("late", 0.3, 54)):
        for ward in range(10):
            u1, sprayed = rng.uniform(0, 0.2), int(name == "late" and ward < 5)
            s1 = level / 3**sprayed * rng.lognormal(0, 0.1) / -np.log(u1)
            moved = rng.binomial(400, min(s1, 0.5) * (1 - u1 ** (gap / 40)))
            records.append([name, f"w{ward}", sprayed, 400 - moved, moved, 30, 10, gap])
    return read(records, "round", "ward", "sprayed")


def test_a_formula_recovers_an_effect(trial, tmp_path):
    model = bp.Mixture(priors="tabulated", reference_interval=40, formula="round + sprayed + (1|ward)")
    fit = sample(model, trial, draws=400, chains=2)
    summary = fit.summary()
    assert fit.by == ("round", "ward")
    assert_near(row(summary, "hazard_ratio", GAIN, "sprayed"), 1 / 3, most=0.5)
    assert_near(row(summary, "hazard_ratio", GAIN, "round[late]"), 0.75, most=0.5)
    assert_near(row(summary, "pooled_rate"), 0.4 / 40)
    assert len(rows(summary, "group_sd")) == 1
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").summary(), summary)


def test_a_fixed_level_is_the_one_reported(trial):
    model = bp.Mixture(formula="sprayed", priors={"pooled_rate": 0.01, "hazard_ratio": 0.5})
    summary = sample(model, trial, by=["round", "ward"], **FEW).summary()
    assert [row(summary, name)["estimate"] for name in ("pooled_rate", "hazard_ratio")] == pytest.approx([0.01, 0.5])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference_interval": 0}, "positive number"),
        ({"formula": "sprayd"}, "Did you mean 'sprayed'"),
        ({"formula": "round", "pool": "round"}, "both the pool and in formula"),
        ({"priors": {"hazard_ratio": 2}}, "hazard_ratio"),
    ],
)
def test_mistakes(trial, options, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.Mixture(**options).bind(trial, ["round", "ward"])
