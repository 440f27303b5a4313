"""Unconstrained coordinates for a model's parameters, in which samplers and optimisers work."""

from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, constant, exp, log, log_sigmoid, placeholder, sigmoid, softplus
from bayespanel.core.parameters.blocks import Group, Parameters
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals


def _transform(group: Group, x: Expr, start: Reals, unit: Reals, for_sampling: bool) -> tuple[Expr, Expr, Reals]:
    """Values, the log of their derivative, and the coordinates of ``start``."""
    low, high = group.low, group.high
    if np.isinf(low).all() and np.isfinite(high).all():
        return high - exp(-x), -x, -np.log(high - np.where(start < high, start, group.quantile(0.5)))
    if np.isinf(low).all():
        scale = (group.quantile(0.84) - group.quantile(0.16)) / 2
        if not for_sampling:  # a narrow prior must not confine a search
            start, scale = np.where(scale < 0.99 * unit, 0.0, start), np.where(scale < 0.99 * unit, unit, scale)
        return start + scale * x, constant(np.log(scale)), np.zeros(start.size)
    if np.isfinite(high).all():
        share = np.clip((start - low) / (high - low), 0.02, 0.98)
        slope = np.log(high - low) + log_sigmoid(x) + log_sigmoid(-x)
        return low + (high - low) * sigmoid(x), slope, np.log(share / (1 - share))
    excess = np.where(start > low, start - low, group.quantile(0.5) - low)
    if for_sampling and group.distribution.name == "Gamma":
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
        self._blocks = parameters.blocks
        self.size = sum(group.index.size for block in self._blocks.values() for group in block.groups)
        limits.check(self.size, limits.PARAMETERS, "parameters", "Use fewer strata, cuts or groups.")
        self.x = placeholder(self.size)
        self.start, self.stratum = np.zeros(self.size), np.zeros(self.size, np.int64)
        self.places: dict[str, Ints] = {}  # by block and element: its coordinate, or -1 if it is fixed
        self.bindings: dict[Expr, Expr] = {}
        slopes, at = {}, 0
        for name, block in self._blocks.items():
            values, parts, place = [], [], np.full(block.priors.size, -1)
            self.places[name] = place.reshape(block.priors.shape)
            for group in block.groups:
                span = slice(at, at := at + group.index.size)
                place[group.index] = np.arange(span.start, span.stop)
                self.stratum[span] = -1 if block.shared else group.index // block.priors[0:1].size
                if block.warp:
                    value, slope = block.warp.values(self.x[span])
                else:
                    start = group.quantile(0.5)
                    if block.start is not None:
                        start = np.broadcast_to(block.start, block.priors.shape).ravel()[group.index]
                    unit = np.broadcast_to(0.0 if block.unit is None else block.unit, block.priors.shape).ravel()[
                        group.index
                    ]
                    value, slope, self.start[span] = _transform(group, self.x[span], start, unit, for_sampling)
                values.append(value)
                parts.append(slope)
            self.bindings[block.value] = block.scatter(values, block.fixed)
            slopes[name] = block.scatter(parts)
        self.log_jacobian = parameters.by_stratum(slopes)

    def program(self, *outputs: Expr) -> Program:
        return Program([self.x], outputs, self.bindings)

    @cached_property
    def _values(self) -> Program:
        return self.program(*self.bindings)

    def values(self, x: Reals) -> Values:
        """The parameters at each row of ``x``."""
        return dict(zip(self._blocks, self._values(x), strict=True))
