"""A column of times or intervals, in the panel's unit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError
from bayespanel.io import headers
from bayespanel.io.cells import Column
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import dates
from bayespanel.io.values.numerals import numbers
from bayespanel.panel import units

_LARGEST = 1e100
_DATE_WORDS = frozenset({"date", "dates", "datum", "fecha", "data"})


def visit_times(sheet: Sheet, column: Column, options: Options) -> tuple[NDArray[np.float64], str, str | None]:
    """By row, the time; then the unit, and the date of time 0 if the column holds dates."""
    if not holds_dates(column):
        options.refuse(sheet.source, f"{column.name!r} holds numbers, not dates", "date_order")
        return *durations(sheet, column, options), None
    moments = dates.moments(sheet, column, options.date_order)
    unit = options.time_unit if options.time_unit and options.time_unit != units.UNNAMED else "day"
    epoch = moments.min()
    elapsed = (moments - epoch) / np.timedelta64(1, "D") / units.DAYS[unit]
    kind = "spreadsheet day numbers" if column.matches(dates.SERIAL).all() else "dates"
    sheet.notes["times"] = f"{kind}, counted in {unit}s from {str(epoch.item()).removesuffix(' 00:00:00')}"
    return elapsed[column.codes], unit, epoch.item().isoformat()


def legible_times(sheet: Sheet, column: Column, rows: NDArray[np.intp], options: Options) -> NDArray[np.float64] | None:
    """The times at these positions, from an origin of their own; None if any cannot be read. No record is left."""
    try:
        return visit_times(replace(sheet.scratch(), rows=sheet.rows[rows]), column.take(rows), options)[0]
    except BayespanelError:
        return None


def durations(sheet: Sheet, column: Column, options: Options) -> tuple[NDArray[np.float64], str]:
    """By row, the number in a column of times or intervals; and its unit."""
    values = numbers(sheet, column)
    sheet.forbid(
        ~(np.abs(values) < _LARGEST)[column.codes],
        column,
        "where a number is needed",
        "Correct it, or list the row in skip_rows.",
    )
    if column.unit:
        unit = options.time_unit or column.unit
        return values[column.codes] * units.length_of(column.unit, unit), unit
    named = headers.named_unit(column.name)
    if named and options.time_unit not in (None, named, units.UNNAMED):
        sheet.cautions.append(
            f"The numbers in {column.name!r} are taken as {options.time_unit}s, as time_unit says, "
            "despite the column's name. They are not converted."
        )
    return values[column.codes], options.time_unit or named or units.UNNAMED


def holds_dates(column: Column) -> bool:
    """Whether most rows are dates. Five-digit numbers are dates only under a name that says so."""
    if column.unit:
        return False
    sample = column.take(slice(None, None, 1 + len(column.codes) // 500))
    is_date = np.array([dates.looks_like_date(text) for text in sample.texts.to_pylist()])
    serial, compact = sample.matches(dates.SERIAL), sample.matches(dates.COMPACT)
    has_word = not _DATE_WORDS.isdisjoint(headers.words(column.name))
    is_named_as_date = has_word or headers.name_key(column.name).endswith("date")
    has_plain_dates = (is_date & ~serial & ~compact).any()
    if not (is_named_as_date or has_plain_dates):
        is_date &= ~serial
    return bool(sample.frequency[is_date].sum() * 2 >= len(sample.codes))
