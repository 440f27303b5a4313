"""Rates from one period, or one survey, to the next."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError, unknown
from bayespanel.report.plot import canvas, clock, marks
from bayespanel.report.plot.intervals import Scale, dodges, key
from bayespanel.results.result import Result


def rates_over_time(
    fit: Result,
    *,
    along: str | None = None,
    against: marks.Overlays = None,
    transitions: marks.Names = None,
    time_unit: str | None = None,
) -> Figure:
    """Rates as steps between the model's cuts, or from one survey round to the next.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    along
        A column of the fit's ``by`` to put on the horizontal axis, such as the survey round. Leave it out for a model
        with cuts.
    against
        Values to draw beside the fit's, such as another fit or a published table; or a dict of them by name. A table
        has the columns ``from``, ``to`` and ``estimate``, those of ``by``, and perhaps ``lower`` and ``upper``.
    transitions
        Those to draw, such as ``"negative -> positive"``. By default, all.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each transition and each other stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> figure = bp.plot.rates_over_time(bp.mle(bp.Markov(), garki, by="surveys"), along="surveys")
    >>> [ax.get_title() for ax in figure.axes]
    ['Incidence (negative → positive)', 'Recovery (positive → negative)']
    """
    table = marks.from_rates(marks.require_fit(fit), against, transitions, time_unit)
    if along is None:
        periods = fit.bound.observed.periods
        if not periods.given:
            raise BayespanelError("This model has no cuts. Name a column of by to follow, with along=.")
        levels, edges = pd.Index(periods.labels), clock.period_edges(fit)
        table = table.assign(level=table["detail"])
    else:
        if along not in fit.by:
            raise unknown("column for along, which must be among by:", along, fit.by)
        column = fit.by.index(along)
        rest = table[[*(k for k in range(len(fit.by)) if k != column), "detail"]]
        table = table.assign(level=table[column], stratum=marks.joined_text(rest))
        levels = pd.Index(fit.panel.labels(along).categories).intersection(table["level"].unique(), sort=False)
        edges = np.arange(len(levels) + 1) - 0.5

    series, panels = list(table["series"].unique()), list(table.groupby(["stratum", "item"], sort=False))
    scales = {item: Scale.around(part, log=True, upright=True) for item, part in table.groupby("item")}
    columns = canvas.columns_for(len(panels), len(scales))
    size = canvas.size_for(len(panels))
    is_one_rate = len(scales) == 1 and len(panels) > 1  # which the figure's title then names, once
    heading = [marks.in_words(fit, next(iter(scales))) * is_one_rate, marks.for_whom(fit, by_period=True)]
    figure, axes = canvas.grid(len(panels), columns, size, title=". ".join(filter(None, heading)))
    entries: dict[str, Artist] = {name: key(*canvas.look(k)) for k, name in enumerate(series)}
    for at, (ax, ((stratum, item), part)) in enumerate(zip(axes, panels, strict=True)):
        scales[item].apply(ax)
        for name, own in part.groupby("series", sort=False):
            k, place = series.index(name), levels.get_indexer(own["level"])
            left, right = edges[place], edges[place + 1]
            middle = (left + right) / 2 + dodges(len(series), 0.5)[k] * (right - left)
            entries |= scales[item].draw(ax, middle, own, *canvas.look(k))
            if along is None and k == 0:
                _steps(ax, left, right, own, scales[item])
        ax.set_xlim(edges[0], edges[-1])
        if along is None:
            clock.apply(ax, fit)
        else:
            _name_levels(ax, levels)
        canvas.label(
            ax,
            title=": ".join(filter(None, [stratum, marks.in_words(fit, item) * (not is_one_rate)])),
            x=(along or clock.name(fit)) * (at >= len(panels) - columns),
            y=part["axis"].iloc[0] * (at % columns == 0),
        )
    canvas.legend(figure, entries)
    return figure


def _steps(ax: Axes, left: np.ndarray, right: np.ndarray, rates: pd.DataFrame, scale: Scale) -> None:
    lower, upper = rates[["lower", "upper"]].clip(scale.low, scale.high).to_numpy().T
    ax.bar(left, upper - lower, right - left, lower, align="edge", color=canvas.BLUE, alpha=0.18)
    ax.hlines(rates["estimate"].where(rates["estimate"].between(scale.low, scale.high)), left, right, canvas.BLUE)


def _name_levels(ax: Axes, levels: pd.Index) -> None:
    step = 1 + len(levels) // 16
    names = [canvas.literal(level, 20) for level in levels[::step]]
    turned: dict = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(0, len(levels), step), names, **turned if sum(map(len, names)) > 20 else {})
