"""A Weibull or Gamma sojourn as a row of exponential phases, whose rates are smooth functions of its shape.

A spell enters the first phase, and from each it moves on or ends. At shape 1 every phase ends at the same rate,
so the law is exactly exponential. ``scripts/fit_phases.py`` makes the coefficients. Earlier tables stay, for
the fits that were saved with them.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, constant, exp, log, stack

NEWEST_TABLE = 2
ACCURATE_TO = {"weibull": 3.0, "gamma": 6.0}  # the largest shape at which P(t) is within 0.01


@cache
def _table(number: int) -> dict[str, Any]:
    return json.loads(Path(__file__).with_name(f"phases_{number}.json").read_text(encoding="utf-8"))


def shape_limits(family: str, table: int) -> tuple[float, float]:
    low, high = _table(table)[family]["shapes"]
    return low, high


@dataclass(frozen=True, eq=False)
class Phases:
    """By stratum and phase, for a mean of 1: log rates of moving on and of ending, and the share of time spent.

    ``log_exit`` may be by stratum, way out and phase instead.
    """

    log_move: Expr
    log_exit: Expr
    occupancy: Expr


def phases(family: str, shape: Expr, table: int) -> Phases:
    if family == "exponential":
        return Phases(*(constant(np.full((shape.size, count), value)) for count, value in ((0, 0), (1, 0), (1, 1))))
    low, high = map(math.log, shape_limits(family, table))
    move, end = (np.array(_table(table)[family][name]) for name in ("move", "exit"))
    log_shape = log(shape)
    chebyshev = [constant(np.ones(shape.size)), (2.0 * log_shape - low - high) / (high - low)]
    while len(chebyshev) < move.shape[1]:
        chebyshev.append(2.0 * chebyshev[1] * chebyshev[-1] - chebyshev[-2])
    basis = stack(chebyshev)[:, None]
    log_move, log_exit = (basis * move).sum(), log_shape[:, None] * (basis * end).sum()
    moves, exits, reach, times = exp(log_move), exp(log_exit), constant(1.0), []
    for k in range(len(move)):
        times.append(reach / (moves[:, k] + exits[:, k]))
        reach = times[-1] * moves[:, k]
    spent = stack([*times, reach / exits[:, -1]])
    mean = spent.sum()[:, None]
    return Phases(log_move + log(mean), log_exit + log(mean), spent / mean)
