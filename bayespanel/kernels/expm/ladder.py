"""Scaling and squaring. A ladder holds P(h), P(2h), P(4h), ..., so that P(m h) costs a product per bit of m.

Each rung's rows are rescaled to sum to 1, which keeps rounding errors from doubling with every squaring.
"""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.expm.series import terms, terms_pullback

RUNGS = 62  # m is an int64
TALLEST = 400  # rungs of a ladder that is built for one gap, of which only the top is climbed


@inner
def base_step(top: float, gap: float) -> float:
    """The longest ``gap / 2^s`` with at most one expected event, so that ``gap`` itself is a rung."""
    while top * gap > 1.0:
        gap *= 0.5
    return gap


@inner
def rungs_for(m: int) -> int:
    rungs = 0
    while m >> rungs:
        rungs += 1
    return rungs


@inner
def normalise(p: Reals) -> None:
    """Rescale each row to sum to 1."""
    for i in range(p.shape[0]):
        total = 0.0
        for j in range(p.shape[0]):
            total += p[i, j]
        for j in range(p.shape[0]):
            p[i, j] /= total


@inner
def multiply(left: Reals, right: Reals, out: Reals) -> None:
    """``out = left @ right``."""
    states = left.shape[0]
    for i in range(states):
        for j in range(states):
            out[i, j] = 0.0
        for k in range(states):
            factor = left[i, k]
            for j in range(states):
                out[i, j] += factor * right[k, j]


@inner
def first_rung(u: Reals, p: Reals) -> None:
    """Sum the terms of the series into ``p``."""
    for i in range(p.shape[0]):
        for j in range(p.shape[0]):
            total = 0.0
            for n in range(u.shape[0]):
                total += u[n, j, i]
            p[i, j] = total
    normalise(p)


@inner
def extend(rates: Reals, source: Ints, target: Ints, h: float, rungs: int, built: int, p: Reals, p_bar: Reals) -> int:
    """Add to the ``built`` rungs until there are so many, with zero gradients. Return their number."""
    while built < rungs:
        if built:
            multiply(p[built - 1], p[built - 1], p[built])
            normalise(p[built])
        else:
            first_rung(terms(rates, source, target, p.shape[1], h), p[0])
        for i in range(p.shape[1]):
            for j in range(p.shape[1]):
                p_bar[built, i, j] = 0.0
        built += 1
    return built


@inner
def climb(p: Reals, m: int, path: Reals) -> int:
    """Carry the row vector ``path[0]`` through ``m`` steps. Return where in ``path`` the result is."""
    states, at, rung = p.shape[1], 0, 0
    while m >> rung:
        if (m >> rung) & 1:
            for j in range(states):
                path[at + 1, j] = 0.0
            for i in range(states):
                mass = path[at, i]
                if mass != 0.0:
                    for j in range(states):
                        path[at + 1, j] += mass * p[rung, i, j]
            at += 1
        rung += 1
    return at


@inner
def climb_pullback(p: Reals, p_bar: Reals, m: int, path: Reals, at: int, g: Reals) -> None:
    """Pull the gradient ``g`` of the result of `climb` back to its input, adding to ``p_bar``."""
    states, rung = p.shape[1], rungs_for(m)
    while at:
        rung -= 1
        if (m >> rung) & 1:
            at -= 1
            for i in range(states):
                mass, total = path[at, i], 0.0
                for j in range(states):
                    total += p[rung, i, j] * g[j]
                if mass != 0.0:
                    for j in range(states):
                        p_bar[rung, i, j] += mass * g[j]
                path[at, i] = total
            for i in range(states):
                g[i] = path[at, i]


@inner
def descend(
    rates: Reals, source: Ints, target: Ints, h: float, top: float, built: int, p: Reals, p_bar: Reals, bar: Reals
) -> None:
    """Pull the gradients of all rungs back to the rates, adding to ``bar``."""
    states = p.shape[1]
    for rung in range(built - 1, -1, -1):
        for i in range(states):
            mean = 0.0
            for j in range(states):
                mean += p_bar[rung, i, j] * p[rung, i, j]
            for j in range(states):
                p_bar[rung, i, j] -= mean
        for i in range(states if rung else 0):
            for k in range(states):
                factor, total = p[rung - 1, i, k], 0.0
                for j in range(states):
                    total += p_bar[rung, i, j] * p[rung - 1, k, j]
                for j in range(states):
                    p_bar[rung - 1, k, j] += factor * p_bar[rung, i, j]
                p_bar[rung - 1, i, k] += total
    u = terms(rates, source, target, states, h)
    u_bar, decay = np.empty(u.shape), math.exp(-top * h)
    for n in range(u.shape[0]):
        for i in range(states):
            for j in range(states):
                u_bar[n, j, i] = decay * p_bar[0, i, j]
    terms_pullback(rates, source, target, h, u, u_bar, bar)
