"""Measurements and several tests, against SciPy's distributions and the plain forward algorithm."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayespanel as bp
from tests.chance import ALPHA, SEED, assert_converged, usually
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, TWO, assert_recovered, cohort, row, rows, said, sample
from tests.models.oracle import Truth

KNOWN = {"rate": RATES, "initial": {"negative": 0.6, "positive": 0.4}}
# By family: its parameters in the two states, and SciPy's distribution from them.
LAWS = {
    "normal": ({"mean": (1, 4), "sd": (0.8, 1.5)}, stats.norm),
    "t": ({"mean": (1, 4), "scale": (0.8, 1.5), "df": (3, 7)}, lambda m, s, df: stats.t(df, m, s)),
    "lognormal": ({"median": (10, 90), "log_sd": (0.5, 0.9)}, lambda m, s: stats.lognorm(s, scale=m)),
    "gamma": ({"mean": (2, 9), "shape": (1.5, 6)}, lambda m, k: stats.gamma(k, scale=m / k)),
    "weibull": ({"scale": (2, 9), "shape": (1.2, 3)}, lambda s, k: stats.weibull_min(k, scale=s)),
    "exponential": ({"mean": (1, 12)}, lambda m: stats.expon(scale=m)),
    "beta": ({"mean": (0.2, 0.7), "precision": (9, 5)}, lambda m, k: stats.beta(m * k, (1 - m) * k)),
    "poisson": ({"mean": (2, 9)}, stats.poisson),
    "negative-binomial": ({"mean": (2, 20), "shape": (3, 1.5)}, lambda m, k: stats.nbinom(k, k / (k + m))),
    "binomial": ({"probability": (0.2, 0.7)}, lambda p: stats.binom(12, p)),
    "beta-binomial": (
        {"probability": (0.2, 0.7), "precision": (9, 5)},
        lambda p, k: stats.betabinom(12, p * k, (1 - p) * k),
    ),
}


@dataclass
class Measured(Truth):
    """Each row has the ``chance`` of its measurements in each state."""

    def emission(self, row):
        return np.asarray(row["chance"])


def reference(frame, chances, states=TWO, rates=RATES, initial=(0.6, 0.4), **options):
    truth = Measured(states, lambda *_: rates, initial=list(initial), **options)
    return truth.log_likelihoods(frame.assign(chance=list(chances))).sum()


def measured(frame, *outcomes, **options):
    return bp.read(frame.drop(columns="state"), subject="id", time="time", outcomes=outcomes, **options)


def hidden(people=25, visits=4, seed=0):
    frame = cohort(CHAIN, people, visits, seed, first=(0.6, 0.4))
    return frame, (frame["state"] == "positive").to_numpy(int), np.random.default_rng(SEED + seed + 1)


def stated(family):
    return {f"outcome_{name}": dict(zip(TWO, own, strict=True)) for name, own in LAWS[family][0].items()}


def setting(family):
    return {"family": family} | ({"trials": 12} if family in ("binomial", "beta-binomial") else {})


def density(law, y):
    return law.pmf(y) if hasattr(law.dist, "pmf") else law.pdf(y)


@pytest.mark.parametrize("family", LAWS)
def test_each_law_with_limits_and_missing_values(family):
    (frame, state, rng), (parameters, make) = hidden(), LAWS[family]
    law = make(*map(np.array, parameters.values()))
    y = law.rvs((state.size, 2), random_state=rng)[np.arange(state.size), state]
    low, high = float(make(*(own[0] for own in parameters.values())).ppf(0.4)), float(law.ppf(0.7)[1])
    is_low, is_high, is_missing = y <= low, y > high, np.arange(y.size) % 8 == 2
    frame["y"] = np.select([is_missing, is_low, is_high], ["", f"<={low!r}", f">{high!r}"], y.astype(str))
    marks = [mark[:, None] for mark in (is_missing, is_low, is_high)]
    chances = np.select(marks, [1.0, law.cdf(low), law.sf(high)], density(law, y[:, None]))
    fit = bp.mle(bp.Markov(outcomes={"y": setting(family)}, priors=KNOWN | stated(family)), measured(frame, "y"))
    assert fit.log_likelihood == pytest.approx(reference(frame, chances), abs=1e-7)


@pytest.mark.parametrize("family", LAWS)
def test_each_law_is_simulated_and_recovered_from_default_starts(family):
    model, (parameters, make) = bp.Markov(outcomes={"y": setting(family)}), LAWS[family]
    design = {"people": 300, "times": range(5), "seed": SEED}
    panel = bp.simulate(model, rates=RATES, values=stated(family), initial={"positive": 0.375}, **design)
    law, first = make(*map(np.array, parameters.values())), panel.to_frame().query("time == 0")["y"]
    for point in law.median():
        assert stats.binomtest((first <= point).sum(), first.size, law.cdf(point) @ [0.625, 0.375]).pvalue > ALPHA
    truth = bp.mle(model.with_priors({"rate": RATES, "initial": {"positive": 0.375}} | stated(family)), panel)
    fit = bp.mle(model, panel)
    assert 0 <= 2 * (fit.log_likelihood - truth.log_likelihood) < stats.chi2.isf(ALPHA, fit.parameter_count)
    assert np.diff(rows(fit.summary(), f"outcome_{next(iter(parameters))}")["estimate"]) > 0


def test_a_count_below_a_limit_is_strictly_below_it():
    frame = pd.DataFrame({"id": 1, "time": [0.0, 1.0, 2.0], "state": "", "y": ["<3", "5", ">=7"]})
    law = stats.poisson([2, 9])
    fit = bp.mle(bp.Markov(outcomes={"y": "poisson"}, priors=KNOWN | stated("poisson")), measured(frame, "y"))
    assert fit.log_likelihood == pytest.approx(reference(frame, [law.cdf(2), law.pmf(5), law.sf(6)]))


def test_values_far_from_every_state_do_not_underflow():
    frame = pd.DataFrame({"id": 1, "time": [0.0, 1.0], "state": "", "y": [1.0, 400.0]})
    fit = bp.mle(bp.Markov(outcomes={"y": "normal"}, priors=KNOWN | stated("normal")), measured(frame, "y"))
    rest = reference(frame, [stats.norm.pdf(1, [1, 4], [0.8, 1.5]), [0, 1]])
    assert fit.log_likelihood == pytest.approx(rest + stats.norm.logpdf(400, 4, 1.5))


def two_tests(people, visits=5):
    frame, state, rng = hidden(people, visits)
    positive = {"slide": np.array([0.02, 0.6]), "pcr": np.array([0.05, 0.9])}
    chances = np.ones((state.size, 2))
    for k, (name, chance) in enumerate(positive.items()):
        result, is_done = rng.random(state.size) < chance[state], np.arange(state.size) % 7 != k
        frame[name] = np.where(is_done, np.array(TWO)[result * 1], "")
        chances *= np.where(is_done[:, None], np.where(result[:, None], chance, 1 - chance), 1)
    return frame, chances


TESTS = {"slide": "binary", "pcr": "binary"}
ACCURACY = {"sensitivity": {"slide": 0.6, "pcr": 0.9}, "specificity": {"slide": 0.98, "pcr": 0.95}}


@pytest.mark.parametrize("model", [bp.Markov, bp.SemiMarkov])
def test_two_tests(model):
    frame, chances = two_tests(60)
    priors = KNOWN | ACCURACY | ({"shape": 1} if model is bp.SemiMarkov else {})
    fit = bp.mle(model(outcomes=TESTS, priors=priors), measured(frame, *TESTS))
    assert fit.log_likelihood == pytest.approx(reference(frame, chances), abs=1e-5)


def test_two_tests_give_each_one_s_accuracy():
    fit = bp.mle(bp.Markov(outcomes=TESTS), measured(two_tests(800)[0], *TESTS))
    truths = {("sensitivity", None, name): value for name, value in ACCURACY["sensitivity"].items()}
    assert_recovered(fit, truths | {("rate", GAIN): 0.3, ("rate", LOSS): 0.5})


def test_a_test_for_each_species():
    (one, state, rng), other = hidden(), hidden(seed=5)[1]
    frame = one.assign(pf=rng.normal(1 + 3 * state), pm=rng.normal(1 + 3 * other))
    outcomes = {"outcome_mean": {"negative": 1, "positive": 4}, "outcome_sd": 1}
    first = {"neither": 0.36, "pf": 0.24, "pm": 0.24, "both": 0.16}
    priors = {"gain": 0.3, "loss": 0.5, "initial": first} | outcomes
    model = bp.TwoSpecies(constraint="independent", outcomes={"pf": "normal", "pm": "normal"}, priors=priors)
    expected = sum(reference(frame, stats.norm.pdf(frame[[name]], [1, 4])) for name in ("pf", "pm"))
    assert bp.mle(model, measured(frame, "pf", "pm")).log_likelihood == pytest.approx(expected)


def test_categories():
    frame, state, rng = hidden()
    table = pd.DataFrame([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]], TWO, ["high", "low", "mid"])
    frame["grade"] = [rng.choice(table.columns, p=table.iloc[k]) for k in state]
    priors = KNOWN | {"outcome_probability": table.to_dict("index")}
    fit = bp.mle(bp.Markov(outcomes={"grade": "categorical"}, priors=priors), measured(frame, "grade"))
    assert fit.log_likelihood == pytest.approx(reference(frame, table[frame["grade"]].T.to_numpy()))


@pytest.mark.parametrize("family", ["normal", "lognormal", "binomial"])
def test_covariates_move_the_location_on_its_own_scale(family):
    (frame, state, rng), (parameters, make) = hidden(), LAWS[family]
    location, *others = map(np.array, parameters.values())
    effect, x = np.array([1.3, 0.7]), frame[["x"]].to_numpy()
    moved = {
        "normal": location + effect * x,
        "lognormal": location * effect**x,
        "binomial": special.expit(special.logit(location) + np.log(effect) * x),
    }
    law = make(moved[family], *others)
    frame["y"] = law.rvs(random_state=rng)[np.arange(state.size), state]
    priors = KNOWN | stated(family) | {"outcome_effect": dict(zip(TWO, effect, strict=True))}
    fit = bp.mle(bp.Markov(outcomes={"y": setting(family)}, outcome_formula="x", priors=priors), measured(frame, "y"))
    assert fit.log_likelihood == pytest.approx(reference(frame, density(law, frame[["y"]].to_numpy())))


def test_known_states_and_a_dated_death():
    states, rates = [*TWO, "dead"], RATES | {"positive -> dead": 0.2}
    frame = cohort(Truth(states, lambda *_: rates, exact_entry=("dead",)), 60, first=(0.6, 0.4, 0))
    is_dead, is_known = frame["state"] == "dead", np.arange(len(frame)) % 5 == 1
    frame["y"] = np.where(is_dead, np.nan, np.random.default_rng(SEED).normal(1 + 3 * (frame["state"] == "positive")))
    chances = np.nan_to_num(stats.norm.pdf(frame[["y"]], [1, 4, np.nan], [0.8, 1.5, 1]))
    chances[is_dead] = [0, 0, 1]
    chances[is_known] *= frame[["state"]].to_numpy()[is_known] == states
    shown = frame.assign(state=frame["state"].where(is_dead | is_known))
    priors = KNOWN | stated("normal") | {"rate": rates}
    model = bp.Markov(transitions=list(rates), exact_entry=["dead"], outcomes={"y": "normal"}, priors=priors)
    fit = bp.mle(model, bp.read(shown, outcomes=["y"]))
    assert fit.log_likelihood == pytest.approx(
        reference(frame, chances, states, rates, (0.6, 0.4, 0), exact_entry=("dead",))
    )


def titres(people=150, seed=0):
    frame, state, rng = hidden(people, 5, seed)
    y = np.exp(rng.normal(np.log([10, 90])[state], np.array([0.5, 0.9])[state]))
    return measured(frame.assign(titre=np.where(y < 8, "<8", y.astype(str))), "titre")


TITRE = bp.Markov(outcomes={"titre": "lognormal"})


@pytest.fixture(scope="module")
def posterior():
    return sample(TITRE, titres(), draws=300, chains=2)


def test_a_titre_s_posterior(posterior):
    assert_converged(posterior)
    medians = {("outcome_median", "negative"): 10, ("outcome_median", "positive"): 90}
    assert_recovered(posterior, medians | {("rate", GAIN): 0.3, ("rate", LOSS): 0.5})


def test_the_cutoff_is_where_the_densities_cross():
    priors = KNOWN | {name: {"titre": own} for name, own in stated("lognormal").items()}
    summary, law = bp.mle(TITRE.with_priors(priors), titres(5)).summary(), stats.lognorm([0.5, 0.9], scale=[10, 90])
    cutoff = optimize.brentq(lambda y: np.diff(law.logpdf(y))[0], 10, 90)
    found = [row(summary, name)["estimate"] for name in ("cutoff", "cutoff_specificity", "cutoff_sensitivity")]
    np.testing.assert_allclose(found, [cutoff, law.cdf(cutoff)[0], law.sf(cutoff)[1]], rtol=1e-6)


def test_a_fit_with_outcomes_is_saved_simulated_compared_and_reported(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_frame_equal(loaded.panel.to_frame(), posterior.panel.to_frame())
    again = bp.simulate(loaded, seed=SEED).to_frame()["titre"].astype(str)
    assert (again == "<8").any()
    assert pd.to_numeric(again[again != "<8"]).min() >= 8
    rival = sample(bp.Markov(outcomes={"titre": "lognormal"}, priors={"rate": 0.01}), loaded.panel, draws=100, chains=2)
    assert bp.compare({"held": rival, "free": loaded})["model"].iloc[0] == "free"
    bp.write_report(loaded, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert escape("titre") in html
    assert "Not drawn" not in html


def test_the_plot_s_components_add_up_to_the_data(posterior):
    (ax,) = bp.plot.outcomes(posterior).axes
    bars, expected = [bar.get_height() for bar in ax.containers[0]], sum(line.get_ydata() for line in ax.lines)
    expected[[0, -1]] = sum(ends.get_offsets()[:, 1] for ends in ax.collections[:2])
    assert sum(bars) == pytest.approx(expected.sum())
    assert bars[0] == pytest.approx((posterior.panel.to_frame()["titre"] == "<8").mean())
    assert np.abs(bars - expected).max() < 0.05


def test_checks_pass_the_right_law_and_fail_a_wrong_one():
    assert usually(lambda seed: bp.mle(TITRE, titres(seed=seed)).checks(seed=SEED)["p_value"].min() > 0.02)
    wrong = bp.mle(bp.Markov(outcomes={"titre": "normal"}), titres(500))
    assert "failed" in set(wrong.checks(seed=SEED)["verdict"])


def test_states_of_new_people(posterior):
    frame = pd.DataFrame({"id": [1, 1, 2], "time": [0.0, 1.0, 0.0], "state": "", "titre": [9, 900, 30]})
    priors = KNOWN | stated("lognormal")
    fit, new = bp.mle(TITRE.with_priors(priors), posterior.panel), measured(frame, "titre")
    chances = stats.lognorm.pdf(frame[["titre"]], [0.5, 0.9], scale=[10, 90])
    truth = Measured(TWO, lambda *_: RATES, initial=[0.6, 0.4])
    joint = np.vstack([truth.enumerate_paths(own) for own in truth.people(frame.assign(chance=list(chances)))])
    expected = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.state_probabilities(new)["probability"], expected.ravel(), atol=1e-9)
    assert fit.likeliest_path(new)["state"].tolist() == [TWO[k] for k in expected.argmax(axis=1)]


def test_pymc_scores_each_person_s_outcomes(without_compiling):
    frame, chances = two_tests(12)
    built = bp.Markov(outcomes=TESTS, priors=ACCURACY | {"initial": KNOWN["initial"]}).build(measured(frame, *TESTS))
    (rate,) = built.value_vars
    point = {rate.name: np.log(list(RATES.values())).reshape(built.initial_point()[rate.name].shape)}
    (found,) = built.compile_logp(built.observed_RVs, sum=False)(point)
    assert found.shape == (12,)
    assert found.sum() == pytest.approx(reference(frame, chances))


def test_values_piled_at_a_limit_are_pointed_out():
    frame, state, rng = hidden(60)
    frame["y"] = np.maximum(rng.normal(1 + 3 * state), 1)
    assert said(bp.mle(bp.Markov(outcomes={"y": "normal"}, priors=stated("normal")), measured(frame, "y")), "<1")


@pytest.mark.parametrize(
    ("values", "family", "message"),
    [
        ([1, 0, 3], "lognormal", "numbers above 0.*rows 1"),
        ([1, 2.5, 3], "poisson", "whole numbers.*rows 1"),
        ([0, 1, 2], "binary", "Name its negative"),
        ([1, "oops", 3], "normal", "not a number"),
        ([1, 2, 3], "binomial", "need trials"),
        ([1, 2, 3], "gaussian", "family"),
    ],
)
def test_bad_outcomes_are_refused(values, family, message):
    frame = pd.DataFrame({"id": 1, "time": [0, 1, 2], "state": "", "y": values})
    with pytest.raises(bp.BayespanelError, match=message):
        bp.mle(bp.Markov(outcomes={"y": family}), measured(frame, "y"))
