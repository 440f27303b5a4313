"""The mixture on data: prior draws, prior-data conflict and the identification report."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.families.mixture import components
from bayespanel.families.mixture.components import Components, Priors
from bayespanel.families.mixture.induced_prior import limiting_quantiles
from bayespanel.kernels.compiling import Ints, Reals

_SURPRISING = 0.001  # prior predictive tail probability
_LEVELS = [0.025, 0.5, 0.975]


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundMixture(BoundModel):
    """``pool`` gives each stratum's pool, if incidence is pooled."""

    priors: Priors
    parts: Components
    boundary: bool
    pool: Ints | None

    prior_driven: ClassVar[bool] = True

    def refuse_mle(self) -> None:
        raise BayespanelError(
            "The mixture is not identified: six parameters meet two proportions, so no maximum-likelihood estimate "
            "exists. Use bp.fit, or bp.classical.sweep for the identification sweep of Castro et al."
        )

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values:
        strata, values = len(self.observed.strata), super().draw_prior(count, rng)
        drawn = components.draw(self.priors, count * strata, self.boundary, rng)
        values |= {name: draws.reshape(count, strata) for name, draws in drawn.items()}
        if self.pool is not None:  # draw each incidence from its pool, and take the prior draw nearest to it
            rates = self.parameters.at(values)(self.parts.r)[:, :, 0].ravel()
            spread = np.exp(values["pool_sd"][:, None] * rng.normal(size=(count, strata)))
            wanted = values["pooled_rate"][:, self.pool] * spread * self.observed.typical_gap
            order = np.argsort(rates)
            nearest = order[np.searchsorted(rates[order], wanted).clip(max=rates.size - 1)]
            values |= {name: draws[nearest] for name, draws in drawn.items()}
        return values

    def _as_read(self, values: Values) -> Reals:
        """By draw and stratum: p1 and p2 as the test shows them."""
        evaluate, emission, initial = self.parameters.at(values), self.observation.emission, self.observation.initial
        p = evaluate(self.parts.p)
        if emission.matrix is None or initial is None:
            return p
        stratum, identity = np.arange(p.shape[1]), np.eye(2)
        moves = np.where(identity, p[..., None], 1 - p[..., None])
        read = partial(emission.reading_chances, evaluate, stratum)
        joint, shares = np.zeros(moves.shape), evaluate(initial.chances)
        for state in range(2):  # the true one at the first survey, given which the two readings are independent
            first, second = read(shares * identity[state]), read(moves[..., state, :])
            joint += first[..., None] * second[..., None, :]
        return np.diagonal(joint, axis1=-2, axis2=-1) / joint.sum(axis=-1)

    @cached_property
    def _conflicts(self) -> tuple[Reals, dict[int, str]]:
        """By stratum: the smaller prior predictive tail probability of n11 and n22; and the conflicts in words."""
        table = self.observed.table
        stays, totals = np.diagonal(table, axis1=1, axis2=2).astype(int), table.sum(axis=2).astype(int)
        p = self._as_read(self.draw_prior(max(200, 40_000 // len(table)), np.random.default_rng(0)))
        p = np.sort(p.reshape(-1, 2), axis=0)[::10, :, None]
        tails = np.minimum(
            special.bdtr(stays.T, totals.T, p).mean(axis=0), special.bdtrc(stays.T - 1, totals.T, p).mean(axis=0)
        ).T
        low, high = self._attainable()
        outside = (stays < low * totals - 1) | (stays > high * totals + 1)
        words = {}
        for s, row in np.argwhere((tails < _SURPRISING) | outside)[::-1]:
            seen = f"p{row + 1} = {stays[s, row] / totals[s, row]:.2f} ({stays[s, row]} of {totals[s, row]})"
            words[int(s)] = (
                f"the data have {seen}, but the priors allow only {low[row]:.3g} to {high[row]:.3g}"
                if outside[s, row]
                else f"the data have {seen}, which the priors make very unlikely (tail probability {tails[s, row]:.1g})"
            )
        return tails.min(axis=1), dict(sorted(words.items()))

    def _attainable(self) -> tuple[Reals, Reals]:
        """Bounds on p1 and p2, from the corners of the priors' ranges."""
        if self.observed.scheme.has_errors:
            return np.zeros(2), np.ones(2)
        epsilon, v1, u1, u2, s1, s2 = np.meshgrid(*(self.priors[name].support for name in components.NAMES))
        corners = np.array([s1 * u1 + (1 - s1) * v1, s2 * u2 + (1 - s2) * (1 + epsilon - v1)]).reshape(2, -1).clip(0, 1)
        return corners.min(axis=1), corners.max(axis=1)

    def posterior_warnings(self, values: Values) -> list[str]:
        return super().posterior_warnings(values) + [
            f"Prior-data conflict in {self.observed.stratum_names[s] or 'the table'}: {words}. The rate "
            f"{self.observed.graph.labels[0]} is pulled towards the priors and its interval is too narrow. "
            "Widen them, or compare with priors='soft' or 'weak'."
            for s, words in self._conflicts[1].items()
        ]

    def _limits(self, middle: Reals) -> tuple[Reals, Reals]:
        """By stratum: limiting quantiles, and the proportions at which they are. ``middle`` is the last resort."""
        table = self.observed.table
        with np.errstate(invalid="ignore"):
            shares = np.diagonal(table, axis1=1, axis2=2) / table.sum(axis=2)
        seen = np.where((shares > 0) & (shares < 1), shares, middle)
        limits, known = np.full((len(table), 3), np.nan), middle.copy()
        for attempt in (seen, np.column_stack([seen[:, 0], middle[:, 1]]), middle):
            if not self.observed.scheme.has_errors and self.pool is None and (left := np.isnan(limits[:, 0])).any():
                limits[left], known[left] = limiting_quantiles(self.priors, self.boundary, attempt[left]), attempt[left]
        return limits, known

    def identification(self, values: Values) -> pd.DataFrame:
        observed, (tails, conflicts) = self.observed, self._conflicts
        log_rate, read = np.log(self.parameters.at(values)(self.parts.r)[:, :, 0]), self._as_read(values)
        limits, known = self._limits(np.median(read, axis=0))
        spread, remaining = log_rate.std(axis=0), np.empty(len(limits))
        for s in range(len(limits)):
            remainder, centre = _given_proportions(log_rate[:, s], read[:, s])
            remaining[s] = remainder.std()
            if np.isnan(limits[s, 0]):
                limits[s] = centre + np.quantile(remainder, _LEVELS)
        now, then = (
            np.exp(points) / observed.typical_gap for points in (np.quantile(log_rate, _LEVELS, axis=0), limits.T)
        )
        ends = {"estimate": 1, "lower": 0, "upper": 2}
        return observed.strata.assign(
            **{name: now[at] for name, at in ends.items()},
            **{f"limit_{name}": then[at] for name, at in ends.items()},
            sd_log=spread,
            sd_log_remaining=remaining,
            sampling_share=1 - (remaining / np.where(spread > 1e-12, spread, np.nan)) ** 2,
            limit_p1=known[:, 0],
            limit_p2=known[:, 1],
            prior_tail=tails,
            conflict=np.isin(np.arange(len(limits)), list(conflicts)),
        )


def _given_proportions(log_rate: Reals, chances: Reals) -> tuple[Reals, float]:
    """What a smooth function of p1 and p2 leaves unexplained of the draws, and its value at their medians."""
    x = special.logit(chances.clip(1e-12, 1 - 1e-12))
    a, b = ((x - np.median(x, axis=0)) / (x.std(axis=0) + 1e-9)).T
    basis = np.column_stack([np.ones(a.size), a, a**2, a**3, b, b**2, a * b])
    slopes = np.linalg.lstsq(basis, log_rate)[0]
    return log_rate - basis @ slopes, slopes[0]
