"""Finding the top of a density, and its curvature there."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from bayespanel import progress
from bayespanel.kernels.compiling import Ints, Reals

Objective = Callable[[Reals], tuple[float, Reals]]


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


def restricted(density: Objective, x: Reals, free: Ints) -> Objective:
    """The density as a function of the ``free`` coordinates, with the others as in ``x``."""
    point = x.copy()

    def objective(part: Reals) -> tuple[float, Reals]:
        progress.beat()
        point[free] = part
        value, gradient = density(point)
        return value, gradient[free]

    return objective


def ascend(objective: Objective, start: Reals, low: Reals, high: Reals, tolerance: float) -> tuple[float, Reals]:
    """The highest value found within the bounds, and where."""
    from scipy.optimize import Bounds, minimize

    first, slope = objective(start)
    if not start.size or not np.isfinite(first):
        return first, start
    scale = max(1.0, np.abs(slope).max())  # the first step is as long as the gradient

    def cost(x: Reals) -> tuple[float, Reals]:
        value, gradient = objective(x)
        return -max(value, 2 * first - abs(first) - 1e3) / scale, -gradient / scale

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
    rows = np.array([objective(x - move)[1] - objective(x + move)[1] for move in step * np.eye(x.size)]).reshape(
        x.size, x.size
    )
    return (rows + rows.T) / (4 * step)
