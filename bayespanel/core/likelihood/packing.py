"""Histories collapsed to distinct ones with counts, and packed for the kernels."""

from typing import NamedTuple

import numpy as np

from bayespanel.core.likelihood.histories import Histories
from bayespanel.core.likelihood.sections import SectionMaker, Sections
from bayespanel.core.process.graph import Chain
from bayespanel.kernels import layout, likelihood
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.pointers import table_of
from bayespanel.kernels.threads import SharedKernel
from bayespanel.panel.distinct import firsts, row_codes

_SHARD_RATES, _SHARD_STEPS = 50_000, 50_000  # the most of each that a shard should hold


class Averages(NamedTuple):
    """By history: the term of the likelihood that it belongs to, which never falls; and its share of that term."""

    term: Ints
    share: Reals


class Packed:
    """The kernels' data for the histories in ``keep``. Equal histories are one unit, unless they are ``traced``.

    ``unit`` gives each history's place in the pointwise output. ``members``, ``weight`` and ``stratum`` are by unit: a
    history that stands for it, how many it stands for, and whose it is.
    """

    def __init__(
        self,
        chain: Chain,
        rows: int,
        histories: Histories,
        keep: Ints,
        *,
        traced: bool = False,
        jump_target: Ints | None = None,
        averages: Averages | None = None,
    ) -> None:
        """A timed jump leads to the ``jump_target`` of its transition, if those differ from the chain's."""
        self._chain, self._histories = chain, histories
        self.unit = np.arange(keep.size) if traced else histories.distinct(keep)
        self.members = units = keep[firsts(self.unit)]
        self.weight = np.bincount(self.unit, histories.weight[keep], units.size)
        self.stratum = histories.stratum[units]

        is_cell = is_path = np.zeros(units.size, bool)
        if jump_target is None and not traced:
            is_cell = self._are_cells(units)
            is_path = self._are_paths(units)
        cells, paths, others = map(np.flatnonzero, (is_cell, is_path, ~(is_cell | is_path)))
        self.is_closed_form = chain.size == 2 and not others.size
        is_whole = traced or averages is not None
        shard = np.zeros(units.size, int) if is_whole else self._shards(rows)
        maker = SectionMaker(chain, rows, histories, units, self.weight)
        parts = []
        common: Sections = {
            layout.SOURCE: chain.source,
            layout.TARGET: chain.target,
            layout.JUMP_TARGET: chain.target if jump_target is None else jump_target,
            layout.VISIBLE: chain.visible,
        }
        for kinds in zip(*(_split(own, shard) for own in (cells, paths, others)), strict=True):
            sections, self.visit = maker.sections(*kinds, traced=traced)
            averaged: Sections = self._averaged(averages, keep) if averages else {}
            parts.append(layout.pack(common | sections | averaged))
        ints, reals = zip(*parts, strict=True)
        self.data = np.concatenate(ints), np.concatenate(reals)

    def _shards(self, rows: int) -> Ints:
        """By unit: its shard. Units with like profiles go together."""
        histories, transitions = self._histories, self._chain.source.size
        step = histories.steps_of(self.members)[0]
        rates = int(np.count_nonzero(np.bincount(histories.profile[step]))) * transitions
        vectors = int(histories.vector.max(initial=0) + 1)
        parameters = rows * transitions + vectors * self._chain.size  # each shard adds up a gradient for them all
        wanted = max(rates // _SHARD_RATES, step.size // _SHARD_STEPS)
        count = min(wanted, step.size * transitions // parameters)
        shard = np.zeros(self.members.size, int)
        order = np.argsort(histories.profile[histories.first[self.members]], kind="stable")
        if count > 1:
            shard[order] = row_codes((np.cumsum(histories.length[self.members[order]]) - 1) * count // step.size)
        return shard

    def _averaged(self, averages: Averages, keep: Ints) -> Sections:
        """The sections that average histories. From here on, each average is a unit."""
        member = self.unit
        self.unit = row_codes(averages.term[keep])
        opens = firsts(self.unit)
        self.members = keep[opens]
        self.weight = self._histories.weight[self.members]
        self.stratum = self._histories.stratum[self.members]
        return {
            layout.AVERAGE_MEMBER: np.append(opens, keep.size),
            layout.AVERAGE_UNIT: np.arange(opens.size),
            layout.AVERAGE_WEIGHT: self.weight,
            layout.MEMBER_UNIT: member,
            layout.MEMBER_SHARE: averages.share[keep],
        }

    def _are_cells(self, members: Ints) -> np.ndarray:
        """By history: whether it is one plain step between two known states, and so one entry of a matrix."""
        histories, size = self._histories, self._chain.size
        first = histories.first[members]
        is_cell = (histories.length[members] == 1) & histories.has_known_ends[members]
        if size == 2:
            return is_cell & (histories.action[first] & (layout.HOLD | layout.JUMP) == 0)
        is_cell &= histories.action[first] & layout.HOLD == 0
        # The powers of a matrix pay only when enough cells share them.
        uses = np.bincount(histories.profile[first[is_cell]], minlength=len(histories.profile_rows))
        return is_cell & (uses[histories.profile[first]] >= 3 * size)

    def _are_paths(self, members: Ints) -> np.ndarray:
        """By history: whether it has several steps between two known states of two, and nothing is seen on the way."""
        histories = self._histories
        is_path = (histories.length[members] > 1) & histories.has_known_ends[members]
        if self._chain.size > 2 or not is_path.any():
            return np.zeros(members.size, bool)
        actions = np.add.reduceat(histories.action, histories.first)[members]
        readings = np.add.reduceat(histories.vector >= 0, histories.first)[members]
        return is_path & (actions == 0) & (readings == 1)

    def pointwise(self, thetas: Reals) -> Reals:
        """Each unit's log-likelihood, for each row of ``thetas``."""
        out = np.full((len(thetas), self.weight.size), -np.inf)
        ints, reals = self.data
        kernel = SharedKernel(likelihood.compiled(self.is_closed_form), ints)  # it finds the shards, so is made once
        value, gradient, no_trace = np.empty(1), np.empty(thetas.shape[1]), np.empty(0)
        for theta, row in zip(np.ascontiguousarray(thetas, float), out, strict=True):
            arrays = table_of(theta, ints, reals, value, gradient, row, no_trace)
            if kernel(arrays.ctypes.data) != layout.DONE:
                raise MemoryError(likelihood.OUT_OF_MEMORY)
        return out

    def trace(self, theta: Reals, visits: int) -> Reals:
        """By visit: the distribution of the chain's state given earlier readings, and given all readings."""
        trace = np.zeros((self.visit.size, 2, self._chain.size))
        likelihood.evaluate(False, theta, self.data, trace=trace)
        out = np.full((visits, 2, self._chain.size), np.nan)
        out[self.visit[self.visit >= 0]] = trace[self.visit >= 0]
        with np.errstate(invalid="ignore"):
            return out / out.sum(axis=-1, keepdims=True)


def _split(units: Ints, shard: Ints) -> list[Ints]:
    """The units in each shard."""
    counts = np.bincount(shard[units], minlength=shard.max(initial=0) + 1)
    return np.split(units[np.argsort(shard[units], kind="stable")], np.cumsum(counts)[:-1])
