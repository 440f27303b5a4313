"""Declaring parameters, and matching the user's priors to them."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, constant, placeholder
from bayespanel.core.parameters.blocks import Block, Dims, Parameters
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.core.parameters.priors import POSITIVE, Prior
from bayespanel.errors import unknown


@dataclass
class Declarations:
    """Collects blocks as a family declares them. ``given`` holds the priors that the user has set."""

    given: Mapping[str, Any]
    strata: int
    blocks: dict[str, Block] = field(default_factory=dict)
    _offered: dict[tuple[str, ...], set[str]] = field(default_factory=dict)

    def find(self, name: str, labels: Sequence[str]) -> Prior | None:
        """The user's prior for the element with these labels. Nested keys may come in any order."""
        self._offered.setdefault((), set()).add(name)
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
        dims: Dims,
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
            domain=domain,
            **options,
        )

    def declare(self, name: str, dims: Dims, prior: Callable[[int, int], Prior], **options: Any) -> Expr:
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

    def for_all_strata(self) -> "Declarations":
        """A view with one stratum, whose blocks are declared here as shared."""
        return _Shared(self.given, 1, self.blocks, self._offered)

    def finish(self) -> Parameters:
        """The parameters. A prior that matched none is refused."""
        pending: list[tuple[tuple[str, ...], Any]] = [((), self.given)]
        while pending:
            path, entry = pending.pop()
            offered = self._offered.get(path, set())
            for key in entry if isinstance(entry, Mapping) else ():
                if tidy_label(key) not in offered:
                    what = f"key in the priors for {path[0]!r}:" if path else "prior for this model and data:"
                    raise unknown(what, key, sorted(offered))
                pending.append(((*path, key), entry[key]))
        return Parameters(dict(self.blocks), self.strata)


class _Shared(Declarations):
    def declare(self, name: str, dims: Dims, prior: Callable[[int, int], Prior], **options: Any) -> Expr:
        return super().declare(name, dims, prior, **options, shared=True)[None]
