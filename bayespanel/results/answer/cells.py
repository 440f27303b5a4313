"""The follow-up in the data, divided into cells that each have one set of rates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values, draw_count
from bayespanel.core.process.courses import present
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.distinct import firsts, row_codes

_CHUNK = 400_000  # draws times rows times periods, at once


class Chunk(NamedTuple):
    """Some cells, and dynamics that have a row for each of their strata and covariates, with every period."""

    cells: Ints
    row: Ints  # by cell
    period: Ints  # by cell
    stratum: Ints  # by row
    dynamics: Dynamics


@dataclass(frozen=True, eq=False)
class Cells:
    stratum: Ints
    period: Ints
    covariates: pd.DataFrame

    @staticmethod
    def of(bound: BoundModel) -> tuple["Cells", Ints]:
        """The cells, and that of each piece of the schedule.

        Without covariates, a stratum in which nobody was followed has a cell too, since pooling may give it rates.
        """
        observed, design = bound.observed, bound.predictor.design
        pieces = observed.schedule
        rows, wanted = observed.frame(pieces.start, pieces.moment), {*design.covariates, *map(present, design.courses)}
        stratum, period = observed.stratum[pieces.start], pieces.period
        if not design.covariates:
            unseen = np.setdiff1d(np.arange(len(observed.strata)), stratum)
            stratum, period = np.append(stratum, unseen), np.append(period, np.zeros_like(unseen))
        covariates = rows[[name for name in rows if name in wanted]].reindex(range(stratum.size))
        cell = row_codes(stratum, period, *(column for _, column in covariates.items()))
        return Cells(stratum, period, covariates).take(firsts(cell)), cell[: pieces.gap.size]

    def __len__(self) -> int:
        return self.stratum.size

    def take(self, cells: Ints) -> "Cells":
        return Cells(self.stratum[cells], self.period[cells], self.covariates.iloc[cells].reset_index(drop=True))

    def in_chunks(self, bound: BoundModel, values: Values) -> Iterator[Chunk]:
        row = row_codes(self.stratum, *(column for _, column in self.covariates.items()))
        distinct, order = self.take(firsts(row)), np.argsort(row, kind="stable")
        step = max(1, _CHUNK // (draw_count(values) * bound.observed.periods.count))
        begins = range(0, len(distinct), step)
        for begin, cells in zip(begins, np.split(order, np.searchsorted(row[order], begins[1:])), strict=True):
            own = distinct.take(np.arange(begin, min(begin + step, len(distinct))))
            dynamics = bound.dynamics(values, own.stratum, own.covariates)
            yield Chunk(cells, row[cells] - begin, self.period[cells], own.stratum, dynamics)
