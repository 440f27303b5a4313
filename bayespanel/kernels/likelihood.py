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
from bayespanel.kernels.layout import (
    ARRAYS,
    DONE,
    GRAD,
    INTS,
    POINTWISE,
    REALS,
    THETA,
    TRACE,
    VALUE,
    later_shards,
    section,
)
from bayespanel.kernels.phase_runs import phase_runs
from bayespanel.kernels.pointers import KERNEL_SIGNATURE, ints_of, reals_of, table_at, table_of
from bayespanel.kernels.rates import profile_rates, rates_pullback
from bayespanel.kernels.shared_steps import shared_steps
from bayespanel.kernels.threads import SharedKernel
from bayespanel.kernels.two_state import two_state_cells
from bayespanel.kernels.two_state_paths import two_state_paths

OUT_OF_MEMORY = "There is not enough memory to compute the likelihood. Close other programs, or use fewer cores."


@inner
def _open(address: int) -> tuple[Ints, Reals, Ints, Reals, Reals]:
    """A kernel's table and its main arrays. Where ``theta`` is impossible, the value is minus infinity with no data."""
    table = table_at(address, ARRAYS)
    theta, ints, grad = reals_of(table, THETA), ints_of(table, INTS), reals_of(table, GRAD)
    split, is_possible = _vectors_from(ints), True
    for at in range(theta.size):
        grad[at] = 0.0
        is_possible &= theta[at] >= (-np.inf if at < split else 0.0)
    reals_of(table, VALUE)[0] = 0.0 if is_possible else -np.inf
    return table, theta, ints if is_possible else ints[:0], reals_of(table, REALS), grad


@inner
def _vectors_from(ints: Ints) -> int:
    """Where they begin in ``theta``."""
    return section(ints, ints, layout.SIZES)[layout.COEFFICIENT_ROWS] * section(ints, ints, layout.SOURCE).size


@inner
def _add_shard(table: Ints, grad: Reals, value: float, part: Reals) -> None:
    reals_of(table, VALUE)[0] += value
    for at in range(grad.size):
        grad[at] += part[at]


def _closed_form(address: int) -> int:
    table, theta, ints, reals, grad = _open(address)
    while ints.size:
        (q, plain), pointwise = profile_rates(theta, ints, reals), reals_of(table, POINTWISE)
        (count, own, logs), q_bar, total, part = passes(ints, reals, pointwise), q, 0.0, np.zeros(theta.size)
        for done in range(count):
            q_bar = np.zeros(q.shape)
            found = two_state_cells(q, q_bar, ints, own, logs) + two_state_paths(q, q_bar, ints, own, logs)
            total = total if done else averaged(found, ints, own, logs, pointwise)
        rates_pullback(plain, q_bar, ints, reals, part)
        _add_shard(table, grad, total, part)
        ints, reals = later_shards(ints, reals)
    return DONE


@inner
def _any_chain(
    q: Reals, q_bar: Reals, vectors: Reals, vectors_bar: Reals, ints: Ints, reals: Reals, logs: Reals, trace: Reals
) -> float:
    sizes = section(ints, ints, layout.SIZES)
    found, first_group = 0.0, sizes[layout.SPARE_GROUPS]
    if sizes[layout.STATES] == 2:
        found = two_state_cells(q, q_bar, ints, reals, logs) + two_state_paths(q, q_bar, ints, reals, logs)
    elif series_suffices(q, ints, reals):
        found = shared_powers(q, q_bar, ints, reals, logs)
    else:
        first_group = 0
    found += histories(q, q_bar, vectors, vectors_bar, ints, reals, first_group, logs, trace)
    return found + shared_steps(q, q_bar, vectors, vectors_bar, ints, reals, logs)


def _general(address: int) -> int:
    table, theta, ints, reals, grad = _open(address)
    pointwise, trace = reals_of(table, POINTWISE), reals_of(table, TRACE)
    while ints.size:
        (q, plain), split = profile_rates(theta, ints, reals), _vectors_from(ints)
        (count, own, logs), q_bar, total, part = passes(ints, reals, pointwise), q, 0.0, theta
        for done in range(count):
            found = np.nan
            if section(ints, ints, layout.SIZES)[layout.SLOTS]:
                q_bar, part = np.zeros(q.shape), np.zeros(theta.size)
                found = phase_runs(q, q_bar, theta[split:], part[split:], ints, own, logs)
            if math.isnan(found):
                q_bar, part = np.zeros(q.shape), np.zeros(theta.size)
                found = _any_chain(q, q_bar, theta[split:], part[split:], ints, own, logs, trace)
            total = total if done else averaged(found, ints, own, logs, pointwise)
        rates_pullback(plain, q_bar, ints, reals, part)
        _add_shard(table, grad, total, part)
        ints, reals = later_shards(ints, reals)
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
    if SharedKernel(compiled(is_closed_form), inputs[1])(table.ctypes.data) != DONE:
        raise MemoryError(OUT_OF_MEMORY)
    return float(value[0]), grad
