"""One outcome in a bound model: its likelihood in each state, and draws of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes.settings import Outcome, Readings
from bayespanel.core.observation.visit_effects import VisitEffects
from bayespanel.core.parameters.values import Evaluate
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes


def shifted(link: str, location: Any, shift: Any) -> Any:
    """A location, moved on the scale of its link. Both are expressions, or both arrays."""
    if link == "identity":
        return location + shift
    scaled = location * (ex.exp(shift) if isinstance(shift, Expr) else np.exp(shift))
    return scaled if link == "log" else scaled / (scaled + (1.0 - location))


@dataclass(frozen=True, eq=False)
class Measurement:
    """One outcome's distribution in each level. States that it cannot tell apart share a level."""

    outcome: Outcome
    level: Ints  # by state; -1 where nothing is measured
    labels: list[str]  # by level
    parameters: list[Expr]  # the law's, each by stratum and level
    effects: VisitEffects | None
    order: str  # of the location from level to level, if this outcome is what labels the states; otherwise "none"

    def readings(self, observed: Observed) -> Readings:
        return readings_of(self.outcome, self.level, observed)

    def log_likelihoods(self, observed: Observed) -> tuple[Expr, Ints]:
        """The log-likelihood of each distinct value in each level, and each visit's row in that table.

        The last row holds zeros, for the visits without a value.
        """
        y, side, n = self.readings(observed)
        law = self.outcome.law
        profiles = self.effects.profiles(observed, np.isfinite(y)) if self.effects else None
        kind = observed.stratum if profiles is None else profiles.codes()
        row, parts = np.full(y.size, -1), list[Expr]()
        for own_side in np.unique(side[np.isfinite(y)]):
            visits = np.flatnonzero(np.isfinite(y) & (side == own_side))
            codes = row_codes(kind[visits], y[visits], n[visits])
            row[visits] = codes + sum(part.shape[0] for part in parts)
            first = visits[firsts(codes)]
            given = [each if each.shape[0] == 1 else each[observed.stratum[first]] for each in self.parameters]
            if self.effects and profiles is not None:
                given[0] = shifted(law.link, given[0], profiles[first].apply(self.effects.table))
            parts.append(self._log_likelihood(y[first, None], own_side, n[first, None], given))
        return ex.concatenate([*parts, np.zeros((1, len(self.labels)))], axis=0), row

    def _log_likelihood(self, y: Reals, side: int, n: Reals, given: list[Expr]) -> Expr:
        law = self.outcome.law
        if not side and not self.outcome.dilutions:
            return law.log_density(y, n, *given)
        below_top, above_top = law.log_tails(self.outcome.top(y), n, *given)
        if side:
            return above_top if side > 0 else below_top
        # F(b) - F(a) is F(b) S(a) - F(a) S(b), in which nothing cancels in either tail.
        below, above = law.log_tails(y, n, *given)
        larger = below_top + above
        return larger + ex.log_floored(1.0 - ex.exp(below + above_top - larger))

    def _at_visits(self, evaluate: Evaluate, observed: Observed) -> tuple[list[Reals], Reals]:
        """At one draw: the parameters by visit and level, and the trials by visit."""
        given = [evaluate(each)[0, observed.stratum] for each in self.parameters]
        trials = self.outcome.trials
        if self.effects:
            profiles = self.effects.profiles(observed, np.zeros(observed.stratum.size, bool))
            given[0] = shifted(self.outcome.law.link, given[0], profiles.apply(evaluate(self.effects.table)[0]))
        if isinstance(trials, int):
            return given, np.full(observed.stratum.size, float(trials))
        return given, self.outcome.readings(observed.panel, np.zeros(observed.stratum.size, bool)).trials

    def chances_up_to(self, evaluate: Evaluate, observed: Observed, edges: Reals) -> Reals:
        """By visit, level and edge: the chance of a value that is no higher, at one draw."""
        given, n = self._at_visits(evaluate, observed)
        codes = row_codes(n, *given[0].T, observed.stratum)
        first = firsts(codes)
        frozen = self.outcome.law.frozen(n[first, None, None], *(each[first, :, None] for each in given))
        return np.broadcast_to(frozen.cdf(self.outcome.top(edges)), (first.size, len(self.labels), edges.size))[codes]

    def draw(
        self, evaluate: Evaluate, planned: Observed, state: Ints, limits: "DetectionLimits", rng: np.random.Generator
    ) -> tuple[Any, np.ndarray]:
        """By visit: a value as it would be written, and whether that is a limit.

        A visit that went without the measurement does so again, unless its state was the reason.
        """
        given, n = self._at_visits(evaluate, planned)
        had = self.readings(planned)
        law = self.outcome.law
        own = np.arange(state.size), self.level[state]
        y = law.frozen(n, *(each[own] for each in given)).rvs(size=state.size, random_state=rng).astype(float)
        if not law.is_discrete and law.link != "identity":  # a draw may round to the end of its range
            y = y.clip(1e-300, special.expit(36) if law.link == "logit" else 1e300)
        y = self.outcome.written(y)
        is_taken = (np.isfinite(had.y) | ~can_be_measured(self.level, planned)) & (self.level[state] >= 0)
        low, high = limits.at(had)
        below = -1 if self.outcome.is_stepped else -2  # as in `LIMIT_SIGNS`
        beyond = np.select([y <= low, y > high], [below, 2], 0) * is_taken
        y = np.where(is_taken, np.select([beyond < 0, beyond > 0], [low, high], y), np.nan)
        if not self.outcome.categories:
            return y, beyond
        codes = np.nan_to_num(y, nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, pd.Index(self.outcome.categories, dtype="str")), beyond


@dataclass(frozen=True, eq=False)
class DetectionLimits:
    """The limits of detection that the data show."""

    lows: Reals
    highs: Reals

    @staticmethod
    def of(readings: Readings) -> "DetectionLimits":
        y, side, _ = readings
        return DetectionLimits(np.unique([-np.inf, *y[side < 0]]), np.unique([np.inf, *y[side > 0]]))

    def at(self, had: Readings) -> tuple[Reals, Reals]:
        """By visit: the nearest limits on either side of the value that it had, or if it had none, the widest."""
        y = np.where(np.isfinite(had.y), had.y, self.lows[:2].max())
        low = self.lows[np.maximum(np.searchsorted(self.lows, y, "right") - 1, 0)]
        return low, self.highs[np.searchsorted(self.highs, np.where(np.isfinite(had.y), y, self.highs[-2:].min()))]


def can_be_measured(level: Ints, observed: Observed) -> np.ndarray:
    """By visit: whether its label allows a state in which the outcome is measured."""
    return (observed.allows & (level >= 0)).any(axis=1)[observed.visits.state]


def readings_of(outcome: Outcome, level: Ints, observed: Observed) -> Readings:
    return outcome.readings(observed.panel, can_be_measured(level, observed))


def with_the_same_levels[T](outcomes: Iterable[T], level_of: Callable[[T], Ints]) -> list[list[T]]:
    """The outcomes, in groups that tell the same states apart."""
    groups: dict[bytes, list[T]] = {}
    for each in outcomes:
        groups.setdefault(level_of(each).tobytes(), []).append(each)
    return list(groups.values())
