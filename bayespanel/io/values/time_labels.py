"""A column of times with value labels: whether the labels or their codes are the times."""

import re
from dataclasses import replace

import numpy as np

from bayespanel.errors import listing
from bayespanel.io import headers
from bayespanel.io.cells import Column
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.numerals import plain_number
from bayespanel.io.values.ordering import natural
from bayespanel.io.values.timing import holds_dates


def settle_time_labels(sheet: Sheet, name: str) -> None:
    """Leave just the times in the column: its labels if they are dates or numbers, and otherwise its codes."""
    column = sheet.column(name)
    if column.stored is not None:
        sheet.columns[sheet.columns.index(column)] = _times(sheet, column, column.stored)


def _times(sheet: Sheet, column: Column, stored: Column) -> Column:
    is_missing = column.lacks_value
    labels = _labels_by_code(column.take(column.has_label & ~is_missing))
    shown = listing((f"{code} = {label!r}" for code, label in labels.items()), 6)
    are_numbers = all(plain_number(label) is not None for label in labels.values())
    if holds_dates(column) or (are_numbers and (column.has_label | is_missing).all()):
        sheet.notes["time labels"] = f"the labels are the times, not their codes ({shown})"
        return replace(column, stored=None, typed=np.zeros_like(column.typed))  # labels are text
    if not _say_their_codes(labels):
        sheet.cautions.append(
            f"The times in {column.name!r} are read from its codes, since its value labels are not all numbers "
            f"({shown}). The rates are wrong if the codes only number the visits. If so, label every code with its "
            "time as a plain number, or give time a column that holds the times."
        )
    return replace(
        stored.emptied(is_missing), name=column.name, heading=column.heading, written=column.written or column
    )


def _labels_by_code(column: Column) -> dict[str, str]:
    stored = column.stored or column
    codes, labels = stored.texts.to_pylist(), column.texts.to_pylist()
    pairs = set(zip(stored.codes.tolist(), column.codes.tolist(), strict=True))
    found = {codes[code]: labels[label] for code, label in sorted(pairs)}
    return {code: found[code] for code in natural(found)}


def _say_their_codes(labels: dict[str, str]) -> bool:
    """Whether each label only repeats its code as a time, in one unit. A word will do for 0.

    >>> _say_their_codes({"0": "Baseline", "6": "6 months"}), _say_their_codes({"1": "Round 1"})
    (True, False)
    """
    units = set()
    for code, label in labels.items():
        said = [plain_number(number) for number in re.findall(r"-?\d+(?:[.,]\d+)?", label)]
        if (said or [0]) != [plain_number(code)]:  # a label without a number says 0
            return False
        if plain_number(code) != 0 and plain_number(label) is None:
            units.add(headers.named_unit(label))
    return len(units) < 2 and None not in units
