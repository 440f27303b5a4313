"""The posteriors agree with the integrals, and those of a biased sampler do not."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayespanel.io.bundled import bundled
from bayespanel.validation import integrals, papers
from bayespanel.validation.cells import Paper, Place
from bayespanel.validation.posteriors import Sampler
from tests.chance import SEED
from tests.validation.biasing import scaled

PAGE = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
LEVELS = [0.5, 0.025, 0.975]


def remembered(function):
    results = {}

    def remembering(*arguments):
        key = pickle.dumps(arguments)
        if key not in results:
            results[key] = function(*arguments)
        return results[key]

    return remembering


@pytest.mark.parametrize("stem", papers._PAPERS)
def test_a_right_sampler_passes_and_one_that_is_a_fifth_off_fails(stem, monkeypatch):
    name, checks = papers._PAPERS[stem]
    for model in ("two_states", "two_states_by_age", "mixture", "with_loss", "two_species"):
        monkeypatch.setattr(integrals, model, remembered(getattr(integrals, model)))
    real_fit, fits = Sampler.fit, {}

    def verdicts(factor):
        def biased_fit(sampler, model, panel, by=None):
            if (key := (repr(model), str(by))) not in fits:
                fits[key] = real_fit(sampler, model, panel, by)
            draws = fits[key].estimates
            return replace(fits[key], estimates=replace(draws, values=scaled(draws.values, factor)))

        monkeypatch.setattr(Sampler, "fit", biased_fit)
        return pd.DataFrame(checks.posteriors(Paper(name, stem, bundled("data") / "published"), Sampler(400, SEED + 1)))

    right = verdicts(1)
    assert right.query("posterior_status != 'agrees'")["posterior_reason"].tolist() == []
    assert f"| {name} | {len(right)} | 0 |" in PAGE
    for factor in (0.8, 1.2):
        assert (verdicts(factor)["posterior_status"] == "failure").any()


@pytest.fixture(scope="module")
def judge():
    """The verdict on a median and limits, where the posterior is LogNormal(0, 0.2)."""
    values = stats.lognorm(0.2).ppf((np.arange(20_000) + 0.5) / 20_000)

    def judge(sampled, draws=1000):
        return Sampler(draws, 0).judged(Place("", "", "", ""), sampled, values, np.full(values.size, 1 / values.size))

    return judge


@pytest.mark.parametrize(
    ("centre", "spread", "fault"),
    [(1.2, 0.2, "median"), (0.8, 0.2, "median"), (1, 0.1, "lower limit"), (1, 0.4, "upper limit"), (np.nan, 1, "nan")],
)
def test_a_wrong_centre_or_width_fails(judge, centre, spread, fault):
    verdict = judge(centre * stats.lognorm(spread).ppf(LEVELS))
    assert verdict.posterior_status == "failure"
    assert fault in verdict.posterior_reason


@pytest.mark.parametrize("draws", [1, 10, 1000, 100_000])
def test_exact_draws_agree_however_many(judge, draws):
    sample = np.random.default_rng(SEED).lognormal(0, 0.2, 4 * draws)
    assert judge(np.quantile(sample, LEVELS), draws).posterior_status == "agrees"


def test_the_tolerance_is_about_six_standard_errors_of_the_median(judge):
    error = 0.2 * np.sqrt(np.pi / 2 * (1 / 800 + 1 / 20_000))
    assert np.log1p(judge(np.ones(3)).posterior_tolerance) == pytest.approx(stats.norm.isf(1e-6 / 3000) * error, 0.02)
