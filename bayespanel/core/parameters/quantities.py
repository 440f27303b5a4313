"""The quantities that a family puts in the summary of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.labels import joined
from bayespanel.kernels.compiling import Reals

Pair = tuple[str | None, str | None]


@dataclass(frozen=True, eq=False)
class Quantity:
    """Some rows of the summary. ``value`` is by stratum and row, or by row alone when ``shared``.

    ``scale`` is where the quantity is roughly normal: "log", "logit" or "identity". With "sign", what is
    reported is the posterior probability that the value is positive. ``per_time`` is 1 for a rate and -1 for a
    duration. A ``checked`` quantity draws a warning when the data say little about it.
    """

    name: str
    value: Expr
    pairs: Sequence[Pair] | None = field(default=None, kw_only=True)
    term: Sequence[str | None] | None = field(default=None, kw_only=True)
    scale: str = field(default="log", kw_only=True)
    per_time: int = field(default=0, kw_only=True)
    checked: bool = field(default=False, kw_only=True)
    shared: bool = field(default=False, kw_only=True)
    log_value: Expr | None = field(default=None, kw_only=True)  # where the value itself may overflow
    least: float | None = field(default=None, kw_only=True)  # if it cannot be lower, whatever the priors
    is_decline: bool = field(default=False, kw_only=True)  # whether it is 1 less the ratio that comes before it
    cycle: float | None = field(default=None, kw_only=True)  # if it comes round again, as a date does: after how much

    def unwound(self, values: Reals) -> Reals:
        """Draws of a quantity that has a cycle, each within half a cycle of their mean. Others are as they were."""
        if self.cycle is None:
            return values
        on_circle = np.exp(2j * np.pi * values / self.cycle)
        mean = np.angle(on_circle.sum(axis=0)) / (2 * np.pi) % 1 * self.cycle
        return values - self.cycle * np.round((values - mean) / self.cycle)

    @property
    def rows(self) -> list[tuple[str | None, str | None, str | None]]:
        """Each row's ``from``, ``to`` and ``term``."""
        count = self.value.shape[-1]
        pairs = self.pairs or [(None, None)] * count
        terms = self.term or [None] * count
        return [(*pair, term) for pair, term in zip(pairs, terms, strict=True)]


def row_name(start: str | None, end: str | None, term: str | None) -> str:
    """A row in words.

    >>> row_name("a", "b", "age"), row_name("a", None, None)
    ('a -> b, age', 'a')
    """
    return joined(" -> ".join(filter(None, [start, end])), term)


def crossed(name: str, value: Expr, terms: Sequence[str], pairs: Sequence[Pair], **options: object) -> Quantity:
    """A quantity with a row for each term and pair. ``value`` is by stratum, term and pair."""
    return Quantity(
        name,
        value.reshape(value.shape[0], -1),
        pairs=[pair for _ in terms for pair in pairs],
        term=[term for term in terms for _ in pairs],
        **options,  # type: ignore[arg-type]
    )
