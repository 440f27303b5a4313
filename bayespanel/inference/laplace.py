"""An approximate posterior: a Student t at the mode, corrected by Pareto-smoothed importance sampling.

A panel likelihood levels off at high rates, so a posterior can have a long tail that the curvature at its mode does
not show. Sampling therefore goes in rounds, each from a t fitted to the weighted points so far, until the 95% limits
are settled. Independent strata are corrected one by one, since importance weights fail in many dimensions.
With very many distinct terms each point is costly. A few are then tried first, and may show that a normal will do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.curvature import highest, information, restricted
from bayespanel.progress import counted
from bayespanel.results.diagnostics import ESS_LIMIT, PARETO_LIMIT, sentence

_DEGREES = 7  # of freedom, of the Student t
# A proposal's parts: each one's share, and its width along the longest axis and along the others. The last follows
# the ridge on which all rates rise together, out to where a wide prior may hold much of the posterior.
_PARTS = ((0.65, 1.0, 1.0), (0.2, 3.0, 3.0), (0.15, 20.0, 2.0))
_POINTS, _LEAST_ROUNDS, _MOST_ROUNDS = 2000, 2, 8
_TAIL = 0.025
_SETTLED = 2000  # independent draws: sampling stops when the limits are as precise as from so many
_COSTLY = 100_000  # of `BoundModel.size`
_BATCH = 10  # points between reports of progress, where they are costly
_PILOT = 200  # points
_NORMAL = 0.05  # the most deviation of a log density from the normal's: it moves a 95% limit by under 0.1 sd


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A mixture of Student t distributions that share a centre and axes."""

    centre: Reals
    axes: Reals
    lengths: Reals

    def _parts(self) -> list[tuple[float, Reals]]:
        is_longest = np.arange(self.lengths.size) == self.lengths.argmax()
        return [(share, self.lengths * np.where(is_longest, along, across)) for share, along, across in _PARTS]

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        z = rng.normal(size=(count, self.centre.size)) * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        shares, lengths = zip(*self._parts(), strict=True)
        part = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
        return self.centre + z * np.array(lengths)[part] @ self.axes.T

    def log_density(self, x: Reals) -> Reals:
        """Up to a constant."""
        squares, power = ((x - self.centre) @ self.axes) ** 2, (_DEGREES + self.centre.size) / 2
        parts = (
            np.log(share) - np.log(lengths).sum() - power * np.log1p(squares @ lengths**-2 / _DEGREES)
            for share, lengths in self._parts()
        )
        return reduce(np.logaddexp, parts)

    def draw_normal(self, count: int, rng: np.random.Generator) -> Reals:
        return self.centre + rng.normal(size=(count, self.centre.size)) * self.lengths @ self.axes.T

    def is_normal(self, x: Reals, log_target: Reals) -> bool:
        """Whether the target is that of `draw_normal`, judging by points from `draw`, which reach far out."""
        log_normal = -0.5 * ((x - self.centre) @ self.axes) ** 2 @ self.lengths**-2
        miss = np.nan_to_num(log_target - log_normal, nan=-1e3, neginf=-1e3)
        miss -= np.median(miss[log_normal >= np.median(log_normal)])
        weight = special.softmax(log_normal + np.maximum(miss, 0) - self.log_density(x))  # by the higher of the two
        return bool(1 / (weight @ weight) > _PILOT / 8 and weight @ (miss - weight @ miss) ** 2 < _NORMAL**2)


