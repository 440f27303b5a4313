"""A panel as one model sees it: which states each reading allows, and how each gap was observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayespanel.core.observation.sampling import Sampling
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.courses import Course, present
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.core.process.runs import latest_marked
from bayespanel.core.process.schedule import Schedule
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY
from bayespanel.panel.visits import Visits

BEFORE_ENTRY = "\0before entry"  # a column that no file can have


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """The data, matched to a model's states and to the way in which they were observed.

    ``panel`` has the origin put in, and incomplete visits taken out. Each array is by visit, unless it says otherwise.
    """

    panel: Panel
    graph: Graph
    scheme: Scheme
    periods: Periods
    columns: Sequence[str]  # the covariates that the model uses
    strata: pd.DataFrame
    stratum: Ints
    allows: np.ndarray  # by label and state: whether a correct reading with that label allows the state
    is_origin: np.ndarray
    noisy: np.ndarray  # whether the reading may be wrong
    marks_entry: np.ndarray  # whether the row is marked as an entry to its state
    is_treated: np.ndarray  # whether the visit ends in treatment
    gap_held: np.ndarray  # by gap: whether it was watched throughout
    source_person: Ints  # by person: whom they stand for in the fitted data, of which this may be a copy
    unseen: Sequence[str]  # remarks on states that only the model names
    left_out: Sequence[str]  # remarks on visits
    enrolment_ages: Mapping[str, str]  # the columns that were made to advance, with their units

    @property
    def visits(self) -> Visits:
        return self.panel.visits

    def with_visits(self, visits: Visits) -> "Observed":
        """With other values at the same visits."""
        return replace(self, panel=replace(self.panel, visits=visits))

    @cached_property
    def weight(self) -> Ints:
        """How many people the visit stands for. It is 1 except in a table of counts."""
        return self.visits.weight[self.visits.person]

    @cached_property
    def reading(self) -> Ints:
        """The state read, or -1 for a set."""
        return self.single_state[self.visits.state]

    @cached_property
    def single_state(self) -> Ints:
        """By label: its state, or -1 for a set."""
        return np.where(self.allows.sum(axis=1) == 1, self.allows.argmax(axis=1), -1)

    @cached_property
    def has_sets(self) -> bool:
        """Whether some result leaves the state partly known."""
        return bool(((self.reading < 0) & (self.visits.state != self.panel.untested_code) & (self.weight > 0)).any())

    @cached_property
    def known(self) -> Ints:
        """The true state, or -1."""
        return np.where(self.noisy, -1, self.reading)

    @cached_property
    def hidden_start(self) -> bool:
        """Whether someone's first state is unknown, so that first readings are modelled rather than taken as given."""
        return bool((self.known[self.visits.is_first & (self.weight > 0)] < 0).any())

    @cached_property
    def gap_jumps(self) -> np.ndarray:
        """By gap: whether it ends in a change that is exactly timed."""
        start, end = self.visits.starts, self.visits.starts + 1
        label = self.visits.state
        is_new = self.reading[end] != self.reading[start]
        is_entry = self.is_timed_label[label[end]] & ~self.is_final_label[label[start]]
        goes_on = (self.reading[start] < 0) & (self._may_be_staying()[start] & self.allows[label[end]]).any(axis=1)
        is_entry &= self.is_final_label[label[end]] | (is_new & ~goes_on) | self.marks_entry[end]
        return np.where(self.gap_held, is_new, is_entry)

    def _may_be_staying(self) -> np.ndarray:
        """By visit and state: whether the person may still be in a stay whose entry was dated.

        That holds until a reading rules the state out, and only for states that can be left.
        """
        visits = self.visits
        staying = np.zeros((self.stratum.size, len(self.graph.states)), bool)
        for state in np.flatnonzero(self.is_dated_and_left):
            is_allowed = self.allows[visits.state, state]
            decides = ~is_allowed | self.is_timed_label[visits.state] | visits.is_first
            staying[:, state] = is_allowed[latest_marked(decides)]
        return staying

    @cached_property
    def gap_unsure(self) -> np.ndarray:
        """By gap: whether it was watched, but the readings leave open whether it ends in a change."""
        start, end = self.visits.starts, self.visits.starts + 1
        is_a_final_set = self.is_absorbing_label[self.visits.state[end]] & ~self.noisy[end]
        return self.gap_held & ((self.known[start] < 0) | ((self.known[end] < 0) & ~is_a_final_set))

    @property
    def gap_sure(self) -> np.ndarray:
        """By gap: whether it was watched, and the readings show whether it ends in a change."""
        return self.gap_held & ~self.gap_unsure

    @cached_property
    def is_dated(self) -> np.ndarray:
        """By state: whether it is in ``exact_entry``, so that every entry to it has a row."""
        return np.isin(self.graph.states, list(self.scheme.exact_entry))

    @cached_property
    def is_lost_state(self) -> np.ndarray:
        """By state: whether it is the one that means lost to follow-up."""
        return np.array([state == self.scheme.lost for state in self.graph.states])

    @cached_property
    def is_absorbing_label(self) -> np.ndarray:
        """By label: whether it allows only states that are never left."""
        return (self.allows <= self.graph.absorbing).all(axis=1)

    @cached_property
    def is_dated_and_left(self) -> np.ndarray:
        """By state: whether it can be left, and yet every entry to it is dated."""
        return self.is_dated & ~self.graph.absorbing

    @cached_property
    def is_final_label(self) -> np.ndarray:
        """By label: whether it is exactly timed, and allows only states that are never left."""
        return self.is_timed_label & self.is_absorbing_label

    def possible_states(self, confusable: np.ndarray) -> np.ndarray:
        """By visit and true state: whether it could give the reading."""
        label = self.visits.state
        return np.where(self.noisy[:, None], (self.allows @ confusable.T)[label], self.allows[label])

    @cached_property
    def sampling(self) -> Sampling | None:
        """None unless people have weights or clusters."""
        return Sampling.of(self.panel, self.stratum, is_joint=self.scheme.shares_strata)

    @cached_property
    def likelihood_weight(self) -> Reals:
        """What multiplies each visit's part of the log-likelihood."""
        return np.asarray(self.weight * (self.sampling.weight[self.visits.person] if self.sampling else 1.0))

    @cached_property
    def is_timed_label(self) -> np.ndarray:
        """By label: whether it allows only states whose entry is exactly timed."""
        timed = self.is_dated | (self.graph.absorbing & (self.scheme.exact_times is True))
        size = self.allows.sum(axis=1)
        return (self.allows <= timed).all(axis=1) & (size == 1 if self.scheme.legacy else size > 0)

    @cached_property
    def is_loss(self) -> np.ndarray:
        """By transition: whether it is loss to follow-up, which is a process of its own."""
        return self.graph.leads_to(None if self.scheme.legacy else self.scheme.lost)

    @cached_property
    def loss_starts_at_entry(self) -> bool:
        """With an origin: whether people can be lost only after their first visit, as none is lost at it."""
        first = self.reading[np.roll(self.is_origin, 1)]
        return bool(self.scheme.origin and self.is_loss.any() and self.graph.target[self.is_loss][0] not in first)

    @cached_property
    def spell(self) -> Ints:
        """By gap: a number that it shares with the other gaps of one watched stay in a state."""
        follows_change = np.append(True, self.gap_jumps | ~self.gap_held)[:-1]
        return np.cumsum(self.visits.is_first[self.visits.starts] | follows_change) - 1

    @cached_property
    def schedule(self) -> Schedule:
        """The gaps, cut into pieces within which the rates are constant.

        A dose is a piece of no length at the start of its gap. Along curves, a timed change is one at the end.
        """
        visits, periods = self.visits, self.periods
        is_timed = bool(self.scheme.exact_entry or self.scheme.exact_times)
        begins = visits.time[visits.starts]
        spell_age = begins - begins[firsts(self.spell)][self.spell]
        schedule = Schedule.of(visits, self.stratum, spell_age, is_timed, periods.cuts, self.clock)
        if self.scheme.protection:
            schedule = schedule.cut_at(*self._ends_of_protection())
        if periods.courses:
            schedule = schedule.in_steps(periods.step, periods.parts)
        if periods.courses or self.scheme.treated:
            closing = (self.gap_jumps | self.gap_unsure) & bool(periods.courses)
            schedule = schedule.with_instants(self.is_treated[visits.starts], closing)
        return schedule

    def _ends_of_protection(self) -> tuple[Ints, Reals]:
        """For each dose whose protection ends within a gap: that gap, and the time since the gap began."""
        visits, protection = self.visits, self.scheme.protection
        at = dose = np.flatnonzero(self.is_treated & ~visits.is_last)
        found = [(at[:0], np.zeros(0))]
        while at.size:
            left, next_visit = (protection - (visits.time[at + k] - visits.time[dose]) for k in (0, 1))
            found.append((np.searchsorted(visits.starts, at[next_visit < 0]), left[next_visit < 0]))
            goes_on = (next_visit > 0) & ~visits.is_last[at + 1]
            at, dose = at[goes_on] + 1, dose[goes_on]
        gap, moment = map(np.concatenate, zip(*found, strict=True))
        return gap, moment

    @cached_property
    def protection_left(self) -> Reals:
        """By visit: how long the person is protected for, as they leave it."""
        visits = self.visits
        latest = latest_marked(self.is_treated)
        left = self.scheme.protection - (visits.time - visits.time[latest])
        return np.where(visits.so_far(self.is_treated), left.clip(0), 0.0)

    def frame(self, visits: Ints, later: Reals | None = None) -> pd.DataFrame:
        """The columns that the model uses, at some visits; and those that advance, as they are some time ``later``."""
        columns = {name: self.panel.column(name).iloc[visits].reset_index(drop=True) for name in self.columns}
        if self.loss_starts_at_entry:
            columns[BEFORE_ENTRY] = self.is_origin[visits]
        if later is not None:
            columns |= {present(c.column): self.course(c)[visits] + c.pace * later for c in self.periods.courses}
        return pd.DataFrame(columns, index=range(len(visits)))

    def course(self, course: Course) -> Reals:
        """The value at each visit of a column that advances with time."""
        values = self.panel.column(course.column).to_numpy(float)
        return values if course.is_time else self._back_to_origin(values, course.pace)

    def _back_to_origin(self, values: Reals, pace: float) -> Reals:
        """The values, with each origin's counted back from that of the first real visit."""
        earlier = np.roll(values - pace * self.visits.time, -1)
        return np.where(self.is_origin & ~self.visits.is_last & np.isfinite(earlier), earlier, values)

    @cached_property
    def clock(self) -> Reals:
        """The time of each visit on the clock of the cuts."""
        periods = self.periods
        column = self.panel.column(periods.column) if periods.column else None
        if periods.is_by_year and column is not None and column.dtype == float:
            column = pd.Series(self._back_to_origin(column.to_numpy(), 1 / periods.scale))
        return periods.readings(self.visits, column)

    @property
    def is_serosurvey(self) -> bool:
        return self.panel.layout == SEROSURVEY

    @cached_property
    def typical_gap(self) -> Reals:
        """By stratum: the median gap. From an origin it is the lower quartile, as the young say most."""
        visits = self.visits
        level = 0.25 if self.scheme.origin else 0.5
        weight = self.weight[visits.starts] + 1e-9
        stratum = self.stratum[visits.starts]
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
        return self.table_of(self.weight)

    def table_of(self, weight: np.ndarray) -> Reals:
        """`table`, with another weight for each visit."""
        size, start = len(self.graph.states), self.visits.starts
        start = start[(self.reading[start] >= 0) & (self.reading[start + 1] >= 0)]
        cell = (self.stratum[start] * size + self.reading[start]) * size + self.reading[start + 1]
        return np.bincount(cell, weight[start], len(self.strata) * size * size).reshape(-1, size, size)

    def crude_rates(self) -> Reals:
        """By stratum and transition: rough rates, for starting values."""
        graph, table = self.graph, self.table
        leaving = table.sum(axis=2)[:, graph.source]  # the gaps that begin in each transition's first state
        share = (table[:, graph.source, graph.target] + 0.5) / (leaving + 2.0)
        if self.scheme.silent is not None:  # with few states known, suppose one move in each person's follow-up
            one_move_each = 0.5 * self.visits.weight.size / self.stratum.size
            share = np.where(leaving < 10, one_move_each, share)
        return share / self.typical_gap[:, None]

    @cached_property
    def gap_counts(self) -> Reals:
        """By stratum: the number of gaps between visits."""
        starts = self.visits.starts
        return np.bincount(self.stratum[starts], self.weight[starts], len(self.strata))

    @cached_property
    def is_followed(self) -> np.ndarray:
        """By stratum: whether anyone in it has a gap between visits."""
        return self.gap_counts > 0

    @property
    def scores_first_visits(self) -> bool:
        """Whether a first visit adds to the likelihood, by its reading or its outcomes."""
        return self.hidden_start or self.scheme.silent is not None

    @cached_property
    def stratum_names(self) -> list[str]:
        names = self.strata.columns
        return [", ".join(map("{}={}".format, names, labels)) for labels in self.strata.to_numpy()]

    @property
    def flag_columns(self) -> list[str]:
        """The columns that say how each visit went."""
        scheme = self.scheme
        names = [name.casefold() for name in self.visits.covariates]
        given = (scheme.exact_times, scheme.error_free, scheme.entered, scheme.treated)
        return [
            str(self.panel.column(name).name) for name in given if isinstance(name, str) and name.casefold() in names
        ]

    def changes_with_time(self, name: str) -> bool:
        """Whether someone has different values of a column at two visits in a row."""
        codes = pd.factorize(self.panel.column(name))[0]
        starts = self.visits.starts
        return bool(((codes[starts] != codes[starts + 1]) & (codes[starts + 1] >= 0)).any())

    @cached_property
    def paces(self) -> dict[str, float]:
        """The model's numeric columns that rise with time, such as age, and how fast."""
        found, gaps = {}, self.visits.gaps
        for name in self.columns:
            column = self.panel.column(name)
            if self.panel.layout != "visits" or isinstance(column.dtype, pd.CategoricalDtype):
                continue
            change = np.diff(column.to_numpy(float))[self.visits.starts]
            known = np.isfinite(change) & ~self.is_origin[self.visits.starts]
            if (change[known] >= 0).all() and (change[known] > 0).any():
                found[name] = float(change[known].sum() / gaps[known].sum())
        return found

    def rescheduled(
        self, own: Ints, pattern: Ints, time: Reals, person: Ints | None = None, *, advance: bool = False
    ) -> "Observed":
        """New visits at these times, made from the old ones.

        Each has the covariates of the old visit in ``own``, and is observed as the one in ``pattern`` was. The clock
        moves on to the new time. With ``advance``, so do all covariates that rise with time.
        """
        old = self.visits
        visits = old.take(own, person)
        held = np.zeros(old.time.size, bool)
        held[old.starts + 1] = self.gap_held
        covariates = visits.covariates.copy()
        later = time - visits.time
        for name, pace in self.paces.items() if advance else ():
            column = self.panel.column(name)
            if column.name in covariates:  # to values that occur, which splines and categories can take
                values = np.unique(column.dropna())
                aim = covariates[column.name] + pace * later
                nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, aim)]
                covariates[column.name] = np.where(later > 0, nearest, covariates[column.name])
        if self.periods.column and not (advance and self.periods.column in self.paces):
            covariates[self.panel.column(self.periods.column).name] += later / self.periods.scale
        for flag in self.flag_columns:
            covariates[self.panel.column(flag).name] = self.panel.column(flag).array.take(pattern)
        visits = replace(visits, time=time, state=old.state[pattern], covariates=covariates, **old.outcomes_at(pattern))
        return replace(
            self,
            panel=replace(self.panel, visits=visits),
            stratum=self.stratum[own],
            is_origin=self.is_origin[pattern],
            noisy=self.noisy[pattern],
            marks_entry=self.marks_entry[pattern],
            is_treated=self.is_treated[pattern],
            gap_held=held[pattern][visits.starts + 1],
            source_person=self.source_person[old.person[own][visits.is_first]],
        )
