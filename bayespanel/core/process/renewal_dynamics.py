"""Predictions from a semi-Markov process whose first spell has lasted a known time."""

from typing import NamedTuple

import numpy as np

from bayespanel.core.process.dynamics import ByClass
from bayespanel.core.process.long_run import expected_spells, product, time_to_settle
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.kernels.matrices import exponentials

_LONGEST = 100  # mean sojourns that the grid can span


def _on_grid(law: Spells, t: float, steps: int) -> tuple[Reals, Reals]:
    """Two arrays by grid point, for spells that begin at time 0.

    The first is by transition: the share that end there in that way. The second is by state: the share that are still
    running half a step later.
    """
    graph = law.graph
    times = (np.arange(steps + 1) + 0.5) * t / steps
    pending = np.array([law.chance, *map(law.pending, times)])
    kept = np.exp(-np.multiply.outer(np.append(0.0, times), law.loss))  # the share not yet lost
    ending = -np.diff(pending, axis=0) * np.sqrt(kept[:-1] * kept[1:])
    running = law.by_state(pending * kept)
    lost = -np.diff(running, axis=0) - law.by_state(ending)
    return np.where(law.competing, lost[..., graph.source], ending), np.where(graph.absorbing, 1.0, running[1:])


class _Solution(NamedTuple):
    """The renewal equation's solution. Each array is by grid point."""

    entries: Reals  # to each state, from each starting state
    ending: Reals  # this and the next are from `_on_grid`, for the later spells
    running: Reals
    first_ending: Reals  # the same two for the first spell
    first_running: Reals


class RenewalDynamics:
    """Implements `Dynamics`. The renewal equation is solved on a grid, with each change at the nearest point."""

    def __init__(self, law: Spells, elapsed: float = 0.0) -> None:
        self.law, self._elapsed = law, elapsed
        self.spells = law.after(elapsed) if elapsed else law  # the law of what is left of the first spell

    def after(self, elapsed: float) -> "RenewalDynamics":
        return RenewalDynamics(self.law, elapsed)

    def stopped_at(self, states: np.ndarray) -> "RenewalDynamics":
        return RenewalDynamics(self.law.only(~states[self.law.graph.source]), self._elapsed)

    def along(self, changes: Reals) -> "RenewalDynamics":
        raise BayespanelError("changes_at cannot be used with elapsed, or with observation='exact'. Leave it out.")

    def _solve(self, t: float) -> _Solution:
        graph = self.law.graph
        spells_long = t / np.median(self.law.means(), axis=0).min(initial=np.inf)
        if spells_long > _LONGEST:
            raise BayespanelError(
                f"A time of {t:g} is over {_LONGEST} mean sojourns. Use equilibrium() for the long run."
            )
        steps = int(np.clip(10 * spells_long, 100, 400))
        states = len(graph.states)
        later = _on_grid(self.law, t, steps)
        first = later if self.spells is self.law else _on_grid(self.spells, t, steps)
        jumps, first_jumps = np.zeros((2, *later[0].shape[:-1], states, states))
        jumps[..., graph.source, graph.target] = later[0]
        first_jumps[..., graph.source, graph.target] = first[0]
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
        solution = self._solve(t)
        before = _spread(solution.entries[:-1], solution.running[:-1], solution.first_running[-2])
        after = _spread(solution.entries, solution.running, solution.first_running[-1])
        return (before + after) / 2

    def occupancy(self, t: float, start: float, discount: float = 0.0) -> Reals:
        if t == np.inf:
            _, first = self._endings(self.spells, discount)
            _, later = self._endings(self.law, discount)
            own = product(first[..., None], np.eye(first.shape[-1]))
            return own + product(self.entries(t, start, discount), later[:, :, None])
        solution = self._solve(t)
        step = t / (len(solution.running) - 1)
        worth = np.exp(-discount * step * np.arange(len(solution.running) - 1))[:, None, None, None]
        running, first = (
            each[:-1] * worth * np.exp(-discount * step / 2) for each in (solution.running, solution.first_running)
        )
        return _spread(solution.entries[:-1] * worth[..., None], np.cumsum(running, axis=0), first.sum(axis=0)) * step

    def entries(self, t: float, start: float, discount: float = 0.0) -> Reals:
        if t == np.inf:
            return expected_spells(self._endings(self.spells, discount)[0], self._endings(self.law, discount)[0])
        entries = self._solve(t).entries
        worth = np.exp(-discount * np.linspace(0, t, len(entries)))
        worth[-1] /= 2  # the last point also holds the half step after t
        return np.tensordot(worth, entries, 1)

    @staticmethod
    def _endings(law: Spells, discount: float) -> tuple[Reals, Reals]:
        """With discounting: the chance that a spell ends in each move between two states, and its mean length."""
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
        solution = self._solve(t)
        later = np.einsum("mi,knmir,knmr->nmr", initial, solution.entries[..., source], solution.ending[::-1])
        return (initial[:, source] * solution.first_ending[-1] + later) * (len(solution.ending) - 1) / t

    def sojourn(self, start: float) -> ByClass:
        return {None: np.where(self.law.graph.absorbing, np.inf, self.spells.endings()[1])}

    def next_state(self, start: float) -> ByClass:
        return {None: self.spells.endings()[0]}

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        """The equilibrium of the Markov chain that has the same mean sojourns and next-state probabilities."""
        graph = self.law.graph
        kept = self.law.chance * (graph.target != without)
        q = kept / self.law.by_state(kept * self.law.means() + 1e-300)[..., graph.source]
        q = np.where(self.law.competing & (graph.target != without), self.law.loss, q).reshape(-1, kept.shape[-1])
        p, _ = exponentials(q, graph.source, graph.target, len(graph.states), time_to_settle(q), False)
        return initial[:, None] @ p.reshape(*kept.shape[:2], *p.shape[1:])


def _spread(entries: Reals, staying: Reals, first: Reals) -> Reals:
    """By starting state and state: the share of people who are there at the last grid point.

    It adds those still in their ``first`` spell to the ``entries`` at each point, times the share ``staying`` since.
    """
    return np.einsum("k...ij,k...j->...ij", entries, staying[::-1]) + first[..., None] * np.eye(first.shape[-1])
