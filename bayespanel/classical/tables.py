"""A panel as one table of counts for each stratum, which is what the classical methods work on."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, BayespanelWarning, listing
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel, require_panel
from bayespanel.panel.states import positive_state


@dataclass(frozen=True)
class Tables:
    """Counts by stratum, starting state and final state."""

    labels: pd.DataFrame
    states: tuple[str, ...]
    counts: NDArray[np.float64]
    interval: NDArray[np.float64]
    time_unit: str

    @property
    def totals(self) -> NDArray[np.float64]:
        """By stratum and starting state."""
        return self.counts.sum(axis=2)

    @property
    def proportions(self) -> NDArray[np.float64]:
        """The observed transition matrices, with NaN in empty rows."""
        return ratio(self.counts, self.totals[:, :, None])

    def negative_first(self, last: Sequence[str] = ()) -> "Tables":
        """Reordered as negative, positive, then ``last``. Labels that do not say keep their order."""
        pair = [state for state in self.states if state not in last]
        states = (*sorted(pair, key=lambda state: state == positive_state(pair)), *last)
        order = [self.states.index(state) for state in states]
        return replace(self, states=states, counts=self.counts[:, order][:, :, order])

    def frame(self, columns: Mapping[str, Any], strata: NDArray[np.intp] | None = None) -> pd.DataFrame:
        """The strata's labels beside ``columns``. ``strata`` says whose each row is, if not one each."""
        if clash := [name for name in self.labels if name in columns]:
            raise BayespanelError(
                f"by names {listing(map(repr, clash))}, which is also a column of the result. Rename it in the data."
            )
        labels = self.labels if strata is None else self.labels.iloc[strata].reset_index(drop=True)
        return labels.assign(**columns)

    def cell_frame(self, columns: Mapping[str, Any], strata: NDArray[np.intp] | None = None) -> pd.DataFrame:
        """Like `frame`, with a row for each pair of states. Values broadcast to (table, from, to)."""
        strata = np.arange(len(self.labels)) if strata is None else strata
        states = np.array(self.states)
        shape = (len(strata), len(states), len(states))
        cells = {"from": states[:, None], "to": states, **columns}
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in cells.items()}
        return self.frame(flat, strata.repeat(len(states) ** 2))

    def names(self, chosen: NDArray[np.bool_]) -> str:
        """The chosen strata, in words."""
        if self.labels.columns.empty:
            return "the data"
        return listing(" / ".join(row) for row in self.labels[chosen].to_numpy())

    def warn(self, chosen: NDArray[np.bool_], message: str) -> None:
        """Warn if any stratum is chosen. ``{}`` in the message stands for their names."""
        if chosen.any():
            warnings.warn(message.format(self.names(chosen)), BayespanelWarning, stacklevel=3)


def tabulate(panel: Panel, by: By, *, states: int | None = None, equal_gaps: bool = True) -> Tables:
    """A panel's tables, refusing data that lack the number of states or the equal gaps asked for."""
    panel = require_panel(panel).with_births()
    k = len(panel.states)
    if states not in (None, k):
        raise BayespanelError(
            f"This method needs {states} states, and {panel.source} has {k}: {listing(panel.states)}. "
            "Recode the states, or use bayespanel.fit or bayespanel.mle."
        )
    if reserved := {"from", "to", "count", "interval"}.intersection(by_names(by)):
        raise BayespanelError(f"by cannot name {listing(sorted(reserved))}. Rename it in the data.")
    cells = panel.counts(by=by)
    strata = cells.iloc[:: k * k].reset_index(drop=True)
    counts = cells["count"].to_numpy(float).reshape(-1, k, k)
    tables = Tables(strata[list(by_names(by))], panel.states, counts, strata["interval"].to_numpy(), panel.time_unit)
    if equal_gaps:
        _check_gaps(panel, by, tables)
    return tables.negative_first() if states == 2 else tables


def _check_gaps(panel: Panel, by: By, tables: Tables) -> None:
    visits = panel.visits
    stratum = panel.strata(by)[0][visits.starts]
    counted = visits.gap_weights > 0
    differs = counted & ~np.isclose(visits.gaps, tables.interval[stratum], rtol=1e-6, atol=0)
    if differs.any():
        uneven = np.isin(np.arange(len(tables.labels)), stratum[differs])
        raise BayespanelError(
            f"This method needs equal gaps within a stratum, and they differ in {tables.names(uneven)}. "
            "Separate them with by=, or use bayespanel.mle, which takes any gaps. To treat every gap as "
            "the mean gap, pass bayespanel.read(panel.counts(), time_unit=panel.time_unit)."
        )


def ratio(top: Any, bottom: Any, otherwise: float = np.nan) -> NDArray:
    """A quotient that is ``otherwise`` where the divisor is zero."""
    return np.where(bottom == 0, otherwise, top / np.where(bottom == 0, 1, bottom))
