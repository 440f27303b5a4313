"""Log tail probabilities as expressions, for values beyond a limit of detection."""

import math
from typing import NamedTuple

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr, Value

_PAIRS = 60  # of terms in the continued fraction: enough for shapes of a few thousand


class Tails(NamedTuple):
    lower: Expr  # log P(Y <= y)
    upper: Expr  # log P(Y > y)


def is_positive(x: Value) -> Expr:
    """1 where ``x`` is above zero and 0 elsewhere, with no gradient."""
    return ex.minimum(1.0, ex.maximum(0.0, ex.constant(x) * 1e200))


def either(is_first: Expr, first: Value, second: Value) -> Expr:
    """``first`` where ``is_first`` is 1, and ``second`` where it is 0. Both must be finite."""
    return is_first * first + (1.0 - is_first) * second


def complement(log_chance: Expr) -> Expr:
    """log(1 - p), from log(p)."""
    return ex.log_floored(-ex.expm1(log_chance))


def from_upper(upper: Expr) -> Tails:
    return Tails(complement(upper), upper)


def _from_smaller(is_upper: Expr, smaller: Expr) -> Tails:
    larger = complement(smaller)
    return Tails(either(is_upper, larger, smaller), either(is_upper, smaller, larger))


def normal(z: Expr) -> Tails:
    return _from_smaller(is_positive(z), ex.log_gamma_tail(0.5, ex.maximum(0.5 * z * z, 1e-30)) - math.log(2))


def student(z: Expr, df: Expr) -> Tails:
    square = ex.maximum(z * z, 1e-30)
    both = beta(df / (df + square), square / (df + square), 0.5 * df, 0.5).lower
    return _from_smaller(is_positive(z), both - math.log(2))


def log_beta(a: Value, b: Value) -> Expr:
    return ex.log_gamma(a) + ex.log_gamma(b) - ex.log_gamma(ex.constant(a) + b)


def beta(x: Value, rest: Value, a: Value, b: Value) -> Tails:
    """The tails of a Beta at ``x``, by its continued fraction from the side where that converges. ``rest`` is 1 - x."""
    total = ex.constant(a) + b
    is_upper = is_positive(ex.constant(x) - (ex.constant(a) + 1.0) / (total + 2.0))
    x, rest, a, b = (either(is_upper, *pair) for pair in ((rest, x), (x, rest), (b, a), (a, b)))
    m = np.arange(_PAIRS)
    at = x[..., None]
    first = a[..., None]
    second = b[..., None]
    odd = -(first + m) * (first + second + m) * at / ((first + 2 * m) * (first + (2 * m + 1)))
    even = (m + 1) * (second - (m + 1)) * at / ((first + (2 * m + 1)) * (first + (2 * m + 2)))
    fraction = ex.constant(1.0)
    for k in reversed(range(_PAIRS)):
        fraction = 1.0 + odd[..., k] / (1.0 + even[..., k] / fraction)
    front = a * ex.log_floored(x) + b * ex.log_floored(rest) - ex.log(a) - log_beta(a, b)
    return _from_smaller(is_upper, front - ex.log(fraction))
