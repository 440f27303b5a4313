"""An interpreter for small differentiable programs: the priors, and the map from parameters to rates.

It is compiled once, so a new model needs no compiling. A program is a row of slots: inputs, constants, then
one result for each instruction. ``code`` lists the instructions in blocks of one operation, each block
being (operation, count, the left operands' slots, the right operands' slots).
"""

import math

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals, inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, EXP, LOG, EXPM1, SOFTPLUS, LOG_GAMMA, LOG_GAMMA_TAIL, ANGLE = range(12)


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


@inner
def _special(operation: int, a: float, b: float) -> tuple[float, float, float]:
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1.0 / a, 0.0
    if operation == EXPM1:
        value = math.expm1(a)
        return value, value + 1.0, 0.0
    if operation == SOFTPLUS:
        small = math.exp(-abs(a))
        return max(a, 0.0) + math.log1p(small), (1.0 if a > 0.0 else small) / (1.0 + small), 0.0
    if operation == LOG_GAMMA:
        return math.lgamma(a), _digamma(a), 0.0
    if operation == ANGLE:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    return _log_gamma_tail(a, b)


@inner
def run(code: Ints, x: Reals, constants: Reals, values: Reals, slopes: Reals) -> None:
    """Fill in every slot's value, and each instruction's two partial derivatives."""
    for slot in range(x.size):
        values[slot] = x[slot]
    for slot in range(constants.size):
        values[x.size + slot] = constants[slot]
    at, out = 0, x.size + constants.size
    while at < code.size:
        operation, count = code[at], code[at + 1]
        left, right = code[at + 2 : at + 2 + count], code[at + 2 + count : at + 2 + 2 * count]
        result, by_a, by_b = values[out:], slopes[0, out:], slopes[1, out:]
        for i in range(count):
            a, b = values[np.uint64(left[i])], values[np.uint64(right[i])]
            if operation == ADD:
                result[i], by_a[i], by_b[i] = a + b, 1.0, 1.0
            elif operation == SUBTRACT:
                result[i], by_a[i], by_b[i] = a - b, 1.0, -1.0
            elif operation == MULTIPLY:
                result[i], by_a[i], by_b[i] = a * b, b, a
            elif operation == DIVIDE:
                result[i], by_a[i], by_b[i] = a / b, 1.0 / b, -a / b / b
            elif operation == MAXIMUM:
                result[i], by_a[i], by_b[i] = (b, 0.0, 1.0) if a < b else (a, 1.0, 0.0)
            else:
                result[i], by_a[i], by_b[i] = _special(operation, a, b)
        at, out = at + 2 + 2 * count, out + count


@inner
def pull_back(code: Ints, blocks: Ints, slopes: Reals, bar: Reals) -> None:
    """Carry the slots' gradients ``bar`` back to the inputs. ``blocks`` says where each block starts."""
    out = bar.size
    for block in range(blocks.size - 1, -1, -1):
        at = blocks[block]
        count = code[at + 1]
        out -= count
        left, right = code[at + 2 : at + 2 + count], code[at + 2 + count : at + 2 + 2 * count]
        result, by_a, by_b = bar[out:], slopes[0, out:], slopes[1, out:]
        for i in range(count):
            g = result[i]
            if g != 0.0:
                bar[np.uint64(left[i])] += g * by_a[i]
                bar[np.uint64(right[i])] += g * by_b[i]


@kernel
def evaluate(code: Ints, constants: Reals, slots: int, outputs: Ints, x: Reals) -> Reals:
    """The ``outputs`` slots, for each row of ``x``."""
    values, slopes = np.empty(slots), np.empty((2, slots))
    out = np.empty((x.shape[0], outputs.size))
    for draw in range(x.shape[0]):
        run(code, x[draw], constants, values, slopes)
        for at in range(outputs.size):
            out[draw, at] = values[outputs[at]]
    return out


@kernel
def dependence(left: Ints, right: Ints, depends: np.ndarray) -> None:
    """Mark each instruction's slot if an operand's is marked. The instructions' slots are the last."""
    first = depends.size - left.size
    for at in range(left.size):
        depends[first + at] = depends[left[at]] or depends[right[at]]
