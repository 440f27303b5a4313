"""An interpreter for small differentiable programs: the priors, and the map from parameters to rates.

It is compiled once, so a new model needs no compiling. A program is a row of slots: inputs, constants, then
one result for each instruction. ``code`` lists the instructions in blocks of one operation, each block
being (operation, count, the left operands' slots, the right operands' slots). Marks on the operation say which operands
lie side by side, so that the processor can take several at once, and which need a gradient.
"""

import math
from typing import Any

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, exact, inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, LOG_GAMMA_TAIL, ANGLE = range(8)
EXP, LOG, EXPM1, SOFTPLUS, LOG_GAMMA = range(8, 13)  # these ignore their right operands
OPERATION = 15  # the bits that are not marks
_IN_A_ROW, _ALL_ONE, _VARIES = 16, 64, 256  # marks of the left operands. The right ones have the next bits
ROWS = 3


@inner
def _digamma(x: float) -> float:
    shift = 0.0
    while 0.0 < x < 12.0:
        shift -= 1.0 / x
        x += 1.0
    f = 1.0 / (x * x)
    return shift + math.log(x) - 0.5 / x - f * (1 / 12 - f * (1 / 120 - f * (1 / 252 - f * (1 / 240 - f / 132))))


@inner
def _log_gamma_tail(a: float, x: float) -> tuple[float, float, float]:
    """log P(Gamma(a) > x) and its two derivatives: by the power series, or by the continued fraction."""
    front, front_a = a * math.log(x) - x - math.lgamma(a), math.log(x) - _digamma(a)
    if x < a + 1.0:
        term, term_a = 1.0 / a, -1.0 / a  # the second is the derivative of the term's logarithm
        total, total_a, n = term, term * term_a, 1
        while term > 1e-17 * total and n < 2000:
            term *= x / (a + n)
            term_a -= 1.0 / (a + n)
            total, total_a, n = total + term, total_a + term * term_a, n + 1
        below = math.exp(front) * total
        value, by_a = math.log1p(-below), -below * (front_a + total_a / total) / (1.0 - below)
    else:
        f, f_a = 0.0, 0.0
        for n in range(int(min(2000.0, 20.0 + 100.0 / x + 4.0 * math.sqrt(a))), 0, -1):
            under = x + 2 * n + 1 - a + f
            f = n * (a - n) / under
            f_a = (n - f * (f_a - 1.0)) / under
        under = x + 1.0 - a + f
        value, by_a = front - math.log(under), front_a - (f_a - 1.0) / under
    return value, by_a, -math.exp(front - value) / x


@exact
def _softplus(a: float) -> tuple[float, float]:
    """With its slope. The correction makes log as exact as log1p, at a third of the cost."""
    small = math.exp(-abs(a))
    one_more = 1.0 + small
    tail = math.log(one_more) + (small - (one_more - 1.0)) / one_more
    return max(a, 0.0) + tail, (1.0 if a > 0.0 else small) / one_more


@exact
def _with_slopes(operation: int, a: float, b: float) -> tuple[float, float, float]:
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1.0 / a, 0.0
    if operation == EXPM1:
        value = math.expm1(a) if abs(a) < 0.5 else math.exp(a) - 1.0
        return value, value + 1.0, 0.0
    if operation == SOFTPLUS:
        value, slope = _softplus(a)
        return value, slope, 0.0
    if operation == LOG_GAMMA:
        return math.lgamma(a), _digamma(a), 0.0
    if operation == ANGLE:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    return _log_gamma_tail(a, b)


@exact
def _places(code: Ints, at: int, out: int, slots: int) -> tuple[Any, Any, Any, Any]:
    """In the work space: a block's left and right operands, and its slopes in each.

    Scattered operands are gathered where the slopes in the other belong. For a product, they are those slopes.
    """
    by_a, by_b = slots + out, 2 * slots + out
    a = code[at + 2] if code[at] & _IN_A_ROW else by_b
    b = code[at + 2 + code[at + 1]] if code[at] & _IN_A_ROW << 1 else by_a
    if code[at] & OPERATION == MULTIPLY:
        by_a, by_b = b, a
    return np.uint64(a), np.uint64(b), np.uint64(by_a), np.uint64(by_b)


