"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.io import headers
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.formats import sizes
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.stray_rows import note_rows_above


def read_workbook(data: bytes, source: str, options: Options) -> Sheet:
    """The table on one sheet. Row numbers are the sheet's."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_size(data, source)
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
        wanted, titles = str(options.sheet), book.sheet_names
        by_name = [t for t in titles if t.strip().casefold() == wanted.strip().casefold()]
        by_number = [t for number, t in enumerate(titles, 1) if str(number) == wanted]
        found = by_name + by_number if isinstance(options.sheet, str) else by_number + by_name
        if not found:
            raise BayespanelError(f"{source}: {unknown('sheet', options.sheet, titles)}")
        return found[0], book.get_sheet_by_name(found[0])
    pages = {
        about.name: page
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        if (page := book.get_sheet_by_name(about.name)).height
    }
    if not pages:
        raise BayespanelError(f"{source} is empty. Check that it is the right file, and was saved in full.")
    tables = [
        title
        for title, page in pages.items()
        if len(pages) == 1 or any(headers.recognised(_texts(page.to_python(nrows=headers.HEAD_ROWS)), options))
    ]
    if len(tables) != 1:
        raise BayespanelError(
            f"{source} has several sheets that may hold the data: {listing(map(repr, tables or pages))}. "
            "Choose one with the option sheet."
        )
    return tables[0], pages[tables[0]]


def _check_size(data: bytes, source: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far from the rest can exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes.check_unpacked(sum(member.file_size for member in archive.infolist()), source)
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            last_column, last_row = b"A", 1
            with archive.open(name) as member:
                while piece := member.read(1 << 22) + member.readline(1000):
                    if cells := re.findall(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', piece):
                        last_column = max({last_column, *(c for c, _ in cells)}, key=lambda c: (len(c), c))
                        last_row = max(last_row, int(cells[-1][1]))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
            limits.check(
                width * last_row,
                sizes.WORKBOOK_CELLS,
                f"cells in a sheet of {source}, which reaches {last_column.decode()}{last_row}",
                "Delete any stray cells far from the table, or save it as CSV.",
            )
