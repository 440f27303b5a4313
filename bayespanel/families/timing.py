"""What a model's options say of time: its cuts and their clock, and the curves that advance through a gap."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayespanel.core.process.courses import Course, course_of, never_changes
from bayespanel.core.process.names import is_age, may_be_age, survey_years
from bayespanel.core.process.periods import ON_CALENDAR, Periods
from bayespanel.core.regression.bases import USUAL_DF
from bayespanel.core.regression.formula import Factor, Formula
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import CALENDAR
from bayespanel.panel.serosurvey import SEROSURVEY, YEAR

# The steps to begin with, in a season's shortest wave and for each column of a curve. A fit takes more if it must.
_STEPS_A_WAVE, _STEPS_A_COLUMN = 6, 2


def with_real_columns(formula: Formula, periods: Periods) -> Formula:
    """The formula, with each curve's column named as it is in the data.

    ``s(time)`` is a curve in the time column; or in the year of the survey, where the times are ages.
    """
    panel = periods.panel

    def named(factor: Factor) -> Factor:
        own = [name.casefold() for name in panel.visits.covariates]
        if factor.transform != "s":
            return factor
        if factor.column.casefold() not in {"time", ON_CALENDAR} - set(own):
            return replace(factor, column=str(panel.column(factor.column).name))
        if periods.is_by_year or (panel.layout == SEROSURVEY and YEAR in own):
            return replace(factor, column=periods.year or YEAR)
        if panel.layout != "visits":
            remedy = f"Add a column {YEAR!r}, or use s(age)." if panel.layout == SEROSURVEY else "Use a column."
            raise BayespanelError(f"s(time) needs to know when people were seen, and {panel.source} does not. {remedy}")
        return replace(factor, column=panel.roles.get("time", "time"))

    return replace(formula, terms=tuple(tuple(map(named, term)) for term in formula.terms))


def with_courses(periods: Periods, formulas: Sequence[Formula], max_step: float | None, has_origin: bool) -> Periods:
    """The periods, with a course for each curve's column that advances, and the step in which gaps are crossed."""
    panel = periods.panel
    courses = dict[str, Course]()
    steps = []
    curves = dict.fromkeys(factor for formula in formulas for factor in formula.curves)
    in_clock_unit = [] if periods.clock else _ages_among([factor.column for factor in curves], periods)
    for factor in curves:
        is_clock = periods.column is not None and factor.column == panel.column(periods.column).name
        has_clock_unit = (is_clock and not periods.is_by_year) or factor.column in in_clock_unit
        course = course_of(panel, factor.column, periods.clock_unit if has_clock_unit else None, has_origin)
        if is_clock and periods.given:  # the curve must keep pace with the cuts
            course = Course(panel, factor.column, 1 / periods.scale)
        if course:
            courses[factor.column] = course
            steps.append(_first_step(factor, course, has_origin))
    if max_step and not courses:
        raise BayespanelError(
            "max_step has no effect, because no curve in the formula advances with time. Leave it out."
        )
    return replace(periods, courses=tuple(courses.values()), step=max_step or min(steps, default=math.inf))


def _ages_among(columns: Sequence[str], periods: Periods) -> list[str]:
    """The curves' columns that ``clock_unit`` describes where there is no clock: the ages, or else the only one."""
    own = [name for name in dict.fromkeys(columns) if name not in (CALENDAR, periods.panel.roles.get("time"))]
    own = [name for name in own if not survey_years([name])]
    return list(filter(is_age, own)) or list(filter(may_be_age, own)) or (own if len(own) == 1 else [])


def remarks_on_held_curves(formulas: Sequence[Formula], periods: Periods) -> tuple[list[str], list[str]]:
    """For each ``s()`` whose column does not advance: an assumption, and a warning too if it looks like an age."""
    panel, advancing = periods.panel, periods.advancing
    columns = list(dict.fromkeys(factor.column for formula in formulas for factor in formula.curves))
    assumptions, warnings = [], []
    for name in (name for name in columns if name not in advancing):
        text = f"In s({name}), {name} keeps its value through each gap, and does not advance with time."
        if panel.layout == "visits" and panel.visits.starts.size and never_changes(panel, name):
            is_enough = not periods.clock and name in _ages_among(columns, periods)
            remedy = "give its unit in clock_unit" if is_enough else "name it as one, such as age_years or age_months"
            text += f" If it is an age at enrolment, {remedy}."
            if may_be_age(name):
                warnings.append(text)
        assumptions.append(text)
    return assumptions, warnings


def _first_step(factor: Factor, course: Course, has_origin: bool) -> float:
    """The step that a curve needs, before any fit has measured its error."""
    settings = dict(factor.settings)
    visits = course.panel.visits
    if factor.transform == "season":
        return 1 / (course.pace * _STEPS_A_WAVE * settings["k"])
    values = course.panel.column(factor.column)
    span = np.nan_to_num((values.max() - values.min()) / course.pace)
    followed = visits.time.max() if has_origin else visits.gaps.max(initial=0.0)
    return max(span, followed) / (_STEPS_A_COLUMN * settings.get("df", USUAL_DF)) or math.inf
