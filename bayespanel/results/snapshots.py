"""Readings at scheduled visits, each with its distribution given the person's earlier ones."""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.coarsening import draw_labels, label_chances
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals


def checked_gaps(observed: Observed) -> tuple[Ints, Ints]:
    """The gaps that end in a scheduled reading; and for each, the last visit at which a single state was read."""
    visits, is_read = observed.visits, observed.reading >= 0
    start, label = visits.starts, visits.state
    is_scheduled = ~observed.gap_held & ~observed.gap_jumps
    ends_in_a_test = label[start + 1] != observed.panel.untested_code
    follows_a_reading = visits.so_far(is_read)[start]
    may_go_on = (is_read | ~observed.is_final_label[label])[start]
    is_checked = is_scheduled & ends_in_a_test & follows_a_reading & may_go_on & (observed.weight[start] > 0)
    return np.flatnonzero(is_checked), latest_where(is_read)[start[is_checked]]


def latest_where(is_marked: np.ndarray) -> Ints:
    """For each position: the last marked one up to and including it, or 0 if there is none."""
    return np.maximum.accumulate(np.arange(is_marked.size) * is_marked)


def snapshot_chances(bound: BoundModel, draw: Values, gap: Ints, since: Ints) -> Reals:
    """By gap and state: the chance that the gap ends with a reading of that state.

    A gap that ends in an exactly timed entry is not a scheduled one, so such entries get no chance here.
    """
    observed = bound.observed
    possible = ~np.isin(observed.graph.states, list(observed.scheme.exact_entry))
    possible = possible | (np.arange(possible.size) == observed.reading[since, None])
    chances = np.nan_to_num(bound.reading_chances(draw)[observed.visits.starts[gap] + 1]) * possible + 1e-300
    return chances / chances.sum(axis=1, keepdims=True)


def replicated_counts(observed: Observed, gap: Ints, chances: Reals, rng: np.random.Generator) -> Reals:
    """By gap and state. A reading that would be written as a set is shared among its states, as in the data."""
    end = observed.visits.starts[gap] + 1
    counts = rng.multinomial(observed.weight[end], chances)
    if not observed.has_sets:
        return counts.astype(float)
    labels = draw_labels(label_chances(observed), observed.visits.state[end, None], np.arange(chances.shape[1]), rng)
    return np.einsum("gr,grs->gs", counts, shared_out(observed.allows[labels], chances[:, None]))


def shared_out(allowed: np.ndarray, chances: Reals) -> Reals:
    """One count, shared among the allowed entries of the last axis in proportion to their chances."""
    weights = allowed * (chances + 1e-300)
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
