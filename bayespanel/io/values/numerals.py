"""Numbers as people write them: decimal points or commas, and thousands separators."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.io.cells import Column, Mask
from bayespanel.io.sheet import Sheet


def _pattern(mark: str, group: str) -> str:
    """A number with this decimal ``mark``. Its digits may be grouped in threes, or in India's way as in 12,34,567."""
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[ '’]\d{{3}})+)|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def numbers(sheet: Sheet, column: Column, *, whole: bool = False) -> NDArray[np.float64]:
    """By text: its value, or NaN if it is not a finite number. ``whole`` says that counts are expected."""
    sample = column.texts[:200].to_pylist()
    shows_point = any(re.fullmatch(r"-?\d+\.(\d\d?|\d{4,})", text) for text in sample)
    if column.typed.all() or sheet.decimal == "." or (sheet.decimal is None and shows_point):
        try:
            return _cast(column.texts, ~column.is_missing)
        except pa.ArrowInvalid:
            pass
    point, comma = _read(column, "."), _read(column, ",")
    if np.array_equal(point, comma, equal_nan=True):
        return point
    mark = sheet.decimal or _evidence(column, point, comma)
    if mark is None:
        differs = np.nan_to_num(point) != np.nan_to_num(comma)
        if not (np.isfinite(point) | column.is_missing).all():
            return point  # a column of text, so nothing rests on the choice
        mark = _settle(sheet, column, differs, whole, point, comma)
    if mark == ",":
        sheet.notes["decimal mark"] = "comma"
    return point if mark == "." else comma


def _cast(texts: pa.Array, valid: Mask) -> NDArray[np.float64]:
    values = pc.if_else(pa.array(valid), texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _read(column: Column, mark: str) -> NDArray[np.float64]:
    """By text: its value under one decimal mark. Stored numbers have a point regardless."""
    valid = column.matches(_PATTERNS[mark]) & ~column.typed
    texts = pc.replace_substring_regex(column.texts, "[ '’,]" if mark == "." else "[ '’.]", "")
    values = _cast(pc.replace_substring(texts, ",", "."), valid)
    if column.typed.any():
        stored = column.typed & column.matches(_PATTERNS["."])
        return np.where(stored, _cast(column.texts, stored), values)
    return values


def _evidence(column: Column, point: NDArray[np.float64], comma: NDArray[np.float64]) -> str | None:
    """The mark under which more of the column's rows are numbers."""
    lead = column.frequency[np.isfinite(point)].sum() - column.frequency[np.isfinite(comma)].sum()
    if lead == 0 and (np.isfinite(point) == np.isfinite(comma)).all():
        return None
    return "." if lead >= 0 else ","


def _settle(
    sheet: Sheet, column: Column, differs: Mask, whole: bool, point: NDArray[np.float64], comma: NDArray[np.float64]
) -> str:
    """The mark of a column such as 1.234, 5.678, which is numeric either way."""
    elsewhere = _marks_in_numeric_columns(sheet)
    point_is_usual = sheet.delimiter in (",", None) and not column.matches(".*,.*").any()
    if elsewhere == {"."} or (elsewhere == {","} and not point_is_usual):
        return elsewhere.pop()
    whole_with_point, whole_with_comma = ((np.nan_to_num(reading) % 1 == 0).all() for reading in (point, comma))
    whole_either_way = whole_with_point and whole_with_comma
    if point_is_usual and elsewhere != {","} and not (whole and whole_either_way):
        return "."
    if whole and not whole_either_way:
        return "." if whole_with_point else ","
    at = column.codes[differs[column.codes].argmax()]
    sheet.forbid(
        differs[column.codes],
        column,
        f"which may mean {point[at]:g} or {comma[at]:g}",
        'Give the decimal mark: decimal="." or decimal=",".',
    )
    raise AssertionError("the readings differ in some row")


def _marks_in_numeric_columns(sheet: Sheet) -> set[str]:
    """The decimal marks that the sheet's columns of numbers plainly use."""
    marks = set()
    for column in sheet.columns:
        readings = _read(column, "."), _read(column, ",")
        is_numeric = any((np.isfinite(reading) | column.is_missing).all() for reading in readings)
        if is_numeric and (mark := _evidence(column, *readings)):
            marks.add(mark)
    return marks


def plain_number(text: str) -> float | None:
    """The value of a label or code that is a number, with either decimal mark and no separators.

    >>> plain_number("2,0"), plain_number("3-4")
    (2.0, None)
    """
    if not re.fullmatch(r"[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d\d?)?", text, re.ASCII) or len(text) > 40:
        return None
    return float(text.replace(",", "."))


def plain_numbers(texts: Iterable[str]) -> NDArray[np.float64]:
    """The same for many texts, with NaN for those that are not numbers."""
    return np.array([plain_number(text) for text in texts], float)
