"""Ages that are not simply given at each visit: those recorded only at enrolment, and the bands of a serosurvey."""

from dataclasses import replace

import numpy as np

from bayespanel.core.observation.flags import rows_at
from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.courses import never_changes
from bayespanel.core.process.names import is_age, likely_unit, may_be_survey_time, refuse_another_unit, survey_years
from bayespanel.core.process.periods import STUDY, Periods
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel import units
from bayespanel.panel.omitted import UNSELECTED
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import AGE_BELOW, AGE_MIN, YEAR

_NARROW = 0.1  # a stretch of ages as a share of its upper end, below which three points are enough
_HALVINGS = 5
_A_FEW_DAYS = 0.02  # in years


def _paces(periods: Periods) -> dict[str, float]:
    """By column, for the covariates that advance through a gap: their rise in each unit of time."""
    paces = {course.column: course.pace for course in periods.courses if not course.is_time}
    return paces | ({periods.column: 1 / periods.scale} if periods.column else {})


def advanced_from_enrolment(panel: Panel, periods: Periods) -> tuple[Panel, dict[str, str]]:
    """Let each age that was recorded only at enrolment advance from visit to visit.

    Return the new panel, and the unit of each column that was changed.
    """
    visits = panel.visits
    if panel.layout != "visits" or not visits.starts.size:
        return panel, {}
    found = {}
    for name, pace in _paces(periods).items():
        column = panel.column(name)
        is_clock = name == periods.column
        is_an_age = is_age(name) or not (is_clock or survey_years([name]))
        if not is_an_age or column.dtype != float or not never_changes(panel, name):
            continue
        if is_clock and not periods.clock_unit and panel.time_unit != "year":
            raise BayespanelError(
                f"clock={name!r} never changes, so it is the age at the first visit. To let it advance, give its unit "
                f"in clock_unit, as in clock_unit={likely_unit(name)!r}"
                + (", and read the data with time_unit." if panel.time_unit == units.UNNAMED else ".")
            )
        if is_clock:
            refuse_another_unit(name, periods.clock_unit or panel.time_unit)
        by_person = column.groupby(visits.person)
        given_at = column.mask(column.notna(), visits.time).groupby(visits.person).transform("min")
        since = np.where(by_person.transform("count") > 1, visits.entry[visits.person], given_at)
        since = np.fmin(since, _first_unselected(panel, str(column.name))[visits.person])
        ages = by_person.transform("first") + pace * (visits.time - since)
        visits = replace(visits, covariates=visits.covariates.assign(**{str(column.name): ages}))
        found[name] = min(units.DAYS, key=lambda unit: abs(np.log(units.length_of(panel.time_unit, unit) / pace)))
    return replace(panel, visits=visits) if found else panel, found


def _first_unselected(panel: Panel, name: str) -> Reals:
    """By person: the time of their first row with the same age, of those that ``where`` left out; or NaN."""
    rows = panel.omitted.rows
    rows = rows[panel.omitted.repeats_in(name) & (rows["cause"] == UNSELECTED)]
    return rows.groupby("id")["time"].min().reindex(panel.visits.ids).to_numpy(float)


def remarks_on_whole_years(panel: Panel, periods: Periods, has_origin: bool) -> list[str]:
    """Warn of ages in completed years, which are half a year too low. ``panel`` has the ages as they were given."""
    if panel.layout != "visits" or panel.time_unit == units.UNNAMED:
        return []
    paces = _paces(periods)
    time = panel.roles.get("time", "time")
    is_on_time = periods.given and periods.column is None and periods.clock != STUDY
    if is_age(time) and panel.epoch is None and (has_origin or is_on_time or any(c.is_time for c in periods.courses)):
        paces[time] = 1.0
    return [
        f"{name!r} holds only whole years, which are taken as exact. If they are completed years, they are about half "
        "a year too low, which biases the rates wherever they change with it. Work it out from dates, or add 0.5."
        for name, pace in paces.items()
        if np.isclose(pace, units.length_of(panel.time_unit, "year"))
        and not (has_origin and may_be_survey_time(name))
        and _may_be_completed_years(panel, name, pace)
    ]


