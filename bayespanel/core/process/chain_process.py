"""A Markov chain with piecewise-constant rates, perhaps with states that cannot be told apart."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.process.chain_dynamics import ChainDynamics
from bayespanel.core.process.curved_dynamics import CurvedDynamics
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.paths import Paths, choose, walk
from bayespanel.core.process.process import Conditions, Process
from bayespanel.core.process.schedule import Schedule
from bayespanel.core.process.treatment import Dosing
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.matrices import exponentials
from bayespanel.kernels.rates import LOG_RATE_RANGE, moved_apart
from bayespanel.panel.distinct import firsts, row_codes


@dataclass(frozen=True, eq=False)
class ChainProcess(Process):
    """A process that is a Markov chain over states of its own, several of which may look like one of the model's.

    ``entry`` is by stratum, state and the chain's state: where in the chain a person is when first met. In reporting
    rates and sojourns, ``rate_mixes`` and ``spell_mixes`` take its place, each under its own label.
    """

    chain: Chain
    entry: Expr
    largest_log_rate: Reals | None = None  # stands in for an infinite rate in the likelihood
    rate_mixes: Mapping[str | None, Expr] = field(default_factory=dict)
    spell_mixes: Mapping[str | None, Expr] = field(default_factory=dict)

    @property
    def has_classes(self) -> bool:
        return any(label is not None for label in self.spell_mixes)

    def _rates(self, conditions: Conditions, period: Ints | int) -> Reals:
        log_rates = conditions.predict(self.coefficients, period)
        return np.where(log_rates > -LOG_RATE_RANGE, np.exp(np.minimum(log_rates, LOG_RATE_RANGE)), 0.0)

    def dynamics(self, conditions: Conditions) -> ChainDynamics:
        rates = np.stack([self._rates(conditions, period) for period in range(self.periods.count)], axis=2)
        entry = conditions.own(self.entry)
        rate_mixes, spell_mixes = (
            {label: conditions.own(mix) for label, mix in mixes.items()} or {None: entry}
            for mixes in (self.rate_mixes, self.spell_mixes)
        )
        return ChainDynamics(self.graph, self.chain, self.periods.cuts, rates, entry, rate_mixes, spell_mixes)

    def over_time(self, conditions: Conditions, curves_end: float) -> Dynamics:
        def rates_at(elapsed: float, period: int) -> Reals:
            return self._rates(conditions.later(elapsed), period)

        now = self.dynamics(conditions)
        return CurvedDynamics(now, self.periods, rates_at, curves_end) if self.periods.courses else now

    def _dosing(self, conditions: Conditions, schedule: Schedule, rng: np.random.Generator) -> Callable[..., None]:
        """What to call before each round of pieces, so that people are treated as they are simulated."""
        if self.treatment is None:
            return lambda *_, **__: None
        cured = self.treatment.cured(self.chain, self.has_classes)
        efficacy = conditions.evaluate(self.treatment.efficacy)
        return Dosing(self.treatment, self.chain, cured, schedule, efficacy[0], rng).before

    def paths(self, conditions: Conditions, schedule: Schedule, first: Ints, rng: np.random.Generator) -> Paths:
        chain = self.chain
        rates = self._rates(conditions, schedule.period)[0]
        stratum = schedule.stratum[schedule.visits.is_first]
        state = choose(conditions.evaluate(self.entry)[0][stratum, first], rng)
        begin = partial(self._dosing(conditions, schedule, rng), state=state, rates=rates)
        early = np.flatnonzero(schedule.is_early)
        rates[early], rates[early + 1] = moved_apart(rates[early], rates[early + 1])

        def next_change(at: Ints, people: Ints, _left: Reals) -> tuple[Reals, Ints]:
            open_rates = rates[at] * (chain.source == state[people, None])
            with np.errstate(divide="ignore"):
                wait = rng.exponential(size=at.size) / open_rates.sum(axis=1)
            return wait, chain.target[choose(open_rates, rng)]

        if schedule.is_timed:
            paths = walk(schedule, state, next_change, begin)
        else:
            paths = self._leap(schedule, state, rates, begin, rng)
        shows = ~np.isin(paths.entered, chain.target[~chain.visible])  # a move to a later phase does not
        return Paths(
            chain.looks_like[paths.state], paths.gap[shows], paths.time[shows], chain.looks_like[paths.entered[shows]]
        )

    def _leap(
        self, schedule: Schedule, state: Ints, rates: Reals, begin: Callable[[Ints], None], rng: np.random.Generator
    ) -> Paths:
        """Cross each piece by one draw from its transition probabilities."""
        chain, person, length = self.chain, schedule.person, schedule.length
        seen = state[schedule.visits.person]
        for at in schedule.rounds():
            begin(at)
            kind = row_codes(length[at], *rates[at].T)
            distinct = at[firsts(kind)]
            p, _ = exponentials(rates[distinct], chain.source, chain.target, chain.size, length[distinct], False)
            state[person[at]] = seen[schedule.start[at] + 1] = choose(p[kind, state[person[at]]], rng)
        return Paths(seen, person[:0], length[:0], person[:0])

    def cumulative_hazards(self, conditions: Conditions, schedule: Schedule, hidden: Reals) -> Reals:
        """A gap's total is minus the log of the chance of no change, averaged over the ``hidden`` classes.

        It is divided among the transitions as the first events in the gap would be.
        """
        chain = self.chain
        flux = self._rates(conditions, schedule.period) * schedule.length[:, None]
        own = np.add.reduceat(flux, firsts(schedule.gap), axis=1)
        exits = own @ np.eye(chain.size)[chain.source]
        events = (hidden * special.exprel(-exits))[..., chain.source] * own @ chain.transition_map(self.graph)
        total = -special.logsumexp(-exits, b=hidden, axis=-1, keepdims=True)
        return total * events / np.maximum(events.sum(axis=-1, keepdims=True), 1e-300)
