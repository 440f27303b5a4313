"""Patterns such as ``pcr_*``, which stand for many columns in the options of wide files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from bayespanel.errors import BayespanelError, listing
from bayespanel.io.headers import name_key, pattern_regex
from bayespanel.io.options import COLUMN_LISTS, Options, is_pattern
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.ordering import natural


def expanded(sheet: Sheet, options: Options) -> Options:
    """The options with each pattern replaced by its columns: rounds in their order, and strains in natural order.

    A column goes to the option that names it outright, or else to the longest pattern that fits it.
    """
    names = options.column_names()
    patterns = [name for name in dict.fromkeys(names) if is_pattern(name) and not sheet.named(name)]
    taken = {column.name for name in names for column in sheet.named(name)}
    of_rounds = [name for group in _by_round(options) for name in group]
    columns = {}  # by pattern
    for pattern in sorted(patterns, key=len, reverse=True):
        found = _fitting(sheet, pattern, taken)
        columns[pattern] = _in_order_of_rounds(sheet, pattern, found) if pattern in of_rounds else natural(found)
        taken |= set(columns[pattern])

    def expand(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: expand(group) for key, group in value.items()}
        return value and [column for name in value for column in columns.get(name, [name])]

    lone_names = [group[0] for group in _by_round(options) if len(group) == 1]
    rounds = _paired_by_name({name: columns[name] for name in lone_names if name in columns})
    _check_rounds(sheet, rounds)
    columns |= rounds
    return replace(options, **{name: expand(getattr(options, name)) for name in COLUMN_LISTS})


def _fitting(sheet: Sheet, pattern: str, taken: set[str]) -> list[str]:
    regex = pattern_regex(pattern)
    found = [name for name in sheet.names if name and name not in taken and regex.fullmatch(name)]
    if not found:
        raise BayespanelError(
            f"{sheet.source}: the pattern {pattern!r} fits no column that the other options leave free. "
            f"The columns are {listing(map(repr, sheet.names), 30)}."
        )
    return found


def _round_of(pattern: str, name: str) -> str:
    """The part of a name that the wildcards stand for."""
    return "".join(pattern_regex(pattern).findall(name)[0]).casefold()


def _in_order_of_rounds(sheet: Sheet, pattern: str, names: list[str]) -> list[str]:
    """By number, if the names differ in one number and nothing else. Otherwise as the file has them."""
    series: dict[str, dict[str, float]] = {}  # the names that share their words, each with its number
    for name in names:
        if parts := re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)", _round_of(pattern, name)):
            series.setdefault(name_key(f"{parts[1]}*{parts[3]}"), {})[name] = float(parts[2])
    for words, numbers in series.items():
        by_number = sorted(numbers, key=numbers.__getitem__)
        if len(numbers) == len(names):
            return by_number
        counts_down_to_zero = "-*" in words and by_number[::-1] == list(numbers)  # -14, -7, 0
        if by_number != list(numbers) and not counts_down_to_zero:
            sheet.cautions.append(
                f"The columns {pattern!r} are taken in their order in the file, {listing(names)}, although their "
                "numbers do not rise. If that is not the order of the rounds, list them by name."
            )
    return names


def _paired_by_name(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Patterns that give the same rounds, such as pre and post, all in the order of the first of them."""
    orders: dict[frozenset[str], list[str]] = {}
    paired = {}
    for pattern, names in columns.items():
        by_round = {_round_of(pattern, name): name for name in names}
        order = orders.setdefault(frozenset(by_round), list(by_round))
        paired[pattern] = [by_round[each] for each in order] if len(by_round) == len(names) else names
    return paired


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
        varying = [_round_of(pattern, name) for name in names]
        if all(re.fullmatch(r"\D*\d+\D*", text) for text in varying):
            numbering[pattern] = [int(re.sub(r"\D", "", text)) for text in varying]
    for one, other in pairwise(numbering):
        if numbering[one] != numbering[other]:
            raise BayespanelError(
                f"{sheet.source}: {one!r} gives the rounds {listing(numbering[one], 30)}, but {other!r} gives "
                f"{listing(numbering[other], 30)}. List the columns by name, so that they pair up."
            )
