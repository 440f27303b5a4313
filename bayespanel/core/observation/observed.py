"""A panel as one model sees it: which states each reading allows, and how each gap was observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pandas as pd

from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import SET_SEPARATOR
from bayespanel.panel.text import number_label

_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}


@dataclass(frozen=True)
class Observation:
    """How states were observed. ``confusable`` is by true state and state read; None means no errors."""

    exact_entry: Sequence[str] = ()
    exact_times: bool | str = False
    state_sets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    origin: str | None = None
    error_free: str | None = None
    drop_incomplete: bool = False
    confusable: np.ndarray | None = None


def single_states(panel: Panel, state_sets: Mapping[str, Sequence[str]]) -> list[str]:
    """The panel's labels that are not sets of states."""
    return [label for label in panel.states if label not in state_sets and SET_SEPARATOR not in label]


def _unseen_states(panel: Panel, graph: Graph, how: Observation) -> list[str]:
    """A sentence for each state that only the model names, since it may be a slip of the pen."""
    named = {part.strip() for label in panel.states for part in label.split(SET_SEPARATOR)}
    named |= {state for members in how.state_sets.values() for state in members}
    sentences = []
    for state in graph.states:
        if state not in named and state != how.origin:
            close = get_close_matches(state, panel.states, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "Check its spelling."
            sentences.append(f"The model's state {state!r} is not in the data. {hint}")
    return sentences


class Records:
    """``panel`` has the origin put in and incomplete visits taken out. Arrays are by visit unless named for gaps."""

    def __init__(
        self,
        panel: Panel,
        by: tuple[str, ...],
        graph: Graph,
        how: Observation,
        columns: Sequence[str],
        periods: Periods,
    ) -> None:
        self.graph, self.how, self.periods = graph, how, periods
        self.remarks: list[str] = []
        self.columns = list(dict.fromkeys([*columns, *filter(None, [periods.column])]))
        named = [
            *how.exact_entry,
            *filter(None, [how.origin]),
            *(s for each in how.state_sets.values() for s in each),
        ]
        for state in named:
            if state not in graph.states:
                raise unknown("state", state, graph.states)
        for state in how.exact_entry:
            if not graph.absorbing[graph.states.index(state)]:
                raise BayespanelError(
                    f"exact_entry is for states that are never left, and {state!r} can be. "
                    "Mark the gaps that were watched throughout with exact_times."
                )
        self._unseen = _unseen_states(panel, graph, how)
        self.remarks += self._unseen
        self.panel = replace(panel, states=tuple(dict.fromkeys([*panel.states, *graph.states])))
        self._drop_incomplete()
        self.is_origin = self._add_origin()
        self.visits = visits = self.panel.visits
        self.stratum, self.strata = self.panel.strata(by)
        self.weight = visits.weight[visits.person]
        self.allows = self._allowed_states()
        single = np.where(self.allows.sum(axis=1) == 1, self.allows.argmax(axis=1), -1)
        self.reading: Ints = single[visits.state]  # the state read, or -1 for a set

        self.noisy = np.full(visits.time.size, how.confusable is not None) & ~self.is_origin
        if how.error_free:
            self.noisy &= ~self._flags(how.error_free, "error_free")
        self.known: Ints = np.where(self.noisy, -1, self.reading)  # the true state, or -1
        self.joint = bool((self.known[visits.is_first & (self.weight > 0)] < 0).any())

        start, end = visits.starts, visits.starts + 1
        timed = (
            self._flags(how.exact_times, "exact_times")[end] if isinstance(how.exact_times, str) else how.exact_times
        )
        self.gap_held = np.broadcast_to(timed, start.shape).copy()
        entered = np.isin(self.reading[end], [graph.states.index(state) for state in how.exact_entry])
        self.gap_jumps = (self.gap_held | entered) & (self.reading[end] != self.reading[start])
        self._check_gaps()
        self._check_possible()

    def frame(self, visits: Ints) -> pd.DataFrame:
        """The columns that the model uses, at some visits."""
        columns = {name: self.panel.column(name).iloc[visits].reset_index(drop=True) for name in self.columns}
        return pd.DataFrame(columns, index=range(len(visits)))

    @cached_property
    def counted(self) -> Ints:
        """The visits that start a gap and stand for at least one person."""
        return self.visits.starts[self.weight[self.visits.starts] > 0]

    @cached_property
    def clock(self) -> Reals:
        periods = self.periods
        return periods.readings(self.visits, self.panel.column(periods.column) if periods.column else None)

    @cached_property
    def typical_gap(self) -> Reals:
        """By stratum: the median gap. From an origin it is the lower quartile, as the young say most."""
        visits, level = self.visits, 0.25 if self.how.origin else 0.5
        weight, stratum = self.weight[visits.starts] + 1e-9, self.stratum[visits.starts]
        typical = np.ones(len(self.strata))
        if weight.size:
            typical[:] = np.quantile(visits.gaps, level, weights=weight, method="inverted_cdf")
            for s in np.unique(stratum) if typical.size > 1 else ():
                mine = stratum == s
                typical[s] = np.quantile(visits.gaps[mine], level, weights=weight[mine], method="inverted_cdf")
        return typical

    @cached_property
    def table(self) -> Reals:
        """Counts by stratum and pair of states read. Gaps with a set at either end are not counted."""
        size, start = len(self.graph.states), self.visits.starts
        start = start[(self.reading[start] >= 0) & (self.reading[start + 1] >= 0)]
        cell = (self.stratum[start] * size + self.reading[start]) * size + self.reading[start + 1]
        return np.bincount(cell, self.weight[start], len(self.strata) * size * size).reshape(-1, size, size)

    def crude_rates(self) -> Reals:
        """By stratum and transition: rough rates, for starting values."""
        graph, table = self.graph, self.table
        share = (table[:, graph.source, graph.target] + 0.5) / (table.sum(axis=2)[:, graph.source] + 2.0)
        return share / self.typical_gap[:, None]

    def stratum_name(self, stratum: int | np.integer) -> str:
        return ", ".join(f"{name}={label}" for name, label in self.strata.iloc[stratum].items())

    def note_closed(self, labels: Sequence[str]) -> None:
        """Remark on moves in the data that need one of these transitions, whose rates are fixed at zero."""
        if not labels or self.how.confusable is not None:
            return
        graph, is_open = self.graph, ~np.isin(self.graph.labels, labels)
        reachable = Graph(graph.states, graph.source[is_open], graph.target[is_open]).reachable
        if count := self.table[:, ~reachable].sum():
            self.remarks.append(
                f"With the rate of {listing(labels)} fixed at 0, {count:.0f} observed moves are impossible, "
                "so the fit means nothing. Free that rate, or allow for misclassification."
            )

    def _advice(self, remedy: str) -> str:
        return " ".join([*self._unseen, remedy])

    def _rows(self, mask: np.ndarray) -> str:
        return listing(np.unique(self.panel.visits.row[mask]))

    def _flags(self, name: str, option: str) -> np.ndarray:
        labels = self.panel.labels(name)
        words = [label.casefold() for label in labels.categories]
        bad = np.array([word not in _YES | _NO for word in words] + [True])[labels.codes]
        if bad.any():
            raise BayespanelError(
                f"{self.panel.source}: {option} needs {name!r} to be 1 or 0 (or yes or no), "
                f"which it is not in rows {self._rows(bad)}. Correct them."
            )
        return np.array([word in _YES for word in words])[labels.codes]

    def _drop_incomplete(self) -> None:
        visits = self.panel.visits
        needed = visits.is_first & (self.how.origin is not None)
        needed[visits.starts] = True
        dropped = np.zeros(needed.size, bool)
        for name in self.columns:
            missing = needed & self.panel.column(name).isna().to_numpy()
            if missing.any() and not self.how.drop_incomplete:
                raise BayespanelError(
                    f"{self.panel.source}: {name!r} is missing in rows {self._rows(missing)}, where a gap starts. "
                    "Fill it in, or set drop_incomplete=True to leave those visits out."
                )
            dropped |= missing
        if self.how.origin is not None:  # a last visit that is left alone starts the gap from the origin
            alone = np.bincount(visits.person, ~dropped)[visits.person] == 1
            for name in self.columns:
                dropped |= alone & self.panel.column(name).isna().to_numpy()
        if dropped.any():
            self.remarks.append(
                f"Visits left out for a missing covariate: {dropped.sum()} (rows {self._rows(dropped)})."
            )
            if dropped[needed].all():
                raise BayespanelError(f"{self.panel.source}: no visit has all of {listing(self.columns)}.")
            self.panel = replace(self.panel, visits=visits.take(np.flatnonzero(~dropped)))

    def _add_origin(self) -> np.ndarray:
        panel, visits = self.panel, self.panel.visits
        if self.how.origin is None:
            return np.zeros(visits.time.size, bool)
        if panel.layout != "visits" or panel.epoch is not None:
            raise BayespanelError("origin needs visits whose times are numbers counted from it, such as ages.")
        code = panel.states.index(self.how.origin)
        bad = (visits.time < 0) | ((visits.time == 0) & (visits.state != code))
        if bad.any():
            raise BayespanelError(
                f"{panel.source}: everyone is {self.how.origin!r} at time 0, so rows {self._rows(bad)} need a "
                "time above 0. For ages in whole years, add half a year."
            )
        index = np.repeat(np.arange(visits.time.size), 1 + (visits.is_first & (visits.time > 0)))
        longer = visits.take(index)
        first, covariates = longer.is_first, longer.covariates.copy()
        if clock := self.periods.column:
            self.periods.readings(visits, panel.column(clock))
            covariates[clock] -= np.where(first, longer.time, 0.0) / self.periods.scale
        time, state = np.where(first, 0.0, longer.time), np.where(first, code, longer.state)
        self.panel = replace(panel, visits=replace(longer, time=time, state=state, covariates=covariates))
        return first

    def _allowed_states(self) -> np.ndarray:
        """By label and state: whether a correct reading with that label allows the state."""
        states, rows = self.graph.states, []
        for label in self.how.state_sets:
            if label in states:
                raise BayespanelError(f"state_sets: {label!r} is a state of the model, so it cannot name a set.")
            if label not in self.panel.states:
                raise unknown("label in state_sets", label, self.panel.states)
        for code, label in enumerate(self.panel.states):
            parts = [part.strip() for part in label.split(SET_SEPARATOR)]
            members = [label] if label in states else self.how.state_sets.get(label, parts)
            used = (self.visits.state == code) & (self.weight > 0)
            if not set(members) <= set(states) and used.any():
                raise BayespanelError(
                    f"{self.panel.source}: the state {label!r} in rows {self._rows(used)} is not in the "
                    f"model, which has {listing(states)}. "
                    + self._advice("Add its transitions, name it in state_sets, or correct the rows.")
                )
            rows.append(np.isin(states, list(members)))
        return np.array(rows)

    def _check_gaps(self) -> None:
        start = self.visits.starts
        if not self.counted.size and not self.joint:
            raise BayespanelError(
                f"{self.panel.source}: nobody is seen twice, so there is no gap to learn from. "
                "For a single survey by age, set origin= to the state that everyone is born in."
            )
        unsure = self.gap_held & ((self.known[start] < 0) | (self.known[start + 1] < 0))
        if unsure.any():
            raise BayespanelError(
                f"{self.panel.source}: exact_times cannot be combined with misclassification or state sets in "
                f"rows {listing(self.visits.row[start[unsure] + 1])}. Mark both ends of those gaps as error_free."
            )

    def _check_possible(self) -> None:
        """Follow the states that each person could be in, and refuse a history that runs out of them."""
        visits, graph = self.visits, self.graph
        could = self.allows[visits.state]
        if self.how.confusable is not None:
            could[self.noisy] = (self.allows @ self.how.confusable.T)[visits.state[self.noisy]]
        moves = np.stack([graph.reachable, np.eye(len(graph.states), dtype=bool)] * 2)
        moves[2:] = moves[2:] @ graph.direct
        kind = np.zeros(visits.time.size, int)
        kind[visits.starts] = self.gap_held + 2 * self.gap_jumps
        at = np.flatnonzero(visits.is_first & (self.weight > 0))
        while (at := at[~visits.is_last[at]]).size:
            for k in np.unique(kind[at]):
                these = at[kind[at] == k]
                could[these + 1] &= could[these] @ moves[k]
            if (stuck := at[~could[at + 1].any(axis=1)]).size:
                raise self._impossible(stuck[0])
            at = at + 1

    def _impossible(self, at: int) -> BayespanelError:
        visits, labels = self.visits, self.panel.states
        move = f"{labels[visits.state[at]]!r} to {labels[visits.state[at + 1]]!r}"
        if self.panel.layout == "visits":
            times = f" at times {number_label(visits.time[at])} and {number_label(visits.time[at + 1])}"
            place = f"person {visits.ids[visits.person[at]]!r} goes from {move}{'' if self.panel.epoch else times}"
            place += f" (rows {visits.row[at]} and {visits.row[at + 1]})"
        else:
            place = f"row {visits.row[at]} counts moves from {move}"
        return BayespanelError(
            f"{self.panel.source}: {place}, which is impossible with the transitions "
            f"{listing(self.graph.labels)}. "
            + self._advice("Correct the data, add a transition, or allow for misclassification.")
        )
