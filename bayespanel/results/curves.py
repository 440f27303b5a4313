"""Rates along a fit's curves, and its seasons as dates. `rate_curve` and `seasons` are methods of the fit."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel import options
from bayespanel.core.parameters.quantities import Quantity, row_name
from bayespanel.core.parameters.values import Values
from bayespanel.core.regression.curves import SEASON_PEAK, SEASON_RATIO
from bayespanel.core.regression.formula import Factor
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Reals
from bayespanel.panel import units
from bayespanel.results.diagnostics import sentence
from bayespanel.results.estimates import Estimates, Fitted
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.predictions import rates_question
from bayespanel.results.severity import FAR_TOO_LONG
from bayespanel.results.summary import summary
from bayespanel.results.tables import with_room_for
from bayespanel.results.tabulation import Rows, predict

SEASON = "season"
_LEVEL = 0.05  # of the test that there is no season
_MOST_SENTENCES = 6
_NEARLY_AS_HIGH, _DIP = 0.6, 0.2  # a second peak's height, and the dip before it, as shares of the log rate's range
_PLAIN_RATIO = 2.0  # of peak to trough: a lower limit above this is a sign of a season, whatever Wald's test says
_NONE_SHOWN = (
    "the data do not show a season in {names}. Its peak date then means little, and its ratio of peak to trough is "
    "above 1 by construction: report the upper limit."
)
_UNSETTLED = (
    "the data do not settle the season in {names}: it may be very sharp, which its p_value cannot judge. Compare the "
    "fit with one without that season, by bp.compare."
)


def curves_of(fit: Fitted) -> dict[str, Factor]:
    """The curves in the fit's formula, by the name that ``along`` takes."""
    return {SEASON if f.transform == SEASON else f.column: f for f in fit.bound.predictor.design.factors if f.is_curve}


def numeric_covariates(fit: Fitted) -> list[str]:
    """The other columns that rates can be drawn against: numbers with more than two values, not taken as groups."""
    design, panel = fit.bound.predictor.design, fit.bound.observed.panel
    in_groups = {factor.column for factor in design.factors if factor.transform in ("C", "cut")}
    names = [name for name in design.names if name not in in_groups and name not in curves_of(fit)]
    numbers = [name for name in names if not isinstance(panel.column(name).dtype, pd.CategoricalDtype)]
    return [name for name in numbers if panel.column(name).nunique() > 2]


def values_used(fit: Fitted, name: str) -> Reals:
    """Of a numeric covariate, at the start of each gap."""
    observed = fit.bound.observed
    return observed.panel.column(name).to_numpy(float)[observed.visits.starts]


