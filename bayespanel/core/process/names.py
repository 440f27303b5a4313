"""What a column's name says of it: that it is an age, in some unit, or the year of a survey."""

import re
from collections.abc import Sequence

from bayespanel.errors import BayespanelError
from bayespanel.io.headers import fitting, name_key, words

_UNITS = {
    "year": "y|yrs?|years?",
    "month": "mos?|mons?|mths?|mnths?|months?",
    "week": "wks?|weeks?",
    "day": "days?",
    "hour": "hrs?|hours?",
}
_LIKELY_MONTHS = "m"  # or the mother's


def is_age(name: str) -> bool:
    """
    >>> is_age("AgeYears"), is_age("enrol_age"), is_age("agemons"), is_age("dosage"), is_age("agent")
    (True, True, True, False, False)
    """
    return any(re.fullmatch(f"age(in)?({'|'.join(_UNITS.values())}|{_LIKELY_MONTHS})?", word) for word in words(name))


def may_be_age(name: str) -> bool:
    """
    >>> may_be_age("agebl"), may_be_age("enrolage"), may_be_age("edad"), may_be_age("village"), may_be_age("agent")
    (True, True, True, False, False)
    """
    pattern = r"age(?!n[ct]).*|(enroll?|entry|base|baseline|bl|start|child)age|edad|idade|alter|old"
    return is_age(name) or any(re.fullmatch(pattern, word) for word in words(name))


def stated_unit(name: str) -> str | None:
    """The unit of an age, where its name leaves no doubt.

    >>> stated_unit("age_mo"), stated_unit("agemons"), stated_unit("AgeInYears"), stated_unit("age_m")
    ('month', 'month', 'year', None)
    >>> stated_unit("age_day0"), stated_unit("age_at_month_6")
    (None, None)
    """
    endings = [re.sub("^age(in)?", "", word) for word in words(re.sub(r"(?i)[a-z]+[ _.]?\d+", "", name))]
    found = {unit for unit, pattern in _UNITS.items() for ending in endings if re.fullmatch(pattern, ending)}
    return found.pop() if len(found) == 1 else None


def likely_unit(name: str) -> str:
    """
    >>> likely_unit("age_m"), likely_unit("agem"), likely_unit("age")
    ('month', 'month', 'year')
    """
    is_months = any(re.fullmatch(f"(age(in)?)?{_LIKELY_MONTHS}", word) for word in words(name))
    return stated_unit(name) or ("month" if is_months else "year")


def refuse_another_unit(name: str, unit: str) -> None:
    if (stated := stated_unit(name)) and stated != unit:
        raise BayespanelError(
            f"{name!r} is named for {stated}s, but would be taken as {unit}s. Set clock_unit={stated!r}, and give any "
            f"cuts in {stated}s; or if it does hold {unit}s, rename it."
        )


def survey_years(names: Sequence[str]) -> list[str]:
    """The names under which a serosurvey's table gives its years, other than as dates.

    >>> survey_years(["sex", "Survey year", "birth_year", "date"])
    ['Survey year']
    """
    return fitting("survey year", [name for name in names if "date" not in name_key(name)])


def may_be_survey_time(name: str) -> bool:
    """
    >>> may_be_survey_time("yr"), may_be_survey_time("survey_date"), may_be_survey_time("birth_year")
    (True, True, False)
    """
    return bool(fitting("survey year", [re.sub("yr", "year", name, flags=re.IGNORECASE)]))
