"""One step of the forward algorithm across a group of lanes: time passes, by whichever method is cheapest.

Two states use the closed form. Otherwise a lane climbs a ladder over the whole multiples of its base step,
when that pays, and all lanes are pushed through what is left. The last ladder slot is scratch space, for
a profile that is seldom used but has extreme rates.
"""

import math
from typing import NamedTuple

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.expm import ladder
from bayespanel.kernels.expm.lanes import copy, push, push_pullback
from bayespanel.kernels.expm.series import LARGEST, exit_rates, term_count
from bayespanel.kernels.layout import HOLD, LADDER, LADDER_GAP, LANES, SIZES, SOURCE, STATES, TARGET, section
from bayespanel.kernels.two_state import both_rates, row


class Work(NamedTuple):
    """What a step needs, allocated once for each evaluation."""

    source: Ints
    target: Ints
    slot: Ints  # by profile
    usual_gap: Reals  # by slot
    rungs: Reals  # RUNGS for each slot, and TALLEST for the last
    rungs_bar: Reals
    built: Ints
    path: Reals
    vector: Reals
    exits: Reals  # by state and lane
    lane: Reals  # by lane: top, what is left of the gap, and the ladder's base step
    climbs: Ints  # by lane: its number of steps, its slot, and the rung that is one step
    move: Reals
    stay: Reals
    move_bar: Reals
    horner: Reals
    pair: Reals


@inner
def _longest_push(states: int) -> float:
    """Past this many expected events a ladder of its own is cheaper than the series."""
    return min(LARGEST, 16.0 + 2.0 * states * states)


@inner
def allocate(ints: Ints, reals: Reals) -> Work:
    """Working space. Most of it is never touched."""
    sizes, source = section(ints, ints, SIZES), section(ints, ints, SOURCE)
    states, lanes, usual_gap = sizes[STATES], sizes[LANES], section(reals, ints, LADDER_GAP)
    ladders = (usual_gap.size * ladder.RUNGS + ladder.TALLEST, states, states)
    return Work(
        source,
        section(ints, ints, TARGET),
        section(ints, ints, LADDER),
        usual_gap,
        np.empty(ladders),
        np.empty(ladders),
        np.zeros(usual_gap.size + 1, np.int64),
        np.empty((ladder.RUNGS + 1, states)),
        np.empty(states),
        np.empty((states, lanes)),
        np.empty((3, lanes)),
        np.empty((3, lanes), np.int64),
        np.empty((source.size, lanes)),
        np.empty((states, lanes)),
        np.empty((source.size, lanes)),
        np.empty((term_count(_longest_push(states), states) + 1, states, lanes)),
        np.empty((2, states, lanes)),
    )


@inner
def _plan(w: Work, q: Reals, profile: Ints, gap: Reals, action: Ints) -> int:
    """Split each lane's gap between its ladder and the push. Return the push's last power, 0 for none."""
    source, exits, move, stay, reals, climbs = w.source, w.exits, w.move, w.stay, w.lane, w.climbs
    slots, usual_gap = w.slot, w.usual_gap
    states, lanes = exits.shape
    for lane in range(lanes):
        reals[0, lane] = 0.0
    for k in range(states):
        for lane in range(lanes):
            exits[k, lane] = 0.0
    for r in range(source.size):
        k = source[r]
        for lane in range(lanes):
            move[r, lane] = q[np.uint64(profile[lane]), r]
        for lane in range(lanes):
            exits[k, lane] += move[r, lane]
            reals[0, lane] = max(reals[0, lane], exits[k, lane])
    most, limit = 0.0, _longest_push(states)
    for lane in range(lanes):
        top, slot = reals[0, lane], slots[profile[lane]]
        left, steps = 0.0 if action[lane] & HOLD else gap[lane], 0
        shared = slot >= 0 and left > 0.0 and (top * left > 4.0 or left == usual_gap[slot])
        if shared and max(top, 1 / usual_gap[slot]) * left < 2.0**60:
            h = ladder.base_step(top, usual_gap[slot])
            steps = int(left / h)
            left = (left / h - steps) * h
            reals[2, lane], climbs[1, lane], climbs[2, lane] = h, slot, 0
        elif top * left > limit:  # the gap itself is the top rung of a ladder of its own
            h = ladder.base_step(top, left)
            rung = min(int(math.log2(left / h) + 0.5), ladder.TALLEST - 1)
            steps, left = 1, 0.0
            reals[2, lane], climbs[1, lane], climbs[2, lane] = h, usual_gap.size, rung
        reals[1, lane], climbs[0, lane] = left, steps
        most = max(most, top * left)
    for r in range(source.size):
        for lane in range(lanes):
            move[r, lane] *= reals[1, lane]
    for k in range(states):
        for lane in range(lanes):
            stay[k, lane] = (reals[0, lane] - exits[k, lane]) * reals[1, lane]
    return term_count(most, states) if most > 0.0 else 0


@inner
def _climb(w: Work, rates: Reals, lane: int, v: Reals) -> int:
    steps, slot, path = w.climbs[0, lane], w.climbs[1, lane], w.path
    built = w.built[slot] if slot < w.usual_gap.size else 0
    p, p_bar = w.rungs[slot * ladder.RUNGS :], w.rungs_bar[slot * ladder.RUNGS :]
    needed = w.climbs[2, lane] + ladder.rungs_for(steps)
    if needed > built:
        w.built[slot] = ladder.extend(rates, w.source, w.target, w.lane[2, lane], needed, built, p, p_bar)
    for k in range(v.shape[0]):
        path[0, k] = v[k, lane]
    return ladder.climb(p[w.climbs[2, lane] :], steps, path)


