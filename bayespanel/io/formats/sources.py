"""Open whatever `read` was given, telling the format from the content."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.io.formats import compression, frames, r_files, sizes, spss_sas, text_files, workbooks
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet

_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file, such as a saved fit",
    b"\0" * 12 + b"\xc2\xea\x81\x63": "a SAS catalogue of formats",
    b"**COMPRESSED**": "a SAS file from PROC CPORT",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_FOR_FILES = ("encoding", "delimiter", "sheet", "header_row")


@dataclass(frozen=True)
class _Format:
    kind: str
    start: bytes  # a pattern for the first bytes
    read: Callable[[bytes, str, Options], Sheet]
    takes: tuple[str, ...] = ()  # of the options that only some files take


_FORMATS = [
    _Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", workbooks.read_workbook, ("sheet", "header_row")),
    _Format("a Stata file", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01.", frames.read_stata),
    _Format("a Parquet file", rb"PAR1\x15", frames.read_parquet),
    _Format("an SPSS file", rb"\$FL[23]", spss_sas.read_sav, ("encoding",)),
    _Format("an SPSS portable file", rb".{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT", spss_sas.read_por),
    _Format("a SAS file", rb"\0{12}\xc2\xea\x81\x60", spss_sas.read_sas7bdat, ("encoding",)),
    _Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", spss_sas.read_xpt, ("encoding", "sheet")),
    _Format(
        "an R data file", rb"RD[AX][23]\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", r_files.read_r, ("encoding", "sheet")
    ),
]


def open_source(source: Any, options: Options) -> Sheet:
    """The table in a DataFrame, a path or an open file."""
    if isinstance(source, pd.DataFrame):
        options.refuse(frames.NAME, "it is not a file", *_FOR_FILES)
        return frames.read_frame(source)
    name, data = _contents(source)
    if packer := compression.packer_of(data):
        with _damage(name, f"a file packed with {packer}"):
            data = compression.unpacked(data, packer, name)
    if kind := next((kind for start, kind in _FOREIGN.items() if data.startswith(start)), None):
        raise BayespanelError(f"{name} is {kind}, which cannot be read. Export the data as CSV or xlsx.")
    if found := next((each for each in _FORMATS if re.match(each.start, data, re.DOTALL)), None):
        options.refuse(name, f"it is {found.kind}", *(option for option in _FOR_FILES if option not in found.takes))
        with _damage(name, found.kind):
            return found.read(data, name, options)
    options.refuse(name, "it is not a workbook", "sheet")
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
