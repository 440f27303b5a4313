"""A check of the Markov property from three or more survey waves (Cohen & Singer 1979)."""

from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from bayespanel import limits
from bayespanel.classical.tables import ratio, tabulate
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.panel.text import number_label

_MOST_WAVES = 50
_MOST_ROWS = 5_000_000


def chapman_kolmogorov(panel: Panel, *, wave: str | None = None, by: By = None) -> pd.DataFrame:
    """Check whether the next state depends only on the present one, from three or more survey waves.

    If it does, the chances of moving from a first wave to a last can be worked out by way of any wave between them. For
    waves s, t and u, the residual is P(s, t) P(t, u) − P(s, u), where each matrix P comes from everyone who was seen at
    both of its waves (Cohen & Singer 1979). A Markov process gives residuals near zero. There is no test for them.

    Parameters
    ----------
    panel
        Visits, with any number of states. Some people must have been seen at least three times.
    wave
        The column that names the survey round of each visit. Give it if the visits of one round fall on different
        dates. By default each distinct time is a wave.
    by
        A column, or a list of columns, whose values make strata that are each checked apart. People stay in the stratum
        of their first visit. By default everyone is checked together.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of states and each three waves in each stratum, with ``from``, ``to``, the ``first``,
        ``middle`` and ``last`` wave, and the ``residual``. A negative residual from a state to itself means that the
        state persists more than a Markov process allows, as when people differ in their rates. The residual is NaN if
        nobody was seen in a state that it needs.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> visits = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [0, 1, 2] * 2, "state": [0, 1, 0, 1, 1, 1]})
    >>> bp.classical.chapman_kolmogorov(bp.read(visits))
      from to first middle last  residual
    0    0  0     0      1    2      -0.5
    1    0  1     0      1    2       0.5
    2    1  0     0      1    2       0.5
    3    1  1     0      1    2      -0.5
    """
    tables = tabulate(panel, by, equal_gaps=False)
    visits, k, strata = panel.visits, len(tables.states), len(tables.labels)
    number, names = _waves(panel, wave)
    limits.check(comb(len(names), 3) * strata * k * k, _MOST_ROWS, "residuals", "Use fewer waves or strata.")
    state = np.full((len(names), len(visits.weight)), -1)
    state[number, visits.person] = visits.state
    stratum = panel.strata(by)[0][visits.is_first]
    observed = {}
    for s, t in combinations(range(len(names)), 2):
        both = (state[s] >= 0) & (state[t] >= 0)
        cell = (stratum[both] * k + state[s, both]) * k + state[t, both]
        counts = np.bincount(cell, visits.weight[both], strata * k * k).reshape(strata, k, k)
        observed[s, t] = ratio(counts, counts.sum(axis=2, keepdims=True))
    triples = np.array(list(combinations(range(len(names)), 3)))
    residuals = [_product(observed[s, t], observed[t, u]) - observed[s, u] for s, t, u in triples]
    first, middle, last = np.tile(names[triples], (strata, 1)).T[:, :, None, None]
    residual = np.stack(residuals, axis=1).reshape(-1, k, k)
    columns = {"first": first, "middle": middle, "last": last, "residual": residual}
    return tables.cell_frame(columns, np.arange(strata).repeat(len(triples)))


def _product(early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """A matrix product in which an empty row of ``late`` matters only if somebody reaches it."""
    return np.where((early > 0) @ np.isnan(late), np.nan, early @ np.nan_to_num(late))


def _waves(panel: Panel, wave: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Each visit's wave, numbered in order of mean time, and the waves' names."""
    visits = panel.visits
    if not isinstance(wave, str | None):
        raise BayespanelError(f"wave must be the name of one column, not {wave!r}.")
    if not (np.bincount(visits.person) >= 3).any():
        raise BayespanelError(f"Nobody in {panel.source} has three visits. This check needs repeated visits.")
    code, labels = pd.factorize(visits.time if wave is None else panel.labels(wave))
    limits.check(len(labels), _MOST_WAVES, "waves", "Name the column that holds the survey round in wave=.")
    if (code < 0).any():
        raise BayespanelError(f"{wave!r} is missing in rows {listing(visits.row[code < 0])}. Fill it in.")
    order = np.argsort(np.bincount(code, visits.time) / np.bincount(code))
    number = np.argsort(order)[code]
    ends = visits.starts + 1
    if (stalled := ends[number[ends] <= number[visits.starts]]).size:
        raise BayespanelError(
            f"In rows {listing(visits.row[stalled])} a person repeats a wave of {wave!r} or returns to an "
            "earlier one. Keep one visit for each person and wave."
        )
    names = [number_label(label) if wave is None else label for label in labels]
    return number, np.array(names)[order]
