"""Totals over all time, from the chain of spells."""

import numpy as np

from bayespanel.core.process.graph import reachable_by
from bayespanel.kernels.compiling import Reals


def expected_spells(first: Reals, jumps: Reals) -> Reals:
    """By start and state: the expected number of spells, which is infinite where people come back for ever.

    ``first`` counts the first spells. ``jumps`` is by pair of states: the chance that a spell leads to the next.
    """
    size = jumps.shape[-1]
    moves = (jumps > 0).reshape(-1, size, size).any(axis=0)
    reaches = reachable_by(moves)
    leaks = (jumps.sum(axis=-1) < 1 - 1e-12).reshape(-1, size).any(axis=0)
    can_leak = (reaches & leaks).any(axis=1)
    always_returns = (reaches <= reaches.T).all(axis=1)
    is_endless = always_returns & ~can_leak
    staying = np.nan_to_num(jumps) * ~is_endless[:, None] * (1 - 1e-15)
    is_reached = (first > 0) @ reaches > 0
    counts = np.maximum(first @ np.linalg.inv(np.eye(size) - staying), 0.0) * is_reached
    return np.where(is_endless & is_reached, np.inf, counts)


def time_to_settle(rates: Reals) -> Reals:
    """A time by which a chain is in equilibrium. Its ``rates`` are along the last axis."""
    slowest = np.where(rates > 0, rates, 1e40).min(axis=-1)
    return 1e6 / slowest


def product(a: Reals, b: Reals) -> Reals:
    """``a * b``, except that zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def summed(values: Reals, groups: np.ndarray) -> Reals:
    """Sums along the last axis, one for each column of the 0/1 matrix ``groups``. An infinity affects only its own."""
    return np.stack([values[..., column > 0].sum(axis=-1) for column in groups.T], axis=-1)
