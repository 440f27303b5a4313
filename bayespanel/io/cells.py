"""A column of cells, whatever file it came from.

Each distinct text is held once, so a million rows cost little more to interpret than their distinct values.
"""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.panel.text import clean

Mask = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#NV"]
# Never a label, in exactly this spelling. "NA", "None" and "Nan" are not here: they are names too.
NEVER_LABELS = frozenset(["", ".", "N/A", "n/a", "NaN", "nan", "NaT", "NULL", "<NA>", "\\N", *_ERRORS])
# Missing, in any letter case, where a number, a date or a state is expected.
MISSING = frozenset(
    [text.lower() for text in NEVER_LABELS]
    + ["na", "n.a.", "n.a", "none", "missing", "unknown", "nd", "n.d.", "not done", "?", "..", "-", "--", "–", "—"]
)


def cell_text(value: Any) -> str:
    """A stored value as it would be typed.

    >>> cell_text(7.0), cell_text(None), cell_text(dt.datetime(1973, 5, 22))
    ('7', '', '1973-05-22')
    """
    if isinstance(value, str):
        return clean(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value + 0).removesuffix(".0")  # adding 0 turns -0.0 into 0.0
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return clean(value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value))


@dataclass(frozen=True, eq=False)
class Column:
    """A named column. An empty cell is the text ``""``."""

    name: str
    codes: NDArray[np.int32]  # by row: position in texts
    texts: pa.Array  # distinct and clean; each is used by some row
    typed: Mask  # by text: the source stored a number, so no decimal mark is in doubt
    levels: tuple[str, ...] = ()  # the source's own order of the labels
    all_levels: bool = False  # levels that no row uses are states too
    stored: "Column | None" = None  # the codes behind value labels
    labelled_codes: frozenset[str] = frozenset()  # those that have a label
    unit: str | None = None  # the unit of durations
    written: "Column | None" = None  # the cells as they were, if some have been emptied
    with_declared: "Column | None" = None  # the column with the values that the file declares missing left in
    origin: NDArray[np.intp] | None = None  # by row: which of the file's cells it is, if they have been repeated
    heading: "Column | None" = None  # by row: the name of the file's column, if several have been gathered

    @classmethod
    def encoded(cls, name: str, codes: NDArray[Any], texts: pa.Array, typed: Mask | bool = False) -> "Column":
        """From positions in texts that may be untidy, repeated or unused."""
        distinct = _cleaned(texts.cast(pa.string()).fill_null("")).dictionary_encode()
        position = distinct.indices.to_numpy()
        is_typed = np.zeros(len(distinct.dictionary), bool)
        is_typed[position[np.broadcast_to(typed, len(position))]] = True
        return cls(name, position[codes], distinct.dictionary, is_typed).take(slice(None))

    @classmethod
    def from_text(cls, name: str, cells: pa.Array | pa.ChunkedArray) -> "Column":
        """From the text of every row."""
        encoded = cells.fill_null("").dictionary_encode()
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        codes, texts = encoded.indices.to_numpy(), encoded.dictionary.cast(pa.string())
        if _is_plain(texts):
            return cls(name, codes, texts, np.zeros(len(texts), bool))
        return cls.encoded(name, codes, texts)

    @classmethod
    def from_values(cls, name: str, values: Iterable[Any]) -> "Column":
        """From Python objects of any mix of types."""
        seen: dict[tuple[str, bool], int] = {}
        keys = ((value, False) if isinstance(value, str) else (cell_text(value), _is_typed(value)) for value in values)
        codes = np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.int32)
        texts = pa.array([clean(text) for text, _ in seen], pa.string())
        return cls.encoded(name, codes, texts, np.array([typed for _, typed in seen], bool))

    @classmethod
    def stacked(cls, name: str, parts: Sequence["Column"]) -> "Column":
        """The columns, one below another."""
        offsets = np.cumsum([0, *(len(part.texts) for part in parts)])
        codes = np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])
        texts, typed = pa.concat_arrays([p.texts for p in parts]), np.concatenate([p.typed for p in parts])

        def behind(versions: list["Column | None"]) -> "Column | None":
            """Another version of the parts, stacked if any has one. A part without one stands for itself."""
            if not any(versions):
                return None
            return cls.stacked(name, [version or part for version, part in zip(versions, parts, strict=True)])

        return replace(
            cls.encoded(name, codes, texts, typed),
            levels=tuple(dict.fromkeys(level for part in parts for level in part.levels)),
            all_levels=all(part.all_levels for part in parts),
            stored=behind([part.stored for part in parts]),
            labelled_codes=frozenset().union(*(part.labelled_codes for part in parts)),
            unit=parts[0].unit,
            written=behind([part.written for part in parts]),
            with_declared=behind([part.with_declared for part in parts]),
        )

    @classmethod
    def gathered(cls, name: str, parts: Sequence["Column"]) -> "Column":
        """The file's columns one below another, remembering their names for messages."""
        headings = [part.heading or cls.from_values("", [part.name]).take(np.zeros_like(part.codes)) for part in parts]
        return replace(cls.stacked(name, parts), heading=cls.stacked("", headings))

    def take(self, rows: Any) -> "Column":
        """The given rows, by mask or position."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        taken = replace(
            self,
            codes=codes,
            stored=self.stored and self.stored.take(rows),
            written=self.written and self.written.take(rows),
            with_declared=self.with_declared and self.with_declared.take(rows),
            heading=self.heading and self.heading.take(rows),
            origin=None if self.origin is None else self.origin[rows],
        )
        if used.all():
            return taken
        position = np.cumsum(used, dtype=np.int32) - 1
        texts = self.texts.filter(pa.array(used))
        return replace(taken, codes=position[codes], texts=texts, typed=self.typed[used])

    def repeated(self, times: int) -> "Column":
        """The column below itself, so many times in all."""
        origin = np.arange(len(self.codes)) if self.origin is None else self.origin
        return replace(self, origin=origin).take(np.tile(np.arange(len(self.codes)), times))

    def tally(self, rows: Mask) -> Counter[str]:
        """How many of the file's cells in these rows hold each text, as it was written."""
        cells = self.written or self
        codes = cells.codes[rows]
        if self.origin is not None:
            codes = codes[np.unique(self.origin[rows], return_index=True)[1]]
        found, counts = np.unique(codes, return_counts=True)
        return Counter(dict(zip(cells.texts.take(found).to_pylist(), counts.tolist(), strict=True)))

    def retyped(self, texts: pa.Array) -> "Column":
        """The column with a new spelling of each distinct text."""
        new = Column.encoded(self.name, self.codes, texts, self.typed)
        return replace(self, codes=new.codes, texts=new.texts, typed=new.typed)

    def emptied(self, rows: Mask) -> "Column":
        """The column with the given rows made empty."""
        texts = pa.concat_arrays([self.texts, pa.array([""])])
        codes = np.where(rows, len(self.texts), self.codes)
        new = Column.encoded(self.name, codes, texts, np.append(self.typed, False))
        return replace(
            self,
            codes=new.codes,
            texts=new.texts,
            typed=new.typed,
            stored=self.stored and self.stored.emptied(rows),
            written=self.written or self,
            with_declared=self.with_declared and self.with_declared.emptied(rows),
        )

    def text(self, row: int) -> str:
        """The cell at a position."""
        return self.texts[int(self.codes[row])].as_py()

    def matches(self, pattern: str) -> Mask:
        """By text: whether the whole of it matches, in any letter case."""
        found = pc.match_substring_regex(self.texts, f"^(?:{pattern})$", ignore_case=True)
        return found.to_numpy(zero_copy_only=False)

    def among(self, texts: Iterable[str]) -> Mask:
        """By text: whether it is exactly one of these."""
        return pc.is_in(self.texts, pa.array(list(texts), pa.string())).to_numpy(zero_copy_only=False)

    @cached_property
    def filled(self) -> Mask:
        """By row: whether the cell holds anything."""
        return pc.binary_length(self.texts).to_numpy()[self.codes] > 0

    @cached_property
    def has_label(self) -> Mask:
        """By row: whether the cell is a value label, which stands in for a code."""
        if self.stored is None:
            return np.zeros(len(self.codes), bool)
        return self.stored.among(self.labelled_codes)[self.stored.codes]

    @cached_property
    def is_missing(self) -> Mask:
        """By text: whether it is one of the usual spellings of a missing number or date."""
        return pc.is_in(pc.ascii_lower(self.texts), pa.array(list(MISSING))).to_numpy(zero_copy_only=False)

    @property
    def lacks_value(self) -> Mask:
        """By row: whether the cell is empty, or holds one of those spellings."""
        return self.is_missing[self.codes]

    @cached_property
    def frequency(self) -> NDArray[np.intp]:
        """By text: how many rows hold it."""
        return np.bincount(self.codes, minlength=len(self.texts))


def _is_typed(value: Any) -> bool:
    """Whether a cell is stored as a number."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _is_plain(texts: pa.Array) -> bool:
    """Whether the texts are all printable ASCII without spaces, judged from their bytes at once."""
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    return data.size == 0 or bool(data.min() > 32 and data.max() < 127)


def _cleaned(texts: pa.Array) -> pa.Array:
    if _is_plain(texts):
        return texts
    texts = pc.ascii_trim_whitespace(texts)
    untidy = pc.match_substring_regex(texts, "[^ -~]|  ")
    tidied = pa.array([clean(text) for text in texts.filter(untidy).to_pylist()], pa.string())
    return pc.replace_with_mask(texts, untidy, tidied)
