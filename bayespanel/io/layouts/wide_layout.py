"""Visits with a row for each person and a column for each round."""

from dataclasses import replace

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers, stray_rows
from bayespanel.io.cells import Column
from bayespanel.io.layouts.building import build_visits
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.layouts.stacking import Stacking
from bayespanel.io.layouts.strain_layout import read_strains, strain_groups
from bayespanel.io.layouts.subjects import given_subject, make_subject
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.thresholds import caution_on_ct
from bayespanel.panel.left_out import ONE_ROUND
from bayespanel.panel.panel import Panel
from bayespanel.panel.text import free_name


def read_wide(sheet: Sheet, options: Options) -> Panel:
    """Stack the rounds into one visit a row, and read that."""
    options.refuse(sheet.source, "state_columns describes a wide file", "time", "state")
    state_columns, strains = options.state_columns, strain_groups(sheet, options)
    # Each result's column in each round, by the name of the species or strain.
    results = {"state": state_columns} if isinstance(state_columns, list) else state_columns or strains
    varying = options.covariate_columns or {}
    rounds = _count_rounds(sheet, results, options)
    groups = [*results.values(), *varying.values(), options.time_columns or []]
    used = [sheet.column(name).name for group in groups for name in group]
    ids = given_subject(sheet, options) or list(filter(None, [find_role(sheet, "subject", None, used)]))
    used += ids
    sheet.refuse_repeats(used, "the options name")
    stray_rows.drop_visit_totals(sheet, sheet.column(ids[0]) if ids else None, options)
    sheet.require_rows()
    times = [sheet.column(name).name for name in options.time_columns or []]
    apply_missing(sheet, options, [*ids, *times])
    every_result = [name for group in results.values() for name in group]
    caution_on_ct(sheet, every_result, options)
    sheet.notes["columns"] = (
        f"wide, with {rounds} rounds: subject {' and '.join(map(repr, ids)) or 'the row number'}; "
        f"times {listing(map(repr, times or options.times or []))}; states {listing(map(repr, every_result)) or 'none'}"
    )

    size = len(sheet.rows)
    columns = [column.repeated(rounds) for column in sheet.others(used)]

    def add(name: str, column: Column) -> str:
        columns.append(replace(column, name=free_name(name, [other.name for other in columns])))
        return columns[-1].name

    def stack(names: list[str]) -> Column:
        return Column.gathered("", [sheet.column(name) for name in names])

    for name, group in varying.items():
        if add(name, stack(group)) != name:
            raise BayespanelError(f"{sheet.source} already has a column {name!r}. Rename it in covariate_columns.")
    id_columns = [sheet.column(name) for name in ids] or [Column.from_values("id", sheet.rows)]
    ids = [add(column.name, column.repeated(rounds)) for column in id_columns]
    if times:
        time = add(_time_name(times), stack(times))
    else:
        round_by_row = np.repeat(np.arange(rounds), size)
        time = add("time", Column.from_values("", options.times or []).take(round_by_row))
    stacked = {name: add(name, stack(group)) for name, group in results.items()}
    sheet.columns, sheet.rows = columns, np.tile(sheet.rows, rounds)

    round_names = times or next(iter((results or varying).values()), [])
    stacking = Stacking(size, rounds=round_names, ending=ONE_ROUND)
    if strains:
        return read_strains(sheet, ids, time, stacked, options, stacking)
    if isinstance(state_columns, dict) and not options.species:
        options = replace(options, species=list(state_columns))
    return build_visits(sheet, make_subject(sheet, ids), time, list(stacked.values()), options, stacking)


def _count_rounds(sheet: Sheet, results: dict[str, list[str]], options: Options) -> int:
    if (options.time_columns is None) == (options.times is None):
        raise BayespanelError(
            f"{sheet.source}: a wide file needs either time_columns (a column for each round) "
            "or times (a number or date for each round), and not both."
        )
    result_option = "strain_columns" if options.strain_columns else "state_columns"
    time_option = "times" if options.times else "time_columns"
    lengths = [(result_option, len(group)) for group in results.values()]
    lengths += [("covariate_columns", len(group)) for group in (options.covariate_columns or {}).values()]
    lengths.append((time_option, len(getattr(options, time_option))))
    if len({length for _, length in lengths}) > 1:
        found = listing(f"{name} has {length}" for name, length in lengths)
        raise BayespanelError(f"{sheet.source}: each list needs one entry for each round, but {found}.")
    return lengths[0][1]


def _time_name(columns: list[str]) -> str:
    """A name for the stacked times, from the words that their columns share.

    >>> _time_name(["date1", "date2"]), _time_name(["age_years_1", "age_years_2"]), _time_name(["a", "b"])
    ('date', 'age_years', 'time')
    """
    words = [headers.words(name) for name in columns]
    return "_".join(word for word in words[0] if all(word in other for other in words)) or "time"
