"""A test that misses some positives: the formulas of the erratum to Singer & Cohen (1980)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel import options
from bayespanel.classical import two_state
from bayespanel.classical.tables import Tables, ratio, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def apply_misclassification(*, p11: float, p22: float, prevalence: float, false_negative: float) -> pd.DataFrame:
    """Show what a survey would observe if its test missed some of the positives.

    Parameters
    ----------
    p11, p22
        The true chance that a negative person is negative again at the next survey, and that a positive person is
        positive again.
    prevalence
        The true share of positives at the first survey.
    false_negative
        The chance that a positive person reads negative, which is 1 minus the sensitivity.

    Returns
    -------
    pandas.DataFrame
        One row, with ``p11``, ``p22``, their sum ``trace``, and ``prevalence``, all as they would be observed.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.apply_misclassification(p11=0.9, p22=0.8, prevalence=0.5, false_negative=0.25).round(3)
        p11  p22  trace  prevalence
    0  0.82  0.6   1.42       0.375
    """
    p11, p22 = options.number(p11, "p11", low=0, high=1), options.number(p22, "p22", low=0, high=1)
    prevalence = options.number(prevalence, "prevalence", above=0, below=1)
    sensitivity = 1 - options.number(false_negative, "false_negative", low=0, below=1)
    seen = sensitivity * prevalence
    trace = 1 + (p11 + p22 - 1) * (1 - false_negative / (1 - seen))
    stays = sensitivity * p22
    return pd.DataFrame([{"p11": trace - stays, "p22": stays, "trace": trace, "prevalence": seen}])


def correct_misclassification(
    panel: Panel, *, false_negative: float, by: By = None, method: str = "exact"
) -> pd.DataFrame:
    """Estimate incidence and recovery, corrected for a test that misses a known share of the positives.

    Parameters
    ----------
    panel
        Data with two states, and with equal gaps between visits within each stratum.
    false_negative
        The chance that a positive person reads negative, which is 1 minus the sensitivity. It must come from other
        evidence, because a table from two surveys cannot tell it.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    method
        ``"exact"`` finds the true table that would look like the data. ``"first-order"`` applies the linear correction
        of the erratum to Singer & Cohen (1980) to the uncorrected rates.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, with corrected values: the numbers who start negative and positive (``n1``, ``n2``),
        their chances of being so again (``p11``, ``p22``), and the rates per ``time_unit`` of incidence (``q1``) and
        recovery (``q2``). If no true table could look like the data, they are NaN and a warning names the stratum.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> table = bp.read(pd.DataFrame({"n11": [820], "n12": [180], "n21": [240], "n22": [360]}), interval=1)
    >>> bp.classical.correct_misclassification(table, false_negative=0.25)[["n2", "p11", "p22"]].round(3)
          n2  p11  p22
    0  800.0  0.9  0.8
    """
    exact = options.choice(method, "method", ("exact", "first-order")) == "exact"
    sensitivity = 1 - options.number(false_negative, "false_negative", low=0, below=1)
    tables = tabulate(panel, by, states=2)
    seen = two_state.moves(tables)
    p22 = (1 - seen[:, 1]) / sensitivity
    p11 = 1 + (1 - seen.sum(axis=1)) / attenuation(tables, false_negative) - p22
    impossible = np.maximum(p11, p22) > 1 + 1e-12
    tables.warn(impossible, "Too few people change state in {} for so many false negatives. Lower false_negative.")
    moved = 1 - np.column_stack([p11, p22]).clip(0, 1)
    moved[impossible | np.isnan(p11)] = np.nan
    if exact:
        rates = two_state.rates(moved)
    else:
        rates = two_state.rates(seen) + np.einsum("sij,sj->si", two_state.jacobian(seen), moved - seen)
    n2 = np.where(np.isnan(moved[:, 0]), np.nan, tables.totals[:, 1] / sensitivity)
    p11, p22 = 1 - moved.T
    q1, q2 = rates.T / tables.interval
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
