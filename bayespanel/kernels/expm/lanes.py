"""Uniformization of many row vectors side by side, each with its own rate matrix.

The last axis is the lane, so that the innermost loops vectorise. ``move`` holds rate times gap by transition,
and ``stay`` holds (top - exit rate) times gap by state.
"""

from bayespanel.kernels.compiling import Ints, Reals, inner


@inner
def copy(values: Reals, out: Reals) -> None:
    """``out[:] = values``, without NumPy's broadcasting, which is slow to compile."""
    for k in range(out.shape[0]):
        for lane in range(out.shape[1]):
            out[k, lane] = values[k, lane]


@inner
def push(v: Reals, move: Reals, stay: Reals, source: Ints, target: Ints, last: int, h: Reals) -> None:
    """Horner's rule for v sum_n A^n / n!, up to the power ``last``. The result is ``h[0]``."""
    states, lanes = v.shape
    copy(v, h[last])
    for n in range(last, 0, -1):
        step = 1.0 / n
        for k in range(states):
            for lane in range(lanes):
                h[n - 1, k, lane] = v[k, lane] + h[n, k, lane] * stay[k, lane] * step
        for r in range(source.size):
            k, j = source[r], target[r]
            for lane in range(lanes):
                h[n - 1, j, lane] += h[n, k, lane] * move[r, lane] * step


@inner
def push_pullback(
    g: Reals, move: Reals, stay: Reals, source: Ints, target: Ints, last: int, h: Reals, bar: Reals, work: Reals
) -> None:
    """Turn ``g`` from the gradient of the result into that of ``v``. Set ``bar`` to that of ``move``."""
    states, lanes = g.shape
    now, then = work[0], work[1]
    copy(g, now)
    for r in range(source.size):
        for lane in range(lanes):
            bar[r, lane] = 0.0
    for n in range(1, last + 1):
        step = 1.0 / n
        for k in range(states):
            for lane in range(lanes):
                then[k, lane] = now[k, lane] * stay[k, lane] * step
        for r in range(source.size):
            k, j = source[r], target[r]
            for lane in range(lanes):
                then[k, lane] += now[j, lane] * move[r, lane] * step
                bar[r, lane] += h[n, k, lane] * (now[j, lane] - now[k, lane]) * step
        for k in range(states):
            for lane in range(lanes):
                g[k, lane] += then[k, lane]
        now, then = then, now
