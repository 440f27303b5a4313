"""Where a sampler should begin, if the posterior may have several modes that no chain can cross between."""

import copy
from functools import partial

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density
from bayespanel.optimise.curvature import highest
from bayespanel.optimise.search import scattered
from bayespanel.progress import counted

_CLIMBS = 24
_HIGHER = 1.0  # in the log density: a mode that gains less than this is the same one


def starting_at_the_highest(bound: BoundModel, space: Coordinates) -> Coordinates:
    """Outcomes can be split into states in several ways. The usual start may lead every chain to a poor one.

    With random effects the highest point is no guide, so those coordinates stay as they are, as do all others.
    """
    if not bound.observation.outcomes.measurements or bound.parameters.has_effects:
        return space
    moved, rng = copy.copy(space), np.random.default_rng(0)
    moved.start = space.start.copy()
    log_prior = (bound.log_prior + space.log_jacobian).sum()
    for _, free, density in bound.separate_likelihoods(space, log_prior):
        if (better := _higher_mode(bound, space, free, density, rng)) is not None:
            moved.start[free] = better[free]
    return moved


def _higher_mode(
    bound: BoundModel, space: Coordinates, free: Ints, density: Density, rng: np.random.Generator
) -> Reals | None:
    """One that is higher than the mode uphill from the start, if the ``free`` coordinates have any."""
    climb, is_sound = partial(highest, density, free=free, tolerance=1e-6), bound.soundness(space, free)
    nearest = climb(space.start)
    if not bound.may_have_other_maxima(space.values(nearest[None])):
        return None
    best, to_beat = None, density(nearest)[0] + _HIGHER
    for count in counted(range(1, _CLIMBS), "search", "finding the highest mode"):
        point = space.start.copy()
        point[free] = scattered(space.start[free], space.leeway[free], count, rng)
        top = climb(point)
        if (height := density(top)[0]) > to_beat and is_sound(top[free]):
            best, to_beat = top, height
    return best
