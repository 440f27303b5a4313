"""Noting what the rows that were left out say about the people who were kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column
from bayespanel.io.layouts.roles import apply_missing
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.coding import Coded
from bayespanel.io.values.timing import visit_times
from bayespanel.panel import omitted
from bayespanel.panel.answers import NO, UNCLEAR, answers_in_texts
from bayespanel.panel.omitted import Omitted
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import UNTESTED

Positions = NDArray[np.intp]


def unusable_rows(panel: Panel, whole: Sheet, kept: Positions, state: NDArray[np.int64], options: Options) -> Omitted:
    """The rows of the ``whole`` sheet that are not ``kept``. ``state`` is by row of that sheet."""
    if kept.size == whole.rows.size:
        return Omitted()
    is_out = np.ones(whole.rows.size, bool)
    is_out[kept] = False
    found = _Rows.of(panel, whole, kept, np.flatnonzero(is_out), [panel.roles["subject"]], options)
    if not found:
        return Omitted()
    noted = found.noted(_labels(state[found.at], panel.states, panel), omitted.UNUSABLE)
    return Omitted() if noted.marks.empty and (noted.rows["state"] == omitted.NO_RESULT).all() else noted


def unread_rows(
    panel: Panel, whole: Sheet, id_columns: Sequence[str], code: Callable[[Sheet], Coded], options: Options
) -> Omitted:
    """The rows that ``where`` and ``skip_rows`` took out before the ``whole`` sheet was read."""
    time = panel.roles["time"]
    if whole.unselected is None or time not in whole.unselected.names:  # in a wide file, they take out whole people
        return Omitted()
    sheet = _scratch(whole.unselected)
    ids = [name for name in id_columns if name in sheet.names]
    kept = pd.Index(sheet.rows).get_indexer(panel.visits.row)
    if not (found := _Rows.of(panel, sheet, kept, np.flatnonzero(~np.isin(sheet.rows, whole.rows)), ids, options)):
        return Omitted()
    try:
        apply_missing(sheet, options, [*ids, time])
        state, states = code(sheet)
        labels = _labels(state[found.at], states, panel)
    except BayespanelError:  # they may have been taken out for that very reason
        labels = np.full(found.at.size, omitted.UNREADABLE, object)
    is_skipped = np.isin(sheet.rows[found.at], options.skip_rows or [])
    noted = found.noted(labels, np.where(is_skipped, omitted.SKIPPED, omitted.UNSELECTED))
    return replace(noted, repeats=found.repeats())


def _scratch(sheet: Sheet) -> Sheet:
    """A copy, so that reading it leaves no record."""
    return replace(sheet, columns=list(sheet.columns), notes={}, cautions=[], left_out=[], missing={})


def _labels(state: NDArray[np.int64], states: Sequence[str], panel: Panel) -> NDArray[np.object_]:
    known = {label: label for label in panel.states} | {UNTESTED: omitted.NO_RESULT}
    return np.array([*(known.get(label, omitted.UNREADABLE) for label in states), omitted.NO_RESULT], object)[state]


@dataclass(frozen=True)
class _Rows:
    """Rows of a sheet that were left out, once for each history that they belong to."""

    panel: Panel
    sheet: Sheet
    kept: Positions  # in the sheet, by visit
    at: Positions
    person: Positions
    options: Options

    @classmethod
    def of(
        cls, panel: Panel, sheet: Sheet, kept: Positions, out: Positions, ids: Sequence[str], options: Options
    ) -> "_Rows | None":
        def with_ids(rows: Positions, **more: Positions) -> pd.DataFrame:
            return pd.DataFrame({f"id{k}": sheet.column(name).codes[rows] for k, name in enumerate(ids)} | more)

        first = kept[panel.visits.is_first]
        pairs = with_ids(out, position=out).merge(with_ids(first, person=np.arange(first.size)))
        at, person = pairs["position"].to_numpy(), pairs["person"].to_numpy()
        return cls(panel, sheet, kept, at, person, options) if at.size else None

    def noted(self, states: NDArray[np.object_], cause: str | np.ndarray) -> Omitted:
        marks = {column.name: self._marks(column) for column in self._covariates()}
        marks = {name: own for name, own in marks.items() if own.any()}
        rows = {"row": self.sheet.rows[self.at], "id": self.panel.visits.ids[self.person], "time": self._times()}
        return Omitted(pd.DataFrame(rows | {"state": states, "cause": cause}), pd.DataFrame(marks))

    def repeats(self) -> pd.DataFrame:
        first = self.kept[self.panel.visits.is_first][self.person]
        same = {column.name: column.codes[self.at] == column.codes[first] for column in self._covariates()}
        return pd.DataFrame({name: own.astype(np.int8) for name, own in same.items() if own.any()})

    def _covariates(self) -> list[Column]:
        return [column for column in self.sheet.others([]) if column.name in self.panel.visits.covariates]

    def _marks(self, column: Column) -> NDArray[np.int8]:
        """What the column says in these rows. All are NO unless it is a yes-or-no column where there are results."""
        by_text = np.where(column.is_missing, NO, answers_in_texts(column.texts))
        visits = self.panel.visits
        is_filled = visits.covariates[column.name].notna().to_numpy() & (visits.state != self.panel.untested_code)
        if (by_text[column.codes[self.kept[is_filled]]] == UNCLEAR).any():
            return np.full(self.at.size, NO, np.int8)
        return by_text[column.codes[self.at]].astype(np.int8)

    def _times(self) -> NDArray[np.float64]:
        """On the panel's clock. They are read with the visits' own times, which may settle the order of a date."""
        when, times = self.sheet.column(self.panel.roles["time"]), np.full(self.at.size, np.nan)
        is_timed = ~when.is_missing[when.codes[self.at]]
        rows = np.append(self.kept, self.at[is_timed])
        try:
            read = visit_times(replace(_scratch(self.sheet), rows=self.sheet.rows[rows]), when.take(rows), self.options)
        except BayespanelError:
            return times
        times[is_timed] = read[0][self.kept.size :] + (self.panel.visits.time[0] - read[0][0])
        return times
