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
from bayespanel.core.parameters.ties import Element, Ties, Tying
from bayespanel.errors import BayespanelError, listing, unknown


@dataclass
class Declarations:
    """Collects blocks as a family declares them. ``given`` holds the priors that the user has set."""

    given: Mapping[str, Any]
    strata: int
    blocks: dict[str, Block] = field(default_factory=dict)
    _offered: dict[tuple[str, ...], set[str]] = field(default_factory=dict)
    ties: Ties = field(default_factory=Ties)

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
        """Declare a block. ``default`` may depend on the stratum and element; users set it under ``key``.

        They may also tie its elements along the last axis.
        """
        labels = list(itertools.product(*dims.values()))
        public_name = key or name
        given = [self.find(public_name, own) for own in labels]
        chosen = [prior and prior.on(domain, public_name) for prior in given]
        tying = self.ties.of(public_name, [Element(own[-1] if own else name, own[:-1]) for own in labels])
        usual = default if callable(default) else lambda *_: default
        return self.declare_tied(name, dims, chosen, usual, tying, key=key, domain=domain, **options)

    def declare_tied(
        self,
        name: str,
        dims: Dims,
        chosen: Sequence[Prior | None],
        default: Callable[[int, int], Prior],
        tying: Tying,
        **options: Any,
    ) -> Expr:
        """Declare a block with one parameter for each set of tied elements, and return values by stratum and ``dims``.

        ``chosen`` holds the user's prior for each element, if there is one.
        """
        if not tying.is_tied:
            return self.declare(name, dims, lambda stratum, at: chosen[at] or default(stratum, at), **options)
        key = options.get("key") or name
        shape = (self.strata, *map(len, dims.values()))
        labels = [", ".join(own) or name for own in itertools.product(*dims.values())]
        signed_labels = [f"-{label}" if sign < 0 else label for label, sign in zip(labels, tying.sign, strict=True)]
        ties = [np.flatnonzero(tying.place == k).tolist() for k in range(tying.leaders.size)]

        def prior_of(members: list[int]) -> Prior | None:
            stated = {chosen[at] for at in members if tying.sign[at] > 0} - {None}
            if len(stated) > 1 or any(chosen[at] not in (None, *stated) for at in members):
                raise BayespanelError(
                    f"The priors for {key} differ among {listing(labels[at] for at in members)}, which are tied. "
                    "Give one prior, to the first of them."
                )
            return stated.pop() if stated else None

        priors = [prior_of(members) for members in ties]
        for option in set(options) & {"start", "unit", "step"}:  # these are by element
            each = np.broadcast_to(options[option], shape).reshape(self.strata, -1)[:, tying.leaders]
            options[option] = each.mean(axis=0) if tying.across_strata else each
        owner = self.for_all_strata() if tying.across_strata else self
        free = owner.declare(
            f"tied_{name}",
            {f"{name}_tie": [" = ".join(signed_labels[at] for at in members) for members in ties]},
            lambda stratum, k: priors[k] or default(stratum, tying.leaders[k]),
            **options | {"key": key},
        )
        values = free[:, tying.place]
        if (tying.sign < 0).any():
            values = values * tying.sign
        return values.reshape(-1, *shape[1:]).broadcast(*shape)

    def declare(self, name: str, dims: Dims, prior: Callable[[int, int], Prior], **options: Any) -> Expr:
        """Declare a block whose priors are settled. ``prior`` gives each from its stratum and its position."""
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
        return _Shared(self.given, 1, self.blocks, self._offered, self.ties)

    def finish(self) -> Parameters:
        """The parameters that were declared. A user's prior or tie that matched none of them is refused."""
        pending: list[tuple[tuple[str, ...], Any]] = [((), self.given)]
        while pending:
            path, entry = pending.pop()
            offered = self._offered.get(path, set())
            for key in entry if isinstance(entry, Mapping) else ():
                if tidy_label(key) not in offered:
                    what = f"key in the priors for {path[0]!r}:" if path else "prior for this model and data:"
                    raise unknown(what, key, sorted(offered))
                pending.append(((*path, key), entry[key]))
        self.ties.refuse_unused()
        return Parameters(dict(self.blocks), self.strata, self.ties)


class _Shared(Declarations):
    def declare(self, name: str, dims: Dims, prior: Callable[[int, int], Prior], **options: Any) -> Expr:
        return super().declare(name, dims, prior, **options, shared=True)[None]
