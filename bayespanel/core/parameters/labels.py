"""The standard spelling of transitions, by which priors and formulas are matched to parameters."""

from collections.abc import Mapping
from typing import Any

from bayespanel.errors import BayespanelError


def tidy_label(label: str) -> str:
    """A transition in its standard spelling; any other label as it is.

    >>> tidy_label("1->2"), tidy_label("age")
    ('1 -> 2', 'age')
    """
    parts = label.replace("→", "->").split("->")
    return " -> ".join(part.strip() for part in parts) if len(parts) == 2 else label


def tidy_keys[T](table: Mapping[Any, T], option: str) -> dict[str, T]:
    """A dict with its keys in their standard spelling."""
    tidied: dict[str, T] = {}
    for key, item in table.items():
        if (label := tidy_label(str(key))) in tidied:
            raise BayespanelError(f"{option}: {label!r} is given twice. Keep one.")
        tidied[label] = item
    return tidied


def ends(transition: str, option: str = "transitions") -> tuple[str, str]:
    """The two states of ``"a -> b"``."""
    parts = tidy_label(transition).split(" -> ")
    if len(parts) != 2 or not all(parts) or parts[0] == parts[1]:
        raise BayespanelError(f"{option}: write {transition!r} as 'from -> to', with two different states.")
    return parts[0], parts[1]
