"""Rates with loss to follow-up, by the approximation of Verma et al. (1983)."""

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.classical.tables import ratio, tabulate
from bayespanel.classical.two_state import log_slope
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def one_transition(panel: Panel, *, by: By = None, lost: str = "lost") -> pd.DataFrame:
    """Estimate the rates of incidence, recovery and loss to follow-up, as Verma et al. (1983) did.

    The method supposes that nobody leaves a state and returns to it between two surveys, which makes the rates a little
    low. ``bp.Markov(lost="lost")`` is the exact model.

    Parameters
    ----------
    panel
        Data with three states (negative, positive and lost), and with equal gaps between visits within each stratum.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    lost
        The label of the state that means lost to follow-up.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum. It has the rates per ``time_unit`` of incidence (``q1``), recovery (``q2``), loss of
        negatives (``loss1``) and loss of positives (``loss2``). ``prevalence`` is the equilibrium prevalence,
        q1/(q1 + q2), and ``episode`` is the mean duration of infection, 1/q2. If nobody stays negative, or nobody stays
        positive, the values are NaN and a warning names the stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = bp.classical.one_transition(bp.datasets.load("uttar_pradesh"), by="sex")
    >>> rates[["sex", "q1", "q2", "loss1"]].round(4)
         sex      q1      q2   loss1
    0    men  0.0011  0.0315  0.0327
    1  women  0.0006  0.0202  0.0299
    """
    tables = tabulate(panel, by, states=3)
    tables = tables.negative_first(last=[options.choice(lost, "lost state", tables.states)])
    if tables.counts[:, 2, :2].any():
        raise BayespanelError(f"People return from {lost!r}, which must be final. Remove those visits.")
    stay = tables.proportions[:, [0, 1], [0, 1]].T
    exists = (stay > 0).all(axis=0)
    tables.warn(~exists, "No estimate exists in {}: nobody stays in one of the states. Use bayespanel.fit.")
    stay = np.where(exists, stay, np.nan)
    moved = tables.proportions[:, [0, 1], [1, 0]].T
    q1, q2 = rates = moved * log_slope(stay[0] / stay[1]) / stay[1] / tables.interval
    loss = -np.log(stay) / tables.interval - rates
    tables.warn(
        (loss < -1e-12).any(axis=0),
        "A rate of loss is negative in {}, so the approximation fails there. Use bayespanel.Markov(lost=).",
    )
    derived = {"prevalence": ratio(q1, q1 + q2), "episode": ratio(1, q2, otherwise=np.inf)}
    return tables.frame(
        {"q1": q1, "q2": q2, "loss1": loss[0], "loss2": loss[1], **derived, "time_unit": tables.time_unit}
    )
