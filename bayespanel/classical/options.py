"""Checks on the options that the classical functions share."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayespanel.errors import BayespanelError, unknown


def choice(name: str, value: object, valid: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in valid:
        raise unknown(name, value, valid)
    return value


def number(name: str, value: object, low: float, high: float, ends: str = "()") -> float:
    """A number in a range whose ``ends`` are open, ``()``, or closed, ``[]``.

    >>> number("alpha", 0.05, 0, 0.5, "(]")
    0.05
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        raise BayespanelError(f"{name} must be a single number, not {value!r}.")
    return float(numbers(name, float(value), low, high, ends)[0])


def numbers(name: str, values: ArrayLike, low: float, high: float, ends: str = "()") -> NDArray[np.float64]:
    """A number or a list of them, all in a range, as a one-dimensional array."""
    wanted = f"{name} must be in the range {ends[0]}{low:g}, {high:g}{ends[1]}"
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError, OverflowError):
        raise BayespanelError(f"{wanted}, as a number or a list of numbers, not {values!r}.") from None
    if array.ndim != 1 or array.size == 0:
        raise BayespanelError(f"{wanted}, as a number or a flat list with at least one number.")
    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    if not (above & below).all():
        raise BayespanelError(f"{wanted}, not {array[~(above & below)][0]:g}.")
    return array


def whole(name: str, value: object, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise BayespanelError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def generator(seed: int | None) -> np.random.Generator:
    """The random generator for a ``seed`` option."""
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0, 2**64 - 1))
