"""What a way of fitting leaves behind: values of the parameters, and how to make intervals from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values, draw_count, select_draws
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.data_limits import Limits
from bayespanel.panel.panel import Panel
from bayespanel.results.tables import Columns


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(ABC):
    """Each row of ``values`` is one set of parameters: a posterior draw, or a point at or beside a maximum."""

    bound: BoundModel
    values: Values
    limits: Sequence[Limits] | None = field(default=None, kw_only=True)  # by quantity; fits of format 1 have none
    has_own_priors: bool = field(default=False, kw_only=True)  # from a PyMC model, and so unknown here

    @cached_property
    def reported(self) -> list[Reals]:
        """Each of the model's quantities at each row of ``values``."""
        return self.bound.reported(self.values)

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the method, for titles."""

    @abstractmethod
    def interval(self, values: Reals, scale: str, prob: float) -> Columns:
        """The estimate and interval of a quantity computed from each row of ``values``."""

    @abstractmethod
    def summary_columns(self, at: int, values: Reals, prob: float) -> Columns | None:
        """The summary's columns for the quantity at position ``at``, or None to leave that quantity out."""

    @abstractmethod
    def plausible(self, count: int, rng: np.random.Generator) -> Values:
        """Parameters to simulate from: posterior draws, or the estimate repeated."""

    def central(self) -> Values:
        """The estimate of each parameter."""
        return {name: np.median(draws, axis=0, keepdims=True) for name, draws in self.values.items()}

    @abstractmethod
    def spread_of(self, function: Callable[[Values], Reals]) -> Reals:
        """The variance of a function of the parameters, whose first axis is the draw."""

    def distance_from_zero(self, function: Callable[[Values], Reals]) -> Reals:
        """How many standard errors a function of the parameters is above zero. Its estimate must be positive."""
        with np.errstate(all="ignore"):
            return function(self.central())[0] / np.sqrt(self.spread_of(function))

    def best(self) -> Values:
        """One set of parameters that fits well: in each stratum, the likeliest of some plausible ones."""
        draws = self.plausible(min(200, draw_count(self.values)), np.random.default_rng(0))
        heights = np.nan_to_num(self.bound.by_stratum(draws), nan=-np.inf)
        if self.bound.is_joint:
            return select_draws(draws, [heights.sum(axis=1).argmax()])
        best, strata = heights.argmax(axis=0), np.arange(self.bound.parameters.strata)
        blocks = self.bound.parameters.blocks
        return {name: own[:1] if blocks[name].shared else own[best, strata][None] for name, own in draws.items()}

    def best_of_several_modes(self) -> Values | None:
        """`best`, for a model whose other searches might settle in a poorer mode."""
        has_modes = self.bound.observation.outcomes.measurements and not self.bound.parameters.has_effects
        return self.best() if has_modes and not self.has_own_priors else None

    @cached_property
    def blank_strata(self) -> np.ndarray:
        """By stratum: whether its estimates would be the prior's alone, and so are not shown."""
        is_pooled = self.bound.prior_driven and any(block.shared for block in self.bound.parameters.blocks.values())
        is_alone = self.limits is not None and not is_pooled
        return ~self.bound.observed.is_followed & is_alone

    def require_priors(self, what: str) -> None:
        if self.has_own_priors:
            raise BayespanelError(
                f"{what} needs the priors, and this fit's are in your own PyMC model. Draw from that with "
                "pm.sample_prior_predictive, or use data_limits() for what the data alone allow."
            )

    def doubts(self) -> list[str]:
        """Why intervals that are computed from these values may mislead."""
        return []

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
    def model(self) -> Model: ...
    @property
    def states(self) -> tuple[str, ...]: ...
    @property
    def seed(self) -> int: ...
    @property
    def warnings(self) -> list[str]: ...


def generator_for(fit: Fitted, seed: int | None) -> np.random.Generator:
    """The random generator for a method's ``seed``, which is by default the fit's own."""
    return options.generator(fit.seed if seed is None else seed)


def unit_length(fit: Fitted, time_unit: str | None) -> float:
    """The length of one ``time_unit``, in the data's unit."""
    return fit.panel.unit(time_unit)[1]


def check_prob(prob: float) -> float:
    return options.number(prob, "prob", 0.01, 0.9999)
