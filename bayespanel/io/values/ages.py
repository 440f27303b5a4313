"""Ages and age bands as people write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayespanel.io.cells import Column, Floats, Mask
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.dates import looks_like_date
from bayespanel.io.values.numerals import numbers, plain_numbers
from bayespanel.panel import units

_OLDEST_YEARS = 125
# Straight after a number, more words can only be units than in a column's name.
_UNIT_OF_WORD = units.UNIT_OF_SPELLING | {"d": "day", "w": "week"}
_UNIT_OF_WORD |= dict.fromkeys(["m", "mois", "meses"], "month")
_UNIT_OF_WORD |= dict.fromkeys(["yo", "year old", "years old", "an", "ans", "ano", "anos", "año", "años"], "year")
_UNIT = rf"(?: ?(?:{'|'.join(_UNIT_OF_WORD)})\.?)?"
_LOW, _HIGH = (rf"(?P<{end}>\d+(?:[.,]\d+)?)(?P<{end}_unit>{_UNIT})" for end in ("low", "high"))
_TO = r" ?(?:[-‐‑–—~_]|--|to|a|à) ?"
# An example of each form: single 7, band 5-9, below 5 to <10, above >5-10, from 60+, over >60.
_FORMS = {
    "single": [_LOW],
    "band": [_LOW + _TO + _HIGH, rf"\[{_LOW}[,;] ?{_HIGH}\]", rf"(?:<=|≤) ?{_HIGH}", rf"[\[(]-inf[,;] ?{_HIGH}\]"],
    "below": [
        rf"[\[(]-inf[,;] ?{_HIGH}\)",
        rf"(?:>=|≥) ?{_LOW}{_TO}< ?{_HIGH}",
        rf"{_LOW}(?:{_TO}| )?(?:<|under) ?{_HIGH}",
        rf"\[{_LOW}[,;] ?{_HIGH}[)\[]",
        rf"(?:<|under) ?{_HIGH}",
    ],
    "above": [rf"[(\]]{_LOW}[,;] ?{_HIGH}[\])]", rf"(?:>|over |above ) ?{_LOW}{_TO}(?:<=|≤)? ?{_HIGH}"],
    "from": [
        rf"[\[(\]]{_LOW}[,;] ?\+?(?:inf|∞)[\])\[]",
        rf"{_LOW} ?(?:\+|plus|(?:and|or|&) (?:over|above|older|more))(?P<high_unit>{_UNIT})",
        rf"(?:>=|≥) ?{_LOW}",
    ],
    "over": [rf"(?:>|over|above) ?{_LOW}"],
}
_SPOILT = r"\d\d?[-/. ]+\pL{3,9}\.?|\pL{3,9}\.?[-/. ]+\d\d(?:\d\d)?"  # such as 05-Sep
_NO_END = r"inf(?:inity)?|\+|\d+ ?\+"
_RETYPE = "A spreadsheet turns bands such as 5-9 into dates: format the column as text, and type them again."


class _Written(NamedTuple):
    form: str  # a key of `_FORMS`, or "" for text that is not an age
    low: float = np.nan
    high: float = np.nan
    step: float = 1.0  # the length of the unit in which the last number is written


@dataclass(frozen=True)
class WrittenAges:
    """By row, ages as the file gives them, in the panel's unit."""

    column: Column  # for messages
    form: NDArray[np.str_]
    low: Floats
    high: Floats
    step: Floats

    @property
    def is_open(self) -> Mask:
        """By row: whether the band has no upper end."""
        return np.isin(self.form, ["from", "over"])

    def take(self, rows: Mask | NDArray[np.intp]) -> "WrittenAges":
        """The given rows, by mask or position."""
        return WrittenAges(self.column.take(rows), self.form[rows], self.low[rows], self.high[rows], self.step[rows])

    def with_rows(self, at: NDArray[np.intp], other: "WrittenAges") -> "WrittenAges":
        """These ages, with the ``other`` ones put in at some positions."""
        form, low, high, step = self.form.astype("U6"), self.low.copy(), self.high.copy(), self.step.copy()
        form[at], low[at], high[at], step[at] = other.form, other.low, other.high, other.step
        return replace(self, form=form, low=low, high=high, step=step)


def checked(sheet: Sheet, columns: Sequence[Column], unit: str, *, is_exclusive: bool) -> WrittenAges:
    """From one column, or from each band's two ends. Whatever is not a possible age is an error."""
    if len(columns) == 1:
        ages = _in_one_column(sheet, columns[0], unit)
    else:
        ages = _in_two_columns(sheet, columns[0], columns[1], is_exclusive)
    _refuse_impossible(sheet, ages, unit)
    return ages


