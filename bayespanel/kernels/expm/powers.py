"""Gaps that share a rate matrix share its powers: each probability is then a polynomial in the gap."""

import math

import numpy as np

from bayespanel.kernels import packs
from bayespanel.kernels.compiling import Ints, Reals, inlined, inner
from bayespanel.kernels.expm.series import LARGEST, exit_rates, term_count, terms, terms_pullback
from bayespanel.kernels.layout import CELL_GAP, CELL_UNIT, CELL_WEIGHT, SERIES, SIZES, SOURCE, STATES, TARGET, section
from bayespanel.kernels.packs import WIDTH, load, store, zeros

_BATCH, _SAFE = 128, 1e100  # cells at a time; and a size whose square cannot overflow


@inner
def series_suffices(q: Reals, ints: Ints, reals: Reals) -> bool:
    """Whether every cell's rate times gap is small enough for `shared_powers`."""
    source, series, gap = (section(ints, ints, SOURCE), section(ints, ints, SERIES), section(reals, ints, CELL_GAP))
    exits = np.empty(section(ints, ints, SIZES)[STATES])
    for at in range(0, series.size, 6):
        if exit_rates(q[series[at]], source, exits) * gap[series[at + 5] - 1] > LARGEST:
            return False
    return True


@inlined
def _polynomial(c: Reals, x: Reals, size: int, value: Reals) -> None:
    """At the first ``size`` of ``x``, and on to a multiple of four packs, which keep the processor busy."""
    for at in range(0, size, 4 * WIDTH):
        x0, x1, x2, x3 = load(x, at), load(x, at + WIDTH), load(x, at + 2 * WIDTH), load(x, at + 3 * WIDTH)
        v0, v1, v2, v3 = zeros(), zeros(), zeros(), zeros()
        for n in range(c.size - 1, -1, -1):
            v0, v1, v2, v3 = v0 * x0 + c[n], v1 * x1 + c[n], v2 * x2 + c[n], v3 * x3 + c[n]
        for k, pack in enumerate((v0, v1, v2, v3)):
            store(value, at + k * WIDTH, pack)


@inlined
def _add_moments(count: int, x: Reals, size: int, weight: Reals, moments: Reals) -> None:
    """Of ``x``, likewise. Each of the ``moments`` is a pack, whose entries are still to be summed."""
    for at in range(0, size, 4 * WIDTH):
        x0, x1, x2, x3 = load(x, at), load(x, at + WIDTH), load(x, at + 2 * WIDTH), load(x, at + 3 * WIDTH)
        w0, w1 = load(weight, at), load(weight, at + WIDTH)
        w2, w3 = load(weight, at + 2 * WIDTH), load(weight, at + 3 * WIDTH)
        for n in range(count):
            store(moments, n * WIDTH, load(moments, n * WIDTH) + ((w0 + w1) + (w2 + w3)))
            w0, w1, w2, w3 = w0 * x0, w1 * x1, w2 * x2, w3 * x3


@inlined
def _batch(c: Reals, moments: Reals, gap: Reals, weight: Reals, scale: float, work: Reals) -> float:
    """The sum of weight * log(polynomial at gap * scale), whose gradient in ``c`` is added to the ``moments``.

    The polynomial's values are left at the start of ``work``.
    """
    value, x, share = work[:_BATCH], work[_BATCH : 2 * _BATCH], work[2 * _BATCH :]
    for cell in range(gap.size, gap.size + -gap.size % (4 * WIDTH)):
        x[cell] = share[cell] = 0.0
    for cell in range(gap.size):
        x[cell] = gap[cell] * scale
    _polynomial(c, x, gap.size, value)
    for cell in range(gap.size):
        share[cell] = weight[cell] / value[cell]
    _add_moments(c.size, x, gap.size, share, moments)
    return _sum_of_logs(value, weight)


@inlined
def _sum_of_logs(value: Reals, weight: Reals) -> float:
    """Weighted. Values of weight 1 are multiplied together first, since a logarithm costs many products."""
    total, product = 0.0, 1.0
    for cell in range(weight.size):
        if weight[cell] != 1.0 or not 1 / _SAFE < value[cell] < _SAFE:
            total += weight[cell] * math.log(value[cell])
            continue
        product *= value[cell]
        if not 1 / _SAFE < product < _SAFE:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inner
def shared_powers(q: Reals, q_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals) -> float:
    """The log-likelihood of the cells. Adds its gradient to ``q_bar``.

    Runs come in order of profile, and the gaps of a run rise.
    """
    states = section(ints, ints, SIZES)[STATES]
    source, target = section(ints, ints, SOURCE), section(ints, ints, TARGET)
    series, unit = section(ints, ints, SERIES), section(ints, ints, CELL_UNIT)
    gap, weight = section(reals, ints, CELL_GAP), section(reals, ints, CELL_WEIGHT)
    exits, work = np.empty(states), np.empty(3 * _BATCH)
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
        c, c_bar, moments = np.empty(u.shape[0]), np.empty(u.shape[0]), np.zeros(u.shape[0] * WIDTH)
        for at in range(first, stop, 6):
            i, j, jump, lo, hi = (series[at + 1], series[at + 2], series[at + 3], series[at + 4], series[at + 5])
            count = min(term_count(top * gap[hi - 1], states) + 1, c.size)
            for n in range(count):
                c[n] = 0.0 if jump else u[n, j, i]
            for r in range(source.size):
                if jump and target[r] == j:
                    for n in range(count):
                        c[n] += u[n, source[r], i] * rates[r]
            for start in range(lo, hi, _BATCH):  # the shorter gaps need fewer terms
                end = min(start + _BATCH, hi)
                own_gap, own_weight = gap[start:end], weight[start:end]
                needed = count if end == hi else min(term_count(top * gap[end - 1], states) + 1, count)
                total += _batch(c[:needed], moments, own_gap, own_weight, 1 / longest, work)
                for cell in range(own_gap.size):
                    total -= top * own_weight[cell] * own_gap[cell]
                for cell in range(start, end if pointwise.size else start):
                    pointwise[unit[cell]] = math.log(work[cell - start]) - top * gap[cell]
            for n in range(count):
                c_bar[n] = packs.total(load(moments, n * WIDTH))
                store(moments, n * WIDTH, zeros())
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
