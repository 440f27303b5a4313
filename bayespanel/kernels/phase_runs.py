"""The forward algorithm for sojourns that are rows of phases.

A reading rules out all rows but its own, so each vector has a span of phases outside which it is zero, and a step
touches only the block between two spans. A step that many people share has a matrix, and any other is solved for.
"""

import math
from typing import NamedTuple

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inlined, inner
from bayespanel.kernels.expm.resolvent import Rows, rows_of, wait, wait_pullback
from bayespanel.kernels.layout import JUMP, MAY_STAY, section
from bayespanel.kernels.packs import WIDTH, load, store, total, zeros

_DRIFT = 1e20  # how far from 1 a vector's sum may go before it is scaled back
_ERROR, _ERROR_A_STEP = 1e-6, 1e-9  # that are allowed in the log-likelihood


class _Readings(NamedTuple):
    """The vectors, padded so that a pack may begin at any phase. The last is all ones, for a step without a reading."""

    factor: Reals
    bar: Reals
    span: Ints


@inner
def _readings(vectors: Reals, phases: int) -> _Readings:
    count = vectors.size // phases + 1
    factor, span = np.zeros((count, phases + WIDTH)), np.zeros((count, 2), np.int64)
    for row in range(count):
        for k in range(phases):
            factor[row, k] = vectors[row * phases + k] if row < count - 1 else 1.0
            if factor[row, k]:
                span[row, 0], span[row, 1] = span[row, 0] if span[row, 1] else k, k + 1
    return _Readings(factor, np.zeros(factor.shape), span)


@inlined
def _span(readings: _Readings, row: int) -> tuple[int, int]:
    return readings.span[row, 0], readings.span[row, 1]


@inlined
def _clear(vector: Reals) -> None:
    for k in range(0, vector.size - WIDTH, WIDTH):
        store(vector, k, zeros())


@inlined
def _dot(a: Reals, b: Reals, low: int, high: int) -> float:
    """One of the two must be zero beyond the span."""
    pack = zeros()
    for k in range(low, high, WIDTH):
        pack += load(a, k) * load(b, k)
    return total(pack)


@inner
def _matrices(rows: Rows, q: Reals, q_bar: Reals, ints: Ints, reals: Reals, out: Reals, is_pullback: bool) -> float:
    """Fill in the shared matrices. Or, given their gradients there, add to ``q_bar``. Returns the error."""
    steps, profile = section(ints, ints, layout.SHARED_STEP), section(ints, ints, layout.RUN_PROFILE)
    gap, (_, phases, padded) = section(reals, ints, layout.RUN_GAP), out.shape
    v, row, unused, error = np.zeros(padded), np.zeros(padded), np.empty(padded), 0.0
    for matrix, step in enumerate(steps):
        for i in range(phases):
            v[i], own = 1.0, out[matrix, i]
            if not wait(rows, 0, q[profile[step]], gap[step], v, row if is_pullback else own, 0, phases):
                return np.inf
            if is_pullback:
                product = wait_pullback(rows, 0, q_bar[profile[step]], gap[step], own, unused)
                error += abs(product - _dot(row, own, 0, phases))
            v[i] = 0.0
    return error


@inlined
def _jump(q: Reals, ints: Ints, action: int, v: Reals, out: Reals) -> None:
    source, target = section(ints, ints, layout.SOURCE), section(ints, ints, layout.JUMP_TARGET)
    visible = section(ints, ints, layout.VISIBLE)
    for k in range(v.size):
        out[k] = v[k] if action & MAY_STAY else 0.0
    for r in range(source.size):
        out[target[r]] += visible[r] * v[source[r]] * q[r]


@inlined
def _jump_pullback(q: Reals, q_bar: Reals, ints: Ints, action: int, v: Reals, g: Reals, v_bar: Reals) -> None:
    source, target = section(ints, ints, layout.SOURCE), section(ints, ints, layout.JUMP_TARGET)
    visible = section(ints, ints, layout.VISIBLE)
    for k in range(v.size):
        v_bar[k] = g[k] if action & MAY_STAY else 0.0
    for r in range(source.size):
        arriving = visible[r] * g[target[r]]
        v_bar[source[r]] += arriving * q[r]
        q_bar[r] += arriving * v[source[r]]


class _Steps(NamedTuple):
    """The data by step, and what the way back needs of one run."""

    profile: Ints
    gap: Reals
    action: Ints
    matrix: Ints
    reading: Ints
    v: Reals
    waited: Reals
    jumped: Reals
    scale: Reals


@inlined
def _forward(
    rows: Rows, steps: _Steps, readings: _Readings, q: Reals, matrices: Reals, ints: Ints, run: tuple[int, int, int]
) -> tuple[float, float]:
    """The log-likelihood of a run, which is its first step, their count and its first vector; and its last sum."""
    (first, count, row), phases, log, size = run, matrices.shape[1], 0.0, 1.0
    for k in range(0, phases, WIDTH):
        store(steps.v[0], k, load(readings.factor[row], k))
    for s in range(count):
        at, v, after, arrived = first + s, steps.v[s], steps.v[s + 1], steps.waited[s]
        (low, high), row = _span(readings, row), steps.reading[at]
        begin, end = (0, phases) if steps.action[at] & JUMP else _span(readings, row)
        if steps.matrix[at] >= 0:
            matrix = matrices[steps.matrix[at]]
            for j in range(begin, end, WIDTH):
                pack = zeros()
                for i in range(np.uint64(low), np.uint64(high)):
                    pack += load(matrix[i], j) * v[i]
                store(arrived, j, pack)
        elif steps.gap[at] == 0.0:
            for j in range(0, phases, WIDTH):
                store(arrived, j, load(v, j))
        elif not wait(rows, s, q[steps.profile[at]], steps.gap[at], v, arrived, begin, end):
            return np.nan, 1.0
        if steps.action[at] & JUMP:
            _jump(q[steps.profile[at]], ints, steps.action[at], arrived, steps.jumped[s])
            arrived = steps.jumped[s]
        _clear(after)
        (begin, end), factor = _span(readings, row), readings.factor[row]
        size, steps.scale[s] = _dot(arrived, factor, begin, end), 1.0
        if not 1 / _DRIFT < size < _DRIFT:
            steps.scale[s], log, size = 1.0 / size, log + math.log(size), 1.0
        for j in range(begin, end, WIDTH):
            store(after, j, load(arrived, j) * load(factor, j) * steps.scale[s])
    return log + math.log(size), size


