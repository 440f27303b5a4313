"""Verma et al. (1983): loss to follow-up in Uttar Pradesh."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.markov import Markov
from bayespanel.io import datasets
from bayespanel.io.reader import read
from bayespanel.panel.panel import Panel
from bayespanel.validation import integrals
from bayespanel.validation.cells import Cell, Paper, keyed
from bayespanel.validation.posteriors import Posterior, Sampler, count_tables, intervals

_RATES = {  # by printed column: its name in `classical.one_transition`, and its move
    "a1": ("q1", "negative", "positive"),
    "b1": ("q2", "positive", "negative"),
    "a2": ("loss1", "negative", "lost"),
    "b2": ("loss2", "positive", "lost"),
}


def cells(paper: Paper, seed: int) -> Iterator[Cell]:
    """Tables 1 and 2. Nothing in them is random."""
    panel = _sexes_and_total()
    tables = count_tables(panel, ["sex"])
    for row in paper.rows("table1", "sex"):
        counts, _ = tables[row.key]
        followed = counts[:2]
        totals = followed.sum(axis=1)
        yield from (row.cell(f"n{i + 1}", total) for i, total in enumerate(totals))
        yield from (row.cell(f"f{i + 1}{j + 1}", n / totals[i]) for (i, j), n in np.ndenumerate(followed))

    found = keyed(classical.one_transition(panel, by="sex"), "sex")
    for row in paper.rows("table2", "sex"):
        ours = found[row.key]
        yield from (row.cell(column, ours[name]) for column, (name, *_) in _RATES.items())
        yield row.cell("A", ours["q1"] + ours["loss1"])
        yield row.cell("B", ours["q2"] + ours["loss2"])
        yield row.cell("equilibrium_prevalence_pct", 100 * ours["prevalence"])
        yield row.cell("duration_days", ours["episode"])


def posteriors(paper: Paper, sampler: Sampler) -> Iterator[Posterior]:
    """The four rates, the equilibrium prevalence and the length of an episode in Table 2."""
    panel = _sexes_and_total()
    fit, tables = sampler.fit(Markov(lost="lost"), panel, "sex"), count_tables(panel, ["sex"])
    rates = intervals(fit.rates(), "sex", "from", "to")
    shares = intervals(fit.equilibrium(), "sex", "state")
    episodes = intervals(fit.summary().query("quantity == 'episode_length'"), "sex")
    for row in paper.rows("table2", "sex"):
        matrices, weights = integrals.with_loss(*tables[row.key])
        for column, (_, start, end) in _RATES.items():
            rate = matrices[:, panel.states.index(start), panel.states.index(end)]
            yield sampler.judged(row.place(column), rates[*row.key, start, end], rate, weights)
        gain, loss = matrices[:, 0, 1], matrices[:, 1, 0]
        percent = 100 * shares[*row.key, "positive"]
        yield sampler.judged(row.place("equilibrium_prevalence_pct"), percent, 100 * gain / (gain + loss), weights)
        yield sampler.judged(row.place("duration_days"), episodes[row.key], 1 / loss, weights)


def _sexes_and_total() -> Panel:
    sexes = datasets.load("uttar_pradesh")
    counts = pd.concat([sexes.counts(by="sex"), sexes.counts().assign(sex="total")], ignore_index=True)
    return read(counts, states=list(sexes.states), time_unit=sexes.time_unit, totals="keep")
