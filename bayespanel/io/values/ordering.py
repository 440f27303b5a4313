"""The natural order of labels, which does not depend on the order of the rows."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.panel.states import SET_SEPARATOR, polarity

_SCALE = ["none", "neither", "healthy", "well", "low", "mild", "medium", "moderate", "high", "severe"]
_LAST = {"both", "lost", "dead", "death", "died"}
_ROMAN = {
    tens + ones: 10 * t + o
    for t, tens in enumerate(["", "X", "XX", "XXX"])
    for o, ones in enumerate(["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"])
}
_LEADING = re.compile(r"(<=?|≤|under |>=?|≥|over |[\[(])? ?(-?\d+(?:\.\d+)?)(.*)", re.ASCII | re.DOTALL)
_SIDES = dict.fromkeys(["<", "<=", "≤", "under "], -1) | dict.fromkeys([">", ">=", "over "], 1)  # of the number
_KINDS = ("negative", "number", "scale", "positive", "other", "final", "set")
_MANY = 20_000  # labels, beyond which they are sorted as ids are


def natural(labels: Iterable[str], own: Sequence[str] = ()) -> list[str]:
    """Labels in order: first those in the source's ``own`` order, then the rest as a reader expects.

    >>> natural(["44+", "19-28", "<1", "5-8", "1-4"])
    ['<1', '1-4', '5-8', '19-28', '44+']
    >>> natural(["lost", "positive", "uninfected"]), natural(["IX", "V", "IV"])
    (['uninfected', 'positive', 'lost'], ['IV', 'V', 'IX'])
    """
    rest = set(labels)
    first = [label for label in dict.fromkeys(own) if label in rest]
    rest -= set(first)
    if len(rest) > _MANY:
        texts = pa.array(list(rest))
        return first + texts.take(id_order(texts)).to_pylist()
    return first + sorted(rest, key=_ROMAN.__getitem__ if rest <= _ROMAN.keys() else _key)


def id_order(ids: pa.Array) -> NDArray[np.intp]:
    """The positions that sort many labels by their prefix, then by their first number.

    >>> id_order(pa.array(["p10", "7", "p9", "007"]))
    array([3, 1, 2, 0])
    """
    parts = pc.extract_regex(ids, r"^(?P<prefix>\D*)0*(?P<digits>\d*)")
    digits = parts.field("digits")
    keys = pa.table([parts.field("prefix"), pc.binary_length(digits), digits, ids], list("abcd"))
    return pc.sort_indices(keys, [(key, "ascending") for key in "abcd"]).to_numpy().astype(np.intp)


def _key(label: str) -> tuple[Any, ...]:
    """Sort by the kind of label, then by its number or place on a scale, then by the rest of its text."""
    folded = label.casefold()
    number, side, rest = 0.0, 0, folded
    if SET_SEPARATOR in label:
        kind = "set"
    elif found := _LEADING.fullmatch(folded):
        kind, number, rest = "number", float(found[2]), found[3]
        side = _SIDES.get(found[1], 0)
    elif (is_positive := polarity(folded)) is not None:
        kind = "positive" if is_positive else "negative"
    elif folded in _SCALE:
        kind, number = "scale", _SCALE.index(folded)
    else:
        kind = "final" if folded in _LAST else "other"
    return _KINDS.index(kind), number, side, _with_numbers_by_size(rest), label


def _with_numbers_by_size(text: str) -> list[tuple[int, str]]:
    """The text in pieces, so that runs of digits compare as numbers, however long they are."""
    pieces = re.split("([0-9]+)", text)  # the odd ones are digits
    return [(len(piece.lstrip("0")), piece.lstrip("0")) if at % 2 else (0, piece) for at, piece in enumerate(pieces)]
