"""Measurements at a visit: numbers, perhaps beyond a limit of detection, or labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import coding
from bayespanel.io.values.thresholds import measurements


def outcome_table(sheet: Sheet, names: Sequence[str]) -> tuple[pd.DataFrame, NDArray[np.int8]]:
    """By row and outcome: the values, and which of them are limits."""
    table, beyond = {}, np.zeros((len(sheet.rows), len(names)), np.int8)
    for at, name in enumerate(names):
        table[name], beyond[:, at] = _outcome(sheet, sheet.column(name))
        if pd.isna(table[name]).all():
            raise BayespanelError(f"{sheet.source}: the outcome {name!r} has no values. Check the column.")
    return pd.DataFrame(table, index=pd.RangeIndex(len(sheet.rows))), beyond


def _outcome(sheet: Sheet, column: Column) -> tuple[NDArray[np.float64] | pd.Categorical, NDArray[np.int8] | int]:
    values, beyond = measurements(sheet, column)
    is_number = np.isfinite(values)
    is_mostly_numbers = column.frequency[is_number].sum() > column.frequency[~column.is_missing].sum() / 2
    if column.levels or not is_mostly_numbers:
        codes, labels = coding.code_states(sheet, replace(column, all_levels=False), Options())
        return pd.Categorical.from_codes(codes, pd.Index(labels, dtype="str")), 0
    sheet.forbid(
        ~(is_number | column.is_missing)[column.codes],
        column,
        "which is not a number",
        "Correct it, or list it in the option missing. A value beyond a limit of detection is written as in <20.",
    )
    sheet.note_missing(column, ~is_number[column.codes], are_results=True)
    return values[column.codes], (beyond * is_number).astype(np.int8)[column.codes]
