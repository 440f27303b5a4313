"""A semi-Markov model of exactly timed transitions, with the likelihood of Niass et al. (2020).

A spell in state i ends in j with probability m_ij, and then has survival S_ij. A completed spell contributes
m_ij f_ij(d), and a person's last, unfinished one contributes the sum over j of m_ij S_ij(d).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.distinct import row_codes
from bayespanel.core.likelihood.bound_model import LogLikelihood, Paths, Study, Units
from bayespanel.core.parameters.blocks import Values
from bayespanel.core.process.paths import choose, walk
from bayespanel.core.process.renewal_dynamics import RenewalProcess
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(eq=False, kw_only=True)
class ExactStudy(Study):
    """``families`` is by transition; ``shapes``, ``scales`` and ``chances`` by stratum and transition."""

    families: list[str]
    shapes: Expr
    scales: Expr
    chances: Expr

    def __post_init__(self) -> None:
        records, visits, starts = self.records, self.records.visits, self.records.visits.starts
        self._table = ex.concatenate([0.0 * self.scales[:, None], self.effects.rows], axis=1)
        opens = visits.is_first[starts] | np.append(False, records.gap_jumps[:-1])
        self._spell = np.cumsum(opens) - 1  # by gap
        self._age = visits.time[starts] - visits.time[starts[opens]][self._spell]  # of the spell, as the gap starts
        opening = starts[opens]
        if (moved := np.flatnonzero(records.stratum[starts] != records.stratum[opening][self._spell])).size:
            raise BayespanelError(
                f"{records.panel.source}: the stratum changes in row {visits.row[starts[moved[0]]]}, within a spell. "
                "Use the column in formula, not by."
            )
        counted = (records.weight[opening] > 0) & ~records.graph.absorbing[records.known[opening]]
        by_state = [np.flatnonzero(counted & (records.known[opening] == k)) for k in range(len(records.graph.states))]
        self._terms = ex.concatenate(
            [self._log_likelihood(k, spells) for k, spells in enumerate(by_state) if spells.size]
        )
        first = opening[np.concatenate(by_state)]
        self._units = Units(
            records.weight[first].astype(float),
            records.stratum[first],
            visits.person[first],
            np.arange(first.size),
        )

    def _log_likelihood(self, state: int, spells: Ints) -> Expr:
        records, graph, starts = self.records, self.records.graph, self.records.visits.starts
        ways = np.flatnonzero(graph.source == state)
        gaps = np.flatnonzero(np.isin(self._spell, spells))
        rows, values = self.profiles(records.stratum[starts[gaps]], records.frame(starts[gaps]))
        # A piece is a run of gaps with the same covariates; ``ends`` holds the last gap of each.
        closes = np.diff(row_codes(self._spell[gaps], *rows.T, *values.T), append=-1) != 0
        ends, stratum = gaps[closes], records.stratum[starts[gaps[closes]]]
        log_ratio = (
            self._table.reshape(-1, len(graph.labels))[rows[closes]][:, :, ways] * values[closes][:, :, None]
        ).sum(axis=1)
        shape, scale = self.shapes[stratum][:, ways], self.scales[stratum][:, ways]
        log_x = np.log(self._age[ends] + records.visits.gaps[ends])[:, None] - ex.log(scale)
        if self.families[ways[0]] == "gamma":
            cumulative = -ex.log_gamma_tail(shape, ex.exp(log_x))
            log_hazard = (shape - 1.0) * log_x - ex.exp(log_x) - ex.log_gamma(shape) - ex.log(scale) + cumulative
        else:
            cumulative, log_hazard = ex.exp(shape * log_x), ex.log(shape / scale) + (shape - 1.0) * log_x

        last = np.flatnonzero(np.diff(self._spell[ends], append=-1))
        count = np.diff(last, prepend=-1)
        continues = np.append(False, np.diff(self._spell[ends]) == 0)[:, None]
        added = ex.exp(log_ratio) * (cumulative - ex.where(continues, cumulative[np.arange(ends.size) - 1], 0.0))
        back = np.arange(count.max())
        total = ex.where((back < count[:, None])[:, :, None], added[np.maximum(last[:, None] - back, 0)], 0.0).sum(
            axis=1
        )
        log_pending = ex.log_floored(self.chances[stratum[last]][:, ways]) - total
        censored = log_pending[:, 0]
        for way in range(1, ways.size):
            censored = censored + ex.softplus(log_pending[:, way] - censored)
        taken = (graph.target[ways] == records.known[starts[ends[last]] + 1, None]).argmax(axis=1)
        completed = (log_pending + log_ratio[last] + log_hazard[last])[np.arange(last.size), taken]
        return ex.where(records.gap_jumps[ends[last]], completed, censored)

    def log_likelihood(self, stratum: int | None = None) -> LogLikelihood:
        weight = self._units.weight * (stratum is None or self._units.stratum == stratum)
        no_cells = layout.pack({layout.SIZES: np.zeros(6)})
        return LogLikelihood((self._terms * weight).sum(), ex.constant(np.zeros(0)), no_cells, True)

    @property
    def units(self) -> Units:
        return self._units

    def pointwise(self, values: Values) -> Reals:
        return self.evaluate([self._terms], values)[0]

    def _spells(self, values: Values, stratum: Ints, data: pd.DataFrame) -> Spells:
        table, shapes, scales, chances = self.evaluate([self._table, self.shapes, self.scales, self.chances], values)
        ratio = np.exp(self.log_rates(table, stratum, data))
        return Spells(
            self.records.graph,
            self.families,
            shapes[:, stratum],
            scales[:, stratum],
            ratio,
            chances[:, stratum],
        )

    def _by_gap(self, values: Values) -> Spells:
        starts = self.records.visits.starts
        return self._spells(values, self.records.stratum[starts], self.records.frame(starts))

    def process(self, values: Values, stratum: Ints, data: pd.DataFrame) -> RenewalProcess:
        return RenewalProcess(self._spells(values, stratum, data))

    def paths(self, values: Values, first: Ints, rng: np.random.Generator) -> Paths:
        graph, visits, spells = self.records.graph, self.records.visits, self._by_gap(values)[0]
        state, age = first.copy(), np.zeros(first.size)
        left, way_out = (
            np.full(first.size, np.nan),
            np.zeros(first.size, int),
        )  # left: cumulative hazard to go

        def next_change(at: Ints, people: Ints, time: Reals) -> tuple[Reals, Ints]:
            law, new, own = spells[at], np.isnan(left[people]), np.arange(at.size)
            who = people[new]
            way_out[who] = choose(law.chance[new] * (graph.source == state[who, None]), rng)
            left[who], age[who] = (
                np.where(graph.absorbing[state[who]], np.inf, rng.exponential(size=who.size)),
                0.0,
            )
            goal = law.cumulative_hazard(age[people, None]) + left[people, None]
            wait = law.duration(goal)[own, way_out[people]] - age[people]
            age[people] += time
            remaining = (goal - law.cumulative_hazard(age[people, None]))[own, way_out[people]]
            left[people] = np.where(wait < time, np.nan, remaining)
            return wait, graph.target[way_out[people]]

        return Paths(*walk(visits, np.arange(visits.starts.size), visits.gaps, state, next_change))

    def filtered(self, values: Values, *, blind: bool = False) -> Reals:
        raise BayespanelError("With observation='exact' every state is known at every time. Use predictive_check().")

    def cumulative_hazards(self, values: Values) -> Reals:
        """The state's total is exact; it is shared among transitions as their probabilities fall over the gap."""
        records, law = self.records, self._by_gap(values)
        source, age = records.graph.source, self._age[:, None]
        before, after = (law.pending(d) + 1e-300 for d in (age, age + records.visits.gaps[:, None]))
        total = np.log(law.by_state(before)[..., source] / law.by_state(after)[..., source])
        share = (before - after + 1e-300) / law.by_state(before - after + 1e-300)[..., source]
        return total * share * (source == records.known[records.visits.starts, None])
