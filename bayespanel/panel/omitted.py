"""Rows that are not visits of a panel, but belong to its people. They may mark a dose, or date an enrolment."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel.answers import NO, YES, answers_in
from bayespanel.panel.visits import Visits

NO_RESULT, UNREADABLE = "", "\0unreadable"  # in place of a state

# Why a row is omitted.
UNUSABLE = "unusable"  # it lacks a result or a time, or shares its time with another
UNSELECTED, SKIPPED = "where", "skip_rows"  # that option left it out
ELSEWHERE = "split"  # it is a visit in another stratum's panel

_COLUMNS = {"row": "int64", "id": "str", "time": "float64", "state": "str", "cause": "str"}


@dataclass(frozen=True, eq=False)
class Omitted:
    """``rows`` has each one's ``row``, ``id``, ``time`` (NaN if it is not known), ``state`` and ``cause``."""

    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS))
    # By row and column. A column is absent, or a cell is NaN, where there is nothing to tell.
    marks: pd.DataFrame = field(default_factory=pd.DataFrame)  # what each yes-or-no column says
    repeats: pd.DataFrame = field(default_factory=pd.DataFrame)  # 1 if it is as at the person's first visit

    def marks_in(self, column: str) -> np.ndarray:
        """By row: what the yes-or-no column says, as in `answers`."""
        return self._cells(self.marks, column, otherwise=NO)

    def repeats_in(self, column: str) -> np.ndarray:
        """By row: whether the column holds what it does at the person's first visit."""
        return self._cells(self.repeats, column, otherwise=0) > 0

    def _cells(self, table: pd.DataFrame, column: str, otherwise: int) -> np.ndarray:
        if column not in table:
            return np.full(len(self.rows), otherwise)
        return table[column].fillna(otherwise).to_numpy(int)

    def __add__(self, other: "Omitted") -> "Omitted":
        if self.rows.empty or other.rows.empty:
            return other if self.rows.empty else self
        joined = {}
        for name in vars(self):
            with_every_row = [getattr(each, name).reindex(each.rows.index) for each in (self, other)]
            joined[name] = pd.concat(with_every_row, ignore_index=True)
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
        says_yes = {name: answers_in(column) == YES for name, column in visits.covariates.items()}
        marks = {name: np.where(is_yes, YES, NO) for name, is_yes in says_yes.items() if is_yes.any()}
        return cls(pd.DataFrame(rows).assign(cause=ELSEWHERE), pd.DataFrame(marks))
