"""Tables as plain text that fits the terminal. Nothing is cut short: labels move to headings instead."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from rich.cells import cell_len

from bayespanel.cli import terminal

_GAP = "  "
_FIXED = {"r_hat": ".3f", "ess": ".0f", "classical": ".6g"}


def as_text(table: pd.DataFrame, title: str, movable: Sequence[str] = ()) -> str:
    """The table under its title. While it is too wide, it is split by the coarsest of the ``movable`` columns."""
    table = table.dropna(axis=1, how="all") if len(table) else table
    numeric = {name for name in table if table[name].dtype.kind in "iuf"}
    cells = pd.DataFrame({name: [_cell(value, name) for value in table[name]] for name in table}, dtype=object)
    widths = {name: max(map(cell_len, [terminal.printable(name), *cells[name]])) for name in cells}
    waiting, moved = sorted((name for name in movable if name in cells), key=lambda n: cells[n].nunique()), []
    while waiting and sum(widths.values()) + len(_GAP) * (len(widths) - 1) > terminal.width():
        moved.append(waiting.pop(0))
        del widths[moved[-1]]

    def line(texts: Sequence[str]) -> str:
        padded = []
        for (name, width), text in zip(widths.items(), texts, strict=True):
            space = " " * (width - cell_len(text))
            padded.append(space + text if name in numeric else text + space)
        return _GAP.join(padded).rstrip()

    header = [line([terminal.printable(name) for name in widths]), line(["-" * w for w in widths.values()])]
    blocks = []
    for labels, rows in cells.groupby(moved, sort=False) if moved else [((), cells)]:
        named = [
            label if "->" in label else f"{name} {label}" for name, label in zip(moved, labels, strict=True) if label
        ]
        heading = terminal.wrapped(title + ": " * bool(named) + ", ".join(named))
        blocks.append("\n".join([heading, *header, *map(line, rows[list(widths)].to_numpy())]))
    return "\n\n".join(blocks)


def estimates_as_text(summary: pd.DataFrame, innermost: str | None = None) -> str:
    """A table for each quantity. Rows that differ only in the column ``innermost`` stay together."""
    names = list(summary.columns)
    labels = [
        name for name in names[: names.index("estimate")] if name not in ("quantity", "from", "to", "term", innermost)
    ]
    blocks = []
    for (quantity, unit), rows in summary.fillna({"unit": ""}).groupby(["quantity", "unit"], sort=False):
        ends = "from -> to" if rows["to"].notna().any() else "from"
        moves = rows["from"].where(rows["to"].isna(), rows["from"] + " -> " + rows["to"]).rename(ends)
        table = pd.concat([rows[labels], moves, rows["term"]], axis=1)
        movable = list(table.columns)
        order = table.groupby(movable, sort=False, dropna=False).ngroup().argsort(kind="stable")
        rest = [
            *filter(None, [innermost]),
            *names[names.index("estimate") : names.index("unit")],
            *names[names.index("unit") + 1 :],
        ]
        table = pd.concat([table, rows[rest]], axis=1).iloc[order]
        if "status" in table and (table["status"] == "ok").all():
            table = table.drop(columns="status")
        title = quantity + f" ({unit})" * bool(unit)
        blocks.append(as_text(table, title, [ends, *(name for name in movable if name != ends)]))
    return "\n\n".join(blocks)


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, _FIXED.get(column, ".0f" if 1000 <= abs(value) < 1e7 else "#.4g" if value else "g"))
    return terminal.printable(str(value)).replace("\n", r"\n")
