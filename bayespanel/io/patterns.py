"""Patterns such as ``pcr_*``, which stand for many columns in the options of wide files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bayespanel.errors import BayespanelError, listing
from bayespanel.io.headers import pattern_regex
from bayespanel.io.options import COLUMN_LISTS, Options, is_pattern
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.ordering import natural


def expanded(sheet: Sheet, options: Options) -> Options:
    """The options with each pattern replaced by its columns, in natural order.

    A column goes to the option that names it outright, or else to the longest pattern that fits it.
    """
    names = options.column_names()
    patterns = [name for name in dict.fromkeys(names) if is_pattern(name) and not sheet.named(name)]
    taken = {column.name for name in names for column in sheet.named(name)}
    columns = {}
    for pattern in sorted(patterns, key=len, reverse=True):
        columns[pattern] = _fitting(sheet, pattern, taken)
        taken |= set(columns[pattern])

    def expand(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: expand(group) for key, group in value.items()}
        return value and [column for name in value for column in columns.get(name, [name])]

    rounds = {group[0]: columns[group[0]] for group in _by_round(options) if len(group) == 1 and group[0] in columns}
    _check_rounds(sheet, rounds)
    return replace(options, **{name: expand(getattr(options, name)) for name in COLUMN_LISTS})


def _fitting(sheet: Sheet, pattern: str, taken: set[str]) -> list[str]:
    regex = pattern_regex(pattern)
    found = [name for name in sheet.names if name and name not in taken and regex.fullmatch(name)]
    if not found:
        raise BayespanelError(
            f"{sheet.source}: the pattern {pattern!r} fits no column that the other options leave free. "
            f"The columns are {listing(map(repr, sheet.names), 30)}."
        )
    return natural(found)


def _by_round(options: Options) -> Iterator[list[str]]:
    """The lists that have an entry for each round."""
    for name in COLUMN_LISTS:
        value = getattr(options, name)
        if isinstance(value, dict):
            yield from value.values()
        elif value and name != "strain_columns":
            yield value


def _check_rounds(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    """Point out an order that may not be the rounds', and patterns whose columns are numbered differently."""
    numbering = {}
    for pattern, names in columns.items():
        if names != [name for name in sheet.names if name in names]:
            sheet.cautions.append(
                f"The columns {pattern!r} are taken in the order {listing(names)}, which is not their order in the "
                "file. If that is not the order of the rounds, list them by name."
            )
        varying = ["".join(pattern_regex(pattern).findall(name)[0]) for name in names]
        if all(re.fullmatch(r"\D*\d+\D*", text) for text in varying):
            numbering[pattern] = [int(re.sub(r"\D", "", text)) for text in varying]
    for one, other in zip(numbering, list(numbering)[1:], strict=False):
        if numbering[one] != numbering[other]:
            raise BayespanelError(
                f"{sheet.source}: {one!r} gives the rounds {listing(numbering[one], 30)}, but {other!r} gives "
                f"{listing(numbering[other], 30)}. List the columns by name, so that they pair up."
            )
