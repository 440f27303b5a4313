"""Castro et al. (2016): the mixture in Dar es Salaam, its worked examples and the PCR adjustment."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import classical
from bayespanel.classical.mixture import BOOTSTRAP_COLUMNS, incidence, weight
from bayespanel.families.mixture.model import Mixture
from bayespanel.io import datasets
from bayespanel.io.reader import read
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import NO_POSTERIOR, Cell, Paper, keyed
from bayespanel.validation.random_runs import bands, typical_run
from bayespanel.validation.settings import Settings, intervals

_INTERVAL_ROUNDING = 0.05  # weeks; the authors computed with unrounded intervals
_EPSILON, _V1, _WEEKS = 0.008, 0.95, 40  # the worked examples
_PCR_TABLE = {"n11": 100, "n12": 43, "n21": 90, "n22": 23}
_PCR_P1, _PCR_P2, _PCR_S2 = 0.784, 0.590, 0.5  # every row of Table 5 uses the proportions of its last

Found = dict[tuple[str, ...], dict[str, Any]]


def cells(paper: Paper, settings: Settings) -> Iterator[Cell]:
    """Tables 3 to 8, and the numbers in the text."""
    text = {row.key[0]: row for row in paper.rows("text", "quantity")}
    first_ratio = text.pop("pcr_ratio_initial")["value"]
    yield from _worked_example(paper)
    yield from _pcr(paper, first_ratio, text["pcr_prevalence_final"]["value"])
    found: Found = {}
    for number, unit in (("6", "stage"), ("7", "ward")):
        yield from _sweeps(paper, settings, number, unit, found)
    for row in paper.rows("table8", "rounds", "ward"):
        yield row.cell("inc", found[row.key]["inc"])
        yield row.cell("rate", found[row.key]["rate"], within=min(row.rounding("rate"), 0.00005))
    values = _examples() | _pcr_text(paper, first_ratio) | _quoted(found)
    yield from (row.cell("value", values[name]) for name, row in text.items())


def _table(**counts: int) -> Panel:
    return read(pd.DataFrame([{**counts, "interval": _WEEKS}]))


def _worked_example(paper: Paper) -> Iterator[Cell]:
    for row in paper.rows("table3", "u1"):
        yield row.cell("s1", float(weight(0.7, row["u1"], _V1)))
        rate = incidence(row["s1"], row["u1"], _V1, _EPSILON) / _WEEKS
        yield row.cell("r1", float(rate), note="from the printed s1")


def _adjusted(first_ratio: float, second_ratio: float | list[float]) -> pd.DataFrame:
    return classical.pcr_adjustment(_table(**_PCR_TABLE), first_ratio=first_ratio, second_ratio=second_ratio)


def _pcr_incidence(s1: float, u1: float) -> float:
    v2 = (_PCR_P2 - _PCR_S2) / (1 - _PCR_S2)
    return float(incidence(s1, u1, _V1, _V1 + v2 - 1)) / _WEEKS


def _pcr(paper: Paper, first_ratio: float, second_prevalence: float) -> Iterator[Cell]:
    for row in paper.rows("table4", "microscopy_prevalence"):
        yield row.cell("pcr_prevalence", _adjusted(1, row["prevalence_ratio"])["second_prevalence"][0])
    microscopy = _adjusted(1, 1)["second_prevalence"][0]
    tables = keyed(_adjusted(first_ratio, microscopy / second_prevalence), "n11")
    for row in paper.rows("table5", "n11"):
        table, s1 = tables[row.key], float(weight(_PCR_P1, row["u1"], _V1))
        found = {name: table[name] for name in ("n12", "n21", "n22")} | {"p1": table["p11"], "p2": table["p22"]}
        found |= {"s1": s1, "q1_u": _pcr_incidence(1, row["u1"]), "r1": _pcr_incidence(s1, row["u1"])}
        yield from (row.cell(column, value) for column, value in found.items())


def _sweeps(paper: Paper, settings: Settings, number: str, unit: str, found: Found) -> Iterator[Cell]:
    """Check Table 6 or 7, adding its rows to ``found``."""
    panel, by = datasets.load(f"dar_es_salaam_{unit}s"), ["rounds", unit]
    swept = typical_run(lambda seed: classical.sweep(panel, by=by, seed=seed), settings.seed)
    gaps = panel.counts(by=by)[[*by, "interval"]].drop_duplicates()
    found |= keyed(swept.merge(classical.crude_rates(panel, by=by)).merge(gaps), *by)
    band = bands("castro_2016_bootstrap_bands", "table", "rounds", "unit", "column")
    fit = settings.fit(Mixture(priors="tabulated"), panel, by)
    posterior = intervals(fit, Fit.rates, *by, "from", "to")
    for row in paper.rows(f"table{number}", *by):
        ours = found[row.key]
        for column in ("rate", "ident_lo", "ident_hi"):
            yield row.cell(
                column,
                ours[column],
                within=row.rounding(column) + 0.002 * ours[column],
                posterior=posterior[*row.key, "negative", "positive"] if column == "rate" else NO_POSTERIOR,
                note="rounding of the value and of the interval",
            )
        for column in BOOTSTRAP_COLUMNS:
            slack = row.rounding(column) + row[column] * _INTERVAL_ROUNDING / ours["interval"]
            yield row.random_cell(column, ours[column], band[number, *row.key, column], within=slack)


def _examples() -> dict[str, float]:
    """The examples in the text. The inputs of the boundary examples are inferred from their results."""
    v2 = 1 + _EPSILON - _V1
    values = {"example1_v2": v2, "example1_s2": float(weight(0.2, 1, v2))}
    for name, p1 in (("example2", 0.9), ("example2b", 0.4)):
        v1 = 0.95 * p1
        values |= {f"{name}_v1": v1, f"{name}_v2": 1 + _EPSILON - v1, f"{name}_s1": float(weight(p1, 1, v1))}
    boundary = classical.sweep(_table(n11=90, n12=10, n21=10, n22=0), resamples=0)
    return values | {"example2_r1": boundary["rate"][0]}


def _pcr_text(paper: Paper, first_ratio: float) -> dict[str, float]:
    ratios = [row["prevalence_ratio"] for row in paper.rows("table4", "microscopy_prevalence")]
    values = {"pcr_q1_v": _pcr_incidence(0, 1)}
    for name, table in (("microscopy", _adjusted(1, 1)), ("prevalence", _adjusted(first_ratio, ratios))):
        values[f"pcr_{name}_initial"] = table["first_prevalence"][0]
        values[f"pcr_{name}_final"] = table["second_prevalence"][0]
    return values


def _quoted(found: Found) -> dict[str, float]:
    """Rates from Tables 6 and 7 that the text repeats."""
    values = {"_".join([name, *key]): row[name] for key, row in found.items() for name in ("rate", "crude")}
    stages = [row["rate"] for row in found.values() if row["rounds"] == "R56" and "stage" in row]
    ratio = values["rate_R56_Buguruni"] / values["crude_R56_Buguruni"]
    return values | {"ratio_R56_Buguruni": ratio, "rate_R56_lowest_stage": np.min(stages)}
