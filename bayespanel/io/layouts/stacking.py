"""Where the visits of a wide file came from, once its rounds or strains are stacked one below another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayespanel.io.sheet import Sheet, row_list


@dataclass(frozen=True)
class Stacking:
    """The sheet holds the file's rows for each round in turn, and all that for each strain in turn."""

    size: int  # the file's rows
    rounds: Sequence[str] = ()  # a column of each round, to name it by
    ending: str = ""  # of each reason for leaving out a part of a row

    def round_of(self, position: NDArray[np.intp]) -> NDArray[np.intp]:
        """The round at each position in the stacked sheet."""
        return position // self.size % max(len(self.rounds), 1)


def caution_on_order(
    sheet: Sheet, stacking: Stacking, position: NDArray[np.intp], person: NDArray[np.int64], rows: NDArray[np.int64]
) -> None:
    """Point out rounds that are dated before an earlier round. The arrays are by visit, in order of person and time."""
    rounds = stacking.round_of(position)
    early = np.flatnonzero((np.diff(person) == 0) & (np.diff(rows) == 0) & (np.diff(rounds) < 0))
    if not early.size:
        return
    first = early[rows[early].argmin()]
    later, earlier = (f"round {at + 1} ({stacking.rounds[at]!r})" for at in rounds[first : first + 2])
    others = np.setdiff1d(rows[early], rows[first])
    also = f" Rounds are also out of order in {row_list(others)}." if others.size else ""
    sheet.cautions.append(
        f"In row {rows[first]}, {later} is dated before {earlier}.{also} The visits are taken in order of time, "
        "so check for a mistyped date, or a swapped day and month."
    )
