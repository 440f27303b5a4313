"""Widening or narrowing a posterior for a complex sample, so that its intervals keep their coverage.

A weighted likelihood treats the sample as simple. Its posterior has about the covariance S, the inverse of the prior's
precision plus the information H. Over repeated samples the score has the variance J, not H. So the draws are moved
about their mean, to the covariance S + S (J - H) S: the sandwich where the data decide, and S where the prior does.
"""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.optimise.curvature import information, restricted
from bayespanel.optimise.sandwich import least_design_effect, root, score_variance

_STEP = 1e-3  # posterior standard deviations


def adjusted(bound: BoundModel, values: Values) -> Values:
    space = Coordinates(bound.parameters, for_sampling=False)
    x = space.of(values)
    centre = x.mean(axis=0)
    for stratum, free, density in bound.separate_likelihoods(space):
        if not free.size:
            continue
        if len(x) < 2 * free.size + 2:
            raise BayespanelError(f"With weights or clusters, {free.size} parameters need more draws. Raise draws.")
        spread, steps = root(np.atleast_2d(np.cov(x[:, free].T)), 1e-20), np.zeros((free.size, space.size))
        steps[:, free] = _STEP * spread
        scatter = score_variance(bound, space, centre, steps, stratum) / _STEP**2
        expected = spread @ information(restricted(density, centre, free), centre[free]) @ spread
        # The likelihood's share of the precision is from 0 to 1, whatever the noise in the draws.
        shares, axes = np.linalg.eigh(expected)
        shrink = axes / np.sqrt(np.maximum(shares, 1.0)) @ axes.T
        change = shrink @ scatter @ shrink - axes * shares.clip(0, 1) @ axes.T
        stretch = root(np.eye(free.size) + change, least_design_effect(bound))
        x[:, free] = centre[free] + (x[:, free] - centre[free]) @ np.linalg.solve(spread, stretch @ spread)
    return space.values(x)
