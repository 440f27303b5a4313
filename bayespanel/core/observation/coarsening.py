"""Which label a reading gets, where some labels are sets of states."""

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.paths import choose
from bayespanel.kernels.compiling import Ints, Reals


def label_chances(observed: Observed) -> Reals:
    """The chance of each label in a replicate, by the label that the visit had, the state now read, and the new label.

    The first axis has one more entry at its end, for a row that records a new event.

    A visit that had a set was examined no further than that, and one that had a state was examined in full. Where
    its label does not show whether a set would have been used, the set is used as often as in the data.
    """
    allows, visits = observed.allows, observed.visits
    count = np.bincount(visits.state, observed.weight * ~observed.is_origin, len(allows))
    is_set = (allows.sum(axis=1) > 1) & (count > 0)
    is_partial = is_set & (np.arange(len(allows)) != observed.panel.untested_code)
    within = (allows[:, None] <= allows).all(axis=2)  # by pair of labels: whether the second allows all the first does
    apart = ~(allows @ allows.T)  # and whether they have no state in common
    share = is_partial * count / np.maximum(count @ within, 1)
    # Sets that exclude each other, such as those of one species' result, come from one kind of examination.
    of_visits = is_partial & ~observed.is_timed_label
    siblings = apart & of_visits[:, None] & of_visits
    used = np.where(siblings, 1.0, share * (apart & ~(within @ siblings)))
    of_events = share * (observed.is_absorbing_label | (observed.gap_held.any() & of_visits))
    chances = np.vstack([used, of_events])[:, None, :] * allows.T
    for label in np.flatnonzero(is_set & ~observed.is_timed_label):
        chances[label, allows[label]] = np.arange(len(allows)) == label
    # Whatever chance the sets leave goes to the state's own label.
    total = chances.sum(axis=2, keepdims=True)
    single = np.array(observed.panel.states) == np.array(observed.graph.states)[:, None]
    return chances / np.maximum(total, 1) + np.maximum(1 - total, 0) * single


def draw_labels(chances: Reals, had: Ints, reading: Ints, rng: np.random.Generator) -> Ints:
    """Labels for the states read, at visits that ``had`` other labels."""
    if (chances.max(axis=2) == 1).all():
        return chances.argmax(axis=2)[had, reading]
    return choose(chances[had, reading], rng)
