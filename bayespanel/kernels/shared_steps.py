"""The forward algorithm for histories that are made of few distinct steps, such as visits a whole number of days apart.

Each distinct step gets its transition matrix once, row by row in the lanes of `stepping`. A history is then a run of
small products.
"""

import math
from collections.abc import Sized

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.forward import jump, jump_pullback
from bayespanel.kernels.layout import section
from bayespanel.kernels.stepping import Work, advance, advance_pullback, allocate, settle

_DRIFT = 1e20  # how far from 1 a vector's sum may go before it is scaled back


@inner
def _matrices(w: Work, q: Reals, q_bar: Reals, ints: Ints, reals: Reals, rows: Reals, is_pullback: bool) -> None:
    """Fill in the matrices' ``rows``. Or, given their gradients there, add to ``q_bar``."""
    profile, action = section(ints, ints, layout.ROW_PROFILE), section(ints, ints, layout.ROW_ACTION)
    gap, (states, lanes) = section(reals, ints, layout.ROW_GAP), w.exits.shape
    shape, factor = (states, lanes), np.empty(lanes)
    v, middle, waited, out = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    for lo in range(0, gap.size, lanes):
        hi = lo + lanes
        for lane in range(lanes):
            factor[lane] = 0.0
            for k in range(states):
                v[k, lane] = 0.0
            v[(lo + lane) % states, lane] = 1.0
        last = advance(w, q, profile[lo:hi], gap[lo:hi], action[lo:hi], v, middle, waited, factor)
        for lane in range(lanes):
            factor[lane] = math.exp(factor[lane])
        if is_pullback:
            for lane in range(lanes):
                for k in range(states):
                    out[k, lane] = rows[(lo + lane) * states + k] * factor[lane]
            jump_pullback(q, q_bar, ints, profile[lo:hi], action[lo:hi], waited, out, w.vector)
            advance_pullback(w, q, q_bar, profile[lo:hi], gap[lo:hi], action[lo:hi], v, middle, out, last)
        else:
            jump(q, ints, profile[lo:hi], action[lo:hi], waited, out)
            for lane in range(lanes):
                for k in range(states):
                    rows[(lo + lane) * states + k] = out[k, lane] * factor[lane]


@inner
def _runs(
    by_state: Sized,
    matrices: Reals,
    matrices_bar: Reals,
    vectors: Reals,
    vectors_bar: Reals,
    ints: Ints,
    reals: Reals,
    pointwise: Reals,
) -> float:
    """``by_state`` has an item for each state. If it is a tuple, the loops over states are unrolled."""
    n, bounds = np.uint64(len(by_state)), section(ints, ints, layout.RUN_STEP)
    unit, start = section(ints, ints, layout.RUN_UNIT), section(ints, ints, layout.RUN_START)
    matrix, reading = section(ints, ints, layout.RUN_MATRIX), section(ints, ints, layout.RUN_VECTOR)
    weight, longest, total = section(reals, ints, layout.RUN_WEIGHT), 0, 0.0
    for run in range(unit.size):
        longest = max(longest, bounds[run + 1] - bounds[run])
    shape = (longest + 1, len(by_state))
    v, arrived, scale, g = np.empty(shape), np.empty(shape), np.empty(longest), np.empty((2, len(by_state)))
    for run in range(unit.size):
        first, steps, log, size = np.uint64(bounds[run]), np.uint64(bounds[run + 1] - bounds[run]), 0.0, 1.0
        for k in range(n):
            v[0, k] = vectors[np.uint64(start[run]) * n + k]
        for s in range(steps):
            at, row, after, size = np.uint64(matrix[first + s]) * n * n, reading[first + s], s + np.uint64(1), 0.0
            for j in range(n):
                chance = 0.0
                for i in range(n):
                    chance += v[s, i] * matrices[at + i * n + j]
                arrived[s, j] = chance
                v[after, j] = chance = chance if row < 0 else chance * vectors[np.uint64(row) * n + j]
                size += chance
            scale[s] = 1.0
            if not 1 / _DRIFT < size < _DRIFT:
                scale[s] = 1.0 / size if size > 1e-300 else 0.0
                log, size = log + (math.log(size) if size > 1e-300 else -np.inf), 1.0
                for k in range(n):
                    v[after, k] *= scale[s]
        log += math.log(size)
        total += weight[run] * log
        if pointwise.size:
            pointwise[unit[run]] = log
        for k in range(n):
            g[0, k] = weight[run] / size
        for done in range(steps):
            step = steps - done - np.uint64(1)
            at, row = np.uint64(matrix[first + step]) * n * n, reading[first + step]
            for j in range(n):
                g[1, j] = bar = g[0, j] * scale[step]
                if row >= 0:
                    vectors_bar[np.uint64(row) * n + j] += bar * arrived[step, j]
                    g[1, j] = bar * vectors[np.uint64(row) * n + j]
            for i in range(n):
                bar, own = 0.0, v[step, i]
                for j in range(n):
                    bar += matrices[at + i * n + j] * g[1, j]
                g[0, i] = bar
                for j in range(n if own else np.uint64(0)):
                    matrices_bar[at + i * n + j] += own * g[1, j]
        for k in range(n):
            vectors_bar[np.uint64(start[run]) * n + k] += g[0, k]
    return total


@inner
def shared_steps(
    q: Reals, q_bar: Reals, vectors: Reals, vectors_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals
) -> float:
    """The log-likelihood of the runs. Adds its gradients to the two bars."""
    states = section(ints, ints, layout.SIZES)[layout.STATES]
    size = section(reals, ints, layout.ROW_GAP).size * states
    if size == 0:
        return 0.0
    w, matrices, bar = allocate(ints, reals), np.empty(size), np.zeros(size)
    _matrices(w, q, q_bar, ints, reals, matrices, np.bool_(False))
    if states == 2:
        total = _runs((0, 0), matrices, bar, vectors, vectors_bar, ints, reals, pointwise)
    elif states == 3:
        total = _runs((0, 0, 0), matrices, bar, vectors, vectors_bar, ints, reals, pointwise)
    else:
        total = _runs(w.vector, matrices, bar, vectors, vectors_bar, ints, reals, pointwise)
    _matrices(w, q, q_bar, ints, reals, bar, np.bool_(True))
    settle(w, q, q_bar)
    return total
