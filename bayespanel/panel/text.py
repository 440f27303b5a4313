"""Labels and column names, as they are written."""

import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x9f\u200b\u2060\ufeff\ud800-\udfff]")
_FULL_WIDTH = "０１２３４５６７８９．－" + "".join(chr(start + i) for start in (0xFF21, 0xFF41) for i in range(26))
_ASCII_FORMS = {ord(c): ord(c) - 0xFEE0 for c in _FULL_WIDTH} | {ord("−"): ord("-")}


def clean(text: str) -> str:
    r"""Text without stray spaces and invisible characters, and with one spelling of each accent.

    >>> clean(" Rafin\u00a0 Marke\0")
    'Rafin Marke'
    """
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_ASCII_FORMS).split())


def number_label(value: float) -> str:
    """A number as a label.

    >>> number_label(3.0), number_label(0.25)
    ('3', '0.25')
    """
    return repr(float(value)).removesuffix(".0")


def free_name(name: str, taken: Iterable[str]) -> str:
    """The name, numbered if it is taken.

    >>> free_name("age", ["age"])
    'age_2'
    """
    taken = taken if isinstance(taken, set) else set(taken)
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name}_{number}"
    return free


def cell_name(start: int, end: int, largest: int) -> str:
    """The name of a count column.

    >>> cell_name(1, 2, 4), cell_name(1, 2, 12)
    ('n12', 'n1_2')
    """
    return f"n{start}{end}" if largest < 10 else f"n{start}_{end}"


def many(count: int, one: str, several: str = "") -> str:
    """A count with its noun.

    >>> many(1, "row"), many(1200, "person", "people")
    ('1 row', '1,200 people')
    """
    return f"{count:,} {one if count == 1 else several or one + 's'}"
