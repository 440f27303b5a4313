"""From visits to the steps of the forward algorithm."""

from dataclasses import dataclass, field

import numpy as np

from bayespanel.core.observation.observation import Vectors
from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.runs import closes_run, consecutive, opens_run
from bayespanel.core.regression.predictor import LinearPredictor, Profiles
from bayespanel.errors import BayespanelError
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes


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

    @property
    def has_known_ends(self) -> np.ndarray:
        """By history: whether the chain's state is known both as it starts and as it ends."""
        return (self.known_start >= 0) & (self.known_end >= 0)

    def steps_of(self, members: Ints) -> tuple[Ints, Ints]:
        """The steps of some histories, end to end; and the position at which each one's begin, then their total."""
        bounds = np.append(0, np.cumsum(self.length[members]))
        return consecutive(self.first[members], self.length[members]), bounds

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


def make_histories(
    observed: Observed,
    predictor: LinearPredictor,
    chain: Chain,
    vectors: Vectors,
    *,
    every_visit: bool = False,
    blind: bool = False,
) -> Histories:
    """Turn each piece of each gap into a step, and part people's steps at the states that are known.

    With ``every_visit``, a step ends at each first visit too. ``blind`` ignores all later readings.
    """
    visits, strata, pieces = observed.visits, observed.stratum, observed.schedule
    left, closes = pieces.start, closes_run(pieces.gap)
    is_dose = opens_run(pieces.gap) & observed.is_treated[left]
    distinct, profile, pairs = _profiles(observed, predictor, is_dose)

    # A first visit whose reading is modelled is a step of no length.
    opening = np.flatnonzero(visits.is_first & (observed.scores_first_visits or every_visit))
    order = np.argsort(np.concatenate([opening, left]), kind="stable")

    def merged(at_opening: np.ndarray | float, in_gap: np.ndarray) -> np.ndarray:
        return np.concatenate([np.broadcast_to(at_opening, opening.shape), in_gap])[order]

    begins = merged(opening, left)
    ends = merged(opening, np.where(closes, left + 1, -1))
    is_opening = begins == ends
    ending = np.where(observed.gap_unsure, layout.JUMP | layout.MAY_STAY, observed.gap_jumps * layout.JUMP)
    timed = observed.gap_held[pieces.gap] * layout.HOLD + ending[pieces.gap] * closes
    is_read = np.where(is_opening, observed.scores_first_visits, (ends >= 0) & (not blind))

    # Where the chain's state is known, what follows is a history of its own.
    is_plain = chain.size == len(observed.graph.states) and observed.scheme.silent is None
    known = observed.known if is_plain else np.full(strata.size, -1)
    opens = opens_run(visits.person[begins])
    leaves_visit = np.append(False, ends[:-1] >= 0) & (not blind)
    first = np.flatnonzero(opens | (leaves_visit & (known[begins] >= 0)))
    count = np.diff(first, append=begins.size)
    at, last = begins[first], ends[first + count - 1]
    if not blind:
        _refuse_changes_of_stratum(observed, begins, np.repeat(strata[at], count))
    return Histories(
        profile_rows=distinct.rows,
        profile_values=distinct.values,
        profile=merged(0, profile),
        gap=merged(0.0, pieces.length + is_dose),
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
        pairs=pairs,
    )


def _refuse_changes_of_stratum(observed: Observed, begins: Ints, stratum_of_history: Ints) -> None:
    """Both arrays are by step. ``begins`` is the visit that starts its gap."""
    moved = begins[observed.stratum[begins] != stratum_of_history]
    if moved.size:
        visits, visit = observed.visits, moved[0]
        raise BayespanelError(
            f"{observed.panel.source}: person {visits.ids[visits.person[visit]]!r} changes stratum in row "
            f"{visits.row[visit]}, but with hidden states a history cannot be split. Use the column in formula, not by."
        )


def _profiles(observed: Observed, predictor: LinearPredictor, is_dose: np.ndarray) -> tuple[Profiles, Ints, Ints]:
    """The distinct profiles, each piece's among them, and the pairs that make steps along curves."""
    pieces = observed.schedule
    stratum = observed.stratum[observed.schedule.start]
    if not stratum.size:  # with first readings alone, any profile serves
        return Profiles(np.zeros((1, 1), int), np.ones((1, 1))), stratum, np.zeros((0, 2), int)
    profiles = predictor.profiles(stratum, observed.frame(pieces.start, pieces.moment), pieces.period)
    if observed.scheme.treated:  # with the rows that `Treatment.as_rates` adds
        doses = len(observed.strata) * predictor.height
        strata = len(observed.strata)
        is_protected = pieces.moment + 1e-6 * pieces.length < observed.protection_left[pieces.start]
        rows = np.column_stack([profiles.rows, np.full(stratum.size, doses + strata)])
        values = np.column_stack([profiles.values, is_protected]) * ~is_dose[:, None]
        rows[is_dose, 0] = doses + stratum[is_dose]
        values[is_dose, 0] = 1.0
        profiles = Profiles(rows, values)
    profile = profiles.codes()
    early = np.flatnonzero(pieces.is_early)
    if early.size:
        partner = np.full(profile.size, -1)
        partner[early] = profile[early + 1]
        partner[early + 1] = profile[early]
        profile = row_codes(profile, partner, pieces.is_early)
    first = firsts(profile)
    early = first[pieces.is_early[first]]
    return profiles[first], profile, np.column_stack([profile[early], profile[early + 1]])
