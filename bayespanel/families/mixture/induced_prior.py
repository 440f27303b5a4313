"""What the mixture's prior implies for incidence, by importance sampling in the sampler's coordinates."""

from functools import lru_cache

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import Expr, log_floored, maximum, minimum, softplus
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.families.mixture.beliefs import Beliefs, Hints, even_points
from bayespanel.families.mixture.components import Components
from bayespanel.kernels.compiling import Reals

_KNOTS = np.linspace(np.log(1e-3), np.log(6.0), 24)  # of log(incidence times interval)


def _weighted_draws(beliefs: Beliefs, hints: Hints, points: Reals, spread: float) -> tuple[Reals, Reals]:
    """Log incidence times the interval, and the log weights that make those draws from the prior.

    Both are by draw and stratum. ``points`` lie in the unit cube, and are by draw, free parameter and stratum.
    """
    declared = Declarations({}, hints.p1.size)
    parts = Components(declared, beliefs, hints)
    parameters = declared.finish()
    space = Coordinates(parameters, for_sampling=True)
    program = space.program(log_floored(parts.r[:, 0]), parameters.log_prior() + space.log_jacobian)
    log_rate, log_density = program(spread * special.logit(points).reshape(len(points), space.size))
    return log_rate, np.nan_to_num(log_density - np.log(points * (1 - points)).sum(axis=1), nan=-np.inf)


@lru_cache(maxsize=16)
def _smooth_density(items: tuple[tuple[str, Prior], ...], boundary: bool) -> tuple[Reals, float, float]:
    """The log density of log incidence, as a smoothed broken line through a histogram of draws.

    Return the change of slope at each of `_KNOTS`, and the two ends of the range that the draws cover.
    """
    points = even_points(dict(items), 17)
    abreast = points.reshape(len(points) // 64, 64, points.shape[1]).swapaxes(1, 2)  # the tape is quicker in bulk
    log_rate, log_weight = _weighted_draws(Beliefs(dict(items), boundary), Hints.none(64), abreast, 2.0)
    edges = np.linspace(_KNOTS[0], _KNOTS[-1], 97)
    mass, _ = np.histogram(log_rate, edges, weights=np.exp(log_weight - log_weight.max()))
    filled = (np.histogram(log_rate, edges)[0] >= 30) & (mass > 1e-6 * mass.max())
    middle = ((edges[:-1] + edges[1:]) / 2)[filled]
    basis = np.column_stack([np.ones(middle.size), np.logaddexp(0, 5 * (middle[:, None] - _KNOTS))])
    ridge = 0.03 * np.eye(basis.shape[1])[1:]
    target = np.concatenate([np.log(mass[filled]), np.zeros(len(ridge))])
    return np.linalg.lstsq(np.vstack([basis, ridge]), target)[0][1:], middle[0], middle[-1]


def log_induced_density(beliefs: Beliefs, log_rate: Expr) -> Expr:
    """Up to a constant, the smoothed log density that the priors give to log(r1 times the interval)."""
    slopes, low, high = _smooth_density(tuple(beliefs.priors.items()), beliefs.boundary)
    return (softplus(5.0 * (minimum(maximum(log_rate, low), high)[..., None] - _KNOTS)) * slopes).sum()
