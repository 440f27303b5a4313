"""What was left out in reading, counted in the file's own units: rows, or the rounds and results within a row."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespanel.panel.text import many

# The ending of a reason, where the rest of the row is used.
ONE_ROUND, ONE_RESULT = " (one round only)", " (one result only)"
_PARTS = {ONE_ROUND: "round", ONE_RESULT: "result"}


def with_whole_rows(left_out: pd.DataFrame, used: np.ndarray, ending: str) -> pd.DataFrame:
    """The table with one entry for a row of which no part is ``used``, in place of an entry for each part."""
    is_whole = left_out["reason"].str.endswith(ending) & ~left_out["row"].isin(used)
    if not is_whole.any():
        return left_out
    parts = left_out[is_whole].drop_duplicates()
    rows = parts["reason"].str.removesuffix(ending).groupby(parts["row"]).agg(", or ".join).reset_index()
    return pd.concat([left_out[~is_whole], rows]).sort_values("row", kind="stable", ignore_index=True)


def totals(left_out: pd.DataFrame) -> dict[str, int]:
    """How many were left out of each unit: "row", and "round" or "result" if any."""
    found = {"row": 0}
    for unit, _, rows in _by_reason(left_out):
        found[unit] = found.get(unit, 0) + rows.size
    return found


def in_brief(left_out: pd.DataFrame) -> str:
    """Such as "2 rows and 14 rounds"; empty if nothing was left out."""
    return " and ".join(many(count, unit) for unit, count in totals(left_out).items() if count)


def sentences(left_out: pd.DataFrame) -> list[str]:
    """A sentence for each reason, with its count."""
    said = []
    for unit, reason, rows in _by_reason(left_out):
        within = "" if unit == "row" else f", in {many(len(set(rows)), 'row')}"
        said.append(f"{many(rows.size, unit)} left out{within}: {reason}.")
    return said


def in_full(left_out: pd.DataFrame) -> list[str]:
    """Lines that give every row's number."""
    lines = []
    for unit, count in totals(left_out).items():
        total = f"{count:,}" if count else "none"
        lines.append(f"{unit.capitalize()}s left out: {total}")
        for its_unit, reason, rows in _by_reason(left_out):
            if its_unit != unit:
                continue
            within = "" if unit == "row" else f"{rows.size:,}, in "
            noun = "row" if len(set(rows)) == 1 else "rows"
            text = f"{reason}: {within}{noun} {_runs(rows)}"
            lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    return lines


def _by_reason(left_out: pd.DataFrame) -> Iterator[tuple[str, str, np.ndarray]]:
    """For each reason: its unit, its words, and the row of each entry."""
    for reason, rows in left_out.groupby("reason", sort=False)["row"]:
        ending = next((ending for ending in _PARTS if reason.endswith(ending)), "")
        yield _PARTS.get(ending, "row"), reason.removesuffix(ending), rows.to_numpy(np.int64)


def _runs(rows: np.ndarray) -> str:
    """Every row number, with runs shortened.

    >>> _runs(np.array([2, 3, 4, 9]))
    '2-4, 9'
    """
    rows = np.unique(rows)
    breaks = np.diff(rows) > 1
    runs = zip(rows[np.append(True, breaks)], rows[np.append(breaks, True)], strict=True)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
