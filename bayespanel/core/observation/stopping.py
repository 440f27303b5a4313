"""When follow-up stops, and the visits that people would have had if it had not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.runs import consecutive
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.visits import Visits

_LEAST_EVIDENCE = 5  # people who stop early in a state that can be left, to show that stopping there is a rule
_LEAST_VISITS = 10  # of a kind, for a stratum to have a chance of stopping of its own
_LEVEL = 1e-4  # of the test that follow-up ends more often after one kind of visit


def stopping_states(observed: Observed) -> np.ndarray:
    """By state: whether follow-up always ends when it is read. The data show this, except for timed entries."""
    visits, graph, reading = observed.visits, observed.graph, observed.reading
    is_early = (reading >= 0) & (visits.position < visits.position.max())  # someone is followed for longer
    followed = np.bincount(reading[is_early & ~visits.is_last], minlength=len(graph.states))
    stopped = np.bincount(reading[is_early & visits.is_last & ~visits.is_first], minlength=len(graph.states))
    is_plain = (stopped >= np.where(graph.absorbing, 1, _LEAST_EVIDENCE)) | observed.is_lost_state
    return (is_plain & (followed == 0)) | observed.allows[observed.is_final_label].any(axis=0)


@dataclass(frozen=True, eq=False)
class Stopping:
    """How follow-up ends because of a reading, over and above the drop-out that is common to all readings."""

    chances: Reals  # by stratum, label before (or last, for none) and label
    blame: Reals  # by person: the chance that their own follow-up ended for that reason

    @staticmethod
    def of(observed: Observed) -> "Stopping":
        visits = observed.visits
        strata = len(observed.strata)
        labels = len(observed.allows)
        chances = np.zeros((strata, labels + 1, labels))
        blame = np.zeros(visits.time.size)
        if observed.panel.layout != "visits":
            return Stopping(chances, blame[visits.is_last])
        is_rule = (observed.allows <= stopping_states(observed)).all(axis=1)
        before = _label_before(visits, visits.state)
        if not observed.gap_held.any():  # there a last row is no visit, and says nothing of why follow-up ended
            kind = before % (labels + 1) * labels + visits.state  # a code for the label before, and the visit's own
            chances, common = _excess(observed, kind, ~is_rule[visits.state])
            own = chances[observed.stratum, before, visits.state]
            blame = own / np.maximum(own + (1 - own) * common, 1e-12)
        chances[:, :, is_rule] = 1.0
        is_first_stop = is_rule[visits.state] & ~np.append(is_rule, False)[before]
        return Stopping(chances, np.where(is_rule[visits.state], is_first_stop, blame)[visits.is_last])

    def has_stopped(self, observed: Observed, labels: Ints, rng: np.random.Generator) -> np.ndarray:
        """By visit: whether follow-up, with these labels, ended at an earlier one."""
        visits = observed.visits
        chance = self.chances[observed.stratum, _label_before(visits, labels), labels] * ~observed.is_origin
        return np.roll(visits.so_far(_happens(chance, rng)), 1) & ~visits.is_first


def _label_before(visits: Visits, labels: Ints) -> Ints:
    return np.where(visits.is_first, -1, np.roll(labels, 1))


def _happens(chance: Reals, rng: np.random.Generator) -> np.ndarray:
    return chance == 1 if np.isin(chance, (0, 1)).all() else rng.uniform(size=chance.size) < chance


def _excess(observed: Observed, kind: Ints, is_open: np.ndarray) -> tuple[Reals, Reals]:
    """The ``chances`` of `Stopping`, and by visit the chance of ordinary drop-out at that stage of follow-up.

    A ``kind`` of visit gets a chance of its own only if follow-up plainly ends more often after it than after others.
    """
    visits = observed.visits
    strata = len(observed.strata)
    labels = len(observed.allows)
    longest = np.zeros(strata, int)
    np.maximum.at(longest, observed.stratum, visits.position)
    use = is_open & (visits.position < longest[observed.stratum]) & ~observed.is_origin
    place = row_codes(observed.stratum, visits.position)
    ends = visits.is_last

    def common(among: np.ndarray) -> Reals:
        """By visit: how often follow-up ends at the same stage, judged from the visits ``among`` these."""
        count = np.bincount(place, among)
        rates = np.where(count > 0, np.bincount(place, among & ends) / np.maximum(count, 1), ends[among].mean())
        return np.where(use, rates[place], 1.0)

    def ends_more_often(k: int) -> bool:
        mine, others = use & (kind == k), use & (kind != k)
        if not others.any():
            return False
        p_value = special.bdtrc(ends[mine].sum() - 1, mine.sum(), common(others)[mine].mean())
        return bool(p_value < _LEVEL)

    candidates = np.flatnonzero(np.bincount(kind[use & ends]) >= _LEAST_EVIDENCE)
    special_kinds = [k for k in candidates.tolist() if ends_more_often(k)]
    chances = np.zeros((strata, (labels + 1) * labels))
    others = use & ~np.isin(kind, special_kinds)
    usual = common(others) if others.any() else np.where(use, 0.0, 1.0)
    for k in special_kinds:
        mine = use & (kind == k)
        count, stopped, expected = (
            np.bincount(observed.stratum[mine], each[mine], strata) for each in (mine, ends, usual)
        )
        pooled = (stopped.sum() - expected.sum()) / max(count.sum() - expected.sum(), 1e-9)
        by_stratum = (stopped - expected) / np.maximum(count - expected, 1e-9)
        chances[:, k] = np.where(count >= _LEAST_VISITS, by_stratum, pooled)
    return chances.clip(0, 1).reshape(strata, labels + 1, labels), usual


def full_schedule(observed: Observed, stopping: Stopping, rng: np.random.Generator) -> Observed:
    """The visits that were planned. Each person who stopped goes on with those of someone followed for longer.

    Their covariates keep their last values, except those that keep pace with time.
    """
    visits, label = observed.visits, observed.visits.state
    is_event = np.zeros(label.size, bool)
    is_event[visits.starts + 1] = observed.gap_jumps & observed.is_timed_label[label[visits.starts + 1]]
    last = np.flatnonzero(visits.is_last)
    is_cut = _happens(stopping.blame, rng)
    if not is_cut.any() and not is_event.any():
        return observed
    is_complete = observed.frame(np.arange(label.size)).notna().all(axis=1).to_numpy()
    base = np.where(is_complete[last] | visits.is_first[last], last, last - 1)  # by person: whose covariates go on
    person, pattern, time = _borrowed_visits(observed, is_cut & is_complete[base], is_event, rng)

    own = np.where(visits.is_last, base[visits.person], np.arange(label.size))
    goes_on = np.isin(visits.person, person) | ~visits.is_last
    kept = np.flatnonzero(~(is_event & goes_on))
    own = np.append(np.where(goes_on[kept], own[kept], kept), base[person])
    pattern = np.append(kept, pattern)
    time = np.append(visits.time[kept], time)
    order = np.lexsort([time, visits.person[own]])
    return observed.rescheduled(own[order], pattern[order], time[order], advance=True)


def _borrowed_visits(
    observed: Observed, is_cut: np.ndarray, is_event: np.ndarray, rng: np.random.Generator
) -> tuple[Ints, Ints, Reals]:
    """The visits that are added: each one's person, the visit that it copies, and its time.

    A person whose follow-up ``is_cut`` borrows the later visits of a random donor who was followed for longer. If that
    donor stopped too, they go on with another's.
    """
    visits = observed.visits
    since_entry = visits.time - visits.entry[visits.person]
    first = np.flatnonzero(visits.is_first)
    last = np.flatnonzero(visits.is_last)
    # After a scheduled visit, the next is not due at once.
    due = since_entry[last] + np.where(is_event[last], 0.0, 0.5 * np.median(visits.gaps))
    group = _groups(observed)
    apart = group * (2 * due.max() + 1)  # sorts the groups apart
    by_length = np.argsort(apart + since_entry[last])
    group_end = np.cumsum(np.bincount(group))
    who = latest = np.flatnonzero(is_cut)
    added = [(who[:0], who[:0])]
    while who.size:
        shortest = np.searchsorted((apart + since_entry[last])[by_length], (apart + due)[latest], "right")
        has_donor = shortest < group_end[group[who]]
        who, after = who[has_donor], due[latest[has_donor]]
        donor = by_length[rng.integers(shortest[has_donor], group_end[group[who]])]
        count = last[donor] - first[donor] + 1
        copied = consecutive(first[donor], count)
        wanted = (since_entry[copied] > np.repeat(after, count)) & ~is_event[copied]
        added.append((np.repeat(who, count)[wanted], copied[wanted]))
        who, latest = who[is_cut[donor]], donor[is_cut[donor]]
    person, pattern = map(np.concatenate, zip(*added, strict=True))
    closing = pd.Series(visits.time[last]).groupby(group).transform("max").to_numpy()
    time = np.minimum(visits.entry[person] + since_entry[pattern], closing[person])
    distinct = firsts(row_codes(person, time))
    distinct = distinct[time[distinct] > visits.time[last][person[distinct]]]
    return person[distinct], pattern[distinct], time[distinct]


def _groups(observed: Observed) -> Ints:
    """By person: a code for those who may borrow each other's visits.

    Different strata may not. Nor may the groups that the model's covariates make, if all of those are large.
    """
    first = np.flatnonzero(observed.visits.is_first)
    columns = [column for _, column in observed.frame(first).items() if column.nunique() * 50 <= first.size]
    fine, coarse = (row_codes(observed.stratum[first], *more) for more in (columns, ()))
    return fine if np.bincount(fine).min() >= 20 else coarse
