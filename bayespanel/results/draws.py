"""Draws from a posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayespanel.core.parameters.values import Values, select_draws
from bayespanel.kernels.compiling import Reals
from bayespanel.results.convergence import convergence
from bayespanel.results.estimates import Estimates
from bayespanel.results.tables import Columns, quantiles


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorDraws(Estimates):
    method: str
    stats: dict[str, np.ndarray]  # the sampler's, by chain and draw
    with_pointwise: bool = False  # whether each person's log-likelihood is wanted in ``idata``

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.stats["diverging"].shape

    @property
    def count(self) -> int:
        return self.stats["diverging"].size

    def thinned(self, most: int) -> Values:
        """At most so many of the draws, evenly spaced."""
        return select_draws(self.values, slice(None, None, self.count // most + 1))

    @cached_property
    def mixing(self) -> list[tuple[Reals, Reals]]:
        """Each quantity's R-hat and ESS. An approximate posterior has no chains, and so has neither."""
        if self.method != "laplace":
            return [convergence(values, self.shape[0]) for values in self.reported]
        return [(np.full(values.shape[1:], np.nan),) * 2 for values in self.reported]

    @property
    def name(self) -> str:
        kind = "pseudo-posterior" if self.bound.observed.sampling else "posterior"
        return kind.capitalize() if self.method != "laplace" else f"Approximate {kind} (Laplace)"

    def interval(self, values: Reals, scale: str, prob: float) -> Columns:
        return quantiles(values, prob)

    def summary_columns(self, at: int, values: Reals, prob: float) -> Columns:
        columns = quantiles(values, prob)
        if self.bound.quantities[at].scale == "sign":
            missing = np.full(values.shape[1:], np.nan)
            columns = {"estimate": (values > 0).mean(axis=0), "lower": missing, "upper": missing}
        return columns | dict(zip(("r_hat", "ess"), self.mixing[at], strict=True))

    def spread_of(self, function: Callable[[Values], Reals]) -> Reals:
        return function(self.thinned(1000)).var(axis=0)

    def distance_from_zero(self, function: Callable[[Values], Reals]) -> Reals:
        """From the share of draws below zero, since a long tail away from zero would inflate a standard error."""
        draws = function(self.values)
        below = (draws <= 0).sum(axis=0)
        by_share = np.maximum(-special.ndtri((below + 0.5) / (len(draws) + 1)), 0.0)
        return np.where(below > 0, by_share, np.fmax(by_share, super().distance_from_zero(function)))

    def plausible(self, count: int, rng: np.random.Generator) -> Values:
        return select_draws(self.values, rng.choice(self.count, count, replace=count > self.count))
