"""Predictions from a Markov chain whose rates follow curves, such as the seasons, as time goes on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from bayespanel.core.process.chain_dynamics import ChainDynamics, with_limits
from bayespanel.core.process.dynamics import ByClass, Dynamics, SojournLaws
from bayespanel.core.process.long_run import expected_spells, product, summed
from bayespanel.core.process.periods import Periods
from bayespanel.core.process.schedule import GAUSS_POINTS
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.rates import moved_apart
from bayespanel.panel.data import CALENDAR

_MOST_STEPS = 20_000
_GONE = 1e-12  # a share of people that is too small to follow further


class _Totals(NamedTuple):
    """What has happened over some time. Each is by draw, row and starting state."""

    mass: Reals  # at the end, by the chain's state
    time: Reals  # by the chain's state
    moves: Reals  # by the chain's transition


@dataclass(frozen=True, eq=False)
class CurvedDynamics:
    """Implements `Dynamics`. ``now`` is as the prediction starts, and answers what concerns one moment."""

    now: ChainDynamics
    periods: Periods
    rates_at: Callable[[float, int], Reals]  # from the time since the start and the period: by draw, row and transition
    curves_end: float
    changes: tuple[float, ...] = ()  # on the clock, as for `along`

    @property
    def spells(self) -> SojournLaws | None:
        return None

    def rates(self) -> ByClass:
        return self.now.rates()

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        return self.now.equilibrium(initial, without)

    def after(self, elapsed: float) -> Dynamics:
        raise BayespanelError("elapsed cannot be used with season() or with a curve in time or age. Leave it out.")

    def along(self, changes: Reals) -> Self:
        return replace(self, now=self.now.along(changes), changes=tuple(changes))

    def stopped_at(self, states: np.ndarray) -> Self:
        is_open = ~self.now.chain.leaves(states)
        return replace(self, rates_at=lambda elapsed, period: self.rates_at(elapsed, period) * is_open)

    def _rates(self, start: float, elapsed: float) -> Reals:
        period, row = (
            np.searchsorted(points, start + elapsed, "right") for points in (self.periods.cuts, self.changes)
        )
        return self.rates_at(elapsed, int(period))[:, int(row) :: len(self.changes) + 1]

    def _breaks(self, start: float) -> Reals:
        """The times since the start at which the rates jump."""
        return np.append(self.periods.cuts, self.changes) - start

    def _pieces(self, start: float, begin: float, end: float) -> Iterator[tuple[Reals, float]]:
        """The rates and length of each piece between two times since the start."""
        breaks = np.clip([begin, *self._breaks(start), self.curves_end, end], begin, end)
        for low, high in pairwise(np.unique(breaks)):
            for left, right in pairwise(self._edges(low, high)):
                early, late = (self._rates(start, left + point * (right - left)) for point in GAUSS_POINTS)
                yield from ((rates, (right - left) / 2) for rates in moved_apart(early, late))

    def _edges(self, low: float, high: float) -> Reals:
        """The ends of steps that are half as long as the likelihood's.

        They shrink towards both ends of the stretch, because with fast rates only what happens there matters.
        """
        if low >= self.curves_end and not self._year:
            return np.array([low, high])
        if (count := math.ceil(2 * (high - low) / self.periods.step)) > _MOST_STEPS:
            raise BayespanelError("That time is too long to follow the curves through. Ask for a shorter one.")
        near = (high - low) / count * 0.5 ** np.arange(2, 6)
        return np.sort(np.concatenate([np.linspace(low, high, count + 1), low + near, high - near]))

    @property
    def _year(self) -> float:
        """The length of a year in the data's unit, or 0 if there are no seasons."""
        return next((1 / course.pace for course in self.periods.courses if course.column == CALENDAR), 0.0)

    def _run(self, mass: Reals, pieces: Iterator[tuple[Reals, float]], target: Ints, discount: float) -> _Totals:
        """Carry ``mass`` through the pieces. It may have one more state than the chain, for those who have left."""
        chain = self.now.chain
        time = np.zeros((*mass.shape[:-1], chain.size))
        moves = np.zeros((*mass.shape[:-1], chain.source.size))
        for rates, length in pieces:
            p, mean = self.now.exponential(rates, length, target, mass.shape[-1], True, discount)
            spent = (mass @ mean)[..., : chain.size] * length
            mass = mass @ p
            time = time + spent
            moves = moves + spent[..., chain.source] * rates[:, :, None]
            if not (mass[..., : chain.size] > _GONE).any():
                break
        return _Totals(mass, time, moves)

    def _totals(self, mass: Reals, t: float, start: float, target: Ints, discount: float = 0.0) -> _Totals:
        """The totals over a time ``t``, which may be infinite.

        In the end the rates repeat each year, or are level. One such cycle is then counted as often as it is expected
        to begin.
        """
        if t < np.inf:
            return self._run(mass, self._pieces(start, 0.0, t), target, discount)
        size = self.now.chain.size
        settled = max(0.0, self.curves_end, *self._breaks(start))
        cycle_ends = settled + (self._year or self.periods.step)
        first = self._run(mass, self._pieces(start, 0.0, settled), target, discount)
        from_each_state = np.broadcast_to(np.eye(size, mass.shape[-1]), (*mass.shape[:2], size, mass.shape[-1]))
        cycle = self._run(from_each_state, self._pieces(start, settled, cycle_ends), target, discount)
        cycles = expected_spells(first.mass[..., :size], with_limits(cycle.mass[..., :size]))[..., None]

        def over_all_cycles(in_one: Reals) -> Reals:
            return product(cycles, with_limits(in_one)[:, :, None]).sum(axis=-2)

        return _Totals(first.mass, first.time + over_all_cycles(cycle.time), first.moves + over_all_cycles(cycle.moves))

    def transition(self, t: float, start: float) -> Reals:
        return self._totals(self.now.entry, t, start, self.now.chain.target).mass @ self.now.chain.appearance

    def occupancy(self, t: float, start: float, discount: float = 0.0) -> Reals:
        chain = self.now.chain
        return summed(self._totals(self.now.entry, t, start, chain.target, discount).time, chain.appearance)

    def entries(self, t: float, start: float, discount: float = 0.0) -> Reals:
        chain = self.now.chain
        moves = self._totals(self.now.entry, t, start, chain.target, discount).moves
        return summed(moves, chain.arrivals)

    def event_rates(self, t: float, start: float, initial: Reals) -> Reals:
        if self._year and t > _MOST_STEPS * self.periods.step:
            raise BayespanelError(
                "With seasons there is no one long-run rate of events. Give times within a few years."
            )
        mass = self._totals(initial[:, None] @ self.now.entry, t, start, self.now.chain.target).mass
        return with_limits(self.now.flux(mass[:, :, 0], self._rates(start, t)))

    def _stays(self, start: float) -> dict[str | None, _Totals]:
        """By class: the totals until the visible state first changes."""
        one_more_state = ((0, 0), (0, 0), (0, 0), (0, 1))
        return {
            label: self._totals(np.pad(mix, one_more_state), np.inf, start, self.now.chain.target_within_spell)
            for label, mix in self.now.spell_mixes.items()
        }

    def sojourn(self, start: float) -> ByClass:
        return {label: with_limits(stay.time.sum(axis=-1)) for label, stay in self._stays(start).items()}

    def next_state(self, start: float) -> ByClass:
        onto = self.now.chain.transition_map(self.now.graph)
        return {label: summed(stay.moves.sum(axis=2), onto) for label, stay in self._stays(start).items()}
