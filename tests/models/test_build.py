"""``model.build`` gives a plain PyMC model with the density that `fit` samples."""

import numpy as np
import pytest
from scipy import stats

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from tests.chance import SEED, Z
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, cohort, read, sample, table

COHORT = read(cohort(people=25))
CASES = {
    "strata": (bp.Markov(priors={"rate": {LOSS: bp.between(0.1, 1)}}), COHORT, "sex"),
    "options": (
        bp.Markov(formula="x + (1|village)", cuts=[2, 3], smooth=True, classes=2, sensitivity=bp.uniform(0.8, 1)),
        COHORT,
        None,
    ),
    "two species": (bp.TwoSpecies(constraint="M"), bp.datasets.load("garki_mixed_species"), None),
    "mixture": (bp.Mixture(), table(70, 30, 8, 2), None),
    "soft mixture": (bp.Mixture(priors="soft"), table(70, 30, 8, 2), None),
    "semi-Markov": (bp.SemiMarkov(formula="sex"), COHORT, None),
    "exact semi-Markov": (bp.SemiMarkov(sojourn="gamma", observation="exact"), COHORT, None),
}


def natural_density(built):
    """The log density and its gradient on the parameters' own scales, without compiling."""
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    plain = remove_value_transforms(built)
    inputs, logp = plain.value_vars, plain.logp()
    function = pytensor.function(inputs, [logp, *pytensor.grad(logp, inputs)], mode="FAST_COMPILE")
    return [variable.name for variable in inputs], function


@pytest.mark.parametrize("case", CASES)
def test_density_and_gradient_are_those_that_fit_samples(case):
    model, panel, by = CASES[case]
    bound, rng = model.bind(panel, by), np.random.default_rng(SEED)
    space, built = Coordinates(bound.parameters, for_sampling=True), model.build(panel, by=by)
    (names, theirs), density = natural_density(built), bound.density(space)
    x, move = space.start + rng.normal(0, 0.1, space.size), rng.normal(0, 1e-6, space.size)

    def point(x):
        """PyMC's variables, and the log Jacobian that it does not hold."""
        values, found, at, held = space.values(x[None]), {}, 0, 0.0
        for name, block in bound.parameters.blocks.items():
            found[name] = values[name][0]
            for k, group in enumerate(block.groups):
                span = slice(at, at := at + group.index.size)
                found[f"{name}_{k}"], found[f"{name}_free"] = values[name].ravel()[group.index], x[span]
                if block.warp:
                    held += space.program(block.warp(space.x[span])[1])(x[None])[0].sum()
        shapes = {name: built[name].type.shape for name in names}
        jacobian = space.program(space.log_jacobian)(x[None])[0].sum() - held
        return [found[name].reshape(shapes[name]) for name in names], jacobian

    (here, jacobian), (up, above), (down, below) = point(x), point(x + move), point(x - move)
    logp, *gradient = theirs(*here)
    assert logp + jacobian == pytest.approx(density(x)[0], rel=1e-9)
    change = sum((slope * (a - b)).sum() for slope, a, b in zip(gradient, up, down, strict=True))
    assert change + above - below == pytest.approx(2 * density(x)[1] @ move, rel=1e-5)


def test_the_density_is_the_plain_likelihood_plus_the_prior():
    _, density = natural_density(bp.Markov(priors={"rate": {"gamma": [2, 3]}}).build(COHORT))
    rates = list(RATES.values())
    expected = CHAIN.log_likelihoods(COHORT.to_frame()).sum() + stats.gamma.logpdf(rates, 2, scale=1 / 3).sum()
    assert density(rates)[0] == pytest.approx(expected)


def test_extended_by_hand_and_sampled_by_pymc():
    """Three gains in ten years of outside follow-up turn a Gamma(2, 3) prior into Gamma(5, 13)."""
    import pymc as pm

    panel = table(16, 4, 3, 17)
    with bp.Markov(priors={"rate": {"gamma": [2, 3]}}).build(panel) as built:
        pm.Poisson("outside", 10 * built["rate"][0], observed=3)
        draws = pm.sample(1000, tune=500, chains=2, cores=1, random_seed=SEED + 1, progressbar=False).posterior["rate"]
    ours = sample(bp.Markov(priors={"rate": {GAIN: {"gamma": [5, 13]}, LOSS: {"gamma": [2, 3]}}}), panel)
    for move in RATES:
        a, b = draws.sel(transition=move).values, ours.idata.posterior["rate"].sel(transition=move).values
        assert abs(a.mean() - b.mean()) < Z * b.std() * np.sqrt(1 / 700 + 1 / 1400)