def _may_be_completed_years(panel: Panel, name: str, pace: float) -> bool:
    """Whether a column holds whole numbers that may have been rounded down.

    They are taken as exact in a birth cohort, and where everyone starts at one age and is seen on birthdays.
    """
    column, visits = panel.column(name), panel.visits
    if column.dtype != float or column.isna().all() or (column.dropna() % 1 != 0).any():
        return False
    first = column.groupby(visits.person).first().dropna()
    if never_changes(panel, name):
        return bool(first.any())
    is_on_birthdays = not (np.abs(np.diff(column)[visits.starts] - pace * visits.gaps) > _A_FEW_DAYS).any()
    return not (is_on_birthdays and (first.nunique() == 1 or not is_age(name)))


def check_serosurvey(panel: Panel, periods: Periods) -> None:
    if (is_birth := panel.visits.time <= 0).any():
        raise BayespanelError(
            f"{panel.source}: everyone is negative at birth, so rows {rows_at(panel, is_birth)} need an age above 0. "
            "Give a band, or list them in skip_rows."
        )
    if periods.clock and not periods.is_by_year and periods.clock.casefold() != panel.roles["time"]:
        raise BayespanelError(
            f"{panel.source} has no column of survey years, which clock='calendar' needs. Add one called {YEAR!r}."
            if periods.clock in ("calendar", YEAR)
            else f"A serosurvey's clock is age (the default) or 'calendar', not {periods.clock!r}."
        )


def _bands(observed: Observed) -> tuple[Reals, Reals]:
    """By person: the lower and upper ends of their band of ages."""
    low, high = (observed.visits.covariates[name].to_numpy()[observed.visits.is_last] for name in (AGE_MIN, AGE_BELOW))
    return low, high


def at_ages(observed: Observed, person: Ints, age: Reals) -> Observed:
    """Copies of people who have two visits, the first at time 0, with the second at an exact age."""
    index = (2 * person[:, None] + np.arange(2)).ravel()
    copies = observed.rescheduled(index, index, observed.visits.time[index], np.arange(index.size) // 2)
    visits = replace(copies.visits, time=np.column_stack([np.zeros(age.size), age]).ravel())
    return copies.with_visits(visits)


def random_ages(observed: Observed, person: Ints, rng: np.random.Generator) -> Reals:
    low, high = _bands(observed)
    return high[person] - rng.uniform(size=person.size) * (high - low)[person]


def across_bands(observed: Observed) -> tuple[Ints, Reals, Reals]:
    """Gauss points that average over each band: each one's person, age and share.

    A band is first parted where seroprevalence has a corner, and at a half of its upper end, a quarter, and so on.
    """
    (low, high), periods = _bands(observed), observed.periods
    corners = np.broadcast_to(periods.cuts, (low.size, periods.count - 1))
    if periods.is_by_year:  # the ages of those born at a cut
        corners = observed.clock[observed.visits.is_last, None] - corners
    halvings = np.outer(high, 0.5 ** np.arange(1, _HALVINGS + 1))
    inside = np.hstack([corners, halvings]).clip(low[:, None], high[:, None])
    edges = np.sort(np.column_stack([low, inside, high]), axis=1)
    person, stretch = np.nonzero(np.diff(edges) > 0)
    begin = edges[person, stretch]
    width = np.diff(edges)[person, stretch]

    exact = np.flatnonzero(low == high)
    parts = [(exact, low[exact], np.ones(exact.size))]
    is_narrow = width <= _NARROW * (begin + width)
    for own, count in ((is_narrow, 3), (~is_narrow, 5)):
        points, weights = np.polynomial.legendre.leggauss(count)
        ages = begin[own, None] + np.outer(width[own], (1 + points) / 2)
        shares = np.outer(width[own] / (high - low)[person[own]], weights / 2)
        parts.append((np.repeat(person[own], count), ages.ravel(), shares.ravel()))
    person, age, share = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(person, kind="stable")
    return person[order], age[order], share[order]
