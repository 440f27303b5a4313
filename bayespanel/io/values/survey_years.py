"""When each row of a serosurvey was sampled, as a decimal year."""

import re

import numpy as np
from numpy.typing import NDArray

from bayespanel.io.cells import Column
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import dates
from bayespanel.io.values.numerals import numbers
from bayespanel.io.values.timing import holds_dates

_EARLIEST, _LATEST = 1850, 2100
_SPAN = r"(\d{4}) ?(?:[-‐‑–—/]|to) ?(\d\d|\d{4})"


def calendar_years(sheet: Sheet, column: Column, options: Options) -> NDArray[np.float64]:
    """By row: the year as it is given, a date as a decimal year, or the middle of two years such as 2011-2012."""
    sheet.forbid(column.lacks_value, column, "but every row needs its survey's year", "Fill it in, in each row.")
    is_dated = holds_dates(column) and not column.matches(_SPAN).any()
    years = (_from_dates if is_dated else _from_numbers)(sheet, column, options)[column.codes]
    sheet.forbid(
        (years < _EARLIEST) | (years > _LATEST),
        column,
        f"which is not a year from {_EARLIEST} to {_LATEST}",
        "Write the year in full, such as 2012 or 2012.5, or a date. A spreadsheet's day numbers need a column named "
        "date. If the column is not the calendar year, rename it.",
    )
    return years


def _from_dates(sheet: Sheet, column: Column, options: Options) -> NDArray[np.float64]:
    moments = dates.moments(sheet, column, options.date_order)
    year = moments.astype("datetime64[Y]")
    start, end = year.astype(moments.dtype), (year + np.timedelta64(1, "Y")).astype(moments.dtype)
    sheet.notes["years"] = "dates, as decimal years"
    return 1970 + year.astype(np.int64) + (moments - start) / (end - start)


def _from_numbers(sheet: Sheet, column: Column, options: Options) -> NDArray[np.float64]:
    options.refuse(sheet.source, f"{column.name!r} holds numbers, not dates", "date_order")
    texts = column.texts.to_pylist()
    middles = np.array([_middle(text) for text in texts])
    years = np.where(np.isnan(middles), numbers(sheet, column), middles)
    sheet.forbid(
        np.isnan(years)[column.codes],
        column,
        "which is not a year, or not plainly one",
        "Write one number, such as 2012 or 2012.5, or two successive years in full, such as 2011-2012.",
    )
    if spans := np.flatnonzero(~np.isnan(middles)).tolist():
        sheet.notes["years"] = f"two years stand for their middle, so {texts[spans[0]]} is {middles[spans[0]]:.1f}"
    return years


def _middle(text: str) -> float:
    """The new year between two successive years; NaN for other text, and where the second may be a month.

    >>> _middle("2011-2012"), _middle("2015/16"), _middle("2011-12"), _middle("2005-2015")
    (2012.0, 2016.0, nan, nan)
    """
    span = re.fullmatch(_SPAN, text)
    if span is None or 1 <= int(span[2]) <= 12:
        return np.nan
    second = int(span[1]) + 1
    return float(second) if str(second).endswith(span[2]) else np.nan
