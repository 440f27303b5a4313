"""The scatter of the score among people or clusters, which takes the place of the information for a complex sample."""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.optimise.curvature import information, restricted
from bayespanel.optimise.scatter import variance_of_sum
from bayespanel.optimise.search import FLAT, STEP

_FURTHEST = 30.0  # from a coordinate's start: as good as its boundary


def _scores(bound: BoundModel, space: Coordinates, x: Reals, steps: Reals) -> Reals:
    """By person who counts, and small step from ``x``: the change in their log-likelihood."""
    up, down = (People(bound).log_likelihoods(space.values(x + sign * steps)) for sign in (1, -1))
    return ((up - down) / 2).T


def score_variance(bound: BoundModel, space: Coordinates, x: Reals, steps: Reals, stratum: int | None) -> Reals:
    """By pair of small ``steps`` from ``x``: the covariance of the log-likelihood's changes, in one stratum or all."""
    observed, is_counted = bound.observed, People(bound).counts > 0
    assert observed.sampling
    is_own = is_counted & (stratum is None or observed.stratum[observed.visits.is_first] == stratum)
    if not len(steps) or not is_own.any():
        return np.zeros((len(steps), len(steps)))
    scores = _scores(bound, space, x, steps)[is_own[is_counted]] * observed.sampling.weight[is_own, None]
    return variance_of_sum(scores, observed.sampling.cluster[is_own])


def tested_design_effect(small: tuple[BoundModel, Values], large: tuple[BoundModel, Values]) -> float:
    """The mean design effect of what the large model adds to the small: Rao and Scott's first-order correction.

    Each is given with its maximum. The directions that they share are those in which people's scores agree.
    """
    weight, cluster = _design(large[0])
    shared, scores = _standard_scores(*small), _standard_scores(*large)
    tangent = np.linalg.lstsq(np.sqrt(weight) * scores, np.sqrt(weight) * shared)[0]
    added = np.linalg.svd(tangent)[0][:, shared.shape[1] :]
    if not added.size:  # what it adds is on a boundary
        added = np.eye(scores.shape[1])
    return float(np.diag(added.T @ variance_of_sum(weight * scores, cluster) @ added).mean())


def influence_in_sample(bound: BoundModel, best: Values) -> Reals:
    """By person who counts: the squared distance, in sandwich errors, that leaving them out moves the maximum."""
    weight, cluster = _design(bound)
    scores = weight * _standard_scores(bound, best)
    return (scores @ np.linalg.pinv(variance_of_sum(scores, cluster), hermitian=True) * scores).sum(axis=1)


def _design(bound: BoundModel) -> tuple[Reals, Ints]:
    """By person who counts: their weight as a column, with a mean of 1 over all strata, and their cluster."""
    observed, is_counted = bound.observed, People(bound).counts > 0
    assert observed.sampling
    scale = observed.sampling.scale[observed.stratum[observed.visits.is_first]] / observed.sampling.mean_weight
    return (observed.sampling.weight * scale)[is_counted, None], observed.sampling.cluster[is_counted]


def _standard_scores(bound: BoundModel, best: Values) -> Reals:
    """By person and axis of the information, in units of it, with weights that have a mean of 1 over all strata."""
    space, parts = Coordinates(bound.parameters, for_sampling=False), []
    x = space.of(best)[0].clip(space.start - _FURTHEST, space.start + _FURTHEST)
    sampling = bound.observed.sampling
    assert sampling
    for stratum, free, density in bound.separate_likelihoods(space):
        own = information(restricted(density, x, free), x[free]) * sampling.scale[stratum or 0] / sampling.mean_weight
        curvatures, axes = np.linalg.eigh(own)
        is_firm = curvatures > FLAT
        parts.append((axes[:, is_firm] / np.sqrt(curvatures[is_firm])).T @ np.eye(space.size)[free])
    return _scores(bound, space, x, STEP * np.vstack(parts)) / STEP


def root(matrix: Reals, least: float) -> Reals:
    """The symmetric square root, with no eigenvalue taken as below the ``least``."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, least)) @ axes.T


def least_design_effect(bound: BoundModel) -> float:
    """Random effects are fitted to their clusters and so hide the scatter. With them, no interval is narrowed."""
    return 1.0 if bound.parameters.has_effects else 0.01
