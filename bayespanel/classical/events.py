"""Rates per person in the population, and their standardisation (Singer & Cohen 1980)."""

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.classical import ranges
from bayespanel.classical.tables import ratio
from bayespanel.errors import BayespanelError, unknown
from bayespanel.panel.data import By, by_names

_NEEDED = ("n1", "n2", "q1", "q2")
_ESTIMATES = (*_NEEDED, "p11", "p22", "var_q1", "cov", "var_q2", "cov_imag")


def event_rates(
    rates: pd.DataFrame, *, at: float = 0, prevalence: float | str | None = None, within: By = None
) -> pd.DataFrame:
    """Infections and recoveries per person in the population, rather than per person at risk.

    Parameters
    ----------
    rates : DataFrame
        From `closed_form` or `correct_misclassification`, or any table with ``n1``, ``n2``, ``q1``, ``q2``.
    at : float
        The time since the first survey.
    prevalence : float or {"lowest", "highest", "pooled"}, optional
        Standardise: start every stratum from this share of positives instead of its own.
    within : str or list of str, optional
        Take the lowest, highest or pooled prevalence within each level of these columns.

    Returns
    -------
    DataFrame
        The labels of ``rates``, the starting ``prevalence``, infections ``r12``, recoveries ``r21``, and
        ``r_equilibrium``, the limit of both.

    Examples
    --------
    >>> table = pd.DataFrame({"n1": [75], "n2": 25, "q1": 0.2, "q2": 0.3})
    >>> event_rates(table)
       prevalence   r12    r21  r_equilibrium
    0        0.25  0.15  0.075           0.12
    """
    if not isinstance(rates, pd.DataFrame) or not set(_NEEDED) <= set(rates.select_dtypes("number")):
        raise BayespanelError(
            "rates must be a table with numbers in n1, n2, q1 and q2, as closed_form(panel, by=...) returns."
        )
    at = ranges.number("at", at, 0, np.inf, "[]")
    values = rates[list(_NEEDED)].to_numpy(float)
    if (values < 0).any():
        raise BayespanelError("rates has a negative value in n1, n2, q1 or q2. Correct or remove that row.")
    q1, q2 = values[:, 2:].T
    start = _starting_prevalence(rates, prevalence, by_names(within))
    settled = ratio(q1, q1 + q2, otherwise=0)
    now = settled + (start - settled) * np.exp(-(q1 + q2) * np.where(q1 + q2 > 0, at, 0))
    labels = rates.drop(columns=[name for name in rates if name in _ESTIMATES])
    table = labels.assign(prevalence=start, r12=q1 * (1 - now), r21=q2 * now, r_equilibrium=q2 * settled)
    return table[sorted(table, key=lambda name: name == "time_unit")]


def _starting_prevalence(rates: pd.DataFrame, standard: float | str | None, within: tuple) -> np.ndarray:
    if within and not isinstance(standard, str):
        raise BayespanelError("within needs prevalence to be 'lowest', 'highest' or 'pooled'.")
    positive, everyone = rates["n2"], rates["n1"] + rates["n2"]
    if standard is None:
        return (positive / everyone).to_numpy()
    if not isinstance(standard, str):
        return np.full(len(rates), ranges.number("prevalence", standard, 0, 1, "[]"))
    for name in within:
        if name not in rates:
            raise unknown("column in within", name, rates.columns)
    groups = [rates[name] for name in within] or np.zeros(len(rates))
    if options.choice(standard, "prevalence", ("lowest", "highest", "pooled")) == "pooled":
        return (positive.groupby(groups).transform("sum") / everyone.groupby(groups).transform("sum")).values
    return (positive / everyone).groupby(groups).transform("min" if standard == "lowest" else "max").values
