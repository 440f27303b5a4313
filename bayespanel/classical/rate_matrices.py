"""Rate matrices from a tidy table of rates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.classical.tables import Tables
from bayespanel.errors import BayespanelError, unknown


def rate_matrices(tables: Tables, rates: object, option: str) -> NDArray[np.float64]:
    """A rate matrix per interval for each stratum. Moves that are not listed have rate zero."""
    moves, k = _checked_moves(tables, rates, option), len(tables.states)
    every_cell = tables.cell_frame({})[moves.columns.drop("rate")]
    matrices = every_cell.merge(moves, how="left")["rate"].to_numpy(float).reshape(-1, k, k)
    if (absent := np.isnan(matrices).all(axis=(1, 2))).any():
        raise BayespanelError(f"{option} has no rates for {tables.names(absent)}. Fit with the same by=.")
    return with_diagonal(np.nan_to_num(matrices)) * tables.interval[:, None, None]


def _checked_moves(tables: Tables, rates: Any, option: str) -> pd.DataFrame:
    """The rates between different states: the labels of any strata, ``from``, ``to`` and ``rate``."""
    has_states = isinstance(rates, pd.DataFrame) and {"from", "to"} <= set(rates)
    if not has_states or not {"rate", "estimate"} & set(rates.select_dtypes("number")):
        raise BayespanelError(
            f"{option} must be a table with from, to and a numeric rate or estimate, such as fit.rates()."
        )
    rows = rates[rates["quantity"] == "rate"] if "quantity" in rates else rates
    units = rows.filter(["unit", "time_unit"])
    if not units.isin([tables.time_unit, f"per {tables.time_unit}"]).all(axis=None):
        raise BayespanelError(f"{option} must be per {tables.time_unit}, as the data are. Convert the rates.")
    keys = [*(name for name in tables.labels if name in rows), "from", "to"]
    moves = rows[keys].astype(str).assign(rate=rows["rate" if "rate" in rows else "estimate"])
    moves = moves[moves["from"] != moves["to"]]
    if strangers := sorted({*moves["from"], *moves["to"]}.difference(tables.states)):
        raise unknown(f"state in {option}", strangers[0], tables.states)
    if moves.duplicated(keys).any():
        raise BayespanelError(f"{option} gives a move more than once. Name its strata in by=, or filter it.")
    if not moves["rate"].between(0, np.inf, inclusive="left").all():
        raise BayespanelError(f"{option} has a negative, infinite or missing rate. Correct or remove it.")
    return moves


def with_diagonal(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Matrices of off-diagonal rates, completed so that their rows sum to zero."""
    return rates - rates.sum(axis=2, keepdims=True) * np.eye(rates.shape[-1])
