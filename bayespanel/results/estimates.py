"""What a way of fitting leaves behind: values of the parameters, and how to make intervals from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.panel import Panel
from bayespanel.results.tables import Columns


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(ABC):
    bound: BoundModel
    values: Values

    @cached_property
    def reported(self) -> list[Reals]:
        """Each of the model's quantities at each row of ``values``."""
        return self.bound.reported(self.values)

    @property
    @abstractmethod
    def name(self) -> str:
        """Of the method, for titles."""

    @abstractmethod
    def interval(self, values: Reals, scale: str, prob: float) -> Columns:
        """The estimate and interval of a quantity computed from each row of ``values``."""

    @abstractmethod
    def summary_columns(self, at: int, values: Reals, prob: float) -> Columns | None:
        """For one of the model's quantities; None leaves it out."""

    @abstractmethod
    def plausible(self, count: int, rng: np.random.Generator) -> Values:
        """Parameters to simulate from: posterior draws, or the estimate repeated."""

    def apart(self, a: Reals, b: Reals) -> tuple[Reals, Reals]:
        """Values from two strata, made ready to be combined row by row."""
        return a, b


class Fitted(Protocol):
    """What predictions and checks need of a fit."""

    @property
    def estimates(self) -> Estimates: ...
    @property
    def bound(self) -> BoundModel: ...
    @property
    def panel(self) -> Panel: ...
    @property
    def states(self) -> tuple[str, ...]: ...
    @property
    def seed(self) -> int: ...


def check_prob(prob: float) -> float:
    return options.number(prob, "prob", 0.01, 0.9999)
