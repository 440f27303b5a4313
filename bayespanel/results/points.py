"""Where on its curves a prediction begins: the date, the age, or any other column that advances."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.process.courses import Course
from bayespanel.core.process.periods import STUDY, Periods
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Reals
from bayespanel.results.caveats import Span
from bayespanel.results.estimates import Fitted


def _is_on_clock(course: Course, periods: Periods) -> bool:
    if periods.column:
        return course.column == periods.panel.column(periods.column).name
    return course.is_time and periods.clock != STUDY


def _position_on(course: Course, given: Any, option: str) -> float:
    if course.is_date and not isinstance(given, str | dt.date | np.datetime64):
        raise options.wrong(option, "a date, such as '2018-06-30'", given)
    if course.is_date:
        return course.at(Periods(course.panel).position(str(given), option))
    return options.number(given, option)


def at_start(periods: Periods, start: Any) -> tuple[float, dict[str, float]]:
    """``start`` on the clock of the cuts, and the columns that it settles.

    Without cuts, a date is for the curves in the date, and a number for the one other curve.
    """
    on_clock = [course for course in periods.courses if _is_on_clock(course, periods)]
    if periods.given or not periods.courses:
        at = 0.0 if start is None else periods.position(start, "start")
        return at, {each.column: each.at(at) if each.is_time else at / periods.scale for each in on_clock}
    if start is None:
        return 0.0, {}
    is_date = isinstance(start, str | dt.date)
    meant = [course for course in periods.courses if course.is_date == is_date] or list(periods.courses)
    if len({course.name for course in meant}) > 1:
        raise BayespanelError(f"start could be any of {listing(each.name for each in meant)}. Give them in covariates.")
    return 0.0, {course.column: _position_on(course, start, "start") for course in meant}


def starting_points(fit: Fitted, rows: pd.DataFrame, span: Span | None) -> dict[str, Reals]:
    """For each column that advances with time: its value at the start of each row's prediction.

    In a prediction over time, a column that is not given starts at time 0 or at its baseline.
    """
    design, found = fit.bound.predictor.design, {}
    baseline = {factor.column: spline.reference for factor, spline in design.splines.items()}
    for column, course in design.courses.items():
        if span and column in span.points:
            if course.name in rows and course.name not in design.names:
                raise BayespanelError(f"Give {course.name} in start alone, and leave it out of covariates.")
            found[column] = np.full(len(rows), span.points[column])
        elif course.name in rows:
            found[column] = np.array([_position_on(course, given, course.name) for given in rows[course.name]])
        elif span and span.has_start:
            found[column] = np.full(len(rows), course.at(0.0) if course.is_time else baseline[column])
        if span and span.changes is not None and np.ptp(found[column]):
            raise BayespanelError(
                f"{course.name} advances by itself. With changes_at, give its first value in every row."
            )
    return found
