"""Coordinates that follow a ridge along which a test's accuracy trades against the rates.

Many readings fix some functions of the parameters, and may leave the accuracy to its prior. The posterior is then a
thin, curved ridge. The axes are turned so that one runs along it. A walk then finds that coordinate's marginal density,
by Laplace's method, and the others' modes and spreads. In the new coordinates the place along the ridge is about
standard normal, and the others are measured from the crest. The change is exact however well the walk went.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import ERROR_PRIORS
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.optimise.curvature import Objective, highest, information, restricted

_THIN = 0.5  # on a ridge, the most for the accuracy: its deviation with the others held, over that with them free
_LONG = 0.15  # its deviation with them free; a shorter ridge is straight, and the sampler adapts to it
_MOST_OTHERS, _MOST_RIDGES = 60, 3  # in a stratum
_DEPTH = 11.0  # the fall in log density at which a walk ends
_MOST_DROP = 2.0  # in log density, from one step of a walk to the next
_MOST_STEPS = 40
_MOST_SHEARED = 16  # other coordinates; the cost of following their correlations grows as the square
_LEAST_CURVATURE = 0.02
_NODES, _SPACING = np.linspace(-4, 4, 17, retstep=True)
_KNOTS, _SOFTNESS = _NODES[1:-1], _SPACING / 3


class _Turn(NamedTuple):
    """New axes for some coordinates. The first few run along ridges."""

    places: Ints
    axes: Reals
    ridges: int


class _Section(NamedTuple):
    """A cut across a ridge, at one place along it."""

    x: Reals  # the highest point
    log_mass: float
    log_scale: Reals  # of each other coordinate, given those before it
    shear: Reals  # by coordinate, how it follows each of those


@dataclass(frozen=True, eq=False)
class _Ridge:
    """Curves in the new coordinate. Each has a coefficient for every function of `_basis`, on the last axis."""

    along: int
    others: Ints
    position: Reals
    crest: Reals
    log_scale: Reals
    shear: Reals


def along_ridges(bound: BoundModel, space: Coordinates) -> Coordinates:
    """New coordinates where an uncertain accuracy makes a ridge; otherwise those given."""
    is_accuracy, is_held = np.zeros((2, space.size + 1), bool)  # the last place takes the fixed elements
    for name, block in bound.parameters.blocks.items():
        is_accuracy[space.places[name]] = (block.key or name) in ERROR_PRIORS
        is_held[space.places[name]] = block.latent
    parts = [part[~is_held[part]] for part in space.independent_parts()]
    parts = [part for part in parts if is_accuracy[part].any() and 1 < part.size <= _MOST_OTHERS]
    if not parts:
        return space
    density = bound.density(space)
    mode = highest(density, space.start, np.concatenate(parts))
    turns = [turn for part in parts if (turn := _turn(density, mode, part, is_accuracy[part])).ridges]
    if not turns:
        return space
    start = mode.copy()
    start[np.concatenate([turn.places for turn in turns])] = 0.0
    space = space.changed(partial(_turned, turns, mode), start)
    for k in range(max(turn.ridges for turn in turns)):
        density, start = bound.density(space), space.start.copy()
        ridges = [_ridge(density, start, turn.places[k:]) for turn in turns if k < turn.ridges]
        followed = [ridge for ridge in ridges if ridge]
        for ridge in followed:
            start[ridge.along], start[ridge.others] = 0.0, 0.0
        space = space.changed(partial(_straightened, followed), start) if followed else space
    return space


def _turn(density: Objective, mode: Reals, places: Ints, is_accuracy: np.ndarray) -> _Turn:
    """Axes along the ridges, and then across them.

    A ridge may bend through a right angle, where a rate reaches zero. Measured along the accuracy alone, all beyond the
    bend would be at one place.
    """
    sizes, axes = _principal_curvatures(density, mode, places)
    hessian, covariance, directions = axes * sizes @ axes.T, axes / sizes @ axes.T, list[Reals]()
    while len(directions) < min(_MOST_RIDGES, places.size - 1):
        variance = covariance.diagonal()
        thinness = np.where(is_accuracy & (variance > _LONG**2), hessian.diagonal() * variance, 0.0)
        at, least = thinness.argmax(), 0.0 if directions else _THIN**-2  # only the first ridge need be thin
        if not thinness[at] > least:
            break
        directions.append(covariance[at])
        covariance = covariance - np.outer(covariance[at], covariance[at]) / variance[at]
    axes = np.linalg.qr(np.column_stack([*directions, axes]))[0]
    for k in range(len(directions)):
        middle = _middle_direction(restricted(density, mode, places), mode[places], axes[:, k:])
        axes = np.linalg.qr(np.column_stack([axes[:, :k], middle, axes[:, k:]]))[0]
    along, across = np.hsplit(axes, [len(directions)])
    return _Turn(places, np.hstack([along, across @ np.linalg.eigh(across.T @ hessian @ across)[1]]), len(directions))


def _middle_direction(density: Objective, mode: Reals, axes: Reals) -> Reals:
    """Halfway between the directions of a ridge's two ends. At the ``mode`` it runs along the first of the axes."""

    def turned(x: Reals) -> tuple[float, Reals]:
        value, gradient = density(mode + axes @ x)
        return value, gradient @ axes

    size = axes.shape[1]
    steps = np.diff([each.x for each in _both_ways(turned, np.zeros(size), np.arange(size))], axis=0)
    if len(steps) < 2:
        return axes[:, 0]
    return axes @ sum(step / np.linalg.norm(step) for step in steps[[0, -1]])


