"""Numerical guards do not show in results, and advice can be followed."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import bayespanel as bp
from bayespanel.kernels import likelihood
from bayespanel.optimise import search
from bayespanel.optimise.curvature import ascend
from tests.chance import SEED, assert_quantile, usually
from tests.models.cases import GAIN, LOSS, TWO, cohort, read, said, sample, table, visits
from tests.models.oracle import Truth


@pytest.mark.parametrize("fast", [1e10, 1e18, 1e21, 1e60])
@pytest.mark.parametrize("people", [1, 40])  # many share a ladder of powers
def test_a_huge_rate_leaves_the_others_alone(fast, people):
    moves = {"1 -> 2": fast, "2 -> 3": 1.0}
    panel = visits(*[{0: "1", 1 + k / 100: "2"} for k in range(people)])
    bound = bp.Markov(transitions=list(moves)).bind(panel, None)
    total, time = bound.likelihood.total(), panel.visits.gaps.sum()
    theta = bound.parameters.at({"rate": np.array([[list(moves.values())]])})(total.theta)[0]
    value, gradient = likelihood.evaluate(False, theta, total.data)
    assert (value, *gradient[:2]) == pytest.approx((-time, 0, -time), abs=1e-6)


@pytest.mark.parametrize("arguments", [(0, 0.1, 0.9, 5), (0, 0.01, 0.5, np.inf), (9, 0.2, 0, 1)])
def test_a_truncated_normal_far_out_in_its_tail(arguments):
    model = bp.Markov(
        transitions=[GAIN, "other -> negative"], priors={"rate": {"other -> negative": {"truncatednormal": arguments}}}
    )
    draws = sample(model, table(30, 10, 0, 0)).idata.posterior["rate"].sel(transition="other -> negative")
    mu, sigma, *ends = arguments
    assert_quantile(draws, stats.truncnorm(*((np.array(ends) - mu) / sigma), mu, sigma).median(), 0.5)


def test_a_seed_of_128_bits(tmp_path):
    seed = 2**127 + SEED
    first, again, other = (sample(bp.Markov(), table(8, 2, 3, 7), seed=s, draws=20) for s in (seed, seed, seed + 1))
    assert first.summary().equals(again.summary())
    assert not first.summary().equals(other.summary())
    first.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").seed == seed
    assert bp.simulate(first, seed=seed).counts()["count"].sum() == 20
    assert first.predictive_check(replicates=2).cells["observed"].sum() == 20


def test_the_search_with_classes_finds_one_optimum_from_any_seed():
    pair = [{GAIN: 0.1, LOSS: 1.5}, {GAIN: 0.4, LOSS: 0.1}]
    frame = cohort(Truth(TWO, lambda _, __, k: pair[k], second_class=[0.5, 0.5]), 300, 5)
    panel = read(frame.assign(time=np.tile(range(5), 300)))
    best = bp.mle(bp.Markov(classes=2), panel, starts=100).log_likelihood
    assert usually(lambda seed: bp.mle(bp.Markov(classes=2), panel, seed=SEED + seed + 1).log_likelihood > best - 0.01)


def test_a_search_comes_back_from_a_plateau():
    def objective(x):  # the top is at 1, and beyond 6 it is level
        return (-((x[0] - 1) ** 2), -2 * (x - 1)) if x[0] < 6 else (-25.0, np.zeros(1))

    climb = partial(ascend, objective, low=np.array([-24.0]), high=np.array([16.0]), tolerance=1e-8)
    assert search.back_from_afar(climb, climb(np.array([9.0])), np.zeros(1))[1] == pytest.approx([1], abs=1e-3)


def test_a_search_that_does_not_recur_says_so(monkeypatch):
    heights = iter(range(1000))
    monkeypatch.setattr(search, "ascend", lambda objective, start, *_: (float(next(heights)), start))
    assert said(bp.mle(bp.Markov(), table(8, 2, 3, 7)), "1 of 43 searches found the best")


def test_priors_that_the_user_did_not_set_are_not_said_to_be_ignored():
    assert not said(bp.mle(bp.Markov(misclassification=[LOSS]), read(cohort(people=30))), "does not use the priors")


SKIPS, ONCE = [{0: "1", 1: "3"}, {0: "1", 1: "2", 2: "3"}], [{0: "negative"}, {0: "positive"}]
STAGES = {"transitions": ["1 -> 2", "2 -> 3"]}


@pytest.mark.parametrize(
    ("model", "people", "advised", "refused"),
    [
        (partial(bp.Markov, exact_times=True, **STAGES), SKIPS, "time is taken as exact", "misclassification"),
        (partial(bp.SemiMarkov, observation="exact", **STAGES), SKIPS, "observation='panel'", "exact_times"),
        (partial(bp.SemiMarkov, observation="exact", **STAGES), [{0: "2", 1: "1"}], "a transition", "misclass"),
        (partial(bp.SemiMarkov, observation="exact"), ONCE, "seen twice", "origin"),
        (bp.Mixture, ONCE, "seen twice", "origin"),
        (partial(bp.SemiMarkov, exact_entry=["2"], **STAGES), SKIPS, "Add that row", "exact_times"),
        (partial(bp.SemiMarkov, smooth=True), SKIPS, "Use Markov", "Add that"),
        (partial(bp.SemiMarkov, observation="exact", error_free="x"), SKIPS, "'panel'", "Add that"),
    ],
)
def test_an_error_advises_only_what_the_model_takes(model, people, advised, refused):
    with pytest.raises(bp.BayespanelError, match=advised) as raised:
        bp.mle(model(), visits(*people))
    assert refused not in str(raised.value)


def test_an_estimate_far_beyond_the_usual_range():
    fit = bp.mle(bp.Markov(priors={"rate": {LOSS: 1e12}}), table(60, 40, 60, 40))
    assert fit.summary()["estimate"][0] == pytest.approx(1e12 * 2 / 3, rel=1e-4)


def test_a_way_back_that_is_closed_is_none():
    model, panel = (
        bp.SemiMarkov(priors={"shape": 2, "rate": {GAIN: 0.5, LOSS: 0}}),
        visits({0: "negative", 1: "positive"}),
    )
    assert bp.mle(model, panel).log_likelihood == bp.mle(replace(model, start="fresh"), panel).log_likelihood
