"""A test that misses some positives: the formulas of the erratum to Singer & Cohen (1980)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel import options
from bayespanel.classical import ranges, two_state
from bayespanel.classical.tables import Tables, ratio, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def apply_misclassification(*, p11: float, p22: float, prevalence: float, false_negative: float) -> pd.DataFrame:
    """What a survey would observe if each positive read negative with chance ``false_negative``.

    Parameters
    ----------
    p11, p22 : float
        The true probabilities of being negative again, and positive again.
    prevalence : float
        The true share of positives at the first survey.
    false_negative : float

    Returns
    -------
    DataFrame
        One row: the observed ``p11``, ``p22``, ``trace`` and ``prevalence``.

    Examples
    --------
    >>> apply_misclassification(p11=0.9, p22=0.8, prevalence=0.5, false_negative=0.25).round(3)
        p11  p22  trace  prevalence
    0  0.82  0.6   1.42       0.375
    """
    p11, p22 = ranges.number("p11", p11, 0, 1, "[]"), ranges.number("p22", p22, 0, 1, "[]")
    prevalence = ranges.number("prevalence", prevalence, 0, 1)
    sensitivity = 1 - ranges.number("false_negative", false_negative, 0, 1, "[)")
    seen = sensitivity * prevalence
    trace = 1 + (p11 + p22 - 1) * (1 - false_negative / (1 - seen))
    stays = sensitivity * p22
    return pd.DataFrame([{"p11": trace - stays, "p22": stays, "trace": trace, "prevalence": seen}])


def correct_misclassification(
    panel: Panel, *, false_negative: float, by: By = None, method: str = "exact"
) -> pd.DataFrame:
    """Two-state rates corrected for a known chance that a positive reads negative.

    Parameters
    ----------
    panel : Panel
    false_negative : float
        It must come from outside: a two-wave table does not identify it.
    by : str or list of str, optional
    method : {"exact", "first-order"}
        The exact inverse, or the erratum's linear correction of the uncorrected rates.

    Returns
    -------
    DataFrame
        For each stratum the corrected ``n1``, ``n2``, ``p11``, ``p22``, ``q1`` and ``q2``, and
        ``time_unit``. Where no true table could look like the data, they are NaN, with a warning.

    Examples
    --------
    >>> import bayespanel as bp
    >>> table = pd.DataFrame({"n11": [820], "n12": 180, "n21": 240, "n22": 360, "interval": 1})
    >>> correct_misclassification(bp.read(table), false_negative=0.25)[["n2", "p11", "p22"]].round(3)
          n2  p11  p22
    0  800.0  0.9  0.8
    """
    exact = options.choice(method, "method", ("exact", "first-order")) == "exact"
    sensitivity = 1 - ranges.number("false_negative", false_negative, 0, 1, "[)")
    tables = tabulate(panel, by, states=2)
    seen = two_state.moves(tables)
    p22 = (1 - seen[:, 1]) / sensitivity
    p11 = 1 + (1 - seen.sum(axis=1)) / attenuation(tables, false_negative) - p22
    impossible = np.maximum(p11, p22) > 1 + 1e-12
    tables.warn(impossible, "Too few people change state in {} for so many false negatives. Lower false_negative.")
    moved = np.where((impossible | np.isnan(p11))[:, None], np.nan, 1 - np.c_[p11, p22].clip(0, 1))
    if exact:
        rates = two_state.rates(moved)
    else:
        rates = two_state.rates(seen) + np.einsum("sij,sj->si", two_state.jacobian(seen), moved - seen)
    n2 = np.where(np.isnan(moved[:, 0]), np.nan, tables.totals[:, 1] / sensitivity)
    (p11, p22), (q1, q2) = 1 - moved.T, rates.T / tables.interval
    table = {"n1": tables.totals.sum(axis=1) - n2, "n2": n2, "p11": p11, "p22": p22}
    return tables.frame({**table, "q1": q1, "q2": q2, "time_unit": tables.time_unit})


def attenuation(tables: Tables, false_negative: float) -> NDArray[np.float64]:
    """The factor by which false negatives shrink trace − 1, by stratum."""
    negative = tables.totals[:, 0]
    factor = 1 - false_negative * ratio(tables.totals.sum(axis=1), negative)
    tables.warn(
        factor <= 0, "The share who first read negative is no more than false_negative in {}. Lower false_negative."
    )
    return np.where(factor > 0, factor, np.nan)
