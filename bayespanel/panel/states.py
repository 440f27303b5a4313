"""What state labels mean: which is the positive one, and the joint states of two species."""

from collections.abc import Iterable, Sequence

_NEGATIVE = {"negative", "neg", "-", "no", "n", "false", "uninfected", "susceptible", "seronegative", "absent"}
_POSITIVE = {"positive", "pos", "+", "yes", "y", "true", "infected", "seropositive", "present"}
TWO_STATES = ("negative", "positive")
SET_SEPARATOR = "|"  # between the states of a result that allows several
UNTESTED = "(untested)"  # the label of a visit that is kept without a result
MEASURED = "(measured)"  # and of one that has outcomes, and no state
# For each joint state, in order: whether the first species is present, and the second.
SPECIES_PRESENT = ((False, False), (True, False), (False, True), (True, True))


def polarity(label: str) -> bool | None:
    """True for a word that means positive, False for one that means negative, otherwise None.

    >>> polarity("Pos"), polarity("-"), polarity("lost")
    (True, False, None)
    """
    word = label.casefold()
    if word in _POSITIVE:
        return True
    return False if word in _NEGATIVE else None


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


def untested_code(states: Sequence[str]) -> int:
    """The position in ``states`` of the label for no result; past the end if there is none."""
    return states.index(UNTESTED) if UNTESTED in states else len(states)


def members_of(labels: Iterable[str]) -> list[str]:
    """The single states that the labels name, alone or in a set.

    >>> members_of(["a", "a|b"])
    ['a', 'b']
    """
    return list(dict.fromkeys(state for label in labels for state in label.split(SET_SEPARATOR)))


def species_states(species: Sequence[str]) -> tuple[str, ...]:
    """The four joint states, in the order 0 to 3 of Cohen & Singer."""
    return ("neither", species[0], species[1], "both")


def joint_label(species: Sequence[str], first: bool | None, second: bool | None) -> str:
    """The joint state given a result for each species, or the set of states where a result is unknown.

    >>> joint_label(["m", "f"], True, False), joint_label(["m", "f"], False, None)
    ('m', 'neither|f')
    """
    possible = [
        state
        for state, (has_first, has_second) in zip(species_states(species), SPECIES_PRESENT, strict=True)
        if first in (None, has_first) and second in (None, has_second)
    ]
    return SET_SEPARATOR.join(possible)
