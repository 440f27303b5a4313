"""From the results in a column to states: spellings, codes, thresholds and two species."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing
from bayespanel.io.cells import MISSING, Column, Floats
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet, counted
from bayespanel.io.values.labels import (
    DASHES,
    code_table,
    coded,
    codes_of_words,
    has_plus,
    state_key,
    state_label,
    words_for_signs,
)
from bayespanel.io.values.numerals import plain_number
from bayespanel.io.values.ordering import natural
from bayespanel.io.values.thresholds import by_cutoff, cutoffs
from bayespanel.panel.states import SET_SEPARATOR, TWO_STATES, joint_label, members_of, polarity, species_states

Coded = tuple[NDArray[np.int64], tuple[str, ...]]  # by row: position among the states, or -1; the states

_RESULTS = (False, True, None)  # for one species: negative, positive or missing
_HALF_KNOWN = ((None, False), (False, None), (True, None), (None, True))  # in the order of their states
_TOO_MANY = (
    "Check that it is the right column. For measurements give threshold, for Ct values positive_below, "
    "and to merge results codes."
)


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


def code_states(sheet: Sheet, column: Column, options: Options, strain: Column | None = None) -> Coded:
    """The states in one column. A ``strain`` may have a threshold of its own."""
    declared = declared_states(options)
    labelled, offered = _labelled(sheet, column, options, declared, cutoffs(sheet, options, strain))
    labels = labelled.texts.to_pylist()
    spelling = _spellings(labels, labelled.frequency, declared or offered)
    found = set(spelling.values())
    if declared:
        sets = {label for label in found if set(members_of([label])) <= set(declared)}
        stray = np.array([bool(label) and spelling[label] not in {*declared, *sets} for label in labels])
        sheet.forbid(
            stray[labelled.codes],
            labelled,
            f"which is not among the states {listing(map(repr, declared))}",
            "Correct it, add it to states, translate it with codes, or list it in missing.",
        )
        states = [*declared, *natural(sets - set(declared))]
    else:
        if found < set(TWO_STATES):
            found = set(TWO_STATES)
        found |= set(offered)
        by_key = {state_key(state): state for state in found}
        own = [level if level in found else by_key.get(state_key(level), "") for level in labelled.levels]
        states = natural(found, own)
    limits.check(len(states), limits.STATES, f"states in {column.name!r} of {sheet.source}", _TOO_MANY)
    position = np.array([states.index(spelling[label]) if label else -1 for label in labels], np.int64)
    return position[labelled.codes], tuple(states)


def code_species(sheet: Sheet, columns: Sequence[Column], species: Sequence[str], options: Options) -> Coded:
    """The joint states of two columns. Where one result is missing, the state is a set of two."""
    is_signed = any(has_plus(column.texts.to_pylist()) for column in columns)
    first, second = (
        _species_results(sheet, column, name, options, is_signed) for column, name in zip(columns, species, strict=True)
    )
    states = list(species_states(species))
    for one, other in _HALF_KNOWN:
        if ((first == _RESULTS.index(one)) & (second == _RESULTS.index(other))).any():
            states.append(joint_label(species, one, other))
    labels = [[joint_label(species, one, other) for other in _RESULTS] for one in _RESULTS]
    position = np.array([[states.index(label) if label in states else -1 for label in row] for row in labels], np.int64)
    return position[first, second], tuple(states)


def _species_results(
    sheet: Sheet, column: Column, species: str, options: Options, is_signed: bool
) -> NDArray[np.int64]:
    """By row: the position in `_RESULTS` of the result for one species."""
    group = Column.from_values("species", [species]).repeated(len(sheet.rows))
    signs = ("-", "+") if is_signed else ()
    labelled, _ = _labelled(sheet, column, options, signs, cutoffs(sheet, options, group))
    keys = [state_key(label) for label in labelled.texts.to_pylist()]
    results = [{"0": False, "1": True}.get(key, polarity(key)) for key in keys]
    is_unclear = np.array([key != "" and result is None for key, result in zip(keys, results, strict=True)])
    sheet.forbid(
        is_unclear[labelled.codes],
        labelled,
        "which is neither negative nor positive",
        'Translate the results, as in codes={"1": "negative", "2": "positive"}, or give threshold.',
    )
    return np.array([_RESULTS.index(result) for result in results], np.int64)[labelled.codes]


def _labelled(
    sheet: Sheet, column: Column, options: Options, declared: Sequence[str], cutoff: Floats | None
) -> tuple[Column, list[str]]:
    """The column as states, empty where missing; and the states that exist even if unseen."""
    column = _with_coded_missing(sheet, column, options.codes or {})
    if cutoff is not None:
        labelled, offered = by_cutoff(sheet, column, cutoff, options), list(TWO_STATES)
    elif options.codes is not None:
        labelled, offered = _by_codes(sheet, column, options.codes)
    else:
        labelled, offered = _as_written(sheet, column, declared)
    # With Ct values the caution comes from `by_cutoff`, which knows the likelier cause.
    sheet.note_missing(column, ~labelled.filled, are_results=options.positive_below is None)
    return labelled, offered


def _with_coded_missing(sheet: Sheet, column: Column, codes: dict[Any, Any]) -> Column:
    """The column, with those of the file's declared missing values to which ``codes`` gives a state by name."""
    whole = column.with_declared
    if whole is None:
        return column
    named = {state_key(code) for code, state in code_table(codes) if state}
    is_declared, is_named = whole.filled & ~column.filled, np.zeros(len(column.codes), bool)
    for cells in filter(None, [whole, whole.stored]):
        is_named |= np.array([state_key(text) in named for text in cells.texts.to_pylist()])[cells.codes]
    if not (is_declared & is_named).any():
        return column
    sheet.notes["declared missing, but in codes"] = counted(whole.tally(is_declared & is_named))
    return replace(whole.emptied(is_declared & ~is_named), name=column.name, heading=column.heading)


