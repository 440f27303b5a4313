"""Ages and age bands as people write them, and the exact ages that they span."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.io.cells import Column, Mask
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.dates import looks_like_date
from bayespanel.io.values.numerals import numbers
from bayespanel.panel import units
from bayespanel.panel.serosurvey import band_label

Floats = NDArray[np.float64]

_OLDEST_YEARS = 125
_UNITS = {"year": "y|yo|yrs?|years?(?: old)?|ans?|a[nñ]os?", "month": "m|mos?|mths?|months?|mois|meses"}
_UNITS |= {"week": "w|wks?|weeks?", "day": "d|days?"}
_UNIT = rf"(?: ?(?:{'|'.join(_UNITS.values())})\.?)?"
_LOW, _HIGH = (rf"(?P<{end}>\d+(?:[.,]\d+)?)(?P<{end}_unit>{_UNIT})" for end in ("low", "high"))
_TO = r" ?(?:[-‐‑–—~_]|--|to|a|à) ?"
_FORMS = {
    "single": [_LOW],
    "band": [_LOW + _TO + _HIGH, rf"\[{_LOW}[,;] ?{_HIGH}\]", rf"(?:<=|≤) ?{_HIGH}"],
    "below": [rf"{_LOW}(?:{_TO}| )?(?:<|under) ?{_HIGH}", rf"\[{_LOW}[,;] ?{_HIGH}[)\[]", rf"(?:<|under) ?{_HIGH}"],
    "from": [rf"{_LOW} ?(?:\+|plus|(?:and|or|&) (?:over|above|older|more)){_UNIT}", rf"(?:>=|≥) ?{_LOW}"],
    "over": [rf"(?:>|over|above) ?{_LOW}"],
}
_SPOILT = r"\d\d?[-/. ]+\pL{3,9}\.?|\pL{3,9}\.?[-/. ]+\d\d(?:\d\d)?"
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


def in_one_column(sheet: Sheet, column: Column, unit: str) -> WrittenAges:
    """From ages such as 7 and bands such as 5-14, <1 or 60+."""
    values, texts = numbers(sheet, column), column.texts.to_pylist()
    parsed = [_parse(t, unit) if np.isnan(v) else _Written("single", v, v) for t, v in zip(texts, values, strict=True)]
    form, low, high, step = (np.array(part)[column.codes] for part in zip(*parsed, strict=True))
    is_date = (column.matches(_SPOILT) | np.array([looks_like_date(text) for text in texts]))[column.codes]
    is_date &= ~column.matches(r"(?:under|over|above) .*|.* plus")[column.codes]
    sheet.forbid(is_date & (form == ""), column, "which is a date and not an age", _RETYPE)
    sheet.forbid(form == "", column, "which is not an age or a band", "Write it like 7, 5-14, <1 or 5 to <15.")
    return WrittenAges(column, form, low, high, step)


def in_two_columns(sheet: Sheet, lower: Column, upper: Column, *, is_exclusive: bool) -> WrittenAges:
    """From each band's first age and its last, or the age that it stops short of. No last age is an open band."""
    low, high = numbers(sheet, lower)[lower.codes], numbers(sheet, upper)[upper.codes]
    is_open = (upper.is_missing | upper.matches(r"inf(?:inity)?|\+|\d+ ?\+"))[upper.codes]
    sheet.forbid(~(low >= 0), lower, "which is not an age", "Write a number, from 0 up.")
    sheet.forbid(np.isnan(high) & ~is_open, upper, "which is not an age", "Write a number.")
    form = np.select([is_open, np.full(low.size, is_exclusive), low == high], ["from", "below", "single"], "band")
    return WrittenAges(upper, form, low, high, np.ones(low.size))


