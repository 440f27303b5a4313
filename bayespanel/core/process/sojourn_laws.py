"""Weibull and Gamma sojourn laws, in NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayespanel.core.process.graph import Graph
from bayespanel.kernels.compiling import Reals

_LOG_NODES = np.arange(-24.0, 4.0, 0.4)  # for the mean: the trapezoid rule over the log cumulative hazard


@dataclass(frozen=True, eq=False)
class Spells:
    """The last axis of each array is the transition: the spell ends in it with probability ``chance``.

    Its length then has the law's hazard multiplied by ``ratio``. An exponential is a Weibull of shape 1.
    """

    graph: Graph
    families: Sequence[str]
    shape: Reals
    scale: Reals
    ratio: Reals
    chance: Reals

    @property
    def _is_gamma(self) -> np.ndarray:
        return np.array([family == "gamma" for family in self.families])

    def __getitem__(self, index: object) -> "Spells":
        names = ("shape", "scale", "ratio", "chance")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def cumulative_hazard(self, duration: Reals | float) -> Reals:
        x, gamma = duration / self.scale, self._is_gamma
        with np.errstate(over="ignore", divide="ignore"):
            hazard = x**self.shape
            hazard[..., gamma] = -np.log(special.gammaincc(self.shape[..., gamma], x[..., gamma]))
        return self.ratio * hazard

    def duration(self, cumulative_hazard: Reals | float) -> Reals:
        """The inverse of `cumulative_hazard`."""
        hazard, gamma = cumulative_hazard / self.ratio, self._is_gamma
        with np.errstate(over="ignore"):
            x = hazard ** (1 / self.shape)
        far = hazard[..., gamma] > 700
        x[..., gamma] = np.where(
            far, hazard[..., gamma], special.gammainccinv(self.shape[..., gamma], np.exp(-hazard[..., gamma]))
        )
        return self.scale * x

    def pending(self, duration: Reals | float) -> Reals:
        """By transition: the probability that it ends the spell, and later than ``duration``."""
        return self.chance * np.exp(-self.cumulative_hazard(duration))

    def by_state(self, values: Reals) -> Reals:
        """Sums over the transitions out of each state."""
        return np.stack([values[..., self.graph.source == k].sum(axis=-1) for k in range(len(self.graph.states))], -1)

    def means(self) -> Reals:
        """By transition: the mean length of the spells that it ends."""
        weibull = special.gamma(1 + 1 / self.shape) * self.ratio ** (-1 / self.shape)
        means = self.scale * np.where(self._is_gamma, self.shape, weibull)
        if self._is_gamma.any() and (self.ratio != 1).any():
            parts = [self.duration(np.exp(node)) * 0.4 * np.exp(node - np.exp(node)) for node in _LOG_NODES]
            means = np.where(self._is_gamma, np.sum(parts, axis=0), means)
        return means

    def hazard(self, duration: float) -> Reals:
        """By transition: its intensity among those whose spell has lasted ``duration``."""
        x, cumulative = duration / self.scale, self.cumulative_hazard(duration)
        with np.errstate(all="ignore"):
            gamma = np.exp(cumulative / self.ratio - x - special.gammaln(self.shape))
            own = self.ratio * x ** (self.shape - 1) / self.scale * np.where(self._is_gamma, gamma, self.shape)
            rivals = self.graph.source[:, None] == self.graph.source
            log_pending = np.log(self.chance) - cumulative
            total = special.logsumexp(np.where(rivals, log_pending[..., None, :], -np.inf), axis=-1)
            return own * np.exp(log_pending - total)

    def quantile(self, level: float) -> Reals:
        """By state: the length that this share of its spells do not exceed."""
        source, own = self.graph.source, np.log(self.duration(-np.log1p(-level)))
        rivals = source[:, None] == source
        low = np.where(rivals, own[..., None, :], np.inf).min(axis=-1)
        high = np.where(rivals, own[..., None, :], -np.inf).max(axis=-1)
        for _ in range(45 if (low < high).any() else 0):
            middle = (low + high) / 2
            short = self.by_state(self.pending(np.exp(middle)))[..., source] > 1 - level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        out = np.full((*own.shape[:-1], len(self.graph.states)), np.inf)
        out[..., source] = np.exp(low)
        return out
