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
SIMULATED = "simulated"  # the status of a row that has a posterior and no printed number
ROUNDING, TOLERANCE, BAND = AGREEMENTS = ("to rounding", "within tolerance", "within band")
_SLACK = 1e-9  # relative; floating point must not decide a tie
_ERRATA_PRECISION = 1e-5  # relative; the errata give six digits


class Place(NamedTuple):
    """Where a number is printed."""

    paper: str
    table: str
    row: str
    column: str


class Cell(NamedTuple):
    """One printed number beside its recomputation by the paper's own method."""

    paper: str
    table: str
    row: str
    column: str
    printed: str
    classical: float
    status: str
    reason: str
    agreement: str | None  # how closely, if it is reproduced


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

    def place(self, column: str) -> Place:
        return Place(self.paper, self.table, self.label, column)

    def rounding(self, column: str) -> float:
        """Half a unit in the last printed digit. A fraction is exact."""
        try:
            return 0.5 * 10.0 ** int(Decimal(self.text[column]).as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            return 0.0

    def cell(
        self, column: str, classical: float, *, within: float | None = None, precision: float = 0.0, note: str = ""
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
                return self._verdict(column, classical, MISPRINT, erratum["reason"])
            reason = f"the errata correct it to {erratum['recomputed']}, which is not what we find"
            return self._verdict(column, classical, FAILURE, reason)
        allowed = self.rounding(column) if within is None else within
        distance = abs(self[column] - classical) - _SLACK * abs(classical)
        agrees = distance <= allowed
        reason = f"{'within' if agrees else 'not within'} {'rounding' if within is None else f'{within:.2g}'}"
        reason += f", {note}" if note else ""
        if not agrees:
            return self._verdict(column, classical, FAILURE, reason)
        agreement = ROUNDING if distance <= self.rounding(column) else TOLERANCE
        return self._verdict(column, classical, REPRODUCED, reason, agreement)

    def random_cell(self, column: str, classical: float, band: Iterable[float], *, within: float) -> Cell:
        """Compare the result of one random run with the band in which such runs fall.

        Ours must be in the band too, and the printed number no further than ``within`` from it.
        """
        low, high = band
        words = f"the band of random runs, {low:.4g} to {high:.4g}"
        if not low - _SLACK * abs(low) <= classical <= high + _SLACK * abs(high):
            return self._verdict(column, classical, FAILURE, f"our runs are outside {words}")
        if not low - within <= self[column] <= high + within:
            return self._verdict(column, classical, FAILURE, f"outside {words}")
        return self._verdict(column, classical, REPRODUCED, f"in {words}", BAND)

    def _verdict(self, column: str, classical: float, status: str, reason: str, agreement: str | None = None) -> Cell:
        return Cell(*self.place(column), self.text[column], float(classical), status, reason, agreement)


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
