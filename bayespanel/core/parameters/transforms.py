"""Unconstrained coordinates for a model's parameters, in which samplers and optimisers work."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayespanel import limits
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, constant, exp, log, log_sigmoid, placeholder, sigmoid, softplus
from bayespanel.core.parameters.blocks import Block, Group, Parameters
from bayespanel.core.parameters.values import Values, draw_count
from bayespanel.kernels.compiling import Ints, Reals

Change = Callable[[Expr], tuple[Expr, Expr]]  # new coordinates to the old ones, with the log of the Jacobian


class _Transformed(NamedTuple):
    values: Expr
    log_slope: Expr  # the log of their derivative
    start: Reals  # the coordinates at which searches begin


def _own(block: Block, group: Group, values: Reals) -> Reals:
    """The group's part of some values that are given for the whole block."""
    return np.broadcast_to(values, block.priors.shape).ravel()[group.index]


def _is_root(group: Group) -> bool:
    """Whether the group is sampled as the square of a softplus."""
    return group.distribution.name == "Gamma" and bool(np.isinf(group.high).all())


def _transform(block: Block, group: Group, x: Expr, for_sampling: bool) -> _Transformed:
    """Map the coordinates ``x`` onto the group's support."""
    low, high = group.low, group.high
    start = group.quantile(0.5) if block.start is None else _own(block, group, block.start)
    has_floor = not np.isinf(low).all()
    has_ceiling = np.isfinite(high).all()
    if not has_floor and not has_ceiling:
        return _unbounded(block, group, x, start, for_sampling)
    if not has_floor:
        start = np.where(start < high, start, group.quantile(0.5))
        return _Transformed(high - exp(-x), -x, -np.log(high - start))
    if has_ceiling:
        share = np.clip((start - low) / (high - low), 0.02, 0.98)
        log_slope = np.log(high - low) + log_sigmoid(x) + log_sigmoid(-x)
        return _Transformed(low + (high - low) * sigmoid(x), log_slope, np.log(share / (1 - share)))
    excess = np.where(start > low, start - low, group.quantile(0.5) - low)
    if for_sampling and _is_root(group):
        # On the log scale a Gamma's upper tail is a wall, which makes divergences where the data are silent.
        scale, root = 1 / group.arguments[1], softplus(x)
        first_root = np.sqrt(excess / scale)
        log_slope = np.log(2 * scale) + log(root) + log_sigmoid(x)
        return _Transformed(scale * root * root, log_slope, first_root + np.log(-np.expm1(-first_root)))
    return _Transformed(low + exp(x), x, np.log(excess))


def _unbounded(block: Block, group: Group, x: Expr, start: Reals, for_sampling: bool) -> _Transformed:
    """A shift and a scale, which by default is the prior's standard deviation."""
    scale = (group.quantile(0.84) - group.quantile(0.16)) / 2
    if block.step is not None:
        scale = _own(block, group, block.step)
    elif block.unit is not None and not for_sampling:  # a narrow prior must not confine a search
        unit = _own(block, group, block.unit)
        is_narrow = scale < 0.99 * unit
        start = np.where(is_narrow, 0.0, start)
        scale = np.where(is_narrow, unit, scale)
    return _Transformed(start + scale * x, constant(np.log(scale)), np.zeros(start.size))


