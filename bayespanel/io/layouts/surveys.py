"""Which rows of a serosurvey belong to one survey and stratum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.io.cells import Column

Ints = NDArray[np.int64]


def groups_of(size: int, *keys: NDArray[np.generic]) -> Ints:
    """By row: a code that it shares with the rows that have the same keys."""
    return (
        pd.DataFrame(dict(enumerate([np.zeros(size), *keys])))
        .groupby([*range(len(keys) + 1)], dropna=False)
        .ngroup()
        .to_numpy()
    )


def groupings(others: Sequence[Column], year: Column | None, first_age: NDArray[np.float64]) -> list[Ints]:
    """By row: its survey, then its stratum over all years, then the whole file."""
    size = len(first_age)
    stratum = groups_of(size, *(column.codes for column in others if _is_label(column)))
    wider = [stratum, groups_of(size)]
    # Where each age comes once, the dates only say when each band was sampled.
    if year is None or groups_of(size, stratum, first_age).max() + 1 == size:
        return wider
    return [groups_of(size, stratum, _occasion(year)), *wider]


def _is_label(column: Column) -> bool:
    """Whether it divides the rows, and is not each row's own remark or percentage."""
    return _repeats(column) and "%" not in column.name and not column.matches(r"\d*[.,]\d+|.*\d ?%").any()


def _repeats(column: Column) -> bool:
    return 2 * len(column.texts) <= len(column.codes)


def _occasion(year: Column) -> NDArray[np.int32]:
    """By row: its date; or its calendar year, if most rows have a date of their own."""
    if _repeats(year):
        return year.codes
    return year.retyped(pc.replace_substring_regex(year.texts, r"^.*?((?:18|19|20)\d\d).*$", r"\1")).codes
