"""Expected counts and the statistics that compare them with the data (Cohen & Singer 1979)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special

from bayespanel import options
from bayespanel.classical.rate_matrices import rate_matrices
from bayespanel.classical.tables import Tables, ratio, tabulate
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def expected_counts(panel: Panel, model: str | pd.DataFrame, *, by: By = None) -> pd.DataFrame:
    """Compare each observed count with the count that a model expects (Cohen & Singer 1979).

    Parameters
    ----------
    panel
        The data. A table of rates needs equal gaps between visits within each stratum. The two named models need four
        states, in the order neither, first species, second species, both.
    model
        A table of rates, such as ``fit.rates()``, with the columns ``from``, ``to``, and ``rate`` or ``estimate``. Or
        the name of a model of two species from one survey to the next. In ``"independent"``, the paper's model 1, each
        species comes and goes regardless of the other. In ``"conditional"``, its model 2, the two results are
        independent among people who started in the same state.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of states in each stratum, with ``from``, ``to``, the observed ``count``, the ``expected``
        count and the Freeman–Tukey ``residual``. A residual beyond ±2 marks a poor fit.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cells = bp.classical.expected_counts(bp.datasets.load("garki_mixed_species"), "independent")
    >>> cells["expected"].head(4).round(1).tolist()
    [337.5, 18.1, 167.4, 9.0]
    """
    tables, expected = _with_expected(panel, model, by)
    residual = _freeman_tukey(tables.counts, expected)
    return tables.cell_frame({"count": tables.counts.astype(int), "expected": expected, "residual": residual})


def goodness_of_fit(
    panel: Panel, model: str | pd.DataFrame, *, by: By = None, parameters: int | None = None
) -> pd.DataFrame:
    """Test whether a model fits the observed counts (Cohen & Singer 1979).

    Parameters
    ----------
    panel
        The data. A table of rates needs equal gaps between visits within each stratum. The two named models need four
        states, in the order neither, first species, second species, both.
    model
        A table of rates, such as ``fit.rates()``, or ``"independent"`` or ``"conditional"``, as ``expected_counts``
        describes them.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    parameters
        How many parameters were fitted in each stratum. It is needed with a table of rates: for two species it is 8
        under the constraint Q, and 6 under M or L. The two named models count their own.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, with the likelihood-ratio (``g2``), Pearson (``chi2``) and Freeman–Tukey (``ft2``)
        statistics, their degrees of freedom ``df``, and the ``p_value`` of ``g2``. A small p-value means a poor fit. It
        is NaN if no degree of freedom is left.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.goodness_of_fit(bp.datasets.load("garki_mixed_species"), "conditional").round(2)
         g2  chi2   ft2  df  p_value
    0  5.49  4.61  4.99   4     0.24
    """
    tables, expected = _with_expected(panel, model, by)
    observed = tables.counts
    free_proportions = (tables.totals > 0).sum(axis=1) * (len(tables.states) - 1)
    df = (free_proportions - _parameter_count(tables, model, parameters)).clip(0)
    g2 = deviance(observed, expected)
    chi2 = ratio((observed - expected) ** 2, expected, otherwise=0).sum(axis=(1, 2))
    ft2 = (_freeman_tukey(observed, expected) ** 2).sum(axis=(1, 2))
    return tables.frame({"g2": g2, "chi2": chi2, "ft2": ft2, "df": df, "p_value": p_value(g2, df)})


def deviance(observed: NDArray, expected: NDArray) -> NDArray[np.float64]:
    """G² over the last two axes."""
    return (2 * special.rel_entr(observed, expected).sum(axis=(-2, -1))).clip(0)


def p_value(statistic: NDArray, df: NDArray) -> NDArray[np.float64]:
    """The upper tail of χ², or NaN where there are no degrees of freedom."""
    return np.where(df > 0, special.chdtrc(df, statistic), np.nan)


def _parameter_count(tables: Tables, model: str | pd.DataFrame, given: int | None) -> NDArray[np.int64] | int:
    """By stratum. A starting state that nobody is in needs no parameter."""
    if not isinstance(model, str):
        return options.whole(given, "parameters (the number fitted)", 0, len(tables.states) ** 2)
    if given is not None:
        raise BayespanelError(f"The model {model!r} counts its own parameters. Leave parameters out.")
    is_started = tables.totals > 0
    if model == "conditional":  # one for each species, from each joint state
        return 2 * is_started.sum(axis=1)
    by_species = is_started.reshape(-1, 2, 2)  # one for each species, from each of its own two states
    return by_species.any(axis=1).sum(axis=1) + by_species.any(axis=2).sum(axis=1)


def _freeman_tukey(observed: NDArray, expected: NDArray) -> NDArray[np.float64]:
    return np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1)


def _with_expected(panel: Panel, model: str | pd.DataFrame, by: By) -> tuple[Tables, NDArray[np.float64]]:
    """The observed tables, and the counts that the model expects in them."""
    if isinstance(model, str):
        pool = options.choice(model, "model", ("independent", "conditional")) == "independent"
        tables = tabulate(panel, by, states=4, equal_gaps=False)
        probabilities = _independent_outcomes(tables.counts, pool)
    else:
        tables = tabulate(panel, by)
        probabilities = linalg.expm(np.nan_to_num(rate_matrices(tables, model, "model"))).clip(0)
    return tables, tables.totals[:, :, None] * probabilities


def _independent_outcomes(counts: NDArray[np.float64], pool: bool) -> NDArray[np.float64]:
    """P as a product over the species. With ``pool`` each ignores the other's starting state."""
    cube = counts.reshape(-1, 2, 2, 2, 2)  # second and first species before, then the same after
    probabilities = np.ones(cube.shape)
    for other_before, other_after in ((1, 3), (2, 4)):
        margin = cube.sum(axis=(other_before, other_after) if pool else other_after, keepdims=True)
        probabilities *= ratio(margin, margin.sum(axis=(3, 4), keepdims=True), otherwise=0)
    return probabilities.reshape(counts.shape)
