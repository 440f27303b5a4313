"""A maximum of the likelihood, with intervals by the delta method.

Its values are the estimate, then small steps from it in pairs, of three kinds: along the axes of the covariance,
along directions in which the likelihood is flat, and further into a boundary. Any quantity computed at all those
points shows its standard error, whether it is estimable, and whether it is at a limit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayespanel.core.parameters.values import Values, draw_count, select_draws
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.data_limits import INVERSE_LINKS, Limits
from bayespanel.optimise.search import STEP
from bayespanel.results.diagnostics import linked, row_label, sentence
from bayespanel.results.estimates import Estimates
from bayespanel.results.tables import Columns

_AGREEMENT = 0.165  # the log of the ratio of two distances to a limit: a tail of 2.5% is then from 1% to 5%
_KINDS_OF_STEP = 3


def _direction_count(rows: int) -> int:
    """How many pairs of steps of each kind there are among so many rows of values."""
    return (rows - 1) // (2 * _KINDS_OF_STEP)


def _steps(values: Reals) -> Reals:
    """By kind of step and direction: the change across each pair."""
    pairs = values[1:].reshape(_KINDS_OF_STEP, _direction_count(len(values)), 2, *values.shape[1:])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(pairs[:, :, 0] - pairs[:, :, 1], nan=0.0, posinf=1e3, neginf=-1e3)


def standard_error(line: Reals) -> Reals:
    """``line`` is a quantity on its link scale, computed at each row of an optimum's values."""
    return np.sqrt((_steps(line)[0] ** 2).sum(axis=0)) / (2 * STEP)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Estimates):
    log_likelihoods: Reals  # by stratum
    effective_parameters: float | None = None  # for a complex sample: the sum of the design effects

    @property
    def name(self) -> str:
        return "Maximum likelihood" if self.effective_parameters is None else "Maximum likelihood with sandwich errors"

    def interval(self, values: Reals, scale: str, prob: float) -> Columns:
        line, inverse = linked(values, scale), INVERSE_LINKS.get(scale, np.asarray)
        is_difference = scale not in INVERSE_LINKS
        (_, along_flat, into_boundary), spread = _steps(line), standard_error(line)
        size = np.abs(line[0]) + spread if is_difference else 1.0
        falls, rises = (into_boundary < -0.2 * size).any(axis=0), (into_boundary > 0.2 * size).any(axis=0)
        # The second bound is for a quantity in small units, such as the effect of one day of age.
        least_drift = STEP * np.fmin(0.02 * size, np.fmax(2 * spread, 1e-6 * size))
        drifts = (np.abs(along_flat) > least_drift).any(axis=0)
        at_limit = falls != rises  # it runs off in one direction only
        is_undefined = (drifts | falls | rises) & ~at_limit
        if is_difference:  # one that heads for zero is simply zero
            at_limit, spread = at_limit & (rises == (line[0] > 0)), np.where(at_limit, np.nan, spread)
        # What moves only on the way into a boundary rests on the end of a hard range.
        # A difference rests on a boundary if either side does, however little that side still moves.
        noise = np.fmax(0.0 if is_difference else spread, 1e-13 * size)
        on_boundary = at_limit | (np.abs(into_boundary).max(axis=0, initial=0) > noise)
        is_undefined |= np.isnan(values[0])
        on_boundary |= np.isinf(values[0])
        centre = np.select([is_undefined, at_limit], [np.nan, np.where(rises, np.inf, -np.inf)], line[0])
        half = special.ndtri((1 + prob) / 2) * np.where(on_boundary, np.nan, spread)
        with np.errstate(all="ignore"):
            estimate = np.where(is_undefined | at_limit, inverse(centre), values[0])
            slope = {"log": estimate, "logit": estimate * (1 - estimate)}.get(scale, 1.0)
            return {
                "estimate": estimate,
                "lower": np.where(at_limit & falls, estimate, inverse(centre - half)),
                "upper": np.where(at_limit & rises, estimate, inverse(centre + half)),
                "se": np.where(is_undefined | on_boundary, np.nan, spread * slope),
                "status": np.select([is_undefined, on_boundary], ["none", "boundary"], "ok"),
            }

    def summary_columns(self, at: int, values: Reals, prob: float) -> Columns | None:
        scale = self.bound.quantities[at].scale
        if scale == "sign":
            return None
        columns = self.interval(values, scale, prob)
        if least := self.bound.quantities[at].least:
            columns["lower"] = np.maximum(columns["lower"], least)
        if self.limits and scale == "log":  # a zero that was not fixed is an estimate too small to hold
            underflows = (columns["estimate"] == 0) & self.limits[at].is_open[0]
            columns["status"] = np.where(underflows, "boundary", columns["status"])
            columns["se"] = np.where(underflows, np.nan, columns["se"])
        return columns

    @cached_property
    def needs_profiles(self) -> bool:
        """Whether some interval by the delta method disagrees with the likelihood."""
        return any(
            disagrees(self.interval(values, quantity.scale, 0.95), limits, quantity.scale).any()
            for quantity, values, limits in zip(self.bound.quantities, self.reported, self.limits or (), strict=False)
        )

    def doubts(self) -> list[str]:
        for quantity, limits in zip(self.bound.quantities, self.limits or (), strict=False):
            is_open = limits.is_open.any(axis=0) & self.bound.observed.is_followed[:, None]
            if quantity.checked and quantity.scale != "logit" and is_open.any():
                s, row = np.argwhere(is_open)[0]
                text = (
                    f"the data leave an end of {row_label(quantity, row)} open, which these intervals by the delta "
                    "method cannot show. Use summary() for the rates, and bp.fit for what follows from them."
                )
                return [sentence(self.bound, s, text)]
        return []

    def central(self) -> Values:
        return self.best()

    def spread_of(self, function: Callable[[Values], Reals]) -> Reals:
        return standard_error(function(self.values)) ** 2

    def best(self) -> Values:
        return select_draws(self.values, slice(1))

    def along_the_axes(self) -> Values:
        """The estimate, then the pairs of steps along the axes of its covariance."""
        return select_draws(self.values, slice(1 + 2 * _direction_count(draw_count(self.values))))

    def apart(self, a: Reals, b: Reals) -> tuple[Reals, Reals]:
        """All strata step at once, so give each of the two its own directions."""
        if self.bound.is_joint:
            return a, b

        def widened(values: Reals, order: int) -> Reals:
            moving = values[1:].reshape(_KINDS_OF_STEP, -1, *values.shape[1:])
            parts = [moving, np.broadcast_to(values[0], moving.shape)][::order]
            return np.concatenate([values[:1], np.concatenate(parts, axis=1).reshape(-1, *values.shape[1:])])

        return widened(a, 1), widened(b, -1)

    def plausible(self, count: int, rng: np.random.Generator) -> Values:
        return select_draws(self.values, np.zeros(count, int))


