"""How results are spelt: which spellings are one state, and what the option ``codes`` makes of each."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.io.cells import Column, cell_text
from bayespanel.io.values.numerals import plain_number
from bayespanel.panel.states import polarity
from bayespanel.panel.text import number_label

DASHES = ("-", "–", "—")

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|–|\.\.|to) ?{_NUMBER}", re.ASCII)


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


def matching(given: str, labels: Collection[str]) -> list[str]:
    """The labels that the user means: the one spelt just so, or else those that differ only in form.

    >>> matching("a", ["a", "A"]), matching("Cp17", ["cp17"]), matching("2", ["2.0", "02"])
    (['a'], ['cp17'], ['2.0'])
    """
    return [given] if given in labels else [label for label in labels if state_key(label) == state_key(given)]


def has_plus(texts: Collection[str]) -> bool:
    """Whether results are written with plus signs, so that a dash is their opposite. Not so on a scale from 0.

    >>> has_plus(["neg", "2+"]), has_plus(["0", "1", "+"]), has_plus(["neg", "pos", "-"]), has_plus(["0", "+", "++"])
    (True, True, False, False)
    """
    if "0" in texts:
        return "1" in texts and "+" in texts
    return any(text.endswith("+") for text in texts)


def words_for_signs(labels: Iterable[str]) -> dict[str, str]:
    """The state that ``-`` and ``+`` stand for, where the labels hold just one word for it.

    >>> words_for_signs(["neg", "pos", "+", "-"]), words_for_signs(["0", "1", "+"]), words_for_signs(["+", "-"])
    ({'-': 'neg', '+': 'pos'}, {'-': '0', '+': '1'}, {})
    """
    words = {state_key(label): label for label in labels if label and label not in ("+", *DASHES)}
    if set(words) == {"0", "1"}:
        return {"-": words["0"], "+": words["1"]}
    meaning = {sign: [word for key, word in words.items() if polarity(key) == (sign == "+")] for sign in "-+"}
    return {sign: found[0] for sign, found in meaning.items() if len(found) == 1}


def code_table(codes: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """Each code with its state, which is empty for a missing result."""
    pairs = [(state_label(code), state_label(state)) for code, state in codes.items()]
    return [(code, "" if state.casefold() == "missing" else state) for code, state in pairs]


def coded(text: str, table: list[tuple[str, str]]) -> str | None:
    """The state that a `code_table` gives a result, if it lists the result or a range that holds it."""
    key, number = state_key(text), plain_number(text)
    found = {state for code, state in table if state_key(code) == key}
    if not found and number is not None:
        found = {state for code, state in table if _covers(code, number)}
    if len(found) > 1:
        raise BayespanelError(f"The option codes gives {text!r} two meanings: {listing(sorted(found))}.")
    return found.pop() if found else None


def codes_of_words(column: Column) -> dict[int, str]:
    """By position in the texts: the one code behind each value label that is not a number."""
    if column.stored is None:
        return {}
    pairs = np.unique(np.column_stack([column.codes, column.stored.codes])[column.has_label], axis=0)
    is_sole = np.bincount(pairs[:, 0], minlength=len(column.texts)) == 1
    texts, codes = column.texts.to_pylist(), column.stored.texts.to_pylist()
    return {text: codes[code] for text, code in pairs.tolist() if is_sole[text] and plain_number(texts[text]) is None}


def _covers(code: str, number: float) -> bool:
    span = _RANGE.fullmatch(code)
    return float(span[1]) <= number <= float(span[2]) if span else plain_number(code) == number
