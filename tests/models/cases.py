"""Small panels, and short ways to read results."""

import numpy as np
import pandas as pd

import bayespanel as bp
from tests.chance import SEED, assert_near
from tests.models.oracle import Truth, schedule

TWO = ["negative", "positive"]
GAIN, LOSS = "negative -> positive", "positive -> negative"
RATES = {GAIN: 0.3, LOSS: 0.5}
CHAIN = Truth(TWO, lambda *_: RATES, initial=None)


def read(frame, **options):
    return bp.read(frame, subject="id", time="time", state="state", **options)


def visits(*people, **options):
    """A panel from one dict of time to state for each person."""
    rows = [(k, time, state) for k, person in enumerate(people) for time, state in person.items()]
    return read(pd.DataFrame(rows, columns=["id", "time", "state"]), **options)


def table(n11, n12, n21, n22, interval=1.0, **options):
    counts = {"n11": [n11], "n12": [n12], "n21": [n21], "n22": [n22], "interval": [interval]}
    return bp.read(pd.DataFrame(counts), states=TWO, **options)


def cohort(truth=CHAIN, people=300, visits=4, seed=0, first=(0.5, 0.5)):
    rng = np.random.default_rng(SEED + seed)
    return truth.simulate(schedule(people, visits, rng), rng, truth.initial or first)


def sample(model, panel, **options):
    return bp.fit(model, panel, **{"seed": SEED + 1, "progress": False} | options)


def rows(summary, quantity, move=None, term=None):
    """The rows of one quantity; ``move`` is a transition or a state."""
    chosen = summary[summary["quantity"] == quantity]
    for column, label in zip(("from", "to"), move.split(" -> ") if move else (), strict=False):
        chosen = chosen[chosen[column] == label]
    return chosen if term is None else chosen[chosen["term"] == term]


def row(summary, *key):
    (position,) = rows(summary, *key).index
    return summary.loc[position]


def assert_recovered(fit, truths):
    """The truths are keyed as for `rows`."""
    summary = fit.summary()
    for key, truth in truths.items():
        assert_near(row(summary, *key), truth)


def said(fit, *words):
    """Whether one warning has all the words."""
    return any(all(word in text for word in words) for text in fit.warnings)
