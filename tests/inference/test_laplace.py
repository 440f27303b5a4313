"""The quick approximation agrees with NUTS, or says that it failed."""

import numpy as np

import bayespanel as bp
from tests.chance import SEED, Z, usually
from tests.models.cases import cohort, read, said, sample, table


def assert_agree(quick, full):
    """With 1,000 effective draws each, medians differ by 0.056 standard deviations and 95% limits by 0.12."""
    spread = np.log(full["upper"] / full["lower"]) / 3.92
    for column, error in (("estimate", 0.056), ("lower", 0.12), ("upper", 0.12)):
        assert (np.abs(np.log(quick[column] / full[column])) < Z * error * spread).all(), column


def test_it_is_labelled_and_does_not_warn_on_the_35_tables(garki_panel):
    def is_quiet(seed):
        quick = sample(bp.Markov(), garki_panel, by=["surveys", "age"], method="laplace", seed=SEED + seed)
        assert "Approximate" in repr(quick)
        return not said(quick, "Laplace")

    assert usually(is_quiet)


def test_with_covariates_and_cuts():
    model, panel = bp.Markov(formula="sex", cuts=[2.5]), read(cohort(people=1000).round({"time": 1}))
    assert_agree(sample(model, panel, method="laplace").summary(), sample(model, panel).summary())


def test_it_warns_where_the_posterior_is_far_from_normal(garki_panel):
    fit = sample(bp.Markov(formula="(1|surveys:age)"), garki_panel, method="laplace")
    assert said(fit, "Laplace approximation failed", "method='nuts'")


def test_a_far_plateau_under_a_wide_prior_is_found_or_warned_of():
    """By quadrature the upper limit is 46.3, because a third of the posterior lies where the likelihood is level."""
    model = bp.Markov(priors={"rate": bp.uniform(0, 50)})

    def is_honest(seed):
        fit = sample(model, table(65, 35, 35, 65), method="laplace", seed=SEED + seed)
        return said(fit, "Laplace") or fit.summary()["upper"][0] > 30

    assert all(usually(lambda seed, k=k: is_honest(20 * k + seed)) for k in range(4))
