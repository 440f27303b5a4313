"""Histories collapsed to distinct ones with counts, and packed for the kernels."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.process.graph import Chain
from bayespanel.kernels import layout, likelihood
from bayespanel.kernels.compiling import Ints, Reals

_MOST_LANES, _MOST_LADDERS = 64, 512
_MOST_SHARED_STATES = 40  # the shared matrices are dense


@dataclass(frozen=True, eq=False)
class Histories:
    """Runs of steps, each from a starting vector. A person has several if known states separate them."""

    # By profile: the coefficient rows and their multipliers.
    profile_rows: Ints
    profile_values: Reals
    # By step.
    profile: Ints
    gap: Reals
    action: Ints
    vector: Ints
    visit: Ints  # the visit at which the step ends, or -1 if it ends on a cut
    # By history.
    first: Ints
    length: Ints
    start: Ints
    person: Ints
    stratum: Ints
    weight: Reals
    known_start: Ints  # the chain's state, or -1
    known_end: Ints
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), int))  # of profiles, as in `kernels.rates`

    def steps_of(self, members: Ints) -> tuple[Ints, Ints]:
        """The steps of some histories, and where each one's begin among them, with one more at the end."""
        bounds = np.append(0, np.cumsum(self.length[members]))
        return np.arange(bounds[-1]) + np.repeat(self.first[members] - bounds[:-1], self.length[members]), bounds

    def distinct(self, keep: Ints) -> Ints:
        """Codes that are equal for the histories in ``keep`` that are the same."""
        first, length = self.first[keep], self.length[keep]
        codes = self.start[keep].copy()
        for position in range(length.max(initial=0)):
            on = np.flatnonzero(length > position)
            if position > 2 and np.unique(codes[on]).size == on.size:  # those still going differ already
                break
            at = first[on] + position
            codes[on] = row_codes(codes[on], self.profile[at], self.gap[at], self.action[at], self.vector[at])
        return row_codes(codes, length)


class Averages(NamedTuple):
    """By history: the term of the likelihood that it belongs to, which never falls; and its share of that term."""

    term: Ints
    share: Reals