@exact
def _run_block(code: Ints, at: int, first: int, work: Reals) -> None:
    operation, count, out = code[at] & OPERATION, np.uint64(code[at + 1]), np.uint64(first)
    a, b, by_a, by_b = _places(code, at, first, work.size // ROWS)
    for side in range(2):
        if not code[at] & _IN_A_ROW << side:
            row, listed = b if side else a, np.uint64(at + 2 + side * code[at + 1])
            if code[at] & _ALL_ONE << side:
                value = work[code[listed]]
                for i in range(count):
                    work[row + i] = value
            else:
                for i in range(count):
                    work[row + i] = work[np.uint64(code[listed + i])]
    if operation == ADD:
        for i in range(count):
            work[out + i] = work[a + i] + work[b + i]
    elif operation == SUBTRACT:
        for i in range(count):
            work[out + i] = work[a + i] - work[b + i]
    elif operation == MULTIPLY:
        for i in range(count):
            work[out + i] = work[a + i] * work[b + i]
    elif operation == DIVIDE:
        for i in range(count):
            ratio, under = work[a + i] / work[b + i], work[b + i]
            work[out + i], work[by_a + i], work[by_b + i] = ratio, 1.0 / under, -ratio / under
    elif operation <= MINIMUM:
        sign = 1.0 if operation == MAXIMUM else -1.0
        for i in range(count):
            left, right = work[a + i], work[b + i]
            is_right = sign * left < sign * right
            work[out + i], work[by_a + i], work[by_b + i] = (right, 0.0, 1.0) if is_right else (left, 1.0, 0.0)
    else:
        for i in range(count):
            work[out + i], work[by_a + i], work[by_b + i] = _with_slopes(operation, work[a + i], work[b + i])


@exact
def run(code: Ints, x: Reals, constants: Reals, work: Reals) -> None:
    """Fill in the ``work`` space, which has `ROWS` times the slots: their values, and then two rows for slopes."""
    for slot in range(x.size):
        work[slot] = x[slot]
    for slot in range(constants.size):
        work[x.size + slot] = constants[slot]
    at, out = 0, x.size + constants.size
    while at < code.size:
        _run_block(code, at, out, work)
        at, out = at + 2 + 2 * code[at + 1], out + code[at + 1]


@exact
def _pull_block(code: Ints, at: int, first: int, side: int, work: Reals, bar: Reals) -> None:
    """To the left or the right operands. A gradient of zero stays so, even at an infinite slope."""
    operation, count, out = code[at] & OPERATION, np.uint64(code[at + 1]), np.uint64(first)
    _, _, by_a, by_b = _places(code, at, first, bar.size)
    listed, slopes = np.uint64(at + 2 + side * code[at + 1]), by_b if side else by_a
    row, sign = np.uint64(code[listed]), -1.0 if side and operation == SUBTRACT else 1.0
    if not code[at] & _IN_A_ROW << side:
        for i in range(count):
            g = bar[out + i]
            if g != 0.0:
                bar[np.uint64(code[listed + i])] += g * (sign if operation <= SUBTRACT else work[slopes + i])
    elif operation <= SUBTRACT:
        for i in range(count):
            bar[row + i] += sign * bar[out + i]
    else:
        for i in range(count):
            g, slope = bar[out + i], work[slopes + i]
            bar[row + i] += g * slope if g != 0.0 else 0.0


@exact
def pull_back(code: Ints, blocks: Ints, work: Reals, bar: Reals) -> None:
    """Carry the slots' gradients ``bar`` back to the inputs. ``blocks`` says where each block starts."""
    out = bar.size
    for block in range(blocks.size - 1, -1, -1):
        at = blocks[block]
        out -= code[at + 1]
        for side in range(2):
            if code[at] & _VARIES << side:
                _pull_block(code, at, out, side, work, bar)


@kernel
def mark(code: Ints, blocks: Ints, inputs: int, slots: int) -> None:
    """Add the marks to each block's operation."""
    varies, out = np.zeros(slots, np.bool_), slots - (code.size // 2 - blocks.size)
    for slot in range(inputs):
        varies[slot] = True
    for at in blocks:
        count, is_unary = code[at + 1], code[at] >= EXP
        for side in range(2):
            listed, is_in_a_row, is_all_one = at + 2 + side * count, count > 0, count > 0
            for i in range(count):
                is_in_a_row &= code[listed + i] == code[listed] + i
                is_all_one &= code[listed + i] == code[listed]
                if varies[code[listed + i]] and not (side and is_unary):
                    varies[out + i] = True
                    code[at] |= _VARIES << side
            code[at] |= (_IN_A_ROW * is_in_a_row + _ALL_ONE * is_all_one) << side
        out += count


@kernel
def evaluate(code: Ints, constants: Reals, slots: int, outputs: Ints, x: Reals) -> Reals:
    """The ``outputs`` slots, for each row of ``x``."""
    work, out = np.empty(ROWS * slots), np.empty((x.shape[0], outputs.size))
    for draw in range(x.shape[0]):
        run(code, x[draw], constants, work)
        for at in range(outputs.size):
            out[draw, at] = work[outputs[at]]
    return out


@kernel
def dependence(left: Ints, right: Ints, depends: np.ndarray) -> None:
    """Mark each instruction's slot if an operand's is marked. The instructions' slots are the last."""
    first = depends.size - left.size
    for at in range(left.size):
        depends[first + at] = depends[left[at]] or depends[right[at]]
