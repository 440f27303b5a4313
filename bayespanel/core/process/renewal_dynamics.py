"""Predictions from a semi-Markov process whose first spell starts afresh."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.process.dynamics import ByClass
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.kernels.matrices import exponentials

_LONGEST = 100  # mean sojourns that the grid can span


@dataclass(eq=False)
class RenewalDynamics:
    """Implements `Dynamics`. The renewal equation is solved on a grid, with each change at the nearest point."""

    law: Spells

    @property
    def spells(self) -> Spells | None:
        return self.law

    def _entries(self, t: float) -> tuple[Reals, Reals, Reals]:
        """By grid point: entries to each state from each start, spells ending in each way, and spells still running."""
        law, graph = self.law, self.law.graph
        spells_long = t / np.median(law.means(), axis=0).min()
        if spells_long > _LONGEST:
            raise BayespanelError(
                f"A time of {t:g} is over {_LONGEST} mean sojourns. Use equilibrium() for the long run."
            )
        steps, states = int(np.clip(10 * spells_long, 100, 400)), len(graph.states)
        pending = np.array([law.chance, *(law.pending((k + 0.5) * t / steps) for k in range(steps + 1))])
        ending = -np.diff(pending, axis=0)
        jumps = np.zeros((*ending.shape[:-1], states, states))
        jumps[..., graph.source, graph.target] = ending
        at_once = np.linalg.inv(np.eye(states) - jumps[0])
        later = np.concatenate(jumps[:0:-1], axis=-2)  # the longest spells first
        entries = np.zeros((*at_once.shape[:-1], (steps + 1) * states))
        entries[..., :states] = at_once
        for k in range(states, entries.shape[-1], states):
            entries[..., k : k + states] = entries[..., :k] @ later[..., -k:, :] @ at_once
        running = np.where(graph.absorbing, 1.0, law.by_state(pending[1:]))
        return np.moveaxis(entries.reshape(*at_once.shape[:-1], steps + 1, states), -2, 0), ending, running

    def rates(self) -> ByClass:
        return {None: (self.law.chance / self.sojourn(0.0)[None][..., self.law.graph.source])[:, :, None]}

    def transition(self, t: float, start: float) -> Reals:
        """The mean of the distributions half a step before and after ``t``."""
        entries, _, running = self._entries(t)
        after = np.einsum("k...ij,k...j->...ij", entries, running[::-1])
        return (after + np.einsum("k...ij,k...j->...ij", entries[:-1], running[-2::-1])) / 2

    def occupancy(self, t: float, start: float) -> Reals:
        entries, _, running = self._entries(t)
        so_far = np.cumsum(running[:-1], axis=0) * t / (len(running) - 1)
        return np.einsum("k...ij,k...j->...ij", entries[:-1], so_far[::-1])

    def event_rates(self, t: float, start: float, initial: Reals) -> Reals:
        source = self.law.graph.source
        if t == 0:
            return initial[:, source] * self.law.hazard(0.0)
        if t > 1e3 * np.median(self.law.means(), axis=0).max():  # the long run
            return self.equilibrium(initial, None)[:, :, 0, source] * self.rates()[None][:, :, 0]
        entries, ending, _ = self._entries(t)
        return np.einsum("mi,knmir,knmr->nmr", initial, entries[..., source], ending[::-1]) * (len(ending) - 1) / t

    def sojourn(self, start: float) -> ByClass:
        return {None: np.where(self.law.graph.absorbing, np.inf, self.law.by_state(self.law.chance * self.law.means()))}

    def next_state(self, start: float) -> ByClass:
        return {None: self.law.chance}

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        """That of the Markov chain with the same mean sojourns and next-state probabilities."""
        graph = self.law.graph
        kept = self.law.chance * (graph.target != without)
        q = (kept / self.law.by_state(kept * self.law.means() + 1e-300)[..., graph.source]).reshape(-1, kept.shape[-1])
        long = 1e6 / np.where(q > 0, q, 1e40).min(axis=-1)
        p, _ = exponentials(q, graph.source, graph.target, len(graph.states), long, False)
        return initial[:, None] @ p.reshape(*kept.shape[:2], *p.shape[1:])
