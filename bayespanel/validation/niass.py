"""Niass et al. (2020). The visits are not published, so most checks are of its own arithmetic."""

from collections.abc import Iterator

import numpy as np

from bayespanel.families.markov import Markov
from bayespanel.io import datasets
from bayespanel.validation import integrals
from bayespanel.validation.cells import Cell, Paper, Place, keyed
from bayespanel.validation.posteriors import GAIN_AND_LOSS, Posterior, Sampler, intervals

_ARITHMETIC = "from other printed numbers"
_SIMULATED = "simulated cohort, not the paper's data"
_CUT = 15  # years of age; the rates of Table 3 change there, and those of Table 2 do not change


def cells(paper: Paper, seed: int) -> Iterator[Cell]:
    """Table 1, Table 4, and the numbers in the text that follow from them. Nothing in them is random."""
    counts = datasets.load("dielmo_transitions").counts()
    transitions, found = counts["count"].sum(), keyed(counts, "from", "to")
    for row in paper.rows("table1", "from", "to"):
        yield row.cell("percent", 100 * found[row.key]["count"] / transitions)

    models = {row.key[0]: row for row in paper.rows("table4", "model")}
    parameters = {name: 2 * (1 + name.count("_")) for name in models}  # two rates, and two more a cut
    null = models["homogeneous"]["aic"] - 2 * parameters["homogeneous"]
    values: dict[str, float] = {}
    for name, row in models.items():
        deviance = null if name == "homogeneous" else null - row["lrt"]
        values |= {f"{name}_loglik": -deviance / 2, f"{name}_aic": deviance + 2 * parameters[name]}
        if name == "homogeneous":
            yield row.cell("lrt", null - deviance, note=_ARITHMETIC)
        else:
            yield row.cell("aic", values[f"{name}_aic"], within=0.002, note=_ARITHMETIC)

    text = {row.key[0]: row for row in paper.rows("text", "quantity")}
    for name, row in text.items():
        if name in values:
            yield row.cell("value", values[name], within=0.02, note=_ARITHMETIC)
    yield text["observations"].cell("value", transitions + text["persons"]["value"])


def posteriors(paper: Paper, sampler: Sampler) -> Iterator[Posterior]:
    """The models of Tables 2 and 3, fitted to the simulated cohort. No printed number belongs to these rates."""
    panel = datasets.load("simulated_cohort")
    visits = panel.to_frame()
    before = visits.groupby("id")[["age", "state"]].shift().dropna()
    after = visits.loc[before.index]
    ages = np.column_stack([before["age"], after["age"]])
    is_positive = np.column_stack([before["state"] == "positive", after["state"] == "positive"])

    constant = intervals(sampler.fit(Markov(), panel).rates().assign(period="all"), "period", "from", "to")
    stepped = intervals(sampler.fit(Markov(cuts=[_CUT]), panel).rates(), "period", "from", "to")
    for cut, sampled, periods in ((None, constant, ["all"]), (_CUT, stepped, [f"before {_CUT}", f"from {_CUT}"])):
        values, weights = integrals.two_states_by_age(ages, is_positive, cut)
        for at, period in enumerate(periods):
            for column, move, rate in zip(("q12", "q21"), GAIN_AND_LOSS, values[:, at].T, strict=True):
                place = Place(paper.name, _SIMULATED, f"ages={period}", column)
                yield sampler.judged(place, sampled[period, *move], rate, weights)
