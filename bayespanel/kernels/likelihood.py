"""The panel log-likelihood and its gradient, from one pass.

A kernel is a C function of a table of arrays (see `pointers`): ``theta`` and the packed data (see `layout`), then
what it fills in: the value, the gradient and, unless they are empty, each unit's unweighted log-likelihood and
the trace of `forward.histories`. One kernel covers two-state cells alone, which is the commonest case and is quick
to compile; the other covers everything.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, callback, inner
from bayespanel.kernels.expm.powers import series_suffices, shared_powers
from bayespanel.kernels.forward import histories
from bayespanel.kernels.layout import section
from bayespanel.kernels.pointers import KERNEL_SIGNATURE, ints_of, reals_of, table_at, table_of
from bayespanel.kernels.shared_steps import shared_steps
from bayespanel.kernels.two_state import two_state_cells

THETA, INTS, REALS, VALUE, GRAD, POINTWISE, TRACE = range(ARRAYS := 7)
DONE = 1
OUT_OF_MEMORY = "There is not enough memory to compute the likelihood. Close other programs, or use fewer cores."
LOG_RATE_RANGE = 150.0  # rates are held within exp(+-150); the lower end stands for zero
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_BATCH = 256


@inner
def _exponentiate(x: Reals) -> None:
    """exp in place, within the range of the rates. Unlike the C library's, it vectorises."""
    bits, rest = np.empty(_BATCH, np.int64), np.empty(_BATCH)
    powers = bits.view(np.float64)
    for first in range(0, x.size, _BATCH):
        part = x[first : first + _BATCH]
        for at in range(part.size):
            value = min(LOG_RATE_RANGE, max(-LOG_RATE_RANGE, part[at]))
            whole = np.floor(value * (1 / math.log(2)) + 0.5)
            rest[at] = value - whole * _LOG_2_HIGH - whole * _LOG_2_LOW
            bits[at] = (np.int32(whole) + 1023) << 52
        for at in range(part.size):
            r, series = rest[at], 1.0
            for n in range(13, 0, -1):
                series = 1.0 + series * (r * (1.0 / n))
            part[at] = series * powers[at]


@inner
def profile_rates(theta: Reals, ints: Ints, reals: Reals) -> Reals:
    """The rates by profile and transition: exp of a weighted sum of coefficient rows."""
    sizes, count = section(ints, ints, layout.SIZES), section(ints, ints, layout.SOURCE).size
    rows, values = section(ints, ints, layout.PROFILE_ROW), section(reals, ints, layout.PROFILE_VALUE)
    terms = sizes[layout.TERMS]
    q = np.empty(sizes[layout.PROFILES] * count)
    for profile in range(sizes[layout.PROFILES]):
        for r in range(count):
            total = 0.0
            for at in range(profile * terms, (profile + 1) * terms):
                total += values[np.uint64(at)] * theta[np.uint64(rows[np.uint64(at)] * count + r)]
            q[np.uint64(profile * count + r)] = total
    _exponentiate(q)
    return q.reshape(sizes[layout.PROFILES], count)


@inner
def _rates_pullback(q: Reals, q_bar: Reals, ints: Ints, reals: Reals, grad: Reals) -> None:
    rows, values = section(ints, ints, layout.PROFILE_ROW), section(reals, ints, layout.PROFILE_VALUE)
    terms, count = section(ints, ints, layout.SIZES)[layout.TERMS], q.shape[1]
    for profile in range(q.shape[0]):
        for r in range(count):
            bar = q[profile, r] * q_bar[profile, r]
            for at in range(profile * terms, (profile + 1) * terms):
                grad[np.uint64(rows[np.uint64(at)] * count + r)] += values[np.uint64(at)] * bar


@inner
def _clear(theta: Reals, grad: Reals) -> bool:
    """Zero the gradient, and say whether ``theta`` is free of NaN."""
    valid = True
    for at in range(theta.size):
        grad[at] = 0.0
        valid &= not math.isnan(theta[at])
    return valid


@inner
def _open(address: int) -> tuple[Ints, Reals, Ints, Reals, Reals]:
    """A kernel's table and its main arrays. The value is minus infinity until it has been computed."""
    table = table_at(address, ARRAYS)
    reals_of(table, VALUE)[0] = -np.inf
    return table, reals_of(table, THETA), ints_of(table, INTS), reals_of(table, REALS), reals_of(table, GRAD)


def _closed_form(address: int) -> int:
    table, theta, ints, reals, grad = _open(address)
    if not _clear(theta, grad):
        return DONE
    q = profile_rates(theta, ints, reals)
    q_bar = np.zeros(q.shape)
    total = two_state_cells(q, q_bar, ints, reals, reals_of(table, POINTWISE))
    _rates_pullback(q, q_bar, ints, reals, grad)
    reals_of(table, VALUE)[0] = total
    return DONE


def _general(address: int) -> int:
    table, theta, ints, reals, grad = _open(address)
    pointwise, trace = reals_of(table, POINTWISE), reals_of(table, TRACE)
    sizes = section(ints, ints, layout.SIZES)
    split = sizes[layout.COEFFICIENT_ROWS] * section(ints, ints, layout.SOURCE).size
    if not _clear(theta, grad):
        return DONE
    for at in range(split, theta.size):
        if theta[at] < 0.0:
            return DONE
    q = profile_rates(theta, ints, reals)
    q_bar = np.zeros(q.shape)
    total, first_group = 0.0, sizes[layout.SPARE_GROUPS]
    if sizes[layout.STATES] == 2:
        total = two_state_cells(q, q_bar, ints, reals, pointwise)
    elif series_suffices(q, ints, reals):
        total = shared_powers(q, q_bar, ints, reals, pointwise)
    else:
        first_group = 0
    total += histories(q, q_bar, theta[split:], grad[split:], ints, reals, first_group, pointwise, trace)
    total += shared_steps(q, q_bar, theta[split:], grad[split:], ints, reals, pointwise)
    _rates_pullback(q, q_bar, ints, reals, grad)
    reals_of(table, VALUE)[0] = total
    return DONE


@cache
def compiled(is_closed_form: bool) -> Any:
    """A kernel, compiled or read from the cache."""
    return callback(KERNEL_SIGNATURE, _closed_form if is_closed_form else _general, slow=not is_closed_form)


def evaluate(
    is_closed_form: bool,
    theta: Reals,
    data: tuple[Ints, Reals],
    pointwise: Reals | None = None,
    trace: Reals | None = None,
) -> tuple[float, Reals]:
    """The log-likelihood and its gradient. ``pointwise`` and ``trace`` must be contiguous."""
    inputs = [np.ascontiguousarray(a, kind) for a, kind in zip((theta, *data), (float, np.int64, float), strict=True)]
    value, grad = np.empty(1), np.empty(theta.size)
    table = table_of(*inputs, value, grad, *(grad[:0] if out is None else out for out in (pointwise, trace)))
    if compiled(is_closed_form).ctypes(table.ctypes.data) != DONE:
        raise MemoryError(OUT_OF_MEMORY)
    return float(value[0]), grad
