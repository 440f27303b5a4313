"""How much each cell of the follow-up counts in an average."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.answer.cells import Cells
from bayespanel.results.answer.expected_time import ExpectedTime
from bayespanel.results.answer.measures import Measure
from bayespanel.results.estimates import Fitted

_TRACE = 1e-9  # of each cell's time counts in every state, so that a state that nobody was ever in still has a rate


class Weighted(NamedTuple):
    cells: Cells
    time: Reals  # by cell and state: the time at risk, at the estimate
    people: Reals  # by cell. Each person is shared among the cells of their follow-up

    def sample(self, part: Ints, size: Ints) -> tuple["Weighted", Ints]:
        """About ``size[k]`` cells of each ``part`` k, weighted to stand for all of them; and their positions.

        Cells with more time, and those with time in a rare state, are likelier to be taken.
        """
        weights = np.column_stack([self.time, self.people])
        totals = np.column_stack([np.bincount(part, column) for column in weights.T])
        importance = (weights / totals[part]).sum(axis=1)
        expected = importance / np.bincount(part, importance)[part] * size[part]
        order = np.lexsort([np.random.default_rng(0).random(part.size), part])
        times_taken = np.diff(np.floor(np.cumsum(expected[order]) + 0.5), prepend=0.0)
        taken = order[times_taken > 0]
        factor = times_taken[times_taken > 0] / expected[taken]
        return Weighted(self.cells.take(taken), self.time[taken] * factor[:, None], self.people[taken] * factor), taken


@dataclass(frozen=True, eq=False)
class Exposure:
    weighted: Weighted
    expected: ExpectedTime
    is_followed: np.ndarray  # by cell
    is_seen: np.ndarray  # by cell and transition: whether the readings prove that it happened in a gap through it

    @staticmethod
    def of(fit: Fitted, measures: Sequence[Measure]) -> "Exposure":
        bound, observed, pieces = fit.bound, fit.bound.observed, fit.bound.observed.schedule
        cells, cell = Cells.of(bound)
        expected = ExpectedTime(bound, cells, cell)
        person, weight = observed.visits.person[pieces.start], observed.likelihood_weight[pieces.start]
        follow_up = np.bincount(cell, pieces.length * weight, len(cells))
        people = np.bincount(cell, pieces.length * weight / np.bincount(person, pieces.length)[person], len(cells))
        is_averaged = len(cells) > len(observed.strata) or any(each.flow.at_risk.sum() > 1 for each in measures)
        shape = (len(cells), len(observed.graph.states))
        time = expected.at(fit.estimates.central()).time if is_averaged else np.ones(shape)
        least = _TRACE * (follow_up + _TRACE * follow_up.max(initial=_TRACE))
        weighted = Weighted(cells, np.nan_to_num(time) + least[:, None], people + least / follow_up.max(initial=1.0))
        return Exposure(weighted, expected, follow_up > 0, _proven_moves(observed, cell, len(cells)))


def _proven_moves(observed: Observed, cell: Ints, count: int) -> np.ndarray:
    """A change of state proves a transition only if that is the one way into the new state."""
    graph, start = observed.graph, observed.schedule.start
    before, after = observed.known[start], observed.known[start + 1]
    is_the_only_way = np.bincount(graph.target)[graph.target] == 1
    is_change = (before >= 0) & (before != after) & (observed.weight[start] > 0) & ~observed.is_treated[start]
    entries = [np.bincount(cell, is_change & (after == target), count) > 0 for target in graph.target]
    return np.column_stack(entries) & is_the_only_way
