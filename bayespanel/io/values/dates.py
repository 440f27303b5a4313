"""Dates as people write them. The order of day and month is decided from the whole column."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column, Mask
from bayespanel.io.options import DATE_ORDERS
from bayespanel.io.sheet import Sheet

Moments = NDArray[np.datetime64]
COMPACT = r"(?:19|20)\d\d[01]\d[0-3]\d(?:\.0+)?"  # such as 19730522
SERIAL = r"[1-7]\d{4}(?:[.,]\d+)?"  # a spreadsheet's day number

# English, French, Portuguese, Spanish and German, without accents. Any prefix of three letters will do.
_MONTHS = [
    "january janvier janeiro enero januar",
    "february fevrier fevereiro febrero februar",
    "march mars marco marzo marz mrz",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio juni",
    "july juillet julho julio juli",
    "august aout agosto",
    "september septembre setembro septiembre",
    "october octobre outubro octubre oktober",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre dezember",
]
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?|:)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>z|utc|gmt|(?:utc|gmt)? ?(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_GAP = r"[-/., ]"
_DIGITS = {"d": (1, 2), "m": (1, 2), "y": (2, 4)}


class _Written(NamedTuple):
    """A date taken apart."""

    fields: tuple[str, ...]
    orders: tuple[str, ...]  # what the fields may be, such as "dmy"
    clock: dt.timedelta  # since midnight, in UTC if zoned
    zoned: bool


def looks_like_date(text: str) -> bool:
    """Whether a text has the form of a date, possible or not.

    >>> looks_like_date("22may1973"), looks_like_date("1972-12-00"), looks_like_date("round 1")
    (True, True, False)
    """
    return _take_apart(text) is not None


def moments(sheet: Sheet, column: Column, date_order: str | None) -> Moments:
    """By text: its date and time, or NaT where it is missing."""
    present = ~column.is_missing
    if (column.matches(r"[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:.*)?") | ~present).all():
        try:
            iso = pc.if_else(pa.array(present), column.texts, None).cast(pa.timestamp("us"))
            return iso.to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    written = [_take_apart(text) for text in column.texts.to_pylist()]
    sheet.forbid(
        (present & np.array([date is None for date in written]))[column.codes],
        column,
        "which is not a full date",
        "Write it like 1973-05-22, empty the cell, or list the row in skip_rows.",
    )
    zoned = np.array([bool(date and date.zoned) for date in written])
    if zoned.any():
        problem = "which has no time zone while other rows have one"
        sheet.forbid((present & ~zoned)[column.codes], column, problem, "Give every row a zone, or none.")
    return _in_best_order(sheet, column, written, date_order)


def _in_best_order(sheet: Sheet, column: Column, written: list[_Written | None], given: str | None) -> Moments:
    """The dates in the order ``given``, or else in the one order under which every row is a date."""
    present = ~column.is_missing
    has_several_orders = np.array([bool(date and len(date.orders) > 1) for date in written])
    candidates = list(DATE_ORDERS) if has_several_orders.any() else ["year-first"]
    names = [given] if given else candidates
    readings = {
        name: np.array([date and _moment(date, DATE_ORDERS[name]) for date in written], "datetime64[us]")
        for name in names
    }
    failures = {name: column.frequency[present & np.isnat(read)].sum() for name, read in readings.items()}
    best, *rivals = [name for name in names if failures[name] == min(failures.values())]
    impossible = (present & np.isnat(readings[best]))[column.codes]
    how = f" when read {best}" + ("" if given else " like the other rows")
    sheet.forbid(
        impossible,
        column,
        "which is not a possible date" + (how if has_several_orders[column.codes[impossible.argmax()]] else ""),
        "Correct it, empty the cell, or list the row in skip_rows.",
    )
    for rival in rivals:
        differs = (present & (readings[rival] != readings[best]))[column.codes]
        one, other = (readings[n][column.codes[differs.argmax()]].astype("datetime64[D]") for n in (best, rival))
        sheet.forbid(
            differs,
            column,
            f"which may be {one} or {other}, and no other row settles it",
            f'Give date_order="{best}" or date_order="{rival}".',
        )
    if has_several_orders.any():
        sheet.notes["date order"] = best
        if not given:
            _refuse_half_converted(sheet, column, written, has_several_orders)
    return readings[best]


def _refuse_half_converted(sheet: Sheet, column: Column, written: list[_Written | None], as_text: Mask) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest as text."""
    converted = [date for date in written if date and date.orders == ("ymd",)]
    left = [date for date in written if date and len(date.orders) > 1]
    if (
        len(converted) > 1
        and all(int(date.fields[2]) <= 12 for date in converted)
        and all(max(map(int, date.fields[:2])) > 12 for date in left)
    ):
        first = int(as_text[column.codes].argmax())
        raise BayespanelError(
            f"{sheet.source}: in {column.name!r} the dates with a day above 12 are written one way (row "
            f"{sheet.rows[first]}: {column.text(first)!r}) and the rest another, so a spreadsheet has "
            "probably swapped day and month in the rest. Import the original again or, if the dates are "
            "right, give date_order."
        )


