"""Outcomes as laboratories give them: dilutions, ceilings, Ct values, and states that overlap."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayespanel as bp
from tests.chance import SEED, usually
from tests.models.cases import GAIN, LOSS, TWO, assert_recovered, row, rows, said
from tests.models.test_outcomes import KNOWN, hidden, measured, reference, stated

DILUTED = bp.Markov(outcomes={"titre": {"family": "lognormal", "dilutions": [10, 20]}})
NORMAL = bp.Markov(outcomes={"y": "normal"})
LAW = stats.lognorm([0.5, 0.9], scale=[10, 90])


def diluted(people, seed=0):
    """The frame, and the ends of the interval that each titre stands for."""
    frame, state, rng = hidden(people, 5, seed)
    steps = np.array([0, 10, 20, 40, 80, 160, 320, np.inf])
    at = np.searchsorted(steps, LAW.rvs((state.size, 2), random_state=rng)[np.arange(state.size), state]) - 1
    return frame.assign(titre=np.array(["<10", "10", "20", "40", "80", "160", ">=320"])[at]), steps[at], steps[at + 1]


def normal(means, sds, people=200, seed=0):
    frame, state, rng = hidden(people, 5, seed)
    return frame.assign(y=rng.normal(np.array(means)[state], np.array(sds)[state])), state, rng


def test_a_dilution_stands_for_an_interval():
    frame, low, high = diluted(25)
    fit = bp.mle(DILUTED.with_priors(KNOWN | stated("lognormal")), measured(frame, "titre"))
    assert fit.log_likelihood == pytest.approx(reference(frame, LAW.cdf(high[:, None]) - LAW.cdf(low[:, None])))


def test_dilutions_are_fitted_simulated_plotted_and_saved(tmp_path):
    bp.mle(DILUTED, measured(diluted(400)[0], "titre")).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    medians = {("outcome_median", "negative"): 10, ("outcome_median", "positive"): 90}
    assert_recovered(fit, medians | {("rate", GAIN): 0.3, ("rate", LOSS): 0.5})
    again = bp.simulate(fit, seed=SEED)
    assert set(again.to_frame()["titre"].astype(str)) == {"<=5", "10", "20", "40", "80", "160", ">160"}
    assert_recovered(bp.mle(DILUTED, again), medians)
    assert len(bp.plot.outcomes(fit).axes[0].containers[0]) == 7


def test_checks_pass_dilutions():
    assert usually(
        lambda seed: bp.mle(DILUTED, measured(diluted(150, seed)[0], "titre")).checks()["p_value"].min() > 0.02
    )


def test_dilutions_that_are_not_declared_or_not_kept_to():
    frame = diluted(60)[0]
    model = bp.Markov(outcomes={"titre": "lognormal"}, priors=KNOWN | stated("lognormal"))
    assert said(bp.mle(model, measured(frame, "titre")), "serial dilutions", "[10, 20]")
    with pytest.raises(bp.BayespanelError, match="not among the dilutions"):
        bp.mle(DILUTED, measured(frame.replace({"titre": {"40": "30"}}), "titre"))
    with pytest.raises(bp.BayespanelError, match="rises by one factor"):
        bp.Markov(outcomes={"titre": {"family": "lognormal", "dilutions": [10, 20, 30]}})


@pytest.mark.parametrize(
    ("means", "sds", "words"),
    [((3, 4.4), (0.9, 0.04), ["saturates"]), ((0, 0.3), (0.5, 1.5), ["hardly tell"]), ((1, 4), (0.1, 0.9), [])],
)
def test_a_ceiling_and_an_overlap_are_pointed_out(means, sds, words):
    fit = bp.mle(NORMAL, measured(normal(means, sds, 300)[0], "y"))
    assert [word for word in ("saturates", "hardly tell") if said(fit, word)] == words


def test_a_cutoff_beyond_the_locations():
    own = {
        "outcome_mean": dict(zip(TWO, (2.5, 2.8), strict=True)),
        "outcome_sd": dict(zip(TWO, (0.5, 1.2), strict=True)),
    }
    summary = bp.mle(NORMAL.with_priors(KNOWN | own), measured(normal((2.5, 2.8), (0.5, 1.2), 20)[0], "y")).summary()
    best = optimize.minimize_scalar(lambda y: np.diff(stats.norm.cdf(y, (2.5, 2.8), (0.5, 1.2)))[0], bounds=(2, 5))
    assert row(summary, "cutoff")["estimate"] == pytest.approx(best.x, abs=1e-4)


def test_a_small_group_of_low_values_is_found():
    """Splitting the values in the middle leads to a lower maximum."""
    rng, (person, time) = np.random.default_rng(SEED), np.divmod(np.arange(700), 5)
    is_low = (time == 0) & (person % 3 == 0)
    y = np.where(is_low, rng.normal(0.6, 0.3, 700), rng.normal(2.8, 0.4, 700) + rng.normal(0, 0.6, 140)[person])
    panel = bp.read(pd.DataFrame({"id": person, "time": time, "y": y}), outcomes=["y"])
    near = {"outcome_mean": {"negative": bp.uniform(0, 1.2), "positive": bp.uniform(2, 4)}}
    height = bp.mle(NORMAL.with_priors(near), panel).log_likelihood
    assert usually(lambda seed: bp.mle(NORMAL, panel, seed=seed).log_likelihood > height - 0.01)


def test_a_test_tells_which_way_ct_values_run():
    frame, state, rng = normal((37, 27), (2.5, 2.5))
    panel = measured(frame.assign(rdt=(rng.random(state.size) < np.array([0.05, 0.8])[state]) * 1), "y", "rdt")
    fit = bp.mle(bp.Markov(outcomes={"y": "normal", "rdt": "binary"}), panel)
    assert_recovered(fit, {("sensitivity",): 0.8, ("outcome_mean", "positive"): 27})
    forced = bp.Markov(outcomes={"y": {"family": "normal", "order": "increasing"}, "rdt": "binary"})
    assert said(bp.mle(forced, panel), "'rdt'", "may have swapped")
    assert not said(fit, "may have swapped")


def test_an_effect_on_a_chance_of_zero_has_no_estimate():
    frame, state, rng = normal((0, 9), (1, 1), 100)
    frame = frame.assign(slide=state * (rng.random(state.size) < 0.5), days=rng.uniform(0, 9000, state.size))
    model = bp.Markov(outcomes={"y": "normal", "slide": "binary"}, outcome_formula={"slide": "days"})
    summary = bp.mle(model, measured(frame, "y", "slide")).summary()
    assert [row(summary, "outcome_effect", state)["status"] == "ok" for state in TWO] == [False, True]


def test_a_result_column_that_is_taken_as_the_truth_is_pointed_out():
    frame = normal((0, 2), (1, 1), 40)[0].drop(columns="state")
    assert said(bp.mle(NORMAL, bp.read(frame.assign(result=(frame["y"] > 1) * 1), outcomes=["y"])), "taken as the true")
    with pytest.raises(bp.BayespanelError, match="each one's family"):
        bp.mle(bp.Markov(), bp.read(frame, outcomes=["y"]))


def test_a_misfit_that_everyone_shares_is_not_laid_on_a_coin():
    def trial(seed):
        frame, _, rng = normal((0, 3), (1, 1), 300, seed)
        frame = frame.assign(y=np.exp(frame["y"]), coin=rng.choice(["heads", "tails"], len(frame)))
        p_values = bp.mle(NORMAL, measured(frame, "y")).checks().set_index("check")["p_value"]
        return p_values["transition counts"] < 0.001 and p_values["coin"] > 0.05

    assert usually(trial)


def test_a_state_that_shrinks_onto_one_value_is_passed_over():
    """With states this close, about one set of searches in five finds such a spike."""

    def has_none(seed):
        fits = (bp.mle(NORMAL, measured(normal((0, 1.5), (1, 1), 60, 5 * seed + k)[0], "y")) for k in range(5))
        return all((rows(fit.summary(), "outcome_sd")["estimate"] > 0.01).all() for fit in fits)

    assert usually(has_none)


def test_the_chains_start_in_the_highest_mode():
    """A few very low values are one state, although the usual start splits the large hump in two."""
    rng = np.random.default_rng(2)
    person = np.repeat(np.arange(150), 5)
    hump = 2.7 + 0.4 * rng.normal(size=150)[person] + 0.6 * rng.normal(size=750)
    y = np.where(rng.random(750) < 0.03, rng.normal(0.2, 0.3, 750), hump)
    panel = bp.read(pd.DataFrame({"id": person, "time": np.tile(np.arange(5.0), 150), "y": y}), outcomes=["y"])

    def finds_them(seed):
        fit = bp.fit(NORMAL, panel, draws=100, tune=200, chains=2, seed=SEED + seed, progress=False)
        return abs(rows(fit.summary(), "outcome_mean")["estimate"].iloc[0] - 0.2) < 0.4

    assert usually(finds_them)


def test_a_ceiling_in_one_stratum_is_named():
    frames = {"saturating": normal([2, 5], [1, 0.05])[0], "plain": normal([2, 5], [1, 1])[0]}
    frame = pd.concat(own.assign(assay=name, id=name + own["id"].astype(str)) for name, own in frames.items())
    fit = bp.mle(NORMAL, measured(frame, "y"), by="assay")
    assert [text.partition(":")[0] for text in fit.warnings if "saturates" in text] == ["In assay=saturating"]
