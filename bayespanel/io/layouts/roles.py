"""Which column plays which part, and the values that the user declares missing."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers
from bayespanel.io.cells import Column, Mask, cell_text
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.numerals import plain_number


def find_role(sheet: Sheet, role: str, given: str | None = None, taken: Collection[str] = ()) -> str | None:
    """The name of the column that was given for a role, or else of the one plainly named for it."""
    if given is not None:
        return sheet.column(given).name
    found = headers.fitting(role, [name for name in sheet.names if name not in taken])
    if len(found) > 1:
        is_option = role in ("subject", "time", "state", "interval") and len(set(found)) > 1
        raise BayespanelError(
            f"{sheet.source}: the {role} may be in any of the columns {listing(map(repr, found))}. "
            + (f"Choose one with the option {role}." if is_option else "Rename all but one.")
        )
    return found[0] if found else None


def apply_missing(sheet: Sheet, options: Options, spared: Collection[str | None]) -> None:
    """Empty the cells that ``missing`` lists. A plain list spares the ids, times and counts."""
    if isinstance(options.missing, dict):
        markers = {sheet.column(name).name: values for name, values in options.missing.items()}
    else:
        markers = {name: options.missing for name in sheet.names if name not in spared and options.missing}
    for place, column in enumerate(sheet.columns):
        if column.name in markers and (rows := _marked(column, markers[column.name])).any():
            sheet.columns[place] = column.emptied(rows)


def _marked(column: Column, markers: list[Any]) -> Mask:
    """By row: whether the cell, or the code behind its label, is one of the markers."""
    texts = {cell_text(marker).casefold() for marker in markers}
    values = {plain_number(text) for text in texts} - {None}
    found = [text.casefold() in texts or plain_number(text) in values for text in column.texts.to_pylist()]
    rows = np.array(found, bool)[column.codes]
    return rows | _marked(column.stored, markers) if column.stored else rows
