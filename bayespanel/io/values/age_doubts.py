"""Ages that can be read, but may not mean what they seem to."""

import numpy as np
import pandas as pd

from bayespanel.io.sheet import Sheet
from bayespanel.io.values.age_bounds import FileAges
from bayespanel.io.values.ages import WrittenAges
from bayespanel.io.values.numerals import plain_numbers


def check_ages(sheet: Sheet, file: FileAges, unit: str, max_age: float | None) -> None:
    """Refuse what is probably a slip, and point out what may be one."""
    _refuse_blank_ends(sheet, file)
    _refuse_unlabelled_codes(sheet, file)
    own = file.ages.take(file.kept)
    _caution_on_open_starts(sheet, own, unit)
    _caution_on_units(sheet, own, unit, max_age)


def _refuse_blank_ends(sheet: Sheet, file: FileAges) -> None:
    ages = file.ages
    oldest_start = pd.Series(ages.low).groupby(file.groupings[0]).transform("max").to_numpy()
    is_blank = ages.is_open & ages.column.lacks_value
    sheet.forbid(
        (is_blank & (ages.low < oldest_start))[file.kept],
        ages.column.take(file.kept),
        "so the band has no upper end, although an older band follows",
        "Fill in its last age, or write Inf if it really has none.",
    )


def _refuse_unlabelled_codes(sheet: Sheet, file: FileAges) -> None:
    """A code outside the band that labels it shows that the codes number the groups, and are not ages."""
    ages, column = file.ages, file.ages.column
    if column.stored is None:
        return
    code = plain_numbers(column.stored.texts.to_pylist())[column.stored.codes]
    if (column.has_label & ((code < np.floor(ages.low)) | (code > ages.high))).any():
        sheet.forbid(
            (~column.has_label & column.filled)[file.kept],
            column.take(file.kept),
            "a code without a value label, where the other codes stand for age groups",
            "Label it with its ages, or list it in missing.",
        )


def _caution_on_open_starts(sheet: Sheet, ages: WrittenAges, unit: str) -> None:
    rows = np.flatnonzero((ages.form == "above") & (ages.step == 1) & (ages.low % 1 == 0) & (ages.high % 1 == 0))
    if rows.size:
        low, high = ages.low[rows[0]], ages.high[rows[0]]
        sheet.cautions.append(
            f"Bands such as {ages.column.text(rows[0])!r} are taken as exact ages, from {low:g} to {high:g}. If they "
            f"were made from whole {unit}s, write them like {low + 1:g}-{high:g}; '{low:g} to <{high:g}' confirms "
            "exact ages."
        )


def _caution_on_units(sheet: Sheet, ages: WrittenAges, unit: str, max_age: float | None) -> None:
    """Numbers without a unit, which may be meant in that of the cells beside them."""
    has_other_unit = ages.step != 1
    if max_age is not None and (has_other_unit & ages.is_open).any():
        band = ages.column.text(int((has_other_unit & ages.is_open).argmax()))
        sheet.cautions.append(f"max_age={max_age:g} is taken in {unit}s, although the open band is {band!r}.")
    says_years = ages.column.matches(r".*\d ?(?:y|an|añ).*")[ages.column.codes]
    is_bare = ~says_years & ~has_other_unit
    if not (is_bare.any() and (has_other_unit & ~ages.is_open).any()):
        return
    last = np.nanmax((ages.high / ages.step)[has_other_unit]).round(9)
    first = int(np.where(is_bare, ages.low, np.inf).argmin())
    if unit == "year" and last > 1 and ages.low[first] in (last, last + 1):
        sheet.cautions.append(
            f"{ages.column.text(first)!r} in row {sheet.rows[first]} is taken in years, although its numbers follow "
            "on from a band in another unit. Write the unit in every cell."
        )
