"""How a likelihood's data are packed into one integer array and one real array.

The integer array opens with the (start, stop) of every section. The parameters, ``theta``, are a table of
log-rate coefficients (a column for each transition) followed by a table of vectors (a column for each state).
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bayespanel.kernels.compiling import Ints, Reals, inner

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
# Real sections. The last is much the largest.
LADDER_GAP, CELL_GAP, CELL_WEIGHT, LANE_WEIGHT, STEP_GAP, ROW_GAP, RUN_WEIGHT = range(_FIRST_REAL := 32, 39)
PATH_WEIGHT, PIECE_GAP, AVERAGE_WEIGHT, MEMBER_SHARE, PROFILE_VALUE = range(39, _SECTIONS := 44)
# The weights of histories, each after its units.
WEIGHTS = ((CELL_UNIT, CELL_WEIGHT), (LANE_UNIT, LANE_WEIGHT), (RUN_UNIT, RUN_WEIGHT), (PATH_UNIT, PATH_WEIGHT))
BATCH = 256  # profiles

# Within SIZES. The first SPARE_GROUPS groups repeat the cells, for when rates are too large for a series.
STATES, COEFFICIENT_ROWS, PROFILES, TERMS, LANES, SPARE_GROUPS = range(6)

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


def term_weights(ints: Ints) -> tuple[tuple[int, int], ...]:
    """The sections of the units and weights of the log-likelihood's terms."""
    has_averages = ints[2 * AVERAGE_UNIT] < ints[2 * AVERAGE_UNIT + 1]
    return ((AVERAGE_UNIT, AVERAGE_WEIGHT),) if has_averages else WEIGHTS


@inner
def section(packed: np.ndarray, ints: Ints, name: int) -> np.ndarray:
    """One section of ``packed``, which is either of the two arrays."""
    return packed[ints[2 * name] : ints[2 * name + 1]]
