"""A panel as one model sees it: which states each reading allows, and how each gap was observed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespanel.core.distinct import firsts
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.core.process.schedule import Schedule, split
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.panel import Panel
from bayespanel.panel.visits import Visits


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """``panel`` has the origin put in and incomplete visits taken out. Arrays are by visit unless they say not."""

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
    gap_held: np.ndarray  # by gap: whether it was watched throughout
    unseen: Sequence[str]  # remarks on states that only the model names
    left_out: Sequence[str]  # remarks on visits

    @property
    def visits(self) -> Visits:
        return self.panel.visits

    @cached_property
    def weight(self) -> Ints:
        return self.visits.weight[self.visits.person]

    @cached_property
    def reading(self) -> Ints:
        """The state read, or -1 for a set."""
        return np.where(self.allows.sum(axis=1) == 1, self.allows.argmax(axis=1), -1)[self.visits.state]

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
        before, after = self.reading[self.visits.starts], self.reading[self.visits.starts + 1]
        entered = np.isin(after, [self.graph.states.index(state) for state in self.scheme.exact_entry])
        return (self.gap_held | entered) & (after != before)

    @cached_property
    def spell(self) -> Ints:
        """By gap: a number that it shares with the other gaps of one watched stay in a state."""
        follows_change = np.append(True, self.gap_jumps | ~self.gap_held)[:-1]
        return np.cumsum(self.visits.is_first[self.visits.starts] | follows_change) - 1

    @cached_property
    def schedule(self) -> Schedule:
        visits, is_timed = self.visits, bool(self.scheme.exact_entry or self.scheme.exact_times)
        begins = visits.time[visits.starts]
        pieces = split(self.periods.cuts, self.clock[visits.starts], visits.gaps)
        return Schedule(visits, self.stratum, begins - begins[firsts(self.spell)][self.spell], is_timed, *pieces)

    def frame(self, visits: Ints) -> pd.DataFrame:
        """The columns that the model uses, at some visits."""
        columns = {name: self.panel.column(name).iloc[visits].reset_index(drop=True) for name in self.columns}
        return pd.DataFrame(columns, index=range(len(visits)))

    @cached_property
    def clock(self) -> Reals:
        periods = self.periods
        return periods.readings(self.visits, self.panel.column(periods.column) if periods.column else None)

    @cached_property
    def typical_gap(self) -> Reals:
        """By stratum: the median gap. From an origin it is the lower quartile, as the young say most."""
        visits, level = self.visits, 0.25 if self.scheme.origin else 0.5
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

    @cached_property
    def stratum_names(self) -> list[str]:
        names = self.strata.columns
        return [", ".join(map("{}={}".format, names, labels)) for labels in self.strata.to_numpy()]
