"""Runs of neighbours in a flat array, such as the pieces of one gap or the steps of one person."""

import numpy as np

from bayespanel.kernels.compiling import Ints


def opens_run(codes: Ints) -> np.ndarray:
    """Whether each code, of which none is negative, differs from the one before it."""
    return np.diff(codes, prepend=-1) != 0


def closes_run(codes: Ints) -> np.ndarray:
    """Whether each code, of which none is negative, differs from the one after it."""
    return np.diff(codes, append=-1) != 0


def consecutive(first: Ints | int, lengths: Ints) -> Ints:
    """Runs of these lengths, end to end, each counting up from its ``first`` number.

    >>> consecutive(np.array([10, 20]), np.array([3, 2])).tolist()
    [10, 11, 12, 20, 21]
    """
    earlier = np.cumsum(lengths) - lengths
    return np.repeat(first - earlier, lengths) + np.arange(lengths.sum())


def latest_marked(marks: np.ndarray) -> Ints:
    """For each position: the last marked one up to and including it, or 0 if there is none.

    >>> latest_marked(np.array([False, True, False, True])).tolist()
    [0, 1, 1, 3]
    """
    return np.maximum.accumulate(np.arange(marks.size) * marks)
