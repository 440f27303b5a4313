"""R's objects, as rdata parses them. Its tree is only looked at: no function, promise or class in it is ever run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.io.cells import cell_text

ATOMIC = ("LGL", "INT", "REAL", "STR")
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the marks that a string may carry


@dataclass(frozen=True, eq=False)
class RValue:
    """A node of the tree. R keeps some vectors in a short form, which is expanded only when the values are wanted."""

    node: Any
    encoding: str  # of the strings that carry no mark

    def at(self, node: Any) -> "RValue":
        return replace(self, node=node.referenced_object or node)

    @cached_property
    def _short_form(self) -> str:
        """Its name, or nothing for an ordinary object."""
        return self.at(self.node.value[0].value[0]).symbol if self.node.info.type.name == "ALTREP" else ""

    @property
    def _source(self) -> "RValue":
        """The vector that a short form wraps, or spells as text."""
        return self.at(self.node.value[1].value[0])

    @property
    def kind(self) -> str:
        """R's type of storage, such as "REAL", or "VEC" for a list."""
        if self._short_form.startswith("wrap_"):
            return self._source.kind
        kinds = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR"}
        return kinds.get(self._short_form, self.node.info.type.name)

    @property
    def length(self) -> int:
        """Of a vector or list."""
        if self._short_form.startswith("compact_"):
            return int(self.node.value[1].value[0])
        return self._source.length if self._short_form else len(self.node.value)

    @property
    def symbol(self) -> str:
        return self._text(self.node.value) or ""

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """The names and values of a pair list."""
        node = self.node
        while node.info.type.name == "LIST":
            yield self.at(node.tag).symbol if node.tag else "", self.at(node.value[0])
            node = node.value[1]

    def items(self) -> list[tuple[str, "RValue"]]:
        """The names and values of a list."""
        if self._short_form:
            members = [member for _, member in self._source.items()]
        else:
            members = [self.at(node) for node in self.node.value]
        return list(zip(map(cell_text, self.attribute("names") or [""] * len(members)), members, strict=True))

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        node = self.node.value[2] if self._short_form else self.node.attributes
        return dict(self.at(node).pairs()) if node else {}

    def attribute(self, name: str) -> list[Any]:
        """Its values, or none."""
        found = self.attributes.get(name)
        return found.values().tolist() if found and found.kind in ATOMIC else []

    def inherits(self, name: str) -> bool:
        return name in self.attribute("class")

    def values(self) -> pd.Series:
        """Of an atomic vector: floats with NaN, or texts with None."""
        if self._short_form.startswith("compact_"):
            _, first, step = self.node.value[1].value
            return pd.Series(first + step * np.arange(self.length))
        if self._short_form == "deferred_string":
            texts = [None if np.isnan(number) else f"{number:.15g}" for number in self._source.values()]
            return pd.Series(texts, dtype=object)
        if self._short_form:
            return self._source.values()
        if self.kind == "STR":
            return pd.Series([self._text(node) for node in self.node.value], dtype=object)
        return pd.Series(np.ma.filled(self.node.value.astype(float), np.nan))

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marks = node.info.gp
        if marks & _LATIN1:  # which R takes as Windows does
            return node.value.decode("cp1252", errors="backslashreplace")
        return node.value.decode("utf-8" if marks & _UTF8 else self.encoding)
