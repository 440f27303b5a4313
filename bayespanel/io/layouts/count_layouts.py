"""Counts of transitions: a table in each row (n11, n12, ...), or a cell in each row (from, to, count)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers, stray_rows
from bayespanel.io.cells import Column
from bayespanel.io.formats import sizes
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.options import CUTOFFS, Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import coding
from bayespanel.io.values.covariates import covariate_table
from bayespanel.io.values.numerals import numbers, plain_number
from bayespanel.io.values.timing import durations
from bayespanel.panel import units
from bayespanel.panel.panel import Panel
from bayespanel.panel.text import cell_name
from bayespanel.panel.visits import Visits


def table_cells(sheet: Sheet) -> dict[tuple[int, int], str]:
    """The count columns, by their pair of states and in that order."""
    cells: dict[tuple[int, int], str] = {}
    for name in sheet.names:
        if (cell := headers.table_cell(name)) in cells:
            raise BayespanelError(f"{sheet.source} has two columns called {name!r}. Rename or remove one.")
        if cell:
            cells[cell] = name
    return dict(sorted(cells.items()))


def read_tables(sheet: Sheet, options: Options) -> Panel:
    """The panel in a sheet with a whole table in each row."""
    options.refuse(sheet.source, "the states of tables are named with the option states", "codes", *CUTOFFS)
    cells = table_cells(sheet)
    base, states = _table_states(sheet, cells, options)
    interval = interval_column(sheet, options)
    used = [*cells.values(), *([interval] if interval else [])]
    apply_missing(sheet, options, used)
    drop_labelled_totals(sheet, options)
    counts = np.column_stack([counts_in(sheet, sheet.column(name)) for name in cells.values()])
    if options.totals != "keep":
        labels = sheet.others(cells.values())
        summing = stray_rows.summing_rows(sheet, counts, labels, options)
        sheet.drop(summing, stray_rows.TOTALS)
        counts = counts[~summing]
    sheet.notes["columns"] = f"counts {listing(cells.values(), 16)}"
    line = np.repeat(np.arange(len(counts)), len(cells))
    pairs = np.tile(np.array(list(cells)) - base, (len(counts), 1))
    return _panel(sheet, "tables", states, line, pairs, counts.ravel(), interval, used, options)


def read_transitions(sheet: Sheet, options: Options, layout: str = "transitions") -> Panel:
    """The panel in a sheet with one cell of a table in each row."""
    options.refuse(sheet.source, "it holds counts, not measurements", *CUTOFFS)
    found = {role: find_role(sheet, role) for role in ("from", "to", "count")}
    if lacking := [role for role, name in found.items() if name is None]:
        raise BayespanelError(
            f"{sheet.source} has no column {lacking[0]!r}, only {listing(map(repr, sheet.names))}. "
            "Transitions need the columns from, to and count."
        )
    start, end, count = (str(name) for name in found.values())
    interval = interval_column(sheet, options)
    numeric = [count, *([interval] if interval else [])]
    apply_missing(sheet, options, numeric)
    drop_labelled_totals(sheet, options)
    counts = counts_in(sheet, sheet.column(count))
    last_has_states = sheet.column(start).filled[-1] or sheet.column(end).filled[-1]
    last_is_sum = len(counts) > 1 and counts[-1] == counts[:-1].sum()
    if options.totals != "keep" and last_is_sum and not last_has_states:
        sheet.drop(np.arange(len(counts)) == len(counts) - 1, stray_rows.TOTALS)
        counts = counts[:-1]

    both = Column.stacked(f"{start}/{end}", [sheet.column(start), sheet.column(end)])
    twice = replace(sheet, rows=np.tile(sheet.rows, 2))
    state, states = coding.code_states(twice, both, _naming_numbered_states(both, options))
    pairs = state.reshape(2, -1).T
    known = (pairs >= 0).all(axis=1)
    sheet.drop(~known, "a state is missing")
    sheet.require_rows()
    pairs, counts, used = pairs[known], counts[known], [start, end, *numeric]
    if options.totals != "keep":
        cell = pairs[:, 0] * len(states) + pairs[:, 1]
        summing = stray_rows.summing_strata(counts[:, None], cell, sheet.others(used))
        sheet.drop(summing, stray_rows.TOTALS)
        pairs, counts = pairs[~summing], counts[~summing]
    sheet.notes.setdefault("columns", f"from {start!r}, to {end!r}, count {count!r}")
    return _panel(sheet, layout, states, np.arange(len(counts)), pairs, counts, interval, used, options)


def interval_column(sheet: Sheet, options: Options) -> str | None:
    """The column of intervals, or None when the option gives one number for all."""
    if isinstance(options.interval, str):
        return sheet.column(options.interval).name
    name = find_role(sheet, "interval")
    if name is not None:
        options.refuse(sheet.source, f"the column {name!r} gives the intervals", "interval")
    elif options.interval is None:
        raise BayespanelError(
            f"{sheet.source} has no column 'interval', for the time between surveys. Add one, or give "
            "the option interval: a column name, or a number (1 gives rates per survey interval)."
        )
    return name


def _table_states(sheet: Sheet, cells: dict[tuple[int, int], str], options: Options) -> tuple[int, tuple[str, ...]]:
    """The number of the first state in the column names, and the states."""
    in_names = {number for cell in cells for number in cell}
    base = 0 if 0 in in_names else 1
    numbered = range(base, max(base + 1, *in_names) + 1)
    limits.check(len(numbered), limits.STATES, f"states in {sheet.source}", "Merge some states.")
    starts = sorted({start for start, _ in cells})
    if absent := [cell_name(i, j, numbered[-1]) for i in starts for j in numbered if (i, j) not in cells]:
        raise BayespanelError(
            f"{sheet.source} has {listing(cells.values())} but no column {listing(absent)}. "
            "Add it, with zeros if nobody made that move."
        )
    states = coding.declared_states(options) or tuple(map(str, numbered))
    if len(states) != len(numbered):
        raise BayespanelError(
            f"{sheet.source} has tables of {len(numbered)} states, but the option "
            f"{'states' if options.states else 'species'} gives {len(states)}: {listing(states)}. "
            "Name each state once."
        )
    return base, states


def _naming_numbered_states(column: Column, options: Options) -> Options:
    """Let ``states`` name states numbered from 0 or 1, as it does those of tables."""
    states = coding.declared_states(options)
    found = {plain_number(text) for text in column.texts.filter(~column.is_missing).to_pylist()}
    if states and not options.codes and all(plain_number(state) is None for state in states):
        for base in (0, 1):
            if found == set(range(base, base + len(states))):
                return replace(options, codes=dict(enumerate(states, base)))
    return options


def drop_labelled_totals(sheet: Sheet, options: Options) -> None:
    """Leave out the rows of counts that say they are totals."""
    if options.totals == "keep":
        return
    sheet.drop(stray_rows.labelled_totals(sheet.columns, len(sheet.rows)), stray_rows.TOTALS)
    sheet.require_rows()


def counts_in(sheet: Sheet, column: Column) -> NDArray[np.int64]:
    """By row, a number of people."""
    values = numbers(sheet, column, whole=True)[column.codes]
    for rows, problem, remedy in (
        (np.isnan(values), "where a count is needed", "Write 0 for nobody, or list the row in skip_rows."),
        (values < 0, "but a count cannot be negative", "Correct it."),
        (values % 1 != 0, "but a count is a whole number", "Give numbers of people, not proportions."),
        (values > sizes.COUNT, f"but the limit on a count is {sizes.COUNT:,}", "Correct it."),
    ):
        sheet.forbid(rows, column, problem, remedy)
    return values.astype(np.int64)


def _panel(
    sheet: Sheet,
    layout: str,
    states: tuple[str, ...],
    line: NDArray[np.intp],
    pairs: NDArray[np.int64],
    counts: NDArray[np.int64],
    interval: str | None,
    used: Sequence[str],
    options: Options,
) -> Panel:
    """Each cell becomes a weighted person. By cell, ``line`` is its position in the sheet."""
    if interval is None:
        gaps, unit = np.full(len(sheet.rows), options.interval, float), options.time_unit or units.UNNAMED
        sheet.notes["interval"] = f"{options.interval:g}, from the option"
    else:
        column = sheet.column(interval)
        gaps, unit = durations(sheet, column, options)
        sheet.forbid(gaps <= 0, column, "but the time between surveys must be above zero", "Correct it.")
        sheet.notes["columns"] += f", interval {interval!r}"
    covariates = covariate_table(sheet, sheet.others(used), strata=True)
    by_visit = np.repeat(line, 2)
    visits = Visits(
        person=np.repeat(np.arange(len(line)), 2),
        time=np.column_stack([np.zeros(len(line)), gaps[line]]).ravel(),
        state=pairs.ravel(),
        row=sheet.rows[by_visit],
        covariates=covariates.take(by_visit).reset_index(drop=True),
        weight=counts,
        ids=np.arange(1, len(line) + 1).astype(str).astype(object),
    )
    return Panel(
        layout=layout,
        states=states,
        time_unit=unit,
        source=sheet.source,
        species=coding.checked_species(options.species) if options.species else (),
        left_out=sheet.left_out_table(),
        visits=visits,
        reading=sheet.reading(),
    )
