"""Which rows of a serosurvey belong to one survey and stratum."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayespanel.io.cells import Column, Ints
from bayespanel.panel.distinct import row_codes


def groupings(others: Sequence[Column], year: Column | None, first_age: NDArray[np.float64]) -> list[Ints]:
    """By row: its survey, then its stratum over all years, then the whole file."""
    whole_file = np.zeros(len(first_age), np.int64)
    stratum = row_codes(whole_file, *(column.codes for column in others if _is_label(column)))
    # Where each age comes once, the dates only say when each band was sampled.
    has_each_age_once = row_codes(stratum, first_age).max() + 1 == len(first_age)
    if year is None or has_each_age_once:
        return [stratum, whole_file]
    return [row_codes(stratum, _occasion(year, first_age)), stratum, whole_file]


def _is_label(column: Column) -> bool:
    """Whether it divides the rows, and is not each row's own remark or percentage."""
    return _mostly_repeats(column) and "%" not in column.name and not column.matches(r"\d*[.,]\d+|.*\d ?%").any()


def _mostly_repeats(column: Column) -> bool:
    return 2 * len(column.texts) <= len(column.codes)


def _occasion(year: Column, first_age: NDArray[np.float64]) -> NDArray[np.generic]:
    """By row: its date; or the year in which its survey began, if most rows have a date of their own."""
    if _mostly_repeats(year):
        return year.codes
    found = [re.search(r"(?:18|19|20)\d\d", text) for text in year.texts.to_pylist()]
    calendar = np.array([int(digits[0]) if digits else 0 for digits in found])[year.codes]
    # Rows of rising age are one survey, even if it runs into the next year.
    goes_on = np.append(False, (np.diff(first_age) > 0) & np.isin(np.diff(calendar), [0, 1]))
    first_row = np.maximum.accumulate(np.where(goes_on, 0, np.arange(calendar.size)))
    began = calendar[first_row]
    return np.where(calendar - began <= 1, began, calendar)
