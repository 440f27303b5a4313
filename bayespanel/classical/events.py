"""Rates per person in the population, and their standardisation (Singer & Cohen 1980)."""

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.classical.tables import ratio
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By, by_names

_NEEDED = ("n1", "n2", "q1", "q2")
_ESTIMATES = (*_NEEDED, "p11", "p22", "var_q1", "cov", "var_q2", "cov_imag")


def event_rates(
    rates: pd.DataFrame, *, at: float = 0, prevalence: float | str | None = None, within: By = None
) -> pd.DataFrame:
    """Turn rates per person at risk into infections and recoveries per person in the population.

    These depend on the prevalence. To compare strata fairly, standardise them to one prevalence (Singer & Cohen 1980).

    Parameters
    ----------
    rates
        The result of ``closed_form`` or ``correct_misclassification``. Any table will do that has the numbers who start
        negative and positive (``n1``, ``n2``) and the rates of incidence and recovery (``q1``, ``q2``).
    at
        The time since the first survey, in the unit of the rates. By default the result is for the first survey itself.
    prevalence
        The share of positives from which every stratum starts. Give a number from 0 to 1, or ``"lowest"``,
        ``"highest"`` or ``"pooled"`` to take it from the strata. By default each stratum starts from its own.
    within
        A column of ``rates``, or a list of columns. The lowest, highest or pooled prevalence is then taken within each
        of their levels, and not over the whole table.

    Returns
    -------
    pandas.DataFrame
        A row for each row of ``rates``, with its labels, the starting ``prevalence``, and the infections ``r12`` and
        recoveries ``r21`` per person and unit of time. In the long run both tend to ``r_equilibrium``.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> rates = pd.DataFrame({"n1": [75], "n2": [25], "q1": [0.2], "q2": [0.3]})
    >>> bp.classical.event_rates(rates)
       prevalence   r12    r21  r_equilibrium
    0        0.25  0.15  0.075           0.12
    """
    if not isinstance(rates, pd.DataFrame) or not set(_NEEDED) <= set(rates.select_dtypes("number")):
        raise BayespanelError(
            "rates must be a table with numbers in n1, n2, q1 and q2, as closed_form(panel, by=...) returns."
        )
    is_long_run = options.is_number(at) and at == np.inf
    at = np.inf if is_long_run else options.number(at, "at", low=0)
    values = rates[list(_NEEDED)].to_numpy(float)
    if (values < 0).any():
        raise BayespanelError("rates has a negative value in n1, n2, q1 or q2. Correct or remove that row.")
    q1, q2 = values[:, 2:].T
    start = _starting_prevalence(rates, prevalence, by_names(within))
    settled = ratio(q1, q1 + q2, otherwise=0)
    elapsed = np.where(q1 + q2 > 0, at, 0)  # so that no rate of zero meets an infinite time
    now = settled + (start - settled) * np.exp(-(q1 + q2) * elapsed)
    labels = rates.drop(columns=[name for name in rates if name in _ESTIMATES])
    table = labels.assign(prevalence=start, r12=q1 * (1 - now), r21=q2 * now, r_equilibrium=q2 * settled)
    with_unit_last = sorted(table, key=lambda name: name == "time_unit")
    return table[with_unit_last]


def _starting_prevalence(rates: pd.DataFrame, standard: float | str | None, within: tuple) -> np.ndarray:
    if within and not isinstance(standard, str):
        raise BayespanelError("within needs prevalence to be 'lowest', 'highest' or 'pooled'.")
    positive, everyone = rates["n2"], rates["n1"] + rates["n2"]
    if standard is None:
        return (positive / everyone).to_numpy()
    if not isinstance(standard, str):
        return np.full(len(rates), options.number(standard, "prevalence", low=0, high=1))
    options.known_keys(within, "column in within", rates.columns)
    groups = [rates[name] for name in within] or np.zeros(len(rates))
    if options.choice(standard, "prevalence", ("lowest", "highest", "pooled")) == "pooled":
        pooled = positive.groupby(groups).transform("sum") / everyone.groupby(groups).transform("sum")
        return pooled.to_numpy()
    extreme = "min" if standard == "lowest" else "max"
    return (positive / everyone).groupby(groups).transform(extreme).to_numpy()
