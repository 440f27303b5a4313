"""``model.build`` gives a PyMC model with the density that `fit` samples, which can be drawn from and extended."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.traversal import ancestors
from scipy import stats

import bayespanel as bp
from bayespanel.backend.op import PanelLogLikelihood, PersonLogLikelihoods
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.distributions import DISTRIBUTIONS
from bayespanel.core.parameters.transforms import Coordinates
from tests.chance import ALPHA, SEED, Z
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, cohort, read, sample, table

pytestmark = pytest.mark.usefixtures("without_compiling")
COHORT = read(cohort(people=25))
TWO_TABLES = bp.read(COHORT.counts(by="sex").assign(interval=1))
CASES = {
    "strata": (bp.Markov(priors={"rate": {LOSS: bp.between(0.1, 1)}}), COHORT, "sex"),
    "options": (
        bp.Markov(formula="x + (1|village)", cuts=[2, 3], smooth=True, classes=2, sensitivity=bp.uniform(0.8, 1)),
        COHORT,
        None,
    ),
    "two species": (bp.TwoSpecies(constraint="M"), bp.datasets.load("garki_mixed_species"), None),
    "mixture": (bp.Mixture(), table(70, 30, 8, 2), None),
    "soft mixture": (bp.Mixture(priors="soft", formula="sex"), TWO_TABLES, None),
    "semi-Markov": (bp.SemiMarkov(formula="sex"), COHORT, None),
    "exact semi-Markov": (bp.SemiMarkov(sojourn="gamma", observation="exact"), COHORT, None),
}


def natural_density(built):
    """The log density and its gradient on the parameters' own scales."""
    plain = remove_value_transforms(built)
    inputs, logp = plain.value_vars, plain.logp()
    return [variable.name for variable in inputs], pytensor.function(inputs, [logp, *pytensor.grad(logp, inputs)])


def at(built, name, **values):
    """A variable of the model, with some others set."""
    return pm.draw(pm.do(built, values)[name])


