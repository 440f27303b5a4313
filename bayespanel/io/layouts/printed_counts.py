"""A serosurvey's counts as papers print them: n beside N, 2/100, and 2 (2.0)."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from bayespanel.io import headers
from bayespanel.io.cells import Column
from bayespanel.io.layouts.count_layouts import counts_in
from bayespanel.io.layouts.roles import find_role
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.numerals import plain_numbers
from bayespanel.panel.text import free_name

_BRACKETS = r" ?[(\[](.*)[)\]]$"
_NUMBER_ALONE = "Write the number of people alone."


def count_columns(sheet: Sheet) -> dict[str, str]:
    """The columns of counts, by role. One of fractions has the role "positive of examined"."""
    has_positive = bool(headers.fitting("positive", sheet.names))
    if not has_positive and {"n", "N"} <= set(sheet.names):
        found = {"examined": "N", "positive": "n", "negative": find_role(sheet, "negative")}
    elif headers.fitting("positive of examined", sheet.names) and not (has_positive and _has_plain_counts(sheet)):
        found = {"positive of examined": find_role(sheet, "positive of examined")}
    else:
        found = {role: find_role(sheet, role) for role in ("examined", "positive", "negative")}
        if found["examined"] and "%" in (found["negative"] or ""):
            del found["negative"]  # which is not needed, and may be a percentage
    return {role: name for role, name in found.items() if name}


def _has_plain_counts(sheet: Sheet) -> bool:
    return any(headers.fitting(role, sheet.names) for role in ("examined", "negative"))


def as_plain_counts(sheet: Sheet, counted: dict[str, str]) -> dict[str, str]:
    """Leave one number in each cell of the counts, and give their columns by role."""
    if "positive of examined" in counted:
        counted = _split_fractions(sheet, sheet.column(counted["positive of examined"]))
    printed = {role: sheet.column(name) for role, name in counted.items()}
    for column in printed.values():
        _refuse_percentages(sheet, column)
    plain = {role: _rewritten(column, _BRACKETS, "") for role, column in printed.items()}
    for role, column in printed.items():
        if column.matches(f".+{_BRACKETS}").any():
            _check_percentages(sheet, role, column, plain)
            sheet.columns[sheet.columns.index(column)] = plain[role]
    return counted


def _rewritten(column: Column, pattern: str, replacement: str) -> Column:
    return column.retyped(pc.replace_substring_regex(column.texts, pattern, replacement))


def _split_fractions(sheet: Sheet, column: Column) -> dict[str, str]:
    fraction = r"^([\d ,.]+?) ?/ ?([\d ,.]+?)( ?[(\[].*)?$"
    sheet.forbid(~column.matches(fraction)[column.codes], column, "which is not like 2/100", "Write positive/examined.")
    examined = replace(_rewritten(column, fraction, r"\2"), name=free_name(f"{column.name} (examined)", sheet.names))
    sheet.columns[sheet.columns.index(column)] = _rewritten(column, fraction, r"\1\3")
    sheet.columns.append(examined)
    return {"examined": examined.name, "positive": column.name}


def _refuse_percentages(sheet: Sheet, column: Column) -> None:
    """Under a name with a per cent sign, only brackets show that the first number is a count."""
    is_bare = ~column.matches(f".+{_BRACKETS}|0") & ~column.is_missing
    is_named_as_percent = "%" in column.name and "/" not in column.name
    is_percent = column.matches(r"[\d.,]+ ?%.*") | (is_bare & is_named_as_percent)
    remedy = "Give the number of people, under a name without %; or write both, as in 2 (4.0)."
    sheet.forbid(is_percent[column.codes], column, "which may be a percentage", remedy)


def _check_percentages(sheet: Sheet, role: str, column: Column, plain: dict[str, Column]) -> None:
    """A number before brackets is certainly a count only if they hold its percentage."""
    texts = pc.replace_substring_regex(column.texts, f"^.*?{_BRACKETS}", r"\1").to_pylist()
    printed = [text.rstrip(" %").replace("·", ".").replace(",", ".") for text in texts]
    percent = plain_numbers(printed)[column.codes]
    last_digit = np.array([10.0 ** -len(text.partition(".")[2]) for text in printed])[column.codes]
    has_brackets = column.matches(f".+{_BRACKETS}")[column.codes]
    sheet.forbid(has_brackets & np.isnan(percent), column, "whose brackets hold no single percentage", _NUMBER_ALONE)
    count = {each: counts_in(sheet, cells) for each, cells in plain.items()}
    examined = count["examined"] if "examined" in count else count["positive"] + count["negative"]
    expected = 100 * count[role] / np.maximum(examined.sum() if role == "examined" else examined, 1)
    is_wrong = has_brackets & (np.abs(percent - expected) > last_digit)
    problem = f"but that many would be {expected[is_wrong.argmax()]:.3g}% of those examined"
    sheet.forbid(is_wrong, column, problem, _NUMBER_ALONE)
    sheet.notes["counts"] = "the percentages in brackets agree with the counts, and are not used"
