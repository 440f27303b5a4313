"""The time axis of a fit: the calendar, time in the study, or a column such as age."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from bayespanel.core.process.periods import STUDY
from bayespanel.panel import units
from bayespanel.results.result import Result


def is_calendar(fit: Result) -> bool:
    periods = fit.bound.observed.periods
    return fit.panel.epoch is not None and periods.column is None and periods.clock != STUDY


def name(fit: Result) -> str:
    periods = fit.bound.observed.periods
    if is_calendar(fit):
        return "date"
    if periods.is_by_year:
        return "year"
    what = periods.column or ("time in study" if periods.clock == STUDY else fit.panel.roles.get("time", "time"))
    return f"{what} ({units.unit_name(periods.clock_unit or fit.time_unit)}s)"


def apply(ax: Axes, fit: Result) -> None:
    if is_calendar(fit):
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def period_edges(fit: Result) -> np.ndarray:
    """Where the periods begin and end on the axis. The outer two end with the data."""
    observed = fit.bound.observed
    cuts = observed.periods.cuts
    begin = observed.clock[observed.visits.starts]
    first, last = np.nanmin(begin), np.nanmax(begin + observed.visits.gaps)
    stub = 0.05 * (max(last, cuts[-1]) - min(first, cuts[0]))  # so that a period without data still shows
    edges = np.array(
        [first if first < cuts[0] else cuts[0] - stub, *cuts, last if last > cuts[-1] else cuts[-1] + stub]
    )
    return dates.date2num(fit.panel.shown_times(edges)) if is_calendar(fit) else edges / observed.periods.scale
