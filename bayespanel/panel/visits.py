"""The one internal form of panel data, whatever the layout of the file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

BELOW, AT_MOST, AT_LEAST, ABOVE = -2, -1, 1, 2  # how a measurement stands to a limit of detection
LIMIT_SIGNS = {BELOW: "<", AT_MOST: "<=", AT_LEAST: ">=", ABOVE: ">"}


@dataclass(frozen=True, eq=False)
class Visits:
    """Visits in order of person, then of strictly increasing time.

    A cell of a count table is one "person" with visits at 0 and at the interval, weighted by its count.
    Cells with a count of zero are kept, so that every table keeps its stratum.
    """

    person: NDArray[np.int64]  # by visit: 0, 1, ... without holes
    time: NDArray[np.float64]  # by visit, in the panel's unit
    state: NDArray[np.int64]  # by visit: position in Panel.states
    row: NDArray[np.int64]  # by visit: the row number that the user sees
    covariates: pd.DataFrame  # by visit: float64 columns, or categoricals of text; missing is NaN
    weight: NDArray[np.int64]  # by person
    ids: NDArray[np.object_]  # by person: text
    # By person: the time of their first row, even if that was left out. By default it is that of their first visit.
    entry: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    # By visit: the number of a row that was left out after it and before the next visit, or 0 if there is none.
    skipped: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    # By visit and outcome: its value, held as covariates are; and a key of `LIMIT_SIGNS` if that is a limit, or else 0.
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)
    beyond: NDArray[np.int8] = field(default_factory=lambda: np.zeros((0, 0), np.int8))

    def __post_init__(self) -> None:
        if not self.entry.size:
            object.__setattr__(self, "entry", self.time[self.is_first])
        if not self.skipped.size:
            object.__setattr__(self, "skipped", np.zeros(self.time.size, np.int64))

    @cached_property
    def is_first(self) -> NDArray[np.bool_]:
        """By visit: whether it is the person's first."""
        return np.diff(self.person, prepend=-1) != 0

    @cached_property
    def is_last(self) -> NDArray[np.bool_]:
        """By visit: whether it is the person's last."""
        return np.append(self.is_first[1:], True)

    @cached_property
    def position(self) -> NDArray[np.intp]:
        """By visit: how many of the person's visits come before it."""
        return np.arange(self.person.size) - np.flatnonzero(self.is_first)[self.person]

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """The visits that start a gap. Visit ``starts + 1`` ends it."""
        return np.flatnonzero(~self.is_first[1:])

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """By gap: its length."""
        return self.time[self.starts + 1] - self.time[self.starts]

    @property
    def gap_weights(self) -> NDArray[np.int64]:
        """By gap: how many people it stands for."""
        return self.weight[self.person[self.starts]]

    def so_far(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """By visit: whether the mask holds at it, or at an earlier visit of the person."""
        latest = np.maximum.accumulate(np.where(mask, np.arange(mask.size), -1))
        return latest >= np.flatnonzero(self.is_first)[self.person]

    def take(self, index: NDArray[np.intp], person: NDArray[np.int64] | None = None) -> "Visits":
        """The visits at ``index``, in that order. Each run of equal ``person`` values becomes a person."""
        runs = self.person[index] if person is None else person
        opens = np.diff(runs, prepend=-1) != 0
        owner = self.person[index][opens]
        return Visits(
            person=np.cumsum(opens) - 1,
            time=self.time[index],
            state=self.state[index],
            row=self.row[index],
            covariates=self.covariates.iloc[index].reset_index(drop=True),
            weight=self.weight[owner],
            ids=self.ids[owner],
            entry=self.entry[owner],
            skipped=self.skipped[index],
            **self.outcomes_at(index),
        )

    def outcomes_at(self, index: NDArray[np.intp], is_blank: NDArray[np.bool_] | None = None) -> dict[str, Any]:
        """The fields of the outcomes for those visits, with nothing measured where it ``is_blank``."""
        if not self.outcomes.shape[1]:
            return {}
        outcomes, beyond = self.outcomes.iloc[index].reset_index(drop=True), self.beyond[index]
        if is_blank is not None:
            outcomes.loc[is_blank, :], beyond[is_blank] = np.nan, 0
        return {"outcomes": outcomes, "beyond": beyond}
