"""The linear predictor: covariate effects and random intercepts, as rows of a coefficient table.

A stratum's table has a row of baseline values for each period, a row for each design column (for each period, if
effects differ by period), a row for each level of each grouping, and a row for each switch.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.regression.curves import Curves
from bayespanel.core.regression.design import Design
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import row_codes


@dataclass(frozen=True, eq=False)
class Profiles:
    """By person and term: a row among the tables of all strata, and what multiplies it."""

    rows: Ints
    values: Reals

    def __getitem__(self, index: np.ndarray) -> "Profiles":
        return Profiles(self.rows[index], self.values[index])

    def codes(self) -> Ints:
        """By person: a number that is the same for people with the same profile."""
        return row_codes(*self.rows.T, *self.values.T)

    def apply[T: (Expr, np.ndarray)](self, table: T) -> T:
        """The predictor by person and column. The last axes of ``table`` are stratum, row and column."""
        flat = table.reshape(*table.shape[:-3], -1, table.shape[-1])
        terms = (flat[..., rows, :] * values[:, None] for rows, values in zip(self.rows.T, self.values.T, strict=True))
        return reduce(operator.add, terms)


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    design: Design
    periods: int
    by_period: bool
    centre: Reals  # taken from each design column, so that the baseline rows are at the covariates' means
    switches: tuple[str, ...]  # columns that turn some targets off where they are true
    effects: Expr  # the rows after the baseline's: by stratum, row and target
    shift: Expr  # from covariates of zero to their means: by stratum, period (or all) and target
    quantities: Sequence[Quantity]
    terms: set[tuple[str, ...]]  # each effect's column, target and period, to tell which models are nested
    curves: Curves

    @property
    def height(self) -> int:
        """The number of rows in a stratum's table."""
        return self.periods + self.effects.shape[1]

    def profiles(self, stratum: Ints, data: pd.DataFrame, period: Ints | int = 0) -> Profiles:
        """The profile of each row of ``data``. Any of the design's columns that it lacks are at the baseline."""
        design = self.design
        count = len(data)
        width = self.centre.size
        x, groups = design.matrix(data), design.groups(data)
        levels = [len(own) for own in design.group_levels]
        first_switch = self.height - len(self.switches)
        first_intercepts = first_switch - sum(levels) + np.cumsum([0, *levels])[:-1]

        baseline = np.broadcast_to(period, count)
        first_slope = self.periods + baseline * width * self.by_period
        slopes = first_slope[:, None] + np.arange(width)
        intercepts = first_intercepts + np.maximum(groups, 0)
        switches = np.tile(np.arange(first_switch, self.height), (count, 1))
        rows = np.column_stack([baseline, slopes, intercepts, switches]) + (stratum * self.height)[:, None]
        are_on = [data.get(name, np.zeros(count)) for name in self.switches]
        return Profiles(rows, np.column_stack([np.ones(count), x - self.centre, groups >= 0, *are_on]))
