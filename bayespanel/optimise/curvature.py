"""Finding the top of a density, and its curvature there."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayespanel import progress
from bayespanel.kernels import ascent
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density

Objective = Callable[[Reals], tuple[float, Reals]]
_FEW_COORDINATES = 200  # the compiled climb holds a full matrix of them


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """L-BFGS-B wakes BLAS threads for tiny matrices, which on a busy machine costs far more than the search.

    The setting is the whole process's, so only the main thread changes it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    return _thread_pools().limit(limits=1, user_api="blas") if is_main else nullcontext()


@dataclass(frozen=True, eq=False)
class _Restricted:
    density: Objective
    point: Reals
    free: Ints

    def __call__(self, part: Reals) -> tuple[float, Reals]:
        progress.beat()
        self.point[self.free] = part
        value, gradient = self.density(self.point)
        return value, gradient[self.free]


def restricted(density: Objective, x: Reals, free: Ints) -> Objective:
    """The density as a function of the ``free`` coordinates, with the others as in ``x``."""
    return _Restricted(density, x.copy(), free)


def climb(
    density: Density, spring: Reals, x: Reals, low: Reals, high: Reals, inverse: Reals, tolerance: float, steps: int
) -> tuple[Reals, Reals]:
    """The point that `ascent.climb` reaches, and its gradient. Of the arguments, only the ``spring`` is changed."""
    addresses = np.array([density.function.address, density.table.ctypes.data])
    x, grad = x.clip(low, high), np.zeros(x.size)
    ascent.climb(addresses, spring, x, grad, low, high, inverse.copy(), tolerance, steps)
    density.raise_if_failed()
    return x, grad


def _climbed(objective: _Restricted, ends: Sequence[Reals], tolerance: float) -> Reals | None:
    """Climb one or two coordinates in compiled code, or else give None. ``ends`` are the start and the two bounds."""
    density = objective.density
    if not isinstance(density, Density) or objective.free.size > 2 or objective.point.size > _FEW_COORDINATES:
        return None
    x, low, high = whole = np.tile(objective.point, (3, 1))
    whole[:, objective.free] = ends
    x, _ = climb(density, np.zeros(5), x, low, high, np.diag(low < high) / 10, tolerance, 2000)
    return x[objective.free]


def ascend(objective: Objective, start: Reals, low: Reals, high: Reals, tolerance: float) -> tuple[float, Reals]:
    """The highest value found within the bounds, and where."""
    first, slope = objective(start)
    if not start.size or not np.isfinite(first):
        return first, start
    if isinstance(objective, _Restricted) and (x := _climbed(objective, (start, low, high), tolerance)) is not None:
        return objective(x)[0], x
    from scipy.optimize import Bounds, minimize  # slower to import than such climbs are to make

    scale = max(1.0, np.abs(slope).max())  # the first step is as long as the gradient
    floor = 2 * first - abs(first) - 1e3  # stands in for minus infinity, which the line search cannot use

    def cost(x: Reals) -> tuple[float, Reals]:
        value, gradient = objective(x)
        return -max(value, floor) / scale, -gradient / scale

    settings = {"ftol": tolerance / scale, "gtol": 1e3 * tolerance / scale, "maxiter": 2000, "maxcor": 30}
    with one_thread():
        x = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=settings).x
    return objective(x)[0], x


def highest(density: Objective, start: Reals, free: Ints, tolerance: float = 1e-9) -> Reals:
    """The point at which the ``free`` coordinates are at a maximum, and the others as at the ``start``."""
    x, unbounded = start.copy(), np.full(free.size, np.inf)
    x[free] = ascend(restricted(density, start, free), start[free], -unbounded, unbounded, tolerance)[1]
    return x


def information(objective: Objective, x: Reals, step: float = 1e-4) -> Reals:
    """Minus the Hessian, by central differences of the gradient."""
    differences = [objective(x - move)[1] - objective(x + move)[1] for move in step * np.eye(x.size)]
    rows = np.reshape(differences, (x.size, x.size))
    return (rows + rows.T) / (4 * step)
