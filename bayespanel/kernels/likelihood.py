"""The panel log-likelihood and its gradient, from one pass.

Both kernels take ``theta`` and the packed data (see `layout`), write the gradient to ``grad`` and, when
``pointwise`` is not empty, each unit's unweighted log-likelihood to it. `closed_form` covers two-state
cells alone, which is the commonest case and is quick to compile; `general` covers everything.
"""

import math

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner, kernel
from bayespanel.kernels.forward import histories
from bayespanel.kernels.layout import section
from bayespanel.kernels.powers import series_suffices, shared_powers
from bayespanel.kernels.two_state import two_state_cells

LOG_RATE_RANGE = 150.0  # rates are held within exp(+-150); the lower end stands for zero


@inner
def profile_rates(theta: Reals, ints: Ints, reals: Reals) -> Reals:
    """The rates by profile and transition: exp of a weighted sum of coefficient rows."""
    sizes, count = section(ints, ints, layout.SIZES), section(ints, ints, layout.SOURCE).size
    rows, values = section(ints, ints, layout.PROFILE_ROW), section(reals, ints, layout.PROFILE_VALUE)
    terms = sizes[layout.TERMS]
    q = np.empty((sizes[layout.PROFILES], count))
    for profile in range(q.shape[0]):
        for r in range(count):
            total = 0.0
            for at in range(profile * terms, (profile + 1) * terms):
                total += values[np.uint64(at)] * theta[np.uint64(rows[np.uint64(at)] * count + r)]
            q[profile, r] = math.exp(min(LOG_RATE_RANGE, max(-LOG_RATE_RANGE, total)))
    return q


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


@kernel
def closed_form(theta: Reals, ints: Ints, reals: Reals, grad: Reals, pointwise: Reals) -> float:
    """The log-likelihood of two-state cells."""
    if not _clear(theta, grad):
        return -np.inf
    q = profile_rates(theta, ints, reals)
    q_bar = np.zeros(q.shape)
    total = two_state_cells(q, q_bar, ints, reals, pointwise)
    _rates_pullback(q, q_bar, ints, reals, grad)
    return total


@kernel
def traced(theta: Reals, ints: Ints, reals: Reals, grad: Reals, pointwise: Reals, trace: Reals) -> float:
    """`general`, also filling in ``trace`` as `forward.histories` does."""
    sizes = section(ints, ints, layout.SIZES)
    split = sizes[layout.COEFFICIENT_ROWS] * section(ints, ints, layout.SOURCE).size
    if not _clear(theta, grad):
        return -np.inf
    for at in range(split, theta.size):
        if theta[at] < 0.0:
            return -np.inf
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
    _rates_pullback(q, q_bar, ints, reals, grad)
    return total


@kernel
def general(theta: Reals, ints: Ints, reals: Reals, grad: Reals, pointwise: Reals) -> float:
    """The log-likelihood of any cells and histories."""
    return traced(theta, ints, reals, grad, pointwise, np.empty((0, 0, 0)))