class Coordinates:
    """A model's free parameters, each mapped to the whole real line.

    ``x`` holds the coordinates, and ``bindings`` gives each block in terms of them. ``stratum`` says whose each
    coordinate is, with -1 for those that strata share.
    """

    def __init__(self, parameters: Parameters, *, for_sampling: bool) -> None:
        self._blocks, self._for_sampling = parameters.blocks, for_sampling
        self.size = sum(group.index.size for block in self._blocks.values() for group in block.groups)
        limits.check(self.size, limits.PARAMETERS, "parameters", "Use fewer strata, cuts or groups.")
        self.x = placeholder(self.size)
        self.start = np.zeros(self.size)
        self.stratum = np.zeros(self.size, np.int64)
        self.leeway = np.ones(self.size)
        self.is_root = np.zeros(self.size, bool)
        self.places: dict[str, Ints] = {}  # by block and element: its coordinate, or -1 if it is fixed
        self.bindings: dict[Expr, Expr] = {}
        slopes, at = {}, 0
        for name, block in self._blocks.items():
            place = np.full(block.priors.size, -1)
            self.places[name] = place.reshape(block.priors.shape)
            for group in block.groups:
                span = slice(at, at + group.index.size)
                at = span.stop
                place[group.index] = np.arange(span.start, span.stop)
                self.leeway[span] = block.leeway
                self.is_root[span] = for_sampling and _is_root(group)
                self.stratum[span] = -1 if block.shared else group.index // block.priors[0:1].size
            self.bindings[block.value], slopes[name], start = self.block_at(name, self.x)
            self.start[self._own_places(name)] = start
        self.log_jacobian = parameters.by_stratum(slopes)

    def _own_places(self, name: str) -> Ints:
        return np.sort(self.places[name][self.places[name] >= 0])

    def block_at(self, name: str, x: Expr) -> tuple[Expr, Expr, Reals]:
        """A block's values before any `Change`, the logs of their derivatives, and where its coordinates start."""
        block = self._blocks[name]
        values, slopes = [], []
        starts = [np.zeros(0)]
        for group in block.groups:
            own = x[self.places[name].ravel()[group.index]]
            if block.warp:
                value, slope = block.warp.values(own)
                start = np.zeros(own.size)
            else:
                value, slope, start = _transform(block, group, own, self._for_sampling)
            values.append(value)
            slopes.append(slope)
            starts.append(np.broadcast_to(start, own.shape))
        return block.scatter(values, block.fixed), block.scatter(slopes), np.concatenate(starts)

    def changed(self, change: Change, start: Reals) -> "Coordinates":
        """New coordinates, each in the place of an old one. The first stratum takes the change's Jacobian."""
        new = copy.copy(self)
        vars(new).pop("_values", None)
        new.x, new.start = placeholder(self.size), start
        old_x, log_jacobian = change(new.x)
        new.bindings = self.bindings | {self.x: old_x}
        new.log_jacobian = self.log_jacobian + log_jacobian * (np.arange(self.log_jacobian.size) == 0)
        return new

    def independent_parts(self) -> list[Ints]:
        """The coordinates of each stratum; or all as one part, if any are shared."""
        owner = np.zeros(self.size, int) if (self.stratum < 0).any() else self.stratum
        return [np.flatnonzero(owner == s) for s in range(owner.max() + 1)]

    def spreads(self) -> list[tuple[int, Ints]]:
        """The coordinate of each free standard deviation of random effects, with the coordinates of those effects."""
        found: list[tuple[int, Ints]] = []
        for name, block in self._blocks.items():
            if block.spread:
                effects = np.moveaxis(self.places[name], -2, -1)
                spreads = self.places[block.spread].ravel()
                found += zip(spreads.tolist(), effects.reshape(spreads.size, -1), strict=True)
        return [(spread, effects) for spread, effects in found if spread >= 0]

    def program(self, *outputs: Expr) -> Program:
        return Program([self.x], outputs, self.bindings)

    @cached_property
    def _values(self) -> Program:
        return self.program(*(block.value for block in self._blocks.values()))

    def values(self, x: Reals) -> Values:
        """The parameters at each row of ``x``."""
        return dict(zip(self._blocks, self._values(x), strict=True))

    def of(self, values: Values) -> Reals:
        """The coordinates of these parameters. It holds only for coordinates that are not ``for_sampling``."""
        origin, one = (self.values(np.full((1, self.size), x)) for x in (0.0, 1.0))
        x = np.zeros((draw_count(values), self.size))
        for name, block in self._blocks.items():
            for group in block.groups:
                wanted, at_zero, at_one = (
                    _on_the_line(group, each[name].reshape(-1, block.priors.size)) for each in (values, origin, one)
                )
                x[:, self.places[name].ravel()[group.index]] = (wanted - at_zero) / (at_one - at_zero)
        return x


def _on_the_line(group: Group, values: Reals) -> Reals:
    """The group's values, on a scale in which the coordinates for optimising are linear."""
    own = values[:, group.index]
    low, high = group.low, group.high
    above = np.log(np.maximum(own - low, 1e-300)) if np.isfinite(low).all() else 0.0
    below = np.log(np.maximum(high - own, 1e-300)) if np.isfinite(high).all() else 0.0
    return own if np.isinf([low, high]).all() else np.asarray(above - below)
