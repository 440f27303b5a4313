"""A large likelihood is packed in shards, which threads share."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.core.likelihood import packing
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels import layout, likelihood, threads
from bayespanel.optimise.nuts import Settings
from tests.chance import SEED
from tests.models.cases import RATES, sample

THREE = {"1 -> 2": 0.3, "2 -> 1": 0.2, "2 -> 3": 0.2, "3 -> 2": 0.1}
MODELS = {
    "two states": (bp.Markov(formula="x"), RATES),
    "three states": (bp.Markov(transitions=list(THREE), formula="x"), THREE),
    "an imperfect test": (bp.Markov(formula="x", sensitivity=bp.between(0.7, 0.95)), RATES),
    "phases": (bp.SemiMarkov(sojourn="gamma", formula="x"), RATES),
}


def panel_for(rates):
    rng = np.random.default_rng(SEED)
    times, x = rng.uniform(0.5, 1.5, (300, 3)).cumsum(axis=1), pd.DataFrame({"x": rng.normal(size=300)})
    return bp.simulate(bp.Markov(transitions=list(rates)), rates=rates, times=times, covariates=x, seed=SEED)


def computed(model, panel, cores):
    with threads.at_most(cores):
        bound = model.bind(panel, None)
        space = Coordinates(bound.parameters, for_sampling=True)
        point, shards = space.start + 0.2, len(list(layout.shards(bound.likelihood.total().data[0])))
        return shards, np.hstack([*bound.density(space)(point), bound.pointwise(space.values(point[None]))[0]])


@pytest.mark.parametrize("name", MODELS)
def test_shards_add_up_to_the_whole_and_threads_change_no_digit(name, monkeypatch):
    model, panel = MODELS[name][0], panel_for(MODELS[name][1])
    count, whole = computed(model, panel, 1)
    assert count == 1
    monkeypatch.setattr(packing, "_SHARD_STEPS", 100)
    (count, alone), (_, shared) = computed(model, panel, 1), computed(model, panel, 3)
    assert count > 2
    np.testing.assert_allclose(alone, whole, rtol=1e-9, atol=1e-7)
    np.testing.assert_array_equal(shared, alone)


@pytest.mark.parametrize("options", [{"chains": 1, "tune": 60}, {"method": "laplace"}])
def test_a_fit_uses_spare_cores_and_has_the_same_draws(options, monkeypatch):
    monkeypatch.setattr(packing, "_SHARD_STEPS", 200)
    calls, shared = [], threads.SharedKernel._shared
    monkeypatch.setattr(threads.SharedKernel, "_shared", lambda *given: calls.append(1) or shared(*given))
    model, panel = MODELS["two states"][0], panel_for(RATES)
    alone = sample(model, panel, cores=1, draws=40, **options).summary()
    assert not calls
    pd.testing.assert_frame_equal(sample(model, panel, cores=2, draws=40, **options).summary(), alone, check_exact=True)
    assert len(calls) > 100


@pytest.mark.parametrize(("chains", "cores", "at_once", "each"), [(4, 2, 2, 1), (4, 4, 4, 1), (2, 7, 2, 3)])
def test_cores_go_to_chains_first(chains, cores, at_once, each):
    settings = Settings(1, 1, chains, cores, 0.9, False, True)
    assert (settings.at_once, settings.threads_each) == (at_once, each)


@pytest.mark.parametrize("by", [None, "site"])
def test_a_part_of_the_data_holds_only_whole_pairs_of_profiles(by, monkeypatch):
    """A first reading is a step of no length with the first profile, whose partner may be in another part."""
    dates = np.datetime64("2020-01-01") + np.arange(60)[:, None] * 5 + np.arange(4) * 40
    sites = pd.DataFrame({"site": np.repeat(["a", "b"], 30)})
    rates = dict.fromkeys(RATES, 0.01)
    panel = bp.simulate(bp.Markov(), rates=rates, times=dates, covariates=sites, seed=SEED)
    monkeypatch.setattr(packing, "_SHARD_STEPS", 100)
    ints = bp.Markov(formula="season(1)", sensitivity=0.9).bind(panel, by).likelihood.total(1 if by else None).data[0]
    for own, _ in layout.shards(ints):
        pairs = ints[own][slice(*ints[own][2 * layout.PAIRS :][:2])]
        assert pairs.size
        assert pairs.min() >= 0


def test_many_draws_share_one_set_of_threads_and_each_has_its_own_terms(monkeypatch):
    monkeypatch.setattr(packing, "_SHARD_STEPS", 100)
    bound = MODELS["two states"][0].bind(panel_for(RATES), None)
    space = Coordinates(bound.parameters, for_sampling=True)
    draws, total = space.values(space.start + np.linspace(0, 1, 5)[:, None]), bound.likelihood.total()
    expected = [likelihood.evaluate(True, theta, total.data)[0] for theta in bound.parameters.at(draws)(total.theta)]
    made, make = [], threads.SharedKernel.__init__
    monkeypatch.setattr(threads.SharedKernel, "__init__", lambda *given: made.append(1) or make(*given))
    with threads.at_most(2):
        terms = bound.pointwise(draws)
    assert len(made) == 1
    np.testing.assert_allclose(terms @ bound.likelihood.units.weight, expected)
