"""Do groups move alike, so that their tables may be pooled? (Cohen & Singer 1979)"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel import options
from bayespanel.classical.goodness import deviance, p_value
from bayespanel.classical.tables import tabulate
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By, by_names
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.panel import Panel


def homogeneity(
    panel: Panel, *, between: str, within: By = None, merge: str | None = None, by: By = None, fewest: int = 5
) -> pd.DataFrame:
    """Test whether groups move between the states alike, so that their tables may be pooled.

    The test asks whether, among people who start in the same state, the next state is independent of the group (Cohen
    & Singer 1979). It does not adjust for the gaps between visits, so the groups should have been seen at similar gaps.

    Parameters
    ----------
    panel
        Data with any number of states.
    between
        The column whose groups might be pooled, such as sex.
    within
        A column, or a list of columns. The groups are compared apart at each of their levels, and the results are added
        up.
    merge
        A column that is used like ``within``, except that its levels are merged, from the first onwards, until every
        cell has ``fewest`` people or no level is left. The paper merges age groups in this way.
    by
        A column, or a list of columns, whose values make strata that each get a test of their own. By default there is
        one test.
    fewest
        The number of people that ``merge`` aims for in every cell.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, with the number of ``tables`` that were compared, their total likelihood-ratio statistic
        ``g2``, its degrees of freedom ``df`` and its ``p_value``. A small p-value means that the groups differ.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.homogeneity(bp.datasets.load("uttar_pradesh"), between="sex").round(2)
       tables    g2  df  p_value
    0       2  3.79   4     0.44
    """
    fewest = options.whole(fewest, "fewest", 0, 10**9)
    if not isinstance(between, str) or not isinstance(merge, str | None):
        raise BayespanelError("between and merge must each be the name of one column.")
    outer = [*by_names(by), *by_names(within)]
    names = [*outer, *by_names(merge), between]
    if len(set(names)) < len(names):
        raise BayespanelError("between, within, merge and by must name different columns.")
    strata, fine = (tabulate(panel, columns, equal_gaps=False) for columns in (by, names))
    group, groups = pd.factorize(fine.labels[between])
    if len(groups) < 2:
        raise BayespanelError(f"between={between!r} has only one level. Name a column with two or more.")
    # A block is one level of by and within. Inside it, the levels of merge follow each other.
    stratum, block, level = (_numbered(fine.labels, columns) for columns in (by_names(by), outer, names[:-1]))
    totals = np.zeros((len(strata.labels), 3))
    for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1):
        step = level[rows] - level[rows[0]]
        counts = np.zeros((step[-1] + 1, len(groups), *fine.counts.shape[1:]))
        counts[step, group[rows]] = fine.counts[rows]
        for from_one_state in counts.transpose(2, 0, 1, 3):
            for table in _merged(from_one_state, fewest):
                totals[stratum[rows[0]]] += _independence(table)
    tables, g2, df = totals.T
    return strata.frame({"tables": tables.astype(int), "g2": g2, "df": df.astype(int), "p_value": p_value(g2, df)})


def _numbered(labels: pd.DataFrame, names: Sequence[str]) -> NDArray[np.int64]:
    """Number the distinct values of the leading columns, by which the labels are already sorted."""
    return row_codes(np.zeros(len(labels)), *(labels[name] for name in names))


def _merged(levels: NDArray[np.float64], fewest: int) -> Iterator[NDArray[np.float64]]:
    """Sums of consecutive tables. Groups and final states that never occur are left out."""
    group_occurs, state_occurs = levels.any(axis=(0, 2)), levels.any(axis=(0, 1))
    levels = levels[:, group_occurs][:, :, state_occurs]
    start = 0
    for stop in range(1, len(levels) + 1):
        table = levels[start:stop].sum(axis=0)
        if table.any() and (stop == len(levels) or (table >= fewest).all()):
            yield table
            start = stop


def _independence(table: NDArray[np.float64]) -> tuple[bool, float, int]:
    """Whether the table allows a comparison, its G² and its degrees of freedom."""
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    df = int((np.count_nonzero(rows) - 1) * (np.count_nonzero(columns) - 1))
    return df > 0, float(deviance(table, np.outer(rows, columns) / table.sum())), df