@inlined
def _backward(
    rows: Rows,
    steps: _Steps,
    readings: _Readings,
    q: tuple[Reals, Reals],
    matrices: tuple[Reals, Reals],
    ints: Ints,
    run: tuple[int, int, int],
    work: Reals,
) -> float:
    """From the gradient of the last vector, in ``work[0]``, to that of the first. Returns the error.

    The rates and the matrices come with their bars.
    """
    (first, count, start), phases, error = run, matrices[0].shape[1], 0.0
    v_bar = work[0]
    for s in range(count - 1, -1, -1):
        at, v, g = first + s, steps.v[s], work[1]
        row, before, profile = steps.reading[at], steps.reading[at - 1] if s else start, steps.profile[at]
        (low, high), (begin, end) = _span(readings, before), _span(readings, row)
        arrived = steps.jumped[s] if steps.action[at] & JUMP else steps.waited[s]
        _clear(g)
        for j in range(begin, end, WIDTH):
            pack = load(v_bar, j) * steps.scale[s]
            store(readings.bar[row], j, load(readings.bar[row], j) + pack * load(arrived, j))
            store(g, j, pack * load(readings.factor[row], j))
        if steps.action[at] & JUMP:
            _jump_pullback(q[0][profile], q[1][profile], ints, steps.action[at], steps.waited[s], g, work[2])
            g, begin, end = work[2], 0, phases
        if steps.matrix[at] >= 0:
            matrix, bar = matrices[0][steps.matrix[at]], matrices[1][steps.matrix[at]]
            for i in range(np.uint64(low), np.uint64(high)):
                pack = zeros()
                for j in range(begin, end, WIDTH):
                    pack += load(matrix[i], j) * load(g, j)
                    store(bar[i], j, load(bar[i], j) + load(g, j) * v[i])
                v_bar[i] = total(pack)
        elif steps.gap[at] == 0.0:
            for j in range(0, phases, WIDTH):
                store(v_bar, j, load(g, j))
        else:
            product = wait_pullback(rows, s, q[1][profile], steps.gap[at], g, v_bar)
            error += abs(product - _dot(steps.waited[s], g, begin, end))
    return error


@inner
def phase_runs(
    q: Reals, q_bar: Reals, vectors: Reals, vectors_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals
) -> float:
    """The log-likelihood of the runs, whose gradients it adds to the two bars.

    NaN means that this method is not accurate enough at these rates, and that the bars are spoilt.
    """
    unit, start = section(ints, ints, layout.RUN_UNIT), section(ints, ints, layout.RUN_START)
    bounds, weight = section(ints, ints, layout.RUN_STEP), section(reals, ints, layout.RUN_WEIGHT)
    phases, longest, allowed = section(ints, ints, layout.SIZES)[layout.STATES], 0, _ERROR
    for at in range(unit.size):
        longest = max(longest, bounds[at + 1] - bounds[at])
        allowed += _ERROR_A_STEP * abs(weight[at]) * (bounds[at + 1] - bounds[at])
    rows, readings, shape = rows_of(ints, longest), _readings(vectors, phases), (longest + 1, phases + WIDTH)
    steps = _Steps(
        section(ints, ints, layout.RUN_PROFILE),
        section(reals, ints, layout.RUN_GAP),
        section(ints, ints, layout.RUN_ACTION),
        section(ints, ints, layout.RUN_SHARED),
        section(ints, ints, layout.RUN_VECTOR),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape),
        np.empty(longest),
    )
    matrices = np.zeros((section(ints, ints, layout.SHARED_STEP).size, phases, phases + WIDTH))
    bar, work, found = np.zeros(matrices.shape), np.zeros((3, phases + WIDTH)), 0.0
    error = _matrices(rows, q, q_bar, ints, reals, matrices, np.bool_(False))
    for at in range(unit.size):
        run = bounds[at], bounds[at + 1] - bounds[at], start[at]
        log, size = _forward(rows, steps, readings, q, matrices, ints, run)
        if not (error <= allowed and math.isfinite(log)):
            return np.nan
        found += weight[at] * log
        if pointwise.size:
            pointwise[unit[at]] = log
        for k in range(phases):
            work[0, k] = weight[at] / size
        error += _backward(rows, steps, readings, (q, q_bar), (matrices, bar), ints, run, work)
        for k in range(phases):
            readings.bar[start[at], k] += work[0, k]
    error += _matrices(rows, q, q_bar, ints, reals, bar, np.bool_(True))
    for row in range(vectors.size // phases):
        for k in range(readings.span[row, 0], readings.span[row, 1]):
            vectors_bar[row * phases + k] += readings.bar[row, k]
    return found if error <= allowed else np.nan
