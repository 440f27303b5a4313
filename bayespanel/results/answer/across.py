"""The answers of several fits to the same data, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.results.answer import figures
from bayespanel.results.answer.measures import DURATION, INCIDENCE, RATE, RECOVERY
from bayespanel.results.answer.table import VALUES, answer, labels_of
from bayespanel.results.answer.words import Breakdown, Told, in_units_of, side_by_side
from bayespanel.results.estimates import Fitted

_MOST_SENTENCES, _MOST_ROWS = 4, 16
_MUCH = 1.25  # as a ratio between two estimates


def stacked_answers(fits: Mapping[Any, Fitted], column: str, time_unit: str | None) -> pd.DataFrame:
    """With each fit's name in a first ``column``."""
    tables = []
    for name, fit in fits.items():
        table = answer(fit, time_unit=time_unit).rename(columns={column: f"{column}_"})
        table.insert(0, column, [name] * len(table))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def one_row_each(stacked: pd.DataFrame, first: Told) -> Breakdown:
    """For each fit, in the units of the ``first``. With many strata: their median, lowest and highest estimates."""
    table, (column, *strata) = in_units_of(first, stacked), labels_of(stacked)
    if not strata or len(table[[column, *strata]].drop_duplicates()) <= _MOST_ROWS:
        return _with_prevalence_to_spare(side_by_side(first.wording, table, column))
    groups = table.groupby([column, "measure", "of"], sort=False)
    ranges = groups.agg(
        estimate=("estimate", "median"), lower=("estimate", "min"), upper=("estimate", "max"), unit=("unit", "first")
    )
    shown = side_by_side(first.wording, ranges.reset_index().assign(open_end=None), column)
    title = f"{shown.title}: the median of the strata (lowest to highest estimate, not an interval)"
    return _with_prevalence_to_spare(shown._replace(title=title))


def _with_prevalence_to_spare(shown: Breakdown) -> Breakdown:
    return shown._replace(spare=[*shown.spare, *(name for name in shown.table if name.startswith("equilibrium "))])


def spread_in_words(stacked: pd.DataFrame, first: Told, what: str) -> list[str]:
    """How far the main measures move with ``what`` differs between the fits."""
    table, (column, *strata) = in_units_of(first, stacked), labels_of(stacked)
    main = table[table["measure"].isin([INCIDENCE, RATE, DURATION])].dropna(subset="estimate")
    sentences, are_apart = [], False
    for (measure, of), rows in main.groupby(["measure", "of"], sort=False):
        subject = first.wording.subject(measure, of)
        if measure == DURATION and not strata:  # one that a prior sets could be any length
            rows = rows[rows["open_end"].isna()]
        if rows[column].nunique() < 2:
            continue
        if strata:
            sentences.append(f"{subject} {_in_strata(rows, strata, what)}.")
            continue
        lowest, highest = (rows.loc[at].to_dict() for at in (rows["estimate"].idxmin(), rows["estimate"].idxmax()))
        ends = " to ".join(f"{figures.value_in_words(row)} ({_name(row[column])})" for row in (lowest, highest))
        sentences.append(f"{subject} runs from {ends}{first.wording.unit(measure, lowest['unit'])}.")
        are_apart = are_apart or not _overlap(rows)
    ending = f"The intervals do not all overlap, so no one of them shows how much rests on {what}."
    return sentences[:_MOST_SENTENCES] + [ending] * are_apart


def moves_much(stacked: pd.DataFrame) -> bool:
    """Whether some rate differs much between the fits."""
    rates = stacked[stacked["measure"].isin([INCIDENCE, RECOVERY, RATE])]
    estimates = rates.groupby([*labels_of(stacked)[1:], "measure", "of"])["estimate"]
    return bool((estimates.max() > _MUCH * estimates.min()).any())


def _name(name: Any) -> str:
    return f"at {name:g}" if isinstance(name, float | int) else str(name)


def _overlap(rows: pd.DataFrame) -> bool:
    return not rows[VALUES[1]].max() > rows[VALUES[2]].min()


def _in_strata(rows: pd.DataFrame, strata: list[str], what: str) -> str:
    groups = rows.groupby(strata, sort=False)
    with np.errstate(all="ignore"):
        ratios = (groups["estimate"].max() / groups["estimate"].min()).fillna(1.0)
    apart = sum(not _overlap(own) for _, own in groups)
    text = f"changes {figures.number(ratios.median(), 2)}-fold with {what} in a typical stratum"
    text += f", and {figures.number(ratios.max(), 2)}-fold at most"
    return text + f". In {apart} of {len(ratios)} strata the intervals do not all overlap" * bool(apart)
