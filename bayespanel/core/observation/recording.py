"""Observing simulated people as the survey observed its own: at its visits, by its labels and stopping rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayespanel import limits
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.observation.coarsening import draw_labels, label_chances
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.stopping import Stopping, full_schedule
from bayespanel.core.process.paths import Paths
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.panel import Panel
from bayespanel.panel.visits import Visits

# From rows and their true states: the states read, and the rows with their outcomes.
type Examine = Callable[[Observed, Ints], tuple[Ints, Visits]]


@dataclass(frozen=True, eq=False)
class Survey:
    """``planned`` has one row for each person, and the visits that they would have had without stopping."""

    actual: Observed
    planned: Observed
    stopping: Stopping
    label_chances: Reals

    @staticmethod
    def of(observed: Observed, rng: np.random.Generator) -> "Survey":
        stopping = Stopping.of(observed)
        planned = full_schedule(observed, stopping, rng) if observed.panel.layout == "visits" else _one_each(observed)
        return Survey(observed, planned, stopping, label_chances(observed))

    def _labels(self, readings: Ints, rng: np.random.Generator) -> Ints:
        return draw_labels(self.label_chances, self.planned.visits.state, readings, rng)

    def readings(self, readings: Ints, rng: np.random.Generator) -> Ints:
        """By planned visit: the one state that the record would show, or -1."""
        planned, labels = self.planned, self._labels(readings, rng)
        return np.where(self.stopping.has_stopped(planned, labels, rng), -1, planned.single_state[labels])

    def people(self, readings: Ints, paths: Paths, examine: Examine, rng: np.random.Generator) -> Visits:
        """Each person's rows, as they would be recorded."""
        visits = replace(self.planned.visits, state=self._labels(readings, rng))
        return self._with_events(visits, paths, examine, rng) if self.actual.panel.layout == "visits" else visits

    def record(self, visits: Visits) -> Panel:
        """From `people`."""
        panel = self.actual.panel
        visits = visits if panel.layout == "visits" else _counted(panel, visits)
        source = panel.source if panel.source.startswith("simulated") else f"simulated from {panel.source}"
        return replace(
            panel, source=source, left_out=panel.left_out.iloc[:0], visits=visits, reading={}, lost_values={}
        )

    def _with_events(self, visits: Visits, paths: Paths, examine: Examine, rng: np.random.Generator) -> Visits:
        """Add a row for each change that is seen as it happens, and take out those that would not be recorded."""
        planned, scheme = self.planned, self.planned.scheme
        is_timed = np.isin(planned.graph.states, list(scheme.exact_entry))
        is_seen = planned.gap_held[paths.gap] | is_timed[paths.entered]
        before, entered = visits.starts[paths.gap[is_seen]], paths.entered[is_seen]
        index, times = np.append(np.arange(visits.time.size), before), np.append(visits.time, paths.time[is_seen])
        order = np.lexsort([times, visits.person[index]])
        index, is_event = index[order], order >= visits.time.size
        merged = planned.rescheduled(index, index + is_event, times[order])
        rows = merged.visits
        if planned.panel.outcomes or (scheme.has_errors and planned.gap_held.any()):
            readings, rows = examine(merged, np.append(paths.state, entered)[order])
            entered = readings[np.argsort(order)][visits.time.size :]
        if scheme.entered:
            rows = replace(
                rows, covariates=rows.covariates.assign(**{planned.panel.column(scheme.entered).name: is_event * 1.0})
            )
        label = np.append(visits.state, draw_labels(self.label_chances, np.full(entered.size, -1), entered, rng))[order]
        drop = self.stopping.has_stopped(merged, label, rng) | merged.is_origin

        # Within watched time a visit tells nothing, unless the data had it too or it brings new covariates.
        unplanned, watched_on = np.zeros(visits.time.size, bool), np.zeros(index.size, bool)
        unplanned[visits.starts + 1] = planned.gap_jumps | (scheme.exact_times is True and not planned.gap_jumps.any())
        watched_on[merged.visits.starts] = merged.gap_held
        frame = planned.frame(np.arange(visits.time.size)).drop(columns=planned.periods.column or [])
        pattern = row_codes(planned.stratum, *(column for _, column in frame.items()))[index]
        drop |= ~is_event & unplanned[index] & watched_on & np.roll(watched_on, 1) & (pattern == np.roll(pattern, 1))
        kept = replace(rows, state=label).take(np.flatnonzero(~drop))
        return replace(kept, row=np.arange(kept.time.size) + 2, skipped=kept.skipped[:0])


def _one_each(observed: Observed) -> Observed:
    """Counts, with each counted person on their own."""
    visits, weight = observed.visits, observed.weight[observed.visits.starts]
    limits.check(int(weight.sum()), limits.SIMULATED_PEOPLE, "people to simulate", "Use smaller counts.")
    index = (np.repeat(visits.starts, weight)[:, None] + np.arange(2)).ravel()
    people = observed.rescheduled(index, index, visits.time[index], np.arange(index.size) // 2)
    each = replace(people.visits, weight=np.ones(index.size // 2, np.int64))
    return replace(people, panel=replace(people.panel, visits=each))


def _counted(panel: Panel, people: Visits) -> Visits:
    """Count the people of each table. Every cell of the original is kept, perhaps with a count of zero."""
    cells = panel.visits
    start, own = cells.starts, people.starts
    table = row_codes(
        cells.gaps, cells.row[start] * (panel.layout == "tables"), *(c.iloc[start] for _, c in cells.covariates.items())
    )
    owner = np.concatenate([np.arange(start.size), np.repeat(np.arange(start.size), cells.weight[cells.person[start]])])
    states = [np.concatenate([cells.state[start + k], people.state[own + k]]) for k in (0, 1)]
    code = row_codes(table[owner], *states)
    first = firsts(code)
    begin = start[owner[first]]
    counted = cells.take(np.column_stack([begin, begin + 1]).ravel(), np.repeat(np.arange(first.size), 2))
    state = np.column_stack([side[first] for side in states]).ravel()
    return replace(counted, state=state, weight=np.bincount(code[start.size :], minlength=first.size))
