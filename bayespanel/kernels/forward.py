"""The scaled forward algorithm and its reverse pass, on groups of histories side by side.

A step lets time pass, may take an exactly timed jump, and may multiply by a reading's probabilities.
"""

import math

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.expm.lanes import copy
from bayespanel.kernels.layout import JUMP, MAY_STAY, section
from bayespanel.kernels.stepping import advance, advance_pullback, allocate, settle


@inner
def jump(q: Reals, ints: Ints, profile: Ints, action: Ints, v: Reals, out: Reals) -> None:
    source, target = section(ints, ints, layout.SOURCE), section(ints, ints, layout.JUMP_TARGET)
    visible = section(ints, ints, layout.VISIBLE)
    copy(v, out)
    for lane in range(profile.size):
        if action[lane] & JUMP:
            for k in range(v.shape[0]):
                out[k, lane] = v[k, lane] if action[lane] & MAY_STAY else 0.0
            for r in range(source.size):
                out[target[r], lane] += visible[r] * v[source[r], lane] * q[profile[lane], r]


@inner
def jump_pullback(
    q: Reals, q_bar: Reals, ints: Ints, profile: Ints, action: Ints, v: Reals, g: Reals, work: Reals
) -> None:
    source, target = section(ints, ints, layout.SOURCE), section(ints, ints, layout.JUMP_TARGET)
    visible = section(ints, ints, layout.VISIBLE)
    for lane in range(profile.size):
        if action[lane] & JUMP:
            for k in range(v.shape[0]):
                work[k], g[k, lane] = g[k, lane], g[k, lane] if action[lane] & MAY_STAY else 0.0
            for r in range(source.size):
                arriving = visible[r] * work[target[r]]
                g[source[r], lane] += arriving * q[profile[lane], r]
                q_bar[profile[lane], r] += arriving * v[source[r], lane]


@inner
def _read(vectors: Reals, reading: Ints, v: Reals, factor: Reals, out: Reals, scale: Reals, log: Reals) -> None:
    """``out`` is ``v`` times the reading's ``factor``, times the ``scale`` that makes it sum to 1."""
    states, lanes = v.shape
    for lane in range(lanes):
        scale[lane] = 0.0
    for k in range(states):
        for lane in range(lanes):
            factor[k, lane] = 1.0 if reading[lane] < 0 else vectors[np.uint64(reading[lane] * states + k)]
        for lane in range(lanes):
            scale[lane] += v[k, lane] * factor[k, lane]
    for lane in range(lanes):
        total = scale[lane]
        scale[lane] = 1.0 / total if total > 1e-300 else 0.0
        log[lane] += math.log(total) if total > 1e-300 else -np.inf
    for k in range(states):
        for lane in range(lanes):
            out[k, lane] = v[k, lane] * factor[k, lane] * scale[lane]


@inner
def _read_pullback(vectors_bar: Reals, reading: Ints, v: Reals, factor: Reals, scale: Reals, g: Reals) -> None:
    states, lanes = v.shape
    for k in range(states):
        for lane in range(lanes):
            if reading[lane] >= 0:
                vectors_bar[np.uint64(reading[lane] * states + k)] += g[k, lane] * scale[lane] * v[k, lane]
        for lane in range(lanes):
            g[k, lane] *= scale[lane] * factor[k, lane]


@inner
def histories(
    q: Reals,
    q_bar: Reals,
    vectors: Reals,
    vectors_bar: Reals,
    ints: Ints,
    reals: Reals,
    first_group: int,
    pointwise: Reals,
    trace: Reals,
) -> float:
    """The log-likelihood of the groups from ``first_group`` on. Adds its gradients to the two bars.

    A ``trace`` that is not empty receives, by step, two unnormalised distributions of the state: given the
    earlier readings, and given all of them.
    """
    sizes, bounds = section(ints, ints, layout.SIZES), section(ints, ints, layout.GROUP_STEP)
    states, lanes, longest = sizes[layout.STATES], sizes[layout.LANES], 0
    for group in range(first_group, bounds.size - 1):
        longest = max(longest, bounds[group + 1] - bounds[group])
    if longest == 0:
        return 0.0
    unit, start = section(ints, ints, layout.LANE_UNIT), section(ints, ints, layout.LANE_START)
    weight, gap = section(reals, ints, layout.LANE_WEIGHT), section(reals, ints, layout.STEP_GAP)
    profile, action = section(ints, ints, layout.STEP_PROFILE), section(ints, ints, layout.STEP_ACTION)
    reading = section(ints, ints, layout.STEP_VECTOR)
    w = allocate(ints, reals)
    shape = (longest + 1, states, lanes)
    v, middle, waited, jumped = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    factor, scale, log, g = np.empty(shape), np.empty((longest, lanes)), np.empty(lanes), np.empty((states, lanes))
    total = 0.0
    for group in range(first_group, bounds.size - 1):
        steps, base, last = bounds[group + 1] - bounds[group], group * lanes, -1
        for lane in range(lanes):
            log[lane] = 0.0
            for k in range(states):
                v[0, k, lane] = vectors[start[base + lane] * states + k]
                g[k, lane] = weight[base + lane]
        for s in range(steps):
            lo = (bounds[group] + s) * lanes
            hi = lo + lanes
            last = advance(w, q, profile[lo:hi], gap[lo:hi], action[lo:hi], v[s], middle[s], waited[s], log)
            jump(q, ints, profile[lo:hi], action[lo:hi], waited[s], jumped[s])
            _read(vectors, reading[lo:hi], jumped[s], factor[s], v[s + 1], scale[s], log)
        for lane in range(lanes):
            if unit[base + lane] >= 0:
                total += weight[base + lane] * log[lane]
                if pointwise.size:
                    pointwise[unit[base + lane]] = log[lane]
        for s in range(steps - 1, -1, -1):
            lo = (bounds[group] + s) * lanes
            hi = lo + lanes
            for lane in range(lanes if trace.size else 0):
                for k in range(states):
                    trace[2 * (lo + lane) * states + k] = jumped[s, k, lane]
                    trace[(2 * (lo + lane) + 1) * states + k] = v[s + 1, k, lane] * g[k, lane]
            _read_pullback(vectors_bar, reading[lo:hi], jumped[s], factor[s], scale[s], g)
            jump_pullback(q, q_bar, ints, profile[lo:hi], action[lo:hi], waited[s], g, w.vector)
            advance_pullback(w, q, q_bar, profile[lo:hi], gap[lo:hi], action[lo:hi], v[s], middle[s], g, last)
            last = -1
        for lane in range(lanes):
            for k in range(states):
                vectors_bar[start[base + lane] * states + k] += g[k, lane]
    settle(w, q, q_bar)
    return total
