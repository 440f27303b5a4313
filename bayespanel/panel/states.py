"""What state labels mean: which is the positive one, and the joint states of two species."""

from collections.abc import Sequence

_NEGATIVE = {
    "negative",
    "neg",
    "-",
    "no",
    "n",
    "false",
    "uninfected",
    "susceptible",
    "seronegative",
    "absent",
}
_POSITIVE = {"positive", "pos", "+", "yes", "y", "true", "infected", "seropositive", "present"}
SET_SEPARATOR = "|"


def positive_state(states: Sequence[str]) -> str | None:
    """The label that means infected, or None when the labels do not say.

    >>> positive_state(["infected", "uninfected"]), positive_state(["1", "2"]), positive_state(["a", "b"])
    ('infected', '2', None)
    """
    named = [state for state in states if state.casefold() in _POSITIVE]
    if len(named) == 1:
        return named[0]
    if len(states) != 2:
        return None
    others = [state for state in states if state.casefold() not in _NEGATIVE]
    if len(others) == 1:
        return others[0]
    return max(states) if set(states) in ({"0", "1"}, {"1", "2"}) else None


def species_states(species: Sequence[str]) -> tuple[str, ...]:
    """The four joint states, in the order 0 to 3 of Cohen & Singer."""
    return ("neither", species[0], species[1], "both")
