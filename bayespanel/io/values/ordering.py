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
_MANY = 20_000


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
    folded = label.casefold()
    sign, number, side, rest = polarity(folded), 0.0, 0, folded
    if SET_SEPARATOR in label:
        rank = 6
    elif found := _LEADING.fullmatch(folded):
        rank, number, rest = 1, float(found[2]), found[3]
        side = {"<": -1, "≤": -1, "u": -1, ">": 1, "o": 1}.get((found[1] or " ")[0], 0)
    elif sign is not None:
        rank = 3 if sign else 0
    elif folded in _SCALE:
        rank, number = 2, _SCALE.index(folded)
    else:
        rank = 5 if folded in _LAST else 4
    pieces = re.split("([0-9]+)", rest)
    chunks = [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(pieces)]
    return rank, number, side, chunks, label
