"""From the text of a flag to its value. Each function takes every occurrence of the flag.

A ValueError says what was expected.
"""

import csv
import math
import tomllib
from collections.abc import Callable, Sequence
from typing import Any

Convert = Callable[[Sequence[str]], Any]


def last(convert: Callable[[str], Any]) -> Convert:
    """One value. A later occurrence replaces an earlier one."""
    return lambda texts: convert(texts[-1])


def each(convert: Callable[[str], Any]) -> Convert:
    """A list, separated by commas. Occurrences add up."""
    return lambda texts: [convert(item) for text in texts for item in items(text)]


def whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ValueError("a whole number") from None


def number(text: str) -> float:
    if isinstance(value := number_or_text(text), str):
        raise ValueError("a number, with a decimal point if any")
    return value


def number_or_text(text: str) -> float | str:
    """
    >>> number_or_text("15"), number_or_text("0.5"), number_or_text("1973-05-22")
    (15, 0.5, '1973-05-22')
    """
    try:
        value = float(text)
    except ValueError:
        return text
    return text if not math.isfinite(value) else int(value) if value.is_integer() else value


def pairs(texts: Sequence[str]) -> dict[str, str]:
    """
    >>> pairs(["9=negative, 1-7=positive"])
    {'9': 'negative', '1-7': 'positive'}
    """
    parts = [item.rpartition("=") for item in each(str)(texts)]
    table = {key.strip(): value.strip() for key, _, value in parts}
    if "" in table or len(table) < len(parts):
        raise ValueError("CODE=STATE pairs, with each code once")
    return table


def names_or_pairs(texts: Sequence[str]) -> dict[str, str | None]:
    """
    >>> names_or_pairs(["titre=normal, pcr"])
    {'titre': 'normal', 'pcr': None}
    """
    parts = [item.rpartition("=") if "=" in item else (item, "", "") for item in each(str)(texts)]
    table = {name.strip(): value.strip() or None for name, _, value in parts}
    if "" in table or len(table) < len(parts):
        raise ValueError("COLUMN=FAMILY pairs, with each column once")
    return table


def named_numbers(text: str) -> tuple[str, list[float]]:
    """
    >>> named_numbers("epsilon=1e-3, 0.01")
    ('epsilon', [0.001, 0.01])
    """
    name, _, numbers = text.rpartition("=")
    if not name.strip():
        raise ValueError("a parameter and its values, as in sensitivity=0.6,0.8,1")
    return name.strip(), each(number)([numbers])


def list_or_lists(texts: Sequence[str]) -> list[str] | dict[str, list[str]]:
    """One list, or a named list in each occurrence.

    >>> list_or_lists(["a,b"]), list_or_lists(["pf=a,b", "pm=c,d"])
    (['a', 'b'], {'pf': ['a', 'b'], 'pm': ['c', 'd']})
    """
    named = ["=" in text and not text.startswith('"') for text in texts]
    if not any(named):
        return each(str)(texts)
    if not all(named) or any(text.count("=") > 1 for text in texts):
        raise ValueError("either A,B or, once for each name, NAME=A,B")
    table: dict[str, list[str]] = {}
    for name, _, listed in (text.partition("=") for text in texts):
        table.setdefault(name.strip(), []).extend(items(listed))
    return table


def named_lists(texts: Sequence[str]) -> dict[str, list[str]]:
    """A named list in each occurrence."""
    if not all(text.count("=") == 1 for text in texts) or not isinstance(table := list_or_lists(texts), dict):
        raise ValueError("COLUMN=A,B, once for each column")
    return table


def cutoff(texts: Sequence[str]) -> float | str | dict[str, float]:
    """A number, a column's name, or a number for each strain.

    >>> cutoff(["20"]), cutoff(["limit"]), cutoff(["a=1,b=2.5"])
    (20, 'limit', {'a': 1, 'b': 2.5})
    """
    if not any("=" in text for text in texts):
        return number_or_text(texts[-1]) if any(map(str.isalpha, texts[-1])) else number(texts[-1])
    try:
        return {strain: number(value) for strain, value in pairs(texts).items()}
    except ValueError:
        raise ValueError("a number, a column, or STRAIN=NUMBER pairs with each strain once") from None


def toml_lines(texts: Sequence[str]) -> dict[str, Any]:
    """
    >>> toml_lines(["u2 = 1", "u1 = { uniform = [0, 0.2] }"])
    {'u2': 1, 'u1': {'uniform': [0, 0.2]}}
    """
    try:
        return tomllib.loads("\n".join(texts))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"written as in an analysis file ({error})") from None


def toml_value(text: str) -> Any:
    return toml_lines([f"value = {text}"])["value"]


def items(text: str) -> list[str]:
    """Split at commas, except inside double quotes."""
    return [
        item.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for item in row if item.strip()
    ]
