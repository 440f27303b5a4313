"""Priors mean what they say, and the defaults do not depend on units."""

import numpy as np
import pytest
from scipy import stats

import bayespanel as bp
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import placeholder
from bayespanel.core.parameters.distributions import DISTRIBUTIONS
from tests.chance import SEED, Z
from tests.models.cases import GAIN, LOSS, cohort, read, row, rows, sample, table

SCIPY = {
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((-1, 0.7), stats.lognorm(0.7, scale=np.exp(-1))),
    "logitnormal": ((0.4, 0.8), stats.johnsonsb(-0.5, 1.25)),
    "halfnormal": ((2,), stats.halfnorm(scale=2)),
    "truncatednormal": ((1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    "gamma": ((2.5, 4), stats.gamma(2.5, scale=0.25)),
    "inversegamma": ((3, 2), stats.invgamma(3, scale=2)),
    "exponential": ((4,), stats.expon(scale=0.25)),
    "weibull": ((1.5, 2), stats.weibull_min(1.5, scale=2)),
    "beta": ((2, 8), stats.beta(2, 8)),
    "uniform": ((0.1, 0.5), stats.uniform(0.1, 0.4)),
    "studentt": ((4, 1, 2), stats.t(4, 1, 2)),
    "halfstudentt": ((1, 2), stats.halfcauchy(scale=2)),
    "halfcauchy": ((2,), stats.halfcauchy(scale=2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
}
LEVELS = np.array([0.025, 0.3, 0.5, 0.975])


@pytest.fixture(scope="module")
def frame():
    return cohort(people=150).round({"time": 1})


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions_equal_scipy(name):
    (arguments, theirs), ours, x = SCIPY[name], DISTRIBUTIONS[name], placeholder(4)
    points = theirs.ppf(LEVELS)
    np.testing.assert_allclose(ours.quantile(LEVELS, *arguments), points, rtol=1e-8)
    np.testing.assert_allclose(ours.cdf(points, *arguments), LEVELS, rtol=1e-8)
    density = Program([x], [ours.log_density(x, *arguments)])(points[None])[0][0]
    np.testing.assert_allclose(density, theirs.logpdf(points), rtol=1e-8)


def assert_share(inside, share, count=None):
    assert abs(np.mean(inside) - share) < Z * np.sqrt(share * (1 - share) / (count or np.size(inside)))


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("rate", 0.01, 0.5), ("rate", 0, 2), ("hazard_ratio", 0.5, 3)]
    + [("sensitivity", *ends) for ends in [(0.7, 0.95), (0.8, 1), (0, 0.9)]],
)
def test_between_holds_its_probability_on_the_reported_scale(frame, name, low, high):
    model = bp.Markov(formula="age", priors={name: bp.between(low, high, prob=0.8)})
    draws = rows(bp.prior_predictive(model, read(frame), draws=4000, seed=SEED + 1), name)["value"]
    assert_share(draws.between(low, high), 0.8)


@pytest.mark.parametrize("name", ["gamma", "lognormal", "uniform", "truncatednormal", "halfnormal"])
def test_an_uninformed_rate_is_sampled_from_its_prior(name):
    """This checks each map from free coordinates, with its Jacobian."""
    arguments, theirs = SCIPY[name]
    model = bp.Markov(transitions=[GAIN, "other -> negative"], priors={"rate": {name: arguments}})
    draws = sample(model, table(30, 10, 0, 0)).idata.posterior["rate"].sel(transition="other -> negative")
    for level in LEVELS:
        assert_share(draws.values < theirs.ppf(level), level, count=1000)


def test_preliz_distributions_in_any_parameterisation():
    import preliz

    ours = bp.Markov(priors={"rate": preliz.Gamma(mu=0.5, sigma=0.25)})
    assert ours == bp.Markov(priors={"rate": {"gamma": [4, 8]}})
    with pytest.raises(bp.BayespanelError, match="Poisson"):
        bp.Markov(priors={"rate": preliz.Poisson(2)})


def test_a_fixed_rate_stays_fixed(frame):
    fit = sample(bp.Markov(formula="age", priors={"rate": {LOSS: 0.4}}), read(frame), draws=50)
    assert row(fit.summary(), "rate", LOSS)[["lower", "upper"]].tolist() == pytest.approx([0.4, 0.4])
    assert "fixed at 0.4" in fit.priors()["prior"].tolist()


def assert_same_posterior(a, b):
    """Medians from 4,000 draws each differ by about 0.04 posterior standard deviations."""
    spread = np.log(a["upper"] / a["lower"]) / 3.92
    assert (np.abs(np.log(a["estimate"] / b["estimate"])) < Z * 0.04 * spread).all()


def test_days_and_years_give_one_posterior():
    # So few people that a prior which depended on the unit would show.
    days = sample(bp.Markov(), table(4, 1, 2, 2, interval=365.25, time_unit="day"))
    years = sample(bp.Markov(), table(4, 1, 2, 2, time_unit="year"))
    assert_same_posterior(days.summary(time_unit="year"), years.summary())


def test_a_rescaled_covariate_gives_the_same_ratio_per_original_unit(frame):
    plain, large = (
        sample(bp.Markov(formula="x"), read(frame[:80].assign(x=frame["x"] * factor))).summary() for factor in (1, 1000)
    )
    large.loc[large["quantity"] == "hazard_ratio", ["estimate", "lower", "upper"]] **= 1000
    assert_same_posterior(plain, large)
