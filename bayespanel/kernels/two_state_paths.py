"""Two states, known at both ends of a gap in which the rates change.

Each piece keeps a share of the chance of being in a state, and adds an inflow. Nothing cancels.
"""

import math

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.layout import section
from bayespanel.kernels.rates import exponentiate

_SMALL = 0.03  # of the total rate times the length: below it, series take the place of differences


@inner
def _pieces(q: Reals, ints: Ints, reals: Reals) -> Reals:
    """By piece: rate times length into each state, the share kept, and (1 - kept) / total with its derivative."""
    source, profile = section(ints, ints, layout.SOURCE), section(ints, ints, layout.PIECE_PROFILE)
    gap = section(reals, ints, layout.PIECE_GAP)
    table = np.zeros((5, gap.size))
    kept, mean, slope = table[2], table[3], table[4]
    for r in range(source.size):
        into = table[1 - source[r]]
        for at in range(gap.size):
            into[at] += q[np.uint64(profile[at]), r] * gap[at]
    for at in range(gap.size):
        kept[at] = -(table[0, at] + table[1, at])
    exponentiate(kept)
    for at in range(gap.size):
        x = table[0, at] + table[1, at]
        series = 1 - x * (1 / 3 - x * (1 / 12 - x * (1 / 60 - x * (1 / 360 - x * (1 / 2520 - x * (1 / 20160))))))
        inverse = 1.0 / max(x, _SMALL)
        mean[at] = 1.0 - 0.5 * x * series if x < _SMALL else (1.0 - kept[at]) * inverse
        slope[at] = 0.5 * series - mean[at] if x < _SMALL else (kept[at] - mean[at]) * inverse
    return table


@inner
def two_state_paths(q: Reals, q_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals) -> float:
    """The log-likelihood of the paths. Adds its gradient to ``q_bar``."""
    unit, weight = section(ints, ints, layout.PATH_UNIT), section(reals, ints, layout.PATH_WEIGHT)
    if unit.size == 0:
        return 0.0
    bounds, ends = section(ints, ints, layout.PATH_STEP), section(ints, ints, layout.PATH_ENDS)
    piece, table = section(ints, ints, layout.PATH_PIECE), _pieces(q, ints, reals)
    kept, mean, slope = table[2], table[3], table[4]
    bar, longest, total = np.zeros((3, kept.size)), 0, 0.0  # of the two inflows, and of the share kept
    for path in range(unit.size):
        longest = max(longest, bounds[path + 1] - bounds[path])
    before = np.empty(longest)
    for path in range(unit.size):
        first, steps = np.uint64(bounds[path]), np.uint64(bounds[path + 1] - bounds[path])
        end = np.uint64(ends[path] & 1)
        chance = 1.0 if ends[path] >> 1 == ends[path] & 1 else 0.0
        for k in range(steps):
            own, before[k] = np.uint64(piece[first + k]), chance
            chance = chance * kept[own] + table[end, own] * mean[own]
        log = math.log(chance)
        total += weight[path] * log
        if pointwise.size:
            pointwise[unit[path]] = log
        g = weight[path] / chance
        for done in range(steps):
            step = steps - done - np.uint64(1)
            own = np.uint64(piece[first + step])
            bar[end, own] += g
            bar[2, own] += g * before[step]
            g *= kept[own]
    source, profile = section(ints, ints, layout.SOURCE), section(ints, ints, layout.PIECE_PROFILE)
    gap = section(reals, ints, layout.PIECE_GAP)
    for at in range(gap.size):  # the third row becomes the gradient of the total rate times the length
        bar[2, at] = (bar[0, at] * table[0, at] + bar[1, at] * table[1, at]) * slope[at] - bar[2, at] * kept[at]
    for r in range(source.size):
        inflow_bar = bar[1 - source[r]]
        for at in range(gap.size):
            q_bar[np.uint64(profile[at]), r] += (inflow_bar[at] * mean[at] + bar[2, at]) * gap[at]
    return total