def _take_apart(text: str) -> _Written | None:
    """The parts of a date; None if the text does not have the form of one."""
    if len(text) > 60:
        return None
    if re.fullmatch(SERIAL, text, re.ASCII):
        seconds = round(float(text.replace(",", ".")) * 86400)
        return _Written(("1899", "12", "30"), ("serial",), dt.timedelta(seconds=seconds), False)
    text = re.sub("[年月]", "-", text.lower())
    text = unicodedata.normalize("NFKD", text.replace("–", "-")).encode("ascii", "ignore").decode()
    found = _CLOCK.search(text)
    clock = _time_of_day(found) if found else dt.timedelta()
    if clock is None:
        return None
    fields, orders = _fields_and_orders(text[: found.start()] if found else text)
    return _Written(tuple(fields), tuple(orders), clock, bool(found and found["zone"])) if orders else None


def _time_of_day(found: re.Match[str]) -> dt.timedelta | None:
    """The time since midnight, in UTC if there is a zone; None if no clock shows it."""
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
        return None
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    if found["sign"]:
        offset = 60 * int(found["zone_hours"]) + int(found["zone_minutes"] or 0)
        minute -= offset if found["sign"] == "+" else -offset
    return dt.timedelta(hours=hour, minutes=minute, seconds=second)


def _fields_and_orders(text: str) -> tuple[list[str], list[str]]:
    """A date's three numbers as written, and what they may be, such as "dmy". Other text has no such order."""
    if re.fullmatch(COMPACT, text):
        return [text[:4], text[4:6], text[6:8]], ["ymd"]
    text = _FILLER.sub("", text)
    fields = re.findall(r"\d+|[a-z]+", text)
    if len(fields) != 3 or not re.fullmatch(rf"(?:[\da-z]|{_GAP})+", text):
        return fields, []
    orders = ["ymd"] if len(fields[0]) == 4 and fields[0].isdigit() else ["dmy", "mdy"]
    for place, field in enumerate(fields):
        if field.isalpha():
            fields[place] = _month(field)
            orders = [order for order in orders if order[place] == "m" and fields[place]]
    if len(orders) > 1 and len(fields[0]) == 2 and len(fields[2]) <= 2:
        orders.append("ymd")

    def fits(order: str) -> bool:
        return all(len(field) in _DIGITS[part] for field, part in zip(fields, order, strict=True))

    return fields, list(filter(fits, orders))


def _month(word: str) -> str:
    """The number of the one month whose name starts so; empty if there is none."""
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return str(found[0]) if len(found) == 1 and len(word) >= 3 else ""


def _moment(date: _Written, order: str) -> dt.datetime | None:
    if len(date.orders) == 1:
        order = date.orders[0].replace("serial", "ymd")
    elif order not in date.orders:
        return None
    year, month, day = (int(date.fields[order.index(part)]) for part in "ymd")
    if len(date.fields[order.index("y")]) == 2:
        year += 2000 if year + 2000 <= dt.date.today().year + 1 else 1900
    try:
        return dt.datetime(year, month, day) + date.clock if 1000 <= year < 3000 else None
    except ValueError:
        return None
