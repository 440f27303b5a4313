"""What a way of computing the likelihood provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayespanel.core.autodiff.expression import Expr, constant
from bayespanel.core.parameters.values import Evaluate
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """A log-likelihood: the expression ``direct``, plus a kernel applied to ``theta`` and the packed ``data``."""

    direct: Expr
    theta: Expr
    data: tuple[Ints, Reals]
    is_closed_form: bool

    @classmethod
    def without_kernel(cls, direct: Expr) -> Self:
        return cls(direct, constant(np.zeros(0)), layout.pack({layout.SIZES: np.zeros(6)}), True)


@dataclass(frozen=True, eq=False)
class Units:
    """The distinct terms of the likelihood. Each (``person``, ``unit``) pair is one term of one person."""

    weight: Reals
    stratum: Ints
    person: Ints
    unit: Ints


class Likelihood(ABC):
    @classmethod
    def of(cls, *parts: Any) -> Self:
        """A likelihood of the same kind, from a process, a linear predictor and an observation."""
        return cls(*parts)

    @abstractmethod
    def total(self, stratum: int | None = None) -> LogLikelihood:
        """The log-likelihood of all the data, or of one stratum."""

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @abstractmethod
    def pointwise(self, evaluate: Evaluate) -> Reals:
        """The log-likelihood by draw and unit."""

    @abstractmethod
    def filtered(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        """The probability of each true state, by draw, visit, the readings that are used, and state.

        The third axis has two entries: given the earlier readings, and given all of them. ``blind`` uses no reading but
        each person's first.
        """

    @abstractmethod
    def likeliest(self, evaluate: Evaluate) -> Ints:
        """At one draw: each visit's true state on the likeliest joint path."""

    @property
    def width(self) -> int:
        """How many numbers `pointwise` holds for each draw, beside its result."""
        return 0

    def hidden_at_starts(self, evaluate: Evaluate) -> Reals:
        """By draw, gap and the chain's state, where there is a chain: its distribution as the gap starts."""
        return np.zeros(0)

    def chain_at_starts(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        """As `hidden_at_starts`, but given all the readings (if ``blind``, the first), which may be wrong."""
        return np.zeros(0)

    def impossible_moves(self, evaluate: Evaluate) -> int:
        """At one draw: how many moves in the data need a rate that is fixed at zero."""
        return 0
