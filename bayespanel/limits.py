"""Limits on the size of a problem. Each is far above real use and is checked before the work starts."""

from bayespanel.errors import BayespanelError

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 2_000_000_000
STATES = 50
STRATA = 2_000
CUTS = 200
STEPS = 100_000_000
FORMULA_CHARACTERS = 1_000
FORMULA_COLUMNS = 500
PARAMETERS = 50_000
DRAWS_TIMES_PARAMETERS = 200_000_000
SIMULATED_PEOPLE = 5_000_000
READINGS = 100_000_000


def check(size: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise BayespanelError(f"Too many {what}: {size:,.0f}, and the limit is {limit:,}. {remedy}")
