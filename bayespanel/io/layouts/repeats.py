"""Putting visits in order, and settling those that one history has twice at the same time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Mask
from bayespanel.io.layouts.stacking import Stacking
from bayespanel.io.layouts.subjects import Subject, names_a_strain
from bayespanel.io.sheet import Sheet
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import untested_code

Order = NDArray[np.intp]

_SYSTEMATIC = 0.1  # the share of rows that repeat a time, above which they are no slips of the pen


@dataclass(frozen=True, kw_only=True)
class Entries:
    """By row of the sheet, what it says."""

    history: NDArray[np.int64]
    time: NDArray[np.float64]
    state: NDArray[np.int64]
    states: Sequence[str]
    covariates: pd.DataFrame
    outcomes: pd.DataFrame
    position: Order  # in the sheet before visits were left out


@dataclass(frozen=True)
class Repeats:
    """The rows of a sheet, with the names that messages about them need."""

    sheet: Sheet
    entries: Entries
    subject: Subject
    time: str
    stacking: Stacking

    def settled(self, conflicts: str | None) -> Order:
        """The rows to keep, by history and then time. ``conflicts`` is the option."""
        entries = self.entries
        order = _in_order(entries.history, entries.time)
        if not (repeats := self._repeats(order)).any():
            return order
        is_blank = entries.state == untested_code(entries.states)
        order = _fullest_first(order, repeats, entries.covariates, is_blank)
        telling = order[~(repeats & is_blank[order])]  # a row without a result is no second history
        hint = self._separating_column(telling, self._repeats(telling))
        differences = {name: differs & repeats & ~is_blank[order] for name, differs in self._changes(order).items()}
        if (clashes := np.any(list(differences.values()), axis=0)).any():
            if conflicts is None:
                raise self._conflict(order, differences, hint)
            order = self._without_conflicts(order, repeats, clashes, is_blank, conflicts)
            repeats = self._repeats(order)
        if hint:
            self.sheet.cautions.append(f"Rows with the same person and time are read as one visit. {hint}")
        self._leave_out(order[repeats], "repeats a visit, which is counted once")
        return order[~repeats]

    def _repeats(self, order: Order) -> Mask:
        """By row in this order: whether it has the history and time of the row before."""
        history, time = self.entries.history[order], self.entries.time[order]
        return np.append(False, (history[1:] == history[:-1]) & (time[1:] == time[:-1]))[: order.size]

    def _changes(self, order: Order) -> dict[str | None, Mask]:
        """For the state (None) and each outcome: whether it differs from that of the row before."""
        codes: dict[str | None, np.ndarray] = {None: self.entries.state}
        codes |= {str(name): pd.factorize(column)[0] for name, column in self.entries.outcomes.items()}
        return {name: np.append(False, np.diff(each[order]) != 0) for name, each in codes.items()}

    def _leave_out(self, rows: Order, reason: str) -> None:
        if rows.size:
            self.sheet.left_out.append((self.sheet.rows[rows], reason + self.stacking.ending))

    def _without_conflicts(self, order: Order, repeats: Mask, clashes: Mask, is_blank: Mask, keep: str) -> Order:
        visit = np.cumsum(~repeats)
        is_lost = np.isin(visit, visit[clashes])
        if keep != "drop":
            may_be_kept = is_lost & ~is_blank[order]
            candidates = pd.Series(order)[may_be_kept].groupby(visit[may_be_kept])
            is_lost[candidates.idxmin() if keep == "first" else candidates.idxmax()] = False
        self._leave_out(order[is_lost], "differs from another result at the same time")
        if is_lost.all():
            raise BayespanelError(f'{self.sheet.source}: conflicts="drop" leaves no visit. Check the ids and times.')
        return order[~is_lost]

    def _separating_column(self, order: Order, repeats: Mask) -> str:
        """Advice on a column that tells apart the rows that share a history and a time; empty if none does."""
        visit, preference = np.cumsum(~repeats), {}
        are_many = repeats.sum() > max(1, _SYSTEMATIC * order.size)
        for name, column in self.entries.covariates.items():
            codes, levels = pd.factorize(column)
            if (codes < 0).any():
                continue
            separated = firsts(row_codes(visit, codes[order])).size - visit[-1]  # repeats that it tells apart
            is_strain = names_a_strain(str(name))
            has_few_levels = 2 * len(levels) <= order.size
            is_systematic = are_many and separated == repeats.sum() and has_few_levels
            if is_systematic or (is_strain and 2 * separated > repeats.sum()):
                preference[str(name)] = (not is_strain, len(levels), str(levels[0]).removesuffix(".0"))
        if not preference:
            return ""
        name = min(preference, key=preference.__getitem__)  # a strain first, then the fewest levels
        *_, example = preference[name]
        return (
            f"The column {name!r} separates them. To read a history for each, give "
            f"subject={[*self.subject.parts, name]!r}; to read one, give where={ {name: example}!r}."
        )

    def _conflict(self, order: Order, differences: dict[str | None, Mask], hint: str) -> BayespanelError:
        sheet, states, state = self.sheet, self.entries.states, self.entries.state
        outcome, clashes = next((name, np.flatnonzero(found)) for name, found in differences.items() if found.any())
        one, other = pair = np.sort(order[clashes[0] - 1 : clashes[0] + 1])
        who, when = sheet.column(self.subject.name).text(one), sheet.column(self.time).text(one)
        if outcome is None:
            fault = (
                f"is both {states[state[one]]!r} and {states[state[other]]!r} at the same time ({when}), a gap of zero"
            )
        else:
            fault = f"has two values of {outcome!r} at the same time ({when})"
        also = f" There are {clashes.size:,} such pairs." if clashes.size > 1 else ""
        choose = 'give conflicts="first" or "last" to keep one of them, or "drop" to keep neither'
        if sheet.rows[one] == sheet.rows[other] and self.stacking.rounds:
            first, second = (self.stacking.rounds[at] for at in self.stacking.round_of(self.entries.position[pair]))
            place = f"row {sheet.rows[one]}, columns {first!r} and {second!r}"
            remedy = f"Correct the time or the result, or {choose}. The person's other rounds are kept."
        else:
            place = f"rows {sheet.rows[one]} and {sheet.rows[other]}"
            own_column = (
                "Give each kind of measurement a column of its own. Otherwise correct" if outcome else "Correct"
            )
            remedy = hint or f"{own_column} the id, time or result, list one row in skip_rows, or {choose}."
        return BayespanelError(f"{sheet.source}, {place}: person {who!r} {fault}.{also} {remedy}")


def _in_order(person: NDArray[np.int64], times: NDArray[np.float64]) -> Order:
    """The rows by person, then time. Two plain sorts take half the time of `np.lexsort`."""
    rank = np.empty(len(times), np.int64)
    rank[np.argsort(times)] = np.arange(len(times))
    return np.argsort(person * len(times) + rank)


def _fullest_first(order: Order, repeats: Mask, covariates: pd.DataFrame, is_blank: Mask) -> Order:
    """Order the copies of each visit by their content, so that the one kept does not depend on row order."""
    involved = repeats | np.append(repeats[1:], False)
    rows = order[involved]
    part = covariates.take(rows)
    values = [c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c for _, c in part.items()]
    visit, empty_cells = np.cumsum(~repeats)[involved], part.isna().sum(axis=1)
    order = order.copy()
    order[involved] = rows[np.lexsort([rows, *values, empty_cells, is_blank[rows], visit])]  # the last key leads
    return order