@pytest.mark.parametrize("case", CASES)
def test_density_and_gradient_are_those_that_fit_samples(case):
    model, panel, by = CASES[case]
    bound, rng = model.bind(panel, by), np.random.default_rng(SEED)
    space, built = Coordinates(bound.parameters, for_sampling=True), model.build(panel, by=by)
    (names, theirs), density = natural_density(built), bound.density(space)
    x, move = space.start + rng.normal(0, 0.1, space.size), rng.normal(0, 1e-6, space.size)

    def point(x):
        """PyMC's variables, and the log Jacobian that it does not hold."""
        values, blocks = space.values(x[None]), bound.parameters.blocks.values()
        found = {f"{b.name}_{k}": values[b.name].ravel()[g.index] for b in blocks for k, g in enumerate(b.groups)}
        found["components"] = np.ravel([values[b.name] for b in blocks if b.warp and b.groups])
        jacobian = space.program(space.log_jacobian)(x[None])[0].sum()
        return [(found | values)[name].reshape(built[name].type.shape) for name in names], jacobian

    (here, jacobian), (up, above), (down, below) = point(x), point(x + move), point(x - move)
    logp, *gradient = theirs(*here)
    assert logp + jacobian == pytest.approx(density(x)[0], rel=1e-9)
    change = sum((slope * (a - b)).sum() for slope, a, b in zip(gradient, up, down, strict=True))
    assert change + above - below == pytest.approx(2 * density(x)[1] @ move, rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_every_family_can_be_drawn_from_and_scored_by_person(case):
    model, panel, by = CASES[case]
    built, bound = model.build(panel, by=by), model.bind(panel, by)
    drawn = pm.sample_prior_predictive(2, model=built, random_seed=SEED)
    assert drawn["prior_predictive"]["panel"].shape[2:] == drawn["observed_data"]["panel"].shape
    drawn["posterior"] = drawn["prior"]
    terms = pm.compute_log_likelihood(drawn, model=built, progressbar=False)["log_likelihood"]["panel"].to_numpy()[0]
    ours = {
        name: drawn["prior"][name].to_numpy().reshape(2, *b.priors.shape) for name, b in bound.parameters.blocks.items()
    }
    counts = People(bound).counts
    np.testing.assert_allclose(terms, np.repeat(People(bound).log_likelihoods(ours), counts[counts > 0], axis=1))
    np.testing.assert_allclose(terms.sum(axis=1), drawn["prior"]["log_likelihood"][0])
    assert "panel" in pm.model_to_mermaid(built)


def test_each_person_s_density_and_its_gradient():
    rates, weights = pt.vector(shape=(2,)), np.random.default_rng(SEED).normal(size=25)
    with pm.Model() as built:
        bp.Markov().build(COHORT, parameters={"rate": rates})
    (terms,) = built.logp(sum=False)
    weighted = pytensor.function([rates], [terms, pytensor.grad(terms @ weights, rates)])
    here, step = np.array(list(RATES.values())), np.array([1e-6, -2e-6])
    np.testing.assert_allclose(weighted(here)[0], CHAIN.log_likelihoods(COHORT.to_frame()))
    change = (weighted(here + step)[0] - weighted(here - step)[0]) @ weights
    assert change == pytest.approx(2 * weighted(here)[1] @ step, rel=1e-5)


def test_sampling_takes_one_pass():
    built = bp.Markov(formula="x").build(COHORT)
    logp = rewrite_pregrad(built.logp())
    nodes = {each.owner for each in ancestors([logp, *pytensor.grad(logp, built.value_vars)]) if each.owner}
    kinds = [type(node.op) for node in nodes]
    assert (kinds.count(PanelLogLikelihood), kinds.count(PersonLogLikelihoods)) == (1, 0)


def test_the_op_checks_what_it_is_given():
    parts = bp.Markov().bind(COHORT, None).likelihood.total()
    op, theta = PanelLogLikelihood(parts.is_closed_form, parts.theta.size), np.zeros(parts.theta.size)
    assert op(theta.astype("float32"), *parts.data)[0].eval() == op(theta, *parts.data)[0].eval()
    with pytest.raises(bp.BayespanelError, match="takes a vector of"):
        op(theta[1:], *parts.data)


def test_the_mixture_s_prior_is_cut_to_its_region():
    """Under ``weak``, against rejection sampling from the unit cube."""
    built = bp.Mixture(priors="weak").build(table(70, 30, 8, 2))
    found = pm.draw(built["components"], 400, random_seed=SEED)
    cube = np.random.default_rng(SEED).uniform(size=(100_000, 6))
    e, v1, u1, u2 = cube.T[:4]
    kept = cube[(u1 + u2 > 1) & (e <= v1) & (u1 <= v1) & (u2 >= 1 + e - v1)]
    assert stats.ks_2samp(found, kept).pvalue.min() > ALPHA


def test_the_mixture_keeps_the_names_of_its_coordinates():
    model, panel = bp.Mixture(), table(70, 30, 8, 2)
    space, built = Coordinates(model.bind(panel, None).parameters, for_sampling=True), model.build(panel)
    x, names = np.array([0.3, -1.0, 2.0, 0.5]), ["v1", "u1", "s1", "s2"]
    values = np.ravel([space.values(x[None])[name] for name in names])
    np.testing.assert_allclose([at(built, f"{name}_free", components=values)[0] for name in names], x)
    given = {built["components"]: values}
    assert built["log_prior"].eval(given) == pytest.approx(-np.log(0.1 * 0.2 * 0.5))
    slopes = sum(built[f"{name}_prior"] for name in names).eval(given)
    assert slopes == pytest.approx(space.program(space.log_jacobian)(x[None])[0].sum())


def test_setting_a_reported_rate_or_ratio_moves_the_likelihood():
    rates, ratios = np.array(list(RATES.values())), np.array([2.0, 0.5])
    fixed = {"rate": RATES, "hazard_ratio": {"x": dict(zip(RATES, ratios, strict=True))}}
    right = bp.mle(bp.Markov(formula="x", priors=fixed), COHORT).log_likelihood
    built = bp.Markov(formula="x").build(COHORT)
    assert at(built, "log_likelihood", rate=rates, hazard_ratio=ratios) == pytest.approx(right)


def test_setting_any_other_quantity_is_refused():
    changed = pm.do(bp.Markov(sensitivity=0.9).build(COHORT), {"initial_probability": np.array([0.3, 0.7])})
    with pytest.raises(bp.BayespanelError, match="Set 'initial_share' instead"):
        pm.draw(changed["panel"])
    with pytest.raises(bp.BayespanelError, match="Set 'initial_share' instead"):
        changed.logp()


@pytest.mark.parametrize("family", [name for name in DISTRIBUTIONS if name not in ("normal", "studentt", "logistic")])
def test_every_bounded_prior_is_sampled_within_its_bounds(family):
    arguments = [0.5, 1, 0, 2] if family == "truncatednormal" else [1, 2][: len(DISTRIBUTIONS[family].arguments)]
    built = bp.Markov(priors={"rate": {family: arguments}}).build(COHORT)
    assert built.rvs_to_transforms[built["rate"]] is not None


def test_labels_in_another_order_are_refused():
    with pytest.raises(bp.BayespanelError, match="another order"), pm.Model(coords={"transition": [LOSS, GAIN]}):
        bp.Markov().build(COHORT, parameters={"rate": 2 * pm.Exponential("q", 1, dims="transition")})
    with pytest.raises(bp.BayespanelError, match="another order"), pm.Model(coords={"move": [LOSS, GAIN]}):
        bp.PanelMarkov("visits", pm.Exponential("q", 1, dims="move"), panel=COHORT)


def test_a_tensor_replaces_a_parameter_and_its_prior():
    with pm.Model() as built:
        speed = pm.LogNormal("speed")
        assert bp.Markov().build(COHORT, parameters={"rate": speed * np.array([0.3, 0.5])}) is built
    expected = CHAIN.log_likelihoods(COHORT.to_frame()).sum() + stats.lognorm.logpdf(1, 1)
    names, density = natural_density(built)
    assert (names, density(1.0)[0]) == (["speed"], pytest.approx(expected))
    with pm.Model() as signed:
        bp.Markov().build(COHORT, parameters={"rate": pm.Normal("rate", shape=2)})
    assert natural_density(signed)[1]([0.3, -0.1])[0] == -np.inf


def test_a_mixture_s_fixed_parameter_can_be_replaced():
    with pm.Model() as built:
        bp.Mixture().build(table(70, 30, 8, 2), parameters={"u2": pm.Uniform("u2", 0.5, 1)})
    _, density = natural_density(built)
    rest = [0.95, 0.1, 0.3, 0.2]
    assert np.isfinite(density(0.95, rest)[0])
    assert density(0.85, rest)[0] == -np.inf  # U is not embeddable


@pytest.mark.parametrize(
    ("model", "given", "words"),
    [
        (bp.Markov(formula="x"), {"rate": 1.0}, "derived.*Give 'base_rate'.*covariates' means"),
        (bp.Markov(), {"rate": pd.Series({LOSS: 0.5, GAIN: 0.3})}, "another order"),
        (bp.Markov(formula="x"), {"hazard_ratio": 1.0}, "Give 'log_hazard_ratio'"),
        (bp.Markov(), {"rates": 1.0}, "Did you mean 'rate'"),
        (bp.Markov(), {"rate": pt.ones(3)}, r"shape \(2,\) \(transition\)"),
        (bp.Markov(), {"rate": "fast"}, "real numbers"),
        (bp.Markov(), {"rate": [-1.0, 1.0]}, "between 0 and inf"),
        (bp.Markov(sensitivity=0.9), {"specificity": 0.9}, "does not estimate specificity"),
    ],
)
def test_mistaken_parameters(model, given, words):
    with pytest.raises(bp.BayespanelError, match=words):
        model.build(COHORT, parameters=given)


def test_a_distribution_that_is_no_variable_is_refused():
    with pytest.raises(bp.BayespanelError, match="from .dist"), pm.Model():
        bp.Markov().build(COHORT, parameters={"rate": pm.Gamma.dist(2, 3, shape=2)})


def test_nested_models_have_clean_names():
    with pm.Model() as both:
        for name, panel in (("a", COHORT), ("b", table(7, 3, 2, 8))):
            with pm.Model(name=name):
                bp.Markov().build(panel)
        with pytest.raises(bp.BayespanelError, match="already has a variable 'rate'"), pm.Model(name="a"):
            bp.Markov().build(COHORT)
    assert list(both.named_vars) == [f"{k}::{name}" for k in "ab" for name in ("rate", "panel", "log_likelihood")]
    assert [len(both.coords[both.named_vars_to_dims[f"{k}::panel"][0]]) for k in "ab"] == [25, 20]


def test_optimising_and_approximating():
    panel = table(160, 40, 30, 170)
    best = bp.mle(bp.Markov(), panel).summary()
    with bp.Markov(priors={"rate": bp.uniform(0, 2)}).build(panel):
        np.testing.assert_allclose(pm.find_MAP(progressbar=False)["rate"], best["estimate"], rtol=1e-3)
        losses = pm.fit(600, obj_optimizer=pm.adam(learning_rate=0.05), progressbar=False, random_seed=SEED).hist
    assert np.median(losses[-200:]) < np.median(losses[:10]) - 10


@pytest.mark.compiles
def test_extended_by_hand_and_sampled_by_pymc():
    """Three gains in ten years of outside follow-up turn a Gamma(2, 3) prior into Gamma(5, 13)."""
    panel, model = table(16, 4, 3, 17), bp.Markov(priors={"rate": {"gamma": [2, 3]}})
    with model.build(panel) as built:
        pm.Poisson("outside", 10 * built["rate"][0], observed=3)
        idata = pm.sample(1000, tune=500, chains=2, cores=1, random_seed=SEED + 1, progressbar=False)
        pm.compute_log_likelihood(idata, var_names=["panel"], progressbar=False)
    ours = sample(bp.Markov(priors={"rate": {GAIN: {"gamma": [5, 13]}, LOSS: {"gamma": [2, 3]}}}), panel)
    for move in RATES:
        a, b = (each.posterior["rate"].sel(transition=move).values for each in (idata, ours.idata))
        assert abs(a.mean() - b.mean()) < Z * b.std() * np.sqrt(1 / 700 + 1 / 1400)
    ranked = bp.compare({"theirs": bp.from_pymc(idata, model, panel), "ours": ours}).set_index("model")
    assert az.loo(idata, reff=1).elpd == pytest.approx(ranked.loc["theirs", "elpd"], abs=0.01)


def test_data_behind_a_parameter_are_no_intervention():
    with pm.Model() as built:
        bp.Markov(sensitivity=0.9).build(COHORT, parameters={"initial_share": pm.Data("share", [0.3])})
    assert np.isfinite(built.point_logps()["panel"])
