"""Printed tables, and the verdict on each of their cells."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError, listing

REPRODUCED, MISPRINT, FAILURE = STATUSES = ("reproduced", "known misprint", "failure")
NO_POSTERIOR = (np.nan, np.nan, np.nan)
_SLACK = 1e-9  # relative; floating point must not decide a tie
_ERRATA_PRECISION = 1e-5  # relative; the errata give six digits


class Cell(NamedTuple):
    """One printed number beside its recomputations."""

    paper: str
    table: str
    row: str
    column: str
    printed: str
    classical: float
    posterior: float
    lower: float
    upper: float
    status: str
    reason: str


@dataclass(frozen=True)
class Row:
    """One row of a printed table, as text."""

    paper: str
    table: str
    label: str
    key: tuple[str, ...]
    text: Mapping[str, str]
    errata: Mapping[str, Mapping[str, str]]  # by column

    def __getitem__(self, column: str) -> float:
        """The printed number, or NaN if it is not one."""
        try:
            return float(Fraction(self.text[column]))
        except (ValueError, ZeroDivisionError, OverflowError):
            return np.nan

    def rounding(self, column: str) -> float:
        """Half a unit in the last printed digit. A fraction is exact."""
        try:
            return 0.5 * 10.0 ** int(Decimal(self.text[column]).as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            return 0.0

    def cell(
        self,
        column: str,
        classical: float,
        *,
        within: float | None = None,
        precision: float = 0.0,
        posterior: Iterable[float] = NO_POSTERIOR,
        note: str = "",
    ) -> Cell:
        """Compare a printed number with ours.

        It is reproduced if they differ by at most ``within``, which by default is rounding. A number in
        the errata is a known misprint only if ours equals the recomputed value there, give or take the
        ``precision`` of our own calculation.
        """
        erratum = self.errata.get(column)
        if erratum and erratum["printed"] == self.text[column]:
            corrected = float(Fraction(erratum["recomputed"]))
            if abs(classical - corrected) <= precision + _ERRATA_PRECISION * abs(corrected):
                return self._verdict(column, classical, posterior, MISPRINT, erratum["reason"])
            reason = f"the errata correct it to {erratum['recomputed']}, which is not what we find"
            return self._verdict(column, classical, posterior, FAILURE, reason)
        allowed = self.rounding(column) if within is None else within
        agrees = abs(self[column] - classical) <= allowed + _SLACK * abs(classical)
        reason = f"{'within' if agrees else 'not within'} {'rounding' if within is None else f'{within:.2g}'}"
        reason += f", {note}" if note else ""
        return self._verdict(column, classical, posterior, REPRODUCED if agrees else FAILURE, reason)

    def random_cell(self, column: str, classical: float, band: Iterable[float], *, within: float) -> Cell:
        """Compare the result of one random run with the band in which such runs fall.

        Ours must be in the band too, and the printed number no further than ``within`` from it.
        """
        low, high = band
        ours = low * (1 - _SLACK) <= classical <= high * (1 + _SLACK)
        theirs = low - within <= self[column] <= high + within
        finding = "in" if ours and theirs else "outside" if ours else "our runs are outside"
        reason = f"{finding} the band of random runs, {low:.4g} to {high:.4g}"
        return self._verdict(column, classical, NO_POSTERIOR, REPRODUCED if ours and theirs else FAILURE, reason)

    def _verdict(self, column: str, ours: float, posterior: Iterable[float], status: str, why: str) -> Cell:
        estimate, lower, upper = posterior
        place = (self.paper, self.table, self.label, column)
        return Cell(*place, self.text[column], float(ours), estimate, lower, upper, status, why)


@dataclass(frozen=True)
class Paper:
    """A paper's printed tables: the files in ``folder`` whose names begin with ``stem``."""

    name: str
    stem: str
    folder: Path

    def rows(self, table: str, *keys: str) -> Iterator[Row]:
        """The rows of a table, which the columns ``keys`` tell apart."""
        file = f"{self.stem}_{table}.csv"
        errata = [erratum for erratum in self._read("errata.csv") if erratum["file"] == file]
        for text in self._read(file):
            label = ";".join(f"{key}={text[key]}" for key in keys)
            known = {erratum["column"]: erratum for erratum in errata if erratum["row_key"] == label}
            yield Row(self.name, table, label, tuple(text[key] for key in keys), text, known)

    def _read(self, file: str) -> list[dict[str, Any]]:
        try:
            return pd.read_csv(self.folder / file, dtype=str, keep_default_na=False).to_dict("records")
        except (OSError, ValueError) as error:
            raise BayespanelError(
                f"Cannot read {file} in {self.folder}: {error}. "
                "published must be a complete copy of the bundled folder data/published."
            ) from None


def keyed(table: pd.DataFrame, *keys: str) -> dict[tuple[str, ...], dict[str, Any]]:
    """A table's rows by their text keys, to be looked up with `Row.key`."""
    rows = {tuple(str(row[key]) for key in keys): row for row in table.to_dict("records")}
    assert len(rows) == len(table), f"{listing(keys)} do not tell the rows apart"
    return rows
