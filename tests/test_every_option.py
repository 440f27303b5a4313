"""In every public call and family, each option changes the result, is refused, or is said to have no effect."""

import inspect
import io
import warnings
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, RATES, cohort, read

FRAME = cohort(people=30).assign(time=np.tile(np.arange(4.0), 30), flag=np.tile([0, 1, 1, 0], 30))
FRAME = FRAME.assign(age=FRAME["time"] + FRAME["id"] % 3, arm=FRAME["id"] % 2, other=FRAME["state"][::-1].to_numpy())
PANEL, FEW = read(FRAME, time_unit="year"), {"seed": SEED, "draws": 10, "tune": 20, "chains": 1, "progress": False}
FAMILIES = {
    "markov": (bp.Markov(), PANEL),
    "markov with options": (bp.Markov(formula="x", cuts=[1.5], classes="mover-stayer", sensitivity=0.9), PANEL),
    "two species": (bp.TwoSpecies(), bp.read(FRAME, state=["state", "other"], time_unit="year")),
    "mixture": (bp.Mixture(), read(FRAME[FRAME["time"] < 2], time_unit="year")),
    "semi-markov": (bp.SemiMarkov(sojourn="gamma"), PANEL),
    "exact semi-markov": (bp.SemiMarkov(observation="exact"), PANEL),
}
# For each option, a value that differs from the default and from what any call below starts with.
VALUES = {
    **dict.fromkeys(["average", "smooth", "effects_by_period", "exact_times", "boundary", "log_likelihood"], True),
    **dict.fromkeys(["start", "elapsed", "until", "t", "bins", "chains", "classes"], 2),
    **dict.fromkeys(["prob", "quantile", "target_accept", "sensitivity", "specificity", "s1", "s2"], 0.6),
    **dict.fromkeys(["within", "by", "pool", "along"], "arm"),
    **dict.fromkeys(["formula", "initial_formula"], "sex"),
    **dict.fromkeys(["replicates", "draws", "tune", "people", "points"], 7),
    "time_unit": "day",
    "clock_unit": "day",
    "covariates": {"x": 2},
    "initial": {"positive": 0.9},
    "seed": SEED + 1,
    "lost": "positive",
    "cuts": [2],
    "clock": "age",
    "exact_entry": ["positive"],
    "origin": "negative",
    "state_sets": {"unsure": ["negative", "positive"]},
    "misclassification": {GAIN: 0.1},
    "error_free": "flag",
    "transitions": [LOSS],
    "positive": "negative",
    "priors": {"rate": 2},
    "constraint": "M",
    "species": ["u", "v"],
    "sojourn": "exponential",
    "observation": "exact",
    "u1": 0.1,
    "reference_interval": 2,
    "rate": "recovery",
    "u2": 0.99,
    "v1": 0.95,
    "epsilon": 0.02,
    "method": "laplace",
    "rates": dict.fromkeys(RATES, 9),
    "values": {"sensitivity": 0.5},
    "times": [0, 5],
    "like": PANEL,
    "drop_incomplete": True,
    "quantities": "sensitivity",
    "panel": PANEL,
    "discount": 0.5,
    "changes_at": 0.5,
    "entered": "flag",
    "error_formula": "sex",
    "outcomes": {"age": "normal"},
    "outcome_formula": "sex",
    "shared": {"rate": "all"},
    "treated": "flag",
    **dict.fromkeys(["efficacy", "protection", "max_step"], 0.5),
}
# These set how the work is done, or act only on data or fits that call for them. Other tests cover them.
ELSEWHERE = {"cores", "progress", "starts", "legacy", "phase_table", "against"}
MOOT = {("markov with options", "drop_incomplete")}  # no covariate is missing


