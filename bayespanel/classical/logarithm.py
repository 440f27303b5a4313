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

_MOST_BRANCHES = 1_000
_ZERO = 1e-10


def matrix_log(panel: Panel, *, by: By = None) -> pd.DataFrame:
    """Find the rates that would give an observed table exactly, as the logarithm of its matrix of proportions.

    A matrix can have several logarithms, called branches. The principal one is always given, by its real part. Any
    other is given if it is admissible: it is real, and its eigenvalues lie where those of a matrix of rates must. Other
    branches are sought only among complex eigenvalues that are not repeated (Cohen & Singer 1979).

    Parameters
    ----------
    panel
        Data with any number of states, and with equal gaps between visits within each stratum. A state in which nobody
        starts is taken as one that nobody leaves.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of states on each branch of each stratum, with ``from``, ``to``, ``branch`` (0 is the
        principal one), the ``rate`` per ``time_unit``, ``admissible`` and ``generator``. ``generator`` is true if the
        branch is admissible and no rate between different states is negative, so that a Markov chain gives the table
        exactly. A singular matrix has no logarithm: its rates are NaN, and a warning names the stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = bp.classical.matrix_log(bp.datasets.load("garki_mixed_species"))
    >>> rates[["from", "to", "rate", "generator"]].head(4).round(4)
          from          to    rate  generator
    0  neither     neither -0.0102      False
    1  neither    malariae  0.0020      False
    2  neither  falciparum  0.0092      False
    3  neither        both -0.0011      False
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
    """P by stratum, in which a state that nobody starts in is never left."""
    return np.where(tables.totals[:, :, None] > 0, tables.proportions, np.eye(len(tables.states)))


def _branches(matrix: NDArray, principal: NDArray) -> Iterator[tuple[NDArray, bool]]:
    """The principal logarithm, then the other admissible ones, each with whether it is admissible."""
    values, right = linalg.eig(matrix)
    has_negative_eigenvalue = ((values.real < 0) & (np.abs(values.imag) < _ZERO)).any()
    if np.isnan(principal).any() or has_negative_eigenvalue:
        yield principal, False
        return
    angle = np.angle(values)
    widest_angle = -np.log(np.abs(values)) / np.tan(np.pi / len(matrix)) + _ZERO
    admissible = bool((np.abs(angle) <= widest_angle).all())
    yield principal, admissible
    # Each other branch adds whole turns to the angles of some pairs of complex eigenvalues.
    is_unrepeated = (np.abs(values[:, None] - values) < 1e-6).sum(axis=1) == 1
    pairs = np.flatnonzero((values.imag > 0) & is_unrepeated & admissible)
    lowest = np.ceil((-widest_angle - angle) / (2 * np.pi))
    highest = np.floor((widest_angle - angle) / (2 * np.pi))
    turns = [range(int(lowest[i]), int(highest[i]) + 1) for i in pairs]
    limits.check(prod(map(len, turns)), _MOST_BRANCHES, "branches of log P", "Merge states, or use shorter gaps.")
    left = np.linalg.pinv(right)
    one_turn = [-4 * np.pi * np.outer(right[:, i], left[i]).imag for i in pairs]
    for chosen in filter(any, product(*turns)):
        yield principal + np.tensordot(chosen, one_turn, 1), True
