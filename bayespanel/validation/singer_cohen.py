"""Singer & Cohen (1980): the embeddability test, and rates in the Garki baseline surveys."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.families.markov import Markov
from bayespanel.io import datasets
from bayespanel.panel.panel import Panel
from bayespanel.validation import integrals
from bayespanel.validation.cells import Cell, Paper, Row, keyed
from bayespanel.validation.posteriors import GAIN_AND_LOSS, Posterior, Sampler, count_tables, intervals
from bayespanel.validation.random_runs import bands, typical_run

_BY = ["surveys", "age"]
_PER_1000_DAYS = 1000  # the unit of Tables 6 to 8
_MOMENTS = ("var_q1", "cov", "var_q2")
_COVARIANCE_UNIT = 1e-8
_COVARIANCE_SLACK = 1.1  # the paper rounded covariances per interval before converting them
_STANDARDS = {"minimum": "highest", "maximum": "lowest", "weighted_mean": "pooled"}  # it ranks by negatives
_FROM_PRINTED = "from the rounded rates of Table 5"
_TABLE1_GRID = {0.5: [0.5], 0.6: [0.4, 0.5], 0.8: [0.2, 0.4, 0.5, 0.6, 0.8], 0.9: [0.1, 0.2, 0.4, 0.5, 0.6, 0.8, 0.9]}


def cells(paper: Paper, seed: int) -> Iterator[Cell]:
    """Tables 1, 2 and 4 to 8, and the numbers in the text."""
    panel = datasets.load("garki_baseline")
    estimates = classical.closed_form(panel, by=_BY)
    printed = {row.key: row for row in paper.rows("table5", *_BY)}
    order = [printed[key] for key in keyed(estimates, *_BY)]
    rounded = estimates.assign(**{name: [_PER_1000_DAYS * row[name] for row in order] for name in ("q1", "q2")})
    yield from _error_rates(paper)
    yield from _no_decision(paper)
    yield from _embeddability(paper, panel)
    yield from _rates(paper, panel, estimates, seed)
    yield from _event_rates(paper, rounded)
    yield from _standardised(paper, rounded)
    yield from _text(paper, estimates)


def posteriors(paper: Paper, sampler: Sampler) -> Iterator[Posterior]:
    """The rates of Table 5, and the event rates of Tables 6 to 8."""
    panel = datasets.load("garki_baseline")
    fit, tables = sampler.fit(Markov(), panel, _BY), count_tables(panel, _BY)
    exact = {key: integrals.two_states(*table) for key, table in tables.items()}

    rates = intervals(fit.rates(), *_BY, "from", "to")
    for row in paper.rows("table5", *_BY):
        values, weights = exact[row.key]
        for column, move, rate in zip(("q1", "q2"), GAIN_AND_LOSS, values.T, strict=True):
            yield sampler.judged(row.place(column), rates[*row.key, *move], rate, weights)

    def event_rates(time: float, prevalence: float | None = None) -> dict[tuple[str, ...], np.ndarray]:
        initial = None if prevalence is None else {"negative": 1 - prevalence, "positive": prevalence}
        sampled = intervals(fit.event_rates(time, initial=initial), *_BY, "from", "to")
        return {key: _PER_1000_DAYS * interval for key, interval in sampled.items()}

    def at_first_survey(row: Row, sampled: dict[tuple[str, ...], np.ndarray], prevalence: float) -> Iterator[Posterior]:
        stratum = row.key[-len(_BY) :]
        values, weights = exact[stratum]
        events = _PER_1000_DAYS * values * [1 - prevalence, prevalence]
        for column, move, rate in zip(("r12_0", "r21_0"), GAIN_AND_LOSS, events.T, strict=True):
            yield sampler.judged(row.place(column), sampled[*stratum, *move], rate, weights)

    at_start, in_long_run = event_rates(0), event_rates(np.inf)
    for row in paper.rows("table6", *_BY):
        (values, weights), (counts, _) = exact[row.key], tables[row.key]
        settled = _PER_1000_DAYS * values.prod(axis=1) / values.sum(axis=1)
        yield sampler.judged(row.place("r_equilibrium"), in_long_run[*row.key, *GAIN_AND_LOSS[0]], settled, weights)
        yield from at_first_survey(row, at_start, counts[1].sum() / counts.sum())

    standardised = cache(event_rates)  # many rows share a standard
    for row, found in _standardised_rows(paper, classical.closed_form(panel, by=_BY)):
        yield from at_first_survey(row, standardised(0, found["prevalence"]), found["prevalence"])


def _decision_chances(row: Row, **options: Any) -> pd.Series:
    return classical.decision_probabilities(int(row.text["n1"]), int(row.text["n2"]), **options).iloc[0]


def _error_rates(paper: Paper) -> Iterator[Cell]:
    grid = [{"p11": p11, "p22": p22} for p11, others in _TABLE1_GRID.items() for p22 in others]
    for row in paper.rows("table1", "n1", "n2", "delta_exact"):
        if not row.text["alpha"]:
            continue
        level = max(_decision_chances(row, delta=row["delta_exact"], **point)["not_embeddable"] for point in grid)
        if row.text["n1"] == "10":
            yield row.cell("alpha", level)
        else:
            error = np.sqrt(level * (1 - level) / 1000)
            yield row.cell("alpha", level, within=2 * error, note="two standard errors of its 1000 draws")
        usable = 0 < row["alpha"] <= 0.5
        delta = _decision_chances(row, alpha=row["alpha"], **grid[0])["delta"] if usable else np.nan
        yield row.cell("delta_asymptotic", delta, note="at the printed alpha")


def _no_decision(paper: Paper) -> Iterator[Cell]:
    for row in paper.rows("table2", "method", "n1", "n2", "alpha", "p11", "p22"):
        method = row.text["method"]
        found = _decision_chances(row, method=method, alpha=row["alpha"], p11=row["p11"], p22=row["p22"])
        yield row.cell("prob_no_decision", found["no_decision"], within=0.001 if method == "normal" else None)
        yield row.cell("delta", found["delta"], within=0.00015)


def _embeddability(paper: Paper, panel: Panel) -> Iterator[Cell]:
    tests = {
        f"delta_{percent:02}": keyed(classical.embeddability(panel, by=_BY, alpha=percent / 100), *_BY)
        for percent in (1, 5, 10)
    }
    for row in paper.rows("table4", *_BY):
        found = {column: table[row.key] for column, table in tests.items()}
        yield from (row.cell(column, found["delta_05"][column]) for column in ("n1", "n2", "trace"))
        yield from (row.cell(column, test["delta"]) for column, test in found.items())
        yield row.cell("no_decision_flag", any(test["decision"] == "no decision" for test in found.values()))


def _rates(paper: Paper, panel: Panel, estimates: pd.DataFrame, seed: int) -> Iterator[Cell]:
    runs = typical_run(lambda own: classical.closed_form(panel, by=_BY, covariance="monte-carlo", seed=own), seed)
    exact, resampled = keyed(estimates, *_BY), keyed(runs, *_BY)
    band = bands("singer_cohen_1980_table5_monte_carlo", *_BY, "column")
    for row in paper.rows("table5", *_BY):
        yield from (row.cell(name, exact[row.key][name]) for name in ("q1", "q2"))
        for name in _MOMENTS:
            delta = exact[row.key][name] / _COVARIANCE_UNIT
            yield row.cell(f"ml_{name}", delta, within=max(_COVARIANCE_SLACK, 0.001 * delta))
        imaginary = ["cov_imag"] if row.text["mc_cov_imag"] else []  # printed only where the paper's run had one
        for name in [*_MOMENTS, *imaginary]:
            typical = resampled[row.key][name] / _COVARIANCE_UNIT
            yield row.random_cell(f"mc_{name}", typical, band[*row.key, f"mc_{name}"], within=_COVARIANCE_SLACK)


def _event_rates(paper: Paper, rounded: pd.DataFrame) -> Iterator[Cell]:
    found = keyed(classical.event_rates(rounded), *_BY)
    for row in paper.rows("table6", *_BY):
        for column, name in (("r_equilibrium", "r_equilibrium"), ("r12_0", "r12"), ("r21_0", "r21")):
            yield row.cell(column, found[row.key][name], note=_FROM_PRINTED)


def _standardised(paper: Paper, rounded: pd.DataFrame) -> Iterator[Cell]:
    for row, found in _standardised_rows(paper, rounded):
        yield from (row.cell(f"{name}_0", found[name], note=_FROM_PRINTED) for name in ("r12", "r21"))


def _standardised_rows(paper: Paper, estimates: pd.DataFrame) -> Iterator[tuple[Row, dict[str, Any]]]:
    """Each row of Tables 7 and 8, with its standard prevalence and the event rates that follow from ``estimates``."""
    standards = {
        name: classical.event_rates(estimates, prevalence=standard, within="surveys")
        for name, standard in _STANDARDS.items()
    }
    for age, prevalence in _pooled_prevalence(estimates, "age").items():
        standards[age] = classical.event_rates(estimates, prevalence=prevalence)
    found = {name: keyed(table, *_BY) for name, table in standards.items()}
    for table in ("table7", "table8"):
        for row in paper.rows(table, "standard", *_BY):
            yield row, found[row.key[0]][row.key[1:]]


def _pooled_prevalence(estimates: pd.DataFrame, within: str) -> pd.Series:
    table = classical.event_rates(estimates, prevalence="pooled", within=within)
    return table.groupby(within)["prevalence"].first()


def _text(paper: Paper, estimates: pd.DataFrame) -> Iterator[Cell]:
    infants = classical.embeddability(datasets.load("garki_infants_followup")).iloc[0]
    found = {f"infants_followup_{name}": infants[name] for name in ("p11", "p22", "trace")}
    found |= {f"mean_negative_age_{age}": 1 - share for age, share in _pooled_prevalence(estimates, "age").items()}
    for pair, share in _pooled_prevalence(estimates, "surveys").items():
        odds = (estimates["n1"] / estimates["n2"])[estimates["surveys"] == pair]
        values = {"mean_negative": 1 - share, "min_ratio": odds.min(), "max_ratio": odds.max()}
        found |= {f"{name}_survey{pair.split('-')[0]}": value for name, value in values.items()}
    for row in paper.rows("text", "quantity"):
        yield row.cell("value", found[row.key[0]])