class _Weighted:
    """One stratum's points, weighted as draws from the mixture of the proposals that made them."""

    def __init__(self, x: Reals, log_target: Reals, proposals: Sequence[_Proposal]) -> None:
        from arviz_stats.base import array_stats

        log_proposal = reduce(np.logaddexp, [proposal.log_density(x) for proposal in proposals])
        log_ratio = np.nan_to_num(log_target - log_proposal, nan=-np.inf)
        log_weight, self.pareto_k = array_stats.psislw(-np.maximum(log_ratio - log_ratio.max(), -700))
        self.x, self.weight, self._last = x, special.softmax(log_weight), proposals[-1]
        self.ess = 1 / (self.weight**2).sum()

    def tail_ess(self) -> float:
        """The number of independent draws that would match the least precise of the coordinates' 95% limits."""
        low, high = np.quantile(self.x, [_TAIL, 1 - _TAIL], axis=0, weights=self.weight, method="inverted_cdf")
        variance = self.weight**2 @ (np.hstack([self.x <= low, self.x >= high]) - _TAIL) ** 2
        return _TAIL * (1 - _TAIL) / variance.max()

    def is_settled(self) -> bool:
        return self.pareto_k <= PARETO_LIMIT and self.tail_ess() >= _SETTLED

    def next_proposal(self) -> _Proposal:
        if self.ess < 10 * self.x.shape[1]:  # too few to estimate a covariance
            return self._last
        centre = self.weight @ self.x
        variances, axes = np.linalg.eigh((self.x - centre).T * self.weight @ (self.x - centre))
        return _Proposal(centre, axes, np.sqrt(variances))

    def resample(self, count: int, rng: np.random.Generator) -> Reals:
        """Systematically, along the first coordinate, which adds less noise than independent draws."""
        order = np.argsort(self.x[:, 0])
        chosen = np.searchsorted(np.cumsum(self.weight[order])[:-1], (rng.uniform() + np.arange(count)) / count)
        return self.x[rng.permutation(order[chosen])]


def sample(bound: BoundModel, space: Coordinates, count: int, rng: np.random.Generator) -> tuple[Reals, list[str]]:
    """Draws of the free coordinates, and a warning for each stratum where the approximation failed."""
    density = bound.density(space)
    mode = highest(density, space.start, np.arange(space.size), 1e-12)
    is_joint = (space.stratum < 0).any()
    independent, proposals = space.independent_parts(), []
    for free in independent:
        curvatures, axes = np.linalg.eigh(information(restricted(density, mode, free), mode[free]))
        proposals.append([_Proposal(mode[free], axes, np.maximum(curvatures, 0.02) ** -0.5)])

    log_prior = space.program(bound.log_prior + space.log_jacobian)
    points, is_costly = max(count // 2, _POINTS), bound.size > _COSTLY

    def heights_at(x: Reals) -> Reals:
        """The log posterior density, by point and independent part."""
        batches = np.array_split(x, len(x) // _BATCH if is_costly else 20)
        found = [
            log_prior(batch)[0] + bound.by_stratum(space.values(batch))
            for batch in counted(batches, "batch of points", "this round of the Laplace approximation")
        ]
        return np.vstack(found).sum(axis=1, keepdims=True) if is_joint else np.vstack(found)

    def drawn(draw: Callable[[_Proposal, int, np.random.Generator], Reals], size: int) -> Reals:
        x = np.empty((size, space.size))
        for free, own in zip(independent, proposals, strict=True):
            x[:, free] = draw(own[-1], size, rng)
        return x

    if is_costly:
        x = drawn(_Proposal.draw, _PILOT)
        heights = heights_at(x)
        if all(proposals[s][0].is_normal(x[:, free], heights[:, s]) for s, free in enumerate(independent)):
            return drawn(_Proposal.draw_normal, count), []

    x, log_target = np.empty((0, space.size)), np.empty((0, len(independent)))
    for done in counted(range(1, _MOST_ROUNDS + 1), "round", "the Laplace approximation", _LEAST_ROUNDS):
        new = drawn(_Proposal.draw, points)
        x, log_target = np.vstack([x, new]), np.vstack([log_target, heights_at(new)])
        samples = [_Weighted(x[:, free], log_target[:, s], proposals[s]) for s, free in enumerate(independent)]
        if done >= _LEAST_ROUNDS and all(each.is_settled() for each in samples):
            break
        for own, weighted in zip(proposals, samples, strict=True):
            own.append(weighted.next_proposal())

    draws, found = np.empty((count, space.size)), []
    for s, (free, weighted) in enumerate(zip(independent, samples, strict=True)):
        draws[:, free] = weighted.resample(count, rng)
        ess = min(weighted.ess, weighted.tail_ess())
        if not weighted.pareto_k <= PARETO_LIMIT or ess < ESS_LIMIT:
            text = (
                f"the Laplace approximation failed its check (Pareto k {weighted.pareto_k:.2f}, {ess:.0f} effective "
                f"draws), so the rates {listing(bound.observed.graph.labels, 4)} cannot be trusted. Use method='nuts'."
            )
            found.append(sentence(bound, None if is_joint else s, text))
    return draws, found
