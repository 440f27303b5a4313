"""One table typed as a matrix: a row for each first state and a column for each second."""

import re
from dataclasses import replace

import numpy as np

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.panel import headers, stray_rows
from bayespanel.panel.cells import Column
from bayespanel.panel.coding import state_key
from bayespanel.panel.numerals import plain_number
from bayespanel.panel.options import Options
from bayespanel.panel.sheet import Sheet

_MARGIN = rf"{stray_rows.TOTAL}|all"


def as_transitions(sheet: Sheet, options: Options) -> Sheet | None:
    """The matrix with one cell in each row, or None if the sheet is not a matrix."""
    if len(sheet.rows) > limits.STATES + 1:
        return None
    intervals = (
        [options.interval] if isinstance(options.interval, str) else headers.fitting("interval", sheet.names)
    )
    extra = [column for name in intervals[:1] for column in sheet.named(name)]
    columns = [
        c for c in sheet.columns if c not in extra and not re.fullmatch(_MARGIN, c.name, re.IGNORECASE)
    ]
    if len(columns) < 2:
        return None
    rows, names = sheet.rows, [column.name for column in columns]
    margin = columns[0].matches(_MARGIN)[columns[0].codes]
    starts = [columns[0].text(row) for row in np.flatnonzero(~margin).tolist()]
    keys, end_keys = [state_key(start) for start in starts], [state_key(name) for name in names[1:]]
    all_numbers = all(plain_number(name) is not None for name in names)
    if len(keys) > 1 and len(set(keys)) == len(keys) and set(keys) <= set(end_keys) and not all_numbers:
        if headers.words(names[0])[:1] == ["to"]:
            raise BayespanelError(
                f"{sheet.source}: the corner {names[0]!r} says that the rows are the second survey. "
                "Transpose the matrix, so that each row is a state at the first survey."
            )
        if margin.any():
            sheet.left_out.append((rows[margin], stray_rows.TOTALS))
        rows, ends = rows[~margin], names[1:]
        columns, extra = [c.take(~margin) for c in columns[1:]], [c.take(~margin) for c in extra]
    elif not all(column.matches(r"[-\d.,' ]+").all() for column in columns):
        return None
    elif len(rows) == len(columns) and _are_states(names, options):
        starts = ends = names
    elif (
        len(rows) + 1 == len(columns)
        and all_numbers
        and sheet.header_row
        and len(columns) == len(sheet.columns)
    ):
        columns = [Column.stacked("", [Column.from_values("", [c.name]), c]) for c in columns]
        rows = np.append(sheet.header_row, rows)
        starts = ends = [str(number) for number in range(1, len(rows) + 1)]
    else:
        return None
    if len(set(map(state_key, ends)) - {""}) < len(ends):
        raise BayespanelError(f"{sheet.source}: each column of the matrix needs a state of its own above it.")
    down = np.repeat(np.arange(len(rows)), len(ends))
    across = np.tile(np.arange(len(ends)), len(rows))
    cells = [
        replace(Column.from_values("from", starts).take(down), levels=tuple(ends)),
        replace(Column.from_values("to", ends).take(across), levels=tuple(ends)),
        Column.stacked("count", columns).take(across * len(rows) + down),
    ]
    sheet.notes["columns"] = "a matrix, with the first state down and the second across"
    return replace(sheet, columns=cells + [column.take(down) for column in extra], rows=rows[down])


def _are_states(names: list[str], options: Options) -> bool:
    """Whether a header over a square of numbers names states, rather than the columns of another layout."""
    values = [plain_number(name) for name in names]
    if None not in values:
        return values in ([*range(len(names))], [*range(1, len(names) + 1)])
    known = any(headers.fitting(role, names) for role in ("subject", "time", "state"))
    return not known and options.interval is not None
