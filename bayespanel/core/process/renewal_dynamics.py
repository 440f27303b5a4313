"""Predictions from a semi-Markov process whose first spell has lasted a known time."""

from typing import NamedTuple

import numpy as np

from bayespanel.core.process.dynamics import ByClass
from bayespanel.core.process.long_run import expected_spells, product
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.kernels.matrices import exponentials

_LONGEST = 100  # mean sojourns that the grid can span


def _on_grid(law: Spells, t: float, steps: int) -> tuple[Reals, Reals]:
    """By grid point: the spells that end there in each way, and by state those that run on half a step later."""
    graph, times = law.graph, (np.arange(steps + 1) + 0.5) * t / steps
    pending = np.array([law.chance, *map(law.pending, times)])
    kept = np.exp(-np.multiply.outer(np.append(0.0, times), law.loss))  # the share not yet lost
    ending = -np.diff(pending, axis=0) * np.sqrt(kept[:-1] * kept[1:])
    running = law.by_state(pending * kept)
    lost = -np.diff(running, axis=0) - law.by_state(ending)
    return np.where(law.competing, lost[..., graph.source], ending), np.where(graph.absorbing, 1.0, running[1:])


class _Solution(NamedTuple):
    """By grid point: entries to each state from each start; and `_on_grid` of later spells, and of the first."""

    entries: Reals
    ending: Reals
    running: Reals
    first_ending: Reals
    first_running: Reals


class RenewalDynamics:
    """Implements `Dynamics`. The renewal equation is solved on a grid, with each change at the nearest point."""

    def __init__(self, law: Spells, elapsed: float = 0.0) -> None:
        self.law, self.spells, self._elapsed = law, law.after(elapsed) if elapsed else law, elapsed

    def after(self, elapsed: float) -> "RenewalDynamics":
        return RenewalDynamics(self.law, elapsed)

    def stopped_at(self, states: np.ndarray) -> "RenewalDynamics":
        return RenewalDynamics(self.law.only(~states[self.law.graph.source]), self._elapsed)

    def along(self, changes: Reals) -> "RenewalDynamics":
        raise BayespanelError("changes_at cannot be used with elapsed, or with observation='exact'. Leave it out.")

    def _solve(self, t: float) -> _Solution:
        graph, spells_long = self.law.graph, t / np.median(self.law.means(), axis=0).min(initial=np.inf)
        if spells_long > _LONGEST:
            raise BayespanelError(
                f"A time of {t:g} is over {_LONGEST} mean sojourns. Use equilibrium() for the long run."
            )
        steps, states = int(np.clip(10 * spells_long, 100, 400)), len(graph.states)
        later = _on_grid(self.law, t, steps)
        first = later if self.spells is self.law else _on_grid(self.spells, t, steps)
        jumps, first_jumps = np.zeros((2, *later[0].shape[:-1], states, states))
        jumps[..., graph.source, graph.target], first_jumps[..., graph.source, graph.target] = later[0], first[0]
        at_once = np.linalg.inv(np.eye(states) - jumps[0])
        longest_first = np.concatenate(jumps[:0:-1], axis=-2)
        entries = np.zeros((*at_once.shape[:-1], (steps + 1) * states))
        for step, k in enumerate(range(0, entries.shape[-1], states)):
            again = entries[..., :k] @ longest_first[..., steps * states - k :, :]
            entries[..., k : k + states] = (first_jumps[step] + again) @ at_once
        return _Solution(np.moveaxis(entries.reshape(*at_once.shape[:-1], steps + 1, states), -2, 0), *later, *first)

    def rates(self) -> ByClass:
        law = self.law
        rates = law.chance / law.by_state(law.chance * law.means())[..., law.graph.source]
        return {None: np.where(law.competing, law.loss, rates)[:, :, None]}

    def transition(self, t: float, start: float) -> Reals:
        """The mean of the distributions half a step before and after ``t``."""
        s = self._solve(t)
        before, after = (
            _spread(s.entries[:-1], s.running[:-1], s.first_running[-2]),
            _spread(s.entries, s.running, s.first_running[-1]),
        )
        return (before + after) / 2

    def occupancy(self, t: float, start: float, discount: float = 0.0) -> Reals:
        if t == np.inf:
            (_, first), (_, later) = self._endings(self.spells, discount), self._endings(self.law, discount)
            own = product(first[..., None], np.eye(first.shape[-1]))
            return own + product(self.entries(t, start, discount), later[:, :, None])
        s = self._solve(t)
        step = t / (len(s.running) - 1)
        worth = np.exp(-discount * step * np.arange(len(s.running) - 1))[:, None, None, None]
        running, first = (each[:-1] * worth * np.exp(-discount * step / 2) for each in (s.running, s.first_running))
        return _spread(s.entries[:-1] * worth[..., None], np.cumsum(running, axis=0), first.sum(axis=0)) * step

    def entries(self, t: float, start: float, discount: float = 0.0) -> Reals:
        if t == np.inf:
            return expected_spells(self._endings(self.spells, discount)[0], self._endings(self.law, discount)[0])
        entries = self._solve(t).entries
        worth = np.exp(-discount * np.linspace(0, t, len(entries)))
        worth[-1] /= 2  # the last point also holds the half step after t
        return np.tensordot(worth, entries, 1)

    @staticmethod
    def _endings(law: Spells, discount: float) -> tuple[Reals, Reals]:
        """Discounted: by pair of states, the chance that a spell ends so; and by state, its mean length."""
        (chances, means), graph = law.endings(discount), law.graph
        jumps = np.zeros((*means.shape, len(graph.states)))
        jumps[..., graph.source, graph.target] = chances
        return jumps, np.where(graph.absorbing, 1 / discount if discount else np.inf, means)

    def event_rates(self, t: float, start: float, initial: Reals) -> Reals:
        source = self.law.graph.source
        if t == 0:
            return initial[:, source] * self.spells.hazard(0.0)
        if t > 1e3 * np.median(self.law.means(), axis=0).max():  # the long run
            return self.equilibrium(initial, None)[:, :, 0, source] * self.rates()[None][:, :, 0]
        s = self._solve(t)
        later = np.einsum("mi,knmir,knmr->nmr", initial, s.entries[..., source], s.ending[::-1])
        return (initial[:, source] * s.first_ending[-1] + later) * (len(s.ending) - 1) / t

    def sojourn(self, start: float) -> ByClass:
        return {None: np.where(self.law.graph.absorbing, np.inf, self.spells.endings()[1])}

    def next_state(self, start: float) -> ByClass:
        return {None: self.spells.endings()[0]}

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        """That of the Markov chain with the same mean sojourns and next-state probabilities."""
        graph = self.law.graph
        kept = self.law.chance * (graph.target != without)
        q = kept / self.law.by_state(kept * self.law.means() + 1e-300)[..., graph.source]
        q = np.where(self.law.competing & (graph.target != without), self.law.loss, q).reshape(-1, kept.shape[-1])
        long = 1e6 / np.where(q > 0, q, 1e40).min(axis=-1)
        p, _ = exponentials(q, graph.source, graph.target, len(graph.states), long, False)
        return initial[:, None] @ p.reshape(*kept.shape[:2], *p.shape[1:])


def _spread(entries: Reals, staying: Reals, first: Reals) -> Reals:
    """By first state and state: those in later spells, by the time since each began, and those in the ``first``."""
    return np.einsum("k...ij,k...j->...ij", entries, staying[::-1]) + first[..., None] * np.eye(first.shape[-1])
