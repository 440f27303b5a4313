"""Castro et al. (2016): the mixture in Dar es Salaam, its worked examples and the PCR adjustment."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayespanel import classical
from bayespanel.classical.mixture import BOOTSTRAP_COLUMNS, incidence, weight
from bayespanel.families.mixture.model import Mixture
from bayespanel.io import datasets
from bayespanel.io.reader import read
from bayespanel.panel.panel import Panel
from bayespanel.validation import integrals
from bayespanel.validation.cells import Cell, Paper, keyed
from bayespanel.validation.posteriors import Posterior, Sampler, count_tables, intervals
from bayespanel.validation.random_runs import bands, typical_run

_INTERVAL_ROUNDING = 0.05  # weeks; the authors computed with unrounded intervals
_EPSILON, _V1, _WEEKS = 0.008, 0.95, 40  # the worked examples
_PCR_TABLE = {"n11": 100, "n12": 43, "n21": 90, "n22": 23}
_PCR_P1, _PCR_P2, _PCR_S2 = 0.784, 0.590, 0.5  # every row of Table 5 uses the proportions of its last
_UNITS = {"6": "stage", "7": "ward"}  # of the rows of those tables

Sweeps = dict[tuple[str, ...], dict[str, Any]]  # by pair of rounds, and stage or ward


def cells(paper: Paper, seed: int) -> Iterator[Cell]:
    """Tables 3 to 8, and the numbers in the text."""
    text = {row.key[0]: row for row in paper.rows("text", "quantity")}
    first_ratio = text.pop("pcr_ratio_initial")["value"]
    yield from _worked_example(paper)
    yield from _pcr(paper, first_ratio, text["pcr_prevalence_final"]["value"])
    sweeps = {unit: _sweeps(unit, seed) for unit in _UNITS.values()}
    for number, unit in _UNITS.items():
        yield from _sweep_table(paper, number, sweeps[unit])
    for row in paper.rows("table8", "rounds", "ward"):
        yield row.cell("inc", sweeps["ward"][row.key]["inc"])
        yield row.cell("rate", sweeps["ward"][row.key]["rate"], within=min(row.rounding("rate"), 0.00005))
    values = _examples() | _pcr_text(paper, first_ratio) | _quoted(sweeps["stage"], sweeps["ward"])
    yield from (row.cell("value", values[name]) for name, row in text.items())


def posteriors(paper: Paper, sampler: Sampler) -> Iterator[Posterior]:
    """Incidence in Tables 6 and 7."""
    for number, unit in _UNITS.items():
        panel, by = _surveys(unit)
        sampled = intervals(sampler.fit(Mixture(priors="tabulated"), panel, by).rates(), *by, "from", "to")
        tables = count_tables(panel, by)
        for row in paper.rows(f"table{number}", *by):
            exact = integrals.mixture(*tables[row.key])
            yield sampler.judged(row.place("rate"), sampled[*row.key, "negative", "positive"], *exact)


def _surveys(unit: str) -> tuple[Panel, list[str]]:
    """The counts by stage or by ward, and the columns that tell their tables apart."""
    return datasets.load(f"dar_es_salaam_{unit}s"), ["rounds", unit]


def _example_table(**counts: int) -> Panel:
    return read(pd.DataFrame([{**counts, "interval": _WEEKS}]))


def _worked_example(paper: Paper) -> Iterator[Cell]:
    for row in paper.rows("table3", "u1"):
        yield row.cell("s1", float(weight(0.7, row["u1"], _V1)))
        rate = incidence(row["s1"], row["u1"], _V1, _EPSILON) / _WEEKS
        yield row.cell("r1", float(rate), note="from the printed s1")


def _pcr_adjusted(first_ratio: float, second_ratio: float | list[float]) -> pd.DataFrame:
    return classical.pcr_adjustment(_example_table(**_PCR_TABLE), first_ratio=first_ratio, second_ratio=second_ratio)


def _pcr_incidence(s1: float, u1: float) -> float:
    v2 = (_PCR_P2 - _PCR_S2) / (1 - _PCR_S2)
    return float(incidence(s1, u1, _V1, _V1 + v2 - 1)) / _WEEKS


def _pcr(paper: Paper, first_ratio: float, second_prevalence: float) -> Iterator[Cell]:
    for row in paper.rows("table4", "microscopy_prevalence"):
        yield row.cell("pcr_prevalence", _pcr_adjusted(1, row["prevalence_ratio"])["second_prevalence"][0])
    microscopy = _pcr_adjusted(1, 1)["second_prevalence"][0]
    tables = keyed(_pcr_adjusted(first_ratio, microscopy / second_prevalence), "n11")
    for row in paper.rows("table5", "n11"):
        table, s1 = tables[row.key], float(weight(_PCR_P1, row["u1"], _V1))
        found = {name: table[name] for name in ("n12", "n21", "n22")} | {"p1": table["p11"], "p2": table["p22"]}
        found |= {"s1": s1, "q1_u": _pcr_incidence(1, row["u1"]), "r1": _pcr_incidence(s1, row["u1"])}
        yield from (row.cell(column, value) for column, value in found.items())


def _sweeps(unit: str, seed: int) -> Sweeps:
    """Each table's sweep, bootstrap, crude rates and interval."""
    panel, by = _surveys(unit)
    swept = typical_run(lambda own: classical.sweep(panel, by=by, seed=own), seed)
    gaps = panel.counts(by=by)[[*by, "interval"]].drop_duplicates()
    return keyed(swept.merge(classical.crude_rates(panel, by=by)).merge(gaps), *by)


def _sweep_table(paper: Paper, number: str, sweeps: Sweeps) -> Iterator[Cell]:
    """Table 6 or 7."""
    band = bands("castro_2016_bootstrap_bands", "table", "rounds", "unit", "column")
    for row in paper.rows(f"table{number}", "rounds", _UNITS[number]):
        ours = sweeps[row.key]
        for column in ("rate", "ident_lo", "ident_hi"):
            slack = row.rounding(column) + 0.002 * ours[column]
            yield row.cell(column, ours[column], within=slack, note="rounding of the value and of the interval")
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
    boundary = classical.sweep(_example_table(n11=90, n12=10, n21=10, n22=0), resamples=0)
    return values | {"example2_r1": boundary["rate"][0]}


def _pcr_text(paper: Paper, first_ratio: float) -> dict[str, float]:
    ratios = [row["prevalence_ratio"] for row in paper.rows("table4", "microscopy_prevalence")]
    values = {"pcr_q1_v": _pcr_incidence(0, 1)}
    for name, table in (("microscopy", _pcr_adjusted(1, 1)), ("prevalence", _pcr_adjusted(first_ratio, ratios))):
        values[f"pcr_{name}_initial"] = table["first_prevalence"][0]
        values[f"pcr_{name}_final"] = table["second_prevalence"][0]
    return values


def _quoted(stages: Sweeps, wards: Sweeps) -> dict[str, float]:
    """Rates from Tables 6 and 7 that the text repeats."""
    rows = (stages | wards).items()
    values = {"_".join([name, *key]): row[name] for key, row in rows for name in ("rate", "crude")}
    lowest = min(row["rate"] for row in stages.values() if row["rounds"] == "R56")
    ratio = values["rate_R56_Buguruni"] / values["crude_R56_Buguruni"]
    return values | {"ratio_R56_Buguruni": ratio, "rate_R56_lowest_stage": lowest}
