"""The mixture against importance sampling and the paper's formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayespanel as bp
from bayespanel.io.bundled import bundled
from benchmarks.mixture import BY, SETS, importance_quantiles, incidence
from tests.chance import SEED, Z, assert_converged, assert_near, assert_quantile
from tests.models.cases import row

COUNTS = ["n11", "n12", "n21", "n22"]
WARDS = pd.read_csv(bundled("data") / "dar_es_salaam_wards.csv")
H = np.log(0.008) / (0.008 - 1)


def read(tables, times=1):
    scaled = tables.assign(**{name: tables[name] * times for name in COUNTS})
    return bp.read(scaled, states=["negative", "positive"], time_unit="week")


def fit(model, panel, **settings):
    return bp.fit(model, panel, **{"by": BY, "seed": SEED + 1, "progress": False} | settings)


def median_error(rows):
    """The Monte Carlo error of a log median: 1.25 standard deviations over the root of the effective draws."""
    return 1.25 * np.log(rows["upper"] / rows["lower"]) / 3.92 / np.sqrt(rows["ess"])


@pytest.fixture(scope="module")
def tables():
    """An ordinary table, Azimio, and tables with n22 = 0, n12 = 0 and no positives."""
    kinds = ["n22 > 5", "ward == 'Azimio'", "n22 == 0 and n21 > 5", "n12 == 0 and n21 > 0", "n21 + n22 == 0"]
    return pd.concat([WARDS.query(kind).head(1) for kind in kinds]).drop_duplicates().reset_index(drop=True)


@pytest.fixture(scope="module")
def stated(tables):
    return fit(bp.Mixture(), read(tables))


@pytest.mark.parametrize("name", SETS)
def test_each_set_agrees_with_importance_sampling(name, tables):
    result = fit(bp.Mixture(priors=name), read(tables), draws=2000)
    assert_converged(result)
    draws = result.idata.posterior["rate"].sel(transition="negative -> positive")
    for (_, ward), (_, median, _, effective) in zip(
        tables.iterrows(), importance_quantiles(name, tables, seed=SEED), strict=True
    ):
        assert_quantile(draws.sel(stratum=", ".join(ward[BY])), median, 0.5, effective)


def test_tabulated_priors_reproduce_the_published_rates():
    interior = WARDS.query("n22 > 0 and n11 >= 0.6 * (n11 + n12)")
    published = interior[BY].merge(pd.read_csv(bundled("data") / "published" / "castro_2016_table7.csv"))["rate"]
    rows = incidence(fit(bp.Mixture(priors="tabulated"), read(interior), draws=500), interior)
    assert len(rows) == 42
    assert published.between(rows["lower"], rows["upper"]).all()
    slack = np.exp(Z * median_error(rows))
    assert (rows["estimate"] / published).between(0.98 / slack, 1.18 * slack).all()


def test_azimio_warns_of_conflict_and_an_ordinary_table_does_not(stated):
    assert any("Azimio" in text and "p1 = 0.37" in text and "conflict" in text for text in stated.warnings)
    assert not any("Magomeni" in text for text in stated.warnings)


def test_more_data_approach_the_limiting_interval(stated, tables):
    large = fit(bp.Mixture(), read(tables, 1000))
    assert_converged(large)
    before, after = (f.identification().query("ward == 'Magomeni'").iloc[0] for f in (stated, large))
    draws = large.idata.posterior["rate"].sel(transition="negative -> positive", stratum=", ".join(after[BY]))
    for end, level in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
        assert_quantile(draws, before[f"limit_{end}"], level, 1000)  # the limit is by importance sampling
    assert after["upper"] / after["lower"] > 1.4
    assert after["sampling_share"] < 0.05 < 0.5 < before["sampling_share"]


def test_fixed_parameters_give_the_papers_formula_and_matrix():
    s1, s2, u1, u2, v1, epsilon, gap = 0.3, 0.4, 0.117, 0.95, 0.95, 0.008, 40
    panel = bp.read(pd.DataFrame([[70, 30, 80, 20, gap]], columns=[*COUNTS, "interval"]))
    result = fit(bp.Mixture(s1=s1, s2=s2, u1=u1, u2=u2, v1=v1, epsilon=epsilon), panel, by=None, draws=4)
    u, v = np.array([[u1, 1 - u1], [1 - u2, u2]]), np.array([[v1, 1 - v1], [v1 - epsilon, 1 + epsilon - v1]])
    share = np.diag([s1, s2])
    rates = (share @ linalg.logm(u) + (np.eye(2) - share) @ linalg.logm(v)) / gap
    np.testing.assert_allclose(result.rates()["estimate"], [rates[0, 1], rates[1, 0]])
    np.testing.assert_allclose(result.summary()["estimate"][:2], [rates[0, 1], rates[1, 0]])
    mixed = share @ u + (np.eye(2) - share) @ v
    np.testing.assert_allclose(result.transition_probabilities(gap)["estimate"], mixed.ravel())


def test_the_boundary_model():
    table = WARDS.query("n22 == 0 and n12 > 5").head(1)
    result = fit(bp.Mixture(boundary=True), read(table))
    _, loss = result.summary().query("quantity == 'rate'").itertuples()
    expected = stats.beta.ppf(0.5, table["n12"] + 1, table["n11"] + 1) * H / table["interval"]
    assert_quantile(result.idata.posterior["rate"][..., 0, 0], expected.item(), 0.5)
    assert loss.estimate == loss.lower == np.inf
    assert result.rates()["estimate"][1] == np.inf
    assert result.identification()["sampling_share"].item() > 0.99
    with pytest.raises(bp.BayespanelError, match="n22 is above 0.*Magomeni"):
        fit(bp.Mixture(boundary=True), read(WARDS.head(1)))


def test_an_observed_zero_does_not_switch_the_model(stated):
    assert np.isfinite(stated.summary()["estimate"]).all()


def test_pooling_recovers_a_known_decline():
    rng, rows = np.random.default_rng(SEED + 3), []
    for name, level in (("early", 0.4), ("late", 0.1)):
        for ward in range(8):
            u1 = rng.uniform(0, 0.2)
            s1 = level * rng.lognormal(0, 0.1) / -np.log(u1)
            moved = rng.binomial(400, s1 * (1 - u1))
            rows.append([name, f"w{ward}", 400 - moved, moved, 30, 10, 40])
    panel = read(pd.DataFrame(rows, columns=[*BY, *COUNTS, "interval"]))
    pooled, apart = (fit(bp.Mixture(priors="tabulated", pool=pool), panel, draws=500) for pool in ("rounds", None))
    decline = pooled.summary().query("quantity == 'decline'").iloc[0]
    assert decline["term"] == "late vs early"
    assert_near(pooled.summary().query("quantity == 'rate_ratio'"), 0.25)
    assert decline["estimate"] == pytest.approx(1 - row(pooled.summary(), "rate_ratio")["estimate"])
    assert decline["open_end"] == row(pooled.summary(), "rate_ratio")["open_end"] == "both"
    widths = [np.log(f.rates()["upper"] / f.rates()["lower"])[::2].mean() for f in (pooled, apart)]
    assert widths[0] < widths[1]


def test_an_insensitive_test_is_corrected_for():
    panel = bp.read(pd.DataFrame([[1000, 430, 900, 230, 40]], columns=[*COUNTS, "interval"]))
    result = fit(bp.Mixture(priors="weak", sensitivity=bp.between(0.69, 0.71)), panel, by=None, draws=500, chains=2)
    stay, missed, negative = 230 / 1130 / 0.7, 0.3, 1430 / 2560
    trace = 1 + (1000 / 1430 + 230 / 1130 - 1) / (1 - missed / negative)  # the erratum's exact inverse
    chances = result.transition_probabilities(40)
    assert chances["lower"][3] < stay < chances["upper"][3]
    assert chances["lower"][0] < trace - stay < chances["upper"][0] < 1000 / 1430
    assert np.isfinite(result.identification()["limit_upper"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"u2": 0.5}, r"u1 \(Uniform.*u2 \(fixed at 0.5\).*embeddable"),
        ({"epsilon": 0.95, "v1": bp.uniform(0.5, 0.9)}, "epsilon .*v1"),
        ({"epsilon": 0}, "epsilon"),
        ({"u2": bp.between(0.1, 0.2)}, "u1.*u2"),
        ({"s1": 1.5}, "s1.*between 0 and 1"),
        ({"priors": "sated"}, "Did you mean 'stated'"),
        ({"priors": {"epsilom": 0.1}}, "Did you mean 'epsilon'"),
        ({"boundary": True, "u2": 1}, "boundary=True fixes u2"),
    ],
)
def test_impossible_priors_are_named(options, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.Mixture(**options)


def test_mle_points_to_the_sweep(tables):
    with pytest.raises(bp.BayespanelError, match="not identified.*sweep"):
        bp.mle(bp.Mixture(), read(tables))


def test_power_scaling_is_blind_to_flat_priors_and_says_so(stated, tables):
    flat = stated.power_scaling().query("quantity == 'rate'")
    assert (flat["prior"] < 1e-4).all()
    assert (flat["likelihood"] > 0.02).any()
    assert "u1" in flat["blind_to"].iloc[0]
    smooth = fit(bp.Mixture(priors="soft"), read(tables.head(1))).power_scaling()
    assert smooth["prior"].max() > 0.05


def test_prior_predictive_rates_follow_the_formula(tables):
    draws = bp.prior_predictive(bp.Mixture(), read(tables.head(1)), draws=20_000, seed=SEED + 1)
    mean = 0.25 * (1 - np.log(0.2)) + 0.75 * 0.05 * H
    gains = draws.query("quantity == 'rate' and to == 'positive'")["value"]
    assert gains.mean() * tables["interval"][0] == pytest.approx(mean, rel=Z * stats.sem(gains) / gains.mean())


@pytest.mark.parametrize("options", [{}, {"priors": "weak"}, {"reference_interval": 40}, {"sensitivity": 0.9}])
def test_the_sampler_s_binomial_terms_are_the_kernel_s_likelihood(options):
    bound = bp.Mixture(**options).bind(bp.datasets.load("dar_es_salaam_stages"), ["rounds", "stage"])
    values, total = bound.draw_prior(5, np.random.default_rng(SEED)), bound.quickest_total()
    assert bool(total.theta.size) == ("sensitivity" in options)
    if not total.theta.size:
        np.testing.assert_allclose(bound.parameters.at(values)(total.direct), bound.by_stratum(values).sum(axis=1))
