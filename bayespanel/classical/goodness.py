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
    """Observed and expected counts, with Freeman–Tukey residuals.

    Parameters
    ----------
    panel : Panel
    model : DataFrame, "independent" or "conditional"
        A table of ``from``, ``to`` and ``rate`` or ``estimate``, such as ``fit.rates()``. Or a discrete-time
        model of two species: each its own chain ("independent", the paper's model 1), or their outcomes
        independent given the starting state ("conditional", its model 2).
    by : str or list of str, optional

    Returns
    -------
    DataFrame
        ``from``, ``to``, ``count``, ``expected`` and ``residual``. A residual beyond ±2 marks a poor fit.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cells = expected_counts(bp.datasets.load("garki_mixed_species"), "independent")
    >>> cells["expected"].head(4).round(1).tolist()
    [337.5, 18.1, 167.4, 9.0]
    """
    tables, expected = _fitted(panel, model, by)
    residual = _freeman_tukey(tables.counts, expected)
    return tables.cell_frame({"count": tables.counts.astype(int), "expected": expected, "residual": residual})


def goodness_of_fit(
    panel: Panel, model: str | pd.DataFrame, *, by: By = None, parameters: int | None = None
) -> pd.DataFrame:
    """The likelihood-ratio, Pearson and Freeman–Tukey statistics of a fit.

    Parameters
    ----------
    panel, model, by
        As in `expected_counts`.
    parameters : int
        With a table of rates, how many parameters were fitted in each stratum: 8 for Q, 6 for M and L.

    Returns
    -------
    DataFrame
        For each stratum ``g2``, ``chi2``, ``ft2``, ``df`` and the ``p_value`` of ``g2``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> goodness_of_fit(bp.datasets.load("garki_mixed_species"), "conditional").round(2)
         g2  chi2   ft2  df  p_value
    0  5.49  4.61  4.99   4     0.24
    """
    tables, expected = _fitted(panel, model, by)
    observed, started = tables.counts, tables.totals > 0
    if not isinstance(model, str):
        fitted = np.array(options.whole(parameters, "parameters (the number fitted)", 0, observed[0].size))
    elif parameters is not None:
        raise BayespanelError(f"The model {model!r} counts its own parameters. Leave parameters out.")
    elif model == "conditional":
        fitted = 2 * started.sum(axis=1)
    else:
        fitted = np.sum([started.reshape(-1, 2, 2).any(axis=axis) for axis in (1, 2)], axis=(0, 2))
    df = (started.sum(axis=1) * (len(tables.states) - 1) - fitted).clip(0)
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


def _freeman_tukey(observed: NDArray, expected: NDArray) -> NDArray[np.float64]:
    return np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1)


def _fitted(panel: Panel, model: str | pd.DataFrame, by: By) -> tuple[Tables, NDArray[np.float64]]:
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
