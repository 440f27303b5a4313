"""The six parameters of the two-component mixture: their priors and their region.

The prior is the product of the six priors, cut to where both components are embeddable (u1 + u2 > 1 and
0 < epsilon <= v1) and U is the component at higher risk (u1 <= v1 and u2 >= v2), which only names them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals

NAMES = ("epsilon", "v1", "u1", "u2", "s1", "s2")  # each one's range depends only on those before it
Priors = Mapping[str, Prior]


@dataclass(frozen=True, eq=False)
class Hints:
    """By stratum: roughly where the data put p1 and p2, and how surely. They affect efficiency alone.

    ``blur`` softens the walls that they set for the parameters before s1 and s2, where those are inexact.
    """

    p1: Reals
    p2: Reals
    sd1: Reals
    sd2: Reals
    blur: Reals | float = 0.0

    @staticmethod
    def none(strata: int) -> "Hints":
        return Hints(*np.full((2, strata), 0.5), *np.ones((2, strata)))

    def of_row(self, row: int) -> tuple[Reals, Reals]:
        return (self.p1, self.sd1) if row == 1 else (self.p2, self.sd2)


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The six priors. ``stretch`` is by stratum: its interval over the one that they hold for, if that is another."""

    priors: Priors
    boundary: bool
    stretch: Reals | None = None

    def for_strata(self, strata: Ints) -> "Beliefs":
        return replace(self, stretch=None if self.stretch is None else self.stretch[strata])

    def hints(self, table: Reals) -> Hints:
        """Where each stratum's table of counts puts p1 and p2.

        The walls that those set are exact over another interval only if u2 is 1, and are otherwise blurred.
        """
        stays = np.diagonal(table, axis1=1, axis2=2) + 1
        totals = table.sum(axis=2) + 2
        share = stays / totals
        blur: Reals | float = 0.0
        if self.stretch is not None:
            blur = np.abs(np.log(self.stretch)) * min(1 - self.priors["u2"].quantile(0.025), 0.1)
        p1, p2 = share.T
        sd1, sd2 = np.sqrt(share * (1 - share) / (totals + 1)).T
        return Hints(p1, p2, sd1, sd2, blur)

    def draw(self, count: int, rng: np.random.Generator) -> Values:
        """Draws from the joint prior, by rejection."""
        kept: list[Values] = []
        while sum(len(batch["v1"]) for batch in kept) < count:
            batch = _candidates(self.priors, max(count, 10_000), rng)
            inside = self.allows(batch)
            kept.append({name: values[inside] for name, values in batch.items()})
        return {name: np.concatenate([batch[name] for batch in kept])[:count] for name in NAMES}

    def at_levels(self, levels: Reals) -> Values:
        """The priors' quantiles. ``levels`` is by draw and free parameter."""
        columns = iter(levels.T)
        return _quantiles(self.priors, len(levels), lambda: next(columns))

    def allows(self, draws: Values) -> np.ndarray:
        """By draw: whether it lies in the region."""
        return draws["epsilon"] <= draws["v1"] if self.boundary else _inside(draws)


def check_region(priors: Priors) -> None:
    """Refuse priors that leave the region empty, naming them."""
    (e_low, _), (_, v_high), (u1_low, u1_high), (_, u2_high) = (priors[name].support for name in NAMES[:4])
    rules = [
        (
            ("u1", "u2"),
            u1_high + u2_high > 1,
            "U is embeddable only if u1 + u2 > 1 (for u = (1, 0), set boundary=True)",
        ),
        (("epsilon",), priors["epsilon"].support[1] > 0, "V is embeddable only if epsilon > 0"),
        (("epsilon", "v1"), e_low <= v_high, "V needs v2 = 1 + epsilon - v1 to be at most 1"),
        (("u1", "v1"), u1_low <= v_high, "U is the component at higher risk, so u1 cannot exceed v1"),
        (("epsilon", "v1", "u2"), 1 + e_low - v_high <= u2_high, "u2 cannot be below v2 = 1 + epsilon - v1"),
    ]
    broken = [(names, reason) for names, holds, reason in rules if not holds]
    if not broken and _inside(_candidates(priors, 20_000, np.random.default_rng(0))).mean() < 1e-3:
        broken = [(NAMES[:4], "under 0.1% of their draws make both components embeddable, with U at higher risk")]
    if broken:
        names, reason = broken[0]
        listed = " and ".join(f"{name} ({priors[name]!r})" for name in names)
        raise BayespanelError(f"The priors for {listed} leave no valid mixture: {reason}. Change one of them.")


def _candidates(priors: Priors, count: int, rng: np.random.Generator) -> Values:
    return _quantiles(priors, count, lambda: rng.uniform(size=count))


def _quantiles(priors: Priors, count: int, levels: Callable[[], Reals]) -> Values:
    return {
        name: np.full(count, prior.arguments[0])
        if prior.is_fixed
        else prior.distribution.quantile(levels(), *prior.arguments)
        for name, prior in priors.items()
    }


def _inside(draws: Values) -> np.ndarray:
    epsilon, v1, u1, u2 = (draws[name] for name in ("epsilon", "v1", "u1", "u2"))
    v2 = epsilon + (1 - v1)
    are_embeddable = (u1 + (u2 - 1) > 0) & (epsilon <= v1)
    return are_embeddable & (u1 <= v1) & (u2 >= v2)


def even_points(priors: Priors, power: int) -> Reals:
    """Evenly spread points in the unit cube, by draw and free parameter."""
    from scipy.stats import qmc

    size = sum(not prior.is_fixed for prior in priors.values())
    return qmc.Sobol(max(size, 1), rng=0).random_base2(power)[:, :size].clip(1e-9, 1 - 1e-9)
