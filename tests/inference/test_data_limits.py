"""Limits and open ends against closed forms and against profiles that share no code with the package."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, TWO, cohort, read, row, rows, said, sample, table

CUT = stats.chi2.ppf(0.95, 1)
COUNTS = ["n11", "n12", "n21", "n22"]
QUICK = {"draws": 20, "tune": 20, "chains": 1}


def matrix(gain, loss, gap=1.0):
    moved = -np.expm1(-(gain + loss) * gap) / (gain + loss)
    return np.moveaxis(np.array([[1 - gain * moved, gain * moved], [loss * moved, 1 - loss * moved]]), (0, 1), (-2, -1))


def extremes(log_likelihood, quantity, start, bounds=None):
    """The least and greatest ``quantity`` among the points that the likelihood-ratio test keeps."""
    settings = {"method": "SLSQP", "bounds": bounds, "options": {"ftol": 1e-12, "maxiter": 500}}
    size = abs(log_likelihood(np.array(start, float)))
    best = optimize.minimize(lambda x: -log_likelihood(x) / size, start, **settings).x
    kept = {"type": "ineq", "fun": lambda x: log_likelihood(x) - log_likelihood(best) + CUT / 2}
    ends = [optimize.minimize(lambda x, s=s: s * quantity(x), best, constraints=kept, **settings).x for s in (1, -1)]
    return np.array([quantity(x) for x in ends])


def limits(fit, *key, **options):
    return row(fit.data_limits(**options), *key)[["data_lower", "data_upper"]].to_numpy(float)


@pytest.fixture(scope="module")
def random_tables():
    """With the ends that should be open. The few whose G² is within 0.01 of the cut could go either way."""
    rng = np.random.default_rng(SEED)
    sizes, gained = rng.choice([5, 20, 60, 300, 5000], (2, 210)), rng.uniform(0.02, 0.8, 210)
    a, b = rng.binomial(sizes, [1 - gained, (gained + rng.normal(0.2, 0.2, 210)).clip(0.01, 0.99)])
    n = np.array([[a, sizes[0] - a], [sizes[1] - b, b]])
    independent = n.sum(axis=0) * n.sum(axis=1, keepdims=True) / n.sum(axis=(0, 1))
    g2 = 2 * special.xlogy(n, n / np.maximum(independent, 1e-9)).sum(axis=(0, 1))
    frame = pd.DataFrame(n.reshape(4, -1).T, columns=COUNTS).assign(interval=1, k=range(210))
    is_open = ((a / sizes[0] + b / sizes[1] <= 1) | (g2 < CUT)) & (n.sum(axis=0) > 0).all(axis=0)
    is_clear = (np.abs(g2 - CUT) > 0.01) & (n.sum(axis=0) > 0).all(axis=0)
    frame = frame[is_clear]
    return bp.read(frame, totals="keep"), frame[["n12", "n21"]].to_numpy() == 0, is_open[is_clear, None]


@pytest.mark.parametrize("prior", [None, bp.between(1e-4, 100), bp.between(0.2, 0.3), "mle"], ids=repr)
def test_open_ends_of_random_tables(random_tables, prior):
    panel, no_lower, no_upper = random_tables
    if prior == "mle":
        fit = bp.mle(bp.Markov(), panel, by="k")
    else:
        fit = sample(bp.Markov(priors=prior and {"rate": prior}), panel, by="k", **QUICK)
    found = fit.summary()["open_end"].to_numpy().reshape(-1, 2)
    assert 0.2 < no_upper.mean() < 0.8
    np.testing.assert_array_equal((found == "upper") | (found == "both"), np.tile(no_upper, 2))
    np.testing.assert_array_equal((found == "lower") | (found == "both"), no_lower)


@pytest.mark.parametrize("counts", [(80, 20, 10, 90), (7, 2, 1, 9), (3410, 200, 980, 1520)])
def test_a_table_s_limits(counts):
    fit = sample(bp.Markov(priors={"rate": bp.between(0.2, 0.3)}), table(*counts, time_unit="week"), **QUICK)
    for k, move in enumerate([GAIN, LOSS]):
        ends = extremes(lambda x: np.log(matrix(*np.exp(x))).ravel() @ counts, lambda x, k=k: x[k], [-1, -1])
        np.testing.assert_allclose(limits(fit, "rate", move), np.exp(ends), rtol=0.01)
        np.testing.assert_allclose(limits(fit, "rate", move, time_unit="day"), np.exp(ends) / 7, rtol=0.01)
    assert list(fit.data_limits())[-3:] == ["data_lower", "data_upper", "open_end"]


@pytest.fixture(scope="module")
def people():
    frame = cohort(people=400, visits=5)
    return frame, (frame["state"] == "positive").to_numpy(int).reshape(-1, 5), frame["time"].to_numpy().reshape(-1, 5)


def test_limits_with_a_covariate(people):
    frame, state, time = people
    x = frame["x"].to_numpy().reshape(-1, 5)[:, :-1]

    def log_likelihood(b):
        chances = matrix(np.exp(b[0] + b[2] * x), np.exp(b[1] + b[3] * x), np.diff(time))
        return np.log(chances[*np.indices(x.shape), state[:, :-1], state[:, 1:]]).sum()

    fit = bp.mle(bp.Markov(formula="x"), read(frame))
    for k, key in enumerate([("rate", GAIN), ("rate", LOSS), ("hazard_ratio", GAIN), ("hazard_ratio", LOSS)]):
        ends = extremes(log_likelihood, lambda b, k=k: b[k], [-1, -1, 0, 0])
        np.testing.assert_allclose(limits(fit, *key), np.exp(ends), rtol=0.01)


def test_limits_with_hidden_states_and_a_hard_range(people):
    frame, state, time = people

    def log_likelihood(b):
        emitted, moves = np.array([[1, 1 - b[2]], [0, b[2]]])[state], matrix(*np.exp(b[:2]), np.diff(time))
        forward = np.array([1 - b[3], b[3]]) * emitted[:, 0]
        for k in range(4):
            forward = np.einsum("pi,pij->pj", forward, moves[:, k]) * emitted[:, k + 1]
        return np.log(forward.sum(axis=1)).sum()

    fit = sample(bp.Markov(sensitivity=bp.uniform(0.85, 1)), read(frame), **QUICK)
    bounds = [(-5, 3), (-5, 3), (0.85, 1), (0.01, 0.99)]
    wanted = {("rate", GAIN): lambda b: np.exp(b[0]), ("rate", LOSS): lambda b: np.exp(b[1])}
    wanted |= {("sensitivity",): lambda b: b[2], ("initial_probability", "positive"): lambda b: b[3]}
    for key, quantity in wanted.items():
        ends = extremes(log_likelihood, quantity, [-1, -1, 0.95, 0.5], bounds)
        np.testing.assert_allclose(limits(fit, *key), ends, rtol=0.01)


def test_the_mixture_s_limits_are_for_its_identified_set():
    counts, h = np.array([111, 12, 81, 14]), np.log(0.008) / (0.008 - 1)

    def log_likelihood(b):
        v1, u1, s1, s2 = b
        p1, p2 = s1 * u1 + (1 - s1) * v1, s2 + (1 - s2) * (1.008 - v1)
        return counts @ np.log(np.clip([p1, 1 - p1, 1 - p2, p2], 1e-12, 1))

    bounds, start = [(0.9, 1), (0.05, 0.2), (0, 0.5), (0, 1)], [0.95, 0.1, 0.1, 0.1]
    gain = extremes(log_likelihood, lambda b: -b[2] * np.log(b[1]) + (1 - b[2]) * (1 - b[0]) * h, start, bounds)
    loss = extremes(log_likelihood, lambda b: (1 - b[3]) * (b[0] - 0.008) * h, start, bounds)
    fit = sample(bp.Mixture(u1=bp.uniform(0.05, 0.2)), table(*counts, 40), **QUICK)
    np.testing.assert_allclose([limits(fit, "rate", move) for move in (GAIN, LOSS)], [gain / 40, loss / 40], rtol=0.01)
    stated = sample(bp.Mixture(), table(*counts, 40), **QUICK)  # u1 may be near 0, and U's rate is -log(u1)
    assert row(stated.summary(), "rate", GAIN)["open_end"] == "upper"


def test_a_limit_on_another_branch_of_the_likelihood():
    """Nobody is seen in state 2 after state 1, yet they may all pass through it on the way to 3."""
    counts = {"from": list("1222"), "to": list("3123"), "count": [10, 1, 4, 25], "interval": 1}
    fit = bp.mle(bp.Markov(transitions=["1 -> 2", "2 -> 1", "1 -> 3", "2 -> 3"]), bp.read(pd.DataFrame(counts)))
    chances = linalg.expm(np.array([[-8103, 8103, 0], [2025.6, -2028.2, 2.6], [0, 0, 0]]))
    assert fit.log_likelihood - np.log([chances[0, 2], *chances[1]]) @ counts["count"] < CUT / 2
    assert row(fit.summary(), "rate", "1 -> 3")["open_end"] == "lower"


def test_an_infinite_estimate_has_a_lower_limit():
    found = row(bp.mle(bp.Markov(), table(0, 10, 0, 10)).summary(), "rate", GAIN)
    assert (found["estimate"], found["open_end"]) == (np.inf, "upper")
    assert found["lower"] == pytest.approx(-np.log(-np.expm1(-CUT / 20)), rel=0.01)


def test_an_interval_stays_within_a_hard_range():
    assert (
        bp.mle(bp.Markov(priors={"rate": bp.uniform(0.1, 0.3)}), table(300, 100, 20, 100)).summary()["upper"].max()
        < 0.301
    )


def test_smoothing_does_not_collapse_the_limits():
    frame = pd.DataFrame({"id": np.arange(400).repeat(4), "time": np.tile(range(4), 400)})
    runs = np.array([[0, 0, 0, 0]] * 5 + [[1, 1, 1, 1]] * 3 + [[0, 1, 0, 1], [1, 0, 1, 0]])  # every period is alike
    panel = read(frame.assign(state=np.take(TWO, np.tile(runs.ravel(), 40))))
    smooth, free = (sample(bp.Markov(cuts=[1, 2], smooth=flag), panel, **QUICK) for flag in (True, False))
    widths = [np.log(rows(fit.data_limits(), "hazard_ratio").eval("data_upper / data_lower")) for fit in (smooth, free)]
    assert (widths[0].to_numpy() > 0.8 * widths[1].to_numpy()).all()


def test_a_shape_from_two_waves_is_open():
    fit = sample(bp.SemiMarkov(sojourn="gamma"), table(80, 20, 10, 90), **QUICK)
    assert (rows(fit.summary(), "shape")["open_end"] == "both").all()
    assert said(fit, "shape")


def test_random_effects_widen_the_limits_and_have_none_of_their_own():
    groups = [(1000 - moved, moved, 300, 700, 1, f"v{moved}") for moved in (30, 60, 90, 150, 250, 400)]
    panel = bp.read(pd.DataFrame(groups, columns=[*COUNTS, "interval", "village"]), states=TWO)
    fits = [sample(bp.Markov(formula=formula), panel, **QUICK) for formula in ("(1|village)", None)]
    wide, narrow = (np.ptp(np.log(limits(fit, "rate", GAIN))) for fit in fits)
    villages = np.log(rows(bp.mle(bp.Markov(), panel, by="village").summary(), "rate", GAIN)["estimate"])
    assert wide == pytest.approx(2 * stats.t.ppf(0.975, 5) * stats.sem(villages), rel=0.15)
    assert narrow < wide / 5
    assert rows(fits[0].data_limits(), "group_sd")["data_lower"].isna().all()


def test_a_prior_that_narrows_is_told_from_one_that_bounds():
    panel = table(80, 20, 10, 90)
    tight, mild = (
        sample(bp.Markov(priors={"rate": {GAIN: prior}}), panel, draws=500, chains=2)
        for prior in (bp.between(0.22, 0.26), bp.between(0.03, 0.3))
    )
    assert said(tight, "data bound rate negative -> positive, but the prior narrows")
    assert not said(mild, "narrows")
    assert not said(tight, "no upper")
    assert said(sample(bp.Markov(priors={"rate": bp.uniform(0.01, 0.3)}), panel, **QUICK), "hard range")


def test_mle_intervals_follow_the_likelihood():
    small = bp.mle(bp.Markov(), table(7, 2, 1, 9))
    np.testing.assert_allclose(small.summary()["lower"], small.data_limits()["data_lower"], rtol=0.01)
    np.testing.assert_allclose(small.rates()["lower"], small.summary()["lower"])
    assert (small.summary(prob=0.5)["lower"] > small.summary()["lower"]).all()
    never = row(bp.mle(bp.Markov(), table(80, 0, 0, 20)).summary(), "rate", GAIN)
    assert (never["estimate"], never["lower"], never["open_end"]) == (0, 0, "lower")
    assert never["upper"] == pytest.approx(CUT / 2 / 80, rel=0.01)
    fast = bp.mle(bp.Markov(), table(17, 13, 12, 18))
    assert np.isinf(fast.summary()["upper"]).all()
    assert said(fast, "no upper limit")
    for predict in (fast.sojourn, fast.equilibrium):
        with pytest.warns(bp.BayespanelWarning, match="delta method cannot show"):
            predict()


def test_an_estimate_that_overflows_is_not_ok():
    frame = cohort(people=200).assign(year=lambda f: 2000 + f["x"] / 200)
    frame.loc[frame["x"] > 0, "state"] = "negative"
    summary = bp.mle(bp.Markov(formula="year"), read(frame)).summary()
    assert np.isfinite(np.log(summary.query("status == 'ok'")["estimate"])).all()
    assert (summary["status"] != "ok").any()


@pytest.mark.parametrize("run", [bp.mle, lambda *given, by: sample(*given, by=by, **QUICK)], ids=["mle", "fit"])
def test_a_stratum_without_follow_up_shows_no_estimate(run, tmp_path):
    frame = cohort(people=60).assign(region=lambda f: np.where(f["id"] < 50, "A", "B"))
    fit = run(bp.Markov(), read(frame[(frame["region"] == "A") | ~frame["id"].duplicated()]), by="region")
    fit.save(tmp_path / "fit.nc")
    for found in (fit.summary(), fit.rates(), bp.load(tmp_path / "fit.nc").summary()):
        assert found["estimate"].isna().tolist() == (found["region"] == "B").tolist()
    assert fit.contrast("A", "B")["estimate"].isna().all()
    assert said(fit, "region=B", "nobody was seen twice")
    assert not said(fit, "region=B", "limit")


def test_plots_mark_open_ends():
    marked, plain = (sample(bp.Markov(), table(*n), **QUICK) for n in ((17, 13, 12, 18), (80, 20, 10, 90)))
    labels = [[text.get_text() for text in bp.plot.rates(fit).legends[0].texts] for fit in (marked, plain)]
    assert set(labels[0]) - set(labels[1]) == {"the data set no upper limit"}