@options.strict
@with_shared_options
def rate_curve(
    fit: Fitted,
    /,
    along: str | None = None,
    *,
    points: int = 100,
    covariates: Rows = None,
    time_unit: str | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Give the rates through the year, or against any numeric covariate, at evenly spaced points.

    Parameters
    ----------
    along
        The curve to follow: ``"season"``, or a numeric column of the formula. You may leave it out if the
        formula has only one. A season is shown over one calendar year within the data.
    points
        The number of points along the curve.
    covariates
        A dict with one value for any of the model's other columns. Those that you leave out are at the baseline.
    {time_unit, prob}

    Returns
    -------
    pandas.DataFrame
        A row for each point and each transition, ``from`` one state ``to`` another, in each stratum. It has the
        point's date or value, the ``estimate``, its ``lower`` and ``upper`` limits, and the ``unit``.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> model = bp.Markov(formula={"negative -> positive": "season(1)"})
    >>> rates = {"negative -> positive": 0.005, "positive -> negative": 0.01}
    >>> wave = {"hazard_ratio": {"season[cos1]": 0.4, "season[sin1]": 1}}
    >>> visits = pd.date_range("2018-01-01", periods=9, freq="45D")
    >>> cohort = bp.simulate(model, rates=rates, values=wave, people=500, times=visits, seed=1)
    >>> incidence = bp.mle(model, cohort).rate_curve(points=5).query("to == 'positive'")
    >>> incidence.set_index("time")["estimate"].idxmax().month_name()
    'July'
    """
    along, design = chosen_curve(fit, along), fit.bound.predictor.design
    factor, points = curves_of(fit).get(along), options.whole(points, "points", 2, 10_000)
    if factor is None:
        values = values_used(fit, along)
        name, grid = along, np.linspace(values.min(), values.max(), points).tolist()
    else:
        name = design.courses[factor.column].name if design.advances(factor) else factor.column
        grid = _grid(fit, factor, points)
    held = {} if covariates is None else options.table(covariates, "covariates")
    if name in held or any(len(options.items(value, key)) != 1 for key, value in held.items()):
        raise options.wrong("covariates", f"one value for each column but {name}", covariates)
    question = replace(rates_question(fit), may_omit=True)
    return predict(fit, question, held | {name: grid}, average=False, prob=prob, time_unit=time_unit, draws=False)


def chosen_curve(fit: Fitted, along: str | None) -> str:
    """Left to itself, it takes the one season or s(); or if there is none, the one numeric covariate."""
    curves, numbers = list(curves_of(fit)), numeric_covariates(fit)
    if not curves + numbers:
        raise BayespanelError("This fit has no curve. Add season(1) or s(age) to its formula, or see rates().")
    if along is None and len(curves or numbers) > 1:
        raise BayespanelError(f"This fit has curves in {listing(curves + numbers)}. Choose one with along=.")
    if along is not None and options.text(along, "along") not in curves + numbers:
        raise unknown("curve", along, curves + numbers)
    return along or (curves + numbers)[0]


def _grid(fit: Fitted, factor: Factor, points: int) -> list:
    design, panel = fit.bound.predictor.design, fit.panel
    if factor.transform == SEASON:
        year = panel.shown_times(np.array(np.median(panel.visits.time))).astype("datetime64[Y]")
        return list(pd.date_range(str(year), str(year + np.timedelta64(1, "Y")), points).round("h"))
    grid = np.linspace(design.splines[factor].low, design.splines[factor].high, points)
    is_date = design.advances(factor) and design.courses[factor.column].is_date
    return list(pd.to_datetime(panel.shown_times(grid))) if is_date else grid.tolist()


@options.strict
@with_shared_options
def seasons(fit: Fitted, /, *, prob: float = 0.95) -> pd.DataFrame:
    """Give the date on which each seasonal rate peaks, and how many times higher it is then than at its lowest.

    Parameters
    ----------
    {prob}

    Returns
    -------
    pandas.DataFrame
        A row for each transition that has a season, in each stratum. ``peak`` is the date, from ``peak_lower`` to
        ``peak_upper``. ``ratio`` is the rate at the peak over that at the trough, from ``ratio_lower`` to
        ``ratio_upper``.

        That ratio cannot be below 1, so its interval does not show whether there is a season at all. ``p_value``
        does: it is from Wald's test that the rate is the same all year.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> model = bp.Markov(formula={"negative -> positive": "season(1)"})
    >>> rates = {"negative -> positive": 0.005, "positive -> negative": 0.01}
    >>> wave = {"hazard_ratio": {"season[cos1]": 0.4, "season[sin1]": 1}}
    >>> visits = pd.date_range("2018-01-01", periods=9, freq="45D")
    >>> cohort = bp.simulate(model, rates=rates, values=wave, people=500, times=visits, seed=1)
    >>> season = bp.mle(model, cohort).seasons().iloc[0]
    >>> season["to"], bool(season["p_value"] < 0.05)
    ('positive', True)
    """
    if SEASON not in curves_of(fit):
        raise BayespanelError("This fit has no season. Add season(1) to its formula.")
    table = summary(fit, prob=prob)
    peak, ratio = (table[table["quantity"] == name].reset_index(drop=True) for name in (SEASON_PEAK, SEASON_RATIO))
    found = ratio.iloc[:, 1 : ratio.columns.get_loc("estimate")]
    found = found.assign(term=found["term"].str.partition(", ")[2]).rename(columns={"term": "period"})
    is_all_year = (peak["upper"] - peak["lower"]) > 0.9 * units.DAYS["year"]
    columns = {"peak": peak["estimate"].map(_date)}
    columns |= {f"peak_{end}": peak[end].mask(is_all_year).map(_date) for end in ("lower", "upper")}
    columns |= {"ratio": ratio["estimate"], "ratio_lower": ratio["lower"], "ratio_upper": ratio["upper"]}
    columns["p_value"] = _chance_of_none(fit.estimates).ravel()
    found = found if found["period"].ne("").any() else found.drop(columns="period")
    return with_room_for(found, columns).assign(**columns)


def _date(day: float) -> str | None:
    """The date that is so many days after 1 January.

    >>> _date(0.4), _date(-2), _date(59.5)
    ('1 January', '30 December', '1 March')
    """
    if not np.isfinite(day):
        return None
    date = dt.date(2001, 1, 1) + dt.timedelta(days=min(int(day % units.DAYS["year"]), 364))
    return f"{date.day} {date:%B}"


def _season_ratio(estimates: Estimates) -> Quantity | None:
    return next((quantity for quantity in estimates.bound.quantities if quantity.name == SEASON_RATIO), None)


def _chance_of_none(estimates: Estimates) -> Reals:
    """By stratum and row of the ratio: Wald's test that all the harmonics are zero."""
    bound, waves = estimates.bound, estimates.bound.predictor.curves.reported_waves

    def at(values: Values) -> Reals:
        return bound.parameters.at(values)(waves)

    def of_pairs(sign: int) -> Reals:
        """The variance of the sum, or the difference, of each two coefficients."""
        return estimates.spread_of(lambda values: at(values)[..., None] + sign * at(values)[..., None, :])

    centre, covariance = at(estimates.central())[0], (of_pairs(1) - of_pairs(-1)) / 4
    direction = np.einsum("...ij,...j->...i", np.linalg.pinv(np.nan_to_num(covariance), hermitian=True), centre)
    distance = estimates.distance_from_zero(lambda values: (at(values) * direction).sum(axis=-1))
    is_estimated = np.diagonal(covariance, axis1=-2, axis2=-1).min(axis=-1) > 1e-20
    return np.where(is_estimated, special.chdtrc(waves.shape[-1], distance**2), np.nan)


def season_warnings(estimates: Estimates) -> Iterator[str]:
    if (quantity := _season_ratio(estimates)) is None:
        return
    is_unclear = _chance_of_none(estimates) > _LEVEL
    is_sharp = is_unclear & _may_be_very_sharp(estimates)
    for s in range(len(is_unclear)):
        for rows, text in ((is_unclear[s] & ~is_sharp[s], _NONE_SHOWN), (is_sharp[s], _UNSETTLED)):
            if names := [row_name(*row[:2], None) for row, own in zip(quantity.rows, rows, strict=True) if own]:
                yield sentence(estimates.bound, s, text.format(names=listing(dict.fromkeys(names))))


def _may_be_very_sharp(estimates: Estimates) -> np.ndarray:
    """By stratum and row of the ratio: whether the data bound it only from below. Wald's test then loses its power."""
    for quantity, limits in zip(estimates.bound.quantities, estimates.limits or (), strict=False):
        if quantity.name == SEASON_RATIO:
            lower, upper = limits.values(quantity.scale)
            return (lower > _PLAIN_RATIO) & np.isinf(upper)
    return np.array(False)


def seasons_in_words(fit: Fitted) -> list[str]:
    """A sentence for each rate with a season, or none at all if there would be too many to read."""
    quantity = _season_ratio(fit.estimates)
    if quantity is None or quantity.value.size > _MOST_SENTENCES:
        return []
    if any(warning.startswith(FAR_TOO_LONG) for warning in fit.warnings):
        return ["Season: none is stated, because the steps along the curves are far too long. See the first warning."]
    table, lines, bound = seasons(fit), [], fit.bound
    by_day = bound.parameters.at(fit.estimates.central())(bound.predictor.curves.by_day).reshape(len(table), -1)
    labels = table.iloc[:, 2 : table.columns.get_loc("peak")].astype(str).to_numpy()
    is_sharp = np.broadcast_to(_may_be_very_sharp(fit.estimates).ravel(), len(table))
    for own, row, daily, may_be_sharp in zip(labels, table.to_dict("records"), by_day, is_sharp, strict=True):
        name = ", ".join([f"{row['from']} -> {row['to']}" if pd.notna(row["to"]) else row["from"], *own])
        lines.append(f"Season: {_season_in_words(name, row, daily, may_be_sharp)}")
    return lines


def _season_in_words(name: str, row: Mapping[str, Any], daily: Reals, may_be_sharp: bool) -> str:
    """``row`` is from `seasons`, and ``daily`` is the log rate through the year."""
    is_unclear = row["p_value"] > _LEVEL
    if is_unclear and may_be_sharp:
        return f"it is not settled in {name}; the data set no upper limit to its peak over its trough."
    if is_unclear or pd.isna(row["peak"]):
        return f"none is shown in {name}; its peak is at most {row['ratio_upper']:.3g} times its trough."
    dates = f" ({row['peak_lower']} to {row['peak_upper']})" if pd.notna(row["peak_lower"]) else ""
    return (
        f"{name} peaks on {row['peak']}{dates}, at {row['ratio']:.3g} ({row['ratio_lower']:.3g} to "
        f"{row['ratio_upper']:.3g}) times its trough.{_two_peaks_in_words(daily)}"
    )


def _two_peaks_in_words(daily: Reals) -> str:
    """Nothing, unless the log rate has a second peak that is distinct and nearly as high."""
    trough = int(daily.argmin())
    height = np.roll(daily, -trough) - daily[trough]
    top = int(height.argmax())
    peaks = np.flatnonzero((height > np.roll(height, 1)) & (height >= np.roll(height, -1)))
    for day in sorted(peaks.tolist(), key=lambda at: -height[at]):
        dip = height[day] - height[min(day, top) : max(day, top) + 1].min()
        if height[day] > _NEARLY_AS_HIGH * height[top] and dip > _DIP * height[top]:
            first, second = (_date((at + trough) % daily.size / daily.size * units.DAYS["year"]) for at in (top, day))
            return (
                f" It has two peaks a year, near {first} and {second}, and the second is "
                f"{np.exp(height[day] - height[top]):.2f} times as high as the first; see rate_curve()."
            )
    return ""