def exact_bounds(
    sheet: Sheet, ages: WrittenAges, survey: NDArray[np.int64], unit: str, max_age: float | None
) -> tuple[Floats, Floats]:
    """By row: the age at which its band starts, and the age that it stops short of. The rule is noted on the sheet."""
    _refuse_impossible(sheet, ages, unit)
    is_open = np.isin(ages.form, ["from", "over"])
    last = np.round(ages.high / ages.step, 9)  # as written
    is_fraction = (last % 1 > 0) & ~is_open
    ends_in_nines = (ages.form == "band") & np.isin(np.round(last % 1, 9), [0.9, 0.99, 0.999])  # 0-4.9, 5-9.9
    # One fraction among the single ages, or among the ends of the bands, shows that none of them is rounded down.
    is_exact = ages.form == "below"
    for form in ("single", "band"):
        is_exact |= (ages.form == form) & (is_fraction & ~ends_in_nines & (ages.form == form)).any()
    is_shared = _shares_its_end(sheet, ages, (ages.form == "band") & ~is_exact & ~is_fraction, survey)
    is_completed = ~(is_exact | is_shared | is_open)
    below = np.where(is_completed, (np.floor(last) + 1) * ages.step, ages.high)
    start = ages.low + ages.step * ((ages.form == "over") & ~np.isin(ages.low, below) & (ages.low / ages.step % 1 == 0))
    below[is_open] = _end_of_open_bands(sheet, ages.column, is_open, start, max_age)

    rules = {
        f"whole numbers are completed {unit}s": is_completed,
        "bands that touch stop short of their upper age": is_shared,
        "ages are exact": is_exact & (not is_completed.any()),
        "max_age closes the open band": is_open,
    }
    examples = {rule: int((rows * (1 + (ages.form == "band"))).argmax()) for rule, rows in rules.items() if rows.any()}
    sheet.notes["ages"] = "; ".join(
        f"{rule}, so row {sheet.rows[at]} is {band_label(start[at], below[at])}" for rule, at in examples.items()
    )
    return start, below


def _parse(text: str, unit: str) -> _Written:
    """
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
    high = float(found["high"].replace(",", ".")) * step if "high" in found else low if form == "single" else np.nan
    return _Written(form, low, high, step)


def _length(word: str | None, unit: str) -> float:
    """The length of the unit that a word names, or 1 if there is no word."""
    named = [name for name, pattern in _UNITS.items() if re.fullmatch(pattern, (word or "").strip(" ."))]
    return units.length_of(named[0], unit) if named else 1.0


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


def _shares_its_end(sheet: Sheet, ages: WrittenAges, is_whole_band: Mask, survey: NDArray[np.int64]) -> Mask:
    """By row: whether its survey writes bands as 0-5, 5-10, and not as 0-4, 5-9."""
    starts = pd.MultiIndex.from_arrays([survey, ages.low.round(9)])[ages.form != "over"]

    def is_a_start(age: Floats) -> Mask:
        return is_whole_band & pd.MultiIndex.from_arrays([survey, age.round(9)]).isin(starts)

    at_end, after_end = is_a_start(ages.high), is_a_start(ages.high + ages.step)
    touches, follows = at_end & ~after_end, after_end & ~at_end
    sheet.forbid(
        touches & np.isin(survey, survey[follows]),
        ages.column,
        "and another band starts at that same age, although other bands follow on as 5-9 and 10-14 do",
        "Write each band's last completed age; or its exact end, as in '0 to <1' or in a column age_below.",
    )
    return is_whole_band & (np.isin(survey, survey[touches]) if follows.any() else touches.any())


def _end_of_open_bands(sheet: Sheet, column: Column, is_open: Mask, start: Floats, max_age: float | None) -> float:
    if max_age is None:
        remedy = "Give the oldest age that it holds with the option max_age, or write it in the file, as in 60-79."
        sheet.forbid(is_open, column, "so the band has no upper end, on which its mean age depends", remedy)
        return np.nan
    sheet.forbid(is_open & (start > max_age), column, f"and the band starts above max_age={max_age:g}", "Raise it.")
    return max_age + (max_age % 1 == 0)
