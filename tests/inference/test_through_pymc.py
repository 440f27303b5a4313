"""Priors and draws from PyMC, and a fit's draws for ArviZ."""

import json
import pickle

import arviz as az
import numpy as np
import preliz as pz
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayespanel as bp
from bayespanel.core.parameters.priors import parse
from bayespanel.results.diagnostics import depth_warnings
from tests.chance import Z, assert_quantile
from tests.models.cases import GAIN, LOSS, cohort, read, row, said, sample, table

PANEL, COHORT = table(16, 4, 3, 17), read(cohort(people=40))


def on_a_grid(gain_density, low):
    """The posterior median of the first rate, with the second fixed at 0.2."""
    gain = np.linspace(low, 40, 400_000)[1:]
    moved = -np.expm1(-(gain + 0.2)) / (gain + 0.2)
    weight = gain_density(gain) * (1 - gain * moved) ** 16 * (gain * moved) ** 4 * moved**3 * (1 - 0.2 * moved) ** 17
    return np.quantile(gain, 0.5, weights=weight, method="inverted_cdf")


@pytest.mark.parametrize(
    ("given", "law"),
    [
        (pm.Gamma.dist(2, 4), stats.gamma(2, scale=0.25)),
        (pm.Exponential.dist(4), stats.expon(scale=0.25)),
        (pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
        (pm.InverseGamma.dist(2, 4), stats.invgamma(2, scale=4)),
        (pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3)),
        (pm.Triangular.dist(0.1, 0.5, 0.2), stats.triang(0.25, 0.1, 0.4)),
        (pm.Truncated.dist(pm.Laplace.dist(0, 2), lower=0), stats.expon(scale=2)),
        (pm.math.exp(pm.Laplace.dist(0, 1)), stats.loglaplace(1)),
        (pz.LogLogistic(2, 3), stats.fisk(3, scale=2)),
        (pz.Wald(1, 2), stats.invgauss(0.5, scale=2)),
    ],
    ids=lambda each: getattr(getattr(each, "dist", None), "name", ""),
)
def test_any_distribution_is_a_prior(given, law):
    prior, levels = parse(given, "rate"), np.array([0.005, 0.1, 0.5, 0.9, 0.995])
    np.testing.assert_allclose(prior.distribution.quantile(levels, *prior.arguments), law.ppf(levels), rtol=2e-3)
    np.testing.assert_allclose(prior.support, law.support())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pm.Poisson.dist(3), "continuous"),
        (lambda: pz.Poisson(3), "continuous"),
        (lambda: pm.HurdleGamma.dist(0.5, 2, 1), "continuous"),
        (pm.HalfFlat.dist, "proper"),
        (lambda: pm.Laplace.dist(0, 1), "negative values"),
        (lambda: pm.Gamma.dist([1, 2], 3), "one number for each"),
        (lambda: pm.Gamma.dist(pm.Gamma.dist(2, 2), 3), "random too"),
        (lambda: pm.Gamma("mine", 2, 3), "parameters="),
    ],
)
def test_what_is_no_prior(make, words):
    with pytest.raises(bp.BayespanelError, match=words), pm.Model():
        bp.Markov(priors={"rate": make()})


def test_a_prior_that_the_tape_lacks_goes_through_pymc_and_is_saved(tmp_path, capsys):
    fit = sample(bp.Markov(priors={"rate": {GAIN: pm.Pareto.dist(1, 0.15), LOSS: 0.2}}), PANEL, chains=2)
    median = on_a_grid(stats.pareto(1, scale=0.15).pdf, 0.15)
    assert fit.method == "pymc"
    assert "Compiling will take a moment" in capsys.readouterr().err
    assert_quantile(fit.idata.posterior["rate"][..., 0], median, 0.5)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary())
    assert (loaded.model, loaded.priors()["prior"][0]) == (fit.model, "Pareto(1, 0.15)")
    assert pickle.loads(pickle.dumps(fit)).model == fit.model
    json.dumps(fit.model.chosen_options())
    assert_quantile(sample(loaded.model, PANEL, chains=2).idata.posterior["rate"][..., 0], median, 0.5)


