"""What predictions need of a process."""

from typing import Protocol

import numpy as np

from bayespanel.kernels.compiling import Reals

ByClass = dict[str | None, Reals]  # one entry under None, or one for each class of people


class SojournLaws(Protocol):
    def hazard(self, duration: float) -> Reals:
        """By transition: its intensity among those whose spell has lasted ``duration``."""

    def quantile(self, level: float) -> Reals:
        """By state: the length that this share of its spells do not exceed."""


class Dynamics(Protocol):
    """Every array starts with two axes: the draw, and the row of covariates.

    ``start`` is a point on the clock of the cuts, and ``initial`` a distribution over states for each row.
    """

    @property
    def spells(self) -> SojournLaws | None:
        """The sojourn laws, where they are not exponential."""

    def rates(self) -> ByClass:
        """By period and transition."""

    def transition(self, t: float, start: float) -> Reals:
        """By state at ``start`` and state ``t`` later."""

    def occupancy(self, t: float, start: float, discount: float = 0.0) -> Reals:
        """By state at ``start`` and state: the expected time spent in it during the next ``t``, perhaps infinite."""

    def entries(self, t: float, start: float, discount: float = 0.0) -> Reals:
        """As `occupancy`, but the expected number of moves into the state."""

    def stopped_at(self, states: np.ndarray) -> "Dynamics":
        """With no way out of the marked states."""

    def after(self, elapsed: float) -> "Dynamics":
        """With this long already spent in the first state."""

    def along(self, changes: Reals) -> "Dynamics":
        """With each run of rows as one person, who passes from each row to the next at these points on the clock."""

    def event_rates(self, t: float, start: float, initial: Reals) -> Reals:
        """By transition: events per person in the whole population, ``t`` after ``start``."""

    def sojourn(self, start: float) -> ByClass:
        """By state: the mean length of a spell that begins at ``start``."""

    def next_state(self, start: float) -> ByClass:
        """By transition: the probability that it ends such a spell."""

    def equilibrium(self, initial: Reals, without: int | None) -> Reals:
        """By period and state: the long-run distribution, were nobody to enter the state ``without``."""
