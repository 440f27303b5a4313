"""Rows that are not visits of a panel, but belong to its people. They may mark a dose, or date an enrolment."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel.visits import Visits

YES_WORDS, NO_WORDS = frozenset({"1", "true", "yes", "y", "t"}), frozenset({"0", "false", "no", "n", "f"})
NO, YES, UNCLEAR = 0, 1, 2  # what a cell of a yes-or-no column says; a blank is no
NO_RESULT, UNREADABLE = "", "\0unreadable"  # in place of a state

# Why a row is omitted.
UNUSABLE = "unusable"  # it lacks a result or a time, or shares its time with another
UNSELECTED, SKIPPED, ELSEWHERE = "where", "skip_rows", "split"

_COLUMNS = {"row": "int64", "id": "str", "time": "float64", "state": "str", "cause": "str"}


@dataclass(frozen=True, eq=False)
class Omitted:
    """``rows`` has each one's ``row``, ``id``, ``time`` (NaN if it is not known), ``state`` and ``cause``."""

    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS))
    # By row and column. A column is absent, or a cell is NaN, where there is nothing to tell.
    marks: pd.DataFrame = field(default_factory=pd.DataFrame)  # what each yes-or-no column says
    repeats: pd.DataFrame = field(default_factory=pd.DataFrame)  # 1 if it is as at the person's first visit

    def marks_in(self, column: str) -> np.ndarray:
        return self._cells(self.marks, column)

    def repeats_in(self, column: str) -> np.ndarray:
        return self._cells(self.repeats, column) > 0

    def _cells(self, table: pd.DataFrame, column: str) -> np.ndarray:
        return table[column].fillna(0).to_numpy(int) if column in table else np.zeros(len(self.rows), int)

    def __add__(self, other: "Omitted") -> "Omitted":
        if self.rows.empty or other.rows.empty:
            return other if self.rows.empty else self
        joined = {
            name: pd.concat([getattr(each, name).reindex(each.rows.index) for each in (self, other)], ignore_index=True)
            for name in vars(self)
        }
        return Omitted(**joined)

    def as_record(self) -> dict[str, Any]:
        """For JSON."""
        return {name: table.to_dict("list") for name, table in vars(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, Any] | None) -> "Omitted":
        if not record or not record["rows"]["row"]:
            return cls()
        return cls(**{name: pd.DataFrame(table) for name, table in record.items()})

    @classmethod
    def elsewhere(cls, visits: Visits, states: tuple[str, ...]) -> "Omitted":
        """Visits, as a panel of another stratum sees them."""
        rows = {"row": visits.row, "id": visits.ids[visits.person], "time": visits.time}
        rows |= {"state": np.array(states, object)[visits.state]}
        marks = {name: _says_yes(column) * YES for name, column in visits.covariates.items()}
        return cls(
            pd.DataFrame(rows).assign(cause=ELSEWHERE),
            pd.DataFrame({name: own for name, own in marks.items() if own.any()}),
        )


def _says_yes(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.isin([label for label in column.cat.categories if label.casefold() in YES_WORDS]).to_numpy()
    return (column == 1).to_numpy()
