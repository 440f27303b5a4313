"""One table typed as a matrix: a row for each first state and a column for each second."""

import re
from dataclasses import replace

import numpy as np

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers, stray_rows
from bayespanel.io.cells import Column
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.labels import state_key
from bayespanel.io.values.numerals import numbers, plain_number

_MARGIN = rf"(?:row |column )?{stray_rows.TOTAL}|all"
_COUNT = r"[-\d.,' ]+"


def as_transitions(sheet: Sheet, options: Options) -> Sheet | None:
    """The matrix with one cell in each row, or None if the sheet is not a matrix."""
    if len(sheet.rows) > limits.STATES + 1 or len(sheet.columns) > 2 * limits.STATES:
        return None
    given = options.interval
    intervals = [given] if isinstance(given, str) else headers.fitting("interval", sheet.names)
    extra = [column for name in intervals[:1] for column in sheet.named(name)]
    columns = [c for c in sheet.columns if c not in extra and not re.fullmatch(_MARGIN, c.name, re.I)]
    if len(columns) < 2:
        return None
    return _labelled(sheet, columns, extra) or _bare(sheet, columns, extra, options)


def _labelled(sheet: Sheet, columns: list[Column], extra: list[Column]) -> Sheet | None:
    """A matrix with a column that repeats the states in its header."""
    side = next((column for column in columns if not column.matches(_COUNT + "|").any()), columns[0])
    margin = side.matches(_MARGIN)[side.codes]
    starts = [side.text(row) for row in np.flatnonzero(~margin).tolist()]
    keys = {state_key(start) for start in starts}
    across = [column for column in columns if column is not side]
    shared = keys & {state_key(column.name) for column in across}
    if len(keys) < max(len(starts), 2) or plain_number(side.name) is not None:
        return None
    if shared != keys:
        if not any(key and plain_number(key) is None for key in shared):
            return None
        is_stranger = np.array([state_key(text) not in shared for text in side.texts.to_pylist()])
        sheet.forbid(
            ~margin & is_stranger[side.codes],
            side,
            f"which is not a state in the header of the matrix ({listing(c.name for c in across)})",
            "Spell each state alike in both places, or list the row in skip_rows.",
        )
    if headers.words(side.name)[:1] == ["to"]:
        raise BayespanelError(
            f"{sheet.source}: the corner {side.name!r} says that the rows are the second survey. "
            "Transpose the matrix, so that each row is a state at the first survey."
        )
    if margin.any():
        sheet.left_out.append((sheet.rows[margin], stray_rows.TOTALS))
    body = replace(sheet, rows=sheet.rows[~margin])
    across = [column.take(~margin) for column in across]
    notes = [c for c in across if state_key(c.name) not in keys and not c.matches(_COUNT).any()]
    across = [column for column in across if column not in notes]
    _refuse_margin(body, across, keys)
    ends = [column.name for column in across]
    return _stacked(body, starts, ends, across, [column.take(~margin) for column in extra] + notes)


def _refuse_margin(sheet: Sheet, across: list[Column], starts: set[str]) -> None:
    """A column with no row of its own is a state that nobody leaves, unless it is the sum of the others."""
    counts = [numbers(sheet, column, whole=True)[column.codes] for column in across]
    for column, count in zip(across, counts, strict=True):
        if state_key(column.name) not in starts and (2 * count == sum(counts)).all():
            raise BayespanelError(
                f"{sheet.source}: the column {column.name!r} is the sum of the others. If it is a margin, "
                "call it 'Total'; if it is a state, give it a row of zeros."
            )


def _bare(sheet: Sheet, columns: list[Column], extra: list[Column], options: Options) -> Sheet | None:
    """A square of numbers, under a header of states or under none."""
    if not all(column.matches(_COUNT).all() for column in columns):
        return None
    names = [column.name for column in columns]
    if len(sheet.rows) == len(columns) and _are_states(names, options):
        return _stacked(sheet, names, names, columns, extra)
    is_headless = sheet.header_row and all(re.fullmatch(_COUNT, name) for name in sheet.names)
    if len(sheet.rows) + 1 != len(columns) or not is_headless:
        return None
    columns = [Column.stacked("", [Column.from_values("", [column.name]), column]) for column in columns]
    states = [str(number) for number in range(1, len(columns) + 1)]
    return _stacked(replace(sheet, rows=np.append(sheet.header_row, sheet.rows)), states, states, columns, [])


def _are_states(names: list[str], options: Options) -> bool:
    """Whether a header over a square of numbers names states, rather than the columns of another layout."""
    values = [plain_number(name) for name in names]
    if None not in values:
        return values in ([*range(len(names))], [*range(1, len(names) + 1)])
    known = any(headers.fitting(role, names) for role in ("subject", "time", "state", "from"))
    return not known and options.interval is not None


def _stacked(sheet: Sheet, starts: list[str], ends: list[str], columns: list[Column], extra: list[Column]) -> Sheet:
    """The matrix as the columns from, to and count. The ``extra`` columns follow each cell's row."""
    if len(set(map(state_key, ends)) - {""}) < len(ends):
        raise BayespanelError(f"{sheet.source}: each column of the matrix needs a state of its own above it.")
    down = np.repeat(np.arange(len(starts)), len(ends))
    across = np.tile(np.arange(len(ends)), len(starts))
    cells = [
        replace(Column.from_values("from", starts).take(down), levels=tuple(ends)),
        replace(Column.from_values("to", ends).take(across), levels=tuple(ends)),
        Column.stacked("count", columns).take(across * len(starts) + down),
    ]
    sheet.notes["columns"] = "a matrix, with the first state down and the second across"
    return replace(sheet, columns=cells + [column.take(down) for column in extra], rows=sheet.rows[down])
