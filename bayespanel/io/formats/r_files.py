"""Data frames in R's .rds and .rda files."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.formats import choosing, extra, frames, meanings, sizes
from bayespanel.io.formats.r_objects import ATOMIC, RValue
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": meanings.DAY, "weeks": 7 * meanings.DAY}
# How a string starts if it is ASCII, UTF-8, Latin-1 or NA.
_STRING_STARTS = (b"\0\x04\0\x09\0", b"\0\0\x80\x09\0", b"\0\0\x40\x09\0", b"\0\0\0\x09\xff\xff\xff\xff")
_SAVE_ALONE = "In R, save the table by itself: saveRDS(as.data.frame(x), file)."


def read_r(data: bytes, source: str, options: Options) -> Sheet:
    """One data frame. Rows are counted from 1."""
    top = _parsed(data, source, options.encoding)
    try:
        tables = _data_frames(top, source)
        title = choosing.chosen(list(tables), lambda t: [tables[t].attribute("names")], source, options, "data frame")
        sheet = _sheet(tables[title], source)
    except UnicodeDecodeError as error:
        raise BayespanelError(
            f"{source} has text that is not {error.encoding}, such as {error.object[:40]!r}. "
            'Give the right encoding, such as encoding="cp1252".'
        ) from None
    sheet.notes["format"] = "R" + (f", data frame {title!r}" if title else "")
    sheet.notes["format"] += f" of {len(tables)}" if len(tables) > 1 else ""
    return sheet


def _parsed(data: bytes, source: str, encoding: str | None) -> RValue:
    parser = extra.library("rdata", source, "an R data file").parser
    is_text = re.match(rb"RDA|A", data)  # in which a string takes three lines
    strings = data.count(b"\n") // 3 if is_text else sum(map(data.count, _STRING_STARTS))
    limits.check(strings, sizes.R_STRINGS, f"cells of text in {source}", "Make them factors, or save the table as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parser.parse_data(data, expand_altrep=False)
    except (NotImplementedError, RecursionError, ValueError) as error:
        raise BayespanelError(
            f"{source} is damaged or cut short, or holds an object that only R can read ({error}). {_SAVE_ALONE}"
        ) from None
    recorded = parsed.extra.encoding
    if recorded in (None, "ANSI_X3.4-1968", "US-ASCII"):
        recorded = "utf-8"
    return RValue(parsed.object, encoding or recorded)


def _data_frames(top: RValue, source: str) -> dict[str, RValue]:
    """By name: the object itself, or those in a workspace or a list."""
    if top.kind == "VEC" and top.inherits("data.frame"):
        return {"": top}
    members = top.items() if top.kind == "VEC" else list(top.pairs())
    named = {name or str(number): member for number, (name, member) in enumerate(members, 1)}
    tables = {name: member for name, member in named.items() if member.kind == "VEC" and member.inherits("data.frame")}
    if not tables:
        held = listing(f"{name!r} ({_in_words(member)})" for name, member in named.items()) or _in_words(top)
        raise BayespanelError(f"{source} holds no data frame, only {held}. {_SAVE_ALONE}")
    return tables


def _in_words(value: RValue) -> str:
    if classes := value.attribute("class"):
        return f"an object of class {classes[0]}"
    if value.kind in ATOMIC:
        return "a matrix" if "dim" in value.attributes else "a vector"
    return {"VEC": "a list", "CLO": "a function", "NILVALUE": "NULL"}.get(value.kind, "another kind of object")


def _sheet(table: RValue, source: str) -> Sheet:
    members, rows = table.items(), _row_count(table)
    if not members:
        raise BayespanelError(f"{source} is empty. Check how it was made.")
    sizes.check_cells(rows * len(members), source)
    sheet, unread = Sheet(source, [], np.arange(rows) + 1), []
    if (row_names := table.attributes["row.names"]).kind == "STR":
        sheet.columns.append(frames.column_of("", row_names.values().astype("str")))
    for name, member in members:
        if member.inherits("POSIXlt"):
            sheet.columns.append(_from_calendar(name, member, rows))
        elif member.kind in ATOMIC and member.length == rows:
            sheet.columns.append(_column(name, member, sheet))
        else:
            unread.append(name)
    if unread:
        sheet.cautions.append(
            f"Columns without one plain value in each row were not read: {listing(map(repr, unread))}. "
            "If they are needed, make them ordinary columns in R."
        )
    return sheet


def _row_count(table: RValue) -> int:
    """R writes the row names 1 to n as NA and n, or -n."""
    names = table.attributes["row.names"]
    is_short = names.kind != "STR" and names.length == 2 and np.isnan(names.values()[0])
    return int(abs(names.values()[1])) if is_short else names.length


def _column(name: str, vector: RValue, sheet: Sheet) -> Column:
    values = vector.values()
    if vector.inherits("factor"):
        levels = [cell_text(level) for level in vector.attribute("levels")]
        column = Column.encoded(name, values.fillna(0).to_numpy(int), pa.array(["", *levels]))
        return replace(column, levels=tuple(filter(None, dict.fromkeys(levels))), all_levels=vector.inherits("ordered"))
    if vector.kind == "LGL":
        return Column.encoded(name, values.fillna(2).to_numpy(int), pa.array(["FALSE", "TRUE", ""]))
    if vector.inherits("integer64"):  # whole numbers in the bits of floats, with the lowest for NA
        whole = values.to_numpy().view(np.int64)
        return frames.column_of(name, pd.Series(whole)).emptied(whole == np.iinfo(np.int64).min)
    column = frames.column_of(name, values.astype("str") if vector.kind == "STR" else values)
    if vector.inherits("Date") or vector.inherits("POSIXct"):
        return meanings.as_dates(column, "1970-01-01", meanings.DAY if vector.inherits("Date") else 1)
    if vector.inherits("difftime"):
        return meanings.as_durations(column, _SECONDS[vector.attribute("units")[0]])
    return _with_labels(column, vector, sheet)


def _with_labels(column: Column, vector: RValue, sheet: Sheet) -> Column:
    """The value labels and missing values that the package haven keeps from SPSS, SAS and Stata."""
    names = vector.attributes["labels"].attribute("names") if "labels" in vector.attributes else []
    labels = {code: name for code, name in zip(vector.attribute("labels"), names, strict=False) if pd.notna(code)}
    spans = [(value, value) for value in vector.attribute("na_values")]
    if ends := vector.attribute("na_range"):
        spans.append((ends[0], ends[1]))
    return meanings.labelled(meanings.without_missing(column, spans, labels, sheet), labels)


def _from_calendar(name: str, parts: RValue, rows: int) -> Column:
    """Date-times that are kept as the clock showed them, with a vector for each of seconds, minutes and so on."""
    vectors = [part for _, part in parts.items()[:6]]
    if any(part.length not in (1, rows) for part in vectors):
        raise ValueError(f"the dates in {name!r} are not as many as the rows")
    second, minute, hour, day, month, year = (np.broadcast_to(part.values(), rows) for part in vectors)
    dates = pd.to_datetime({"year": year + 1900, "month": month + 1, "day": day}, errors="coerce")
    return frames.column_of(name, dates + pd.to_timedelta(3600 * hour + 60 * minute + second, "s"))
