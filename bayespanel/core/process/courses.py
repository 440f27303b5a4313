"""Columns that advance with time, such as age and the date. Curves in them are followed through each gap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.core.process.names import is_age, likely_unit, refuse_another_unit, survey_years
from bayespanel.errors import BayespanelError
from bayespanel.panel import serosurvey, units
from bayespanel.panel.data import CALENDAR
from bayespanel.panel.panel import Panel

_NEAR = np.log(1.4)  # of a pace to that of a unit


def present(column: str) -> str:
    """The name of the column that holds another's value part-way through a gap. No file can have it."""
    return f"\0{column}"


@dataclass(frozen=True, eq=False)
class Course:
    """A column that advances with time. ``pace`` is its rise in each unit of the data's time."""

    panel: Panel
    column: str
    pace: float

    @property
    def is_time(self) -> bool:
        """Whether it follows from the time column alone."""
        return self.column in (CALENDAR, self.panel.roles.get("time"))

    @property
    def is_date(self) -> bool:
        return self.is_time and self.panel.epoch is not None

    @property
    def name(self) -> str:
        """The column's name as the user gives it."""
        return self.panel.roles["time"] if self.is_time else self.column

    def at(self, time: float) -> float:
        """The column's value at a time. It is only for a course that `is_time`."""
        return self.panel.calendar(time) if self.column == CALENDAR else time

    def in_words(self, value: float) -> str:
        if not self.is_date:
            return f"{value:.6g}"
        return str(self.panel.shown_times(np.array((value - self.at(0.0)) / self.pace)).astype("datetime64[D]"))


def never_changes(panel: Panel, column: str) -> bool:
    """Whether nobody has two different values."""
    by_person = panel.column(column).groupby(panel.visits.person)
    return not (by_person.max() > by_person.min()).any()


def course_of(panel: Panel, column: str, unit: str | None, has_origin: bool) -> Course | None:
    """How a column advances, or None if it does not keep pace with time.

    ``unit`` is the column's own, if the user has given it. A column that has one and never changes is then an age at
    enrolment, whatever its name.
    """
    values = panel.column(column)
    if column == panel.roles.get("time"):
        return Course(panel, column, 1.0)
    if column == CALENDAR or (has_origin and survey_years([column])):
        return Course(panel, column, units.length_of(panel.time_unit, "year"))
    if isinstance(values.dtype, pd.CategoricalDtype) or panel.layout == serosurvey.SEROSURVEY:
        return None
    if unit:
        refuse_another_unit(column, unit)
    if never_changes(panel, column):
        return Course(panel, column, _pace_of_an_age(panel, column, unit)) if unit or is_age(column) else None
    change = np.diff(values)[panel.visits.starts]
    gaps = panel.visits.gaps
    change, gaps = change[np.isfinite(change)], gaps[np.isfinite(change)]
    pace = change.sum() / gaps.sum() if gaps.size else 0.0
    is_steady = np.abs(change - pace * gaps).sum() < 0.25 * change.sum()
    if pace <= 0 or not (is_age(column) or is_steady):
        return None
    known = [1.0] if panel.time_unit == units.UNNAMED else [units.length_of(panel.time_unit, u) for u in units.DAYS]
    nearest = min(known, key=lambda each: abs(np.log(each / pace)))
    return Course(panel, column, nearest if abs(np.log(nearest / pace)) < _NEAR else pace)


def _pace_of_an_age(panel: Panel, column: str, unit: str | None) -> float:
    if panel.time_unit == units.UNNAMED:
        raise BayespanelError(
            f"{column!r} is given once for each person, and must advance with time, whose unit is not known. Read the "
            "data with it, as in time_unit='day'."
        )
    return units.length_of(panel.time_unit, unit or likely_unit(column))
