"""Array expressions, in which a family says once how its parameters make rates.

An expression is only a description. `compiler` turns it into a tape for the kernels, and `backend.build` into
a PyTensor graph.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A node. ``data`` is a constant's values, or a gather's positions among its flattened operands."""

    operation: str
    shape: tuple[int, ...]
    operands: tuple["Expr", ...] = ()
    data: Any = None

    __array_ufunc__ = None  # makes ``array * expression`` come here

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __add__(self, other: "Value") -> "Expr":
        return _apply("add", self, other)

    def __sub__(self, other: "Value") -> "Expr":
        return _apply("subtract", self, other)

    def __rsub__(self, other: "Value") -> "Expr":
        return _apply("subtract", other, self)

    def __mul__(self, other: "Value") -> "Expr":
        return _apply("multiply", self, other)

    def __truediv__(self, other: "Value") -> "Expr":
        return _apply("divide", self, other)

    def __rtruediv__(self, other: "Value") -> "Expr":
        return _apply("divide", other, self)

    def __neg__(self) -> "Expr":
        return 0.0 - self

    __radd__, __rmul__ = __add__, __mul__

    def __getitem__(self, index: Any) -> "Expr":
        return rearrange(lambda positions: positions[index], self)

    def reshape(self, *shape: int) -> "Expr":
        return rearrange(lambda positions: positions.reshape(shape), self)

    def broadcast(self, *shape: int) -> "Expr":
        return rearrange(lambda positions: np.broadcast_to(positions, shape), self)

    def sum(self, axis: int = -1) -> "Expr":
        moved = rearrange(lambda positions: np.moveaxis(positions, axis, -1), self)
        return Expr("sum", moved.shape[:-1], (moved,)) if self.size else constant(np.zeros(moved.shape[:-1]))


Value = Expr | ArrayLike


def placeholder(*shape: int) -> Expr:
    """An input, whose values are given when the expression is evaluated."""
    return Expr("input", shape)


def constant(value: Value) -> Expr:
    """``value`` as an expression."""
    if isinstance(value, Expr):
        return value
    array = np.asarray(value, dtype=float)
    return Expr("constant", array.shape, data=array)


def rearrange(move: Callable[..., Any], *values: Value) -> Expr:
    """Apply a NumPy function that only moves elements about."""
    operands = tuple(map(constant, values))
    stops = np.cumsum([operand.size for operand in operands])
    blocks = [np.arange(stop - e.size, stop).reshape(e.shape) for e, stop in zip(operands, stops, strict=True)]
    positions = np.asarray(move(*blocks))
    return Expr("gather", positions.shape, operands, positions)


def stack(values: Sequence[Value], axis: int = -1) -> Expr:
    """Broadcast the values together and join them along a new axis."""
    return rearrange(lambda *parts: np.stack(np.broadcast_arrays(*parts), axis), *values)


def concatenate(values: Sequence[Value], axis: int = -1) -> Expr:
    return rearrange(lambda *parts: np.concatenate(parts, axis), *values)


def where(mask: ArrayLike, chosen: Value, otherwise: Value) -> Expr:
    """Choose by a mask that is known beforehand."""
    return rearrange(lambda a, b: np.where(mask, a, b), chosen, otherwise)


def spread_out(values: Expr, index: np.ndarray, size: int) -> Expr:
    """Widen the last axis to ``size``, with the values at ``index`` and zeros elsewhere."""
    place = np.full(size, index.size)
    place[index] = np.arange(index.size)
    return concatenate([values, np.zeros((*values.shape[:-1], 1))])[..., place]


def replaced(vector: Expr, index: np.ndarray, values: Expr) -> Expr:
    """The vector, with the ``values`` at ``index``."""
    place = np.arange(vector.size)
    place[index.ravel()] = vector.size + np.arange(index.size)
    return concatenate([vector, values.reshape(-1)])[place]


def _apply(operation: str, *values: Value) -> Expr:
    operands = tuple(map(constant, values))
    return Expr(operation, np.broadcast_shapes(*(operand.shape for operand in operands)), operands)


def exp(x: Value) -> Expr:
    return _apply("exp", x)


def log(x: Value) -> Expr:
    return _apply("log", x)


def expm1(x: Value) -> Expr:
    return _apply("expm1", x)


def softplus(x: Value) -> Expr:
    """log(1 + exp(x))."""
    return _apply("softplus", x)


def log_gamma(x: Value) -> Expr:
    return _apply("log_gamma", x)


def log_gamma_tail(shape: Value, x: Value) -> Expr:
    """log P(X > x) for a Gamma variable of unit scale."""
    return _apply("log_gamma_tail", shape, x)


def angle(y: Value, x: Value) -> Expr:
    """The angle of the point (x, y), from -pi to pi."""
    return _apply("angle", y, x)


def maximum(a: Value, b: Value) -> Expr:
    return _apply("maximum", a, b)


def minimum(a: Value, b: Value) -> Expr:
    return _apply("minimum", a, b)


def log_floored(x: Value) -> Expr:
    """A logarithm that stays finite at zero."""
    return log(maximum(x, 1e-300))


def log_sigmoid(x: Expr) -> Expr:
    return -softplus(-x)


def sigmoid(x: Expr) -> Expr:
    return exp(log_sigmoid(x))


def break_stick(fractions: Expr) -> Expr:
    """Probabilities along the last axis: each takes its fraction of what is left, and the last takes the rest."""
    left, parts = constant(np.ones(fractions.shape[:-1])), []
    for k in range(fractions.shape[-1]):
        parts.append(left * fractions[..., k])
        left = left * (1.0 - fractions[..., k])
    return stack([*parts, left])


def in_order(outputs: Sequence[Expr], operands: Callable[[Expr], Sequence[Expr]]) -> list[Expr]:
    """Every node that the outputs need, each after its ``operands``."""
    done: dict[Expr, None] = {}
    pending = [(node, False) for node in reversed(outputs)]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            done[node] = None
        elif node not in done:
            pending.append((node, True))
            pending.extend((operand, False) for operand in operands(node))
    return list(done)
