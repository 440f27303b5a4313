"""The closed form for two states."""

import math

from bayespanel.kernels.compiling import Ints, Reals, inner
from bayespanel.kernels.layout import CELL_GAP, CELL_UNIT, CELL_WEIGHT, SERIES, SOURCE, section


@inner
def both_rates(q: Reals, profile: int, source: Ints) -> tuple[float, float]:
    """The rates out of state 0 and out of state 1. A transition that the model lacks has rate 0."""
    a = b = 0.0
    for r in range(source.size):
        if source[r] == 0:
            a += q[profile, r]
        else:
            b += q[profile, r]
    return a, b


@inner
def row(a: float, b: float, t: float) -> tuple[float, float, float, float]:
    """For the state left at rate ``a``: P(same), P(other), and the latter's derivatives in ``a`` and ``b``."""
    s = a + b
    x = s * t
    if x < 0.5:
        gone = -math.expm1(-x)
        decay = 1.0 - gone
    else:
        decay = math.exp(-x)
        gone = 1.0 - decay
    f = gone / s
    if x < 1e-3:  # noqa: SIM108
        slope = t * t * (-1 / 2 + x * (1 / 3 + x * (-1 / 8 + x * (1 / 30))))
    else:
        slope = (t * decay - f) / s
    return (b + a * decay) / s, a * f, (b * f + a * t * decay) / s, a * slope


@inner
def two_state_cells(q: Reals, q_bar: Reals, ints: Ints, reals: Reals, pointwise: Reals) -> float:
    """The log-likelihood of the cells. Adds its gradient to ``q_bar``."""
    source, series, unit = (section(ints, ints, SOURCE), section(ints, ints, SERIES), section(ints, ints, CELL_UNIT))
    gap, weight = section(reals, ints, CELL_GAP), section(reals, ints, CELL_WEIGHT)
    total = 0.0
    for at in range(0, series.size, 6):
        profile, start, end = series[at], series[at + 1], series[at + 2]
        a, b = both_rates(q, profile, source)
        if start == 1:
            a, b = b, a
        a_bar = b_bar = 0.0
        for cell in range(series[at + 4], series[at + 5]):
            same, other, by_a, by_b = row(a, b, gap[cell])
            p, signed = (same, -weight[cell]) if start == end else (other, weight[cell])
            log_p = math.log(p)
            total += weight[cell] * log_p
            a_bar += signed * by_a / p
            b_bar += signed * by_b / p
            if pointwise.size:
                pointwise[unit[cell]] = log_p
        for r in range(source.size):
            q_bar[profile, r] += a_bar if source[r] == start else b_bar
    return total
