"""The other columns of a file, as numbers or as labels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.io.cells import NEVER_LABELS, Column
from bayespanel.io.sheet import Sheet, row_list
from bayespanel.io.values.numerals import numbers
from bayespanel.io.values.ordering import natural

# Numbers in form only: 007, 1E5 and identifiers too long for a float.
_CODE = r"0\d+|\d+e\d+|\d{16,}"

_DATE = r"\d{4}-\d\d-\d\d|\d\d?-[a-z]{3}|[a-z]{3}-\d\d"
_RANGE = r"\d+-\d+|[<>]\d+|\d+\+"


def covariate_table(sheet: Sheet, columns: Sequence[Column], *, strata: bool = False) -> pd.DataFrame:
    """By row of the sheet. With ``strata`` the labels name tables, so no two may become one."""
    table = {column.name: _covariate(sheet, column, strata) for column in columns}
    for column in columns:
        sheet.note_missing(column, pd.isna(table[column.name]) & (column.written or column).filled)
    return pd.DataFrame(table, index=pd.RangeIndex(len(sheet.rows)))


def _covariate(sheet: Sheet, column: Column, strata: bool) -> NDArray[np.float64] | pd.Categorical:
    """By row: numbers if every cell is one or is missing, and otherwise labels."""
    if not column.levels and not (column.matches(_CODE) & ~column.typed).any():
        values = numbers(sheet, column)
        is_number = np.isfinite(values)
        fractions = values[is_number & (values % 1 != 0)]
        merges_strata = strata and len(np.unique(fractions)) < len(fractions)  # 1.1 and 1.10
        if (is_number | column.is_missing).all() and is_number.any() and not merges_strata:
            return values[column.codes]
        if column.among([""] if strata else NEVER_LABELS).all():
            return values[column.codes]
        stray = ~(is_number | column.is_missing)[column.codes]
        if is_number.sum() > 5 and 0 < stray.mean() <= 0.2:
            sheet.cautions.append(
                f"{column.name!r} is read as labels, not numbers, because of "
                f"{column.text(int(stray.argmax()))[:40]!r} in {row_list(sheet.rows[stray])}. "
                "If it should be numeric, correct that or list it in the option missing."
            )
    return _labels(sheet, column, strata)


def _labels(sheet: Sheet, column: Column, strata: bool) -> pd.Categorical:
    texts = column.texts.to_pylist()
    absent = {""} if strata or column.levels else NEVER_LABELS
    levels = pd.Index(natural(set(texts) - absent, column.levels), dtype="str")
    caution_on_case(sheet, column)
    if "NA" in levels:
        sheet.notes["labels"] = 'NA is a label in columns of text; if it means missing, give missing=["NA"]'
    if strata and column.matches(_DATE).any() and column.matches(_RANGE).any():
        sheet.cautions.append(
            f"{column.name!r} mixes ranges with dates. A spreadsheet may have turned labels such as 1-4 "
            "into dates; if so, format the column as text and retype them."
        )
    return pd.Categorical.from_codes(levels.get_indexer(texts)[column.codes], levels)


def caution_on_case(sheet: Sheet, column: Column) -> None:
    """Point out labels that differ only in letter case or a final full stop. They are kept apart."""
    keys = pc.utf8_rtrim(pc.utf8_lower(column.texts), ".")
    if len(keys.unique()) == len(keys):
        return
    if shared := [key for key, size in Counter(keys.to_pylist()).items() if key and size > 1]:
        one, other, *_ = sorted(column.texts.filter(pc.equal(keys, min(shared))).to_pylist())
        sheet.cautions.append(
            f"{column.name!r} holds both {one!r} and {other!r}, which are kept apart. "
            "If they are the same, spell them alike."
        )
