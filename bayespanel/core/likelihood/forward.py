"""A study whose process is a Markov chain, perhaps with states that cannot be seen."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, minimum
from bayespanel.core.likelihood.bound_model import LogLikelihood, Paths, Study, Units, draw_count, some
from bayespanel.core.likelihood.histories import histories
from bayespanel.core.likelihood.packing import Histories, Packed
from bayespanel.core.observation.emission import Vectors, initial_distribution, swapped_states
from bayespanel.core.parameters.blocks import Values
from bayespanel.core.process.chain_dynamics import ChainProcess
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.paths import choose, walk_chain
from bayespanel.core.process.periods import split
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.likelihood import LOG_RATE_RANGE

_NOTHING = constant(0.0)


@dataclass(eq=False, kw_only=True)
class ChainStudy(Study):
    """``entry`` is by stratum, state and the chain's state: where in the chain a person is when first met.

    ``rate_mixes`` and ``spell_mixes`` replace it, under their labels, in reporting rates and sojourns.
    """

    chain: Chain
    coefficients: Expr  # by stratum, row and the chain's transition
    entry: Expr
    largest_log_rate: Reals | None = None  # stands in for an infinite rate in the likelihood
    rate_mixes: dict[str | None, Expr] = field(default_factory=dict)
    spell_mixes: dict[str | None, Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.records.joint:
            self.initial, report = initial_distribution(self.records, self.parameters)
            self.reports.append(report)
        self.vectors = Vectors(self.records, self.chain, self.entry, self.errors, self.initial)
        finite = (
            self.coefficients if self.largest_log_rate is None else minimum(self.coefficients, self.largest_log_rate)
        )
        self.theta = concatenate([finite.reshape(-1), self.vectors.table.reshape(-1)])
        self.histories = histories(self, self.chain, self.vectors)
        self._counted = np.flatnonzero(self.histories.weight > 0)

    def _pack(self, h: Histories, keep: Ints, *, traced: bool = False) -> Packed:
        return Packed(self.chain, len(self.records.strata) * self.table_height, h, keep, traced=traced)

    @cached_property
    def packed(self) -> Packed:
        return self._pack(self.histories, self._counted)

    def log_likelihood(self, stratum: int | None = None) -> LogLikelihood:
        if stratum is None or len(self.records.strata) == 1:
            packed = self.packed
        else:
            packed = self._pack(self.histories, self._counted[self.histories.stratum[self._counted] == stratum])
        return LogLikelihood(_NOTHING, self.theta, packed.data, packed.is_closed_form)

    @property
    def units(self) -> Units:
        return Units(self.packed.weight, self.packed.stratum, self.histories.person[self._counted], self.packed.unit)

    def pointwise(self, values: Values) -> Reals:
        return self.packed.pointwise(self.evaluate([self.theta], values)[0])

    def posterior_warnings(self, values: Values) -> list[str]:
        if self.errors is None:
            return []
        thinned = some(values, slice(None, None, draw_count(values) // 400 + 1))
        return swapped_states(self.evaluate([self.errors], thinned)[0], self.records.graph.states)

    def _rates(self, values: Values, stratum: Ints, data: pd.DataFrame, period: Ints | int) -> Reals:
        log_rates = self.log_rates(self.evaluate([self.coefficients], values)[0], stratum, data, period)
        return np.exp(np.clip(log_rates, -LOG_RATE_RANGE, LOG_RATE_RANGE))

    def process(self, values: Values, stratum: Ints, data: pd.DataFrame) -> ChainProcess:
        periods = self.records.periods
        rates = np.stack([self._rates(values, stratum, data, period) for period in range(periods.count)], axis=2)
        entry, rate_mixes, spell_mixes = (
            {label: self.evaluate([mix], values)[0][:, stratum] for label, mix in (given or {None: self.entry}).items()}
            for given in ({}, self.rate_mixes, self.spell_mixes)
        )
        return ChainProcess(self.records.graph, self.chain, periods.cuts, rates, entry[None], rate_mixes, spell_mixes)

    def _pieces(self, values: Values) -> tuple[Ints, Reals, Reals]:
        """The gaps cut into periods: each piece's gap and length, and its rates by draw."""
        records, starts = self.records, self.records.visits.starts
        owner, period, length = split(records.periods.cuts, records.clock[starts], records.visits.gaps)
        return (
            owner,
            length,
            self._rates(values, records.stratum[starts[owner]], records.frame(starts[owner]), period),
        )

    def paths(self, values: Values, first: Ints, rng: np.random.Generator) -> Paths:
        records = self.records
        owner, length, rates = self._pieces(values)
        entry = self.evaluate([self.entry], values)[0][0]
        start = choose(entry[records.stratum[records.visits.is_first], first], rng)
        timed = bool(records.how.exact_entry or records.how.exact_times)
        return Paths(*walk_chain(self.chain, records.visits, owner, length, rates[0], start, timed, rng))

    @cached_property
    def _traced(self) -> dict[bool, Packed]:
        return {}

    def filtered(self, values: Values, *, blind: bool = False) -> Reals:
        if blind not in self._traced:
            h = histories(self, self.chain, self.vectors, every_visit=True, blind=blind)
            self._traced[blind] = self._pack(h, np.arange(h.first.size), traced=True)
        thetas, visits = self.evaluate([self.theta], values)[0], self.records.visits.time.size
        return np.array([self._traced[blind].trace(theta, visits) @ self.chain.appearance for theta in thetas])

    def cumulative_hazards(self, values: Values) -> Reals:
        records, chain = self.records, self.chain
        owner, length, rates = self._pieces(values)
        starts = records.visits.starts[owner]
        out = np.zeros((len(rates), records.visits.starts.size, records.graph.source.size))
        flux = rates * length[:, None] * (chain.looks_like[chain.source] == records.known[starts, None])
        np.add.at(out.swapaxes(0, 1), owner, (flux @ chain.transition_map(records.graph)).swapaxes(0, 1))
        return out
