"""The time over which people are followed, cut into pieces within which their rates are constant."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.visits import Visits


@dataclass(frozen=True, eq=False)
class Schedule:
    visits: Visits
    stratum: Ints  # by visit
    spell_age: Reals  # by gap: the time already spent in the state, where that is known
    is_timed: bool  # whether the times of changes are needed, or only the states at visits
    # By piece.
    gap: Ints
    period: Ints
    length: Reals

    @cached_property
    def start(self) -> Ints:
        """By piece: the visit that starts its gap."""
        return self.visits.starts[self.gap]

    @cached_property
    def person(self) -> Ints:
        return self.visits.person[self.start]

    def rounds(self) -> Iterator[Ints]:
        """Everyone's first piece, then everyone's second, and so on."""
        at = np.flatnonzero(np.diff(self.person, prepend=-1))
        continues = np.append(self.person[1:] == self.person[:-1], False)
        while at.size:
            yield at
            at = at[continues[at]] + 1


def split(cuts: Reals, start: Reals, gap: Reals) -> tuple[Ints, Ints, Reals]:
    """Cut gaps into pieces: each piece's gap, period and length. A gap of zero is one piece."""
    first = np.searchsorted(cuts, start, "right")
    count = np.maximum(np.searchsorted(cuts, start + gap, "left") - first, 0) + 1
    owner = np.repeat(np.arange(gap.size), count)
    period = first[owner] + np.arange(owner.size) - (np.cumsum(count) - count)[owner]
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    begin = np.maximum(edges[period] - start[owner], 0.0)
    return owner, period, np.minimum(edges[period + 1] - start[owner], gap[owner]) - begin
