"""The labels by which priors, formulas and other options are matched to parameters."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from bayespanel.errors import BayespanelError, unknown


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


def joined(*parts: str | None) -> str:
    """One label from those of its parts that are not empty.

    >>> joined("sex[m]", "", "before 5")
    'sex[m], before 5'
    """
    return ", ".join(filter(None, parts))


def refuse_unknown(what: str, given: Iterable[Any], known: Collection[str]) -> None:
    """Raise for the first of the ``given`` names that is not ``known``. The message calls it a ``what``."""
    for name in given:
        if name not in known:
            raise unknown(what, name, known)


def by_label(option: Any, labels: Collection[str], what: str) -> Mapping[str, Any]:
    """An option as a dict by label. The user gives either one value for all the labels, or a dict for some of them."""
    if not isinstance(option, Mapping):
        return dict.fromkeys(labels, option)
    refuse_unknown(what, option, labels)
    return option
