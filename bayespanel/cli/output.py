"""Handing over a command's results, in the format asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayespanel.cli import terminal
from bayespanel.cli.advice import in_flags
from bayespanel.cli.flags import Given
from bayespanel.cli.formats import as_csv, as_json


@dataclass(frozen=True, kw_only=True)
class Output:
    """One result in three forms. CSV has no place for the ``heading``, which then goes to stderr.

    As text, a ``lead`` stands in for the heading, and the warnings come between it and the rest.
    """

    heading: Sequence[str] = ()
    lead: str = ""
    text: str
    table: pd.DataFrame
    document: Mapping[str, Any]
    warnings: Sequence[str] = ()

    def show(self, given: Given) -> None:
        form = given.get("format", "table")
        if form == "json":
            terminal.show(as_json({**self.document, "warnings": list(map(in_flags, self.warnings))}))
        elif form == "csv":
            for line in self.heading:
                terminal.note(line)
            terminal.show(as_csv(self.table))
        elif self.lead:
            terminal.show(self.lead)
            terminal.warn(self.warnings)
            terminal.show(f"\n{self.text}")
            return
        else:
            terminal.show("\n\n".join(filter(None, [terminal.wrapped("\n".join(self.heading)), self.text])))
        terminal.warn(self.warnings)
