"""The sections of packed data for some of the histories, sorted by the method that suits each."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.core.likelihood.histories import Histories
from bayespanel.core.likelihood.phase_rows import PhaseRows
from bayespanel.core.process.graph import Chain
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes

type Sections = dict[int, np.ndarray]

_MOST_LANES = 64  # histories that are run side by side
_MOST_LADDERS = 512
_MOST_SHARED_STATES = 40  # the shared matrices are dense


@dataclass(frozen=True, eq=False)
class SectionMaker:
    """Lays out units as the sections that `kernels.layout` describes.

    ``members`` and ``weight`` are by unit: a history that stands for it, and how many it stands for.
    """

    chain: Chain
    rows: int
    histories: Histories
    members: Ints
    weight: Reals

    def sections(self, cells: Ints, paths: Ints, others: Ints, *, traced: bool) -> tuple[Sections, Ints]:
        """The sections for these three kinds of unit; and by step and lane, the visit at which the step ends."""
        chain, histories = self.chain, self.histories
        spare = cells if chain.size > 2 else cells[:0]  # they go in lanes too, for when a series would be too long
        runs, distinct = self._runs(others[:0] if traced else others)
        phase_rows = None if traced or cells.size else PhaseRows.of(chain)
        phase_runs = self._phase_runs(others) if phase_rows else {}
        others = others[:0] if distinct.size else others
        matrix_rows = np.repeat(distinct, chain.size)
        lanes = _lane_count(max(spare.size, others.size, matrix_rows.size, 1))
        groups, visit = self._groups(spare, others, lanes)
        sections = self._cells(cells) | self._paths(paths) | groups | runs
        matrix_rows = np.append(matrix_rows, np.repeat(matrix_rows[-1:], -matrix_rows.size % lanes))
        sections |= {layout.ROW_GAP: histories.gap[matrix_rows], layout.ROW_ACTION: histories.action[matrix_rows]}

        # Number the profiles in the order of their use, so that memory is read in order.
        series = sections[layout.SERIES]
        users = [series[:, 0], sections[layout.PIECE_PROFILE], sections[layout.STEP_PROFILE].ravel()]
        codes, profiles = pd.factorize(np.concatenate([*users, histories.profile[matrix_rows]]))
        series[:, 0], *renumbered = np.split(codes, np.cumsum([each.size for each in users]))
        sections |= zip((layout.PIECE_PROFILE, layout.STEP_PROFILE, layout.ROW_PROFILE), renumbered, strict=True)
        gaps = np.append(sections[layout.STEP_GAP], sections[layout.ROW_GAP])
        sections |= self._ladders(np.concatenate(renumbered[1:]), gaps, profiles.size) | self._profiles(profiles)
        slots = 0
        if phase_rows and phase_runs:
            numbered = {layout.RUN_PROFILE: pd.Index(profiles).get_indexer(phase_runs[layout.RUN_PROFILE])}
            sections = sections | phase_runs | numbered | phase_rows.sections
            slots = phase_rows.slots
        sizes = [
            chain.size,
            self.rows,
            profiles.size,
            histories.profile_rows.shape[1],
            lanes,
            math.ceil(spare.size / lanes),
            slots,
        ]
        return sections | {layout.SIZES: np.array(sizes)}, visit

    def _profiles(self, profiles: Ints) -> Sections:
        histories = self.histories
        starts = range(0, profiles.size, layout.BATCH)
        rows, values = (
            [table[profiles[at : at + layout.BATCH]].T for at in starts]
            for table in (histories.profile_rows, histories.profile_values)
        )
        pairs = pd.Index(profiles).get_indexer(histories.pairs.ravel()).reshape(-1, 2)
        return {
            layout.PROFILE_ROW: np.concatenate([[], *rows], axis=None),
            layout.PROFILE_VALUE: np.concatenate([[], *values], axis=None),
            layout.COMMON_ROW: np.array([np.where(np.ptp(each, axis=1) == 0, each[:, 0], -1) for each in rows]),
            layout.PAIRS: pairs[(pairs >= 0).all(axis=1)],  # a step of no length may have borrowed half of one
        }

    def _paths(self, units: Ints) -> Sections:
        histories, members = self.histories, self.members[units]
        step, bounds = histories.steps_of(members)
        piece = row_codes(histories.profile[step], histories.gap[step])
        distinct = step[firsts(piece)]
        return {
            layout.PATH_STEP: bounds,
            layout.PATH_UNIT: units,
            layout.PATH_ENDS: 2 * histories.known_start[members] + histories.known_end[members],
            layout.PATH_WEIGHT: self.weight[units],
            layout.PATH_PIECE: piece,
            layout.PIECE_PROFILE: histories.profile[distinct],
            layout.PIECE_GAP: histories.gap[distinct],
        }

    def _cells(self, cells: Ints) -> Sections:
        histories, members = self.histories, self.members[cells]
        step = histories.first[members]
        gap = histories.gap[step]
        keys = [
            histories.profile[step],
            histories.known_start[members],
            histories.known_end[members],
            histories.action[step] // layout.JUMP,
        ]
        order = np.lexsort([gap, *keys[::-1]])
        opens = firsts(row_codes(*(key[order] for key in keys)))
        bounds = [opens, np.append(opens, cells.size)[1:]]
        return {
            layout.SERIES: np.column_stack([key[order[opens]] for key in keys] + bounds),
            layout.CELL_UNIT: cells[order],
            layout.CELL_GAP: gap[order],
            layout.CELL_WEIGHT: self.weight[cells[order]],
        }

    def _runs(self, units: Ints) -> tuple[Sections, Ints]:
        """If these units' steps repeat enough to share matrices: their sections, and a step for each matrix."""
        histories, members = self.histories, self.members[units]
        step = histories.steps_of(members)[0]
        matrix = row_codes(histories.profile[step], histories.gap[step], histories.action[step])
        distinct = step[firsts(matrix)]
        if 2 * distinct.size * self.chain.size > step.size or self.chain.size > _MOST_SHARED_STATES:
            return {}, step[:0]
        order = np.argsort(histories.gap[distinct], kind="stable")  # short gaps, side by side, need fewer terms
        return self._as_runs(units)[0] | {layout.RUN_MATRIX: np.argsort(order)[matrix]}, distinct[order]

    def _as_runs(self, units: Ints) -> tuple[Sections, Ints]:
        """The sections that all runs have, and their steps."""
        histories, members = self.histories, self.members[units]
        step, bounds = histories.steps_of(members)
        sections = {
            layout.RUN_STEP: bounds,
            layout.RUN_UNIT: units,
            layout.RUN_START: histories.start[members],
            layout.RUN_WEIGHT: self.weight[units],
            layout.RUN_VECTOR: histories.vector[step],
        }
        return sections, step

    def _phase_runs(self, units: Ints) -> Sections:
        """The sections for `kernels.phase_runs`. A shared matrix costs about as much as two steps for each row."""
        histories = self.histories
        sections, step = self._as_runs(units)
        if (histories.action[step] & layout.HOLD).any():
            return {}
        kind = row_codes(histories.profile[step], histories.gap[step])
        first = firsts(kind)
        is_shared = (np.bincount(kind) >= 2 * self.chain.size) & (histories.gap[step[first]] > 0)
        return sections | {
            layout.RUN_PROFILE: histories.profile[step],
            layout.RUN_GAP: histories.gap[step],
            layout.RUN_ACTION: histories.action[step],
            layout.RUN_SHARED: np.where(is_shared, np.cumsum(is_shared) - 1, -1)[kind],
            layout.SHARED_STEP: first[is_shared],
        }

    def _groups(self, spare: Ints, others: Ints, lanes: int) -> tuple[Sections, Ints]:
        """Groups of histories of like length, side by side in lanes; and the visit at which each step ends."""
        histories, parts = self.histories, []
        for units in (spare, others):
            members = self.members[units]
            ordered = units[np.lexsort([histories.gap[histories.first[members]], histories.length[members]])]
            parts.append(np.pad(ordered, (0, -units.size % lanes), constant_values=-1))
        unit = np.concatenate(parts).reshape(-1, lanes)
        member = self.members[np.where(unit < 0, unit[:, :1], unit)]
        length = np.where(unit < 0, 0, histories.length[member])
        bounds = np.cumsum([0, *length.max(axis=1)])
        group = np.repeat(np.arange(len(unit)), np.diff(bounds))
        position = (np.arange(group.size) - bounds[group])[:, None]
        real = position < length[group]
        step = histories.first[member][group] + np.where(real, position, 0)
        sections = {
            layout.GROUP_STEP: bounds,
            layout.LANE_UNIT: unit,
            layout.LANE_START: histories.start[member],
            layout.LANE_WEIGHT: np.where(unit < 0, 0.0, self.weight[unit]),
            layout.STEP_PROFILE: histories.profile[step],
            layout.STEP_GAP: np.where(real, histories.gap[step], 0.0),
            layout.STEP_ACTION: np.where(real, histories.action[step], 0),
            layout.STEP_VECTOR: np.where(real, histories.vector[step], -1),
        }
        return sections, np.where(real, histories.visit[step], -1).ravel()

    def _ladders(self, profile: Ints, gap: Reals, profiles: int) -> Sections:
        """Give the busiest profiles a ladder, built on their commonest gap."""
        profile, gap = profile[gap > 0], gap[gap > 0]
        uses = np.bincount(profile, minlength=profiles)
        busy = np.flatnonzero((uses >= 2 * self.chain.size) & (self.chain.size > 2))
        busy = busy[np.argsort(-uses[busy], kind="stable")[:_MOST_LADDERS]]
        slot, usual = np.full(profiles, -1), np.empty(busy.size)
        slot[busy] = np.arange(busy.size)
        for at, chosen in enumerate(busy):
            gaps, counts = np.unique(gap[profile == chosen], return_counts=True)
            common = 4 * counts.max() >= counts.sum()
            usual[at] = gaps[counts.argmax()] if common else 1.01 * gaps[-1]
        return {layout.LADDER: slot, layout.LADDER_GAP: usual}


def _lane_count(histories: int) -> int:
    """How many to run side by side. A few are divided evenly among the groups, so that no group is nearly empty."""
    if histories >= 4 * _MOST_LANES:
        return _MOST_LANES
    groups = math.ceil(histories / _MOST_LANES)
    return math.ceil(histories / groups)
