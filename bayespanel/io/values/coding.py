"""From the results in a column to states: spellings, codes, thresholds and two species."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing
from bayespanel.io.cells import MISSING, Column, cell_text
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.numerals import numbers, plain_number
from bayespanel.io.values.ordering import natural
from bayespanel.panel.states import SET_SEPARATOR, joint_label, polarity, species_states
from bayespanel.panel.text import number_label

TWO = ("negative", "positive")
Coded = tuple[NDArray[np.int64], tuple[str, ...]]  # by row: position among the states, or -1; the states

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|–|\.\.|to) ?{_NUMBER}", re.ASCII)
_TOO_MANY = "Check that it is the right column. For measurements give threshold; to merge results give codes."


def state_label(value: Any) -> str:
    """A state as text, with one spelling of each number.

    >>> state_label("1.0"), state_label(2), state_label("01")
    ('1', '2', '01')
    """
    text = cell_text(value)
    number = plain_number(text)
    return text if number is None or text.lstrip("+-").isdigit() else number_label(number)


def state_key(label: str) -> str:
    """What two spellings of one state share.

    >>> state_key("Positive.") == state_key("positive")
    True
    """
    folded = state_label(label).casefold()
    return folded.removesuffix(".") if folded[-2:-1].isalpha() else folded


def declared_states(options: Options) -> tuple[str, ...]:
    """The states that the options ``states`` or ``species`` name, if any."""
    states = tuple(state_label(state) for state in options.states or ())
    if options.species:
        joint = species_states(checked_species(options.species))
        if states and states[:4] != joint:
            raise BayespanelError(f"With two species the states are {listing(joint)}. Remove the option states.")
        states = states or joint
    if "" in states or len(set(states)) < len(states):
        raise BayespanelError(f"The option states must name each state once, not {options.states!r:.200}.")
    limits.check(len(states), limits.STATES, "states", "Merge some with the option codes.")
    return states


def checked_species(names: Sequence[str]) -> tuple[str, ...]:
    """Two names that give four distinct joint states."""
    species = tuple(state_label(name) for name in names)
    keys = {state_key(state) for state in species_states(species)} - {""}
    if len(keys) < 4 or SET_SEPARATOR in "".join(species):
        raise BayespanelError(
            f"The species {listing(map(repr, names))} need two different names, other than 'neither' and "
            f"'both' and without {SET_SEPARATOR!r}. Name them with the option species."
        )
    return species


def code_states(sheet: Sheet, column: Column, options: Options) -> Coded:
    """The states in one column."""
    declared = declared_states(options)
    labelled, offered = _labelled(sheet, column, options, declared)
    labels = labelled.texts.to_pylist()
    spelling = _spellings(labels, labelled.frequency, declared or offered)
    found = set(spelling.values())
    if declared:
        sets = {label for label in found if set(label.split(SET_SEPARATOR)) <= set(declared)}
        stray = np.array([bool(label) and spelling[label] not in {*declared, *sets} for label in labels])
        sheet.forbid(
            stray[labelled.codes],
            labelled,
            f"which is not among the states {listing(map(repr, declared))}",
            "Correct it, add it to states, translate it with codes, or list it in missing.",
        )
        states = [*declared, *natural(sets - set(declared))]
    else:
        found |= set(offered) | (set(TWO) if found < set(TWO) else set())
        by_key = {state_key(state): state for state in found}
        own = [level if level in found else by_key.get(state_key(level), "") for level in labelled.levels]
        states = natural(found, own)
    limits.check(len(states), limits.STATES, f"states in {column.name!r} of {sheet.source}", _TOO_MANY)
    position = np.array([states.index(spelling[label]) if label else -1 for label in labels], np.int64)
    return position[labelled.codes], tuple(states)


def code_species(sheet: Sheet, columns: Sequence[Column], species: Sequence[str], options: Options) -> Coded:
    """The joint states of two columns. Where one result is missing, the state is a set of two."""
    results = []
    for column in columns:
        labelled, _ = _labelled(sheet, column, options, ())
        keys = [state_key(label) for label in labelled.texts.to_pylist()]
        signs = [{"": 2, "0": 0, "1": 1}.get(key, polarity(key)) for key in keys]
        sheet.forbid(
            np.array([sign is None for sign in signs])[labelled.codes],
            labelled,
            "which is neither negative nor positive",
            'Translate the results, as in codes={"1": "negative", "2": "positive"}, or give threshold.',
        )
        results.append(np.array(signs, np.int64)[labelled.codes])
    pair = 3 * results[0] + results[1]
    labels = [joint_label(species, a, b) for a in (False, True, None) for b in (False, True, None)]
    states = list(species_states(species))
    states += [labels[i] for i in (6, 2, 5, 7) if (pair == i).any()]
    position = np.array([states.index(label) if label in states else -1 for label in labels], np.int64)
    return position[pair], tuple(states)


def _labelled(sheet: Sheet, column: Column, options: Options, declared: Sequence[str]) -> tuple[Column, list[str]]:
    """The column as states, empty where missing; and the states that exist even if unseen."""
    if options.threshold is not None:
        return _by_threshold(sheet, column, options.threshold), list(TWO)
    if options.codes is not None:
        return _by_codes(sheet, column, options.codes)
    if len(column.texts) > 20 * limits.STATES:
        limits.check(len(column.texts), limits.STATES, f"states in {column.name!r} of {sheet.source}", _TOO_MANY)
    labels = [state_label(text) for text in column.texts.to_pylist()]
    offered = [state_label(level) for level in column.levels if level] if column.all_levels else []
    signs = {polarity(state_key(label)) for label in labels if label != "-"}
    signs |= {True for label in labels if label.startswith("+") or label.endswith("+")}
    meant = {state_key(label) for label in [*declared, *offered, "none"]}
    if True in signs and False not in signs and "0" not in labels:
        meant |= {"-", "–"}  # the opposite of "+"
    kept = ["" if label.casefold() in MISSING and state_key(label) not in meant else label for label in labels]
    if "None" in kept and "none" not in map(state_key, declared) and signs >= {True, False}:
        kept[kept.index("None")] = ""  # Python's missing value, since "negative" is there already
    return column.retyped(pa.array(kept, pa.string())), offered


def _spellings(labels: list[str], frequency: NDArray[np.intp], preferred: Sequence[str]) -> dict[str, str]:
    """For each label, the spelling of its state: the preferred one, or else the commonest."""
    ranked = sorted(zip(frequency.tolist(), labels, strict=True), reverse=True)
    chosen: dict[str, str] = {}
    for label in [*preferred, *(label for _, label in ranked)]:
        chosen.setdefault(state_key(label), label)
    return {label: label if label in preferred else chosen[state_key(label)] for label in labels if label}


def _by_codes(sheet: Sheet, column: Column, codes: dict[Any, Any]) -> tuple[Column, list[str]]:
    targets = [(state_label(code), state_label(state)) for code, state in codes.items()]
    targets = [(code, "" if state.casefold() == "missing" else state) for code, state in targets]

    def translate(text: str) -> str | None:
        key, number = state_key(text), plain_number(text)
        found = {state for code, state in targets if state_key(code) == key}
        if not found and number is not None:
            found = {state for code, state in targets if _covers(code, number)}
        if len(found) > 1:
            raise BayespanelError(f"The option codes gives {text!r} two meanings: {listing(sorted(found))}.")
        if found:
            return found.pop()
        states = {state_key(state): state for _, state in targets} if number is None else {}
        return states.get(key, "" if text.casefold() in MISSING else None)

    if column.stored and None not in map(translate, column.stored.texts.to_pylist()):
        column = column.stored
    labels = [translate(text) for text in column.texts.to_pylist()]
    sheet.forbid(
        np.array([label is None for label in labels])[column.codes],
        column,
        "which the option codes does not cover",
        'Add it to codes, with its state or with "missing".',
    )
    sheet.notes["codes"] = listing((f"{code} = {state or 'missing'}" for code, state in targets), 30)
    offered = list(dict.fromkeys(state for _, state in targets if state))
    return replace(column.retyped(pa.array(labels, pa.string())), levels=()), offered


def _covers(code: str, number: float) -> bool:
    span = _RANGE.fullmatch(code)
    return float(span[1]) <= number <= float(span[2]) if span else plain_number(code) == number


def measurements(sheet: Sheet, column: Column) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """By text: its number, and its key in `LIMIT_SIGNS` or 0. Titres may be written 1:40, <20 or >2560."""
    bare = pc.replace_substring_regex(column.texts, r"^(?:[<>]=?|[≤≥])? ?(?:1 ?[:/] ?)?", "")
    signs = {-2: "<[^=].*", -1: "(?:<=|≤).*", 1: "(?:>=|≥).*", 2: ">[^=].*"}
    beyond = np.select([column.matches(pattern) for pattern in signs.values()], list(signs), 0)
    return numbers(sheet, replace(column, texts=bare)), beyond


def _by_threshold(sheet: Sheet, column: Column, threshold: float) -> Column:
    """Positive at the threshold and above."""
    value, beyond = measurements(sheet, column)
    below, at_most, above = beyond == -2, beyond == -1, beyond > 0
    negative = np.where(below, value <= threshold, value < threshold) & ~above
    positive = (value >= threshold) & ~below & ~at_most
    for place in np.flatnonzero(np.isnan(value) & ~column.is_missing):
        sign = polarity(state_key(column.texts[place].as_py()))
        negative[place], positive[place] = sign is False, sign is True
    sheet.forbid(
        ~(negative | positive | column.is_missing)[column.codes],
        column,
        f"which cannot be placed above or below the threshold of {threshold:g}",
        "Correct it, or list it in the option missing.",
    )
    sheet.notes["threshold"] = f"positive at {threshold:g} and above"
    labels = pa.array([*TWO, ""]).take(np.select([negative, positive], [0, 1], 2))
    return replace(column.retyped(labels), levels=())
