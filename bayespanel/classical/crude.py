"""Rates that need no model (Castro et al. 2016)."""

import pandas as pd

from bayespanel.classical.tables import ratio, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def crude_rates(panel: Panel, *, by: By = None) -> pd.DataFrame:
    """Two simple measures of incidence. With unequal gaps they use the mean gap.

    Returns
    -------
    DataFrame
        For each stratum ``crude``, the share of negatives next found positive, and ``inc``, the share of
        everyone found positive at either survey, both divided by the gap; and ``time_unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> crude_rates(bp.datasets.load("dar_es_salaam_stages"), by=["rounds", "stage"]).head(1).round(4)
      rounds stage   crude     inc time_unit
    0    R12     I  0.0176  0.0192      week
    """
    tables = tabulate(panel, by, states=2, equal_gaps=False)
    crude = tables.proportions[:, 0, 1] / tables.interval
    inc = (1 - ratio(tables.counts[:, 0, 0], tables.totals.sum(axis=1))) / tables.interval
    return tables.frame({"crude": crude, "inc": inc, "time_unit": tables.time_unit})
