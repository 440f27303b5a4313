"""From visits to the steps of the forward algorithm."""

import numpy as np

from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.likelihood.packing import Histories
from bayespanel.core.observation.emission import Vectors
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.periods import split
from bayespanel.errors import BayespanelError
from bayespanel.kernels import layout


def histories(
    study: Study, chain: Chain, vectors: Vectors, *, every_visit: bool = False, blind: bool = False
) -> Histories:
    """With ``every_visit``, a step ends at each first visit too. ``blind`` ignores all later readings."""
    records = study.records
    visits, strata = records.visits, records.stratum
    gap_owner, period, length = split(records.periods.cuts, records.clock[visits.starts], visits.gaps)
    left, closes = visits.starts[gap_owner], np.diff(gap_owner, append=-1) != 0
    rows, values = study.profiles(strata[left], records.frame(left), period)
    profile = row_codes(*rows.T, *values.T)
    if not left.size:  # first readings alone: any profile serves
        rows, values = np.zeros((1, 1), int), np.ones((1, 1))
    else:
        rows, values = rows[firsts(profile)], values[firsts(profile)]

    # A first visit whose reading is modelled is a step of no length.
    opening = np.flatnonzero(visits.is_first & (records.joint or every_visit))
    order = np.argsort(np.concatenate([opening, left]), kind="stable")

    def merged(at_opening: np.ndarray | float, in_gap: np.ndarray) -> np.ndarray:
        return np.concatenate([np.broadcast_to(at_opening, opening.shape), in_gap])[order]

    begins, ends = merged(opening, left), merged(opening, np.where(closes, left + 1, -1))
    is_opening = begins == ends
    timed = records.gap_held[gap_owner] * layout.HOLD + (records.gap_jumps[gap_owner] & closes) * layout.JUMP
    reading = vectors.reading(strata[begins], visits.state[ends], records.noisy[ends])
    is_read = np.where(is_opening, records.joint, (ends >= 0) & (not blind))

    # Where the chain's state is known, what follows is a history of its own.
    known = records.known if chain.size == len(records.graph.states) else np.full(strata.size, -1)
    opens = np.diff(visits.person[begins], prepend=-1) != 0
    leaves_visit = np.append(False, ends[:-1] >= 0) & (not blind)
    first = np.flatnonzero(opens | (leaves_visit & (known[begins] >= 0)))
    count = np.diff(first, append=begins.size)
    at, last = begins[first], ends[first + count - 1]
    if not blind and (moved := np.flatnonzero(strata[begins] != np.repeat(strata[at], count))).size:
        visit = begins[moved[0]]
        raise BayespanelError(
            f"{records.panel.source}: person {visits.ids[visits.person[visit]]!r} changes stratum in row "
            f"{visits.row[visit]}, but with hidden states a history cannot be split. Use the column in formula, not by."
        )
    return Histories(
        profile_rows=rows,
        profile_values=values,
        profile=merged(0, profile),
        gap=merged(0.0, length),
        action=merged(0, timed * (not blind)),
        vector=np.where(is_read, reading, -1),
        visit=ends,
        first=first,
        length=count,
        start=vectors.start(strata[at], visits.state[at], is_opening[first] & records.joint),
        person=visits.person[at],
        stratum=strata[at],
        weight=records.weight[at].astype(float),
        known_start=np.where(is_opening[first], -1, known[at]),
        known_end=known[last],
    )
