"""Integrating a posterior by importance sampling, without a Markov chain."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

Prior = Callable[[np.ndarray], np.ndarray]  # its quantile function
LogLikelihood = Callable[[np.ndarray], np.ndarray]  # of parameters by point and parameter

_ROUNDS, _TRIAL_POINTS, _POINTS = 10, 500, 8000  # the points are for each parameter
_DEGREES = 5  # of Student's t, whose tails are heavier than the posterior's, so that no weight is very large
_FURTHEST = 8.0  # normal scores; further out, the level of a quantile would round to 1


class Integral(NamedTuple):
    """A posterior as weighted points. ``values`` has the point first, and the weights sum to 1."""

    values: np.ndarray
    weights: np.ndarray


def integrate(log_likelihood: LogLikelihood, priors: Sequence[Prior]) -> Integral:
    """The posterior of parameters with independent priors.

    Each parameter is written as a normal score of its prior. Points come from a t distribution of the scores, which
    some trial rounds move to where the posterior is. The weights correct for whatever difference remains.
    """
    size, rng = len(priors), np.random.default_rng(0)
    centre, covariance = np.zeros(size), np.eye(size)

    def weighted_points(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steps = rng.normal(size=(count, size)) / np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        scores = centre + steps @ np.linalg.cholesky(covariance).T
        is_usable = np.abs(scores).max(axis=1) < _FURTHEST
        scores, steps = scores[is_usable], steps[is_usable]
        parameters = np.column_stack([prior(special.ndtr(own)) for prior, own in zip(priors, scores.T, strict=True)])
        log_prior = -0.5 * (scores**2).sum(axis=1)
        log_proposal = -0.5 * (_DEGREES + size) * np.log1p((steps**2).sum(axis=1) / _DEGREES)
        return scores, parameters, log_likelihood(parameters) + log_prior - log_proposal

    for _ in range(_ROUNDS):
        scores, _, log_weights = weighted_points(_TRIAL_POINTS * size)
        ceiling = np.quantile(log_weights, 0.98, method="higher")  # or an early round would rest on one point
        weights = special.softmax(np.minimum(log_weights, ceiling))
        centre, covariance = weights @ scores, np.atleast_2d(np.cov(scores.T, aweights=weights))
    _, parameters, log_weights = weighted_points(_POINTS * size)
    return Integral(parameters, special.softmax(log_weights))