@inner
def advance(
    w: Work, q: Reals, profile: Ints, gap: Reals, action: Ints, v: Reals, middle: Reals, out: Reals, log: Reals
) -> int:
    """Carry ``v`` over the gaps into ``out``, up to a factor whose logarithm is added to ``log``.

    ``middle`` keeps what the ladders gave. Returns the push's last power.
    """
    states, lanes = v.shape
    last = 0
    if states == 2:
        source = w.source
        for lane in range(lanes):
            a, b = both_rates(q, profile[lane], source)
            if action[lane] & HOLD:
                out[0, lane] = v[0, lane] * math.exp(-a * gap[lane])
                out[1, lane] = v[1, lane] * math.exp(-b * gap[lane])
            else:
                p00, p01, _, _ = row(a, b, gap[lane])
                p11, p10, _, _ = row(b, a, gap[lane])
                out[0, lane] = v[0, lane] * p00 + v[1, lane] * p10
                out[1, lane] = v[0, lane] * p01 + v[1, lane] * p11
        return last
    last = _plan(w, q, profile, gap, action)
    copy(v, middle)
    climbs, exits, reals, path = w.climbs, w.exits, w.lane, w.path
    for lane in range(lanes):
        log[lane] -= reals[0, lane] * reals[1, lane]
        if climbs[0, lane]:
            at = _climb(w, q[profile[lane]], lane, v)
            for k in range(states):
                middle[k, lane] = path[at, k]
        elif action[lane] & HOLD:
            for k in range(states):
                middle[k, lane] *= math.exp(-exits[k, lane] * gap[lane])
    push(middle, w.move, w.stay, w.source, w.target, last, w.horner)
    copy(w.horner[0], out)
    return last


@inner
def _two_state_pullback(
    source: Ints, q: Reals, q_bar: Reals, profile: Ints, gap: Reals, action: Ints, v: Reals, g: Reals
) -> None:
    for lane in range(v.shape[1]):
        a, b = both_rates(q, profile[lane], source)
        t, g0, g1 = gap[lane], g[0, lane], g[1, lane]
        if action[lane] & HOLD:
            g[0, lane], g[1, lane] = g0 * math.exp(-a * t), g1 * math.exp(-b * t)
            a_bar, b_bar = -t * v[0, lane] * g[0, lane], -t * v[1, lane] * g[1, lane]
        else:
            p00, p01, p01_a, p01_b = row(a, b, t)
            p11, p10, p10_b, p10_a = row(b, a, t)
            g[0, lane], g[1, lane] = p00 * g0 + p01 * g1, p10 * g0 + p11 * g1
            a_bar = (g1 - g0) * (v[0, lane] * p01_a - v[1, lane] * p10_a)
            b_bar = (g1 - g0) * (v[0, lane] * p01_b - v[1, lane] * p10_b)
        for r in range(source.size):
            q_bar[profile[lane], r] += b_bar if source[r] else a_bar


@inner
def advance_pullback(
    w: Work,
    q: Reals,
    q_bar: Reals,
    profile: Ints,
    gap: Reals,
    action: Ints,
    v: Reals,
    middle: Reals,
    g: Reals,
    last: int,
) -> None:
    """Pull ``g`` back through `advance`. ``last`` is its result if ``w`` is as it left it, and else -1."""
    states, lanes = v.shape
    source, target = w.source, w.target
    if states == 2:
        _two_state_pullback(source, q, q_bar, profile, gap, action, v, g)
        return
    if last < 0:
        last = _plan(w, q, profile, gap, action)
        push(middle, w.move, w.stay, source, target, last, w.horner)
    climbs, exits, reals, move_bar, vector = w.climbs, w.exits, w.lane, w.move_bar, w.vector
    if last:
        push_pullback(g, w.move, w.stay, source, target, last, w.horner, move_bar, w.pair)
        for r in range(source.size):
            for lane in range(lanes):
                q_bar[np.uint64(profile[lane]), r] += move_bar[r, lane] * reals[1, lane]
    for lane in range(lanes):
        if climbs[0, lane]:
            rates, slot = q[profile[lane]], climbs[1, lane]
            p, p_bar = w.rungs[slot * ladder.RUNGS :], w.rungs_bar[slot * ladder.RUNGS :]
            at = _climb(w, rates, lane, v)
            for k in range(states):
                vector[k] = g[k, lane]
            ladder.climb_pullback(p[climbs[2, lane] :], p_bar[climbs[2, lane] :], climbs[0, lane], w.path, at, vector)
            for k in range(states):
                g[k, lane] = vector[k]
            if slot == w.usual_gap.size:
                h, top = reals[2, lane], reals[0, lane]
                ladder.descend(rates, source, target, h, top, w.built[slot], p, p_bar, q_bar[profile[lane]])
        elif action[lane] & HOLD:
            for r in range(source.size):
                q_bar[profile[lane], r] -= gap[lane] * middle[source[r], lane] * g[source[r], lane]
            for k in range(states):
                g[k, lane] *= math.exp(-exits[k, lane] * gap[lane])


@inner
def settle(w: Work, q: Reals, q_bar: Reals) -> None:
    """Pull back the gradients that the shared ladders have gathered."""
    slots, built = w.slot, w.built
    for profile in range(slots.size):
        slot = slots[profile]
        if slot >= 0 and built[slot]:
            top = exit_rates(q[profile], w.source, w.vector)
            h = ladder.base_step(top, w.usual_gap[slot])
            p, p_bar = w.rungs[slot * ladder.RUNGS :], w.rungs_bar[slot * ladder.RUNGS :]
            ladder.descend(q[profile], w.source, w.target, h, top, built[slot], p, p_bar, q_bar[profile])
