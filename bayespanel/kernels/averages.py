"""Terms whose probability is an average over several histories, such as the ages within a band.

It takes two passes. The first gives each history's probability. In the second each is weighted by its share of its
term, which gives the gradient.
"""

import math

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.layout import WEIGHTS, section


@inner
def passes(ints: Ints, reals: Reals, pointwise: Reals) -> tuple[int, Reals, Reals]:
    """How many are needed; with the real sections that they read, and where they put each history's log-likelihood."""
    members = section(ints, ints, layout.MEMBER_UNIT).size
    if members == 0:
        return 1, reals, pointwise
    return 2, reals[: ints[2 * layout.PROFILE_VALUE]].copy(), np.empty(members)


@inner
def averaged(total: float, ints: Ints, reals: Reals, logs: Reals, pointwise: Reals) -> float:
    """After the first pass: the log-likelihood, which is that ``total`` unless there are averages. Sets the weights."""
    member, share = section(ints, ints, layout.MEMBER_UNIT), section(reals, ints, layout.MEMBER_SHARE)
    if member.size == 0:
        return total
    bounds, count = section(ints, ints, layout.AVERAGE_MEMBER), section(reals, ints, layout.AVERAGE_WEIGHT)
    unit, weight, part = section(ints, ints, layout.AVERAGE_UNIT), np.zeros(member.size + 1), np.empty(member.size)
    total = 0.0
    for term in range(count.size):
        top, mean = -1e300, 0.0
        for at in range(bounds[term], bounds[term + 1]):
            top = max(top, logs[member[at]])
        for at in range(bounds[term], bounds[term + 1]):
            part[at] = share[at] * math.exp(logs[member[at]] - top)
            mean += part[at]
        for at in range(bounds[term], bounds[term + 1]):
            weight[member[at]] += count[term] * part[at] / mean
        log = top + math.log(mean)
        total += count[term] * log
        if pointwise.size:
            pointwise[unit[term]] = log
    for units, weights in WEIGHTS:
        own, out = section(ints, ints, units), section(reals, ints, weights)
        for at in range(own.size):
            out[at] = weight[own[at]]  # an empty lane has the last
    return total
