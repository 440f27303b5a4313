"""Microscopy tables adjusted to the prevalence that PCR would find (Castro et al. 2016)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayespanel import limits, options
from bayespanel.classical.tables import ratio, tabulate
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel

_MOST_TABLES = 1_000_000


def pcr_adjustment(panel: Panel, *, first_ratio: ArrayLike, second_ratio: ArrayLike, by: By = None) -> pd.DataFrame:
    """List every table that would match the prevalences by PCR, given a table from microscopy.

    The two prevalences leave one cell of the table free, so the choice among these tables is an assumption. Castro et
    al. (2016) take one in which ``p11`` is above ``p22``. ``bp.read`` can read the rows as they are.

    Parameters
    ----------
    panel
        Data with two states, and with equal gaps between visits within each stratum.
    first_ratio, second_ratio
        The prevalence by microscopy divided by the prevalence by PCR, at the first survey and at the second. Take them
        from studies with a similar prevalence by microscopy. With a list of ratios, the adjusted prevalences are
        averaged.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.

    Returns
    -------
    pandas.DataFrame
        A row for each possible table in each stratum. It has a ``candidate`` number, the counts ``n11``, ``n12``,
        ``n21`` and ``n22``, the ``interval``, the shares who stay negative and positive (``p11``, ``p22``), and the
        adjusted ``first_prevalence`` and ``second_prevalence``.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> microscopy = bp.read(pd.DataFrame({"n11": [100], "n12": [43], "n21": [90], "n22": [23]}), interval=40)
    >>> adjusted = bp.classical.pcr_adjustment(microscopy, first_ratio=0.551, second_ratio=0.5)
    >>> adjusted.query("n11 == 40")[["n11", "n12", "n21", "n22"]]
        n11  n12  n21  n22
    40   40   11   84  121
    """
    tables = tabulate(panel, by, states=2)
    everyone = tables.totals.sum(axis=1)
    positives = []
    for name, ratios, axis in (("first_ratio", first_ratio, 2), ("second_ratio", second_ratio, 1)):
        by_microscopy = tables.counts.sum(axis=axis)[:, 1]
        scaled = by_microscopy * np.mean(1 / options.numbers(ratios, name, above=0))
        if (over := scaled > everyone * (1 + 1e-12)).any():
            raise BayespanelError(f"{name} puts the prevalence above 1 in {tables.names(over)}. Raise it.")
        positives.append(scaled)
    first, second = np.rint(positives).astype(int)
    overlap = first + second - everyone.astype(int)  # n22 − n11
    least_n11, most_n11 = np.maximum(0, -overlap), np.minimum(first, second) - overlap
    choices = most_n11 - least_n11 + 1
    limits.check(choices.sum(), _MOST_TABLES, "adjusted tables", "Adjust fewer or smaller strata at a time.")
    strata = np.arange(len(choices)).repeat(choices)
    candidate = np.concatenate([np.arange(count) for count in choices])
    n11 = least_n11[strata] + candidate
    n22 = n11 + overlap[strata]
    n12, n21 = second[strata] - n22, first[strata] - n22
    cells = {"n11": n11, "n12": n12, "n21": n21, "n22": n22, "interval": tables.interval[strata]}
    shares = {
        "p11": ratio(n11, n11 + n12),
        "p22": ratio(n22, n21 + n22),
        "first_prevalence": ratio(positives[0], everyone)[strata],
        "second_prevalence": ratio(positives[1], everyone)[strata],
    }
    return tables.frame({"candidate": candidate, **cells, **shares}, strata)
