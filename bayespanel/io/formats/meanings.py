"""What a statistics program says that its stored values mean: labels, missing values, dates and durations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.errors import listing
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.sheet import Sheet

DAY = 86_400  # in seconds
_FURTHEST = 8_000 * 365 * DAY  # from an origin, for a number to be a date


def labelled(stored: Column, labels: Mapping[Any, Any]) -> Column:
    """The column with labels in place of its codes, in the order of the codes."""
    if not labels:
        return stored
    names = {cell_text(code): cell_text(labels[code]) for code in sorted(labels)}
    codes = stored.texts.to_pylist()
    column = stored.retyped(pa.array([names.get(code, code) for code in codes], pa.string()))
    complete = all(code in names for code in codes if code)
    levels = tuple(dict.fromkeys(names.values())) if complete else ()
    with_declared = stored.with_declared and labelled(stored.with_declared, labels)
    return replace(column, stored=stored, labelled_codes=frozenset(names), levels=levels, with_declared=with_declared)


def without_missing(
    column: Column, spans: Sequence[tuple[Any, Any]], labels: Mapping[Any, Any], sheet: Sheet
) -> Column:
    """Empty the cells that the file declares missing, each span from its first value to its second, and list them."""
    is_declared = np.zeros(len(column.texts), bool)
    for low, high in spans:
        if isinstance(low, str):
            is_declared |= column.among([cell_text(low)]) & ~column.among([""])
        else:
            numbers = _numbers(column)
            is_declared |= (low <= numbers) & (numbers <= high)
    if not is_declared.any():
        return column
    names = {cell_text(code): f" {cell_text(label)!r}" for code, label in labels.items()}
    found = zip(column.texts.filter(pa.array(is_declared)).to_pylist(), column.frequency[is_declared], strict=True)
    values = listing((f"{text}{names.get(text, '')} ({count:,})" for text, count in found), 6)
    earlier = sheet.notes.get("declared missing")
    sheet.notes["declared missing"] = f"{earlier + '; ' if earlier else ''}{column.name}: {values}"
    return replace(column.emptied(is_declared[column.codes]), with_declared=column)


def as_dates(column: Column, origin: str, unit: float) -> Column:
    """Numbers of ``unit`` seconds since the ``origin``, as dates. A number that can be no date stays as it is."""
    seconds = _numbers(column) * unit
    is_date = np.abs(seconds) < _FURTHEST
    elapsed = np.round(np.where(is_date, seconds, 0) * 1000).astype("timedelta64[ms]")
    texts = pc.if_else(pa.array(is_date), date_texts(np.datetime64(origin, "ms") + elapsed), column.texts)
    return Column.encoded(column.name, column.codes, texts)


def as_durations(column: Column, unit: float) -> Column:
    """Numbers of ``unit`` seconds, as days."""
    days = [cell_text(number) for number in _numbers(column) * unit / DAY]
    return replace(column.retyped(pa.array(days, pa.string())), unit="day")


def date_texts(moments: NDArray[np.datetime64]) -> pa.Array:
    """Each moment as it would be typed, without a time of day at midnight."""
    texts = pa.array(moments.astype("datetime64[us]")).cast(pa.string())
    return pc.replace_substring_regex(texts, r"( 00:00:00)?\.000000$", "")


def _numbers(column: Column) -> NDArray[np.float64]:
    """By text: the number that was stored, or NaN."""
    texts = pc.if_else(pa.array(column.typed & ~column.among([""])), column.texts, "nan")
    return texts.cast(pa.float64()).to_numpy()
