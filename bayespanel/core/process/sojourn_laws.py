"""Weibull and Gamma sojourn laws, in NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import compress

import numpy as np
from scipy import special

from bayespanel.core.process.graph import Graph
from bayespanel.kernels.compiling import Reals

_STEP = 0.4
_LOG_NODES = np.arange(-24.0, 4.0, _STEP)  # for means: the trapezoid rule over the log cumulative hazard


def families_by_transition(graph: Graph, by_state: Sequence[str], competing: np.ndarray) -> list[str]:
    """Each transition has the family of the state that it leaves, except that loss is always exponential."""
    return ["exponential" if is_loss else by_state[k] for k, is_loss in zip(graph.source, competing, strict=True)]


@dataclass(frozen=True, eq=False)
class Spells:
    """How spells end, and how long they last. The last axis of each array is the transition.

    A spell ends in a transition with probability ``chance``. Its length then has that law's hazard, multiplied by
    ``ratio``. An exponential is a Weibull of shape 1. A transition that is ``competing`` (loss) has chance 0, and cuts
    the spell short at the constant rate ``ratio / scale``. Durations count from the time ``elapsed`` into the spell.
    """

    graph: Graph
    families: Sequence[str]
    competing: np.ndarray
    shape: Reals
    scale: Reals
    ratio: Reals
    chance: Reals
    elapsed: float = 0.0

    @property
    def _is_gamma(self) -> np.ndarray:
        return np.array([family == "gamma" for family in self.families])

    def __getitem__(self, index: object) -> "Spells":
        names = ("shape", "scale", "ratio", "chance")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @cached_property
    def loss(self) -> Reals:
        """By transition: the rate at which spells in its first state are cut short."""
        return self.by_state(np.where(self.competing, self.ratio / self.scale, 0.0))[..., self.graph.source]

    def by_state(self, values: Reals) -> Reals:
        """Sums over the transitions out of each state."""
        return np.stack([values[..., self.graph.source == k].sum(axis=-1) for k in range(len(self.graph.states))], -1)

    def after(self, elapsed: float) -> "Spells":
        """What is left of the spells that have lasted this long."""
        return replace(self, chance=self._chance_after(elapsed), elapsed=self.elapsed + elapsed)

    def _chance_after(self, duration: float) -> Reals:
        """By transition: the probability that it ends a spell that has lasted this much longer."""
        with np.errstate(all="ignore"):
            log_pending = np.log(self.chance) - self.cumulative_hazard(duration)
            of_rivals = np.where(self.graph.rivals, log_pending[..., None, :], -np.inf)
            return np.exp(log_pending - special.logsumexp(of_rivals, axis=-1))

    def _from_start(self, age: Reals | float) -> Reals:
        """The law's own cumulative hazard, without the ratio."""
        x, gamma = age / self.scale, self._is_gamma
        with np.errstate(all="ignore"):
            hazard = x**self.shape
            shape = self.shape[..., gamma]
            y = x[..., gamma]
            tail = special.gammaincc(shape, y)
            far_out = y - (shape - 1) * np.log(y) + special.gammaln(shape)  # for where the tail underflows
            hazard[..., gamma] = np.where(tail > 0, -np.log(tail), far_out)
        return hazard

    def cumulative_hazard(self, duration: Reals | float) -> Reals:
        spent = self._from_start(self.elapsed) if self.elapsed else 0.0
        return self.ratio * (self._from_start(self.elapsed + duration) - spent)

    def duration(self, cumulative_hazard: Reals | float) -> Reals:
        """The inverse of `cumulative_hazard`."""
        hazard = cumulative_hazard / self.ratio
        gamma = self._is_gamma
        hazard = hazard + self._from_start(self.elapsed) if self.elapsed else hazard
        with np.errstate(over="ignore"):
            x = hazard ** (1 / self.shape)
        own, shape = hazard[..., gamma], self.shape[..., gamma]
        far = own
        for _ in range(4 if (own > 700).any() else 0):  # invert the approximation in `_from_start`
            far = own + (shape - 1) * np.log(np.maximum(far, 1)) - special.gammaln(shape)
        x[..., gamma] = np.where(own > 700, far, special.gammainccinv(shape, np.exp(-own)))
        return np.maximum(self.scale * x - self.elapsed, 0.0)

    def pending(self, duration: Reals | float) -> Reals:
        """By transition, were nobody lost: the probability that it ends the spell, and later than ``duration``."""
        return self.chance * np.exp(-self.cumulative_hazard(duration))

    def _expected(self, function: Callable[[Reals], Reals]) -> Reals:
        """By transition: the mean of a function of the length of the spells that it ends."""
        weights = _STEP * np.exp(_LOG_NODES - np.exp(_LOG_NODES))  # the cumulative hazard at the end is exponential
        lengths = map(self.duration, np.exp(_LOG_NODES))
        parts = (function(length) * weight for length, weight in zip(lengths, weights, strict=True))
        return reduce(np.add, parts)

    def means(self) -> Reals:
        """By transition, were nobody lost: the mean length of the spells that it ends."""
        weibull = special.gamma(1 + 1 / self.shape) * self.ratio ** (-1 / self.shape)
        means = self.scale * np.where(self._is_gamma, self.shape, weibull)
        if self.elapsed or (self._is_gamma.any() and (self.ratio != 1).any()):
            return np.where(self._is_gamma | bool(self.elapsed), self._expected(lambda length: length), means)
        return means

    def only(self, transitions: np.ndarray) -> "Spells":
        families = list(compress(self.families, transitions))
        own = {"graph": self.graph.only(transitions), "families": families, "competing": self.competing[transitions]}
        return replace(self[..., transitions], **own)

    def endings(self, discount: float = 0.0) -> tuple[Reals, Reals]:
        """With loss: by transition, the probability that it ends the spell; and by state, the spell's mean length."""
        lengths, loss = self.means(), self.loss + discount
        if self.competing.any() or discount:
            cut_short = self._expected(lambda length: length * special.exprel(-loss * length))
            lengths = np.where(loss > 0, cut_short, lengths)
        mean = self.by_state(self.chance * lengths)
        by_loss = self.loss * mean[..., self.graph.source]
        return np.where(self.competing, by_loss, self.chance * (1 - loss * lengths)), mean

    def hazard(self, duration: float) -> Reals:
        """By transition: its intensity among those whose spell has lasted ``duration``."""
        x = (self.elapsed + duration) / self.scale
        with np.errstate(all="ignore"):
            gamma = np.exp(self._from_start(self.elapsed + duration) - x - special.gammaln(self.shape))
            own = self.ratio * x ** (self.shape - 1) / self.scale * np.where(self._is_gamma, gamma, self.shape)
            return np.where(self.competing, self.loss, own * self._chance_after(duration))

    def quantile(self, level: float) -> Reals:
        """By state: the length that this share of its spells do not exceed."""
        source = self.graph.source
        own = np.log(self.duration(-np.log1p(-level)))
        rivals = self.graph.rivals
        # With loss, each of the two causes may account for half of the level.
        sooner = np.log(self.duration(-np.log1p(-level / 2))) if self.competing.any() else own
        low = np.where(rivals, sooner[..., None, :], np.inf).min(axis=-1)
        high = np.where(rivals & ~self.competing, own[..., None, :], -np.inf).max(axis=-1)
        for _ in range(45 if (low < high).any() else 0):
            middle = np.exp((low + high) / 2)
            short = self.by_state(self.pending(middle))[..., source] * np.exp(-self.loss * middle) > 1 - level
            low = np.where(short, np.log(middle), low)
            high = np.where(short, high, np.log(middle))
        out = np.full((*own.shape[:-1], len(self.graph.states)), np.inf)
        out[..., source] = np.exp(low)
        return out
