"""The options of `read`, with their types checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError, unknown
from bayespanel.panel import units

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user said about a file. None means that an option was not given."""

    subject: str | None = None
    time: str | None = None
    state: str | list[str] | None = None
    time_unit: str | None = None
    states: list[Any] | None = None
    species: list[str] | None = None
    codes: dict[Any, Any] | None = None
    threshold: float | None = None
    missing: list[Any] | dict[str, list[Any]] | None = None
    interval: float | str | None = None
    state_columns: list[str] | dict[str, list[str]] | None = None
    time_columns: list[str] | None = None
    times: list[Any] | None = None
    covariate_columns: dict[str, list[str]] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    skip_rows: list[int] | None = None
    totals: str | None = None
    keep_untested: bool | None = None
    outcomes: list[str] | None = None
    weights: str | None = None
    cluster: str | None = None
    max_age: float | None = None

    def refuse(self, source: str, why: str, *names: str) -> None:
        """Raise if any of the named options was given, since none of them applies."""
        for name in names:
            if getattr(self, name) is not None:
                raise BayespanelError(f"{source}: the option {name} does not apply, because {why}. Remove it.")

    def column_names(self) -> list[str]:
        """Every column that the options name."""
        named = [self.subject, self.time, self.state, self.interval, self.state_columns, self.time_columns]
        in_rows = [name for name in self.outcomes or () if name not in (self.covariate_columns or ())]
        return _texts_in([*named, self.covariate_columns, self.weights, self.cluster, in_rows])


NAMES = tuple(option.name for option in fields(Options))


def checked(given: Mapping[str, Any]) -> Options:
    """The options in their standard form, or an error that names the one at fault."""
    values = {}
    for name, value in given.items():
        if name not in NAMES:
            raise unknown("option", name, NAMES)
        if value is None or (name == "keep_untested" and value is False):
            continue
        values[name] = _plain(value)
        is_valid, expected = _TYPES[name]
        if not is_valid(values[name]):
            raise BayespanelError(f"The option {name} must be {expected}, not {value!r:.200}.")
    if "time_unit" in values:
        values["time_unit"] = units.unit_name(values["time_unit"])
    if "delimiter" in values:
        values["delimiter"] = _DELIMITERS.get(values["delimiter"], values["delimiter"])
    if isinstance(values.get("outcomes"), str):
        values["outcomes"] = [values["outcomes"]]
    if _is_label(values.get("missing")):
        values["missing"] = [values["missing"]]
    if isinstance(values.get("state"), list) and len(values["state"]) == 1:
        values["state"] = values["state"][0]
    for name, choices in (("date_order", DATE_ORDERS), ("totals", ("drop", "keep"))):
        if name in values and values[name] not in choices:
            raise unknown(name, values[name], choices)
    if "codes" in values and "threshold" in values:
        raise BayespanelError("The options codes and threshold both say how results become states. Give one.")
    return Options(**values)


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _texts_in(item)]
    return [value] if isinstance(value, str) else []


def _plain(value: Any) -> Any:
    """Sequences as lists, mappings as dicts, and dates as ISO text."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.isoformat() if hasattr(value, "isoformat") else value


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and value.strip() != ""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) and _is_number(value) and abs(value) < 2**62


def _is_label(value: Any) -> bool:
    return isinstance(value, str | bool) or _is_number(value)


def _is_delimiter(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    return value in _DELIMITERS or (len(value) == 1 and value.isascii() and value not in '"\r\n\0')


_Test = Callable[[Any], bool]


def _list_of(test: _Test, *sizes: int) -> _Test:
    return lambda v: isinstance(v, list) and all(map(test, v)) and (len(v) in sizes if sizes else len(v) > 0)


def _dict_of(key: _Test, item: _Test) -> _Test:
    return lambda v: isinstance(v, dict) and len(v) > 0 and all(map(key, v)) and all(map(item, v.values()))


def _either(*tests: _Test) -> _Test:
    return lambda v: any(test(v) for test in tests)


_is_names = _list_of(_is_text)
_is_empty = _list_of(_is_label, 0)
_TYPES: dict[str, tuple[_Test, str]] = {
    "subject": (_is_text, "a column name"),
    "time": (_is_text, "a column name (wide files take time_columns or times)"),
    "state": (
        _either(_is_text, _list_of(_is_text, 1, 2)),
        "a column name, or two for two species (wide files take state_columns)",
    ),
    "time_unit": (_is_text, 'a unit such as "day"'),
    "states": (_list_of(_is_label), "a list of state labels"),
    "species": (_list_of(_is_text, 2), "a list of two names"),
    "codes": (
        _dict_of(_is_label, lambda v: v is None or _is_label(v)),
        'a mapping from codes to states, such as {"9": "negative", "1-7": "positive", "0": "missing"}',
    ),
    "threshold": (_is_number, "a number"),
    "missing": (
        _either(_is_label, _is_empty, _list_of(_is_label), _dict_of(_is_text, _list_of(_is_label))),
        "a list of values, or a mapping from column names to such lists",
    ),
    "interval": (_either(_is_text, lambda v: _is_number(v) and v > 0), "a number above zero or a column name"),
    "state_columns": (
        _either(_is_names, lambda v: _dict_of(_is_text, _is_names)(v) and len(v) == 2),
        "a list of column names, or a mapping from two species to such lists",
    ),
    "time_columns": (_is_names, "a list of column names"),
    "times": (_list_of(_either(_is_text, _is_number)), "a list of numbers or dates"),
    "covariate_columns": (_dict_of(_is_text, _is_names), "a mapping from names to lists of column names"),
    "sheet": (_either(_is_text, _is_whole), "a sheet's name, or its number counted from 1"),
    "encoding": (_is_text, 'a name such as "cp1252"'),
    "delimiter": (_is_delimiter, 'one character, or "comma", "semicolon", "tab" or "space"'),
    "decimal": (lambda v: v in (".", ","), '"." or ","'),
    "date_order": (_is_text, '"day-first", "month-first" or "year-first"'),
    "header_row": (lambda v: _is_whole(v) and v > 0, "a row number, counted from 1"),
    "skip_rows": (_either(_is_empty, _list_of(_is_whole)), "a list of row numbers"),
    "keep_untested": (lambda v: isinstance(v, bool), "true or false"),
    "outcomes": (
        _either(_is_text, lambda v: _is_names(v) and len(set(v)) == len(v)),
        "a list of different column names",
    ),
    "weights": (_is_text, "a column name"),
    "cluster": (_is_text, "a column name"),
    "max_age": (lambda v: _is_number(v) and v > 0, "a number above zero"),
    "totals": (_is_text, '"drop" or "keep"'),
}
