"""A distribution given by its log density at some points, for priors that have no formula on the tape.

The points lie on a scale that maps the support to the whole line. On it, the log density is linear between them and
beyond them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import Expr, log_floored, maximum
from bayespanel.core.parameters.distributions import Distribution
from bayespanel.kernels.compiling import Reals

_KNOTS = 200  # at the draws' quantiles, and as many again evenly spaced
_DEEPEST = 60.0  # the most that a log density may lie below its peak


class Line(NamedTuple):
    """The scale on which the support, from a finite ``low`` to ``high``, is the whole line."""

    low: float
    high: float

    def of(self, x: Any) -> Reals:
        """The points on the line for values of the quantity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            x = np.clip(x, self.low, self.high)
            return np.log(x - self.low) - (0.0 if math.isinf(self.high) else np.log(self.high - x))

    def back(self, y: Any) -> Reals:
        """The inverse of `of`."""
        return self.low + (np.exp(y) if math.isinf(self.high) else (self.high - self.low) * special.expit(y))

    def with_log_slope(self, x: Any, log: Callable[[Any, float], Any]) -> tuple[Any, Any]:
        """The point on the line, and the log of the derivative of ``x`` there. ``log`` is of a distance from an end."""
        above = log(x - self.low, self.low)
        if math.isinf(self.high):
            return above, above
        below = log(self.high - x, self.high)
        return above - below, above + below - math.log(self.high - self.low)


def tabulate(line: Line, draws: Reals, log_density: Callable[[Reals], Reals]) -> tuple[Reals, Reals]:
    """Knots where the ``draws`` are and well beyond, and the log density on the line at each."""
    seen = line.of(draws)
    inner = np.quantile(seen[np.isfinite(seen)], np.linspace(0, 1, _KNOTS))
    outer = np.linspace(inner[0] - np.ptp(inner) / 2, inner[-1] + np.ptp(inner) / 2, _KNOTS)
    with np.errstate(all="ignore"):
        x = np.unique(line.back(np.append(inner, outer)))
        knots, slopes = line.with_log_slope(x, lambda distance, _: np.log(distance))
        heights = log_density(x) + slopes
    is_usable = np.isfinite(knots) & (np.diff(knots, prepend=-np.inf) > 1e-9 * np.ptp(inner))
    knots = knots[is_usable]
    heights = np.nan_to_num(heights[is_usable], nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    return knots, np.maximum(heights, heights.max() - _DEEPEST)


def _log_distance(distance: Expr, end: float) -> Expr:
    """A value that has rounded to its end is no nearer than rounding allows, so its density stays finite."""
    return log_floored(maximum(distance, 1e-16 * abs(end)))


def tabulated(name: str, line: Line, knots: Reals, heights: Reals, exact: Any = None) -> Distribution:
    """The distribution whose log density on the line has these ``heights`` at the ``knots``, up to a constant."""
    slopes = np.diff(heights) / np.diff(knots)
    slopes = np.array([max(slopes[0], 0.05), *slopes, min(slopes[-1], -0.05)])  # the tails must fall

    # For the cdf, add up the mass on a finer grid, out to where the log density has fallen by a further 30.
    corners = [knots[0] - 30 / slopes[0], *knots, knots[-1] - 30 / slopes[-1]]
    grid = np.interp(np.arange(0, knots.size + 1.01, 1 / 16), np.arange(knots.size + 2), corners)
    level = np.interp(grid, corners, [heights[0] - 30, *heights, heights[-1] - 30])
    cell_mass = np.diff(grid) * np.exp(level[:-1]) * special.exprel(np.diff(level))
    mass = np.append(0.0, np.cumsum(cell_mass))

    def log_density(x: Expr) -> Expr:
        y, log_slope = line.with_log_slope(x, _log_distance)
        bends = (maximum(y[..., None] - knots, 0.0) * np.diff(slopes)).sum()
        return heights[0] - math.log(mass[-1]) + slopes[0] * (y - knots[0]) + bends - log_slope

    return Distribution(
        name,
        (),
        lambda: (line.low, line.high),
        log_density,
        lambda x: np.interp(line.of(x), grid, mass / mass[-1]),
        lambda p: line.back(np.interp(p, mass / mass[-1], grid)),
        exact,
    )
