"""Unconstrained coordinates for a model's parameters, in which samplers and optimisers work."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, constant, exp, log, log_sigmoid, placeholder, sigmoid, softplus
from bayespanel.core.parameters.blocks import Block, Group, Parameters
from bayespanel.core.parameters.values import Values, draw_count
from bayespanel.kernels.compiling import Ints, Reals

Change = Callable[[Expr], tuple[Expr, Expr]]  # new coordinates to the old ones, with the log of the Jacobian


def _own(block: Block, group: Group, values: Reals) -> Reals:
    return np.broadcast_to(values, block.priors.shape).ravel()[group.index]


def _is_root(group: Group) -> bool:
    """Whether it is sampled as the square of a softplus."""
    return group.distribution.name == "Gamma" and bool(np.isinf(group.high).all())


def _transform(block: Block, group: Group, x: Expr, for_sampling: bool) -> tuple[Expr, Expr, Reals]:
    """Values, the log of their derivative, and the coordinates at which searches begin."""
    low, high = group.low, group.high
    start = group.quantile(0.5) if block.start is None else _own(block, group, block.start)
    if np.isinf(low).all() and np.isfinite(high).all():
        return high - exp(-x), -x, -np.log(high - np.where(start < high, start, group.quantile(0.5)))
    if np.isinf(low).all():
        scale = (group.quantile(0.84) - group.quantile(0.16)) / 2
        if block.step is not None:
            scale = _own(block, group, block.step)
        elif block.unit is not None and not for_sampling:  # a narrow prior must not confine a search
            unit = _own(block, group, block.unit)
            start, scale = np.where(scale < 0.99 * unit, 0.0, start), np.where(scale < 0.99 * unit, unit, scale)
        return start + scale * x, constant(np.log(scale)), np.zeros(start.size)
    if np.isfinite(high).all():
        share = np.clip((start - low) / (high - low), 0.02, 0.98)
        slope = np.log(high - low) + log_sigmoid(x) + log_sigmoid(-x)
        return low + (high - low) * sigmoid(x), slope, np.log(share / (1 - share))
    excess = np.where(start > low, start - low, group.quantile(0.5) - low)
    if for_sampling and _is_root(group):
        # On the log scale a Gamma's upper tail is a wall, which makes divergences where the data are silent.
        scale, root = 1 / group.arguments[1], softplus(x)
        first = np.sqrt(excess / scale)
        return (scale * root * root, np.log(2 * scale) + log(root) + log_sigmoid(x), first + np.log(-np.expm1(-first)))
    return low + exp(x), x, np.log(excess)


class Coordinates:
    """``x`` holds the free coordinates, and ``bindings`` gives each block in terms of them.

    ``stratum`` says whose each coordinate is, with -1 for those that strata share.
    """

    def __init__(self, parameters: Parameters, *, for_sampling: bool) -> None:
        self._blocks, self._for_sampling = parameters.blocks, for_sampling
        self.size = sum(group.index.size for block in self._blocks.values() for group in block.groups)
        limits.check(self.size, limits.PARAMETERS, "parameters", "Use fewer strata, cuts or groups.")
        self.x = placeholder(self.size)
        self.start, self.stratum = np.zeros(self.size), np.zeros(self.size, np.int64)
        self.leeway, self.is_root = np.ones(self.size), np.zeros(self.size, bool)
        self.places: dict[str, Ints] = {}  # by block and element: its coordinate, or -1 if it is fixed
        self.bindings: dict[Expr, Expr] = {}
        slopes, at = {}, 0
        for name, block in self._blocks.items():
            place = np.full(block.priors.size, -1)
            self.places[name] = place.reshape(block.priors.shape)
            for group in block.groups:
                span = slice(at, at := at + group.index.size)
                place[group.index] = np.arange(span.start, span.stop)
                self.leeway[span], self.is_root[span] = block.leeway, for_sampling and _is_root(group)
                self.stratum[span] = -1 if block.shared else group.index // block.priors[0:1].size
            self.bindings[block.value], slopes[name], self.start[self._own_places(name)] = self.block_at(name, self.x)
        self.log_jacobian = parameters.by_stratum(slopes)

    def _own_places(self, name: str) -> Ints:
        return np.sort(self.places[name][self.places[name] >= 0])

    def block_at(self, name: str, x: Expr) -> tuple[Expr, Expr, Reals]:
        """A block's values before any `Change`, the logs of their derivatives, and where its coordinates start."""
        block, values, slopes, starts = self._blocks[name], [], [], [np.zeros(0)]
        for group in block.groups:
            own = x[self.places[name].ravel()[group.index]]
            if block.warp:
                (value, slope), start = block.warp.values(own), np.zeros(own.size)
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
                effects, spreads = np.moveaxis(self.places[name], -2, -1), self.places[block.spread].ravel()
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
        """The inverse of `values`, for the coordinates for optimising."""
        origin, one = (self.values(np.full((1, self.size), x)) for x in (0.0, 1.0))
        x = np.zeros((draw_count(values), self.size))
        for name, block in self._blocks.items():
            for group in block.groups:
                line = [
                    _on_the_line(group, each[name].reshape(-1, block.priors.size)) for each in (values, origin, one)
                ]
                x[:, self.places[name].ravel()[group.index]] = (line[0] - line[1]) / (line[2] - line[1])
        return x


def _on_the_line(group: Group, values: Reals) -> Reals:
    """On a scale in which the coordinates for optimising are linear."""
    own, low, high = values[:, group.index], group.low, group.high
    above = np.log(np.maximum(own - low, 1e-300)) if np.isfinite(low).all() else 0.0
    below = np.log(np.maximum(high - own, 1e-300)) if np.isfinite(high).all() else 0.0
    return own if np.isinf([low, high]).all() else np.asarray(above - below)
