"""Semi-Markov models against the renewal equation, SciPy's survival fits and true sample paths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayespanel as bp
from tests.chance import SEED, Z, assert_near, usually

GAIN, LOSS = "negative -> positive", "positive -> negative"
STATES = ["negative", "positive"]
THREE = ["a -> b", "a -> c", "b -> a", "b -> c"]


def known(shape, scale, **options):
    return bp.SemiMarkov(
        priors={"shape": dict(zip(STATES, shape, strict=True)), "scale": dict(zip(STATES, scale, strict=True))},
        **options,
    )


def tables(gap=1.0):
    return bp.read(
        pd.DataFrame([[60, 40, 30, 70, gap]], columns=["n11", "n12", "n21", "n22", "interval"]), states=STATES
    )


def alternating(shape, scale, people, end, rng):
    """Each person's change times from long before time 0, so that they are met in equilibrium."""
    lengths = np.resize(scale, 200) * rng.weibull(np.resize(shape, 200), (people, 200))
    changes = lengths.cumsum(axis=1) - 30 - rng.uniform(0, 10, (people, 1))
    assert changes[:, -1].min() > end
    return changes


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("family", ["weibull", "gamma"])
@pytest.mark.parametrize("shape", [(0.25, 0.3), (0.5, 0.5), (0.7, 2.5), (3, 3), (3, 0.5), (1.3, 1.9)])
def test_phases_are_within_a_hundredth_of_the_renewal_equation(shape, family, start):
    shape, times = np.array(shape), [0.1, 0.3, 0.6, 1, 1.5, 3, 10]
    scale = np.array([1, 1.5]) / (shape if family == "gamma" else special.gamma(1 + 1 / shape))
    result = bp.mle(known(shape, scale, sojourn=family, start=start), tables())
    true = bp.classical.renewal(times, sojourn=family, shape=shape, scale=scale, start=start)["probability"]
    np.testing.assert_allclose(result.transition_probabilities(times)["estimate"], true, atol=0.01)
    ours = result.transition_probabilities(1)["estimate"]
    assert result.log_likelihood == pytest.approx(np.log(ours) @ [60, 40, 30, 70])


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_shape_one_is_the_markov_likelihood(family):
    rates, rng = dict(zip(THREE, [0.5, 0.1, 0.8, 0.3], strict=True)), np.random.default_rng(SEED + 1)
    shared = {"transitions": THREE, "exact_entry": ["c"], "misclassification": {"a -> b": 0.1}}
    panel = bp.simulate(
        bp.Markov(**shared), rates=rates, people=60, times=rng.uniform(0.2, 2, (60, 5)).cumsum(axis=1), seed=SEED + 1
    )
    fixed = {"rate": rates, "initial": 0.5}
    markov = bp.mle(bp.Markov(priors=fixed, **shared), panel)
    semi = bp.mle(bp.SemiMarkov(sojourn=family, priors=fixed | {"shape": 1}, **shared), panel)
    assert semi.log_likelihood == pytest.approx(markov.log_likelihood, abs=1e-6)


def weibull_visits(seed):
    times, scale = np.arange(10) * 0.5, np.array([1.0, 2.0]) / special.gamma(1 + 1 / np.array([0.7, 2.5]))
    changes = alternating([0.7, 2.5], scale, 500, times[-1], np.random.default_rng(SEED + seed))
    state = (changes[:, None] < times[:, None]).sum(axis=2) % 2
    frame = pd.DataFrame(
        {"id": np.repeat(range(500), 10), "time": np.tile(times, 500), "state": np.array(STATES)[state.ravel()]}
    )
    return bp.read(frame)


def test_panel_recovers_true_weibull_paths_and_exact_does_not():
    visits, true = weibull_visits(0), bp.SemiMarkov(priors={"shape": {"negative": 0.7, "positive": 2.5}})
    panel, exact = (bp.mle(bp.SemiMarkov(observation=kind), visits, starts=1) for kind in ("panel", "exact"))
    assert_near(panel.summary().query("quantity in ['shape', 'mean_sojourn']"), [0.7, 2.5, 1, 2], most=0.15)
    assert exact.summary(prob=0.999).query("quantity == 'shape'")["lower"].iloc[0] > 1
    assert any("scheduled visits" in text for text in exact.warnings)
    assert panel.wald_tests()["p_value"].iloc[1] < 0.01  # z is near 20
    test = bp.compare({"markov": bp.mle(bp.Markov(), visits), "weibull": panel}).set_index("model").loc["markov"]
    assert (test["against"], test["df"]) == ("weibull", 2)
    assert test["p_value"] < 1e-6
    assert usually(lambda seed: bp.mle(true, weibull_visits(seed)).predictive_check(replicates=40).p_value > 0)
    with pytest.raises(bp.BayespanelError, match="exactly timed"):
        bp.compare(panel, exact)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_simulated_paths_follow_the_renewal_equation(family, start):
    model, times = known([0.6, 3], [1, 0.7], sojourn=family, start=start), [0, 0.3, 1, 2.5]
    states = (
        bp.simulate(model, people=40_000, times=times, seed=SEED + 1)
        .to_frame()["state"]
        .cat.codes.to_numpy()
        .reshape(-1, 4)
    )
    true = bp.classical.renewal(times[1:], sojourn=family, shape=[0.6, 3], scale=[1, 0.7], start=start)["probability"]
    seen = np.array([states[states[:, 0] == first, 1:].mean(axis=0) for first in (0, 1)]).T
    np.testing.assert_allclose(seen.ravel(), true[1::2], atol=Z * 0.5 / np.sqrt(20_000))


