"""Totals over all time, from the chain of spells."""

import numpy as np

from bayespanel.kernels.compiling import Reals


def expected_spells(first: Reals, jumps: Reals) -> Reals:
    """By start and state: the expected number of spells, which is infinite where people come back for ever.

    ``first`` counts the first spells. ``jumps`` is by pair of states: the chance that a spell leads to the next.
    """
    size = jumps.shape[-1]
    moves = (jumps > 0).reshape(-1, size, size).any(axis=0)
    reaches: np.ndarray = np.linalg.matrix_power(moves | np.eye(size, dtype=bool), size)
    leaks = (jumps.sum(axis=-1) < 1 - 1e-12).reshape(-1, size).any(axis=0)
    is_endless = ~(reaches & leaks).any(axis=1) & (reaches <= reaches.T).all(axis=1)
    staying = np.nan_to_num(jumps) * ~is_endless[:, None] * (1 - 1e-15)
    is_reached = (first > 0) @ reaches > 0
    counts = np.maximum(first @ np.linalg.inv(np.eye(size) - staying), 0.0) * is_reached
    return np.where(is_endless & is_reached, np.inf, counts)


def product(a: Reals, b: Reals) -> Reals:
    """In which nothing times infinity is nothing."""
    with np.errstate(invalid="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def summed(values: Reals, groups: np.ndarray) -> Reals:
    """Along the last axis, within the columns of a 0/1 matrix. Infinite values stay in their own groups."""
    return np.stack([values[..., column > 0].sum(axis=-1) for column in groups.T], axis=-1)
