"""Transition probabilities and their integrals for batches of rate matrices, for predictions."""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner, kernel
from bayespanel.kernels.expm import ladder
from bayespanel.kernels.expm.series import exit_rates, terms


@inner
def exponential(rates: Reals, source: Ints, target: Ints, t: float, p: Reals, mean: Reals) -> None:
    """Fill in P(t) and, unless ``mean`` is empty, the mean of P over 0 to t."""
    states = p.shape[0]
    top = exit_rates(rates, source, np.empty(states))
    h = ladder.base_step(top, t)
    u, x = terms(rates, source, target, states, h), top * h
    ladder.first_rung(u, p)
    if mean.size:
        for n in range(u.shape[0]):
            weight, part = 0.0, math.exp(-x) / (n + 1)  # the integral of s^n exp(-x s) over 0 to 1
            for m in range(n + 2, n + 24):
                weight += part
                part *= x / m
            for i in range(states):
                for j in range(states):
                    mean[i, j] = weight * u[n, j, i] + (mean[i, j] if n else 0.0)
    later, square = np.empty(mean.shape), np.empty(p.shape)
    while h < t:
        if mean.size:
            ladder.multiply(p, mean, later)
        ladder.multiply(p, p, square)
        for i in range(states):
            for j in range(states):
                p[i, j] = square[i, j]
                if mean.size:
                    mean[i, j] = 0.5 * (mean[i, j] + later[i, j])
        ladder.normalise(p)
        h *= 2.0


@kernel
def exponentials(
    rates: Reals, source: Ints, target: Ints, states: int, t: Reals, with_mean: bool
) -> tuple[Reals, Reals]:
    """`exponential` for each row of ``rates`` and its ``t``. A row that is not finite gives NaN."""
    size = states if with_mean else 0
    p, mean = np.full((t.size, states, states), np.nan), np.full((t.size, size, size), np.nan)
    for at in range(t.size):
        if math.isfinite(rates[at].sum() * t[at]):
            exponential(rates[at], source, target, t[at], p[at], mean[at])
    return p, mean
