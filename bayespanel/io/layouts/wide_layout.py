"""Visits with a row for each person and a column for each round."""

from dataclasses import replace

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers, stray_rows
from bayespanel.io.cells import Column
from bayespanel.io.layouts.long_layout import build_visits
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.panel.panel import Panel
from bayespanel.panel.text import free_name


def read_wide(sheet: Sheet, options: Options) -> Panel:
    """Stack the rounds into one visit a row, and read that."""
    options.refuse(sheet.source, "state_columns describes a wide file", "time", "state")
    by_species = options.state_columns
    results = by_species if isinstance(by_species, dict) else {"state": by_species} if by_species else {}
    varying = options.covariate_columns or {}
    rounds = _count_rounds(sheet, results, options)
    groups = [*results.values(), *varying.values(), options.time_columns or []]
    used = [sheet.column(name).name for group in groups for name in group]
    subject = find_role(sheet, "subject", options.subject, used)
    used += [subject] if subject else []
    if twice := {name for name in used if used.count(name) > 1}:
        raise BayespanelError(f"{sheet.source}: the options name {listing(map(repr, sorted(twice)))} twice.")
    stray_rows.drop_visit_totals(sheet, sheet.column(subject) if subject else None, options)
    sheet.require_rows()
    times = [sheet.column(name).name for name in options.time_columns or []]
    apply_missing(sheet, options, [subject, *times])

    size = len(sheet.rows)
    again = np.tile(np.arange(size), rounds)
    columns = [column.take(again) for column in sheet.others(used)]

    def add(name: str, column: Column) -> str:
        columns.append(replace(column, name=free_name(name, [other.name for other in columns])))
        return columns[-1].name

    def stack(names: list[str]) -> Column:
        return Column.stacked("", [sheet.column(name) for name in names])

    for name, group in varying.items():
        if add(name, stack(group)) != name:
            raise BayespanelError(f"{sheet.source} already has a column {name!r}. Rename it in covariate_columns.")
    ids = sheet.column(subject) if subject else Column.from_values("", sheet.rows)
    given = Column.from_values("", options.times or [])
    when = stack(times) if times else given.take(np.repeat(np.arange(rounds), size))
    subject_name, time_name = add(subject or "id", ids.take(again)), add(_time_name(times), when)
    result_names = [add(name, stack(group)) for name, group in results.items()]
    sheet.notes["columns"] = (
        f"wide, with {rounds} rounds: subject {repr(subject) if subject else 'the row number'}; "
        f"times {listing(map(repr, times or options.times or []))}; "
        f"states {listing(repr(name) for group in results.values() for name in group) or 'none'}"
    )
    sheet.columns, sheet.rows = columns, sheet.rows[again]
    if isinstance(by_species, dict) and not options.species:
        options = replace(options, species=list(by_species))
    return build_visits(sheet, subject_name, time_name, result_names, options, scope=" (one round only)")


def _count_rounds(sheet: Sheet, results: dict[str, list[str]], options: Options) -> int:
    if (options.time_columns is None) == (options.times is None):
        raise BayespanelError(
            f"{sheet.source}: a wide file needs either time_columns (a column for each round) "
            "or times (a number or date for each round), and not both."
        )
    lengths = [("state_columns", len(group)) for group in results.values()]
    lengths += [("covariate_columns", len(group)) for group in (options.covariate_columns or {}).values()]
    lengths.append(
        ("times", len(options.times)) if options.times else ("time_columns", len(options.time_columns or []))
    )
    if len({length for _, length in lengths}) > 1:
        found = listing(f"{name} has {length}" for name, length in lengths)
        raise BayespanelError(f"{sheet.source}: each list needs one entry for each round, but {found}.")
    return lengths[0][1]


def _time_name(columns: list[str]) -> str:
    """A name for the stacked times, from the words that their columns share.

    >>> _time_name(["date1", "date2"]), _time_name(["age_years_1", "age_years_2"]), _time_name([])
    ('date', 'age_years', 'time')
    """
    words = [headers.words(name) for name in columns] or [[]]
    return "_".join(word for word in words[0] if all(word in other for other in words)) or "time"
