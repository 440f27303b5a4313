"""The rows that the option ``where`` selects."""

from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.io.cells import Column, Mask, cell_text
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.covariates import caution_on_case
from bayespanel.io.values.labels import matching
from bayespanel.io.values.ordering import natural


def select_rows(sheet: Sheet, options: Options) -> None:
    """Leave out the rows that fail any condition."""
    if not options.where:
        return
    is_selected, conditions = np.ones(len(sheet.rows), bool), []
    for name, values in options.where.items():
        column = sheet.column(name)
        is_selected &= np.any([_rows_with(sheet, column, value) for value in values], axis=0)
        caution_on_case(sheet, column)
        conditions.append(f"{column.name} is {' or '.join(repr(cell_text(value)) for value in values)}")
    sheet.notes["where"] = " and ".join(conditions)
    if not is_selected.any():
        raise BayespanelError(f"{sheet.source}: no row meets all of {listing(conditions)}. Check the option where.")
    sheet.drop(~is_selected, "not selected by where")


def _rows_with(sheet: Sheet, column: Column, value: Any) -> Mask:
    for cells in filter(None, [column, column.stored]):
        if found := matching(cell_text(value), cells.texts.to_pylist()):
            return cells.among(found)[cells.codes]
    error = unknown(f"value of {column.name!r} in the option where:", value, natural(column.texts.to_pylist()))
    raise BayespanelError(f"{sheet.source}: {error}")
