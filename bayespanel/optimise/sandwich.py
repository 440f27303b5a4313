"""The scatter of the score among people or clusters, which takes the place of the information for a complex sample."""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels.compiling import Reals


def score_variance(bound: BoundModel, space: Coordinates, x: Reals, steps: Reals, stratum: int | None) -> Reals:
    """By pair of small ``steps`` from ``x``: the covariance of the log-likelihood's changes, in one stratum or all."""
    observed, people = bound.observed, People(bound)
    assert observed.sampling
    if not len(steps):
        return np.zeros((0, 0))
    up, down = (people.log_likelihoods(space.values(x + sign * steps)) for sign in (1, -1))
    is_own = (people.counts > 0) & (stratum is None or observed.stratum[observed.visits.is_first] == stratum)
    if not is_own.any():
        return np.zeros((len(steps), len(steps)))
    totals = observed.sampling.cluster_totals(((up - down) / 2).T[is_own[people.counts > 0]], is_own)
    return totals.T @ totals


def root(matrix: Reals, least: float) -> Reals:
    """The symmetric square root, with no eigenvalue taken as below the ``least``."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, least)) @ axes.T


def least_design_effect(bound: BoundModel) -> float:
    """Random effects are fitted to their clusters and so hide the scatter. With them, no interval is narrowed."""
    return 1.0 if any(block.latent for block in bound.parameters.blocks.values()) else 0.01
