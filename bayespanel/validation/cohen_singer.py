"""Cohen & Singer (1979): two species in one table from Garki."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.two_species import TwoSpecies
from bayespanel.inference.maximum import mle
from bayespanel.io import datasets
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import NO_POSTERIOR, Cell, Paper, Row, keyed
from bayespanel.validation.settings import Settings, intervals

_PARAMETERS = {"Q": 8, "M": 6, "L": 6}
_DISCRETE = {"1": "independent", "2": "conditional"}
_EXAMPLE_AGE = "19-28"
_SEARCH = 0.002  # how closely a numerical optimum is expected to match another
# The printed Q is near the optimum, and these are its distances from it.
_Q_SLACK = {"expected": 0.2, "statistic": 0.002, "rate": 0.013}


def cells(paper: Paper, settings: Settings) -> Iterator[Cell]:
    """Tables 1 and 2, the rows of Table 5 that repeat them, and the totals of G²."""
    panel = datasets.load("garki_mixed_species")
    interval = panel.counts()["interval"].iloc[0]
    models = {name: TwoSpecies(constraint=name) for name in _PARAMETERS}
    optima = {name: mle(model, panel, seed=settings.seed, progress=False).rates() for name, model in models.items()}
    fitted = optima | _DISCRETE
    expected = {
        name: classical.expected_counts(panel, model)["expected"].to_numpy().reshape(4, 4)
        for name, model in fitted.items()
    }
    statistics = {
        name: classical.goodness_of_fit(panel, model, parameters=_PARAMETERS.get(name)).iloc[0]
        for name, model in fitted.items()
    }
    rates = {name: interval * _matrix(panel, table) for name, table in optima.items()}
    rates["C"] = interval * classical.matrix_log(panel)["rate"].to_numpy()[:16].reshape(4, 4)
    posteriors = {
        name: intervals(settings.fit(model, panel), Fit.rates, "from", "to") for name, model in models.items()
    }

    for row in paper.rows("table1_expected", "model", "from", "to"):
        yield _compare(row, "expected", expected[row.key[0]][_move(row)], "expected")
    for row in paper.rows("table1_fit", "model"):
        yield from (_compare(row, name, statistics[row.key[0]][name], "statistic") for name in ("g2", "chi2"))
        yield row.cell("df", statistics[row.key[0]]["df"])
    for row in paper.rows("table2", "model", "from", "to"):
        model, (i, j) = row.key[0], _move(row)
        if model == "C":
            yield row.cell("rate", rates[model][i, j], within=0.001)
        elif i + j != 3:  # the other moves are zero by definition
            posterior = NO_POSTERIOR if i == j else posteriors[model][panel.states[i], panel.states[j]]
            yield _compare(row, "rate", rates[model][i, j], "rate", interval * np.array(posterior))
    for row in paper.rows("table5", "age", "model"):
        if row.key[0] == _EXAMPLE_AGE:
            yield from _table5(row, rates[row.key[1]], statistics[row.key[1]])
    yield from _totals(paper)


def _move(row: Row) -> tuple[int, int]:
    return int(row.text["from"]), int(row.text["to"])


def _matrix(panel: Panel, rates: pd.DataFrame) -> np.ndarray:
    matrix = np.zeros((4, 4))
    for (start, end), row in keyed(rates, "from", "to").items():
        matrix[panel.states.index(start), panel.states.index(end)] = row["estimate"]
    return matrix - np.diag(matrix.sum(axis=1))


def _compare(row: Row, column: str, value: float, kind: str, posterior: np.ndarray | None = None) -> Cell:
    model = row.text["model"]
    return row.cell(
        column,
        value,
        within=_Q_SLACK[kind] if model == "Q" else None,
        precision=_SEARCH if model in _PARAMETERS else 0,
        posterior=NO_POSTERIOR if posterior is None else posterior,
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
