"""What a column's name says of it: that it is an age, in some unit, or the year of a survey."""

import re
from collections.abc import Sequence

from bayespanel.errors import BayespanelError
from bayespanel.io.headers import fitting, name_key, words
from bayespanel.panel.units import UNIT_OF_SPELLING

_LIKELY_MONTHS = "m"  # "age_m" is probably in months, but may be the mother's age
_AGE = f"age(in)?({'|'.join(UNIT_OF_SPELLING)}|{_LIKELY_MONTHS})?"
_PERHAPS_AGE = "age(?!n[ct]).*|(enroll?|entry|base|baseline|bl|start|child)age|edad|idade|alter|old"
_NUMBERED_WORD = r"(?i)[a-z]+[ _.]?\d+"  # such as "month_6", which names a visit and not a unit


def is_age(name: str) -> bool:
    """Whether the name plainly says that the column is an age.

    >>> is_age("AgeYears"), is_age("enrol_age"), is_age("agemons"), is_age("dosage"), is_age("agent")
    (True, True, True, False, False)
    """
    return any(re.fullmatch(_AGE, word) for word in words(name))


def may_be_age(name: str) -> bool:
    """Whether the name says or hints that the column is an age.

    >>> may_be_age("agebl"), may_be_age("enrolage"), may_be_age("edad"), may_be_age("village"), may_be_age("agent")
    (True, True, True, False, False)
    """
    return is_age(name) or any(re.fullmatch(_PERHAPS_AGE, word) for word in words(name))


def stated_unit(name: str) -> str | None:
    """The unit of an age, where its name leaves no doubt.

    >>> stated_unit("age_mo"), stated_unit("agemons"), stated_unit("AgeInYears"), stated_unit("age_m")
    ('month', 'month', 'year', None)
    >>> stated_unit("age_day0"), stated_unit("age_at_month_6")
    (None, None)
    """
    other_words = _words_besides_age(re.sub(_NUMBERED_WORD, "", name))
    found = {UNIT_OF_SPELLING[word] for word in other_words if word in UNIT_OF_SPELLING}
    return found.pop() if len(found) == 1 else None


def _words_besides_age(name: str) -> list[str]:
    return [re.sub("^age(in)?", "", word) for word in words(name)]


def likely_unit(name: str) -> str:
    """The unit of an age: years, unless its name states or hints at another.

    >>> likely_unit("age_m"), likely_unit("agem"), likely_unit("age")
    ('month', 'month', 'year')
    """
    return stated_unit(name) or ("month" if _LIKELY_MONTHS in _words_besides_age(name) else "year")


def refuse_another_unit(name: str, unit: str) -> None:
    """Raise if the column would be taken in a ``unit`` other than the one that its name states."""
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
    """Whether the name may be that of a survey's year or date.

    >>> may_be_survey_time("yr"), may_be_survey_time("survey_date"), may_be_survey_time("birth_year")
    (True, True, False)
    """
    return bool(fitting("survey year", [re.sub("yr", "year", name, flags=re.IGNORECASE)]))
