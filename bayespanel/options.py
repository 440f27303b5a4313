"""Checks on the values of options. Each returns the value in its standard form, or names what is wrong."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, unknown

LARGEST_WHOLE = 2**63 - 1  # that NumPy's integers hold


def is_number(value: object) -> bool:
    """Whether ``value`` is a number that a float can hold; True, False and NaN are not."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    number: Any = value
    return bool(abs(number) <= 1e308 or abs(number) == math.inf)


def is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def is_whole(value: object) -> bool:
    """Whether ``value`` is an integer; True, False and 2.0 are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def wrong(name: str, expected: str, value: object) -> BayespanelError:
    """The error for an option whose value is not as ``expected``."""
    return BayespanelError(f"{name} must be {expected}, not {value!r}.")


def strict[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a function answer a misspelt keyword with the nearest of its own."""
    names = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and parameter.kind != parameter.POSITIONAL_ONLY
    ]

    @wraps(function)
    def checked(*args: P.args, **given: P.kwargs) -> T:
        for name in given:
            if name not in names:
                raise unknown(f"option of {function.__name__}", name, names)
        return function(*args, **given)

    return checked


def text(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise wrong(name, "text, in quotes", value)
    return value


def items(value: Any, name: str) -> tuple[Any, ...]:
    """A list, with a lone value as a list of one."""
    if isinstance(value, Mapping | set):
        raise wrong(name, "a list", value)
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def texts(value: Any, name: str) -> tuple[str, ...]:
    """A list of different texts, with a lone text as a list of one."""
    values = tuple(text(item, f"Each of {name}") for item in items(value, name))
    if len(set(values)) < len(values):
        raise wrong(name, "free of repeats", list(values))
    return values


def table(value: Any, name: str) -> dict[str, Any]:
    """A dict whose keys are text."""
    if not isinstance(value, Mapping):
        raise wrong(name, "a dict (in an analysis file, a table)", value)
    return {text(key, f"Each key of {name}"): item for key, item in value.items()}


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool):
        raise wrong(name, "true or false", value)
    return value


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)
    return value


def known_keys(given: Iterable[str], what: str, valid: Collection[str]) -> None:
    """Refuse the first key that is not among the valid ones."""
    for key in given:
        choice(key, what, valid)


def whole(value: Any, name: str, least: int, most: float = LARGEST_WHOLE) -> int:
    if is_whole(value) and least <= value <= most:
        return int(value)
    is_most_relevant = most < LARGEST_WHOLE or (is_whole(value) and value > most)
    span = f"from {least:,} to {most:,}" if is_most_relevant else f"of at least {least}"
    raise wrong(name, f"a whole number {span}", value)


def seed(value: Any) -> int:
    """A seed may be as long as the user likes."""
    return whole(value, "seed", 0, math.inf)


def generator(value: int | None) -> np.random.Generator:
    """The random generator for a ``seed`` option."""
    return np.random.default_rng(None if value is None else seed(value))


def number(
    value: Any,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
    below: float = math.inf,
) -> float:
    """A finite number. It may equal ``low`` or ``high``, but not ``above`` or ``below``."""
    if is_finite(value) and low <= value <= high and above < value < below:
        return float(value)
    raise wrong(name, f"a finite number {_range_in_words(low, high, above, below)}".strip(), value)


def numbers(values: Any, name: str, **bounds: float) -> NDArray[np.float64]:
    """One number or a list of them, as an array. Each must keep to the ``bounds``, which are those of `number`."""
    expected = "a number, or a flat list of one or more numbers"
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError, OverflowError):
        raise wrong(name, expected, values) from None
    if array.ndim != 1 or array.size == 0:
        raise wrong(name, expected, values)
    return np.array([number(value, name, **bounds) for value in array.tolist()])


def _range_in_words(low: float, high: float, above: float, below: float) -> str:
    """The finite bounds, as a message gives them.

    >>> _range_in_words(0, 1, -math.inf, math.inf), _range_in_words(-math.inf, 0.5, 0, math.inf)
    ('from 0 to 1', 'above 0 and at most 0.5')
    """
    if math.isfinite(low) and math.isfinite(high):
        return f"from {low:g} to {high:g}"
    bounds = {"of at least": low, "above": above, "at most": high, "below": below}
    return " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound))


def target_accept(value: Any) -> float:
    """The share of its steps that the sampler aims to accept."""
    return number(value, "target_accept", 0.05, 0.9999)
