"""SPSS and SAS files, read by pyreadstat."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.formats import choosing, extra, frames, meanings, sizes
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet


@dataclass(frozen=True)
class _Program:
    """How a program stores times. Each pattern fits the display formats, less their widths, of one kind of time."""

    name: str
    origin: str
    days: str  # since the origin
    seconds: str  # since the origin
    durations: str  # in seconds


_SPSS = _Program("SPSS", "1582-10-14", "", "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS", "[DM]?TIME")
_SAS = _Program(
    "SAS",
    "1960-01-01",
    days="DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(B|E|IS)8601DA|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN"
    "|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)",
    seconds="DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX)|(B|E|IS)8601D[NTXZ]|NLDATM[A-Z]*|[A-Z]{3}DFDT",
    durations="TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(B|E|IS)8601TM",
)
_RECORD = 80  # bytes, in a transport file
_Read = Callable[..., tuple[dict[str, Any], Any]]  # gives the columns, and what the file says of them


def read_sav(data: bytes, source: str, options: Options) -> Sheet:
    """The table in a .sav or .zsav file. Rows are counted from 1, as in all these formats."""
    return _sheet(_reader("read_sav", data, source, _SPSS, encoding=options.encoding, user_missing=True), source, _SPSS)


def read_por(data: bytes, source: str, _: Options) -> Sheet:
    """The table in an SPSS portable file."""
    return _sheet(_reader("read_por", data, source, _SPSS), source, _SPSS)


def read_sas7bdat(data: bytes, source: str, options: Options) -> Sheet:
    """The table in a SAS data set."""
    return _sheet(_reader("read_sas7bdat", data, source, _SAS, encoding=options.encoding), source, _SAS)


def read_xpt(data: bytes, source: str, options: Options) -> Sheet:
    """One table of a SAS transport file."""
    members = _members(data)
    readers = {
        title: _reader("read_xport", members[title], source, _SAS, encoding=options.encoding) for title in members
    }

    def about(title: str) -> Any:
        return readers[title](metadataonly=True)[1]

    title = choosing.chosen(list(members), lambda title: [about(title).column_names], source, options, "data set")
    _require_whole_rows(members[title], sum(about(title).variable_storage_width.values()))
    sheet = _sheet(readers[title], source, _SAS)
    if len(members) > 1:
        sheet.notes["format"] += f", data set {title!r} of {len(members)}"
    return sheet


def _members(data: bytes) -> dict[str, bytes]:
    """Each data set as a file of its own, since pyreadstat would read a second one as rows of the first."""
    marks = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)", data)
    starts = [mark.start() for mark in marks if mark.start() % _RECORD == 0]
    if not starts or len(data) % _RECORD:
        raise ValueError("it ends within a record")
    title_width = 32 if b"LIBV8" in data[:_RECORD] else 8
    members = {}
    for start, end in pairwise([*starts, len(data)]):
        title = data[start + 2 * _RECORD + 8 :][:title_width].decode("latin-1").strip()
        members[title] = data[: starts[0]] + data[start:end]
    return members


def _require_whole_rows(member: bytes, width: int) -> None:
    """A transport file does not count its rows, so only a broken last row shows that it was cut short."""
    rest = (len(member) - member.index(b"HEADER RECORD*******OBS") - _RECORD) % width
    if member[len(member) - rest :].strip(b" \0"):
        raise ValueError("it ends within a row")


def _reader(function: str, data: bytes, source: str, program: _Program, **settings: Any) -> _Read:
    parse = getattr(extra.library("pyreadstat", source, f"a file from {program.name}"), function)

    def read(**part: Any) -> tuple[dict[str, Any], Any]:
        try:
            with warnings.catch_warnings(action="ignore"):
                # Its own dates know few formats, and turn a duration into a time of day.
                return parse(
                    io.BytesIO(data), output_format="dict", disable_datetime_conversion=True, **settings, **part
                )
        except Exception as error:
            if "encoding" in settings and re.search("encoding|codec|character set", str(error)):
                raise BayespanelError(
                    f"{source} has text that cannot be decoded ({error}). "
                    'Give the right encoding, such as encoding="cp1252".'
                ) from None
            raise

    return read


def _sheet(read: _Read, source: str, program: _Program) -> Sheet:
    _check_size(read, source)
    values, about = read()
    sheet = Sheet(source, [], np.arange(_length(values)) + 1, notes={"format": program.name})
    for name in list(values):
        is_text = about.readstat_variable_types[name] == "string"
        column = frames.column_of(cell_text(name), pd.Series(values.pop(name), dtype="str" if is_text else float))
        labels = about.variable_value_labels.get(name, {})
        spans = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        column = meanings.without_missing(column, spans, labels, sheet)
        as_time = None if is_text else _as_time(column, about.original_variable_types[name] or "", program)
        sheet.columns.append(as_time or meanings.labelled(column, labels))
    return sheet


def _as_time(column: Column, display: str, program: _Program) -> Column | None:
    if not (family := display.upper().rstrip("0123456789.")):
        return None
    if re.fullmatch(program.days, family):
        return meanings.as_dates(column, program.origin, meanings.DAY)
    if re.fullmatch(program.seconds, family):
        return meanings.as_dates(column, program.origin, 1)
    return meanings.as_durations(column, 1) if re.fullmatch(program.durations, family) else None


def _length(values: dict[str, Any]) -> int:
    return len(next(iter(values.values()), ()))


def _check_size(read: _Read, source: str) -> None:
    """From the header. Where that does not count the rows, look for one past the limit, keeping none."""
    about = read(metadataonly=True)[1]
    if not about.number_columns:
        raise ValueError("it has no columns")
    rows, width = about.number_rows, max(sum(about.variable_storage_width.values()), 1)
    if rows is None or rows <= 0:
        most = min(sizes.CELLS // about.number_columns, limits.UNPACKED_BYTES // width)
        rows = most + 1 if _length(read(row_offset=most, row_limit=1)[0]) else 0
    sizes.check_cells(rows * about.number_columns, source)
    sizes.check_unpacked(rows * width, source)
