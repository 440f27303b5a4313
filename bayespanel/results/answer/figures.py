"""Estimates as people write them: a few digits, a natural unit, and a mark on an end that the data leave open."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel import units
from bayespanel.results.answer.measures import DURATION, PREVALENCE

OPEN = "*"
_FASTEST = 100  # a rate that is higher is given in a shorter unit
_LEAST_COUNT = {"year": 1.5, "day": 1.5, "hour": 0.0}  # of each unit, for a duration to be given in it


def rate_unit(table: pd.DataFrame) -> str:
    """For an answer: a year, unless a typical rate would then run into hundreds, or the data's unit has no name."""
    rates = table[table["unit"].str.startswith("per ")]
    own = rates["unit"].iloc[0].removeprefix("per ")
    if own == units.UNNAMED:
        return own
    slower = rates.groupby(["measure", "of"])["estimate"].median().min()
    fitting = (unit for unit in ("year", "day") if not _FASTEST < slower * units.length_of(unit, own) < math.inf)
    return next(fitting, "hour")


def duration_unit(durations: pd.DataFrame) -> str:
    """For rows of an answer: years, days or hours, whichever suits the typical one."""
    own, typical = durations["unit"].iloc[0], durations["estimate"].median()
    if own == units.UNNAMED or not 0 < typical < math.inf:
        return own
    return next(unit for unit, least in _LEAST_COUNT.items() if typical * units.length_of(own, unit) >= least)


def with_durations_in(table: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """An answer with its durations in ``unit``, or by default in the unit that suits each state's."""
    table, values = table.copy(), ["estimate", "lower", "upper"]
    for _, rows in table[table["measure"] == DURATION].groupby("of"):
        wanted = unit or duration_unit(rows)
        table.loc[rows.index, values] = rows[values] * units.length_of(rows["unit"].iloc[0], wanted)
        table.loc[rows.index, "unit"] = wanted
    return table


def number(value: float, digits: int = 3) -> str:
    """
    >>> number(0.22549), number(145.2), number(12345.0), number(2.0), number(0.0), number(3.2e-7), number(math.inf)
    ('0.225', '145', '12,300', '2.00', '0', '3.2e-07', 'infinite')
    """
    if value == 0 or math.isinf(value):
        return "0" if value == 0 else "infinite"
    if not 1e-5 <= abs(value) < 1e7:
        return f"{value:.2g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percentage(share: float) -> str:
    """
    >>> percentage(0.0825), percentage(0.507), percentage(0.9937), percentage(0.99999), percentage(1.0)
    ('8.2%', '51%', '99.4%', '>99.9%', '100%')
    """
    if 0.99 < share < 1:
        return f"{share:.1%}" if share <= 0.999 else ">99.9%"
    return f"{number(100 * share, 2)}%"


def value_in_words(row: Mapping[Any, Any], name: str = "estimate") -> str:
    if np.isnan(row[name]):
        return "none" if name == "estimate" else "unknown"
    return percentage(row[name]) if row["measure"] == PREVALENCE else number(row[name])


def interval_in_words(row: Mapping[Any, Any]) -> str:
    """Empty if there is none, as for a value that was fixed."""
    if row["lower"] == row["upper"] or np.isnan([row["lower"], row["upper"]]).all():
        return ""
    lower, upper = (value_in_words(row, end) + OPEN * (row["open_end"] in (end, "both")) for end in ("lower", "upper"))
    return f"{lower} to {upper}"


def in_a_cell(row: Mapping[Any, Any]) -> str:
    """The estimate and its interval, without the unit."""
    interval = interval_in_words(row)
    return value_in_words(row) + f" ({interval})" * bool(interval)