def test_a_density_that_is_infinite_at_an_end_does_not_trap_the_approximation():
    model = bp.Markov(priors={"rate": {GAIN: 0.2 + pm.Gamma.dist(0.5, 1), LOSS: 0.2}})
    gain = stats.gamma(0.5, loc=0.2).ppf(np.linspace(0, 1, 100_001)[1:-1])
    moved = -np.expm1(-(gain + 0.2)) / (gain + 0.2)
    weight = (1 - gain * moved) ** 16 * (gain * moved) ** 4 * moved**3 * (1 - 0.2 * moved) ** 17
    found = row(sample(model, PANEL, method="laplace").summary(), "rate", GAIN)["estimate"]
    assert np.average(gain < found, weights=weight) == pytest.approx(0.5, abs=Z * 0.5 / np.sqrt(400))


@pytest.mark.parametrize("prior", [pz.Gamma(20, 10), bp.uniform(0, 3)], ids=["gamma", "uniform"])
def test_a_ratio_takes_any_positive_prior(prior):
    """Nobody is ever negative, so the data say nothing of infection."""
    model = bp.Markov(formula={GAIN: "x"}, priors={"hazard_ratio": prior, "rate": {LOSS: 0}})
    always = read(cohort(people=10).assign(state="positive"), states=["negative", "positive"])
    law = stats.gamma(20, scale=0.1) if isinstance(prior, pz.Gamma) else stats.uniform(0, 3)
    assert_quantile(sample(model, always, chains=2).idata.posterior["hazard_ratio"][..., 0], law.ppf(0.3), 0.3)


def test_the_two_routes_agree_for_the_mixture():
    """The other families are compared in the calibration studies, since each takes a while to compile."""
    theirs, ours = (sample(bp.Mixture(), table(70, 30, 8, 2), method=way, chains=2) for way in ("pymc", "nuts"))
    own = row(ours.summary(), "rate", GAIN)
    assert_quantile(theirs.idata.posterior["rate"][..., 0], own["estimate"], 0.5, own["ess"])
    assert theirs.priors().equals(ours.priors())


@pytest.fixture(scope="module")
def fit():
    return sample(bp.Markov(formula="x", sensitivity=bp.uniform(0.8, 1)), COHORT, by="sex", draws=100, chains=2)


def test_draws_from_pymc_make_a_whole_fit_with_priors_of_their_own(fit, tmp_path):
    nested = {f"a::{name}": array for name, array in fit.idata.posterior.items()}
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(nested), "sample_stats": fit.idata["sample_stats"].dataset})
    own = bp.from_pymc(idata, bp.Markov(formula="x", sensitivity=0.9), COHORT, by="sex")
    own.save(tmp_path / "own.nc")
    loaded = bp.load(tmp_path / "own.nc")
    np.testing.assert_array_equal(loaded.rates()["estimate"], fit.rates()["estimate"])
    assert (loaded.data_limits().query("quantity == 'sensitivity'")["data_upper"] > 0.9).all()  # it is not fixed
    assert set(loaded.priors()["prior"]) == {"your own"}
    bp.write_report(loaded, tmp_path / "own.html")
    page = (tmp_path / "own.html").read_text()
    assert "priors are your own" in page
    assert "Gamma(" not in page
    assert "prior" not in loaded.to_arviz()
    for call in (loaded.power_scaling, lambda: bp.plot.prior_posterior(loaded)):
        with pytest.raises(bp.BayespanelError, match="your own PyMC model"):
            call()


