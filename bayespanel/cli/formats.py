"""Tables as CSV that spreadsheets do not run, and as strict JSON."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayespanel.cli.terminal import printable

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]\s*\S")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_csv(table: pd.DataFrame) -> str:
    """A label that a spreadsheet would take for a formula gets an apostrophe before it.

    >>> print(as_csv(pd.DataFrame({"ward": ["=1+1", "-2"], "estimate": [-0.5, math.inf]})), end="")
    ward,estimate
    '=1+1,-0.5
    -2,inf
    """
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "'" * bool(_FORMULA.match(value) and not _NUMBER.fullmatch(value)) + printable(value)


def as_json(document: Mapping[str, Any]) -> str:
    """Tables become lists of rows. What is not a finite number is null, and ``infinite`` names the infinities."""
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Mapping):
        infinite = {key: str(item) for key, item in value.items() if isinstance(item, float) and math.isinf(item)}
        marks = {"infinite" + "_" * ("infinite" in value): infinite} if infinite else {}
        return {key: _strict(item) for key, item in value.items()} | marks
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
