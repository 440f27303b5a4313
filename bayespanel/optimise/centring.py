"""Coordinates in which each random effect is centred as far as its data warrant.

Effects are declared as a standard deviation times standard normal values, which suits groups with few data. Many data
pin the product, and leave the sampler a thin, curved sheet. Here the values are written as their mean plus their
spread times new coordinates, both given all other parameters, under a normal approximation to the likelihood. The
change is exact whatever the approximation, which decides only how well the sampler moves.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.optimise.curvature import Objective, highest, information, restricted

_MOST_COORDINATES = 3000  # the pilot holds a full Hessian
_PILOTS = 4
_SETTLED = 0.3  # a change in the log of a standard deviation that needs no further pilot
_MOST_TURNED = 40  # levels
_ENTANGLED = 0.1  # the partial correlation between two levels that calls for new axes
_MOST_PULLS = 12  # other parameters that are allowed to move an effect
_LEAST_PULL = 0.1  # a move worth allowing for, in the effect's own standard deviations


@dataclass(frozen=True, eq=False)
class _Pilot:
    """The mode with the standard deviations held, and the curvature there. Held ones have that of a unit normal."""

    x: Reals
    hessian: Reals
    variance: Reals


@dataclass(frozen=True, eq=False)
class _Effects:
    """One block of effects at the pilot's mode. Arrays are by stratum, level and target, unless they say otherwise."""

    places: Ints
    spread: str
    log_sd: Reals  # by stratum and target
    axes: Reals | None  # by stratum, level and new level, if levels are entangled, as a curve's bends are
    precision: Reals  # from the data, with a second axis of targets
    score: Reals  # the precision times the estimate without shrinkage
    pullers: Ints  # with a last axis of other coordinates
    pulls: Reals  # their effects on the score


def centred(bound: BoundModel, space: Coordinates) -> Coordinates:
    """New coordinates for a model with random effects; otherwise those given."""
    spreads = {name: block.spread for name, block in bound.parameters.blocks.items() if block.spread}
    if not spreads or space.size > _MOST_COORDINATES:
        return space
    if (pilot := _pilot(bound.density(space), space)) is None:
        return space
    latent = np.concatenate([space.places[name].ravel() for name in spreads])
    others = np.setdiff1d(np.arange(space.size), latent)
    shifts = np.zeros((space.size, others.size))  # of the effects' mode, for a unit step in each other coordinate
    shifts[latent] = -np.linalg.solve(pilot.hessian[np.ix_(latent, latent)], pilot.hessian[np.ix_(latent, others)])
    blocks = [_effects(space, name, spread, pilot, others, shifts) for name, spread in spreads.items()]
    start = pilot.x.copy()
    start[latent] = 0.0
    return space.changed(partial(_change, space, pilot.x, blocks), start)


def _pilot(density: Objective, space: Coordinates) -> _Pilot | None:
    """Each standard deviation moves towards the fixed point of Schall's update, from its prior median."""
    spreads, x = space.spreads(), space.start
    free = np.setdiff1d(np.arange(space.size), [spread for spread, _ in spreads])
    for _ in range(_PILOTS):
        x, hessian = highest(density, x, free), np.eye(space.size)
        hessian[np.ix_(free, free)] = information(restricted(density, x, free), x[free])
        try:
            variance = (np.linalg.inv(np.linalg.cholesky(hessian)) ** 2).sum(axis=0)
        except np.linalg.LinAlgError:
            return None
        pilot, x = _Pilot(x, hessian, variance), x.copy()
        steps = [np.clip(schall_step(x[effects], variance[effects]), -1.5, 1.0) for _, effects in spreads]
        if np.abs(steps).max(initial=0) < _SETTLED:
            break
        for (spread, effects), step in zip(spreads, steps, strict=True):
            x[spread] += step
            x[effects] *= np.exp(-step)
    return pilot


def schall_step(values: Reals, variances: Reals) -> float:
    """The change in a log standard deviation that sets the variance to squares over degrees of freedom.

    Two degrees of freedom are taken off. That widens limits about as Student's t would, and keeps a variance from zero.
    """
    return float(np.log((values @ values + 2) / max(values.size - variances.sum(), 1e-3)) / 2)


