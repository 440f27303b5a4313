"""Observing simulated people as the survey observed its own: at its visits, by its labels and stopping rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.core.observation.ages import at_ages, random_ages
from bayespanel.core.observation.coarsening import draw_labels, label_chances
from bayespanel.core.observation.doses import treated_states
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.stopping import Stopping, full_schedule
from bayespanel.core.process.paths import Paths
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.omitted import Omitted
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY
from bayespanel.panel.visits import Visits

# From rows and their true states: the states read, and the rows with their outcomes.
type Examine = Callable[[Observed, Ints], tuple[Ints, Visits]]


@dataclass(frozen=True, eq=False)
class Survey:
    """How the real survey observed people, so that simulated ones can be observed alike.

    ``planned`` has each person on their own, with the visits that they would have had if follow-up had not stopped.
    """

    actual: Observed
    planned: Observed
    stopping: Stopping
    label_chances: Reals

    @staticmethod
    def of(observed: Observed, rng: np.random.Generator) -> "Survey":
        stopping = Stopping.of(observed)
        planned = (
            full_schedule(observed, stopping, rng) if observed.panel.layout == "visits" else _one_each(observed, rng)
        )
        return Survey(observed, planned, stopping, label_chances(observed))

    def _labels(self, readings: Ints, rng: np.random.Generator) -> Ints:
        return draw_labels(self.label_chances, self.planned.visits.state, readings, rng)

    def readings(self, readings: Ints, rng: np.random.Generator) -> Ints:
        """By planned visit: the one state that the record would show, or -1."""
        planned = self.planned
        labels = self._labels(readings, rng)
        return np.where(self.stopping.has_stopped(planned, labels, rng), -1, planned.single_state[labels])

    def people(self, readings: Ints, paths: Paths, examine: Examine, rng: np.random.Generator) -> Visits:
        """Each person's rows, as they would be recorded."""
        if paths.is_treated is not None:
            return self._treating(paths.is_treated).people(readings, replace(paths, is_treated=None), examine, rng)
        visits = replace(self.planned.visits, state=self._labels(readings, rng))
        return self._with_events(visits, paths, examine, rng) if self.actual.panel.layout == "visits" else visits

    def _treating(self, is_treated: np.ndarray) -> "Survey":
        """The survey with these marks in its column of treatment. Counts, and surveys without one, are unchanged."""
        planned = self.planned
        name = self.planned.scheme.treated or ""
        if planned.panel.layout != "visits" or treated_states(planned.panel, planned.graph, planned.scheme):
            return self
        covariates = planned.visits.covariates.assign(**{str(planned.panel.column(name).name): is_treated * 1.0})
        return replace(self, planned=planned.with_visits(replace(planned.visits, covariates=covariates)))

    @cached_property
    def ready_to_treat(self) -> Observed:
        """The planned visits, with a schedule that allows for treatment at any of them."""
        return replace(self.planned, is_treated=~self.planned.is_origin)

    def record(self, visits: Visits) -> Panel:
        """The rows that `people` gave, as a panel with the layout of the real one."""
        panel = self.actual.panel
        visits = visits if panel.layout == "visits" else _counted(panel, visits)
        source = panel.source if panel.source.startswith("simulated") else f"simulated from {panel.source}"
        panel = replace(panel, is_design=False, omitted=Omitted())
        return replace(
            panel, source=source, left_out=panel.left_out.iloc[:0], visits=visits, reading={}, lost_values={}
        )

    def _with_events(self, visits: Visits, paths: Paths, examine: Examine, rng: np.random.Generator) -> Visits:
        """Add a row for each change that is seen as it happens, and take out those that would not be recorded."""
        planned, scheme = self.planned, self.planned.scheme
        is_seen = planned.gap_held[paths.gap] | planned.is_dated[paths.entered]
        before = visits.starts[paths.gap[is_seen]]
        entered = paths.entered[is_seen]
        index = np.append(np.arange(visits.time.size), before)
        times = np.append(visits.time, paths.time[is_seen])
        order = np.lexsort([times, visits.person[index]])
        index, is_event = index[order], order >= visits.time.size
        merged = planned.rescheduled(index, index + is_event, times[order])
        rows = merged.visits
        if planned.panel.outcomes or (scheme.has_errors and planned.gap_held.any()):
            readings, rows = examine(merged, np.append(paths.state, entered)[order])
            entered = readings[np.argsort(order)][visits.time.size :]
        if scheme.entered:
            marks = {planned.panel.column(scheme.entered).name: is_event * 1.0}
            rows = replace(rows, covariates=rows.covariates.assign(**marks))
        of_events = draw_labels(self.label_chances, np.full(entered.size, -1), entered, rng)
        label = np.append(visits.state, of_events)[order]
        drop = self.stopping.has_stopped(merged, label, rng) | merged.is_origin
        drop |= ~is_event & self._tells_nothing(merged, index)
        kept = replace(rows, state=label).take(np.flatnonzero(~drop))
        return replace(kept, row=np.arange(kept.time.size) + 2, skipped=kept.skipped[:0])

    def _tells_nothing(self, merged: Observed, index: Ints) -> np.ndarray:
        """By row of ``merged``, which copies the planned visit in ``index``: whether it would go unrecorded.

        Within watched time a visit tells nothing, unless the data had it too or it brings new covariates.
        """
        planned, count = self.planned, self.planned.visits.time.size
        all_rows_are_events = planned.scheme.exact_times is True and not planned.gap_jumps.any()
        was_no_visit = np.zeros(count, bool)
        was_no_visit[planned.visits.starts + 1] = planned.gap_jumps | all_rows_are_events
        watched_after = np.zeros(index.size, bool)
        watched_after[merged.visits.starts] = merged.gap_held
        frame = planned.frame(np.arange(count)).drop(columns=planned.periods.column or [])
        covariates = row_codes(planned.stratum, *(column for _, column in frame.items()))[index]
        is_within_watch = watched_after & np.roll(watched_after, 1)
        return was_no_visit[index] & is_within_watch & (covariates == np.roll(covariates, 1))


