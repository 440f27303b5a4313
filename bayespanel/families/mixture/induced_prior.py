"""What the mixture's prior implies for incidence, by importance sampling in the sampler's coordinates."""

from functools import lru_cache

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import Expr, log_floored, maximum, minimum, softplus
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.families.mixture.components import Components, Hints, Priors
from bayespanel.kernels.compiling import Reals

_SHARP = 1e-5  # the standard error that stands for infinite data
_KNOTS = np.linspace(np.log(1e-3), np.log(6.0), 24)  # of log(incidence times interval)


def _sobol(priors: Priors, power: int) -> Reals:
    """Evenly spread points in the unit cube, by draw and free parameter."""
    from scipy.stats import qmc

    size = sum(not prior.is_fixed for prior in priors.values())
    return qmc.Sobol(max(size, 1), rng=0).random_base2(power)[:, :size].clip(1e-9, 1 - 1e-9)


def _sample(priors: Priors, hints: Hints, boundary: bool, points: Reals, spread: float) -> tuple[Reals, Reals, Reals]:
    """By draw and stratum: log(r1 times the interval), p1 and p2, and the log weight that gives the prior.

    ``points`` is by draw, free parameter and stratum.
    """
    declared = Declarations({}, hints.p1.size)
    parts = Components(declared, priors, hints, boundary)
    p = declared.finish()
    space = Coordinates(p, for_sampling=True)
    program = space.program(log_floored(parts.r[:, 0]), parts.p, p.log_prior() + space.log_jacobian)
    log_rate, chances, log_density = program(spread * special.logit(points).reshape(len(points), space.size))
    return log_rate, chances, np.nan_to_num(log_density - np.log(points * (1 - points)).sum(axis=1), nan=-np.inf)


def limiting_quantiles(priors: Priors, boundary: bool, known: Reals) -> Reals:
    """For each row of ``known`` p1 and p2: the 2.5%, 50% and 97.5% points of log(r1 times the interval).

    They are NaN where the priors cannot give those proportions.
    """
    count, out = len(known), np.full((len(known), 3), np.nan)
    points = np.repeat(_sobol(priors, 12)[:, :, None], count, axis=2)
    hints = Hints.none(count) if boundary else Hints(*known.T, *np.full((2, count), _SHARP))
    log_rate, chances, log_weight = _sample(priors, hints, boundary, points, 1.0)
    if boundary:  # r1 then depends on p1 and epsilon alone
        log_rate = log_rate + np.log((1 - known[:, 0]) / (1 - chances[..., 0]))
    else:
        miss = (((chances - known) / _SHARP) ** 2).sum(axis=-1)
        log_weight = np.where(miss < 50, log_weight - miss / 2, -np.inf)
    for s in np.flatnonzero(np.isfinite(log_weight).sum(axis=0) >= 100):
        weight = np.exp(log_weight[:, s] - log_weight[:, s].max())
        out[s] = np.quantile(log_rate[:, s], [0.025, 0.5, 0.975], weights=weight, method="inverted_cdf")
    return out


@lru_cache(maxsize=16)
def _smooth_density(items: tuple[tuple[str, Prior], ...], boundary: bool) -> tuple[Reals, float, float]:
    points = _sobol(dict(items), 17)
    abreast = points.reshape(len(points) // 64, 64, points.shape[1]).swapaxes(1, 2)  # the tape is quicker in bulk
    log_rate, _, log_weight = _sample(dict(items), Hints.none(64), boundary, abreast, 2.0)
    edges = np.linspace(_KNOTS[0], _KNOTS[-1], 97)
    mass, _ = np.histogram(log_rate, edges, weights=np.exp(log_weight - log_weight.max()))
    filled = (np.histogram(log_rate, edges)[0] >= 30) & (mass > 1e-6 * mass.max())
    middle = ((edges[:-1] + edges[1:]) / 2)[filled]
    basis = np.column_stack([np.ones(middle.size), np.logaddexp(0, 5 * (middle[:, None] - _KNOTS))])
    ridge = 0.03 * np.eye(basis.shape[1])[1:]
    target = np.concatenate([np.log(mass[filled]), np.zeros(len(ridge))])
    return np.linalg.lstsq(np.vstack([basis, ridge]), target)[0][1:], middle[0], middle[-1]


def log_induced_density(priors: Priors, boundary: bool, log_rate: Expr) -> Expr:
    """Up to a constant, the smoothed log density that the priors give to log(r1 times the interval)."""
    slopes, low, high = _smooth_density(tuple(priors.items()), boundary)
    return (softplus(5.0 * (minimum(maximum(log_rate, low), high)[:, None] - _KNOTS)) * slopes).sum()
