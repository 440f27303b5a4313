"""The panel log-likelihood and its gradient, from one pass.

A kernel is a C function of a table of arrays (see `pointers`): ``theta`` and the packed data (see `layout`), then
what it fills in: the value, the gradient and, unless they are empty, each unit's unweighted log-likelihood and
the trace of `forward.histories`. One kernel covers two known states alone, which is the commonest case and is quick
to compile; the other covers everything.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.averages import averaged, passes
from bayespanel.kernels.compiling import Ints, Reals, callback, inner
from bayespanel.kernels.expm.powers import series_suffices, shared_powers
from bayespanel.kernels.forward import histories
from bayespanel.kernels.layout import section
from bayespanel.kernels.pointers import KERNEL_SIGNATURE, ints_of, reals_of, table_at, table_of
from bayespanel.kernels.rates import profile_rates, rates_pullback
from bayespanel.kernels.shared_steps import shared_steps
from bayespanel.kernels.two_state import two_state_cells
from bayespanel.kernels.two_state_paths import two_state_paths

THETA, INTS, REALS, VALUE, GRAD, POINTWISE, TRACE = range(ARRAYS := 7)
DONE = 1
OUT_OF_MEMORY = "There is not enough memory to compute the likelihood. Close other programs, or use fewer cores."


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
    (q, plain), pointwise = profile_rates(theta, ints, reals), reals_of(table, POINTWISE)
    (count, own, logs), q_bar, total = passes(ints, reals, pointwise), q, 0.0
    for done in range(count):
        q_bar = np.zeros(q.shape)
        found = two_state_cells(q, q_bar, ints, own, logs) + two_state_paths(q, q_bar, ints, own, logs)
        total = total if done else averaged(found, ints, own, logs, pointwise)
    rates_pullback(plain, q_bar, ints, reals, grad)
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
    q, plain = profile_rates(theta, ints, reals)
    (count, own, logs), q_bar, total = passes(ints, reals, pointwise), q, 0.0
    for done in range(count):
        _clear(theta, grad)
        q_bar, found, first_group = np.zeros(q.shape), 0.0, sizes[layout.SPARE_GROUPS]
        if sizes[layout.STATES] == 2:
            found = two_state_cells(q, q_bar, ints, own, logs) + two_state_paths(q, q_bar, ints, own, logs)
        elif series_suffices(q, ints, own):
            found = shared_powers(q, q_bar, ints, own, logs)
        else:
            first_group = 0
        found += histories(q, q_bar, theta[split:], grad[split:], ints, own, first_group, logs, trace)
        found += shared_steps(q, q_bar, theta[split:], grad[split:], ints, own, logs)
        total = total if done else averaged(found, ints, own, logs, pointwise)
    rates_pullback(plain, q_bar, ints, reals, grad)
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
