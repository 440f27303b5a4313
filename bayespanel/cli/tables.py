"""Tables as plain text that fits the terminal. No cell is cut short: labels move to headings instead."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from rich.cells import cell_len

from bayespanel.cli import terminal

_GAP = "  "
_FIXED = {"r_hat": ".3f", "ess": ".0f", "classical": ".6g"}
_LONG_SUMMARY, _LONG_BLOCK = 50, 16  # rows; in a long summary, each long block is given in brief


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


def in_parts(table: pd.DataFrame, title: str, labels: Sequence[str], spare: Sequence[str]) -> str:
    """A table of text. One that is too wide loses its ``spare`` columns, and then goes on under the same ``labels``."""
    headings = {name: [name, ""] if name in labels else _in_two_lines(name) for name in table}
    columns = {
        name: [*map(terminal.printable, headings[name]), *(_cell(v, name) for v in table[name])] for name in table
    }
    widths = {name: max(map(cell_len, texts)) for name, texts in columns.items()}
    for name in spare:
        if sum(widths.values()) + len(_GAP) * (len(widths) - 1) > terminal.width():
            del widths[name]
    parts: list[list[str]] = []
    for name in (name for name in widths if name not in labels):
        if not parts or sum(widths[each] + len(_GAP) for each in parts[-1]) + widths[name] > terminal.width():
            parts.append(list(labels))
        parts[-1].append(name)

    def block(names: Sequence[str]) -> str:
        padded = [[text + " " * (widths[name] - cell_len(text)) for text in columns[name]] for name in names]
        rows = [_GAP.join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n".join(filter(None, [*rows[:2], _GAP.join("-" * widths[name] for name in names), *rows[2:]]))

    return terminal.wrapped(title) + "\n" + "\n\n".join(map(block, parts))


def _in_two_lines(heading: str) -> list[str]:
    """
    >>> _in_two_lines("incidence (per year)"), _in_two_lines("equilibrium prevalence")
    (['incidence', '(per year)'], ['equilibrium', 'prevalence'])
    """
    first, bracket, rest = heading.rpartition(" (")
    return [first, f"({rest}"] if bracket and heading.endswith(")") else list(heading.partition(" ")[::2])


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
        if len(summary) > _LONG_SUMMARY and len(table) > _LONG_BLOCK:
            blocks.append(_in_brief(table, title, [name for name in (ends, "term", innermost) if name]))
        else:
            blocks.append(as_text(table, title, [ends, *(name for name in movable if name != ends)]))
    return "\n\n".join(blocks)


def _in_brief(table: pd.DataFrame, title: str, labels: list[str]) -> str:
    """The range of the estimates that have the same ``labels``; or without their term, if that is needed."""
    if table.groupby(labels, dropna=False).ngroups > max(_LONG_BLOCK, len(table) // 4):
        labels = [name for name in labels if name != "term"]
    groups = table.groupby(labels, sort=False, dropna=False)
    brief = groups["estimate"].agg(rows="size", lowest="min", median="median", highest="max")
    brief["open"] = groups["open_end"].count().astype(int) if table["open_end"].notna().any() else None
    if "r_hat" in table:
        brief["r_hat"], brief["ess"] = groups["r_hat"].max(), groups["ess"].min()
    worst = " and the worst r_hat and ess" * bool("r_hat" in table and table["r_hat"].notna().any())
    return as_text(brief.reset_index(), f"{title}: the range of the estimates{worst}", labels) + (
        f"\n({len(table)} rows in brief; --out and --format csv give them all)"
    )


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if isinstance(value, float):
        return format(value, _FIXED.get(column, ".0f" if 1000 <= abs(value) < 1e7 else "#.4g" if value else "g"))
    return terminal.printable(str(value)).replace("\n", r"\n")
