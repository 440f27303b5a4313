"""Rates that need no model (Castro et al. 2016)."""

import pandas as pd

from bayespanel.classical.tables import ratio, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def crude_rates(panel: Panel, *, by: By = None) -> pd.DataFrame:
    """Give two simple measures of incidence that need no model (Castro et al. 2016).

    Neither counts an infection that both starts and ends between two surveys.

    Parameters
    ----------
    panel
        Data with two states. If the gaps between visits are unequal, their mean is used.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum. ``crude`` is the share of negatives who are positive at the next survey, and ``inc`` is
        the share of everyone who is positive at either survey. Both are divided by the gap, so they are per
        ``time_unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> stages = bp.datasets.load("dar_es_salaam_stages")
    >>> bp.classical.crude_rates(stages, by=["rounds", "stage"]).head(1).round(4)
      rounds stage   crude     inc time_unit
    0    R12     I  0.0176  0.0192      week
    """
    tables = tabulate(panel, by, states=2, equal_gaps=False)
    crude = tables.proportions[:, 0, 1] / tables.interval
    inc = (1 - ratio(tables.counts[:, 0, 0], tables.totals.sum(axis=1))) / tables.interval
    return tables.frame({"crude": crude, "inc": inc, "time_unit": tables.time_unit})