def _effects(space: Coordinates, name: str, spread: str, pilot: _Pilot, others: Ints, shifts: Reals) -> _Effects:
    places = space.places[name].reshape(-1, *space.places[name].shape[-2:])
    mode, shifts, axes = pilot.x[places], shifts[places], _axes(pilot.hessian, places)
    if axes is None:
        curvature = pilot.hessian[places[..., None], places[..., None, :]]
    else:
        whole = pilot.hessian[places[..., None, None], places[:, None, None]]
        curvature = np.einsum("sin,sitju,sjn->sntu", axes, whole, axes, optimize=True)
        mode, shifts = np.einsum("sin,sit->snt", axes, mode), np.einsum("sin,sitk->sntk", axes, shifts)
    sizes, directions = np.linalg.eigh(curvature)
    curvature = directions * np.maximum(sizes, 1.0)[..., None, :] @ directions.swapaxes(-1, -2)

    pulls = curvature @ shifts
    strength = np.abs(pulls) * np.sqrt(pilot.variance[others] / np.diagonal(curvature, 0, -2, -1)[..., None])
    count = min(_MOST_PULLS, (strength > _LEAST_PULL).sum(axis=-1).max())
    strongest = np.argsort(-strength)[..., :count]
    sd = space.program(space.block_at(spread, space.x)[0])(pilot.x[None])[0]
    return _Effects(
        places=places,
        spread=spread,
        log_sd=np.log(np.maximum(sd, 1e-300)).reshape(len(places), -1),
        axes=axes,
        precision=curvature - np.eye(places.shape[-1]),
        score=(curvature @ mode[..., None])[..., 0],
        pullers=others[strongest],
        pulls=np.take_along_axis(pulls, strongest, axis=-1),
    )


def _axes(hessian: Reals, places: Ints) -> Reals | None:
    """Combinations of the levels that the data inform separately. Their prior is the same, being spherical."""
    levels = places.shape[1]
    if levels > _MOST_TURNED:
        return None
    total = hessian[places[:, :, None], places[:, None]].sum(axis=-1)
    scale = np.sqrt(np.diagonal(total, 0, 1, 2))
    correlations = total / scale[:, None] / scale[:, :, None] - np.eye(levels)
    return np.linalg.eigh(total)[1] if np.abs(correlations).max() > _ENTANGLED else None


def _change(space: Coordinates, mode: Reals, blocks: list[_Effects], new: Expr) -> tuple[Expr, Expr]:
    moved, old, log_jacobian = _moved(space, mode, new), new, ex.constant(0.0)
    for block in blocks:
        sd = space.block_at(block.spread, new)[0].reshape(*block.log_sd.shape)
        ratio = ex.exp(ex.log_floored(sd) - block.log_sd)[:, None]
        precision = ratio[..., None] * ratio[..., None, :] * block.precision + np.eye(block.places.shape[-1])
        score = ratio * (block.score + (moved[block.pullers] * block.pulls).sum())
        values, log_scale = _normal(precision, score, new[block.places])
        if block.axes is not None:
            values = (values[:, None] * block.axes[..., None]).sum(axis=2)
        old, log_jacobian = ex.replaced(old, block.places, values), log_jacobian + log_scale.reshape(-1).sum()
    return old, log_jacobian


def _moved(space: Coordinates, mode: Reals, x: Expr) -> Expr:
    """Each coordinate's distance from the mode, bent where that makes it linear in the logarithm of its parameter."""
    roots = np.flatnonzero(space.is_root)
    level, slope = np.logaddexp(0, mode[roots]), 1 / (1 + np.exp(-mode[roots]))
    return ex.replaced(x - mode, roots, (ex.log(ex.softplus(x[roots])) - np.log(level)) * (level / slope))


def _normal(precision: Expr, score: Expr, standard: Expr) -> tuple[Expr, Expr]:
    """Normal vectors from ``standard`` ones, by Cholesky's factor; and the log of the determinant of that map."""
    size, factor = score.shape[-1], dict[tuple[int, int], Expr]()  # below the diagonal
    logs, inverses, halfway = list[Expr](), list[Expr](), list[Expr]()
    for j in range(size):
        column = [precision[..., i, j] for i in range(j, size)] + [score[..., j]]
        for k in range(j):
            earlier = [factor[i, k] for i in range(j, size)] + [halfway[k]]
            column = [entry - factor[j, k] * other for entry, other in zip(column, earlier, strict=True)]
        logs.append(-0.5 * ex.log(column[0]))
        inverses.append(ex.exp(logs[j]))
        factor |= {(i, j): column[i - j] * inverses[j] for i in range(j + 1, size)}
        halfway.append(column[-1] * inverses[j])
    values = [halfway[j] + standard[..., j] for j in range(size)]
    for j in reversed(range(size)):
        for i in range(j + 1, size):
            values[j] = values[j] - factor[i, j] * values[i]
        values[j] = values[j] * inverses[j]
    return ex.stack(values), ex.stack(logs)
