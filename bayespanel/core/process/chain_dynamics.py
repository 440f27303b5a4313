"""Predictions from a Markov chain with piecewise-constant rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayespanel.core.process.dynamics import ByClass, Dynamics, SojournLaws
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.long_run import expected_spells, product, summed, time_to_settle
from bayespanel.core.process.schedule import split
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.matrices import exponentials

_ZERO, _INFINITE = 1e-40, 1e40  # the kernels hold rates within exp(+-150)


def with_limits(values: Reals) -> Reals:
    """Restore the zeros and infinities that very small and very large numbers stand for."""
    return np.where(values > _INFINITE, np.inf, np.where(values < _ZERO, 0.0, values))


@dataclass(eq=False)
class ChainDynamics:
    """Implements `Dynamics`. ``q`` is by draw, row, period and the chain's transition."""

    graph: Graph
    chain: Chain
    cuts: Reals
    q: Reals
    entry: Reals
    rate_mixes: ByClass
    spell_mixes: ByClass

    @property
    def spells(self) -> SojournLaws | None:
        return None

    def exponential(
        self, q: Reals, t: Reals | float, target: Ints, size: int, mean: bool = False, discount: float = 0.0
    ) -> list[Reals]:
        """P(t) for the rates ``q``, and if ``mean`` is set, its mean over the time from 0 to ``t``.

        ``target`` and ``size`` are the chain's own, or have one more state. Discounting is a way out of every state.
        """
        times = np.broadcast_to(t, q.shape[:-1]).astype(float).ravel()
        flat = q.reshape(-1, q.shape[-1])
        source = self.chain.source
        if discount:
            flat = np.pad(flat, ((0, 0), (0, size)), constant_values=discount)
            source = np.append(source, np.arange(size))
            target = np.append(target, np.full(size, size))
        results = exponentials(np.ascontiguousarray(flat), source, target, size + bool(discount), times, mean)
        return [result.reshape(*q.shape[:-1], *result.shape[1:])[..., :size, :size] for result in results]

    def _carry(
        self, mass: Reals, t: float, start: float, target: Ints, integrate: bool, discount: float = 0.0
    ) -> tuple[Reals, list[Reals]]:
        """``mass`` after time ``t``, and by period the time that it spent in each state."""
        spent = [np.zeros(mass.shape)] * self.q.shape[2]
        for _, period, length in zip(*split(self.cuts, np.array([start]), np.array([t])), strict=True):
            p, mean = self.exponential(self.q[:, :, period], length, target, mass.shape[-1], integrate, discount)
            if integrate:
                spent[period] = mass @ mean * length
            mass = mass @ p
        return mass, spent

    def _spent(self, t: float, start: float, discount: float) -> list[Reals]:
        """By period: the time in each of the chain's states, from each of the model's."""
        chain, last_cut = self.chain, self.cuts.max(initial=start)
        length = last_cut - start if t == np.inf else t
        mass, spent = self._carry(self.entry, length, start, chain.target, True, discount)
        if t < np.inf:
            return spent
        # After the last cut the rates stay as they are, so the rest is a number of spells times their mean length.
        q = np.zeros((*self.q.shape[:2], chain.size, chain.size))
        q[..., chain.source, chain.target] = with_limits(self.q[:, :, -1])
        with np.errstate(divide="ignore"):
            stays = 1 / (q.sum(axis=-1) + discount)
        spells = expected_spells(mass, product(q, stays[..., None]))
        return [*spent[:-1], spent[-1] + product(spells, stays[:, :, None])]

    def flux(self, mass: Reals, q: Reals) -> Reals:
        """By the model's transition: the rate of moves, among people who are spread over the chain as in ``mass``."""
        return (mass[..., self.chain.source] * q) @ self.chain.transition_map(self.graph)

    def rates(self) -> ByClass:
        mixes = self.rate_mixes.items()
        return {label: with_limits(self.flux(mix.sum(axis=2)[:, :, None], self.q)) for label, mix in mixes}

    def transition(self, t: float, start: float) -> Reals:
        return self._carry(self.entry, t, start, self.chain.target, False)[0] @ self.chain.appearance

    def occupancy(self, t: float, start: float, discount: float = 0.0) -> Reals:
        return summed(sum(self._spent(t, start, discount), np.zeros(1)), self.chain.appearance)

    def entries(self, t: float, start: float, discount: float = 0.0) -> Reals:
        chain = self.chain
        spent = np.stack(self._spent(t, start, discount), axis=2)
        moves = product(spent[..., chain.source], with_limits(self.q)[:, :, :, None]).sum(axis=2)
        return summed(moves, chain.arrivals)

    def stopped_at(self, states: np.ndarray) -> Self:
        return replace(self, q=self.q * ~self.chain.leaves(states))

    def after(self, elapsed: float) -> Dynamics:
        return self

    def along(self, changes: Reals) -> Self:
        cuts = np.union1d(self.cuts, changes)
        rows = changes.size + 1
        begins = np.append(-np.inf, cuts)
        row, period = (np.searchsorted(points, begins, "right") for points in (changes, self.cuts))
        q = self.q.reshape(len(self.q), -1, rows, *self.q.shape[2:])[:, :, row, period]
        rate_mixes, spell_mixes = (
            {label: mix[:, ::rows] for label, mix in mixes.items()} for mixes in (self.rate_mixes, self.spell_mixes)
        )
        return replace(
            self, cuts=cuts, q=q, entry=self.entry[:, ::rows], rate_mixes=rate_mixes, spell_mixes=spell_mixes
        )

    def event_rates(self, t: float, start: float, initial: Reals) -> Reals:
        mass = self._carry(initial[:, None] @ self.entry, t, start, self.chain.target, False)[0]
        period = np.searchsorted(self.cuts, start + t, "right")
        return with_limits(self.flux(mass[:, :, 0], self.q[:, :, period]))

    def _spell(self, mix: Reals, start: float) -> list[Reals]:
        """By period and the chain's state: the time spent before the visible state first changes."""
        chain, size = self.chain, self.chain.size
        mass = np.concatenate([mix.sum(axis=2), np.zeros((*mix.shape[:2], 1))], axis=-1)[:, :, None]
        spent = [np.zeros(1)] * self.q.shape[2]
        if self.cuts.size and start < self.cuts[-1]:
            mass, spent = self._carry(mass, self.cuts[-1] - start, start, chain.target_within_spell, True)
        spent = [np.broadcast_to(part, mass.shape)[:, :, 0, :size].copy() for part in spent]
        # Unseen transitions only lead forwards, so one sweep settles the last period.
        q = self.q[:, :, -1]
        arriving = mass[:, :, 0, :size].copy()
        for k in range(size):
            time = arriving[..., k] / np.maximum(q[..., chain.source == k].sum(axis=-1), 1e-100)
            spent[-1][..., k] += time
            for r in np.flatnonzero((chain.source == k) & ~chain.visible):
                arriving[..., chain.target[r]] += time * q[..., r]
        return spent

    def sojourn(self, start: float) -> ByClass:
        return {
            label: with_limits(np.sum(self._spell(mix, start), axis=0) @ self.chain.appearance)
            for label, mix in self.spell_mixes.items()
        }

    def next_state(self, start: float) -> ByClass:
        return {
            label: self.flux(np.stack(self._spell(mix, start), axis=2), self.q).sum(axis=2)
            for label, mix in self.spell_mixes.items()
        }

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        is_closed = (self.chain.looks_like[self.chain.target] == without) | (self.q < _ZERO)
        q = np.where(is_closed, 0.0, self.q)
        settled, _ = self.exponential(q, time_to_settle(q), self.chain.target, self.chain.size)
        mass = (initial[:, None] @ self.entry)[:, :, None]
        return (mass @ settled)[:, :, :, 0] @ self.chain.appearance
