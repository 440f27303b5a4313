"""The time over which people are followed, cut into pieces within which their rates are constant."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.core.process.runs import closes_run, consecutive, opens_run
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.visits import Visits

GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5  # as shares of a step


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
    moment: Reals  # the time since the gap began at which its rates are taken; unless they follow curves, its start
    is_early: np.ndarray  # whether it is the first half of a step along curves, with the second as the next piece
    treats: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), bool))  # to simulate: by visit and true state

    @staticmethod
    def of(visits: Visits, stratum: Ints, spell_age: Reals, is_timed: bool, cuts: Reals, clock: Reals) -> "Schedule":
        """With one piece for each period that a gap passes through. ``clock`` is by visit."""
        gap, period, length = split(cuts, clock[visits.starts], visits.gaps)
        period_begins = np.append(-np.inf, cuts)[period]
        gap_begins = np.nan_to_num(clock[visits.starts][gap])
        moment = np.maximum(period_begins - gap_begins, 0.0)
        return Schedule(visits, stratum, spell_age, is_timed, gap, period, length, moment, np.zeros(gap.size, bool))

    def _taking(self, piece: Ints, length: Reals, moment: Reals) -> "Schedule":
        """With new pieces, each in the gap and period of an old ``piece``."""
        parts = {name: getattr(self, name)[piece] for name in ("gap", "period", "is_early")}
        return replace(self, **parts, length=length, moment=moment)

    def cut_at(self, gap: Ints, moment: Reals) -> "Schedule":
        """With new pieces that begin at these moments within these gaps."""
        gaps = np.append(self.gap, gap)
        moments = np.append(self.moment, moment)
        order = np.lexsort([moments, gaps])
        gaps = gaps[order]
        moments = moments[order]
        piece = np.cumsum(order < self.gap.size) - 1
        ends = np.where(closes_run(gaps), self.visits.gaps[gaps], np.roll(moments, -1))
        return self._taking(piece, ends - moments, moments)

    def in_steps(self, step: float, parts: int) -> "Schedule":
        """Each piece in equal steps, and each step in two halves that take their rates from its Gauss points."""
        steps = np.maximum(np.ceil(self.length / step - 1e-9), 1) * parts
        limits.check(2 * steps.sum(), limits.STEPS, "steps along the curves", "Raise max_step, or use fewer data.")
        halves = 2 * steps.astype(np.int64)
        piece = np.repeat(np.arange(halves.size), halves)
        number = consecutive(0, halves)
        length = (self.length / steps)[piece]
        moment = self.moment[piece] + (number // 2 + GAUSS_POINTS[number % 2]) * length
        return replace(self._taking(piece, length / 2, moment), is_early=number % 2 == 0)

    def with_instants(self, opening: np.ndarray, closing: np.ndarray) -> "Schedule":
        """With a piece of no length at the start of each gap in ``opening``, and at the end of each in ``closing``."""
        before = opening[self.gap] & opens_run(self.gap)
        after = closing[self.gap] & closes_run(self.gap)
        piece, kind = np.nonzero(np.column_stack([before, np.ones(before.size, bool), after]))
        moment = np.choose(kind, [0.0, self.moment[piece], self.visits.gaps[self.gap[piece]]])
        longer = self._taking(piece, self.length[piece] * (kind == 1), moment)
        return replace(longer, is_early=longer.is_early & (kind == 1))

    @cached_property
    def start(self) -> Ints:
        """By piece: the visit that starts its gap."""
        return self.visits.starts[self.gap]

    @cached_property
    def person(self) -> Ints:
        return self.visits.person[self.start]

    def rounds(self) -> Iterator[Ints]:
        """Everyone's first piece, then everyone's second, and so on."""
        at = np.flatnonzero(opens_run(self.person))
        continues = ~closes_run(self.person)
        while at.size:
            yield at
            at = at[continues[at]] + 1


def split(cuts: Reals, start: Reals, gap: Reals) -> tuple[Ints, Ints, Reals]:
    """Cut gaps into pieces: each piece's gap, period and length. A gap of zero is one piece."""
    first = np.searchsorted(cuts, start, "right")
    count = np.maximum(np.searchsorted(cuts, start + gap, "left") - first, 0) + 1
    owner = np.repeat(np.arange(gap.size), count)
    period = consecutive(first, count)
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    begin = np.maximum(edges[period] - start[owner], 0.0)
    return owner, period, np.minimum(edges[period + 1] - start[owner], gap[owner]) - begin
