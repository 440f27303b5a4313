"""A table being read: its columns, the user's row numbers, and the record of what was decided."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.io.cells import Column, Mask
from bayespanel.io.headers import name_key
from bayespanel.panel.data import CAUTIONS
from bayespanel.panel.text import clean, free_name


@dataclass(eq=False)
class Sheet:
    """The rows below a header. Reading narrows it in place."""

    source: str
    columns: list[Column]
    rows: NDArray[np.int64]  # the row numbers that the user sees
    header_row: int = 0
    delimiter: str | None = None
    decimal: str | None = None  # the option
    notes: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    left_out: list[tuple[NDArray[np.int64], str]] = field(default_factory=list)
    missing: dict[str, Counter[str]] = field(default_factory=dict)  # by column or columns: the texts taken as missing
    unselected: "Sheet | None" = None  # as it was before where and skip_rows, if either is given

    @property
    def names(self) -> list[str]:
        """The column names."""
        return [column.name for column in self.columns]

    def named(self, name: str) -> list[Column]:
        """The columns of exactly this name or, failing that, of this name in another case or spacing."""
        exact = [column for column in self.columns if column.name == clean(name)]
        return exact or [c for c in self.columns if c.name and name_key(c.name) == name_key(name)]

    def column(self, name: str) -> Column:
        """The one column of this name."""
        found = self.named(name)
        if not found:
            raise BayespanelError(f"{self.source}: {unknown('column', name, filter(None, self.names))}")
        if len(found) > 1:
            raise BayespanelError(f"{self.source} has {len(found)} columns called {name!r}. Rename all but one.")
        return found[0]

    def others(self, used: Iterable[str]) -> list[Column]:
        """The columns not named in ``used``, each with a name of its own."""
        used = set(used)
        taken, kept = set(used), []
        for place, column in enumerate(self.columns, 1):
            if column.name in used:
                continue
            name = free_name(column.name or f"column {place}", taken)
            taken.add(name)
            kept.append(replace(column, name=name))
        return kept

    def refuse_repeats(self, names: Sequence[str], who_names: str) -> None:
        """Raise if a column is named twice."""
        if twice := sorted(name for name, times in Counter(names).items() if times > 1):
            raise BayespanelError(f"{self.source}: {who_names} {listing(map(repr, twice))} twice.")

    def scratch(self) -> "Sheet":
        """A copy that can be read without leaving a record on this sheet."""
        return replace(self, columns=list(self.columns), notes={}, cautions=[], left_out=[], missing={})

    def keep(self, rows: Mask) -> None:
        """Narrow to these rows, without a record."""
        if not rows.all():
            self.columns = [column.take(rows) for column in self.columns]
            self.rows = self.rows[rows]

    def drop(self, rows: Mask, reason: str) -> None:
        """Leave these rows out, and record why."""
        if rows.any():
            self.left_out.append((self.rows[rows], reason))
            self.keep(~rows)

    def note_missing(self, column: Column, rows: Mask, *, are_results: bool = False) -> None:
        """Record the cells that are taken as missing. A fit repeats those that may be results."""
        if not rows.any():
            return
        headings = column.heading.take(rows).texts.to_pylist() if column.heading else [column.name]
        place = listing(map(repr, headings), 4)
        texts = self.missing[place] = column.tally(rows)
        if are_results and any(texts):
            self.cautions.append(
                f"Taken as missing in {place}: {counted(texts)}. "
                "If one of these is a result, write it as the other results are. In a column of states, you may "
                "instead give its state in codes. Either way, do not list it in missing."
            )

    def forbid(self, rows: Mask, column: Column, problem: str, remedy: str) -> None:
        """Raise if any row is marked, showing the first such cell."""
        if not rows.any():
            return
        first = int(rows.argmax())
        text, others = column.text(first), np.setdiff1d(self.rows[rows], self.rows[first])
        heading = column.heading.text(first) if column.heading else column.name
        name = repr(heading) if heading else "a cell"
        holds = f"holds {text[:60]!r}" if text else "is empty"
        also = f" Likewise {row_list(others)}." if len(others) else ""
        raise BayespanelError(f"{self.source}, row {self.rows[first]}: {name} {holds}, {problem}.{also} {remedy}")

    def require_rows(self) -> None:
        """Raise if no row is left."""
        if len(self.rows):
            return
        if not self.left_out:
            raise BayespanelError(f"{self.source} has a header but no rows of data. Check how it was saved.")
        reasons = listing((f"{reason} ({row_list(rows)})" for rows, reason in self.left_out), 5)
        raise BayespanelError(f"{self.source}: every row was left out: {reasons}. Check the options.")

    def left_out_table(self) -> pd.DataFrame:
        """The rows left out, as `Panel.left_out` holds them."""
        rows = np.concatenate([np.zeros(0, np.int64), *(rows for rows, _ in self.left_out)])
        reasons = pd.array([reason for _, reason in self.left_out], dtype="str")
        which = np.repeat(np.arange(len(reasons)), [len(rows) for rows, _ in self.left_out])
        order = np.argsort(rows, kind="stable")
        return pd.DataFrame({"row": rows[order], "reason": reasons[which[order]]})

    def reading(self) -> dict[str, str]:
        """What was decided, as `PanelData.reading` holds it."""
        missing = "; ".join(f"in {place}: {counted(texts)}" for place, texts in self.missing.items())
        lists = {"missing": missing, CAUTIONS: "\n".join(dict.fromkeys(self.cautions))}
        return self.notes | {name: text for name, text in lists.items() if text}


def counted(texts: Counter[str]) -> str:
    """Texts with their counts, the commonest first.

    >>> counted(Counter({"": 2, "-": 2628}))
    "'-' (2,628), empty (2)"
    """
    ranked = sorted(texts.items(), key=lambda item: (-item[1], item[0]))
    return listing((f"{repr(text[:40]) if text else 'empty'} ({count:,})" for text, count in ranked), 30)


def row_list(rows: NDArray[np.int64]) -> str:
    """Row numbers in words.

    >>> row_list(np.array([4])), row_list(np.array([4, 9]))
    ('row 4', 'rows 4, 9')
    """
    return f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(rows, 8)}"
