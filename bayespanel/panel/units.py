"""Time units."""

from bayespanel.errors import BayespanelError, unknown

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
UNNAMED = "time unit"  # the unit of data that name none
# How each unit is written after an age, in a column's name or in a cell.
SPELLINGS = {
    "hour": ("hours", "hour", "hrs", "hr"),
    "day": ("days", "day"),
    "week": ("weeks", "week", "wks", "wk"),
    "month": ("months", "month", "mnths", "mnth", "mths", "mth", "mons", "mon", "mos", "mo"),
    "year": ("years", "year", "yrs", "yr", "y"),
}
UNIT_OF_SPELLING = {spelling: unit for unit, spellings in SPELLINGS.items() for spelling in spellings}


def unit_name(unit: object) -> str:
    """The standard name of a unit.

    >>> unit_name("Years")
    'year'
    """
    name = str(unit).strip().lower().removesuffix("s")
    if name not in DAYS and name != UNNAMED:
        raise unknown("time unit", unit, DAYS)
    return name


def length_of(unit: str, within: str) -> float:
    """The length of one ``unit``, measured in the unit ``within``.

    >>> length_of("week", "day")
    7.0
    """
    unit, within = unit_name(unit), unit_name(within)
    if unit == within:
        return 1.0
    if UNNAMED in (unit, within):
        raise BayespanelError(
            "The data's time unit is not known, so it cannot be converted. Read the data with time_unit=."
        )
    return DAYS[unit] / DAYS[within]
