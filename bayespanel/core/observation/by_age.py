"""Surveys by age, as tables or one row a person: where a model's options would not mean what they seem to."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.names import is_age, may_be_age, may_be_survey_time
from bayespanel.core.process.periods import ON_CALENDAR, Periods
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.serosurvey import AGE_BELOW, AGE_MIN, YEAR

_FOLLOWS_AGE = 0.4  # the share of the variance in age that a column must explain
_FIRST_YEAR, _LAST_YEAR = 1800, 2200  # of a cut that looks like a year


def is_by_age(observed: Observed) -> bool:
    """Whether everyone is seen once, at an age."""
    starts = observed.visits.starts
    is_aged = is_age(observed.panel.roles.get("time", ""))
    is_once = starts.size and observed.is_origin[starts].all()
    return observed.is_serosurvey or bool(is_once and (is_aged or observed.periods.is_by_year))


def _years_beyond_the_times(periods: Periods) -> list[float]:
    """The cuts on the time column that no time reaches, and that look like years."""
    if periods.column or periods.panel.epoch is not None:
        return []
    latest = max(periods.panel.visits.time.max(), _FIRST_YEAR)
    return [cut for cut in periods.given if not isinstance(cut, str) and latest < cut < _LAST_YEAR]


def refuse_an_unknown_calendar(periods: Periods, has_origin: bool) -> None:
    """Refuse ``clock='calendar'`` where the times are numbers that cannot be years, and no column gives the years."""
    panel = periods.panel
    if periods.clock != ON_CALENDAR or periods.column or panel.epoch is not None:
        return
    time = panel.roles.get("time", "time")
    is_own_time = is_age(time) or has_origin or panel.layout != "visits"
    if is_own_time or (_years_beyond_the_times(periods) and panel.visits.time.max() < _FIRST_YEAR):
        raise BayespanelError(
            f"{panel.source} has no column of survey years, which clock='calendar' needs, and {time!r} is not the "
            f"calendar. Add one called {YEAR!r}, with numbers such as 2012.5, or leave clock out."
        )


def held_columns(observed: Observed, formulas: Sequence[Formula]) -> list[str]:
    """The columns that keep their value through a gap, in at least one term."""
    advancing = observed.periods.advancing
    factors = [factor for formula in formulas for term in formula.terms for factor in term]
    held = [factor.column for factor in factors if not (factor.is_curve and factor.column in advancing)]
    return list(dict.fromkeys([*held, *(name for each in formulas for group in each.groupings for name in group)]))


def refuse_age_at_birth(observed: Observed, held: Iterable[str]) -> None:
    time = observed.panel.roles.get("time", "")
    if is_by_age(observed) and not observed.scheme.legacy and time.casefold() in map(str.casefold, held):
        raise BayespanelError(
            f"In formula, {time!r} would keep its value from birth, which is 0 for everyone. For rates that change "
            f"with age, use cuts, as in cuts=[5, 15], or s({time})."
        )


def times_held_for_life(observed: Observed, held: Iterable[str]) -> list[str]:
    """Those of the ``held`` columns that give the age or the year at the survey."""
    if not is_by_age(observed):
        return []
    return [name for name in held if may_be_survey_time(name) or _follows_age(observed, name)]


def _follows_age(observed: Observed, name: str) -> bool:
    if observed.is_serosurvey and name.casefold() in (AGE_MIN, AGE_BELOW):
        return True
    if not may_be_age(name):
        return False
    seen = observed.visits.starts + 1
    column = observed.panel.column(name).iloc[seen]
    age = pd.Series(observed.visits.time).iloc[seen].rank()
    if not (column.nunique() > 1 and age.nunique() > 1):
        return False
    is_text = isinstance(column.dtype, pd.CategoricalDtype)
    predicted = age.groupby(column).transform("mean") if is_text else column.rank()
    return bool(age.corr(predicted) ** 2 > _FOLLOWS_AGE)


def remarks_on_surveys(observed: Observed, held: Iterable[str]) -> list[str]:
    if not is_by_age(observed):
        return []
    periods = observed.periods
    time = observed.panel.roles.get("time")
    found = []
    for name in times_held_for_life(observed, held):
        remedy = (
            f"For a force that changes over the years, use cuts with clock='calendar', or s({periods.year or YEAR})."
            if may_be_survey_time(name)
            else f"For a force that changes with age, use cuts, or s({time})."
        )
        found.append(
            f"In formula, {name!r} keeps its value at the survey for a person's whole life, so its effect compares "
            f"people's lifetimes, and is not a change in the force of infection. {remedy}"
        )
    if periods.clock is None and (years := _years_beyond_the_times(periods)):
        found.append(
            f"The cuts lie on age, and nobody is as old as {listing(f'{year:g}' for year in years)}. For calendar "
            "years, set clock='calendar'."
        )
    if (periods.given or periods.courses) and _is_one_survey(observed):
        found.append(
            "One survey cannot tell age from calendar year: a force of infection that was higher in the past, and "
            "one that rises with age, give the same data. The choice is the model's; surveys some years apart "
            "can test it."
        )
    return found


def _is_one_survey(observed: Observed) -> bool:
    """Whether some stratum was surveyed only once. With a row for each person, only a column of years can show it."""
    covariates = observed.visits.covariates
    seen = observed.visits.starts + 1
    names = [observed.periods.year] if observed.periods.year else list(filter(may_be_survey_time, covariates))
    if not names:
        return observed.is_serosurvey
    years = covariates[names[0]].iloc[seen]
    if isinstance(years.dtype, pd.CategoricalDtype):
        return bool((years.groupby(observed.stratum[seen]).nunique() < 2).any())
    return bool((years.groupby(observed.stratum[seen]).agg(np.ptp) < 1).any())
