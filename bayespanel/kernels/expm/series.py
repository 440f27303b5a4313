"""Uniformization of one rate matrix.

With ``top`` the largest exit rate, exp(tQ) = exp(-top t) sum_n A^n / n!, where A = t (Q + top I) has no
negative entry. Nothing cancels, so small probabilities keep their relative accuracy. The result does not
depend on ``top``, so gradients treat it as a constant.
"""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner

LARGEST = 500.0  # of top * t: the terms stay far from overflow


@inner
def term_count(x: float, states: int) -> int:
    """The last power needed at ``top * t = x``: the Poisson tail, plus the steps to reach a far state."""
    n, term = 0, math.exp(-x)
    while n < x or term > 1e-14:
        n += 1
        term *= x / n
    return n + min(states - 1, 9)


@inner
def exit_rates(rates: Reals, source: Ints, exits: Reals) -> float:
    """Fill in each state's exit rate, and return the largest."""
    for k in range(exits.size):
        exits[k] = 0.0
    top = 0.0
    for r in range(source.size):
        exits[source[r]] += rates[r]
        top = max(top, exits[source[r]])
    return top


@inner
def terms(rates: Reals, source: Ints, target: Ints, states: int, t: float) -> Reals:
    """The terms A^n / n!, transposed: indexed by n, to, from."""
    exits = np.empty(states)
    top = exit_rates(rates, source, exits)
    u = np.zeros((term_count(top * t, states) + 1, states, states))
    for i in range(states):
        u[0, i, i] = 1.0
    for n in range(1, u.shape[0]):
        step = t / n
        for j in range(states):
            stay = (top - exits[j]) * step
            for i in range(states):
                u[n, j, i] = u[n - 1, j, i] * stay
        for r in range(source.size):
            move, j, k = rates[r] * step, target[r], source[r]
            for i in range(states):
                u[n, j, i] += u[n - 1, k, i] * move
    return u


@inner
def terms_pullback(
    rates: Reals, source: Ints, target: Ints, t: float, u: Reals, u_bar: Reals, rates_bar: Reals
) -> None:
    """Add to ``rates_bar`` the gradient that ``u_bar`` implies. Overwrites ``u_bar``."""
    states = u.shape[1]
    exits = np.empty(states)
    top = exit_rates(rates, source, exits)
    for n in range(u.shape[0] - 1, 0, -1):
        step = t / n
        for j in range(states):
            stay = (top - exits[j]) * step
            for i in range(states):
                u_bar[n - 1, j, i] += u_bar[n, j, i] * stay
        for r in range(source.size):
            move, j, k = rates[r] * step, target[r], source[r]
            change = 0.0
            for i in range(states):
                u_bar[n - 1, k, i] += u_bar[n, j, i] * move
                change += u[n - 1, k, i] * (u_bar[n, j, i] - u_bar[n, k, i])
            rates_bar[r] += change * step
