"""Predictions from a semi-Markov process whose sojourns are rows of phases."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayespanel.core.process.chain_dynamics import ChainDynamics
from bayespanel.core.process.dynamics import Dynamics, SojournLaws
from bayespanel.core.process.renewal_dynamics import RenewalDynamics
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.kernels.compiling import Reals


@dataclass(eq=False)
class ApproximatingPhases(ChainDynamics):
    """The phases stand for ``laws``, which answer whatever concerns the time in a state."""

    laws: Spells

    @property
    def spells(self) -> SojournLaws:
        return self.laws

    def after(self, elapsed: float) -> Dynamics:
        return RenewalDynamics(self.laws, elapsed)


class ExactPhases(ChainDynamics):
    """The phases are themselves the laws."""

    @property
    def spells(self) -> SojournLaws:
        return self

    def _surviving(self, duration: Reals | float) -> Reals:
        """By state and phase: the share of its spells that are in that phase after ``duration``."""
        chain = self.chain
        p, _ = self.exponential(self.q[:, :, 0], duration, chain.target_within_spell, chain.size + 1)
        return self.spell_mixes[None] @ p[..., :-1, :-1]

    def after(self, elapsed: float) -> Self:
        mass = self._surviving(elapsed)
        mix = mass / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)
        return replace(self, entry=mix, spell_mixes={None: mix})

    def hazard(self, duration: float) -> Reals:
        return self.flux(self.after(duration).entry.sum(axis=2), self.q[:, :, 0])

    def quantile(self, level: float) -> Reals:
        found = self.sojourn(0.0)[None]
        for state in np.flatnonzero(~self.graph.absorbing):
            low, high = np.log(found[..., state]) + np.array([-30.0, 15.0])[:, None, None]
            for _ in range(45):  # bisection on the log scale
                middle = (low + high) / 2
                is_short = self._surviving(np.exp(middle))[:, :, state].sum(axis=-1) > 1 - level
                low = np.where(is_short, middle, low)
                high = np.where(is_short, high, middle)
            found[..., state] = np.exp(low)
        return found
