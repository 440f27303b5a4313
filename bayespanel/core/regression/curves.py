"""Yearly cycles and penalised curves in a linear predictor: their parameters, and what is reported of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.labels import joined
from bayespanel.core.parameters.priors import POSITIVE, STANDARD_NORMAL, Prior
from bayespanel.core.parameters.quantities import Pair, Quantity, crossed
from bayespanel.core.regression.bases import harmonics
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.formula import Factor
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.units import DAYS

SEASON_PEAK, SEASON_RATIO = "season_peak", "season_ratio"
_USUAL_SPREAD = Prior("halfnormal", (1.0,))
_SHARPNESS = 4000.0  # of the weights that find a peak: they fall by e within 1/4000 of the year's range
_DAYS, _WEEKS = (np.arange(count) / count for count in (365, 52))


def declare_bends(parameters: Declarations, design: Design, labels: Sequence[str]) -> tuple[Expr, dict[Factor, Expr]]:
    """Declare the bends of each ``s()``, for the targets that ``labels`` names.

    The first result is by stratum, column and target: the bends' coefficients, with zero for other columns. The second
    has each curve's standard deviation, by stratum and by each target that has the curve.
    """
    coefficients = ex.constant(np.zeros((parameters.strata, *design.used.shape)))
    spreads = {}
    for number, factor in enumerate(design.splines):
        own = design.is_bend & [each == factor for each in design.factors]
        suffix = f"_{number + 1}" if number else ""
        used = design.used[own][0]
        z, sd = _declare_curve(parameters, factor.column, list(compress(labels, used)), int(own.sum()), suffix)
        spreads[factor] = sd
        placed = (z * sd[:, None])[:, np.cumsum(own) - 1][:, :, np.cumsum(used) - 1]
        coefficients = ex.where(np.outer(own, used), placed, coefficients)
    return coefficients, spreads


def _declare_curve(
    parameters: Declarations, column: str, targets: list[str], bends: int, suffix: str
) -> tuple[Expr, Expr]:
    """Standard normal multiples of the bends, and their standard deviation."""
    dims = {f"curve_target{suffix}": targets}
    spread = f"curve_spread{suffix}"
    given = [parameters.find("curve_sd", [column, label]) or _USUAL_SPREAD for label in targets]
    sd = parameters.declare(
        spread, dims, lambda _, at: given[at].on(POSITIVE, "curve_sd"), key="curve_sd", domain=POSITIVE
    )
    dims = {f"bend{suffix}": [str(k + 1) for k in range(bends)]} | dims
    return parameters.declare(f"curve_z{suffix}", dims, lambda *_: STANDARD_NORMAL, latent=True, spread=spread), sd


@dataclass(frozen=True, eq=False)
class Curves:
    """What is reported of the seasons and of each ``s()``.

    ``slopes`` is by stratum, period (or one for all), the design's column and target.
    """

    design: Design
    slopes: Expr
    periods: Sequence[str]
    spreads: dict[Factor, Expr]
    target: Ints  # by reported pair

    def _columns(self, factor: Factor | None = None) -> Ints:
        """The design's columns for one curve, or by default for the seasons."""
        factors = self.design.factors
        return np.flatnonzero([each == factor if factor else each.transform == "season" for each in factors])

    def _having(self, columns: Ints, target: Ints) -> Ints:
        """The positions in ``target`` whose formula has any of these columns."""
        return np.flatnonzero(self.design.used[columns].any(axis=0)[target])

    def waves(self, target: Ints) -> tuple[Expr, Ints]:
        """The seasons' coefficients, and the positions in ``target`` that have a season.

        The coefficients are by stratum, period, each of those positions, and harmonic.
        """
        columns = self._columns()
        shown = self._having(columns, target)
        return ex.rearrange(lambda at: at[:, :, columns][..., target[shown]].swapaxes(2, 3), self.slopes), shown

    @cached_property
    def reported_waves(self) -> Expr:
        """By stratum, row of the season's quantities, and harmonic."""
        waves = self.waves(self.target)[0]
        return waves.reshape(waves.shape[0], -1, waves.shape[-1])

    @property
    def by_day(self) -> Expr:
        """By stratum, row of the season's quantities, and day of the year: the season's part of the log rate."""
        return self._through_the_year(self.reported_waves, _DAYS)

    def _through_the_year(self, waves: Expr, times: np.ndarray) -> Expr:
        order = [self.design.wave(column) for column in self._columns()]  # a design may have lost some
        return (waves[..., None, :] * harmonics(times, max(order) // 2 + 1)[:, order]).sum()

    def quantities(self, pairs: Sequence[Pair], prefix: str) -> Iterator[Quantity]:
        target = self.target
        for factor, sd in self.spreads.items():
            columns = self._columns(factor)
            shown = self._having(columns, target)
            place = np.cumsum(self.design.used[columns[0]]) - 1
            yield crossed("curve_sd", sd[:, place[target[shown]]], [factor.column], [pairs[k] for k in shown])
        if self._columns().size:
            waves, shown = self.waves(target)
            log_ratio, turn = self._extremes(waves)
            own = [pairs[k] for k in shown]
            terms = [joined("days after 1 January", period) for period in self.periods]
            yield crossed(prefix + SEASON_PEAK, turn * DAYS["year"], terms, own, scale="identity", cycle=DAYS["year"])
            terms = [joined("peak to trough", period) for period in self.periods]
            flat = log_ratio.reshape(log_ratio.shape[0], -1)
            yield crossed(
                prefix + SEASON_RATIO, ex.exp(log_ratio), terms, own, log_value=flat, checked=not prefix, least=1.0
            )

    def _extremes(self, waves: Expr) -> tuple[Expr, Expr]:
        """The log of the peak over the trough, and the share of the year that passes before the peak."""
        if [self.design.labels[column] for column in self._columns()] == ["season[cos1]", "season[sin1]"]:
            height = 2.0 * ex.exp(0.5 * ex.log_floored((waves * waves).sum()))
            towards = waves
        else:
            daily = self._through_the_year(waves, _DAYS)
            top = _highest(daily)
            height = top + _highest(-daily)
            weights = ex.exp((daily - top[..., None]) * (_SHARPNESS / (height + 1e-300))[..., None])
            towards = (weights[..., None, :] * harmonics(_DAYS, 1).T).sum()
        return height, 0.5 + ex.angle(-towards[..., 1], -towards[..., 0]) / (2 * np.pi)

    def rates(self, rates: Expr, target: Ints, pairs: Sequence[Pair]) -> Iterator[Quantity]:
        """The quantities that give the rate at points on each curve, and its mean over the year.

        ``rates`` are those at the baseline, by stratum and pair.
        """
        slopes = self.slopes[:, 0]
        if self._columns().size:
            waves, shown = self.waves(target)
            mean = ex.exp(self._through_the_year(waves[:, 0], _WEEKS)).sum() / _WEEKS.size
            own = [pairs[k] for k in shown]
            yield crossed("season_mean_rate", rates[:, shown] * mean, ["over the year"], own, per_time=1)
        for factor, spline in self.design.splines.items():
            columns = self._columns(factor)
            points = spline.round_values()
            shown = self._having(columns, target)
            terms = [self.design.in_words(factor.column, x) for x in points]
            change = (slopes[:, None, columns][..., target[shown]] * spline(points)[:, :, None]).sum(axis=2)
            own = [pairs[k] for k in shown]
            yield crossed("curve_rate", rates[:, None, shown] * ex.exp(change), terms, own, per_time=1)


def _highest(values: Expr) -> Expr:
    """The maximum along the last axis."""
    while (size := values.shape[-1]) > 1:
        values = ex.maximum(values[..., : (size + 1) // 2], values[..., size // 2 :])
    return values[..., 0]
