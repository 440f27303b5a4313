"""The quick approximation agrees with NUTS, or says that it failed."""

import numpy as np
import pytest

import bayespanel as bp
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.inference import laplace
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


def costly(monkeypatch):
    """Treat any data as large, and count the points that are tried."""
    tried, by_stratum = [], BoundModel.by_stratum
    monkeypatch.setattr(laplace, "_COSTLY", 0)
    monkeypatch.setattr(BoundModel, "by_stratum", lambda self, v: tried.append(len(v["rate"])) or by_stratum(self, v))
    return tried


def test_a_normal_posterior_of_large_data_takes_few_points(monkeypatch):
    panel = table(600_000, 400_000, 300_000, 700_000)
    full, tried = sample(bp.Markov(), panel).summary(), costly(monkeypatch)
    assert_agree(sample(bp.Markov(), panel, method="laplace").summary(), full)
    assert sum(tried) < 300


@pytest.mark.parametrize("counts", [(600_000, 3, 300_000, 700_000), (600_000, 20, 300_000, 700_000), (65, 35, 35, 65)])
def test_a_rare_move_or_a_long_tail_rules_the_normal_out(counts, monkeypatch):
    tried = costly(monkeypatch)
    sample(bp.Markov(), table(*counts), method="laplace")
    assert sum(tried) > 4000


def test_what_reweights_the_draws_says_when_too_few_are_distinct(monkeypatch):
    def two_points(self, count, rng):
        return np.repeat(self.x[:2], count // 2, axis=0)

    monkeypatch.setattr(laplace._Weighted, "resample", two_points)
    fit = sample(bp.Markov(), table(60, 40, 30, 70), method="laplace")
    for reweight in (fit.power_scaling, lambda: bp.compare(fit, fit)):
        with pytest.raises(bp.BayespanelError, match="needs more distinct draws"):
            reweight()
