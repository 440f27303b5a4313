"""When follow-up stops, and the visits that people would have had if it had not."""

import numpy as np

from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.observation.observed import Observed
from bayespanel.kernels.compiling import Ints, Reals

_LEAST_EVIDENCE = 5  # people who stop early in a state that can be left, to show that stopping there is a rule


def stopping_states(observed: Observed) -> np.ndarray:
    """By state: whether follow-up ends when it is read. The data show this, except for loss and timed entries."""
    visits, graph, scheme = observed.visits, observed.graph, observed.scheme
    size, reading = len(graph.states), observed.reading
    position = np.arange(reading.size) - np.flatnonzero(visits.is_first)[visits.person]
    is_new = visits.is_first | (reading != np.roll(reading, 1))
    early = (reading >= 0) & (position < position.max())  # someone is followed for longer
    followed = np.bincount(reading[early & is_new & ~visits.is_last], minlength=size)
    stopped = np.bincount(reading[early & is_new & visits.is_last & ~visits.is_first], minlength=size)
    shown = np.where(graph.absorbing, stopped > followed, (followed == 0) & (stopped >= _LEAST_EVIDENCE))
    is_lost = (np.array(graph.states) == scheme.lost) & (followed == 0)
    return shown | is_lost | observed.allows[observed.is_timed_label].any(axis=0)


def full_schedule(observed: Observed, stops: np.ndarray, rng: np.random.Generator) -> Observed:
    """The visits that were planned. Each person who stopped goes on with those of someone followed for longer.

    ``stops`` is by label. Covariates keep their last values, except those that keep pace with time.
    """
    visits, label = observed.visits, observed.visits.state
    is_event = np.zeros(label.size, bool)
    is_event[visits.starts + 1] = observed.gap_jumps & observed.is_timed_label[label[visits.starts + 1]]
    has_stopped = stops[label]
    last = np.flatnonzero(visits.is_last)
    is_cut = has_stopped[last] & (visits.is_first | ~np.roll(has_stopped, 1))[last]
    if not is_cut.any() and not is_event.any():
        return observed
    is_complete = observed.frame(np.arange(label.size)).notna().all(axis=1).to_numpy()
    base = np.where(is_complete[last] | visits.is_first[last], last, last - 1)  # by person: whose covariates go on
    person, pattern, time = _borrowed_visits(observed, is_cut & is_complete[base], is_event, rng)

    own = np.where(visits.is_last, base[visits.person], np.arange(label.size))
    goes_on = np.isin(visits.person, person) | ~visits.is_last
    kept = np.flatnonzero(~(is_event & goes_on))
    own, pattern = np.append(np.where(goes_on[kept], own[kept], kept), base[person]), np.append(kept, pattern)
    time = np.append(visits.time[kept], time)
    order = np.lexsort([time, visits.person[own]])
    return observed.rescheduled(own[order], pattern[order], time[order], advance=True)


def _borrowed_visits(
    observed: Observed, is_cut: np.ndarray, is_event: np.ndarray, rng: np.random.Generator
) -> tuple[Ints, Ints, Reals]:
    """Each added visit's person, the visit that it copies, and its time. A donor who stopped is followed by another."""
    visits = observed.visits
    since_entry = visits.time - visits.entry[visits.person]
    first, last = np.flatnonzero(visits.is_first), np.flatnonzero(visits.is_last)
    # After a scheduled visit, the next is not due at once.
    due = since_entry[last] + np.where(is_event[last], 0.0, 0.5 * np.median(visits.gaps))
    by_length = np.argsort(since_entry[last])
    who = latest = np.flatnonzero(is_cut)
    added = [(who[:0], who[:0])]
    while who.size:
        shortest = np.searchsorted(since_entry[last][by_length], due[latest], "right")
        has_donor = shortest < by_length.size
        who, after = who[has_donor], due[latest[has_donor]]
        donor = by_length[rng.integers(shortest[has_donor], by_length.size)]
        count = last[donor] - first[donor] + 1
        copied = np.repeat(first[donor] - (np.cumsum(count) - count), count) + np.arange(count.sum())
        wanted = (since_entry[copied] > np.repeat(after, count)) & ~is_event[copied]
        added.append((np.repeat(who, count)[wanted], copied[wanted]))
        who, latest = who[is_cut[donor]], donor[is_cut[donor]]
    person, pattern = map(np.concatenate, zip(*added, strict=True))
    time = np.minimum(visits.entry[person] + since_entry[pattern], visits.time.max())
    distinct = firsts(row_codes(person, time))
    distinct = distinct[time[distinct] > visits.time[last][person[distinct]]]
    return person[distinct], pattern[distinct], time[distinct]