def disagrees(columns: Columns, limits: Limits, scale: str) -> np.ndarray:
    """By end, stratum and row: whether the delta method's limit is missing, or is not where the profile puts it."""
    centre, ends = linked(columns["estimate"], scale), linked(np.array([columns["lower"], columns["upper"]]), scale)
    with np.errstate(all="ignore"):
        agrees = (np.abs(np.log((limits.linked - centre) / (ends - centre))) < _AGREEMENT) | (limits.linked == ends)
        is_past_range = limits.at_range & (np.abs(ends - centre) > np.abs(limits.linked - centre))
    return (~agrees | is_past_range) & (limits.linked[0] < limits.linked[1])


def corrected(columns: Columns, walls: Reals, profile: Limits | None, scale: str) -> Columns:
    """The delta method's columns, with intervals kept within the ``walls`` of what the model can compute.

    Wherever a limit disagrees with the ``profile``, if there is one, the profile's limit takes its place.
    """
    ends, error = np.clip([columns["lower"], columns["upper"]], *walls), columns["se"]
    if profile is not None:
        ends = np.where(disagrees(columns, profile, scale), profile.values(scale), ends)
        error = np.where(profile.is_open.all(axis=0), np.nan, error)  # the curvature then says nothing
    return columns | {"lower": ends[0], "upper": ends[1], "se": error}
