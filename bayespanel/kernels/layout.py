"""How a likelihood's data are packed into one integer array and one real array.

The integer array opens with the (start, stop) of every section. The parameters, ``theta``, are a table of
log-rate coefficients (a column for each transition) followed by a table of vectors (a column for each state).
Large data are a row of shards, each packed in this way, and small enough to be worked on in the processor's cache.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bayespanel.kernels.compiling import Ints, Reals, inner

# The rows of a kernel's table of arrays, and what it returns unless it fails.
THETA, INTS, REALS, VALUE, GRAD, POINTWISE, TRACE = range(ARRAYS := 7)
DONE = 1

# Integer sections.
SIZES = 0  # indexed by the names below
SOURCE, TARGET, VISIBLE = 1, 2, 3  # by transition: its states, and whether an observer can tell it happened
PROFILE_ROW = 4  # by batch of profiles, term and profile: a row of the coefficient table
LADDER = 5  # by profile: its slot among the shared ladders, or -1
SERIES = 6  # by run of cells: profile, from, to, whether it ends in a timed jump, first cell, last cell + 1
CELL_UNIT = 7
GROUP_STEP = 8  # by group of lanes: its first step; one more at the end
LANE_UNIT, LANE_START = 9, 10  # by group and lane: the unit or -1, and the row of its first vector
STEP_PROFILE, STEP_ACTION, STEP_VECTOR = 11, 12, 13  # by step and lane; -1 is "no reading"
JUMP_TARGET = 14  # by transition: where it leads when it is exactly timed
ROW_PROFILE, ROW_ACTION = 15, 16  # by row of the shared matrices, padded to whole groups of lanes
RUN_STEP, RUN_UNIT, RUN_START = 17, 18, 19  # by history that uses those matrices; as for groups and lanes
RUN_MATRIX, RUN_VECTOR = 20, 21  # by step of those histories
COMMON_ROW = 22  # by batch and term: the row that all its profiles have, or -1
PAIRS = 23  # by step across which rates change smoothly: its two profiles
PATH_STEP, PATH_UNIT, PATH_ENDS = 24, 25, 26  # by two-state path: as for runs; and twice its first state plus its last
PATH_PIECE, PIECE_PROFILE = 27, 28  # by step of those paths; and by distinct piece
AVERAGE_MEMBER, AVERAGE_UNIT, MEMBER_UNIT = 29, 30, 31  # by term that is an average, as for runs; and by its member
PHASE_ROWS, PHASE_LINKS, PHASE_SLOT = 32, 33, 34  # if the chain is made of rows of phases: see `resolvent.Rows`
RUN_PROFILE, RUN_ACTION, RUN_SHARED = 35, 36, 37  # by step of its runs; the last is its shared matrix, or -1
SHARED_STEP = 38  # by shared matrix: a step that has it
# Real sections. The last is much the largest.
LADDER_GAP, CELL_GAP, CELL_WEIGHT, LANE_WEIGHT, STEP_GAP, ROW_GAP, RUN_WEIGHT = range(_FIRST_REAL := 39, 46)
PATH_WEIGHT, PIECE_GAP, AVERAGE_WEIGHT, MEMBER_SHARE, RUN_GAP, PROFILE_VALUE = range(46, _SECTIONS := 52)
# The weights of histories, each after its units.
WEIGHTS = ((CELL_UNIT, CELL_WEIGHT), (LANE_UNIT, LANE_WEIGHT), (RUN_UNIT, RUN_WEIGHT), (PATH_UNIT, PATH_WEIGHT))
BATCH = 256  # profiles

# Within SIZES. The first SPARE_GROUPS groups repeat the cells, for when rates are too large for a series.
STATES, COEFFICIENT_ROWS, PROFILES, TERMS, LANES, SPARE_GROUPS, SLOTS = range(7)

# Bits of STEP_ACTION: nothing happened during the gap; a visible transition happened at its end; or perhaps not.
HOLD, JUMP, MAY_STAY = 1, 2, 4


def pack(sections: Mapping[int, ArrayLike]) -> tuple[Ints, Reals]:
    """Join sections. One that is not given is empty."""
    parts = [np.ravel(sections.get(name, ())) for name in range(_SECTIONS)]
    sizes = np.array([part.size for part in parts])
    stops = np.concatenate([2 * _SECTIONS + np.cumsum(sizes[:_FIRST_REAL]), np.cumsum(sizes[_FIRST_REAL:])])
    header = np.column_stack([stops - sizes, stops]).ravel()
    ints = np.concatenate([header, *parts[:_FIRST_REAL]], dtype=np.int64, casting="unsafe")
    return ints, np.concatenate(parts[_FIRST_REAL:], dtype=np.float64)


def shards(ints: Ints) -> Iterator[tuple[slice, slice]]:
    """Where each lies in the two arrays."""
    first_int = first_real = 0
    while first_int < ints.size:
        int_count, real_count = (int(ints[first_int + 2 * end - 1]) for end in (_FIRST_REAL, _SECTIONS))
        yield slice(first_int, first_int + int_count), slice(first_real, first_real + real_count)
        first_int, first_real = first_int + int_count, first_real + real_count


@inner
def later_shards(ints: Ints, reals: Reals) -> tuple[Ints, Reals]:
    return ints[ints[2 * _FIRST_REAL - 1] :], reals[ints[2 * _SECTIONS - 1] :]


def term_weights(ints: Ints) -> tuple[Ints, Ints]:
    """By weight of a term of the log-likelihood: its unit, and its place in the real array."""
    units, places = [], []
    for own_ints, own_reals in shards(ints):
        shard = ints[own_ints]
        has_averages = shard[2 * AVERAGE_UNIT] < shard[2 * AVERAGE_UNIT + 1]
        for unit, weight in ((AVERAGE_UNIT, AVERAGE_WEIGHT),) if has_averages else WEIGHTS:
            units.append(shard[shard[2 * unit] : shard[2 * unit + 1]])
            places.append(own_reals.start + np.arange(shard[2 * weight], shard[2 * weight + 1]))
    return np.concatenate(units), np.concatenate(places)


@inner
def section(packed: np.ndarray, ints: Ints, name: int) -> np.ndarray:
    """One section of ``packed``, which is either of the two arrays."""
    return packed[ints[2 * name] : ints[2 * name + 1]]