def outcome(call, **options):
    with warnings.catch_warnings(record=True, action="always", category=bp.BayespanelWarning) as issued:
        result = call(**options)
    if hasattr(result, "savefig"):
        result.savefig(picture := io.BytesIO(), format="raw", dpi=30)
        return picture.getvalue()
    if hasattr(result, "children"):
        result = result["prior"].dataset["rate"].to_series()
    if hasattr(result, "summary"):
        result = pd.concat([result.summary(), result.answer(), pd.Series(list(getattr(result, "idata", {})))])
    result = result.to_frame() if isinstance(result, bp.Panel) else getattr(result, "cells", result)
    return result.to_csv(), [
        str(each.message) for each in issued if "no effect" in str(each.message) or "any start" in str(each.message)
    ]


def ignored(call, names, **base):
    """The options that make no difference. A call that is refused altogether has none."""
    try:
        usual = outcome(call, **base)
    except bp.BayespanelError:
        return []
    found = []
    for name in set(names) - ELSEWHERE - ({"draws"} if "prob" in names else set()):  # a prediction's is a switch
        with suppress(bp.BayespanelError):
            if outcome(call, **base | {name: VALUES[name]}) == usual:
                found.append(name)
    return found


def options_of(function):
    parameters = inspect.signature(function).parameters
    return [name for name, p in parameters.items() if p.kind == p.KEYWORD_ONLY or name == "t"]


@cache
def fitted(family):
    return bp.fit(*FAMILIES[family], **FEW)


@pytest.mark.parametrize("family", FAMILIES)
def test_options_of_a_fit_s_methods(family):
    fit = fitted(family)
    for name in (name for name in dir(fit) if inspect.ismethod(getattr(fit, name)) and not name.startswith("_")):
        if (names := options_of(getattr(fit, name))) and name != "contrast":
            base = {key: value for key, value in {"t": 1, "replicates": 3}.items() if key in names}
            base |= {"state": fit.states[-1]} if name == "first_passage" else {}
            found = set(ignored(getattr(fit, name), names, **base))
            if name == "state_probabilities" and not fit.bound.observed.hidden_start:
                found -= {"replicates", "seed"}  # every state is known
            if name == "next_state":
                found -= {"prob"}  # with one way out, it is certain
            assert found <= ({"bins"} if family == "mixture" else set()), name  # it has two times


@pytest.fixture
def without_limits(monkeypatch):
    """On so few people and draws, the search for the data's limits would take nearly all the time."""
    monkeypatch.setattr("bayespanel.optimise.data_limits.MOST_PARAMETERS", 0)


@pytest.mark.usefixtures("without_limits")
@pytest.mark.parametrize("family", FAMILIES)
def test_options_of_models(family):
    model, panel = FAMILIES[family]

    def call(**options):
        return bp.fit(replace(model, **options), panel, **FEW | {"tune": 5, "draws": 2})

    names = [item.name for item in fields(model) if getattr(model, item.name) != VALUES.get(item.name)]
    assert {(family, name) for name in ignored(call, names)} <= MOOT


@pytest.mark.usefixtures("without_limits")
@pytest.mark.parametrize("family", FAMILIES)
def test_options_of_fitting_and_simulating(family):
    model, panel = FAMILIES[family]
    assert not ignored(partial(bp.fit, model, panel), options_of(bp.fit), **FEW)
    assert not ignored(partial(bp.prior_predictive, model, panel), options_of(bp.prior_predictive), seed=SEED, draws=3)
    assert not ignored(partial(bp.simulate, fitted(family)), options_of(bp.simulate), seed=SEED)


def test_options_of_a_simulation_from_a_design():
    design = {"rates": RATES, "people": 30, "times": [0, 1], "seed": SEED}
    assert ignored(partial(bp.simulate, bp.Markov()), set(options_of(bp.simulate)) - {"covariates"}, **design) == [
        "time_unit"
    ]
    assert bp.simulate(bp.Markov(), time_unit="day", **design).time_unit == "day"


@pytest.mark.parametrize("name", ["rates", "rates_over_time", "hazards", "prevalence", "diagram", "prior_posterior"])
def test_options_of_plots(name):
    plot, fit = getattr(bp.plot, name), fitted("semi-markov" if name == "hazards" else "markov with options")
    assert not ignored(partial(plot, fit), options_of(plot))
