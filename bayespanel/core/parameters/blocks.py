"""The parameters of a model on some data, in named blocks with their priors."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, concatenate, constant
from bayespanel.core.parameters.distributions import Distribution
from bayespanel.core.parameters.priors import REAL
from bayespanel.core.parameters.ties import Ties
from bayespanel.core.parameters.values import Evaluate, Values
from bayespanel.kernels.compiling import Ints, Reals

Dims = Mapping[str, Sequence[str]]  # the labels along each axis of a block


class Warp(NamedTuple):
    """A block's own map from free coordinates to its values."""

    values: Callable[[Expr], tuple[Expr, Expr]]  # from free coordinates, with the log of the derivative
    coordinates: Callable[[Expr], Expr]  # the inverse


@dataclass(frozen=True, eq=False)
class Group:
    """The elements of a block whose priors have one family and one kind of support."""

    index: Ints
    distribution: Distribution
    arguments: tuple[Reals, ...]
    low: Reals
    high: Reals

    def quantile(self, p: Any) -> Reals:
        """Quantiles of the priors, cut to the block's limits."""
        below, above = self._cdf_at_limits
        return self.distribution.quantile(below + p * (above - below), *self.arguments)

    def log_density(self, x: Expr) -> Expr:
        """The log density of the priors, cut to the block's limits."""
        below, above = self._cdf_at_limits
        density = self.distribution.log_density(x, *self.arguments)
        mass = above - below
        return density if (mass == 1).all() else density - np.log(np.maximum(mass, 1e-300))

    @cached_property
    def _cdf_at_limits(self) -> list[Reals]:
        with np.errstate(divide="ignore"):
            return [self.distribution.cdf(end, *self.arguments) for end in (self.low, self.high)]


@dataclass(frozen=True, eq=False)
class Block:
    """A named array of parameters. Its first axis is the stratum, unless all strata share it."""

    name: str
    dims: Dims
    priors: np.ndarray
    value: Expr
    shared: bool = False
    domain: tuple[float, float] = REAL  # the values that have a meaning
    limits: tuple[float, float] = REAL  # to which every prior is cut
    start: Reals | None = None  # where searches begin, if not at the prior's median
    warp: Warp | None = None  # replaces the usual map from free coordinates
    latent: bool = False  # drawn afresh when simulating, like a random effect
    spread: str | None = None  # for a latent block: the one with its standard deviations, along its last axis
    unit: Reals | None = None  # for a block on the real line: a sizeable change, whatever the prior
    step: Reals | None = None  # for a block on the real line: what one unit of its coordinate moves it by
    leeway: float = 1.0  # how widely repeated searches scatter its coordinates
    key: str | None = None  # its name among the priors, if that differs

    @cached_property
    def groups(self) -> list[Group]:
        """The free elements, in groups that can be transformed together."""
        members: dict[tuple[Any, ...], list[int]] = {}
        flat = self.priors.ravel()
        for at, prior in enumerate(flat):
            if not prior.is_fixed:
                open_ends = tuple(abs(end) == np.inf for end in prior.support)
                members.setdefault((prior.family, open_ends), []).append(at)
        groups = []
        for index in members.values():
            low, high = np.clip([prior.support for prior in flat[index]], *self.limits).T
            arguments = tuple(np.array([prior.arguments for prior in flat[index]]).T)
            groups.append(Group(np.array(index), flat[index[0]].distribution, arguments, low, high))
        return groups

    @cached_property
    def fixed(self) -> Reals:
        """The fixed values, flat, with zero for the others."""
        return np.array([prior.arguments[0] if prior.is_fixed else 0.0 for prior in self.priors.ravel()])

    def scatter(self, parts: Sequence[Expr], background: Any = 0.0) -> Expr:
        """An array of the block's shape, from one vector for each group and a background for the rest."""
        positions = np.arange(self.priors.size)
        size = self.priors.size
        for group in self.groups:
            positions[group.index] = size + np.arange(group.index.size)
            size += group.index.size
        return concatenate([np.broadcast_to(background, positions.shape), *parts])[positions.reshape(self.priors.shape)]

    def log_prior(self) -> Expr:
        flat = self.value.reshape(-1)
        return self.scatter([group.log_density(flat[group.index]) for group in self.groups])

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        draws = np.tile(self.fixed, (count, 1))
        for group in self.groups:
            draws[:, group.index] = group.quantile(rng.uniform(size=(count, group.index.size)))
        return draws.reshape(count, *self.priors.shape)

    def labels(self) -> Iterator[tuple[str, ...]]:
        """The labels of the elements within a stratum."""
        return itertools.product(*self.dims.values())


@dataclass(frozen=True, eq=False)
class Parameters:
    """All the blocks of a bound model."""

    blocks: Mapping[str, Block]
    strata: int
    ties: Ties = field(default_factory=Ties)
    _programs: dict[tuple[Expr, ...], Program] = field(default_factory=dict)

    @property
    def has_effects(self) -> bool:
        """Whether there are random effects: of groups, of a walk or of a curve."""
        return any(block.latent for block in self.blocks.values())

    def log_prior(self) -> Expr:
        """The log prior density by stratum."""
        return self.by_stratum({name: block.log_prior() for name, block in self.blocks.items()})

    def by_stratum(self, terms: Mapping[str, Expr]) -> Expr:
        """Add up block-shaped terms within each stratum. Shared blocks count towards the first."""
        total = constant(np.zeros(self.strata))
        for name, term in terms.items():
            if self.blocks[name].shared:
                total = total + term.reshape(-1).sum() * (np.arange(self.strata) == 0)
            else:
                total = total + term.reshape(self.strata, -1).sum()
        return total

    def draw(self, count: int, rng: np.random.Generator) -> Values:
        return {name: block.draw(count, rng) for name, block in self.blocks.items()}

    def evaluate(self, outputs: Sequence[Expr], values: Values) -> list[Reals]:
        """Expressions at each draw."""
        key = tuple(outputs)
        if key not in self._programs:
            self._programs[key] = Program([block.value for block in self.blocks.values()], key)
        flat = [values[name].reshape(len(values[name]), -1) for name in self.blocks]
        return self._programs[key](np.hstack(flat))

    def with_own_cache(self) -> "Parameters":
        """A copy for expressions that are needed only briefly, so that their programs are not kept here."""
        return replace(self, _programs={})

    def at(self, values: Values) -> Evaluate:
        """A function that gives any expression at these draws."""
        return lambda output: self.evaluate([output], values)[0]
