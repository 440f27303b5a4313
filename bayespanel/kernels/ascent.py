"""Climbing a density within bounds, by BFGS. Profiles need thousands of short climbs, too many for Python."""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner, kernel
from bayespanel.kernels.density import FINITE, HEIGHT, REACHED
from bayespanel.kernels.pointers import call_density

_LONGEST_STEP = 4.0  # that is tried first, in any coordinate


@inner
def _height(density: Ints, x: Reals, grad: Reals, value: Reals) -> float:
    code = call_density(density[0], x.size, x.ctypes.data, grad.ctypes.data, value.ctypes.data, density[1])
    return value[0] if code == FINITE else -np.inf


@inner
def _dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@inner
def _direction(x: Reals, grad: Reals, low: Reals, high: Reals, inverse: Reals, out: Reals) -> float:
    """The quasi-Newton step, without the coordinates that press on a bound. Returns the slope along it."""
    free = np.empty(x.size)
    for k in range(x.size):
        free[k] = 0.0 if (x[k] <= low[k] and grad[k] <= 0) or (x[k] >= high[k] and grad[k] >= 0) else grad[k]
    longest = _LONGEST_STEP
    for k in range(x.size):
        step = _dot(inverse[k], free)
        is_held = (x[k] <= low[k] and min(step, grad[k]) <= 0) or (x[k] >= high[k] and max(step, grad[k]) >= 0)
        out[k] = 0.0 if is_held else step
        longest = max(longest, abs(out[k]))
    for k in range(x.size):
        out[k] *= _LONGEST_STEP / longest
    return _dot(grad, out)


@inner
def _update(inverse: Reals, step: Reals, change: Reals) -> None:
    """``change`` is the fall in the gradient over the ``step``."""
    curvature = _dot(step, change)
    if curvature <= 1e-10 * math.sqrt(_dot(step, step) * _dot(change, change)) or curvature < 1e-200:
        return
    carried = np.empty(step.size)
    for k in range(step.size):
        carried[k] = _dot(inverse[k], change) / curvature
    weight = (1.0 + _dot(carried, change)) / curvature
    for i in range(step.size):
        for j in range(step.size):
            inverse[i, j] += weight * step[i] * step[j] - carried[i] * step[j] - step[i] * carried[j]


@kernel
def climb(
    density: Ints,
    spring: Reals,
    x: Reals,
    grad: Reals,
    low: Reals,
    high: Reals,
    inverse: Reals,
    tolerance: float,
    steps: int,
) -> None:
    """Move ``x`` to a maximum, and leave ``grad`` and the density's ``spring`` as they are there.

    ``density`` holds the addresses of its function and table. ``inverse`` is a guess at the inverse of minus the
    Hessian, and is overwritten.
    """
    size, out, small = x.size, np.empty(1), 0
    height = _height(density, x, grad, out)
    reached, level = spring[REACHED], spring[HEIGHT] if height > -np.inf else height
    direction, trial, trial_grad = np.empty(size), np.empty(size), np.empty(size)
    best, best_grad = np.empty(size), np.empty(size)
    for _ in range(steps if height > -np.inf else 0):
        slope, start = _direction(x, grad, low, high, inverse, direction), height
        if small and 0.0 <= slope < 0.1 * tolerance:
            break
        # Double or bisect the step until it rises enough, and the slope has fallen.
        length, short, long = 1.0, 0.0, np.inf
        for _ in range(30 if slope > 0.0 else 0):
            promised, onward = 0.0, 0.0
            for k in range(size):
                trial[k] = min(max(x[k] + length * direction[k], low[k]), high[k])
                promised += grad[k] * (trial[k] - x[k])
            value = _height(density, trial, trial_grad, out)
            if value > height and value >= start + 1e-4 * promised:
                height, short = value, length
                for k in range(size):
                    best[k], best_grad[k] = trial[k], trial_grad[k]
                    onward += trial_grad[k] * direction[k] * (low[k] < trial[k] < high[k])
                reached, level = spring[REACHED], spring[HEIGHT]
                if onward < 0.9 * slope:
                    break
            else:
                long = length
            if long < np.inf and (long - short) * slope < 0.01 * tolerance:
                break
            length = 2.0 * length if long == np.inf else (short + long) / 2 if short else long / 4
        if height > start:
            for k in range(size):
                direction[k] = best[k] - x[k]
                trial[k] = (grad[k] - best_grad[k]) * (direction[k] != 0.0)
                x[k], grad[k] = best[k], best_grad[k]
            _update(inverse, direction, trial)
        elif slope <= 0.0 or slope > tolerance:  # the guess leads nowhere, so keep only its diagonal
            for i in range(size):
                for j in range(size):
                    inverse[i, j] = abs(inverse[i, j]) * (i == j)
        small = small + 1 if height - start < tolerance else 0
        if small == 3:
            break
    spring[REACHED], spring[HEIGHT] = reached, level