def _one_each(observed: Observed, rng: np.random.Generator) -> Observed:
    """A table of counts, with each counted person on their own."""
    visits = observed.visits
    weight = observed.weight[observed.visits.starts]
    limits.check(int(weight.sum()), limits.SIMULATED_PEOPLE, "people to simulate", "Use smaller counts.")
    cell = np.repeat(np.arange(weight.size), weight)
    people = at_ages(observed, cell, random_ages(observed, cell, rng) if observed.is_serosurvey else visits.gaps[cell])
    return people.with_visits(replace(people.visits, weight=np.ones(cell.size, np.int64)))


def _counted(panel: Panel, people: Visits) -> Visits:
    """Count the people of each table. Every cell of the original is kept, perhaps with a count of zero."""
    cells = panel.visits
    start, own = cells.starts, people.starts
    table = row_codes(
        cells.gaps,
        cells.row[start] * (panel.layout != "transitions"),
        *(column.iloc[start] for _, column in cells.covariates.items()),
    )
    owner = np.concatenate([np.arange(start.size), np.repeat(np.arange(start.size), cells.weight[cells.person[start]])])
    states = [np.concatenate([cells.state[start + k], people.state[own + k]]) for k in (0, 1)]
    code = row_codes(table[owner], *states)
    first = firsts(code)
    begin = start[owner[first]]
    counted = cells.take(np.column_stack([begin, begin + 1]).ravel(), np.repeat(np.arange(first.size), 2))
    state = np.column_stack([side[first] for side in states]).ravel()
    counted = replace(counted, state=state, weight=np.bincount(code[start.size :], minlength=first.size))
    return counted.take(counted.starts + 1) if panel.layout == SEROSURVEY else counted
