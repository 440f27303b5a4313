"""Rate matrices from a tidy table of rates."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.classical.tables import Tables
from bayespanel.errors import BayespanelError, unknown


def rate_matrices(tables: Tables, rates: object, option: str) -> NDArray[np.float64]:
    """A rate matrix per interval for each stratum. Moves that are not listed have rate zero."""
    if not isinstance(rates, pd.DataFrame) or not (
        {"from", "to"} <= set(rates) and {"rate", "estimate"} & set(rates.select_dtypes("number"))
    ):
        raise BayespanelError(
            f"{option} must be a table with from, to and a numeric rate or estimate, such as fit.rates()."
        )
    rows = rates[rates["quantity"] == "rate"] if "quantity" in rates else rates
    units = rows.filter(["unit", "time_unit"])
    if not units.isin([tables.time_unit, f"per {tables.time_unit}"]).all(axis=None):
        raise BayespanelError(f"{option} must be per {tables.time_unit}, as the data are. Convert the rates.")
    keys = [name for name in tables.labels if name in rows]
    value = rows["rate" if "rate" in rows else "estimate"]
    rows = rows[[*keys, "from", "to"]].astype(str).assign(rate=value)
    rows = rows[rows["from"] != rows["to"]]
    for state in sorted({*rows["from"], *rows["to"]}.difference(tables.states)):
        raise unknown(f"state in {option}", state, tables.states)
    if rows.duplicated([*keys, "from", "to"]).any():
        raise BayespanelError(f"{option} gives a move more than once. Name its strata in by=, or filter it.")
    if not rows["rate"].between(0, np.inf, inclusive="left").all():
        raise BayespanelError(f"{option} has a negative, infinite or missing rate. Correct or remove it.")
    k = len(tables.states)
    cells = tables.cell_frame({})[[*keys, "from", "to"]].merge(rows, how="left")
    matrices = cells["rate"].to_numpy(float).reshape(-1, k, k)
    if (absent := np.isnan(matrices).all(axis=(1, 2))).any():
        raise BayespanelError(f"{option} has no rates for {tables.names(absent)}. Fit with the same by=.")
    return with_diagonal(np.nan_to_num(matrices)) * tables.interval[:, None, None]


def with_diagonal(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Matrices of off-diagonal rates, completed so that their rows sum to zero."""
    return rates - rates.sum(axis=2, keepdims=True) * np.eye(rates.shape[-1])
