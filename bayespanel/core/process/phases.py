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
    """The phases that stand for a law with this ``shape``, which is by stratum."""
    if family == "exponential":  # one phase, which ends at a rate of 1
        strata = shape.size
        return Phases(constant(np.zeros((strata, 0))), constant(np.zeros((strata, 1))), constant(np.ones((strata, 1))))
    move, end = (np.array(_table(table)[family][name]) for name in ("move", "exit"))
    log_shape = log(shape)
    low, high = map(math.log, shape_limits(family, table))
    basis = _chebyshev(log_shape, low, high, terms=move.shape[1])[:, None]
    log_move = (basis * move).sum()
    log_exit = log_shape[:, None] * (basis * end).sum()
    spent = _mean_times(exp(log_move), exp(log_exit))
    mean = spent.sum()[:, None]
    return Phases(log_move + log(mean), log_exit + log(mean), spent / mean)


def _chebyshev(x: Expr, low: float, high: float, terms: int) -> Expr:
    """By stratum and term: Chebyshev's polynomials over the range from ``low`` to ``high``."""
    found = [constant(np.ones(x.size)), (2.0 * x - low - high) / (high - low)]
    while len(found) < terms:
        found.append(2.0 * found[1] * found[-1] - found[-2])
    return stack(found)


def _mean_times(moves: Expr, exits: Expr) -> Expr:
    """By stratum and phase: the mean time that a spell spends there, given the rates of moving on and of ending."""
    times, chance_of_reaching = [], constant(1.0)
    for k in range(moves.shape[1]):
        times.append(chance_of_reaching / (moves[:, k] + exits[:, k]))
        chance_of_reaching = times[-1] * moves[:, k]
    return stack([*times, chance_of_reaching / exits[:, -1]])