def test_draws_of_another_model_are_refused(fit):
    draws = fit.idata.posterior.dataset
    with pytest.raises(bp.BayespanelError, match="have the shape"):
        bp.from_pymc(fit.idata, fit.model, COHORT)
    with pytest.raises(bp.BayespanelError, match="lack some"):
        bp.from_pymc(fit.idata, bp.Markov(classes=2), COHORT, by="sex")
    other = xr.DataTree.from_dict(
        {"posterior": draws.assign(log_likelihood=draws["rate"][..., 0, 0].drop_vars(["stratum", "transition"]))}
    )
    with pytest.raises(bp.BayespanelError, match="another log-likelihood"):
        bp.from_pymc(other, fit.model, COHORT, by="sex")
    assert said(bp.from_pymc(xr.DataTree.from_dict({"posterior": draws}), fit.model, COHORT, by="sex"), "pm.fit")
    assert said(bp.from_pymc(fit.idata, fit.model, COHORT, by="sex"), "lack log_likelihood")


def test_arviz_has_all_that_it_needs(fit):
    tree = fit.to_arviz()
    assert {"lp", "tree_depth", "energy", "diverging", "reached_max_treedepth"} <= set(tree["sample_stats"])
    assert az.loo(tree, reff=1).elpd == pytest.approx(bp.compare(fit, fit)["elpd"][0], abs=0.01)
    readings = (COHORT.to_frame()["state"] == "positive").to_numpy().reshape(40, 4)
    changes = np.diff(readings).sum(axis=1)
    np.testing.assert_array_equal(tree["observed_data"]["panel"], changes)
    means = tree["posterior_predictive"]["panel"].mean("unit")
    assert abs(means.mean() - changes.mean()) < Z * means.std()
    assert az.loo_pit(tree)["panel"]["unit"].to_numpy().tolist() == list(map(str, range(40)))
    for plot in (az.plot_ppc_rootogram, az.plot_ppc_interval):
        assert plot(tree, backend="none").viz
    gamma = fit.bound.parameters.blocks["base_rate"].priors[0, 0].arguments
    rate = tree["posterior"]["base_rate"][..., 0, 0]
    np.testing.assert_allclose(
        tree["log_prior"]["base_rate"][..., 0, 0], stats.gamma.logpdf(rate, gamma[0], scale=1 / gamma[1])
    )
    assert_quantile(tree["prior"]["sensitivity"][..., 0].to_numpy().reshape(2, -1), 0.9, 0.5)
    assert len(az.psense_summary(tree, var_names=["rate"])) == 4


def test_an_exhausted_tree_depth_is_a_warning():
    assert "20 of 100 draws exhausted" in depth_warnings({"depth": np.repeat([4, 10], [80, 20])})[0]
    assert not depth_warnings({"depth": np.repeat([9, 10], [999, 1])})


@pytest.mark.parametrize(
    ("method", "arguments", "dims"),
    [
        ("rates", {"covariates": {"x": [0, 1]}, "time_unit": None}, ("stratum", "row", "transition")),
        ("rates", {"covariates": {"x": [0, 1]}, "average": True}, ("stratum", "transition")),
        ("transition_probabilities", {"t": [1, 2]}, ("stratum", "t", "from", "to")),
        ("time_in_state", {"t": [1, 2]}, ("stratum", "t", "from", "state")),
        ("sojourn", {}, ("stratum", "state")),
        ("next_state", {}, ("stratum", "transition")),
        ("equilibrium", {}, ("stratum", "state")),
        ("event_rates", {"initial": "pooled"}, ("stratum", "t", "transition")),
        ("contrast", {"a": "f", "b": "m"}, ("quantity", "transition")),
    ],
)
def test_every_prediction_gives_its_draws(fit, method, arguments, dims):
    array, tidy = getattr(fit, method)(**arguments, draws=True), getattr(fit, method)(**arguments)
    assert array.dims == ("chain", "draw", *dims)
    np.testing.assert_allclose(array.median(["chain", "draw"]).to_numpy().ravel(), tidy["estimate"])
    labelled = array.isel(chain=0, draw=0).to_dataframe("value").reset_index()
    for name in {"sex", "x", "t", "from", "to", "state"} & set(tidy):
        assert labelled[name].tolist() == tidy[name].tolist()


def test_draws_need_a_posterior():
    with pytest.raises(bp.BayespanelError, match="needs a posterior"):
        bp.mle(bp.Markov(), PANEL).rates(draws=True)
