"""The parameters of a model on some data, with the user's priors matched to them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, placeholder
from bayespanel.core.parameters.distributions import Distribution
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.core.parameters.priors import POSITIVE, REAL, Prior
from bayespanel.errors import unknown
from bayespanel.kernels.compiling import Ints, Reals

Warp = Callable[[Expr], tuple[Expr, Expr]]  # free coordinates to values and the log of the derivative
Values = dict[str, Reals]  # parameter name to its draws, which are on the first axis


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
        below, above = self._cut
        return self.distribution.quantile(below + p * (above - below), *self.arguments)

    def log_density(self, x: Expr) -> Expr:
        """Of the priors, cut to the block's limits."""
        below, above = self._cut
        density = self.distribution.log_density(x, *self.arguments)
        return density if (above - below == 1).all() else density - np.log(np.maximum(above - below, 1e-300))

    @cached_property
    def _cut(self) -> list[Reals]:
        with np.errstate(divide="ignore"):
            return [self.distribution.cdf(end, *self.arguments) for end in (self.low, self.high)]


@dataclass(frozen=True, eq=False)
class Block:
    """A named array of parameters. Its first axis is the stratum, unless all strata share it."""

    name: str
    dims: Mapping[str, Sequence[str]]
    priors: np.ndarray
    value: Expr
    shared: bool = False
    limits: tuple[float, float] = REAL
    start: Reals | None = None  # where searches begin, if not at the prior's median
    warp: Warp | None = None  # replaces the usual map from free coordinates
    latent: bool = False  # drawn afresh when simulating, like a random effect
    key: str | None = None  # its name among the priors, if that differs

    @cached_property
    def groups(self) -> list[Group]:
        members: dict[tuple[Any, ...], list[int]] = {}
        flat = self.priors.ravel()
        for at, prior in enumerate(flat):
            if not prior.is_fixed:
                members.setdefault((prior.family, *(abs(end) == np.inf for end in prior.support)), []).append(at)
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
        positions, size = np.arange(self.priors.size), self.priors.size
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


@dataclass
class Parameters:
    """Collects blocks as a family declares them."""

    given: Mapping[str, Any]
    strata: int
    blocks: dict[str, Block] = field(default_factory=dict)
    _offered: dict[tuple[str, ...], set[str]] = field(default_factory=dict)

    def find(self, name: str, labels: Sequence[str]) -> Prior | None:
        """The user's prior for the element with these labels. Nested keys may come in any order."""
        path: tuple[str, ...] = ()
        self._offered.setdefault(path, set()).add(name)
        pending: list[tuple[tuple[str, ...], Any]] = [((name,), self.given.get(name))]
        found = None
        while pending:
            path, entry = pending.pop(0)
            if isinstance(entry, Mapping):
                self._offered.setdefault(path, set()).update(labels)
                pending += [((*path, key), entry[key]) for key in entry if tidy_label(key) in labels]
            else:
                found = entry  # the most specific entry comes last
        return found

    def add(
        self,
        name: str,
        dims: Mapping[str, Sequence[str]],
        default: Callable[[int, int], Prior] | Prior,
        *,
        domain: tuple[float, float] = POSITIVE,
        key: str | None = None,
        **options: Any,
    ) -> Expr:
        """Declare a block. ``default`` may depend on the stratum and element; users set it under ``key``."""
        chosen = [self.find(key or name, labels) for labels in itertools.product(*dims.values())]
        chosen = [prior and prior.on(domain, key or name) for prior in chosen]
        return self.declare(
            name,
            dims,
            lambda s, at: chosen[at] or (default(s, at) if callable(default) else default),
            key=key,
            **options,
        )

    def declare(
        self, name: str, dims: Mapping[str, Sequence[str]], prior: Callable[[int, int], Prior], **options: Any
    ) -> Expr:
        """Declare a block whose priors are settled."""
        inner = tuple(map(len, dims.values()))
        shape = inner if options.get("shared") else (self.strata, *inner)
        size = int(np.prod(inner, dtype=int))
        priors = np.empty(int(np.prod(shape, dtype=int)), object)
        if not priors.size:
            return constant(np.zeros(shape))
        priors[:] = [prior(*divmod(at, size)) for at in range(priors.size)]
        self.blocks[name] = Block(name, dims, priors.reshape(shape), placeholder(*shape), **options)
        return self.blocks[name].value

    def check_all_used(self) -> None:
        """Refuse a prior that matched no parameter."""
        pending: list[tuple[tuple[str, ...], Any]] = [((), self.given)]
        while pending:
            path, entry = pending.pop()
            offered = self._offered.get(path, set())
            for key in entry if isinstance(entry, Mapping) else ():
                if tidy_label(key) not in offered:
                    what = f"key in the priors for {path[0]!r}:" if path else "prior for this model and data:"
                    raise unknown(what, key, sorted(offered))
                pending.append(((*path, key), entry[key]))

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

    def flatten(self, values: Values) -> Reals:
        """The values as one row for each draw."""
        return np.hstack([values[name].reshape(len(values[name]), -1) for name in self.blocks])


def default_rate(gap: float, shape: float = 0.5) -> Prior:
    """Rate times typical gap is Gamma(0.5, rate 0.4): weak near zero, with a light upper tail."""
    return Prior("gamma", (shape, 0.4 * gap))
