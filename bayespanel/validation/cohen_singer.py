"""Cohen & Singer (1979): two species in one table from Garki."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.two_species import TwoSpecies
from bayespanel.inference.maximum import mle
from bayespanel.io import datasets
from bayespanel.panel.panel import Panel
from bayespanel.validation import integrals
from bayespanel.validation.cells import Cell, Paper, Row, keyed
from bayespanel.validation.posteriors import Posterior, Sampler, count_tables, intervals

_PARAMETER_COUNTS = {"Q": 8, "M": 6, "L": 6}
_DISCRETE = {"1": "independent", "2": "conditional"}
_EXAMPLE_AGE = "19-28"
_OPTIMUM_PRECISION = 0.002  # how closely a numerical optimum is expected to match another
# The printed Q is near the optimum, and these are its distances from it.
_Q_SLACK = {"expected": 0.2, "statistic": 0.002, "rate": 0.013}


def cells(paper: Paper, seed: int) -> Iterator[Cell]:
    """Tables 1 and 2, the rows of Table 5 that repeat them, and the totals of G²."""
    panel = datasets.load("garki_mixed_species")
    _, interval = count_tables(panel, [])[()]
    models = {name: TwoSpecies(constraint=name) for name in _PARAMETER_COUNTS}
    optima = {name: mle(model, panel, seed=seed, progress=False).rates() for name, model in models.items()}
    fitted = optima | _DISCRETE
    expected = {
        name: classical.expected_counts(panel, model)["expected"].to_numpy().reshape(4, 4)
        for name, model in fitted.items()
    }
    statistics = {
        name: classical.goodness_of_fit(panel, model, parameters=_PARAMETER_COUNTS.get(name)).iloc[0]
        for name, model in fitted.items()
    }
    rates = {name: interval * _rate_matrix(panel, table) for name, table in optima.items()}
    rates["C"] = interval * classical.matrix_log(panel)["rate"].to_numpy()[:16].reshape(4, 4)

    for row in paper.rows("table1_expected", "model", "from", "to"):
        yield _compare(row, "expected", expected[row.key[0]][_move(row)], "expected")
    for row in paper.rows("table1_fit", "model"):
        yield from (_compare(row, name, statistics[row.key[0]][name], "statistic") for name in ("g2", "chi2"))
        yield row.cell("df", statistics[row.key[0]]["df"])
    for row in paper.rows("table2", "model", "from", "to"):
        model, (i, j) = row.key[0], _move(row)
        if model == "C":
            yield row.cell("rate", rates[model][i, j], within=0.001)
        elif not _changes_both_species(i, j):
            yield _compare(row, "rate", rates[model][i, j], "rate")
    for row in paper.rows("table5", "age", "model"):
        if row.key[0] == _EXAMPLE_AGE:
            yield from _table5(row, rates[row.key[1]], statistics[row.key[1]])
    yield from _totals(paper)


def posteriors(paper: Paper, sampler: Sampler) -> Iterator[Posterior]:
    """The eight rates of each of Q, M and L in Table 2, per interval."""
    panel = datasets.load("garki_mixed_species")
    counts, interval = count_tables(panel, [])[()]
    for model in _PARAMETER_COUNTS:
        sampled = intervals(sampler.fit(TwoSpecies(constraint=model), panel).rates(), "from", "to")
        matrices, weights = integrals.two_species(counts, model)
        for row in paper.rows("table2", "model", "from", "to"):
            i, j = _move(row)
            if row.key[0] == model and i != j and not _changes_both_species(i, j):
                rate = interval * sampled[panel.states[i], panel.states[j]]
                yield sampler.judged(row.place("rate"), rate, matrices[:, i, j], weights)


def _changes_both_species(start: int, end: int) -> bool:
    """Such a move has the rate 0 in Q, M and L by definition."""
    return start + end == 3


def _move(row: Row) -> tuple[int, int]:
    return int(row.text["from"]), int(row.text["to"])


def _rate_matrix(panel: Panel, rates: pd.DataFrame) -> np.ndarray:
    matrix = np.zeros((4, 4))
    for (start, end), row in keyed(rates, "from", "to").items():
        matrix[panel.states.index(start), panel.states.index(end)] = row["estimate"]
    return matrix - np.diag(matrix.sum(axis=1))


def _compare(row: Row, column: str, value: float, kind: str) -> Cell:
    model = row.text["model"]
    return row.cell(
        column,
        value,
        within=_Q_SLACK[kind] if model == "Q" else None,
        precision=_OPTIMUM_PRECISION if model in _PARAMETER_COUNTS else 0,
    )


def _table5(row: Row, rates: np.ndarray, statistics: pd.Series) -> Iterator[Cell]:
    named = {f"r{i}{j}": rate for (i, j), rate in np.ndenumerate(rates)}
    for column in row.text:
        first, _, second = column.partition("_minus_")
        if first in named:
            yield _compare(row, column, named[first] - named.get(second, 0), "rate")
        elif column in statistics:
            yield _compare(row, column, statistics[column], "statistic")


def _totals(paper: Paper) -> Iterator[Cell]:
    for total in paper.rows("g2_totals", "table", "model"):
        number, model = total.key
        rows = [row for row in paper.rows(f"table{number}", "model") if row.key == (model,)]
        g2 = sum(row["g2"] for row in rows if row.text.get("surveys") != "1-8")
        yield total.cell("g2", g2, note="as the sum of the printed rows")
