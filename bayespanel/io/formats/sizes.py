"""Checks on the size of a file, made before it is unpacked."""

from bayespanel import limits

COLUMNS = 20_000
CELLS = 200_000_000
WORKBOOK_CELLS = 30_000_000
R_STRINGS = 10_000_000  # each takes some 300 bytes while it is parsed
COUNT = 10**12

_REMEDY = "Keep only the rows and columns that the analysis needs."


def check_file(size: int, source: str) -> None:
    """Refuse a file that is too large as stored."""
    limits.check(size, limits.FILE_BYTES, f"bytes in {source}", _REMEDY)


def check_unpacked(size: int, source: str) -> None:
    """Refuse a compressed file that would be too large in memory."""
    limits.check(size, limits.UNPACKED_BYTES, f"bytes in {source} once unpacked", _REMEDY)


def check_cells(size: int, source: str) -> None:
    """Refuse a table with too many cells."""
    limits.check(size, CELLS, f"cells in {source}", _REMEDY)
