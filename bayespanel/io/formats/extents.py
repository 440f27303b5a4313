"""How far the sheets of a workbook reach, found without loading them.

A sheet is loaded as a full rectangle, so one stray cell far from the rest can exhaust the memory.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO
from xml.parsers import expat

from bayespanel import limits
from bayespanel.io.formats import sizes

_REMEDY = "Delete any stray cells far from the table, or save it as CSV."
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>/]*? )?r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_ODS_CELLS = ("table:table-cell", "table:covered-table-cell")
_ODS_VALUES = ("value-type", "value", "string-value", "date-value", "time-value", "boolean-value")
# The types of record in an xls file. Those of cells start with their row and column.
_BEGIN, _END, _PASSWORD, _DIMENSIONS, _RUN_OF_NUMBERS = 0x809, 0x0A, 0x2F, 0x200, 0xBD
_XLS_CELLS = {0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _RUN_OF_NUMBERS}
_XLSB_ROW, _XLSB_CELLS = 0, range(2, 12)


@dataclass
class _Extent:
    """From A1 to a sheet's last row and last column with a value."""

    rows: int = 0
    columns: int = 0

    def include(self, row: int, column: int) -> None:
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)

    @property
    def cells(self) -> int:
        return self.rows * self.columns

    @property
    def corner(self) -> str:
        letters, rest = "", self.columns
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(65 + letter) + letters
        return f"{letters}{self.rows}"


def check_workbook(data: bytes, source: str, *, one_sheet: bool) -> None:
    """Refuse a workbook that is too large once loaded. Only xlsx and xlsb can be loaded ``one_sheet`` at a time."""
    if not data.startswith(b"PK"):
        _check(list(_xls_extents(data)), source, together=True)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes.check_unpacked(sum(member.file_size for member in archive.infolist()), source)
        extents = []
        for name in archive.namelist():
            with archive.open(name) as member:
                if name == "content.xml":
                    _check(_OdsScan(source).extents_in(member), source, together=True)
                elif found := re.fullmatch(r"xl/worksheets/[^/]+\.(xml|bin)", name, re.IGNORECASE):
                    extents.append(_xlsx_extent(member) if found[1].lower() == "xml" else _xlsb_extent(member))
    _check(extents, source, together=not one_sheet)


def _check(extents: list[_Extent], source: str, *, together: bool) -> None:
    largest = max(extents, key=lambda extent: extent.cells, default=_Extent())
    what = f"cells in a sheet of {source}, which reaches {largest.corner}"
    limits.check(largest.cells, sizes.WORKBOOK_CELLS, what, _REMEDY)
    if together:
        what = f"cells in the sheets of {source}, one of which reaches {largest.corner}"
        limits.check(sum(extent.cells for extent in extents), sizes.WORKBOOK_CELLS, what, _REMEDY)


def _xlsx_extent(sheet: IO[bytes]) -> _Extent:
    extent = _Extent()
    while piece := sheet.read(1 << 22) + sheet.readline(1000):
        if cells := _XLSX_CELL.findall(piece):
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            extent.include(max(map(int, {row for _, row in cells})), width)
    return extent


def _xlsb_extent(sheet: IO[bytes]) -> _Extent:
    def number() -> int:
        """Seven bits in each byte, the lowest first; -1 at the end of the file."""
        value = 0
        for shift in range(0, 28, 7):
            if not (byte := sheet.read(1)):
                return -1
            value |= (byte[0] & 127) << shift
            if byte[0] < 128:
                break
        return value

    extent, row = _Extent(), 0
    while (kind := number()) >= 0:
        place = int.from_bytes(sheet.read(max(number(), 0))[:4], "little") + 1
        if kind == _XLSB_ROW:
            row = place
        elif kind in _XLSB_CELLS:
            extent.include(row, place)
    return extent


def _xls_extents(data: bytes) -> Iterator[_Extent]:
    extent, depth = _Extent(), 0  # a chart begins and ends within its sheet
    for kind, body in _xls_records(data):
        if kind in _XLS_CELLS:
            row, column = struct.unpack_from("<HH", body)
            if kind == _RUN_OF_NUMBERS:  # which ends with its last column
                column = int.from_bytes(body[-2:], "little")
            extent.include(row + 1, column + 1)
        elif kind == _DIMENSIONS and len(body) == 14:
            # Room is set aside for the size that a sheet declares, which is past the format's own only by damage.
            _, rows, _, columns = struct.unpack_from("<IIHH", body)
            if rows * columns > sizes.WORKBOOK_CELLS:
                extent.include(rows, columns)
        depth += (kind == _BEGIN) - (kind == _END)
        if kind == _END and depth <= 0:
            yield extent
            extent = _Extent()
    yield extent


def _xls_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and body. Those behind a password are not given, and opening the file then fails."""
    import olefile

    with olefile.OleFileIO(io.BytesIO(data)) as file:
        name = next(filter(file.exists, ("Workbook", "Book")), None)
        stream, at = file.openstream(name).read() if name else b"", 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _PASSWORD:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


class _OdsScan:
    """An ods file writes equal rows, cells and spaces once, with a count. Empty ones at the end are never loaded."""

    def __init__(self, source: str) -> None:
        self.source, self.extents = source, [_Extent()]
        self.row = self.column = self.equal_rows = self.copies = self.characters = 0

    def extents_in(self, content: IO[bytes]) -> list[_Extent]:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, lambda text: self._add(len(text))
        parser.ParseFile(content)
        return self.extents

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return max(int(attributes.get(name, 1)), 1)

        if tag in _ODS_CELLS:
            equal_cells, self.copies = count("table:number-columns-repeated"), 0
            self.column += equal_cells
            if "table:formula" in attributes or any(f"office:{name}" in attributes for name in _ODS_VALUES):
                self.extents[-1].include(self.row, self.column)
                self.copies = self.equal_rows * equal_cells
                self._add(len(attributes.get("office:string-value", "")))
        elif tag == "table:table-row":
            self.equal_rows, self.column, self.copies = count("table:number-rows-repeated"), 0, 0
            self.row += self.equal_rows
        elif tag == "table:table":
            self.extents.append(_Extent())
            self.row = 0
        elif tag == "text:s":
            self._add(count("text:c"))

    def _add(self, characters: int) -> None:
        self.characters += characters * self.copies
        if self.extents[-1].cells <= sizes.WORKBOOK_CELLS:  # or else its extent gives the plainer message
            sizes.check_unpacked(self.characters, self.source)
