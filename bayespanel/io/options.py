"""The options of `read`, with their types checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError, unknown
from bayespanel.options import LARGEST_WHOLE, is_finite, is_whole
from bayespanel.panel import units

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
CUTOFFS = ("threshold", "positive_below")
COLUMN_LISTS = ("state_columns", "strain_columns", "time_columns", "covariate_columns")  # which may hold patterns
_CHOICES = {"date_order": tuple(DATE_ORDERS), "totals": ("drop", "keep"), "conflicts": ("first", "last", "drop")}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user said about a file. None means that an option was not given."""

    subject: str | list[str] | None = None
    time: str | None = None
    state: str | list[str] | None = None
    time_unit: str | None = None
    states: list[Any] | None = None
    species: list[str] | None = None
    codes: dict[Any, Any] | None = None
    threshold: float | str | dict[Any, float] | None = None
    positive_below: float | str | dict[Any, float] | None = None
    missing: list[Any] | dict[str, list[Any]] | None = None
    interval: float | str | None = None
    state_columns: list[str] | dict[str, list[str]] | None = None
    strain_columns: list[str] | dict[str, list[str]] | None = None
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
    where: dict[str, list[Any]] | None = None
    stop_at: list[Any] | None = None
    conflicts: str | None = None

    @property
    def cutoff_option(self) -> str | None:
        """Which of `CUTOFFS` was given."""
        return next((name for name in CUTOFFS if getattr(self, name) is not None), None)

    @property
    def names_results(self) -> bool:
        """Whether the options name columns of results, which only visits have."""
        return bool(self.state or self.state_columns or self.strain_columns or self.outcomes)

    def refuse(self, source: str, why: str, *names: str) -> None:
        """Raise if any of the named options was given, since none of them applies."""
        for name in names:
            if getattr(self, name) is not None:
                raise BayespanelError(f"{source}: the option {name} does not apply, because {why}. Remove it.")

    def column_names(self) -> list[str]:
        """Every column that the options name."""
        named = [self.subject, self.time, self.state, self.interval, *(getattr(self, n) for n in COLUMN_LISTS)]
        # An outcome that is gathered from the columns of rounds or strains has a new name, which is no column's.
        outcomes = [] if self.strain_columns else self.outcomes or []
        outcome_columns = [name for name in outcomes if name not in (self.covariate_columns or ())]
        return _texts_in([*named, self.weights, self.cluster, outcome_columns])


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
    for name in {"outcomes", "missing", "stop_at", "where", *COLUMN_LISTS} & set(values):
        values[name] = _listed(values[name])
    for name in ("subject", "state"):
        if isinstance(values.get(name), list) and len(values[name]) == 1:
            values[name] = values[name][0]
    for name, choices in _CHOICES.items():
        if name in values and values[name] not in choices:
            raise unknown(name, values[name], choices)
    if set(CUTOFFS) <= set(values):
        raise BayespanelError("The options positive_below and threshold both say how results become states. Give one.")
    return Options(**values)


def is_pattern(name: Any) -> bool:
    """Whether a column's name has a wildcard."""
    return isinstance(name, str) and ("*" in name or "?" in name)


def _listed(value: Any) -> Any:
    """A lone value as a list of one; likewise each value of a mapping."""
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return value if isinstance(value, list) else [value]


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


def _is_word(value: Any) -> bool:
    """Text that is not a number in quotes."""
    return _is_text(value) and bool(value.strip("+-0123456789., "))


def _is_different_names(value: Any) -> bool:
    return _is_names(value) and len(set(value)) == len(value)


def _is_above_zero(value: Any) -> bool:
    return is_finite(value) and value > 0


def _is_position(value: Any) -> bool:
    """Whether it could be the number of a row or a sheet."""
    return is_whole(value) and abs(value) <= LARGEST_WHOLE


def _is_label(value: Any) -> bool:
    return isinstance(value, str | bool) or is_finite(value)


def _is_delimiter(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    return value in _DELIMITERS or (len(value) == 1 and value.isascii() and value not in '"\r\n\0')


_Test = Callable[[Any], bool]


def _list_of(test: _Test, *sizes: int) -> _Test:
    """The test for a list whose items pass ``test``. It must have one of the ``sizes``, or by default any but 0."""

    def passes(value: Any) -> bool:
        if not isinstance(value, list) or not all(map(test, value)):
            return False
        return len(value) in sizes if sizes else len(value) > 0

    return passes


def _dict_of(key: _Test, item: _Test) -> _Test:
    """The test for a dict that is not empty, and whose keys and items pass their tests."""

    def passes(value: Any) -> bool:
        return isinstance(value, dict) and bool(value) and all(map(key, value)) and all(map(item, value.values()))

    return passes


def _either(*tests: _Test) -> _Test:
    return lambda v: any(test(v) for test in tests)


_is_names = _list_of(_is_text)
_is_empty = _list_of(_is_label, 0)
_is_columns = _either(_is_names, is_pattern)
_is_labels = _either(_is_label, _list_of(_is_label))
_is_cutoff = _either(is_finite, _is_word, _dict_of(_is_label, is_finite))
_TYPES: dict[str, tuple[_Test, str]] = {
    "subject": (_either(_is_text, _is_different_names), "a column name, or a list of different ones"),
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
    **dict.fromkeys(CUTOFFS, (_is_cutoff, "a number, a column name, or a mapping from strains to numbers")),
    "missing": (
        _either(_is_label, _is_empty, _list_of(_is_label), _dict_of(_is_text, _list_of(_is_label))),
        "a list of values, or a mapping from column names to such lists",
    ),
    "interval": (_either(_is_text, _is_above_zero), "a number above zero or a column name"),
    "state_columns": (
        _either(_is_columns, lambda v: _dict_of(_is_text, _is_columns)(v) and len(v) == 2),
        "a list of column names or a pattern, or a mapping from two species to those (more take strain_columns)",
    ),
    "strain_columns": (
        _either(_is_columns, _dict_of(_is_text, _either(_is_text, _is_names))),
        "a list of column names or a pattern, or a mapping from strains to those",
    ),
    "time_columns": (_is_columns, "a list of column names, or a pattern"),
    "times": (_list_of(_either(_is_text, is_finite)), "a list of numbers or dates"),
    "covariate_columns": (
        _dict_of(_is_text, _is_columns),
        "a mapping from names to lists of column names, or to patterns",
    ),
    "sheet": (_either(_is_text, _is_position), "a sheet's name, or its number counted from 1"),
    "encoding": (_is_text, 'a name such as "cp1252"'),
    "delimiter": (_is_delimiter, 'one character, or "comma", "semicolon", "tab" or "space"'),
    "decimal": (lambda v: v in (".", ","), '"." or ","'),
    "date_order": (_is_text, '"day-first", "month-first" or "year-first"'),
    "header_row": (lambda v: _is_position(v) and v > 0, "a row number, counted from 1"),
    "skip_rows": (_either(_is_empty, _list_of(_is_position)), "a list of row numbers"),
    "keep_untested": (lambda v: isinstance(v, bool), "true or false"),
    "outcomes": (
        _either(_is_text, _is_different_names),
        "a list of different column names",
    ),
    "weights": (_is_text, "a column name"),
    "cluster": (_is_text, "a column name"),
    "max_age": (_is_above_zero, "a number above zero"),
    "where": (_dict_of(_is_text, _is_labels), 'a mapping from columns to a value or a list, such as {"site": "A"}'),
    "stop_at": (_is_labels, "a state, or a list of states"),
    "conflicts": (_is_text, '"first", "last" or "drop"'),
    "totals": (_is_text, '"drop" or "keep"'),
}
