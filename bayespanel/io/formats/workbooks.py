"""Excel and OpenDocument workbooks."""

import io
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError
from bayespanel.io import headers
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.formats import choosing, extents
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.stray_rows import note_rows_above


def read_workbook(data: bytes, source: str, options: Options) -> Sheet:
    """The table on one sheet. Row numbers are the sheet's."""
    from python_calamine import CalamineWorkbook

    extents.check_workbook(data, source, one_sheet=options.sheet is not None)
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        title, page = _choose(book, source, options)
        grid, first = page.to_python(), (page.start or (0, 0))[0] + 1
        sheets = len(book.sheet_names)
    head = _texts(grid[: max(headers.HEAD_ROWS, options.header_row or 0)])
    numbers = range(first, first + len(head))
    at = headers.find_header(head, numbers, source, options)
    body = grid[at + 1 :]
    columns = [_column(name, [row[place] for row in body]) for place, name in enumerate(head[at])]
    sheet = Sheet(source, columns, np.arange(len(body)) + numbers[at] + 1, numbers[at])
    sheet.notes["format"] = f"workbook, sheet {title!r}" + (f" of {sheets}" if sheets > 1 else "")
    note_rows_above(sheet, head[:at], numbers[:at], head[at])
    return sheet


def _texts(grid: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in grid]


def _column(name: str, cells: list[Any]) -> Column:
    if not any(isinstance(cell, timedelta) for cell in cells):
        return Column.from_values(name, cells)
    days = [cell / timedelta(days=1) if isinstance(cell, timedelta) else cell for cell in cells]
    return replace(Column.from_values(name, days), unit="day")


def _choose(book: Any, source: str, options: Options) -> tuple[str, Any]:
    """The sheet asked for, or else the only one that holds data."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    if options.sheet is not None:
        title = choosing.asked_for(book.sheet_names, source, options, "sheet")
        return title, book.get_sheet_by_name(title)
    pages = {
        about.name: page
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        if (page := book.get_sheet_by_name(about.name)).height
    }
    if not pages:
        raise BayespanelError(f"{source} is empty. Check that it is the right file, and was saved in full.")

    def head(title: str) -> list[list[str]]:
        return _texts(pages[title].to_python(nrows=headers.HEAD_ROWS))

    title = choosing.chosen(list(pages), head, source, options, "sheet")
    return title, pages[title]
