"""Numbers that must lie in open or closed ranges."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayespanel.errors import BayespanelError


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