class Packed:
    """The kernels' data for the histories in ``keep``. ``unit`` gives each one's place in the pointwise output."""

    def __init__(
        self,
        chain: Chain,
        rows: int,
        h: Histories,
        keep: Ints,
        *,
        traced: bool = False,
        jump_target: Ints | None = None,
        averages: Averages | None = None,
    ) -> None:
        """A timed jump leads to the ``jump_target`` of its transition, if those differ from the chain's."""
        self._chain, self._h = chain, h
        self.unit = np.arange(keep.size) if traced else h.distinct(keep)
        self.members = units = keep[firsts(self.unit)]
        self.weight = np.bincount(self.unit, h.weight[keep], units.size)
        self.stratum = h.stratum[units]

        first = h.first[units]
        plain = (h.length[units] == 1) & (h.known_start[units] >= 0) & (h.known_end[units] >= 0)
        plain &= (h.action[first] & (layout.HOLD | layout.JUMP if chain.size == 2 else layout.HOLD)) == 0
        plain &= jump_target is None
        if chain.size > 2:  # the powers of a matrix pay only when enough cells share them
            uses = np.bincount(h.profile[first[plain]], minlength=len(h.profile_rows))
            plain &= uses[h.profile[first]] >= 3 * chain.size
        is_path = self._are_paths(units) & (jump_target is None and not traced)
        cells, others = np.flatnonzero(plain & (not traced)), np.flatnonzero(~(plain | is_path) | traced)
        self.is_closed_form = chain.size == 2 and not others.size
        spare = cells if chain.size > 2 else cells[:0]
        runs, distinct = self._runs(others[:0] if traced else others)
        others, matrix_rows = others[:0] if distinct.size else others, np.repeat(distinct, chain.size)
        most = max(spare.size, others.size, matrix_rows.size, 1)
        lanes = -(-most // -(-most // _MOST_LANES)) if most < 4 * _MOST_LANES else _MOST_LANES
        sections = self._cells(cells) | self._paths(np.flatnonzero(is_path)) | self._groups(spare, others, lanes) | runs
        matrix_rows = np.append(matrix_rows, np.repeat(matrix_rows[-1:], -matrix_rows.size % lanes))
        sections |= {layout.ROW_GAP: h.gap[matrix_rows], layout.ROW_ACTION: h.action[matrix_rows]}

        # Number the profiles in the order of their use, so that memory is read in order.
        series = sections[layout.SERIES]
        users = [series[:, 0], sections[layout.PIECE_PROFILE], sections[layout.STEP_PROFILE].ravel()]
        codes, profiles = pd.factorize(np.concatenate([*users, h.profile[matrix_rows]]))
        series[:, 0], *renumbered = np.split(codes, np.cumsum([each.size for each in users]))
        sections |= zip((layout.PIECE_PROFILE, layout.STEP_PROFILE, layout.ROW_PROFILE), renumbered, strict=True)
        gaps = np.append(sections[layout.STEP_GAP], sections[layout.ROW_GAP])
        sections |= self._ladders(np.concatenate(renumbered[1:]), gaps, profiles.size) | self._profiles(profiles)
        sections |= self._averaged(averages, keep) if averages else {}
        sizes = [chain.size, rows, profiles.size, h.profile_rows.shape[1], lanes, -(-spare.size // lanes)]
        self.data = layout.pack(
            {
                layout.SIZES: sizes,
                layout.SOURCE: chain.source,
                layout.TARGET: chain.target,
                layout.JUMP_TARGET: chain.target if jump_target is None else jump_target,
                layout.VISIBLE: chain.visible,
                **sections,
            }
        )

    def _profiles(self, profiles: Ints) -> dict[int, np.ndarray]:
        h, starts = self._h, range(0, profiles.size, layout.BATCH)
        rows, values = (
            [table[profiles[at : at + layout.BATCH]].T for at in starts] for table in (h.profile_rows, h.profile_values)
        )
        number = np.full(len(h.profile_rows), -1)
        number[profiles] = np.arange(profiles.size)
        return {
            layout.PROFILE_ROW: np.concatenate([[], *rows], axis=None),
            layout.PROFILE_VALUE: np.concatenate([[], *values], axis=None),
            layout.COMMON_ROW: np.array([np.where(np.ptp(each, axis=1) == 0, each[:, 0], -1) for each in rows]),
            layout.PAIRS: number[h.pairs[number[h.pairs[:, 0]] >= 0]],
        }

    def _averaged(self, averages: Averages, keep: Ints) -> dict[int, np.ndarray]:
        """The averages become the units."""
        member, self.unit = self.unit, row_codes(averages.term[keep])
        opens = firsts(self.unit)
        self.members = keep[opens]
        self.weight, self.stratum = self._h.weight[self.members], self._h.stratum[self.members]
        return {
            layout.AVERAGE_MEMBER: np.append(opens, keep.size),
            layout.AVERAGE_UNIT: np.arange(opens.size),
            layout.AVERAGE_WEIGHT: self.weight,
            layout.MEMBER_UNIT: member,
            layout.MEMBER_SHARE: averages.share[keep],
        }

    def _are_paths(self, members: Ints) -> np.ndarray:
        """By history: whether it has several steps between two known states of two, and nothing is seen on the way."""
        h = self._h
        is_path = (h.length[members] > 1) & (h.known_start[members] >= 0) & (h.known_end[members] >= 0)
        if self._chain.size > 2 or not is_path.any():
            return np.zeros(members.size, bool)
        actions, readings = (np.add.reduceat(each, h.first)[members] for each in (h.action, h.vector >= 0))
        return is_path & (actions == 0) & (readings == 1)

    def _paths(self, units: Ints) -> dict[int, np.ndarray]:
        h, members = self._h, self.members[units]
        step, bounds = h.steps_of(members)
        piece = row_codes(h.profile[step], h.gap[step])
        distinct = step[firsts(piece)]
        return {
            layout.PATH_STEP: bounds,
            layout.PATH_UNIT: units,
            layout.PATH_ENDS: 2 * h.known_start[members] + h.known_end[members],
            layout.PATH_WEIGHT: self.weight[units],
            layout.PATH_PIECE: piece,
            layout.PIECE_PROFILE: h.profile[distinct],
            layout.PIECE_GAP: h.gap[distinct],
        }

    def _cells(self, cells: Ints) -> dict[int, np.ndarray]:
        h, members = self._h, self.members[cells]
        step = h.first[members]
        gap = h.gap[step]
        keys = [h.profile[step], h.known_start[members], h.known_end[members], h.action[step] // layout.JUMP]
        order = np.lexsort([gap, *keys[::-1]])
        size = np.floor(np.log2(gap) / 1.5)  # a run of short gaps needs fewer terms
        opens = firsts(row_codes(*(key[order] for key in (*keys, size))))
        bounds = [opens, np.append(opens, cells.size)[1:]]
        return {
            layout.SERIES: np.column_stack([key[order[opens]] for key in keys] + bounds),
            layout.CELL_UNIT: cells[order],
            layout.CELL_GAP: gap[order],
            layout.CELL_WEIGHT: self.weight[cells[order]],
        }

    def _runs(self, units: Ints) -> tuple[dict[int, np.ndarray], Ints]:
        """If these units' steps repeat enough to share matrices: their sections, and a step for each matrix."""
        h, members = self._h, self.members[units]
        step, bounds = h.steps_of(members)
        matrix = row_codes(h.profile[step], h.gap[step], h.action[step])
        distinct = step[firsts(matrix)]
        if 2 * distinct.size * self._chain.size > step.size or self._chain.size > _MOST_SHARED_STATES:
            return {}, step[:0]
        order = np.argsort(h.gap[distinct], kind="stable")  # short gaps, side by side, need fewer terms
        sections = {
            layout.RUN_STEP: bounds,
            layout.RUN_UNIT: units,
            layout.RUN_START: h.start[members],
            layout.RUN_WEIGHT: self.weight[units],
            layout.RUN_MATRIX: np.argsort(order)[matrix],
            layout.RUN_VECTOR: h.vector[step],
        }
        return sections, distinct[order]

    def _groups(self, spare: Ints, others: Ints, lanes: int) -> dict[int, np.ndarray]:
        h, parts = self._h, []
        for units in (spare, others):
            members = self.members[units]
            ordered = units[np.lexsort([h.gap[h.first[members]], h.length[members]])]
            parts.append(np.pad(ordered, (0, -units.size % lanes), constant_values=-1))
        unit = np.concatenate(parts).reshape(-1, lanes)
        member = self.members[np.where(unit < 0, unit[:, :1], unit)]
        length = np.where(unit < 0, 0, h.length[member])
        bounds = np.cumsum([0, *length.max(axis=1)])
        group = np.repeat(np.arange(len(unit)), np.diff(bounds))
        position = (np.arange(group.size) - bounds[group])[:, None]
        real = position < length[group]
        step = h.first[member][group] + np.where(real, position, 0)
        self.visit = np.where(real, h.visit[step], -1).ravel()
        return {
            layout.GROUP_STEP: bounds,
            layout.LANE_UNIT: unit,
            layout.LANE_START: h.start[member],
            layout.LANE_WEIGHT: np.where(unit < 0, 0.0, self.weight[unit]),
            layout.STEP_PROFILE: h.profile[step],
            layout.STEP_GAP: np.where(real, h.gap[step], 0.0),
            layout.STEP_ACTION: np.where(real, h.action[step], 0),
            layout.STEP_VECTOR: np.where(real, h.vector[step], -1),
        }

    def _ladders(self, profile: Ints, gap: Reals, profiles: int) -> dict[int, np.ndarray]:
        """Give the busiest profiles a ladder, built on their commonest gap."""
        profile, gap = profile[gap > 0], gap[gap > 0]
        uses = np.bincount(profile, minlength=profiles)
        busy = np.flatnonzero((uses >= 2 * self._chain.size) & (self._chain.size > 2))
        busy = busy[np.argsort(-uses[busy], kind="stable")[:_MOST_LADDERS]]
        slot, usual = np.full(profiles, -1), np.empty(busy.size)
        slot[busy] = np.arange(busy.size)
        for at, chosen in enumerate(busy):
            gaps, counts = np.unique(gap[profile == chosen], return_counts=True)
            common = 4 * counts.max() >= counts.sum()
            usual[at] = gaps[counts.argmax()] if common else 1.01 * gaps[-1]
        return {layout.LADDER: slot, layout.LADDER_GAP: usual}

    def pointwise(self, thetas: Reals) -> Reals:
        """Each unit's log-likelihood, for each row of ``thetas``."""
        out = np.full((len(thetas), self.weight.size), -np.inf)
        for theta, row in zip(thetas, out, strict=True):
            likelihood.evaluate(self.is_closed_form, theta, self.data, pointwise=row)
        return out

    def trace(self, theta: Reals, visits: int) -> Reals:
        """By visit: the distribution of the chain's state given earlier readings, and given all readings."""
        trace = np.zeros((self.visit.size, 2, self._chain.size))
        likelihood.evaluate(False, theta, self.data, trace=trace)
        out = np.full((visits, 2, self._chain.size), np.nan)
        out[self.visit[self.visit >= 0]] = trace[self.visit >= 0]
        with np.errstate(invalid="ignore"):
            return out / out.sum(axis=-1, keepdims=True)