def legible(columns: Sequence[Column], unit: str, *, is_exclusive: bool) -> WrittenAges:
    """The same for rows that may hold anything. One without an age has no form."""
    if len(columns) == 1:
        return _by_row(columns[0], [_parse(text, unit) for text in columns[0].texts.to_pylist()])
    low, high = (plain_numbers(column.texts.to_pylist())[column.codes] for column in columns)
    return _from_ends(columns[1], low, high, is_exclusive)


def _by_row(column: Column, parsed: Sequence[_Written]) -> WrittenAges:
    return WrittenAges(column, *(np.array(part)[column.codes] for part in zip(*parsed, strict=True)))


def _from_ends(upper: Column, low: Floats, high: Floats, is_exclusive: bool) -> WrittenAges:
    is_open = (upper.is_missing | upper.matches(_NO_END))[upper.codes]
    is_illegible = np.isnan(low) | (np.isnan(high) & ~is_open)
    forms = {"": is_illegible, "from": is_open, "below": np.full(low.size, is_exclusive), "single": low == high}
    return WrittenAges(upper, np.select(list(forms.values()), list(forms), "band"), low, high, np.ones(low.size))


def _in_one_column(sheet: Sheet, column: Column, unit: str) -> WrittenAges:
    """From ages such as 7 and bands such as 5-14, <1 or 60+."""
    values, texts = numbers(sheet, column), column.texts.to_pylist()
    parsed = [
        _parse(text, unit) if np.isnan(value) else _Written("single", value, value)
        for text, value in zip(texts, values, strict=True)
    ]
    ages = _by_row(column, parsed)
    is_date = (column.matches(_SPOILT) | np.array([looks_like_date(text) for text in texts]))[column.codes]
    is_date &= ~column.matches(r"(?:under|over|above) .*|.* plus")[column.codes]
    sheet.forbid(is_date & (ages.form == ""), column, "which is a date and not an age", _RETYPE)
    sheet.forbid(ages.form == "", column, "which is not an age or a band", "Write it like 7, 5-14, <1 or 5 to <15.")
    return ages


def _in_two_columns(sheet: Sheet, lower: Column, upper: Column, is_exclusive: bool) -> WrittenAges:
    """From each band's first age and its last, or the age that it stops short of. No last age is an open band."""
    low, high = numbers(sheet, lower)[lower.codes], numbers(sheet, upper)[upper.codes]
    ages = _from_ends(upper, low, high, is_exclusive)
    sheet.forbid(~(low >= 0), lower, "which is not an age", "Write a number, from 0 up.")
    sheet.forbid(ages.form == "", upper, "which is not an age", "Write a number.")
    return ages


def _parse(text: str, unit: str) -> _Written:
    """An age or a band, in the ``unit``.

    >>> _parse("5 to 14", "year"), _parse("6-11 months", "year").low
    (_Written(form='band', low=5.0, high=14.0, step=1.0), 0.5)
    """
    text = re.sub(r"^age[ds]? ", "", text.casefold())
    matches = ((form, re.fullmatch(pattern, text)) for form, patterns in _FORMS.items() for pattern in patterns)
    form, found = next(((form, found.groupdict()) for form, found in matches if found), ("", {}))
    if not form:
        return _Written("")
    step = _length(found.get("high_unit") or found.get("low_unit"), unit)
    low_step = _length(found["low_unit"], unit) if found.get("low_unit") else step
    low = float(found.get("low", "0").replace(",", ".")) * low_step
    if "high" in found:
        return _Written(form, low, float(found["high"].replace(",", ".")) * step, step)
    return _Written(form, low, low if form == "single" else np.nan, step)


def _length(word: str | None, unit: str) -> float:
    """The length of the unit that a word names, or 1 if there is no word."""
    return units.length_of(_UNIT_OF_WORD[word.strip(" .")], unit) if word else 1.0


def _refuse_impossible(sheet: Sheet, ages: WrittenAges, unit: str) -> None:
    sheet.forbid(ages.low < 0, ages.column, "but an age cannot be negative", "Correct it, or list it in missing.")
    sheet.forbid(ages.high < ages.low, ages.column, "so the band ends before it starts", "Correct it.")
    if unit in units.DAYS:
        oldest = np.fmax(ages.low, ages.high) * units.length_of(unit, "year")
        is_day_number = (oldest > 20_000) & (oldest < 80_000)
        sheet.forbid(is_day_number, ages.column, "which looks like a spreadsheet's number for a date", _RETYPE)
        sheet.forbid(
            oldest > _OLDEST_YEARS,
            ages.column,
            f"which is more than {_OLDEST_YEARS} years",
            f"Correct it, list it in missing, or give time_unit if the ages are not in {unit}s.",
        )
