"""A process: what happens to a person, whether or not anyone sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.paths import Paths
from bayespanel.core.process.periods import Periods
from bayespanel.core.process.schedule import Schedule
from bayespanel.core.process.treatment import Treatment
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(frozen=True, eq=False)
class Conditions:
    """Some people, each with a stratum and covariates, under some draws of the parameters."""

    evaluate: Evaluate
    stratum: Ints
    predict: Callable[[Expr, Ints | int], Reals]  # from a coefficient table and periods: by draw, person and column
    later: Callable[[float], "Conditions"]  # the same people after some time, as far as curves follow them

    def own(self, by_stratum: Expr) -> Reals:
        """By draw and person: the value in their stratum."""
        return self.evaluate(by_stratum)[:, self.stratum]


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """States and the rates between them. Where a method takes a `Schedule`, the conditions are by its pieces."""

    graph: Graph
    periods: Periods
    coefficients: Expr  # the linear predictor's table: by stratum, row and transition
    treatment: Treatment | None = field(default=None, kw_only=True)

    @property
    def has_classes(self) -> bool:
        return False

    @property
    def has_several_maxima(self) -> bool:
        """Whether the likelihood often has several maxima, so that a search needs many starts."""
        return self.has_classes

    @abstractmethod
    def dynamics(self, conditions: Conditions) -> Dynamics:
        """What predictions are made from. Curves stay where they are."""

    def over_time(self, conditions: Conditions, curves_end: float) -> Dynamics:
        """`dynamics` in which curves advance. All but the seasons are level from the time ``curves_end`` on."""
        return self.dynamics(conditions)

    @abstractmethod
    def paths(self, conditions: Conditions, schedule: Schedule, first: Ints, rng: np.random.Generator) -> Paths:
        """Simulate each person from their ``first`` state, with one draw of the parameters."""

    @abstractmethod
    def cumulative_hazards(self, conditions: Conditions, schedule: Schedule, hidden: Reals) -> Reals:
        """By draw, gap and transition: the expected number of events, had its first state been held throughout.

        ``hidden`` is by draw, gap and the chain's state: the distribution as the gap starts, if the process has one.
        """

    def warnings(self, evaluate: Evaluate, stratum_names: Sequence[str]) -> list[str]:
        """What only the process can notice about a posterior."""
        return []
