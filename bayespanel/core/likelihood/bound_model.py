"""Study: a model bound to data. Sampling, optimising, simulating and predicting all start from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, Value
from bayespanel.core.observation.observed import Records
from bayespanel.core.parameters.blocks import Parameters, Values
from bayespanel.core.parameters.quantities import Report
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.process.dynamics import Process
from bayespanel.core.regression.predictor import Effects
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """``direct`` plus a kernel applied to ``theta`` and the packed ``data``."""

    direct: Expr
    theta: Expr
    data: tuple[Ints, Reals]
    is_closed_form: bool


@dataclass(frozen=True, eq=False)
class Units:
    """The distinct terms of the likelihood. Each (``person``, ``unit``) pair is one term of one person."""

    weight: Reals
    stratum: Ints
    person: Ints
    unit: Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """One simulation: the chain's visible state at every visit, and every change as (gap, time, new state)."""

    state: Ints
    changes: tuple[Ints, Reals, Ints]


@dataclass(eq=False, kw_only=True)
class Study:
    """``freedoms`` name what the model can vary: one model is nested in another whose freedoms include its own."""

    records: Records
    parameters: Parameters
    effects: Effects
    reports: list[Report]
    freedoms: set[Any] = field(default_factory=set)
    log_potential: Value = 0.0  # added to the log prior, by stratum
    errors: Expr | None = None  # by stratum, true state and state read
    initial: Expr | None = None  # by stratum and true state
    lost: str | None = None
    warnings: list[str] = field(default_factory=list)  # known before fitting

    def log_likelihood(self, stratum: int | None = None) -> LogLikelihood:
        """Of all the data, or of one stratum."""
        raise NotImplementedError

    @property
    def units(self) -> Units:
        raise NotImplementedError

    def pointwise(self, values: Values) -> Reals:
        """The log-likelihood by draw and unit."""
        raise NotImplementedError

    def process(self, values: Values, stratum: Ints, data: pd.DataFrame) -> Process:
        """The process at each draw, for rows of covariates in their strata."""
        raise NotImplementedError

    def paths(self, values: Values, first: Ints, rng: np.random.Generator) -> Paths:
        """Simulate each person from their ``first`` true state, with one draw of the parameters."""
        raise NotImplementedError

    def filtered(self, values: Values, *, blind: bool = False) -> Reals:
        """By draw, visit and true state: the probability given the earlier readings, and given all of them.

        ``blind`` uses no reading but each person's first.
        """
        raise NotImplementedError

    def cumulative_hazards(self, values: Values) -> Reals:
        """By draw, gap and transition: the expected number of events, had the state been held throughout."""
        raise NotImplementedError

    def refuse_mle(self) -> None:
        """Raise if maximum likelihood cannot apply."""

    def posterior_warnings(self, values: Values) -> list[str]:
        """What only the family can notice about a posterior."""
        return []

    def identification(self, values: Values) -> pd.DataFrame | None:
        """The identification report, for families that have one."""
        return None

    @property
    def prior_driven(self) -> bool:
        """Whether the rates depend on the prior by design, so that saying so of each would be noise."""
        return False

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values:
        return {name: block.draw(count, rng) for name, block in self.parameters.blocks.items()}

    @cached_property
    def log_prior(self) -> Expr:
        """By stratum, on the parameters' own scales."""
        return self.parameters.log_prior() + self.log_potential

    @cached_property
    def _programs(self) -> dict[tuple[Expr, ...], Program]:
        return {}

    def evaluate(self, outputs: Sequence[Expr], values: Values) -> list[Reals]:
        """Expressions at each draw."""
        key = tuple(outputs)
        if key not in self._programs:
            self._programs[key] = Program([block.value for block in self.parameters.blocks.values()], key)
        return self._programs[key](self.parameters.flatten(values))

    def reported(self, values: Values) -> list[Reals]:
        """Each report's value at each draw."""
        return self.evaluate([report.value for report in self.reports], values)

    def by_stratum(self, values: Values) -> Reals:
        """The log-likelihood by draw and stratum."""
        units, count = self.units, draw_count(values)
        step, strata = max(1, 2_000_000 // max(units.weight.size, 1)), len(self.records.strata)
        chunks = (self.pointwise(some(values, slice(at, at + step))) for at in range(0, count, step))
        return np.array([np.bincount(units.stratum, row * units.weight, strata) for rows in chunks for row in rows])

    def density(self, space: Coordinates) -> Density:
        """The log posterior density in the coordinates."""
        parts = self.log_likelihood()
        tape = space.program(parts.direct + (self.log_prior + space.log_jacobian).sum(), parts.theta)
        return tape.density(parts.data, parts.is_closed_form)

    def stratum_likelihoods(self, space: Coordinates) -> Iterator[Density]:
        """Each stratum's log-likelihood in the coordinates."""
        program = cache(space.program)
        for stratum in range(len(self.records.strata)):
            parts = self.log_likelihood(stratum)
            yield program(parts.direct, parts.theta).density(parts.data, parts.is_closed_form)

    def profiles(self, stratum: Ints, data: pd.DataFrame, period: Ints | int = 0) -> tuple[Ints, Reals]:
        """Rows of the coefficient table of all strata, and their multipliers."""
        rows, values, stride = self.effects.profiles(data)
        return rows + (stratum * self.table_height)[:, None] + np.multiply.outer(period, stride), values

    @property
    def table_height(self) -> int:
        return self.records.periods.count + self.effects.rows.shape[1]

    def log_rates(self, table: Reals, stratum: Ints, data: pd.DataFrame, period: Ints | int = 0) -> Reals:
        """By draw, row of ``data`` and column of the coefficient ``table``."""
        rows, values = self.profiles(stratum, data, period)
        table = table.reshape(len(table), -1, table.shape[-1])
        return sum((table[:, rows[:, k]] * values[:, k, None] for k in range(1, rows.shape[1])), table[:, rows[:, 0]])


def draw_count(values: Values) -> int:
    return len(next(iter(values.values())))


def some(values: Values, index: Any) -> Values:
    """Some of the draws."""
    return {name: draws[index] for name, draws in values.items()}
