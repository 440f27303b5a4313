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
    exp,
    expm1,
    log,
    log_floored,
    maximum,
    minimum,
    softplus,
)

_FAR = 30.0  # widths; from further away a window's tail has the same shape, and would underflow


def _clip(value: Value, low: Value, high: Value) -> Expr:
    return minimum(maximum(value, low), high)


class Window:
    """The interval from ``low`` to ``high``, with most of the line spent between ``left`` and ``right``."""

    def __init__(self, low: Value, high: Value, left: Value, right: Value, width: Value) -> None:
        self._low = constant(low)
        self._high = constant(high)
        self._width = constant(width)
        nearest = self._low - _FAR * self._width
        furthest = self._high + _FAR * self._width
        right = _clip(right, nearest, furthest)
        self._left = _clip(left, nearest, right)
        self._span = (right - self._left) / self._width + 0.1
        self._log_height = log(-expm1(-self._span))

    def _masses(self, value: Expr) -> tuple[Expr, Expr]:
        """The window's mass below a value, and its mass above it."""
        y = (value - self._left) / self._width
        top = self._span + self._log_height
        return softplus(top - softplus(self._span - y)), softplus(top - softplus(y))

    def values(self, x: Expr) -> tuple[Expr, Expr]:
        """The value at ``x``, and the log of its derivative."""
        below_a, above_a = self._masses(self._low)
        below_b, above_b = self._masses(self._high)
        log_down, span = -softplus(x), self._span
        up, down = exp(x + log_down), exp(log_down)
        under = down * below_a + up * below_b
        over = down * above_a + up * above_b
        y = under + log(expm1(-under) / expm1(-over))
        mass = (below_b * above_a - below_a * above_b) / span
        log_slope = log(self._width * mass * up * down) + softplus(-y) + softplus(y - span) - self._log_height
        return _clip(self._left + self._width * y, self._low + 1e-15, self._high - 1e-15), log_slope

    def coordinates(self, value: Expr) -> Expr:
        """The inverse of `values`."""
        below_a, above_a = self._masses(self._low)
        below_b, above_b = self._masses(self._high)
        under, over = self._masses(value)
        return log_floored(under * above_a - over * below_a) - log_floored(over * below_b - under * above_b)
