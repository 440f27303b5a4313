"""Open whatever `read` was given, telling the format from the content."""

import gzip
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.io.formats import frames, sizes, text_files, workbooks
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet

_FOREIGN = {
    b"$FL2": "an SPSS file",
    b"$FL3": "an SPSS file",
    b"RDX": "an R data file",
    b"X\n\0\0\0": "an R data file",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file, such as a saved fit",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "a SAS file",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_TEXT_ONLY = ("encoding", "delimiter")


def open_source(source: Any, options: Options) -> Sheet:
    """The table in a DataFrame, a path or an open file."""
    if isinstance(source, pd.DataFrame):
        options.refuse(frames.NAME, "it is not a file", *_TEXT_ONLY, "sheet", "header_row")
        return frames.read_frame(source)
    name, data = _contents(source)
    if data.startswith(b"\x1f\x8b"):
        with _damage(name, "a gzip file"):
            data = _unzipped(data, name)
    if kind := next((kind for start, kind in _FOREIGN.items() if data.startswith(start)), None):
        raise BayespanelError(f"{name} is {kind}, which cannot be read. Export the data as CSV or xlsx.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        options.refuse(name, "it is a workbook", *_TEXT_ONLY)
        with _damage(name, "a workbook"):
            return workbooks.read_workbook(data, name, options)
    options.refuse(name, "it is not a workbook", "sheet")
    is_old_stata = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    is_stata = is_old_stata or data.startswith(b"<stata_dta>")
    if is_stata or data.startswith(b"PAR1\x15"):
        kind = "a Stata file" if is_stata else "a Parquet file"
        options.refuse(name, f"it is {kind}", *_TEXT_ONLY, "header_row")
        with _damage(name, kind):
            return (frames.read_stata if is_stata else frames.read_parquet)(data, name)
    return text_files.read_text(data, name, options)


def _contents(source: Any) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        name = Path(str(getattr(source, "name", "the file"))).name
        with _damage(name, "an open file"):
            data = source.read(limits.FILE_BYTES + 1)
        sizes.check_file(len(data), name)
        return name, data.encode(errors="replace") if isinstance(data, str) else bytes(data)
    if not isinstance(source, str | os.PathLike):
        raise BayespanelError(
            f"The data must be a path, an open file or a pandas DataFrame, not {type(source).__name__}."
        )
    path = Path(os.path.expanduser(source))
    try:
        sizes.check_file(path.stat().st_size, path.name)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
    except BayespanelError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BayespanelError(f"Cannot read {str(source)[:300]!r}: {cause}. Check the path.") from None
    sizes.check_file(len(data), path.name)
    return path.name, data


def _unzipped(data: bytes, name: str) -> bytes:
    """Measure first, a piece at a time, so that a file past the limit takes no memory."""
    size = 0
    with gzip.open(io.BytesIO(data)) as file:
        while piece := file.read(1 << 24):
            size += len(piece)
            sizes.check_unpacked(size, name)
    return gzip.decompress(data)


@contextmanager
def _damage(name: str, kind: str) -> Iterator[None]:
    """Report a parser's failure as a damaged file. Parsers raise many types, and Rust's is no Exception."""
    try:
        yield
    except (BayespanelError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise BayespanelError(
            f"{name} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, cut short or protected by a password. Save it again, or export it as CSV."
        ) from error
