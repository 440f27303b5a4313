"""A map from the real line to an interval that spends its length where the data put the posterior.

With many people, the mixture's posterior is a thin ridge with steep sides. Any monotone map with its Jacobian
leaves the posterior unchanged; this one makes those sides about one unit wide for the sampler. It is the
quantile function, at sigmoid(x), of the density sigmoid((v - left) / width) - sigmoid((v - right) / width),
cut to the interval.
"""

from bayespanel.core.autodiff.expression import (
    Expr,
    Value,
    constant,
    expm1,
    log,
    log_sigmoid,
    maximum,
    minimum,
    sigmoid,
    softplus,
)

_FAR = 30.0  # widths; from further away a window's tail has the same shape, and would underflow


def _clip(value: Value, low: Value, high: Value) -> Expr:
    return minimum(maximum(value, low), high)


def _log_one_minus_exp(x: Expr) -> Expr:
    return log(-expm1(-x))


def window(x: Expr, low: Value, high: Value, left: Value, right: Value, width: Value) -> tuple[Expr, Expr]:
    """The value in (``low``, ``high``) at ``x``, and the log of its derivative."""
    low, high, width = constant(low), constant(high), constant(width)
    nearest, furthest = low - _FAR * width, high + _FAR * width
    right = _clip(right, nearest, furthest)
    left = _clip(left, nearest, right)
    span = (right - left) / width + 0.1
    log_height = _log_one_minus_exp(span)

    def below(y: Expr) -> Expr:
        return softplus(span + log_height + log_sigmoid(y - span))

    a, b = (low - left) / width, (high - left) / width
    below_a, below_b, above_a, above_b = below(a), below(b), below(span - a), below(span - b)
    up, down = sigmoid(x), sigmoid(-x)
    under, over = down * below_a + up * below_b, down * above_a + up * above_b
    y = under + _log_one_minus_exp(under) - _log_one_minus_exp(over)
    mass = (below_b * above_a - below_a * above_b) / span
    log_slope = log(width * mass * up * down) + softplus(-y) + softplus(y - span) - log_height
    return _clip(left + width * y, low + 1e-15, high - 1e-15), log_slope
