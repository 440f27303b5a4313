"""Draws of a model's parameters."""

from collections.abc import Callable, Iterator
from typing import Any

from bayespanel.core.autodiff.expression import Expr
from bayespanel.kernels.compiling import Reals

Values = dict[str, Reals]  # parameter name to its draws, which are on the first axis
Evaluate = Callable[[Expr], Reals]  # gives an expression at each of some draws


def draw_count(values: Values) -> int:
    return len(next(iter(values.values())))


def select_draws(values: Values, index: Any) -> Values:
    """Some of the draws."""
    return {name: draws[index] for name, draws in values.items()}


def in_chunks(values: Values, size: int) -> Iterator[Values]:
    """The draws, so many at a time, or one at a time if ``size`` is 0."""
    step = max(size, 1)
    return (select_draws(values, slice(at, at + step)) for at in range(0, draw_count(values), step))


def each_draw(values: Values) -> list[Values]:
    return list(in_chunks(values, 1))
