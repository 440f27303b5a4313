"""A chain as rows of phases, for `kernels.phase_runs`."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.process.graph import Chain
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints

_SHORTEST = 5  # phases in the longest row: with fewer, the other methods are as quick
_MOST_ROWS = 6  # a cycle through more could oscillate faster than the kernel's error can show


@dataclass(frozen=True, eq=False)
class PhaseRows:
    """Within a row each phase leads to the next. Any other transition is part of a link, to a row's first phase."""

    sections: dict[int, Ints]
    slots: int

    @staticmethod
    def of(chain: Chain) -> "PhaseRows | None":
        is_next = (chain.target == chain.source + 1) & ~chain.visible
        is_first = ~np.isin(np.arange(chain.size), chain.target[is_next])
        is_first[chain.target[~is_next]] = True
        opens = np.append(np.flatnonzero(is_first), chain.size)
        row = np.cumsum(is_first) - 1
        lengths = np.diff(opens)
        if lengths.max() < _SHORTEST or lengths.size > _MOST_ROWS:
            return None
        is_linked = is_first[chain.target]
        pair = row[chain.source[is_linked]] * lengths.size + row[chain.target[is_linked]]
        dead_ends = np.setdiff1d(row, row[chain.source[is_linked]])  # each gets a link to itself, which is never taken
        pairs = np.union1d(pair, dead_ends * (lengths.size + 1))
        leaves, enters = np.divmod(pairs, lengths.size)
        first_slots = chain.size + np.cumsum([0, *lengths[leaves]])
        offset = first_slots[:-1] - opens[leaves]
        slot = chain.source.copy()
        slot[is_linked] += offset[np.searchsorted(pairs, pair)]
        sections = {
            layout.PHASE_ROWS: np.column_stack([opens, np.searchsorted(leaves, np.arange(opens.size))]),
            layout.PHASE_LINKS: np.column_stack([enters, offset]),
            layout.PHASE_SLOT: slot,
        }
        return PhaseRows(sections, int(first_slots[-1]))
