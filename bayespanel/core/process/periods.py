"""Periods between cuts, and the clock on which they lie."""

import datetime as dt
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import limits, options
from bayespanel.core.process.courses import Course
from bayespanel.core.process.names import is_age, survey_years
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Reals
from bayespanel.panel import units
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY, YEAR
from bayespanel.panel.text import number_label
from bayespanel.panel.visits import Visits

STUDY, ON_CALENDAR = "study", "calendar"


def _point(value: Any, name: str) -> float | str:
    """A number, or a date in ISO form."""
    if not isinstance(value, str | dt.date):
        return options.number(value, name)
    try:
        return dt.datetime.fromisoformat(str(value)).isoformat().removesuffix("T00:00:00")
    except ValueError:
        raise options.wrong(name, "a number or a date such as '1972-06-30'", value) from None


def cut_label(cut: float | str) -> str:
    return cut if isinstance(cut, str) else number_label(cut)


def check_cuts(value: Any, name: str) -> tuple[Any, ...]:
    given = options.items(value, name)
    limits.check(len(given), limits.CUTS, "cuts", "Use fewer.")
    cuts: tuple[Any, ...] = tuple(_point(cut, "Each of cuts") for cut in given)
    if len(set(map(type, cuts))) > 1 or any(a >= b for a, b in itertools.pairwise(cuts)):
        raise options.wrong(name, "all numbers or all dates, in rising order", list(given))
    return cuts


@dataclass(frozen=True)
class Periods:
    """Cuts as the user wrote them, on the time column, on ``"study"`` time or on a column such as age.

    Within a period, rates may follow curves in the ``courses``. Gaps are then crossed in equal steps, each no longer
    than ``step`` before it is cut into so many ``parts``.
    """

    panel: Panel
    given: tuple[Any, ...] = ()
    clock: str | None = None
    clock_unit: str | None = None
    courses: tuple[Course, ...] = ()
    step: float = math.inf
    parts: int = 1

    @property
    def count(self) -> int:
        return len(self.given) + 1

    @property
    def column(self) -> str | None:
        """The covariate that is the clock, if one is."""
        if self.is_by_year:
            return self.year
        is_time = self.clock in (None, self.panel.roles.get("time"))
        is_ours = self.clock in (STUDY, ON_CALENDAR) and self.clock not in self.panel.visits.covariates
        return None if is_time or is_ours else self.clock

    @property
    def advancing(self) -> set[str]:
        """The columns that curves follow through a gap."""
        return {course.column for course in self.courses}

    @property
    def _is_on_dates(self) -> bool:
        """Whether the clock is the time column, and that holds dates."""
        return self.panel.epoch is not None and self.column is None and self.clock != STUDY

    @cached_property
    def year(self) -> str | None:
        """The column of survey years. Only where the times are ages may it have another name than "year"."""
        panel = self.panel
        found = survey_years(list(panel.visits.covariates))
        if is_age(panel.roles.get("time", "")) or not panel.visits.starts.size:
            if len(found) > 1 and self.clock == ON_CALENDAR:
                raise BayespanelError(
                    f"{panel.source}: the years for clock='calendar' may be in any of the columns "
                    f"{listing(map(repr, found))}. Rename all but one."
                )
            return found[0] if found else None
        return next((name for name in found if name.casefold() == YEAR), None)

    @property
    def is_by_year(self) -> bool:
        """Whether the clock is the calendar, and a column of years gives it because the times do not."""
        panel = self.panel
        names = [name.casefold() for name in self.panel.visits.covariates]
        is_asked = self.clock == ON_CALENDAR or (panel.layout == SEROSURVEY and self.clock == YEAR)
        return is_asked and panel.epoch is None and ON_CALENDAR not in names and self.year is not None

    @property
    def labels(self) -> list[str]:
        cuts = list(map(cut_label, self.given))
        if not cuts:
            return ["all"]
        return [f"before {cuts[0]}", *(f"{a} to {b}" for a, b in itertools.pairwise(cuts)), f"from {cuts[-1]}"]

    @property
    def cuts(self) -> Reals:
        """The cuts' positions on the clock, in the panel's time unit."""
        return np.array([self.position(cut, "cuts") for cut in self.given])

    @property
    def scale(self) -> float:
        """The length of one unit of the clock, in the panel's time unit."""
        unit = "year" if self.is_by_year else self.clock and self.clock_unit
        return units.length_of(unit, self.panel.time_unit) if unit else 1.0

    def position(self, value: Any, name: str) -> float:
        """A point on the clock, measured in the panel's time unit."""
        point, epoch = _point(value, name), self.panel.epoch
        on_calendar = self._is_on_dates
        if on_calendar and self.clock == ON_CALENDAR and not isinstance(point, str) and 1000 < point < 3000:
            point = str(dt.datetime(int(point), 1, 1) + dt.timedelta(days=point % 1 * 365))
        if on_calendar and isinstance(point, str):
            days = (pd.Timestamp(point).tz_localize(None) - pd.Timestamp(epoch)) / pd.Timedelta(days=1)
            return float(days * units.length_of("day", self.panel.time_unit))
        if on_calendar:
            raise BayespanelError(
                f"{name}: the times are dates, so {value!r} needs a clock. Give dates, or set clock='study' "
                "(time since each person's first visit) or clock= a column such as age."
            )
        if isinstance(point, str) and self.is_by_year:
            raise BayespanelError(f"{name}: {value!r} is a date, but the data have years. Give one, such as 1995.5.")
        if isinstance(point, str):
            raise BayespanelError(f"{name}: {value!r} is a date, but the clock is not the calendar. Give a number.")
        return point * self.scale

    @property
    def name(self) -> str:
        """The clock's name, for messages."""
        if self.column is None and self.clock == STUDY:
            return "study time"
        return self.column or self.panel.roles.get("time", "time")

    def in_words(self, position: float) -> str:
        """The inverse of `position`."""
        if self._is_on_dates:
            return str(self.panel.shown_times(np.array(position)).astype("datetime64[D]"))
        return f"{position / self.scale:.4g}"

    def readings(self, visits: Visits, column: pd.Series | None) -> Reals:
        """The clock at each visit."""
        if column is None:
            return visits.time - visits.entry[visits.person] if self.clock == STUDY else visits.time
        if isinstance(column.dtype, pd.CategoricalDtype):
            raise BayespanelError(f"clock={self.clock!r} must be a column of numbers, but it holds text.")
        clock = column.to_numpy(float) * self.scale
        change = np.diff(clock)[visits.starts]
        known = np.isfinite(change)
        pace = change[known].sum() / visits.gaps[known].sum() if known.any() else 1.0
        if self.panel.layout == "visits" and not 0.7 < pace < 1.4:
            raise BayespanelError(
                f"clock={self.clock!r} does not keep pace with time: it advances {pace / self.scale:.3g} per "
                f"{self.panel.time_unit}. It must give the value at each visit; if its unit differs from the "
                "data's, set clock_unit (for ages, clock_unit='year')."
            )
        return clock
