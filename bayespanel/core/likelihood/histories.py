"""From visits to the steps of the forward algorithm."""

import numpy as np

from bayespanel.core.distinct import firsts
from bayespanel.core.likelihood.packing import Histories
from bayespanel.core.observation.observation import Vectors
from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.graph import Chain
from bayespanel.core.regression.predictor import LinearPredictor, Profiles
from bayespanel.errors import BayespanelError
from bayespanel.kernels import layout


def histories(
    observed: Observed,
    predictor: LinearPredictor,
    chain: Chain,
    vectors: Vectors,
    *,
    every_visit: bool = False,
    blind: bool = False,
) -> Histories:
    """With ``every_visit``, a step ends at each first visit too. ``blind`` ignores all later readings."""
    visits, strata, pieces = observed.visits, observed.stratum, observed.schedule
    left, closes = pieces.start, np.diff(pieces.gap, append=-1) != 0
    profiles = predictor.profiles(strata[left], observed.frame(left), pieces.period)
    profile = profiles.codes()
    # With first readings alone, any profile serves.
    distinct = profiles[firsts(profile)] if left.size else Profiles(np.zeros((1, 1), int), np.ones((1, 1)))

    # A first visit whose reading is modelled is a step of no length.
    opening = np.flatnonzero(visits.is_first & (observed.scores_first_visits or every_visit))
    order = np.argsort(np.concatenate([opening, left]), kind="stable")

    def merged(at_opening: np.ndarray | float, in_gap: np.ndarray) -> np.ndarray:
        return np.concatenate([np.broadcast_to(at_opening, opening.shape), in_gap])[order]

    begins, ends = merged(opening, left), merged(opening, np.where(closes, left + 1, -1))
    is_opening = begins == ends
    ending = np.where(observed.gap_unsure, layout.JUMP | layout.MAY_STAY, observed.gap_jumps * layout.JUMP)
    timed = observed.gap_held[pieces.gap] * layout.HOLD + ending[pieces.gap] * closes
    is_read = np.where(is_opening, observed.scores_first_visits, (ends >= 0) & (not blind))

    # Where the chain's state is known, what follows is a history of its own.
    is_plain = chain.size == len(observed.graph.states) and observed.scheme.silent is None
    known = observed.known if is_plain else np.full(strata.size, -1)
    opens = np.diff(visits.person[begins], prepend=-1) != 0
    leaves_visit = np.append(False, ends[:-1] >= 0) & (not blind)
    first = np.flatnonzero(opens | (leaves_visit & (known[begins] >= 0)))
    count = np.diff(first, append=begins.size)
    at, last = begins[first], ends[first + count - 1]
    if not blind and (moved := np.flatnonzero(strata[begins] != np.repeat(strata[at], count))).size:
        visit = begins[moved[0]]
        raise BayespanelError(
            f"{observed.panel.source}: person {visits.ids[visits.person[visit]]!r} changes stratum in row "
            f"{visits.row[visit]}, but with hidden states a history cannot be split. Use the column in formula, not by."
        )
    return Histories(
        profile_rows=distinct.rows,
        profile_values=distinct.values,
        profile=merged(0, profile),
        gap=merged(0.0, pieces.length),
        action=merged(0, timed * (not blind)),
        vector=np.where(is_read, vectors.reading[ends], -1),
        visit=ends,
        first=first,
        length=count,
        start=np.where(is_opening[first] & observed.hidden_start, vectors.initial[at], vectors.known[at]),
        person=visits.person[at],
        stratum=strata[at],
        weight=observed.likelihood_weight[at],
        known_start=np.where(is_opening[first], -1, known[at]),
        known_end=known[last],
    )