def _turned(turns: list[_Turn], mode: Reals, new: Expr) -> tuple[Expr, Expr]:
    values = ex.concatenate([mode[turn.places] + (new[turn.places] * turn.axes).sum() for turn in turns])
    return ex.replaced(new, np.concatenate([turn.places for turn in turns]), values), ex.constant(0.0)


def _ridge(density: Objective, start: Reals, free: Ints) -> _Ridge | None:
    """The ridge that runs along the first of the ``free`` coordinates, or None if it could not be followed."""
    mode, along, others = highest(density, start, free), int(free[0]), free[1:]
    if len(walked := _both_ways(density, mode, free)) < 5:
        return None
    places, points = np.array([each.x[along] for each in walked]), np.array([each.x for each in walked])
    position = _rising_through(_quantiles(places, np.array([each.log_mass for each in walked])))
    basis, sections = _basis_at_nodes(), []
    for place in basis @ position:
        guess = mode.copy()
        guess[along], guess[others] = place, [np.interp(place, places, column) for column in points[:, others].T]
        sections.append(_section(density, guess, others))
    at_nodes = zip(*((each.x[others], each.log_scale, each.shear) for each in sections), strict=True)
    return _Ridge(along, others, position, *(np.stack(each, axis=-1) @ np.linalg.inv(basis).T for each in at_nodes))


def _principal_curvatures(density: Objective, x: Reals, free: Ints) -> tuple[Reals, Reals]:
    sizes, axes = np.linalg.eigh(information(restricted(density, x, free), x[free]))
    return np.maximum(sizes, _LEAST_CURVATURE), axes


def _section(density: Objective, guess: Reals, others: Ints) -> _Section:
    x = highest(density, guess, others)
    sizes, axes = _principal_curvatures(density, x, others)
    covariance = axes / sizes @ axes.T
    factor = np.linalg.cholesky(covariance if others.size <= _MOST_SHEARED else np.diag(covariance.diagonal()))
    return _Section(x, density(x)[0] - np.log(sizes).sum() / 2, np.log(factor.diagonal()), factor / factor.diagonal())


def _both_ways(density: Objective, mode: Reals, free: Ints) -> list[_Section]:
    """Sections from end to end, along the first of the ``free`` coordinates."""
    along, others = int(free[0]), free[1:]
    top, step = _section(density, mode, others), float(np.exp(_section(density, mode, free).log_scale[0])) / 2
    return [*_walk(density, top, along, others, -step)[::-1], *_walk(density, top, along, others, step)[1:]]


def _walk(density: Objective, top: _Section, along: int, others: Ints, step: float) -> list[_Section]:
    """From the top until the mass is negligible, in steps that shorten where it falls steeply."""
    found, direction = [top], np.eye(1, top.x.size, along)[0]
    for _ in range(_MOST_STEPS):
        section = _section(density, found[-1].x + step * direction, others)
        drop = abs(found[-1].log_mass - section.log_mass)
        if not drop < _MOST_DROP:
            step /= 2
            continue
        direction = (section.x - found[-1].x) / step
        found.append(section)
        if section.log_mass < max(each.log_mass for each in found) - _DEPTH:
            break
        step *= 1.5 if drop < _MOST_DROP / 3 else 1.0
    return found


def _quantiles(places: Reals, log_mass: Reals) -> Reals:
    """The quantiles of the marginal density, at the levels that the nodes have in a standard normal."""
    fine = np.interp(np.linspace(0, places.size - 1, 20 * places.size), np.arange(places.size), places)
    height = np.exp(np.interp(fine, places, log_mass - log_mass.max()))
    below = np.cumsum([0, *((height[1:] + height[:-1]) * np.diff(fine))])
    return np.interp(special.ndtr(_NODES), below / below[-1], fine)


def _rising_through(heights: Reals) -> Reals:
    """The coefficients of the broken line through the nodes. Softened, its slope is an average of theirs."""
    slopes = np.diff(heights) / _SPACING
    return np.array([heights[0] - slopes[0] * _NODES[0], slopes[0], *np.diff(slopes)])


def _basis(u: Expr) -> Expr:
    """A constant, a line and a soft hinge at each knot."""
    return ex.concatenate([np.ones(1), u, _SOFTNESS * ex.softplus((u - _KNOTS) / _SOFTNESS)])


@cache
def _basis_at_nodes() -> Reals:
    u = ex.placeholder(1)
    return Program([u], [_basis(u)])(_NODES[:, None])[0]


def _straightened(ridges: list[_Ridge], new: Expr) -> tuple[Expr, Expr]:
    places, values, logs = list[Ints](), [], []
    for ridge in ridges:
        u = new[[ridge.along]]
        basis = _basis(u)
        slope = ridge.position[1] + (ex.sigmoid((u - _KNOTS) / _SOFTNESS) * ridge.position[2:]).sum()
        log_scale = (basis * ridge.log_scale).sum()
        places += [np.array([ridge.along]), ridge.others]
        offsets = ex.exp(log_scale) * new[ridge.others]
        if ridge.others.size <= _MOST_SHEARED:
            offsets = ((basis * ridge.shear).sum() * offsets).sum()
        across = (basis * ridge.crest).sum() + offsets
        values += [(basis * ridge.position).sum()[None], across]
        logs += [ex.log(slope)[None], log_scale]
    return ex.replaced(new, np.concatenate(places), ex.concatenate(values)), ex.concatenate(logs).sum()
