"""The sampler's changes of coordinates leave the posterior as it is, and make it mix."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.optimise.centring import centred
from bayespanel.optimise.ridges import along_ridges
from tests.chance import SEED, assert_converged, assert_quantile
from tests.models.cases import GAIN, LOSS, TWO, cohort, read, sample, table

COUNTS = (3410, 2000, 980, 1520)
SENSITIVITY, SPECIFICITY = bp.between(0.6, 0.95), bp.between(0.9, 0.99)
CASES = {
    "groups": lambda garki: (bp.Markov(formula="(1|age)"), garki, None),
    "crossed groups in strata": lambda garki: (bp.Markov(formula="(1|age) + (1|surveys)"), garki, "season"),
    "a walk": lambda _: (bp.Markov(cuts=[1, 2], smooth=True), read(cohort().round({"time": 1})), None),
    "a ridge": lambda _: (bp.Markov(sensitivity=SENSITIVITY), table(*COUNTS), None),
    "a ridge to no change": lambda _: (
        bp.Markov(sensitivity=bp.between(0.7, 1)),
        table(4732, 1551, 1680, 2037),
        None,
    ),
    "two ridges": lambda _: (bp.Markov(sensitivity=SENSITIVITY, specificity=SPECIFICITY), table(*COUNTS), None),
    "ridges in strata": lambda garki: (bp.Markov(sensitivity=SENSITIVITY), garki, "season"),
    "groups on a ridge": lambda garki: (bp.Markov(formula="(1|age)", sensitivity=SENSITIVITY), garki, None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_new_density_is_the_old_one_times_the_determinant_of_the_change(case, garki_panel):
    model, panel, by = CASES[case](garki_panel)
    bound = model.bind(panel, by)
    plain = Coordinates(bound.parameters, for_sampling=True)
    eased = along_ridges(bound, centred(bound, plain))
    assert eased is not plain
    to_plain, steps = eased.program(plain.x), 1e-5 * np.eye(plain.size)
    for point in eased.start + np.random.default_rng(SEED).normal(size=(3, plain.size)):
        jacobian = (to_plain(point + steps)[0] - to_plain(point - steps)[0]) / 2e-5
        expected = bound.density(plain)(to_plain(point[None])[0][0])[0] + np.linalg.slogdet(jacobian)[1]
        assert bound.density(eased)(point)[0] == pytest.approx(expected, abs=1e-4)


def weighted_quantile(values, log_weight, level):
    return np.quantile(values, level, weights=special.softmax(log_weight), method="inverted_cdf")


def draws_of(fit, name, *index):
    return fit.estimates.values[name][(slice(None), *index)].reshape(fit.estimates.shape)


def test_a_ridge_against_importance_sampling():
    """The table's cells are drawn from their own posterior, and solved for the parameters at each sensitivity."""
    priors = {"rate": bp.uniform(0, 5), "initial": bp.uniform(0, 1)}
    fit = sample(bp.Markov(sensitivity=bp.uniform(0.5, 0.95), priors=priors), table(*COUNTS))
    assert_converged(fit)

    rng = np.random.default_rng(SEED)
    (_, n12, n21, n22), sensitivity = rng.dirichlet(np.add(COUNTS, 1), 400_000).T, rng.uniform(0.5, 0.95, 400_000)
    first, second, both = (n21 + n22) / sensitivity, (n12 + n22) / sensitivity, n22 / sensitivity**2
    gained, lost = (second - both) / (1 - first), 1 - both / first
    is_possible = (gained > 0) & (lost > 0) & (gained + lost < 1 - np.exp(-5))
    sensitivity, first, gained, moved = (each[is_possible] for each in (sensitivity, first, gained, gained + lost))
    total = -np.log1p(-moved)
    by_cells = -np.log(sensitivity**4 * first * (1 - first))  # the Jacobians of the two steps
    by_chances = np.log(total / moved / (1 - moved))
    for level in (0.025, 0.5, 0.975):
        for draws, values in ((("sensitivity", 0), sensitivity), (("rate", 0, 0), gained * total / moved)):
            point = weighted_quantile(values, by_cells + by_chances, level)
            assert_quantile(draws_of(fit, *draws), point, level, 100_000)


def test_large_and_small_groups_against_quadrature():
    """Nobody recovers and the baseline is known, so each group's effect is one integral."""
    people, infected = np.array([20_000, 5000, 300, 20, 3]), np.array([6500, 900, 100, 2, 1])
    counts = {"site": list("abcde"), "n11": people - infected, "n12": infected, "n21": 0, "n22": 0, "interval": 1}
    priors = {"rate": {GAIN: 0.3, LOSS: 0}, "group_sd": bp.uniform(0, 2)}
    fit = sample(bp.Markov(formula={GAIN: "(1|site)"}, priors=priors), bp.read(pd.DataFrame(counts), states=TWO))
    assert_converged(fit)

    effect, sd = np.linspace(-8, 8, 8001), np.linspace(0, 2, 2001)[1:] - 0.0005
    log_likelihood = stats.binom.logpmf(infected[:, None], people[:, None], -np.expm1(-0.3 * np.exp(effect)))
    with np.errstate(divide="ignore"):
        log_posterior = np.log(stats.norm.pdf(effect, 0, sd[:, None]) @ np.exp(log_likelihood).T).sum(axis=1)
    for level in (0.025, 0.5, 0.975):
        assert_quantile(draws_of(fit, "group_spread"), weighted_quantile(sd, log_posterior, level), level)


@pytest.mark.parametrize("case", ["groups", "a ridge"])
def test_it_mixes_at_the_defaults(case, garki_panel):
    model, panel, by = CASES[case](garki_panel)
    assert_converged(sample(model, panel, by=by))
