"""Checks on the values of options. Each returns the value in its standard form, or names what is wrong."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError, unknown


def is_number(value: object) -> bool:
    """Whether ``value`` is a number that a float can hold; True, False and NaN are not."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    number: Any = value
    return bool(abs(number) <= 1e308 or abs(number) == math.inf)


def wrong(name: str, expected: str, value: object) -> BayespanelError:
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
    values = tuple(text(item, f"Each of {name}") for item in items(value, name))
    if len(set(values)) < len(values):
        raise wrong(name, "free of repeats", list(values))
    return values


def table(value: Any, name: str) -> dict[str, Any]:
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


def whole(value: Any, name: str, least: int, most: float = 2**63 - 1) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not least <= int(value) <= most:
        names_most = most < 2**63 - 1 or (is_whole and value > most)
        span = f"from {least:,} to {most:,}" if names_most else f"of at least {least}"
        raise wrong(name, f"a whole number {span}", value)
    return int(value)


def seed(value: Any) -> int:
    """A seed may be as long as the user likes."""
    return whole(value, "seed", 0, math.inf)


def generator(value: int | None) -> np.random.Generator:
    """The random generator for a ``seed`` option."""
    return np.random.default_rng(None if value is None else seed(value))


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    if not is_number(value) or not math.isfinite(value) or not low <= value <= high:
        span = "" if math.isinf(low) else f" of at least {low:g}" if math.isinf(high) else f" from {low:g} to {high:g}"
        raise wrong(name, f"a finite number{span}", value)
    return float(value)
