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
from bayespanel.io.values.timing import legible_times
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
    says_nothing = noted.marks.empty and (noted.rows["state"] == omitted.NO_RESULT).all()
    return Omitted() if says_nothing else noted


def unread_rows(
    panel: Panel, whole: Sheet, id_columns: Sequence[str], code: Callable[[Sheet], Coded], options: Options
) -> Omitted:
    """The rows that ``where`` and ``skip_rows`` took out before the ``whole`` sheet was read."""
    time = panel.roles["time"]
    if whole.unselected is None or time not in whole.unselected.names:  # in a wide file, they take out whole people
        return Omitted()
    sheet = whole.unselected.scratch()
    ids = [name for name in id_columns if name in sheet.names]
    kept = pd.Index(sheet.rows).get_indexer(panel.visits.row)
    unread = np.flatnonzero(~np.isin(sheet.rows, whole.rows))
    found = _Rows.of(panel, sheet, kept, unread, ids, options)
    if not found:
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


def _labels(state: NDArray[np.int64], states: Sequence[str], panel: Panel) -> NDArray[np.object_]:
    """By row: its state as `Omitted` holds it. A state that the panel lacks is unreadable."""
    known = {label: label for label in panel.states} | {UNTESTED: omitted.NO_RESULT}
    by_code = [known.get(label, omitted.UNREADABLE) for label in states]
    return np.array([*by_code, omitted.NO_RESULT], object)[state]  # no result has the code -1


@dataclass(frozen=True)
class _Rows:
    """Rows of a sheet that were left out, once for each history that they belong to."""

    panel: Panel
    sheet: Sheet
    kept: Positions  # by visit of the panel: its position in the sheet
    at: Positions  # by row left out: its position in the sheet
    person: Positions  # by row left out: the history that it belongs to
    options: Options

    @classmethod
    def of(
        cls, panel: Panel, sheet: Sheet, kept: Positions, out: Positions, ids: Sequence[str], options: Options
    ) -> "_Rows | None":
        """Those of the rows ``out`` whose ``ids`` are of someone in the panel; None if there are none."""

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
        read = legible_times(self.sheet, when, rows, self.options)
        if read is not None:
            shift = self.panel.visits.time[0] - read[0]
            times[is_timed] = read[self.kept.size :] + shift
        return times
