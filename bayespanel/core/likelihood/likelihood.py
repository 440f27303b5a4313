"""What a way of computing the likelihood provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.values import Evaluate
from bayespanel.kernels.compiling import Ints, Reals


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


class Likelihood(ABC):
    @abstractmethod
    def total(self, stratum: int | None = None) -> LogLikelihood:
        """Of all the data, or of one stratum."""

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @abstractmethod
    def pointwise(self, evaluate: Evaluate) -> Reals:
        """The log-likelihood by draw and unit."""

    @abstractmethod
    def filtered(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        """By draw, visit and true state: the probability given the earlier readings, and given all of them.

        ``blind`` uses no reading but each person's first.
        """
