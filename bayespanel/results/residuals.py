"""Tests of whether groups of gaps behave alike, given the model.

Each reading has a distribution given the person's earlier ones, so its residual is unrelated to anything known as the
gap began. A test sums the residuals by group, takes out what refitting the parameters could absorb, and sets the rest
against replicates. What is left may have no degrees of freedom, and then nothing can be tested.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import row_codes
from bayespanel.results.estimates import Estimates
from bayespanel.results.snapshots import checked_gaps, replicated_counts, shared_out, snapshot_chances

_STEP = 1e-5  # of a parameter, for the slopes of the expected counts
_MOST_PARAMETERS = 300  # in a stratum; beyond this, random effects are not refitted
_WORK = 10_000_000  # replicates times cells of the data, past which the chi-squared limit is as good
_GAPS_ALONE = 60  # times the root of the number of strata: what a stratum needs to be tested by itself
_LEAST_VARIANCE = 1e-4  # as a share of a direction's variance before refitting


class Outcome(NamedTuple):
    p_value: float
    freedom: int


CANNOT_TEST = Outcome(np.nan, 0)


class _Stratum(NamedTuple):
    gaps: Ints
    residuals: Reals  # by gap and state together, then for the data and each replicate
    moves: Reals  # of the expected counts, by one standard error along each axis of the parameters
    refitted: Reals  # by axis: how many such moves refitting would make, for the data and each replicate


@dataclass(frozen=True, eq=False)
class Residuals:
    """By gap that can be checked. The last axis of the counts is the state that the gap ends in."""

    start: Ints  # the visit that starts it
    since: Ints  # the last visit with a single state read
    last_read: Ints  # that state
    stratum: Ints
    is_watched: np.ndarray  # its changes are then counted as they happen, and not at its end
    weight: np.ndarray
    counts: Reals
    expected: Reals
    slopes: Reals  # of the expected counts: by parameter of the stratum, gap and state
    replicates: Reals  # of the counts; none for large data

    def test(self, group: Ints, from_state: Ints, *, refit: bool = True, along: Reals | None = None) -> Outcome:
        """Whether the counts miss in any group; or whether, within them, there is a slope ``along`` these values."""
        return _outcome(*self._statistics(group, from_state, refit, along))

    def differ(self, group: Ints) -> Outcome:
        """Whether the groups differ, beyond a misfit that they all have."""
        apart, many = self._statistics(group, self.last_read, refit=True)
        together, few = self._ungrouped
        return _outcome(np.maximum(apart - together, 0.0), max(many - few, 0))

    @cached_property
    def _ungrouped(self) -> tuple[Reals, int]:
        return self._statistics(np.zeros(self.start.size, int), self.last_read, refit=True)

    def _statistics(self, group: Ints, from_state: Ints, refit: bool, along: Reals | None = None) -> tuple[Reals, int]:
        """The test's statistic for the data and for each replicate, and its degrees of freedom.

        Small strata are pooled, since refitting each is far from linear.
        """
        states = self.expected.shape[1]
        rows = row_codes(group, from_state, self.is_watched)[:, None] * states + np.arange(states)
        factors = np.broadcast_to(1.0 if along is None else along[:, None], rows.shape)
        least = _GAPS_ALONE * np.sqrt(len(self._strata)) * refit
        is_small = [self.weight[part.gaps].sum() < least for part in self._strata]
        pools = [[part] for part, small in zip(self._strata, is_small, strict=True) if not small]
        if any(is_small):
            pools.append(list(compress(self._strata, is_small)))
        scores = np.vstack([self._scores(pool, rows, factors, refit) for pool in pools])
        return (scores**2).sum(axis=0), len(scores)

    def lean(self, towards: Reals) -> Outcome:
        """Whether the counts exceed those expected where ``towards``, by gap and state, is high."""
        scores = self._scores(self._strata, np.zeros(towards.shape, int), towards, refit=True)
        if not len(scores):
            return CANNOT_TEST
        statistics = scores[0] ** 2
        both_ways = _tail(statistics[0], statistics[1:], 1)
        return Outcome(both_ways / 2 if scores[0, 0] > 0 else 1 - both_ways / 2, 1)

    @cached_property
    def _strata(self) -> list[_Stratum]:
        order, found = np.argsort(self.stratum, kind="stable"), []
        for gaps in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            expected = self.expected[gaps].reshape(-1, 1)
            counts = np.concatenate([self.counts[None, gaps], self.replicates[:, gaps]]).reshape(-1, expected.size)
            residuals, root = np.ascontiguousarray(counts.T) - expected, np.sqrt(expected + 1e-12)
            slopes = self.slopes[:, gaps].reshape(-1, expected.size).T / root
            sizes = np.linalg.norm(slopes, axis=0)
            axes, lengths, _ = np.linalg.svd(slopes[:, sizes > 1e-5] / sizes[sizes > 1e-5], full_matrices=False)
            axes = axes[:, lengths > 1e-4]
            found.append(_Stratum(gaps, residuals, axes * root, (axes / root).T @ residuals))
        return found

    def _scores(self, pool: Sequence[_Stratum], rows: Ints, factors: Reals, refit: bool) -> Reals:
        """Sums of residuals that are uncorrelated and of unit variance: for the data, then for each replicate.

        By gap and state, ``rows`` says in which sum a residual goes, and ``factors`` what multiplies it.
        """
        used = np.unique(np.concatenate([rows[part.gaps] for part in pool]))
        sums, variance = np.zeros((used.size, 1 + len(self.replicates))), np.zeros((used.size, 1))
        covariance = np.zeros((used.size, used.size))
        for part in pool:
            gaps, states = part.gaps, rows.shape[1]
            (own, index), factor = np.unique(rows[gaps].ravel(), return_inverse=True), factors[gaps].ravel()
            summing, expected = sparse.csr_array((factor, (index, np.arange(index.size)))), self.expected[gaps]
            # A gap's counts are multinomial, or if it is watched, Poisson.
            rival = factor * (expected * ~self.is_watched[gaps, None] / np.sqrt(self.weight[gaps, None])).ravel()
            rivals = sparse.csr_array((rival, (index, np.repeat(np.arange(gaps.size), states))))
            squares, absorbed = summing @ (factor * expected.ravel()), summing @ part.moves * refit
            at = np.searchsorted(used, own)
            sums[at] += summing @ part.residuals - absorbed @ part.refitted
            variance[at, 0] += squares
            covariance[np.ix_(at, at)] += np.diag(squares) - (rivals @ rivals.T).toarray() - absorbed @ absorbed.T
        scale = 1 / np.sqrt(variance + 1e-3)
        variances, directions = np.linalg.eigh(covariance * scale * scale.T)
        kept = variances > _LEAST_VARIANCE
        return (directions[:, kept] / np.sqrt(variances[kept])).T @ (sums * scale)


def _outcome(statistics: Reals, freedom: int) -> Outcome:
    return Outcome(_tail(statistics[0], statistics[1:], freedom) if freedom else np.nan, freedom)


def _tail(statistic: float, replicated: Reals, freedom: int) -> float:
    """The share of replicates that are as large. If hardly any are, the tail of a chi-squared fitted to them."""
    if not replicated.size:
        return float(special.chdtrc(freedom, statistic))
    if (beyond := int((replicated >= statistic).sum())) >= 10:
        return beyond / replicated.size
    scale = max(replicated.var() / (2 * replicated.mean()), 1e-9)
    return max(beyond / replicated.size, float(special.chdtrc(replicated.mean() / scale, statistic / scale)))


def residuals_of(estimates: Estimates, rng: np.random.Generator, replicates: int) -> Residuals:
    bound, observed, point = estimates.bound, estimates.bound.observed, estimates.best()
    gap, since = checked_gaps(observed)
    watched = np.flatnonzero(observed.gap_sure & (observed.weight[observed.visits.starts] > 0))
    start = observed.visits.starts[np.append(gap, watched)]
    label, weight, graph = observed.visits.state[start + 1], observed.weight[start], observed.graph

    def expected_at(draw: Values) -> Reals:
        parts = [snapshot_chances(bound, draw, gap, since)] if gap.size else []
        if watched.size:
            parts.append(bound.cumulative_hazards(draw)[0, watched] @ np.eye(len(graph.states))[graph.target])
        return np.vstack([np.zeros((0, len(graph.states))), *parts]) * weight[:, None]

    expected, is_watched = expected_at(point), np.arange(start.size) >= gap.size
    has_ending = np.append(np.ones(gap.size, bool), observed.gap_jumps[watched])
    counts = shared_out(observed.allows[label] & has_ending[:, None], expected) * weight[:, None]
    changes = [(expected_at(moved) - expected) / _STEP for moved in _steps(bound, point)]
    slopes = np.array(changes).reshape(len(changes), *expected.shape)
    last = np.append(since, start[is_watched])
    residuals = partial(Residuals, start, last, observed.reading[last], observed.stratum[start], is_watched)
    count = replicates if replicates * expected.size <= _WORK else _WORK // expected.size
    if sampling := observed.sampling:
        # The sample need not follow the model, so replicates turn each cluster's weighted residuals over at random.
        person = observed.visits.person[start]
        factor = sampling.weight[person, None]
        signs = rng.choice([-1.0, 1.0], (max(count, 200), sampling.cluster.max() + 1))
        again = (expected + signs[:, sampling.cluster[person], None] * (counts - expected)) * factor
        return residuals(weight * factor[:, 0], counts * factor, expected * factor, slopes * factor, again)
    again = np.zeros((count if count >= 100 else 0, *expected.shape))
    again[:, is_watched] = rng.poisson(expected[is_watched], again[:, is_watched].shape)
    chances = expected[: gap.size] / weight[: gap.size, None]
    for replicate in again if gap.size else ():
        replicate[: gap.size] = replicated_counts(observed, gap, chances, rng)
    return residuals(weight, counts, expected, slopes, again)


def _steps(bound: BoundModel, point: Values) -> Iterator[Values]:
    """The point with one parameter moved a little, in all strata at once. Hundreds of random effects stay put."""
    blocks = [block for block in bound.parameters.blocks.values() if not block.shared]
    is_small = sum(block.priors[0:1].size for block in blocks) <= _MOST_PARAMETERS
    for block in blocks:
        if block.latent and not is_small:
            continue
        values = point[block.name].reshape(len(block.priors), -1)  # by stratum and element
        unit = next((size for size in (block.unit, block.step) if size is not None), 1.0)
        units = np.broadcast_to(unit, block.priors.shape).reshape(values.shape)
        for k, prior in enumerate(block.priors[0:1].ravel()):
            if prior.is_fixed:
                continue
            is_on_real_line = prior.support[0] < 0 or block.unit is not None
            moved = values.copy()
            moved[:, k] -= _STEP * (units if is_on_real_line else values)[:, k]
            yield point | {block.name: moved.reshape(point[block.name].shape)}
