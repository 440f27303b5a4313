"""From the table of coefficients to each profile's rates, and back.

Rates that change smoothly are known at the two Gauss points of each step, as a pair of profiles. Moving each a little
further from the other, and holding it for half of the step, is the commutator-free Magnus method of order four.
"""

import math
from typing import Any

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.layout import BATCH, section

LOG_RATE_RANGE = 150.0  # rates are held within exp(+-150); the lower end stands for zero
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_F = tuple(1 / math.factorial(n) for n in range(14))
_APART = 1 / math.sqrt(3) - 0.5


def moved_apart(early: Any, late: Any) -> tuple[Any, Any]:
    """The rates for the two halves of a step. The move fades where one dwarfs the other, so none is negative."""
    contrast = (early - late) / (early + late + 1e-300)
    move = _APART * (early - late) * (1.0 - (contrast * contrast) * (contrast * contrast))
    return early + move, late - move


_moved_apart = inner(moved_apart)


@inner
def exponentiate(x: Reals) -> None:
    """exp in place, within the range of the rates. Unlike the C library's, it vectorises."""
    bits, rest = np.empty(BATCH, np.int64), np.empty(BATCH)
    powers = bits.view(np.float64)
    for first in range(0, x.size, BATCH):
        part = x[first : first + BATCH]
        for at in range(part.size):
            value = min(LOG_RATE_RANGE, max(-LOG_RATE_RANGE, part[at]))
            whole = np.floor(value * (1 / math.log(2)) + 0.5)
            rest[at] = value - whole * _LOG_2_HIGH - whole * _LOG_2_LOW
            bits[at] = (np.int32(whole) + 1023) << 52
        for at in range(part.size):
            r = rest[at]
            s = r * r  # the series is written out, since a loop over its terms would not be vectorised
            even = 1 + s * (_F[2] + s * (_F[4] + s * (_F[6] + s * (_F[8] + s * (_F[10] + s * _F[12])))))
            odd = 1 + s * (_F[3] + s * (_F[5] + s * (_F[7] + s * (_F[9] + s * (_F[11] + s * _F[13])))))
            part[at] = (even + r * odd) * powers[at]


@inner
def _combine(coefficients: Reals, ints: Ints, reals: Reals, first: int, log_rates: Reals, is_pullback: bool) -> None:
    """Add the weighted coefficient rows to a batch's ``log_rates``, by transition and profile.

    Or, given the gradient there, add to ``coefficients``.
    """
    rows, values = section(ints, ints, layout.PROFILE_ROW), section(reals, ints, layout.PROFILE_VALUE)
    common_rows, terms = section(ints, ints, layout.COMMON_ROW), section(ints, ints, layout.SIZES)[layout.TERMS]
    count, size = log_rates.shape
    for term in range(terms):
        at, common = first * terms + term * size, common_rows[first // BATCH * terms + term]
        row, value = rows[at : at + size], values[at : at + size]
        for r in range(count):
            own = log_rates[r]
            if common >= 0 and is_pullback:
                total = 0.0
                for k in range(size):
                    total += value[k] * own[k]
                coefficients[common * count + r] += total
            elif common >= 0:
                coefficient = coefficients[common * count + r]
                for k in range(size):
                    own[k] += value[k] * coefficient
            elif is_pullback:
                for k in range(size):
                    coefficients[np.uint64(row[k] * count + r)] += value[k] * own[k]
            else:
                for k in range(size):
                    own[k] += value[k] * coefficients[np.uint64(row[k] * count + r)]


@inner
def profile_rates(theta: Reals, ints: Ints, reals: Reals) -> tuple[Reals, Reals]:
    """The rates by profile and transition; and as they were before pairs were moved apart."""
    count, profiles = section(ints, ints, layout.SOURCE).size, section(ints, ints, layout.SIZES)[layout.PROFILES]
    plain, pairs = np.empty((profiles, count)), section(ints, ints, layout.PAIRS)
    for first in range(0, profiles, BATCH):
        own = plain[first : first + BATCH]
        flat = np.zeros(own.size)
        batch = flat.reshape(count, len(own))
        _combine(theta, ints, reals, first, batch, np.bool_(False))
        exponentiate(flat)
        for r in range(count):
            for profile in range(len(own)):
                own[profile, r] = batch[r, profile]
    q = plain.copy() if pairs.size else plain
    for r in range(count):
        for at in range(0, pairs.size, 2):
            early, late = np.uint64(pairs[at]), np.uint64(pairs[at + 1])
            q[early, r], q[late, r] = _moved_apart(plain[early, r], plain[late, r])
    return q, plain


@inner
def rates_pullback(plain: Reals, q_bar: Reals, ints: Ints, reals: Reals, grad: Reals) -> None:
    """Add to ``grad`` what ``q_bar`` implies. Overwrites ``q_bar``."""
    (profiles, count), pairs = plain.shape, section(ints, ints, layout.PAIRS)
    for r in range(count):
        for at in range(0, pairs.size, 2):
            early, late = np.uint64(pairs[at]), np.uint64(pairs[at + 1])
            contrast = (plain[early, r] - plain[late, r]) / (plain[early, r] + plain[late, r])
            fourth = (contrast * contrast) * (contrast * contrast)
            move_bar = _APART * (q_bar[early, r] - q_bar[late, r])
            q_bar[early, r] += move_bar * (1.0 - 5.0 * fourth + 4.0 * fourth * contrast)
            q_bar[late, r] -= move_bar * (1.0 - 5.0 * fourth - 4.0 * fourth * contrast)
    for first in range(0, profiles, BATCH):
        own, own_bar = plain[first : first + BATCH], q_bar[first : first + BATCH]
        batch = np.empty((count, len(own)))
        for r in range(count):
            for profile in range(len(own)):
                batch[r, profile] = own[profile, r] * own_bar[profile, r]
        _combine(grad, ints, reals, first, batch, np.bool_(True))
