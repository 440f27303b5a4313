"""Delimited text: CSV, TSV and their regional forms."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import batched, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.io import headers
from bayespanel.io.cells import Column
from bayespanel.io.formats import decoding
from bayespanel.io.formats.sizes import COLUMNS, check_cells
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet, row_list
from bayespanel.io.stray_rows import note_rows_above
from bayespanel.panel.text import clean

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_Body = tuple[list[pa.ChunkedArray], NDArray[np.int64]]  # columns, row numbers


class _Record(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]


def read_text(data: bytes, source: str, options: Options) -> Sheet:
    """The table in a text file. Row numbers are line numbers."""
    data, encoding, cautions = decoding.to_utf8(data, source, options.encoding)
    declared = re.match(rb'"?sep=([,;\t|])"?[,;\t]*\n', data, re.IGNORECASE)
    delimiter = options.delimiter or (declared[1].decode() if declared else _delimiter(data, options))
    records = list(islice(_records(data, delimiter, source), max(headers.HEAD_ROWS, options.header_row or 0)))
    records = records[1:] if declared else records
    head = [[clean(cell) for cell in record.cells] for record in records]
    numbers = [record.first_line for record in records]
    at = headers.find_header(head, numbers, source, options)
    names, last_line = head[at], records[at].last_line
    if _has_row_names(names, head[at + 1 :], data):
        names = ["", *names]
    limits.check(len(names), COLUMNS, f"columns in {source}", "Check the delimiter, or keep fewer columns.")

    sheet = Sheet(source, [], np.zeros(0, np.int64), numbers[at], delimiter, cautions=cautions)
    sheet.notes["format"] = f"{encoding} text, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    note_rows_above(sheet, head[:at], numbers[:at], names)
    body = _regular_body(data, last_line, len(names), delimiter, source)
    cells, sheet.rows = body or _irregular_body(data, last_line, len(names), sheet, options.skip_rows or [])
    sheet.columns = [Column.from_text(name, cells.pop(0)) for name in names]
    return sheet


def _records(data: bytes, delimiter: str, source: str) -> Iterator[_Record]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    reader, last = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            yield _Record(last + 1, reader.line_num, cells)
            last = reader.line_num
    except csv.Error:
        raise _open_quote(source, last + 1) from None


def _open_quote(source: str, row: int) -> BayespanelError:
    return BayespanelError(
        f'{source}, row {row}: a cell runs on without end, as when a quotation mark (") is not closed. '
        "Close it or remove it."
    )


def _delimiter(data: bytes, options: Options) -> str:
    """The delimiter that reveals the most column names or, failing that, the most rows of one width."""
    start = data[: 1 << 16]

    def merit(delimiter: str) -> tuple[int, int, int]:
        try:
            head = [record.cells for record in islice(_records(data, delimiter, ""), headers.HEAD_ROWS)]
        except BayespanelError:
            return (0, 0, 0)
        names = max(headers.recognised(head, options), default=0)
        widths = Counter(len(row) for row in head if len(row) > 1)
        rows = max(widths.values(), default=0)
        if delimiter in "| ":  # common inside cells and titles, so a last resort
            is_table = rows > len(head) / 2 and (names > 0 or not re.search(rb"[,;\t]", start))
            return (min(names, 1), 1, 0) if is_table else (0, 0, 0)
        return names, rows, delimiter != ","

    candidates = [delimiter for delimiter in _DELIMITERS if delimiter == "," or delimiter.encode() in start]
    return max(candidates, key=merit)


def _has_row_names(names: list[str], below: list[list[str]], data: bytes) -> bool:
    """Whether each row starts with a name that has no header above it, as R's write.table leaves."""
    rows = [row for row in below if any(row)]
    if len(rows) < 2 or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    first = [row[0] for row in rows]
    counted = first == [str(number) for number in range(1, len(rows) + 1)]
    return first == names or (counted and b'\n"1"' in data)


def _regular_body(data: bytes, skip: int, width: int, delimiter: str, source: str) -> _Body | None:
    """The rows below the header, quickly, if each is one line of the header's width."""
    quoted = b'"' in data
    has_space_before_quote = quoted and (f'{delimiter} "'.encode() in data or b'\n "' in data)
    if delimiter == " " or has_space_before_quote:
        return None
    start = 0
    for _ in range(skip):
        start = data.find(b"\n", start) + 1 or len(data)
    lines = data.count(b"\n", start) + (not data.endswith(b"\n"))
    if lines * width > len(data) + 1_000_000:  # mostly blank lines, which are not worth storing
        return None
    check_cells(lines * width, source)
    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return (table.columns, np.arange(lines) + skip + 1) if len(table) == lines else None


def _irregular_body(data: bytes, skip: int, width: int, sheet: Sheet, unwanted: list[int]) -> _Body:
    """The rows below the header, one at a time, allowing for notes, short rows and cells of several lines."""
    delimiter = sheet.delimiter or ","
    rows, short, comments = [], [], []  # row numbers

    def holds_a_whole_row(cell: str) -> bool:
        return "\n" in cell and cell.count(delimiter) >= max(width - 1, 1)

    def even_rows() -> Iterator[list[str]]:
        for first, last, cells in _records(data, delimiter, sheet.source):
            if first <= skip or not any(cells):
                continue
            if first in unwanted:  # dropped later, so its shape does not matter
                cells = ["skipped"]
            if last > first and any(holds_a_whole_row(cell) for cell in cells):
                raise _open_quote(sheet.source, first)
            if len(cells) != width and cells[0].startswith("#") and not cells[0][1:2].isalnum():
                comments.append(first)
                continue
            if len(cells) > width and any(map(clean, cells[width:])):
                raise BayespanelError(
                    f"{sheet.source}, row {first} has {len(cells)} cells, but the header (row "
                    f"{sheet.header_row}) has {width}. Put quotation marks around any cell that holds "
                    f"{delimiter!r}, or give the option delimiter, header_row or skip_rows."
                )
            if 1 < len(cells) < width:
                short.append(first)
            rows.append(first)
            yield cells[:width] + [""] * (width - len(cells))

    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    for batch in batched(even_rows(), 1 + 200_000 // width):
        check_cells(len(rows) * width, sheet.source)
        for chunk, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if comments:
        sheet.left_out.append((np.array(comments), "a comment"))
    if short:
        sheet.cautions.append(
            f"Fewer cells than the header in {row_list(np.array(short))}: the last columns were taken as empty."
        )
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.array(rows, np.int64)
