"""Rates along a season or a curve, and a serosurvey's seroprevalence by age."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayespanel import options
from bayespanel.errors import BayespanelWarning
from bayespanel.panel.serosurvey import AGE_MIN
from bayespanel.panel.text import number_label
from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.intervals import BAND, Scale, key, patch
from bayespanel.results.curves import SEASON, chosen_curve, numeric_covariates, values_used
from bayespanel.results.result import Result


def rate_curve(
    fit: Result, along: str | None = None, *, covariates: Mapping[str, Any] | None = None, time_unit: str | None = None
) -> Figure:
    """Rates through the year, or against any numeric covariate of the formula.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    along
        ``"season"``, or a numeric covariate, unless in ``cut()``. It may be left out if the formula has only one.
    covariates
        One value for each of the other covariates, by name. By default a number is at its median, and the rest are at
        their baseline. The title says which.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each rate that changes, with its 95% band.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cohort = bp.datasets.load("simulated_cohort")
    >>> fit = bp.mle(bp.Markov(formula="age"), cohort)
    >>> bp.plot.rate_curve(fit, "age").axes[0].get_xlabel()
    'age'
    """
    along = chosen_curve(marks.require_fit(fit), along)
    typical = {name: _median(values_used(fit, name)) for name in numeric_covariates(fit) if name != along}
    held = typical | ({} if covariates is None else options.table(covariates, "covariates"))
    with warnings.catch_warnings(action="ignore", category=BayespanelWarning):  # the title says for whom it is
        table = fit.rate_curve(along, covariates=held, time_unit=time_unit)
    table = table.drop(columns=table.columns[len(fit.by) : len(fit.by) + len(held)])
    name, by = table.columns[len(fit.by)], table.iloc[:, : len(fit.by)]
    inner = table.iloc[:, len(fit.by) + 1 : table.columns.get_loc("from")]
    moves = pd.DataFrame({"_move": marks.moves(table)})
    table = table.assign(_stratum=marks.joined_text(by), _item=marks.joined_text(moves.join(inner)))
    varies = table.groupby(["_stratum", "_item"])["estimate"].transform("nunique") > 1
    table = table[varies] if varies.any() else table
    panels = list(table.groupby(["_stratum", "_item"], sort=False))
    columns = canvas.columns_for(len(panels), table["_item"].nunique())
    groups = [":".join(names) for names in fit.bound.predictor.design.groupings if not set(names) <= set(held)]
    whom = [f"{key} = {value}" for key, value in held.items()] + list(table.get("baseline", [])[:1])
    whom += [f"a typical {group}" for group in groups]
    title = f"Rates are for {', '.join(whom)}" if whom else ""
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)), title=title)
    for at, (ax, (names, part)) in enumerate(zip(axes, panels, strict=True)):
        Scale.around(table[table["_item"] == names[1]], log=True, upright=True).draw_curve(ax, part[name], part)
        _along_x(ax, part[name], along == SEASON)
        y = f"rate ({table['unit'].iloc[0]})" * (at % columns == 0)
        heading = ": ".join(filter(None, [names[0], marks.in_words(fit, names[1])]))
        canvas.label(ax, title=heading, x="time of year" if along == SEASON else name, y=y)
    canvas.legend(figure, {marks.method(fit): key(canvas.BLUE, ""), "95% interval": patch(canvas.BLUE)})
    return figure


def _median(values: np.ndarray) -> float:
    """One of the values, rounded where that keeps it within them."""
    median = float(np.quantile(values, 0.5, method="lower"))
    rounded = float(f"{median:.4g}")
    return rounded if values.min() <= rounded <= values.max() else median


def _along_x(ax: Axes, x: pd.Series, is_season: bool) -> None:
    ax.set_xlim(x.min(), x.max())
    if x.dtype.kind == "M":
        locator = dates.MonthLocator((1, 4, 7, 10)) if is_season else dates.AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.DateFormatter("%b") if is_season else dates.ConciseDateFormatter(locator))


def seroprevalence(fit: Result, *, bins: int = 15) -> Figure:
    """For a serosurvey: the share who test positive at each age, observed and fitted.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    bins
        The most groups of age that the observed shares are shown in.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each survey.

    Examples
    --------
    >>> import bayespanel as bp
    >>> import pandas as pd
    >>> bands = {"age_min": [0, 10, 30], "age_max": [9, 29, 59], "examined": 50, "positive": [2, 15, 35]}
    >>> fit = bp.mle(bp.Markov(transitions=["negative -> positive"]), bp.read(pd.DataFrame(bands)))
    >>> bp.plot.seroprevalence(fit).axes[0].get_xlabel()
    'age (years)'
    """
    points, curve = marks.require_fit(fit).seroprevalence(bins=bins), fit.seroprevalence()
    surveys = points.columns[: points.columns.get_loc(AGE_MIN)]

    def names(table: pd.DataFrame) -> np.ndarray:
        labels = table[surveys].astype(object).map(lambda own: own if isinstance(own, str) else number_label(own))
        return np.array([", ".join(map("{} {}".format, surveys, row)) for row in labels.to_numpy()])

    panels = list(points.groupby(names(points), sort=False))
    columns, highest = canvas.columns_for(len(panels), 1), max(points["observed_upper"].max(), curve["upper"].max())
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)))
    for at, (ax, (survey, part)) in enumerate(zip(axes, panels, strict=True)):
        own = curve[names(curve) == survey]
        ax.fill_between(own["age"], own["lower"], own["upper"], color=canvas.BLUE, alpha=BAND, linewidth=0)
        ax.plot(own["age"], own["estimate"], color=canvas.BLUE)
        ax.vlines(part["age"], part["observed_lower"], part["observed_upper"], canvas.INK, linewidth=0.8)
        ax.plot(part["age"], part["observed"], "o", color=canvas.INK, markersize=4, clip_on=False)
        ax.set(xlim=(0, 1.03 * curve["age"].max()), ylim=(0, min(1.0, 1.05 * highest)))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=None if highest < 0.1 else 0))
        canvas.label(ax, title=survey, x=f"age ({fit.time_unit}s)", y="seroprevalence" * (at % columns == 0))
    entries = {"observed, with 95% interval": key(canvas.INK, "o", 0), "fit": key(canvas.BLUE, "")}
    canvas.legend(figure, entries | {"95% interval of the fit": patch(canvas.BLUE)})
    return figure
