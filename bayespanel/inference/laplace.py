"""An approximate posterior: a Student t at the mode, corrected by Pareto-smoothed importance sampling.

Independent strata are corrected one by one, since importance weights fail in many dimensions.
"""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.errors import listing
from bayespanel.inference.curvature import ascend, information, restricted
from bayespanel.kernels.compiling import Reals
from bayespanel.results.diagnostics import sentence

_DEGREES, _PARETO_LIMIT, _LEAST_ESS = 7, 0.7, 200
_WIDTH, _WIDE_SHARE = 3.0, 0.25


def _propose(count: int, size: int, rng: np.random.Generator) -> tuple[Reals, Reals]:
    """Standardised points and their log density.

    Some come from a wider t, because a panel likelihood levels off at high rates and so has a long tail.
    """
    z = rng.normal(size=(count, size)) * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
    z[: round(_WIDE_SHARE * count)] *= _WIDTH
    square = (z**2).sum(axis=1) / _DEGREES
    narrow, wide = (
        np.log(share) - size * np.log(width) - (_DEGREES + size) / 2 * np.log1p(square / width**2)
        for share, width in ((1 - _WIDE_SHARE, 1.0), (_WIDE_SHARE, _WIDTH))
    )
    return z, np.logaddexp(narrow, wide)


def sample(bound: BoundModel, space: Coordinates, count: int, rng: np.random.Generator) -> tuple[Reals, list[str]]:
    """Draws of the free coordinates, and a warning for each stratum where the approximation failed."""
    from arviz_stats.base import array_stats

    density, unbounded = bound.density(space), np.full(space.size, np.inf)
    _, mode = ascend(density, space.start, -unbounded, unbounded, 1e-12)
    is_joint = (space.stratum < 0).any()
    owner = np.zeros(space.size, int) if is_joint else space.stratum
    blocks, proposals = [np.flatnonzero(owner == s) for s in range(owner.max() + 1)], max(count, 2000)
    x, log_proposal = np.empty((proposals, space.size)), np.empty((proposals, len(blocks)))
    for s, free in enumerate(blocks):
        curvatures, axes = np.linalg.eigh(information(restricted(density, mode, free), mode[free]))
        z, log_proposal[:, s] = _propose(proposals, free.size, rng)
        x[:, free] = mode[free] + z / np.sqrt(np.maximum(curvatures, 0.02)) @ axes.T
    log_target = space.program(bound.log_prior + space.log_jacobian)(x)[0] + bound.by_stratum(space.values(x))
    log_ratio = np.nan_to_num(
        (log_target.sum(axis=1, keepdims=True) if is_joint else log_target) - log_proposal, nan=-np.inf
    )
    draws, found = np.empty((count, space.size)), []
    for s, free in enumerate(blocks):
        log_weight, k = array_stats.psislw(-np.maximum(log_ratio[:, s] - log_ratio[:, s].max(), -700))
        weight = np.exp(log_weight - log_weight.max())
        edges = np.cumsum(weight) / weight.sum()
        chosen = np.searchsorted(edges, (rng.uniform() + np.arange(count)) / count).clip(max=proposals - 1)
        draws[:, free] = x[np.ix_(rng.permutation(chosen), free)]
        ess = weight.sum() ** 2 / (weight**2).sum()
        if not k <= _PARETO_LIMIT or ess < _LEAST_ESS:
            text = (
                f"the Laplace approximation failed its check (Pareto k {k:.2f}, {ess:.0f} effective draws), so the "
                f"rates {listing(bound.observed.graph.labels, 4)} cannot be trusted. Use method='nuts'."
            )
            found.append(sentence(bound, None if is_joint else s, text))
    return draws, found
