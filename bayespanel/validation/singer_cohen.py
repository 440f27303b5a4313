"""Singer & Cohen (1980): the embeddability test, and rates in the Garki baseline surveys."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.markov import Markov
from bayespanel.io import datasets
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import Cell, Paper, Row, keyed
from bayespanel.validation.random_runs import bands, typical_run
from bayespanel.validation.settings import Settings, intervals

_BY = ["surveys", "age"]
_MOVES = {"1": ("negative", "positive"), "2": ("positive", "negative")}
_COVARIANCE_UNIT = 1e-8
_COVARIANCE_SLACK = 1.1  # the paper rounded covariances per interval before converting them
_STANDARDS = {"minimum": "highest", "maximum": "lowest", "weighted_mean": "pooled"}  # it ranks by negatives
_FROM_PRINTED = "from the rounded rates of Table 5"
_TABLE1_GRID = {0.5: [0.5], 0.6: [0.4, 0.5], 0.8: [0.2, 0.4, 0.5, 0.6, 0.8], 0.9: [0.1, 0.2, 0.4, 0.5, 0.6, 0.8, 0.9]}


def cells(paper: Paper, settings: Settings) -> Iterator[Cell]:
    """Tables 1, 2 and 4 to 8, and the numbers in the text."""
    panel = datasets.load("garki_baseline")
    fit = settings.fit(Markov(), panel, _BY)
    estimates = classical.closed_form(panel, by=_BY)
    printed = {row.key: row for row in paper.rows("table5", *_BY)}
    order = [printed[key] for key in keyed(estimates, *_BY)]
    rounded = estimates.assign(**{name: [1000 * row[name] for row in order] for name in ("q1", "q2")})
    yield from _levels(paper)
    yield from _no_decision(paper)
    yield from _tests(paper, panel)
    yield from _rates(paper, panel, estimates, fit, settings.seed)
    yield from _event_rates(paper, rounded, fit)
    yield from _standardised(paper, rounded)
    yield from _text(paper, estimates)


def _chances(row: Row, **options: Any) -> pd.Series:
    return classical.decision_probabilities(int(row.text["n1"]), int(row.text["n2"]), **options).iloc[0]


def _levels(paper: Paper) -> Iterator[Cell]:
    grid = [{"p11": p11, "p22": p22} for p11, others in _TABLE1_GRID.items() for p22 in others]
    for row in paper.rows("table1", "n1", "n2", "delta_exact"):
        if not row.text["alpha"]:
            continue
        level = max(_chances(row, delta=row["delta_exact"], **point)["not_embeddable"] for point in grid)
        if row.text["n1"] == "10":
            yield row.cell("alpha", level)
        else:
            error = np.sqrt(level * (1 - level) / 1000)
            yield row.cell("alpha", level, within=2 * error, note="two standard errors of its 1000 draws")
        usable = 0 < row["alpha"] <= 0.5
        delta = _chances(row, alpha=row["alpha"], **grid[0])["delta"] if usable else np.nan
        yield row.cell("delta_asymptotic", delta, note="at the printed alpha")


def _no_decision(paper: Paper) -> Iterator[Cell]:
    for row in paper.rows("table2", "method", "n1", "n2", "alpha", "p11", "p22"):
        method = row.text["method"]
        found = _chances(row, method=method, alpha=row["alpha"], p11=row["p11"], p22=row["p22"])
        yield row.cell("prob_no_decision", found["no_decision"], within=0.001 if method == "normal" else None)
        yield row.cell("delta", found["delta"], within=0.00015)


def _tests(paper: Paper, panel: Panel) -> Iterator[Cell]:
    tests = {
        f"delta_{percent:02}": keyed(classical.embeddability(panel, by=_BY, alpha=percent / 100), *_BY)
        for percent in (1, 5, 10)
    }
    for row in paper.rows("table4", *_BY):
        found = {column: table[row.key] for column, table in tests.items()}
        yield from (row.cell(column, found["delta_05"][column]) for column in ("n1", "n2", "trace"))
        yield from (row.cell(column, test["delta"]) for column, test in found.items())
        yield row.cell("no_decision_flag", any(test["decision"] == "no decision" for test in found.values()))


def _rates(paper: Paper, panel: Panel, estimates: pd.DataFrame, fit: Fit | None, seed: int) -> Iterator[Cell]:
    runs = typical_run(lambda s: classical.closed_form(panel, by=_BY, covariance="monte-carlo", seed=s), seed)
    exact, resampled = keyed(estimates, *_BY), keyed(runs, *_BY)
    band = bands("singer_cohen_1980_table5_monte_carlo", *_BY, "column")
    posterior = intervals(fit, Fit.rates, *_BY, "from", "to")
    for row in paper.rows("table5", *_BY):
        for state, move in _MOVES.items():
            yield row.cell(f"q{state}", exact[row.key][f"q{state}"], posterior=posterior[*row.key, *move])
        for name in ("var_q1", "cov", "var_q2"):
            delta, typical = (table[row.key][name] / _COVARIANCE_UNIT for table in (exact, resampled))
            yield row.cell(f"ml_{name}", delta, within=max(_COVARIANCE_SLACK, 0.001 * delta))
            yield row.random_cell(f"mc_{name}", typical, band[*row.key, f"mc_{name}"], within=_COVARIANCE_SLACK)


def _event_rates(paper: Paper, rounded: pd.DataFrame, fit: Fit | None) -> Iterator[Cell]:
    found = keyed(classical.event_rates(rounded), *_BY)
    start = intervals(fit, lambda fit: fit.event_rates(0), *_BY, "from", "to")
    limit = intervals(fit, lambda fit: fit.event_rates(np.inf), *_BY, "from", "to")
    columns = {
        "r_equilibrium": ("r_equilibrium", limit, _MOVES["1"]),
        "r12_0": ("r12", start, _MOVES["1"]),
        "r21_0": ("r21", start, _MOVES["2"]),
    }
    for row in paper.rows("table6", *_BY):
        for column, (name, posterior, move) in columns.items():
            interval = 1000 * posterior[*row.key, *move]
            yield row.cell(column, found[row.key][name], posterior=interval, note=_FROM_PRINTED)


def _standardised(paper: Paper, rounded: pd.DataFrame) -> Iterator[Cell]:
    standards = {
        name: classical.event_rates(rounded, prevalence=standard, within="surveys")
        for name, standard in _STANDARDS.items()
    }
    for age, prevalence in _pooled(rounded, "age").items():
        standards[age] = classical.event_rates(rounded, prevalence=prevalence)
    found = {name: keyed(table, *_BY) for name, table in standards.items()}
    for table in ("table7", "table8"):
        for row in paper.rows(table, "standard", *_BY):
            rates = found[row.key[0]][row.key[1:]]
            yield from (row.cell(f"{name}_0", rates[name], note=_FROM_PRINTED) for name in ("r12", "r21"))


def _pooled(estimates: pd.DataFrame, within: str) -> pd.Series:
    table = classical.event_rates(estimates, prevalence="pooled", within=within)
    return table.groupby(within)["prevalence"].first()


def _text(paper: Paper, estimates: pd.DataFrame) -> Iterator[Cell]:
    infants = classical.embeddability(datasets.load("garki_infants_followup")).iloc[0]
    found = {f"infants_followup_{name}": infants[name] for name in ("p11", "p22", "trace")}
    found |= {f"mean_negative_age_{age}": 1 - share for age, share in _pooled(estimates, "age").items()}
    for pair, share in _pooled(estimates, "surveys").items():
        odds = (estimates["n1"] / estimates["n2"])[estimates["surveys"] == pair]
        values = {"mean_negative": 1 - share, "min_ratio": odds.min(), "max_ratio": odds.max()}
        found |= {f"{name}_survey{pair.split('-')[0]}": value for name, value in values.items()}
    for row in paper.rows("text", "quantity"):
        yield row.cell("value", found[row.key[0]])
