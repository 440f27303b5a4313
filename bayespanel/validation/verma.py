"""Verma et al. (1983): loss to follow-up in Uttar Pradesh."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.markov import Markov
from bayespanel.io import datasets
from bayespanel.io.reader import read
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import Cell, Paper, keyed
from bayespanel.validation.settings import Settings, intervals

_RATES = {
    "a1": ("q1", "negative", "positive"),
    "b1": ("q2", "positive", "negative"),
    "a2": ("loss1", "negative", "lost"),
    "b2": ("loss2", "positive", "lost"),
}


def cells(paper: Paper, settings: Settings) -> Iterator[Cell]:
    """Tables 1 and 2."""
    sexes = datasets.load("uttar_pradesh")
    counts = pd.concat([sexes.counts(by="sex"), sexes.counts().assign(sex="total")], ignore_index=True)
    panel = read(counts, states=list(sexes.states), time_unit=sexes.time_unit, totals="keep")
    for row in paper.rows("table1", "sex"):
        table = counts.loc[counts["sex"] == row.key[0], "count"].to_numpy().reshape(3, 3)[:2]
        totals = table.sum(axis=1)
        yield from (row.cell(f"n{i + 1}", total) for i, total in enumerate(totals))
        yield from (row.cell(f"f{i + 1}{j + 1}", n / totals[i]) for (i, j), n in np.ndenumerate(table))

    found = keyed(classical.one_transition(panel, by="sex"), "sex")
    fit = settings.fit(Markov(lost="lost"), panel, "sex")
    rates = intervals(fit, Fit.rates, "sex", "from", "to")
    shares = intervals(fit, Fit.equilibrium, "sex", "state")
    for row in paper.rows("table2", "sex"):
        ours = found[row.key]
        for column, (name, *move) in _RATES.items():
            yield row.cell(column, ours[name], posterior=rates[*row.key, *move])
        yield row.cell("A", ours["q1"] + ours["loss1"])
        yield row.cell("B", ours["q2"] + ours["loss2"])
        yield row.cell(
            "equilibrium_prevalence_pct", 100 * ours["prevalence"], posterior=100 * shares[*row.key, "positive"]
        )
        episode = 1 / rates[*row.key, "positive", "negative"][[0, 2, 1]]
        yield row.cell("duration_days", ours["episode"], posterior=episode)
