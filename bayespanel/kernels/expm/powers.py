"""Gaps that share a rate matrix share its powers: each probability is then a polynomial in the gap."""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.expm.series import LARGEST, exit_rates, term_count, terms, terms_pullback
from bayespanel.kernels.layout import CELL_GAP, CELL_UNIT, CELL_WEIGHT, SERIES, SIZES, SOURCE, STATES, TARGET, section


@inner
def series_suffices(q: Reals, ints: Ints, reals: Reals) -> bool:
    """Whether every cell's rate times gap is small enough for `shared_powers`."""
    source, series, gap = (section(ints, ints, SOURCE), section(ints, ints, SERIES), section(reals, ints, CELL_GAP))
    exits = np.empty(section(ints, ints, SIZES)[STATES])
    for at in range(0, series.size, 6):
        if exit_rates(q[series[at]], source, exits) * gap[series[at + 5] - 1] > LARGEST:
            return False
    return True


@inner
def _polynomial(c: Reals, c_bar: Reals, gap: Reals, weight: Reals, scale: float, value: Reals, work: Reals) -> None:
    """Fill in the polynomial's ``value`` at each ``gap * scale``, and the gradient of sum(weight log value)."""
    for cell in range(gap.size):
        value[cell] = 0.0
    for n in range(c.size - 1, -1, -1):
        coefficient = c[n]
        for cell in range(gap.size):
            value[cell] = value[cell] * (gap[cell] * scale) + coefficient
    for cell in range(gap.size):
        work[cell] = weight[cell] / value[cell]
    for n in range(c.size):
        total = 0.0
        for cell in range(gap.size):
            total += work[cell]
            work[cell] *= gap[cell] * scale
        c_bar[n] = total


@inner
def shared_powers(q: Reals, q_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals) -> float:
    """The log-likelihood of the cells. Adds its gradient to ``q_bar``.

    Runs come in order of profile, and the gaps of a run rise.
    """
    states = section(ints, ints, SIZES)[STATES]
    source, target = section(ints, ints, SOURCE), section(ints, ints, TARGET)
    series, unit = section(ints, ints, SERIES), section(ints, ints, CELL_UNIT)
    gap, weight = section(reals, ints, CELL_GAP), section(reals, ints, CELL_WEIGHT)
    exits, value, work = np.empty(states), np.empty(gap.size), np.empty(gap.size)
    total, first = 0.0, 0
    while first < series.size:
        profile, stop, longest = series[first], first, 0.0
        while stop < series.size and series[stop] == profile:
            longest = max(longest, gap[series[stop + 5] - 1])
            stop += 6
        rates = q[profile]
        top = exit_rates(rates, source, exits)
        u = terms(rates, source, target, states, longest)
        u_bar = np.zeros(u.shape)
        c, c_bar = np.empty(u.shape[0]), np.empty(u.shape[0])
        for at in range(first, stop, 6):
            i, j, jump, lo, hi = (series[at + 1], series[at + 2], series[at + 3], series[at + 4], series[at + 5])
            count = min(term_count(top * gap[hi - 1], states) + 1, c.size)
            for n in range(count):
                c[n] = 0.0 if jump else u[n, j, i]
            for r in range(source.size):
                if jump and target[r] == j:
                    for n in range(count):
                        c[n] += u[n, source[r], i] * rates[r]
            _polynomial(c[:count], c_bar, gap[lo:hi], weight[lo:hi], 1 / longest, value, work)
            for cell in range(lo, hi):
                log_p = math.log(value[cell - lo]) - top * gap[cell]
                total += weight[cell] * log_p
                if pointwise.size:
                    pointwise[unit[cell]] = log_p
            if not jump:
                for n in range(count):
                    u_bar[n, j, i] += c_bar[n]
            for r in range(source.size):
                if jump and target[r] == j:
                    for n in range(count):
                        u_bar[n, source[r], i] += c_bar[n] * rates[r]
                        q_bar[profile, r] += c_bar[n] * u[n, source[r], i]
        terms_pullback(rates, source, target, longest, u, u_bar, q_bar[profile])
        first = stop
    return total