def test_covariates_change_the_pace_of_a_sojourn():
    model = bp.SemiMarkov(sojourn={"positive": "gamma"}, formula={"positive": "treated"})
    truth = {"shape": 3, "rate_ratio": 2}
    people = pd.DataFrame({"treated": np.arange(1500) % 2})
    panel = bp.simulate(
        model,
        rates={GAIN: 1, LOSS: 0.5},
        values=truth,
        people=1500,
        times=np.arange(6) * 0.4,
        covariates=people,
        seed=SEED + 1,
    )
    result = bp.mle(model, panel, starts=1)
    rows = result.summary().set_index("quantity").loc[["shape", "rate_ratio"]]
    assert_near(rows, [3, 2], most=0.15)
    means = result.sojourn(covariates={"treated": [0, 1]}).query("state == 'positive'")["estimate"]
    assert means.iloc[0] / means.iloc[1] == pytest.approx(rows["estimate"].iloc[1])


def timed_spells(seed):
    """Exact times from a simulator of our own, as spells and as a panel."""
    rng, spells, rows = np.random.default_rng(SEED + seed), [], []
    for person in range(300):
        x, state, now = rng.normal(), person % 2, 0.0
        rows.append((person, now, STATES[state], x))
        while now < 4:
            shape = (0.7, 2.5)[state]
            length = min(rng.weibull(shape) * np.exp(-(0.5, -0.3)[state] * x / shape), 4 - now)
            now += length
            spells.append((state, length, now < 4 - 1e-12, x))
            state = 1 - state if spells[-1][2] else state
            rows.append((person, now, STATES[state], x))
            now = now if spells[-1][2] else 4
    return pd.DataFrame(spells, columns=["state", "length", "ended", "x"]), bp.read(
        pd.DataFrame(rows, columns=["id", "time", "state", "x"])
    )


@pytest.fixture(scope="module")
def timed():
    return timed_spells(0)


@pytest.mark.parametrize(("family", "law"), [("weibull", stats.weibull_min), ("gamma", stats.gamma)])
def test_exact_agrees_with_a_survival_regression(timed, family, law):
    spells, panel = timed
    result = bp.mle(bp.SemiMarkov(sojourn=family, observation="exact", formula="x"), panel)
    assert not result.warnings
    total, ours = 0, result.summary().set_index(["from", "quantity"])["estimate"]
    for state, mine in spells.groupby("state"):

        def cost(theta, mine=mine):
            base = law(np.exp(theta[0]), scale=np.exp(theta[1]))
            log_survival, log_ratio = base.logsf(mine["length"]), theta[2] * mine["x"]
            log_hazard = base.logpdf(mine["length"]) - log_survival + log_ratio
            return -(np.exp(log_ratio) * log_survival + mine["ended"] * log_hazard).sum()

        best = optimize.minimize(cost, np.zeros(3))
        total -= best.fun
        np.testing.assert_allclose(ours[STATES[state]][["shape", "scale", "hazard_ratio"]], np.exp(best.x), rtol=1e-4)
    assert result.log_likelihood == pytest.approx(total, abs=1e-6)


def test_the_check_of_exact_times_sees_a_wrong_law(timed):
    right = bp.SemiMarkov(observation="exact", formula="x")
    wrong = bp.mle(replace(right, sojourn="exponential"), timed[1])
    assert wrong.predictive_check(replicates=200).p_value < 0.01
    assert usually(lambda seed: bp.mle(right, timed_spells(seed)[1]).predictive_check(replicates=200).p_value > 0.01)
    assert wrong.log_likelihood == pytest.approx(
        bp.mle(bp.Markov(exact_times=True, formula="x"), timed[1]).log_likelihood
    )


