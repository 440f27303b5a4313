"""The columns of a yearly cycle, and of a penalised curve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespanel.kernels.compiling import Reals

USUAL_DF = 10
_DEGREE, _GRID = 3, 201


def harmonics(years: Reals, count: int) -> Reals:
    """By value: the cosine and sine of each harmonic of the year."""
    phase = 2 * np.pi * np.multiply.outer(years % 1, np.arange(1, count + 1))
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).reshape(len(years), -1)


@dataclass(frozen=True, eq=False)
class Spline:
    """A straight line, then bends, all zero at the ``reference``. Beyond the data it is level.

    The bends are cubic B-splines whose coefficients take a random walk, less the part that the line can follow. They
    are turned to be uncorrelated across the data, and scaled so that standard normal multiples have a variance of 1.
    """

    low: float
    high: float
    reference: float
    _columns: Any

    @staticmethod
    def over(values: Reals, df: int) -> "Spline":
        from scipy.interpolate import BSpline

        low = values.min()
        high = values.max()
        levels = np.linspace(0, 1, _GRID)
        grid = (2 * np.quantile(values, levels) + low + levels * (high - low)) / 3  # closer where there are more data
        knots = np.pad(np.interp(np.linspace(0, 1, df - _DEGREE + 1), levels, grid), _DEGREE, "edge")
        basis = BSpline(knots, np.eye(df), _DEGREE)(np.clip(grid, knots[0], knots[-1]))
        line = np.convolve(knots[1:-1], np.ones(_DEGREE) / _DEGREE, "valid")  # the coefficients of the identity
        straight = np.column_stack([np.ones(df), (line - low) / (high - low)])
        walk = np.tri(df, df - 1, -1)  # the coefficients, from the steps between them
        bends = walk - straight @ np.linalg.lstsq(basis @ straight, basis @ walk)[0]
        _, sizes, axes = np.linalg.svd(basis @ bends, full_matrices=False)
        bends = bends @ axes[: df - 2].T * math.sqrt(_GRID / (sizes @ sizes))
        columns = BSpline(knots, np.column_stack([line, bends * np.sign(bends[-1])]), _DEGREE)
        rounded = round(float(np.median(values)), 1 - math.floor(math.log10(high - low)))
        return Spline(float(low), float(high), float(np.clip(rounded, low, high)), columns)

    def __call__(self, values: Reals) -> Reals:
        return self._columns(values.clip(self.low, self.high)) - self._columns(self.reference)

    def round_values(self, most: int = 8) -> Reals:
        """Evenly spaced round numbers within the data's range, at which to report the curve."""
        power = 10.0 ** math.floor(math.log10((self.high - self.low) / most))
        step = next(step for step in power * np.array([1, 2, 5, 10]) if (self.high - self.low) / step <= most)
        return np.round(np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step, 10)
