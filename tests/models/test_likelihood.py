"""The likelihood, with options alone and together, against the plain oracle."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from tests.chance import SEED
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, TWO, cohort, read, sample, visits
from tests.models.oracle import Truth, schedule

PERIODS = ["before 2", "2 to 3.5", "from 3.5"]
PACE = [1.0, 1.7, 0.6]
ILLNESS = {"well -> ill": 0.4, "ill -> well": 0.3, "well -> dead": 0.03, "ill -> dead": 0.15}
FOUR = ["neither", "a", "b", "both"]
MARKOV_OPTIONS = ["cuts", "formula", "errors", "classes", "origin", "exact_entry", "sets", "lost"]


def combined(chosen, family="two", clock="time", classes=2):
    """A model with every parameter fixed, and the same thing as a `Truth`."""
    on = set(chosen)
    options, priors = {}, {}
    pace = dict(zip(PERIODS, PACE, strict=True)) if "cuts" in on else None

    def timed(value):
        return {period: value * factor for period, factor in pace.items()} if pace else value

    if family in ("two", "illness"):
        rates = dict(RATES if family == "two" else ILLNESS)
        states = TWO if family == "two" else ["well", "ill", "dead"]
        target, options["transitions"] = {label: label for label in rates}, list(rates)
    else:
        states, (rates, target, own) = FOUR, species_rates(family)
        options["constraint"] = family
        priors |= {
            name: {k: timed(v) if name not in ("share", "d") else v for k, v in entry.items()}
            for name, entry in own.items()
        }
    free = dict(rates) if family in ("two", "illness", "Q") else {}
    live = [state for state in states if state != "dead"]
    if "lost" in on:
        leaving = {f"{state} -> lost": 0.04 + 0.01 * k for k, state in enumerate(live)}
        rates, free, target = rates | leaving, free | leaving, target | {k: k for k in leaving}
        states, options["lost"] = [*states, "lost"], "lost"
    if free:
        priors["rate"] = {label: timed(rate) for label, rate in free.items()}
    targets = list(dict.fromkeys(target.values()))
    by_sex, by_x, by_class = ({label: base + 0.07 * k for k, label in enumerate(targets)} for base in (0.6, 0.8, 1.6))
    if "formula" in on:
        options["formula"], priors["hazard_ratio"] = "sex + x", {"sex": by_sex, "x": by_x}

    def truth_rates(row, period, klass):
        return {
            label: rate
            * PACE[period]
            * (by_sex[target[label]] ** (row["sex"] == "m") if "formula" in on else 1)
            * (by_x[target[label]] ** row["x"] if "formula" in on else 1)
            * (by_class[target[label]] * (classes == 2) if klass and "lost" not in label else 1)
            for label, rate in rates.items()
        }

    truth, others = Truth(states, truth_rates, lost=options.get("lost")), len(states) - len(live)
    if "cuts" in on:
        truth.cuts, truth.clock = (2, 3.5), clock
        options |= {"cuts": [2, 3.5], "clock": clock}
    if "errors" in on:
        truth.errors, test = np.eye(len(states)), np.array([[0.95, 0.05], [0.2, 0.8]])
        if len(live) == 2:
            truth.errors[:2, :2] = test
            options["misclassification"] = {f"{live[0]} -> {live[1]}": 0.05, f"{live[1]} -> {live[0]}": 0.2}
        else:
            truth.errors[:4, :4] = np.kron([[0.95, 0.05], [0.1, 0.9]], test)
            options |= {"sensitivity": {"a": 0.8, "b": 0.9}, "specificity": 0.95}
    if "classes" in on:
        shares = dict(zip(live, [0.3, 0.6, 0.4, 0.5], strict=False))
        truth.second_class, options["classes"] = [*shares.values(), *[0] * others], classes
        priors["class_weight"] = {live[0]: 0.3} if "origin" in on else shares
        priors |= {"class_ratio": {k: v for k, v in by_class.items() if "lost" not in k}} if classes == 2 else {}
    if "origin" in on:
        truth.origin = options["origin"] = live[0]
    elif on & {"errors", "sets"}:
        # Each state, from the last, takes its share of what is left.
        truth.initial = ([0.7, 0.3] if len(live) == 2 else [0.343, 0.147, 0.21, 0.3]) + [0] * others
        priors["initial"] = 0.3
    if "exact_entry" in on and others:
        truth.exact_entry = options["exact_entry"] = (states[len(live)],)

    rng = np.random.default_rng(len(on))
    frame = truth.simulate(schedule(40, 4, rng), rng, [1] * len(live) + [0] * others)
    if "sets" in on:
        truth.sets = options["state_sets"] = {"unsure": live[:2]}
        hidden = frame["state"].isin(live[:2]) & (np.arange(len(frame)) % 3 == 0)
        frame.loc[hidden, "state"] = rng.choice(["unsure", "|".join(live[:2])], hidden.sum())
    if family == "illness" and "lost" in on:
        options["transitions"] = list(rates)
    model = (bp.Markov if family in ("two", "illness") else bp.TwoSpecies)(**options, priors=priors)
    return model, truth, frame


def species_rates(constraint):
    """The eight rates from Cohen & Singer's definitions, who shares effects, and the package's parameters."""
    rates, target = {}, {}
    own = {"Q": {}, "M": {"total": {}, "share": {}}}.get(constraint, {"gain": {}, "loss": {}})
    for name, other, gain, loss, d in (("a", "b", 0.2, 0.7, 2.0), ("b", "a", 0.5, 0.3, 0.8)):
        labels = [f"neither -> {name}", f"{name} -> neither", f"{other} -> both", f"both -> {other}"]
        values = {
            "Q": [gain, loss, 0.35, 0.45],
            "M": [gain, loss, gain - 0.1, loss + 0.1],
            "L": [gain * d**0.5, loss / d**0.5, gain / d**0.5, loss * d**0.5],
            "independent": [gain, loss, gain, loss],
        }[constraint]
        shared = {"Q": labels, "M": [name] * 4}.get(constraint, [f"{name} gain", f"{name} loss"] * 2)
        rates |= dict(zip(labels, values, strict=True))
        target |= dict(zip(labels, shared, strict=True))
        if constraint == "M":
            own["total"][name] = gain + loss
            own["share"][name] = {"without": gain / (gain + loss), "with": (gain - 0.1) / (gain + loss)}
        elif constraint != "Q":
            own["gain"][name], own["loss"][name] = gain, loss
        if constraint == "L":
            own.setdefault("d", {})[name] = d
    return rates, target, own


def assert_agrees(model, truth, frame, by=None):
    found = bp.mle(model, read(frame), by=by)
    assert found.parameter_count == 0
    assert found.log_likelihood == pytest.approx(truth.log_likelihoods(frame).sum(), rel=1e-9)


def without(name):
    return tuple(option for option in MARKOV_OPTIONS if option != name)


@pytest.mark.parametrize("chosen", [(), *itertools.combinations(MARKOV_OPTIONS, 1)], ids="+".join)
@pytest.mark.parametrize("family", ["two", "illness", "Q", "M"])
def test_each_option(family, chosen):
    assert_agrees(*combined(chosen, family))


@pytest.mark.parametrize("chosen", list(itertools.combinations(MARKOV_OPTIONS, 2)), ids="+".join)
@pytest.mark.parametrize("family", ["two", "illness"])
def test_each_pair_of_options(family, chosen):
    assert_agrees(*combined(chosen, family))


@pytest.mark.parametrize("left_out", [None, "origin", "classes", "errors"])
@pytest.mark.parametrize("family", ["two", "illness", "Q", "M", "L", "independent"])
def test_all_options_together(family, left_out):
    assert_agrees(*combined(without(left_out), family))


@pytest.mark.parametrize("left_out", [None, "origin"])
@pytest.mark.parametrize("family", ["illness", "L"])
def test_all_options_with_stayers_in_strata(family, left_out):
    model, truth, frame = combined(without(left_out), family, classes="mover-stayer")
    assert_agrees(model, truth, frame.assign(half=frame["id"] % 2), by="half")


@pytest.mark.parametrize("clock", ["study", "age"])
@pytest.mark.parametrize("chosen", [("cuts",), ("cuts", "origin"), without("origin")], ids="+".join)
def test_other_clocks(chosen, clock):
    assert_agrees(*combined(chosen, "illness", clock))


@pytest.mark.parametrize("family", ["two", "illness", "Q"])
@pytest.mark.parametrize("chosen", [(), ("cuts", "formula"), ("cuts", "classes")], ids="+".join)
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_exactly_timed_gaps(share, chosen, family):
    model, truth, _ = combined(chosen, family)
    rng = np.random.default_rng(SEED)
    design = schedule(40, 4, rng).assign(timed=(rng.random(160) < share).astype(int))
    frame = truth.simulate(design, rng, [state != "dead" for state in truth.states])
    assert_agrees(replace(model, exact_times=True if share == 1 else "timed"), truth, frame)


@pytest.mark.parametrize("left_out", [None, "origin", "classes", "errors"])
@pytest.mark.parametrize("family", ["two", "illness", "M"])
def test_with_all_options_a_fit_predicts_as_the_oracle_does(family, left_out):
    model, truth, frame = combined(without(left_out), family)
    fit, who = bp.mle(model, read(frame)), {"sex": "m", "x": 0.5}
    first, last = who | {"time": 1.0, "state": ""}, {"time": 4.0, "state": ""}
    second = np.array(truth.second_class or [0] * len(truth.states))[:, None]
    expected = (1 - second) * truth.step(first, last, 0) + second * truth.step(first, last, 1)
    found = fit.transition_probabilities(3, start=1, covariates=who)["estimate"].to_numpy().reshape(expected.shape)
    rows = slice(1 if truth.origin and truth.second_class else None)  # only the origin has a share in each class
    np.testing.assert_allclose(found[rows], expected[rows], atol=1e-10)
    for check in (fit.predictive_check(replicates=3).cells, fit.prevalence(replicates=3)):
        assert np.isfinite(check[["observed", "expected", "lower", "upper"]]).all(axis=None)


def test_error_free_rows():
    model, truth, frame = combined(["errors", "cuts"], "illness")
    frame["sure"] = (np.arange(len(frame)) % 3 == 0).astype(int)
    assert_agrees(replace(model, error_free="sure"), truth, frame)


def test_effects_by_period():
    ratios = [0.5, 2.0, 1.2]
    truth = Truth(
        TWO,
        lambda row, k, _: {GAIN: 0.3 * PACE[k] * ratios[k] ** row["x"], LOSS: 0.5},
        cuts=(2, 3.5),
    )
    priors = {
        "rate": {GAIN: {period: 0.3 * pace for period, pace in zip(PERIODS, PACE, strict=True)}, LOSS: 0.5},
        "hazard_ratio": dict(zip(PERIODS, ratios, strict=True)),
    }
    model = bp.Markov(formula={GAIN: "x"}, cuts=[2, 3.5], effects_by_period=True, priors=priors)
    assert_agrees(model, truth, cohort(truth, 40))


def test_a_draw_of_the_walk_and_of_random_intercepts():
    frame, model = cohort(people=40), bp.Markov(formula="sex + (1|village)", cuts=[2, 3.5], smooth=True)
    fit = sample(model, read(frame), draws=1, chains=1, tune=30, log_likelihood=True)
    rates = fit.rates(covariates=frame[["sex", "village"]].drop_duplicates())
    rates = rates.set_index(["sex", "village", "period", "to"])["estimate"].to_dict()

    def looked_up(row, k, _):
        return {move: rates[row["sex"], row["village"], PERIODS[k], move.split()[-1]] for move in RATES}

    found = fit.idata.log_likelihood["panel"].values.ravel()
    expected = Truth(TWO, looked_up, cuts=(2, 3.5)).log_likelihoods(frame)
    np.testing.assert_allclose(np.sort(found), np.sort(expected), rtol=1e-9)


def test_cuts_on_dates_and_on_age_in_another_unit():
    truth = Truth(TWO, lambda _, k, __: {GAIN: 0.01 * PACE[k], LOSS: 0.02}, cuts=(100,))
    rng = np.random.default_rng(SEED)
    frame = truth.simulate(schedule(40, 4, rng, gap=50).round({"time": 0}), rng, [1, 1])
    dated = frame.assign(time=pd.Timestamp("1972-01-01") + pd.to_timedelta(frame["time"], unit="D"))
    expected = truth.log_likelihoods(frame).sum()
    for cut, options in (("1972-04-10", {}), (2, {"clock": "age", "clock_unit": "year"})):
        priors = {"rate": {GAIN: {f"before {cut}": 0.01, f"from {cut}": 0.017}, LOSS: 0.02}}
        panel = read(dated.assign(age=2 + (frame["time"] - 100) / 365.25))
        found = bp.mle(bp.Markov(cuts=[cut], priors=priors, **options), panel)
        assert found.log_likelihood == pytest.approx(expected, rel=1e-9)


def test_equal_rates_in_every_period_are_the_constant_model():
    assert_agrees(bp.Markov(cuts=[0.7, 2, 2.1, 3], priors={"rate": RATES}), CHAIN, cohort(people=50))


@pytest.mark.parametrize("family", ["two", "illness"])
def test_forward_algorithm_and_state_probabilities_equal_enumeration(family):
    model, truth, frame = combined(without("origin"), family)
    joints = [truth.enumerate_paths(rows) for rows in truth.people(frame)]
    found = bp.mle(model, read(frame))
    assert found.log_likelihood == pytest.approx(sum(np.log(joint[0].sum()) for joint in joints), rel=1e-10)
    chances = found.state_probabilities(replicates=1).astype({"subject": int})
    chances = chances.pivot(index=["subject", "time"], columns="state", values="probability")[truth.states]
    np.testing.assert_allclose(chances, np.vstack([joint / joint[0].sum() for joint in joints]), atol=1e-10)


def test_a_history_of_1000_visits_stays_finite():
    model, truth, _ = combined(["errors"], "Q")
    frame = cohort(truth, people=2, visits=1000)
    assert truth.log_likelihoods(frame).max() < np.log(1e-320)  # an unscaled product would underflow
    assert_agrees(model, truth, frame)


@pytest.mark.parametrize("family", ["two", "illness", "M", "L"])
@pytest.mark.parametrize("chosen", [("cuts", "formula"), without("origin"), without("errors")], ids="+".join)
def test_gradient_equals_differences_of_the_density(family, chosen):
    model, _, frame = combined(chosen, family)
    free = replace(model, priors=None, formula="sex + x + (1|village)", smooth=family in ("two", "L"))
    if "errors" in chosen:
        free = replace(free, misclassification=None, sensitivity=bp.between(0.7, 0.95), specificity=0.95)
        free = replace(free, positive="ill") if family == "illness" else free
    bound = free.bind(read(frame), None)
    space, rng = Coordinates(bound.parameters, for_sampling=True), np.random.default_rng(SEED)
    density, x = bound.density(space), space.start + rng.normal(0, 0.2, space.size)
    for move in rng.normal(0, 1e-6, (4, space.size)):
        change = density(x + move)[0] - density(x - move)[0]
        assert change == pytest.approx(2 * density(x)[1] @ move, rel=1e-5, abs=1e-11)


def test_repeated_eigenvalues():
    panel, labels = visits({0: "1", 1: "2"}), ["1 -> 2", "2 -> 3"]

    def at(*rates):
        priors = {"rate": dict(zip(labels, rates, strict=True))}
        return bp.mle(bp.Markov(transitions=labels, priors=priors), panel)

    assert at(1, 1).log_likelihood == pytest.approx(-1, abs=1e-12)
    assert at(1 + 1e-6, 1).log_likelihood + 1 == pytest.approx(0.5e-6, rel=1e-4)
    assert at(1, 1 + 1e-6).log_likelihood + 1 == pytest.approx(-0.5e-6, rel=1e-4)
    assert at(1, 1).transition_probabilities(1)["estimate"][2] == pytest.approx(1 - 2 / np.e, rel=1e-10)


@pytest.mark.parametrize("size", [2, 4])
def test_a_huge_gap_gives_the_equilibrium(size):
    up = {f"{k} -> {k + 1}": 0.3 for k in range(1, size)}
    rates = up | {f"{k + 1} -> {k}": 0.1 for k in range(1, size)}
    fit = bp.mle(bp.Markov(transitions=list(rates), priors={"rate": rates}), visits({0: "1", 1e6: "2"}))
    balance = 3.0 ** np.arange(size) / (3.0 ** np.arange(size)).sum()
    assert fit.log_likelihood == pytest.approx(np.log(balance[1]), rel=1e-8)
    np.testing.assert_allclose(fit.transition_probabilities(1e6)["estimate"], np.tile(balance, size), 1e-8)


def test_small_probabilities_keep_their_accuracy_beside_large_rates():
    slow, fast = 1e-8, 1e4
    model = bp.Markov(transitions=["1 -> 2", "2 -> 3"], priors={"rate": {"1 -> 2": slow, "2 -> 3": fast}})
    fit = bp.mle(model, visits({0: "1", 1: "2"}))
    exact = slow / (fast - slow) * np.exp(-slow)
    assert np.exp(fit.log_likelihood) == pytest.approx(exact, rel=1e-9, abs=0)
    found = fit.transition_probabilities(1)["estimate"][1:3]
    np.testing.assert_allclose(found, [exact, -np.expm1(-slow) - exact], rtol=1e-9)
