"""Starting values for the two-species models Q, M and L (Cohen & Singer 1979)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.classical.logarithm import principal_log
from bayespanel.classical.rate_matrices import rate_matrices, with_diagonal
from bayespanel.classical.tables import tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel

# Rows: gain and loss of a species alone, then gain and loss beside the other. Columns: the species.
_FROM = np.array([[0, 0], [1, 2], [2, 1], [3, 3]])
_TO = np.array([[1, 2], [0, 0], [3, 3], [2, 1]])
_FLOOR = 1e-3  # per interval; L takes ratios of rates


def starting_rates(panel: Panel, *, by: By = None, fitted: pd.DataFrame | None = None) -> pd.DataFrame:
    """Give rough rates for two species under each of the three constraints of Cohen & Singer (1979).

    Under all three, a person gains or loses one species at a time. Q adds nothing. Under M the other species lowers the
    rate of gain and raises the rate of loss by one amount, which may be negative; under L it does so by one factor.
    The rates lie near the data but are found without a search, so they are not the best fit. For that, use ``bp.mle``
    with ``bp.TwoSpecies``.

    Parameters
    ----------
    panel
        Data with four states, in the order neither, first species, second species, both. The gaps between visits must
        be equal within each stratum.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    fitted
        Rates that were fitted under Q, such as ``fit.rates()``. M and L are then derived from them. By default Q and M
        come from the logarithm of the observed table, as ``matrix_log`` gives it, and L is derived from that Q.

    Returns
    -------
    pandas.DataFrame
        A row for each of the eight moves in each stratum, with ``from``, ``to``, and the rate per ``time_unit`` under
        ``Q``, ``M`` and ``L``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = bp.classical.starting_rates(bp.datasets.load("garki_mixed_species"))
    >>> rates[["from", "to", "Q"]].head(2).round(4)
          from          to       Q
    0  neither    malariae  0.0017
    1  neither  falciparum  0.0089
    """
    tables = tabulate(panel, by, states=4)
    if fitted is None:
        log = principal_log(tables)
        both_change = log[:, _FROM, 3 - _FROM]  # which Q forbids, so the rest of the row shares it
        free = (log[:, _FROM, _TO] + both_change / 3).clip(0)
        additive = _least_squares(log)
    else:
        free = rate_matrices(tables, fitted, "fitted")[:, _FROM, _TO]
        gain, loss, gain_beside, loss_beside = free.swapaxes(0, 1)
        additive = np.stack([gain, loss, (gain - gain_beside + loss_beside - loss) / 2], axis=1)
    gain, loss = additive[:, :2].clip(0).swapaxes(0, 1)
    models = {
        "Q": free,
        "M": _additive(gain, loss, additive[:, 2].clip(-loss, gain)),
        "L": _multiplicative(free.clip(_FLOOR)),
    }
    columns = {name: _matrices(rates) / tables.interval[:, None, None] for name, rates in models.items()}
    cells = tables.cell_frame({**columns, "time_unit": tables.time_unit})
    is_move = _matrices(np.ones(free.shape)).ravel() > 0
    return cells[is_move].reset_index(drop=True)


def _matrices(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rate matrices, from rates laid out as `_FROM` and `_TO` are."""
    matrices = np.zeros((len(rates), 4, 4))
    matrices[:, _FROM, _TO] = rates
    return with_diagonal(matrices)


def _additive(gain: NDArray, loss: NDArray, epsilon: NDArray) -> NDArray[np.float64]:
    """The rates under M."""
    return np.stack([gain, loss, gain - epsilon, loss + epsilon], axis=1)


def _least_squares(log: NDArray[np.float64]) -> NDArray[np.float64]:
    """The gain, loss and epsilon of each species whose M is nearest to all 16 entries."""
    gain, loss, epsilon = np.eye(6).reshape(6, 3, 2).swapaxes(0, 1)  # each parameter in turn is 1
    basis = _matrices(_additive(gain, loss, epsilon)).reshape(6, 16)
    return (log.reshape(-1, 16) @ np.linalg.pinv(basis)).reshape(-1, 3, 2)


def _multiplicative(free: NDArray[np.float64]) -> NDArray[np.float64]:
    """The rates under L that are nearest to those under Q, on the scale of logarithms."""
    gain, loss, gain_beside, loss_beside = free.swapaxes(0, 1)
    d = np.sqrt(gain * loss_beside / (gain_beside * loss))
    new_gain_beside, new_loss_beside = np.sqrt(gain * gain_beside / d), np.sqrt(d * loss * loss_beside)
    return np.stack([new_gain_beside * d, new_loss_beside / d, new_gain_beside, new_loss_beside], axis=1)
