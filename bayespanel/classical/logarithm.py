"""Logarithms of an observed transition matrix (Cohen & Singer 1979)."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from bayespanel import limits
from bayespanel.classical.tables import Tables, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel

_BRANCHES = 1_000
_ZERO = 1e-10


def matrix_log(panel: Panel, *, by: By = None) -> pd.DataFrame:
    """The real part of log P per time unit, on the principal branch and every other admissible one.

    A branch is admissible if it is real and its eigenvalues lie in the sector where those of a rate
    matrix must. Other branches are sought only among complex eigenvalues that are not repeated.
    A state in which nobody starts is taken as absorbing.

    Returns
    -------
    DataFrame
        ``from``, ``to``, ``branch`` (0 is the principal one), ``rate``, ``admissible``, ``generator`` and
        ``time_unit``. ``generator`` says that the branch is admissible and has no negative rate off the
        diagonal, so that a chain gives P exactly. A singular P gives NaN, with a warning.

    Examples
    --------
    >>> import bayespanel as bp
    >>> log = matrix_log(bp.datasets.load("garki_mixed_species"))
    >>> (77 * log["rate"].head(4)).round(3).tolist()
    [-0.782, 0.155, 0.71, -0.083]
    """
    tables = tabulate(panel, by)
    matrices, principal = _observed(tables), principal_log(tables)
    found = [
        (stratum, number, log, admissible)
        for stratum, matrix in enumerate(matrices)
        for number, (log, admissible) in enumerate(_branches(matrix, principal[stratum]))
    ]
    strata, branch, logs, admissible = map(np.array, zip(*found, strict=True))
    off_diagonal = ~np.eye(len(tables.states), dtype=bool)
    generator = admissible & (logs[:, off_diagonal] > -_ZERO).all(axis=1)
    columns = {
        "branch": branch[:, None, None],
        "rate": logs / tables.interval[strata, None, None],
        "admissible": admissible[:, None, None],
        "generator": generator[:, None, None],
        "time_unit": tables.time_unit,
    }
    return tables.cell_frame(columns, strata)


def principal_log(tables: Tables) -> NDArray[np.float64]:
    """Re log P by stratum, per interval."""
    matrices = _observed(tables)
    singular = np.linalg.svd(matrices, compute_uv=False)[:, -1] < _ZERO
    tables.warn(singular, "P is singular in {}, so it has no logarithm. Pool strata, or use bayespanel.fit.")
    logs = np.full(matrices.shape, np.nan)
    for stratum in np.flatnonzero(~singular):
        logs[stratum] = linalg.logm(matrices[stratum]).real
    return logs


def _observed(tables: Tables) -> NDArray[np.float64]:
    return np.where(tables.totals[:, :, None] > 0, tables.proportions, np.eye(len(tables.states)))


def _branches(matrix: NDArray, principal: NDArray) -> Iterator[tuple[NDArray, bool]]:
    """The principal logarithm, then the other admissible ones, each with whether it is admissible."""
    values, right = linalg.eig(matrix)
    if np.isnan(principal).any() or ((values.real < 0) & (np.abs(values.imag) < _ZERO)).any():
        yield principal, False
        return
    angle = np.angle(values)
    reach = -np.log(np.abs(values)) / np.tan(np.pi / len(matrix)) + _ZERO
    admissible = bool((np.abs(angle) <= reach).all())
    yield principal, admissible
    alone = (np.abs(values[:, None] - values) < 1e-6).sum(axis=1) == 1
    pairs = np.flatnonzero((values.imag > 0) & alone & admissible)
    lowest, highest = np.ceil((-reach - angle) / (2 * np.pi)), np.floor((reach - angle) / (2 * np.pi))
    turns = [range(int(lowest[i]), int(highest[i]) + 1) for i in pairs]
    limits.check(prod(map(len, turns)), _BRANCHES, "branches of log P", "Merge states, or use shorter gaps.")
    left = np.linalg.pinv(right)
    one_turn = [-4 * np.pi * np.outer(right[:, i], left[i]).imag for i in pairs]
    for chosen in filter(any, product(*turns)):
        yield principal + np.tensordot(chosen, one_turn, 1), True