def _as_written(sheet: Sheet, column: Column, declared: Sequence[str]) -> tuple[Column, list[str]]:
    """The column's own labels, empty where they mean missing. Whether "-" or "None" does depends on the others."""
    if len(column.texts) > 20 * limits.STATES:  # too many, however their spellings merge
        limits.check(len(column.texts), limits.STATES, f"states in {column.name!r} of {sheet.source}", _TOO_MANY)
    labels = [state_label(text) for text in column.texts.to_pylist()]
    labels = ["-" if label in DASHES and label not in declared else label for label in labels]
    offered = [state_label(level) for level in column.levels if level] if column.all_levels else []
    polarities = {polarity(state_key(label)) for label in labels if label != "-"}
    has_positive = True in polarities or any(label.startswith("+") or label.endswith("+") for label in labels)
    has_negative = False in polarities
    never_missing = {state_key(label) for label in [*declared, *offered, "none"]}
    if has_plus(labels) or (has_positive and not has_negative and "0" not in labels):
        never_missing.add("-")
    kept = ["" if label.casefold() in MISSING and state_key(label) not in never_missing else label for label in labels]
    if "None" in kept and "none" not in map(state_key, declared) and has_positive and has_negative:
        kept[kept.index("None")] = ""  # Python's missing value, since "negative" is there already
    words = words_for_signs([*declared, *kept])
    if merged := {sign: word for sign, word in words.items() if sign in kept and sign not in declared}:
        sheet.notes["signs"] = listing(f"{sign!r} is read as {word!r}" for sign, word in merged.items())
    return column.retyped(pa.array([merged.get(label, label) for label in kept], pa.string())), offered


def _spellings(labels: list[str], frequency: NDArray[np.intp], preferred: Sequence[str]) -> dict[str, str]:
    """For each label, the spelling of its state: the preferred one, or else the commonest."""
    ranked = sorted(zip(frequency.tolist(), labels, strict=True), reverse=True)
    chosen: dict[str, str] = {}
    for label in [*preferred, *(label for _, label in ranked)]:
        chosen.setdefault(state_key(label), label)
    return {label: label if label in preferred else chosen[state_key(label)] for label in labels if label}


def _by_codes(sheet: Sheet, column: Column, codes: dict[Any, Any]) -> tuple[Column, list[str]]:
    """The column as the option ``codes`` translates it, by its value labels or by the codes behind them."""
    targets = code_table(codes)
    states = {state_key(state): state for _, state in targets}
    is_signed = has_plus([*column.texts.to_pylist(), *(code for code, _ in targets)])

    def translate(text: str) -> str | None:
        """The state; empty if the result is missing, and None if the codes do not cover it."""
        state = coded(text, targets)
        if state is None and text in DASHES:
            state = coded("-", targets)
        if state is not None:
            return state
        if plain_number(text) is None and state_key(text) in states:
            return states[state_key(text)]
        return "" if text.casefold() in MISSING and not (is_signed and text in DASHES) else None

    if column.stored and None not in map(translate, column.stored.texts.to_pylist()):
        column = column.stored
    labels = [translate(text) for text in column.texts.to_pylist()]
    for place, code in codes_of_words(column).items():
        is_label_unlisted = not labels[place] and coded(column.texts[place].as_py(), targets) is None
        if is_label_unlisted and (state := coded(code, targets)) is not None:
            labels[place] = state
    sheet.forbid(
        np.array([label is None for label in labels])[column.codes],
        column,
        "which the option codes does not cover",
        'Add it to codes, with its state or with "missing".',
    )
    sheet.notes["codes"] = listing((f"{code} = {state or 'missing'}" for code, state in targets), 30)
    offered = list(dict.fromkeys(state for _, state in targets if state))
    return replace(column.retyped(pa.array(labels, pa.string())), levels=()), offered