def test_exact_with_competing_exits_and_changing_covariates():
    model = bp.SemiMarkov(transitions=THREE, observation="exact", formula={"a -> b": "x"})
    shapes = dict(zip(THREE, [2, 0.8, 1.5, 1], strict=True))
    truth = {"shape": shapes, "scale": 1.2, "next": {"a -> b": 0.8, "b -> a": 0.6}, "hazard_ratio": 1.8}
    covariates = pd.DataFrame({"x": np.random.default_rng(SEED + 1).normal(size=6000)})
    panel = bp.simulate(model, values=truth, people=1500, times=[0, 1, 2, 3], covariates=covariates, seed=SEED + 1)
    result = bp.mle(model, panel, starts=1)
    rows = result.summary().query("quantity in ['shape', 'scale', 'next_state', 'hazard_ratio']")
    true = [*shapes.values(), *[1.2] * 4, 0.8, 0.2, 0.6, 0.4, 1.8]
    assert_near(rows, true)
    assert not any("scheduled" in text for text in result.warnings)
    median = result.sojourn(quantile=0.5)["estimate"][0]
    shape, scale, chance = (rows["estimate"].to_numpy()[k : k + 2] for k in (0, 4, 8))
    laws = stats.weibull_min(shape, scale=scale)
    assert chance @ laws.sf(median) == pytest.approx(0.5)
    np.testing.assert_allclose(result.hazard(0.7)["estimate"][:2], chance * laws.pdf(0.7) / (chance @ laws.sf(0.7)))


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_predictions_of_the_exact_model(family, timed):
    shape, scale, times = [0.7, 2.5], [1.0, 0.8], np.linspace(0, 3, 61)
    result = bp.mle(known(shape, scale, sojourn=family, observation="exact"), timed[1])
    true = (
        bp.classical.renewal(times, sojourn=family, shape=shape, scale=scale)["probability"].to_numpy().reshape(-1, 4)
    )
    np.testing.assert_allclose(result.transition_probabilities([0.5, 3])["estimate"], true[[10, 60]].ravel(), atol=2e-3)
    np.testing.assert_allclose(result.time_in_state(3)["estimate"], np.trapezoid(true, times, axis=0), atol=5e-3)
    law = (stats.gamma if family == "gamma" else stats.weibull_min)(shape, scale=scale)
    np.testing.assert_allclose(result.sojourn()["estimate"], law.mean())
    np.testing.assert_allclose(result.sojourn(quantile=0.9)["estimate"], law.ppf(0.9))
    np.testing.assert_allclose(result.hazard(0.4)["estimate"], law.pdf(0.4) / law.sf(0.4))
    np.testing.assert_allclose(result.equilibrium()["estimate"], law.mean() / law.mean().sum())
    np.testing.assert_allclose(result.event_rates([15, np.inf])["estimate"], 1 / law.mean().sum(), rtol=5e-3)


def test_two_wave_tables_fit_and_say_where_the_shape_comes_from():
    result = bp.fit(bp.SemiMarkov(sojourn="gamma"), tables(), seed=SEED + 1, draws=300, chains=2, progress=False)
    assert any("shape comes from the prior" in text for text in result.warnings)
    assert result.summary().query("quantity == 'prob_hazard_rises'")["estimate"].between(0.2, 0.8).all()


def test_a_shape_beyond_the_phases_warns():
    panel = bp.simulate(known([1, 8], [1, 1], observation="exact"), people=300, times=[0, 3], seed=SEED + 1).to_frame()
    grid = pd.DataFrame({"time": np.arange(12) * 0.25}).merge(panel[["id"]].drop_duplicates(), how="cross")
    seen = pd.merge_asof(grid, panel.sort_values("time"), on="time", by="id")
    result = bp.mle(bp.SemiMarkov(sojourn={"positive": "gamma"}, start="fresh"), bp.read(seen), starts=1)
    assert any("'positive' presses on the range" in text for text in result.warnings)


def test_an_end_that_is_open_at_the_last_phases_says_where_they_end():
    model = bp.SemiMarkov(sojourn={"positive": "gamma"})
    words = "no lower limit for shape positive (among the values that can be computed, which end at 0.25)"

    def says_so(seed):
        truth = {"rates": {GAIN: 0.5, LOSS: 0.5}, "values": {"shape": 0.25}}
        panel = bp.simulate(model, people=300, times=np.arange(8) / 2, seed=SEED + seed, **truth)
        return any(words in text for text in bp.fit(model, panel, method="laplace", seed=SEED).warnings)

    assert usually(says_so)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cuts": [5]}, "cannot be combined with cuts"),
        ({"observation": "exact", "sensitivity": 0.9}, "cannot be combined with sensitivity"),
        ({"sojourn": "wiebull"}, "Did you mean 'weibull'"),
        ({"sojourn": {"postive": "gamma"}}, "Did you mean 'positive'"),
        ({"priors": {"shape": 9}}, "outside 0.25 to 3.5"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.mle(bp.SemiMarkov(**options), tables())
