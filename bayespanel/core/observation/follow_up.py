"""Warnings that follow-up depends on the results: whether it goes on, and how soon.

Each visit is compared only with visits like it, in the same stratum and at the same date and stage of follow-up.
Otherwise a season with more positives and longer gaps, or a village with more positives and more drop-out, would look
like a response to the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.stopping import stopping_states
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.units import UNNAMED

_LEAST_EVIDENCE = 4.0  # standard errors
# A difference is worth a warning from these sizes on.
_LEAST_ENDING_RATIO, _LEAST_ENDING_EXCESS = 2.0, 0.05  # in the share of visits that are last ones
_LEAST_GAP_RATIO = 4 / 3
_CLOSED = 0.9  # where this share of all visits are last ones, the study itself has ended
_MOST_VISITS = 100_000  # beyond which a sample of people is enough
_MOST_LEVELS = 12  # of a numeric covariate, before it is matched by its quartiles


def follow_up_remarks(observed: Observed) -> list[str]:
    """Warn if drop-out or the next gap depends on the result. Exactly timed rows are not visits, and are spared."""
    if observed.panel.layout != "visits" or observed.gap_held.any() or observed.visits.starts.size < _LEAST_EVIDENCE**2:
        return []
    results = _Results(observed)
    if not results.is_gap.any():
        return []
    return [remark for remark in (_on_ending(results), _on_gaps(results)) if remark]


@dataclass(frozen=True, eq=False)
class _Results:
    """The visits with a result that another visit could follow. Arrays are by those visits."""

    observed: Observed

    @cached_property
    def _is_final(self) -> np.ndarray:
        """By label: whether it is an event, or a state that is never left."""
        observed = self.observed
        is_stuck = observed.graph.absorbing | observed.is_lost_state
        return observed.is_timed_label | (observed.allows <= is_stuck).all(axis=1)

    @cached_property
    def at(self) -> Ints:
        """The positions of these visits among all the visits."""
        observed, visits = self.observed, self.observed.visits
        is_used = (observed.reading >= 0) & ~self._is_final[visits.state] & ~observed.is_origin
        if (share := _MOST_VISITS / max(int(is_used.sum()), 1)) < 1:
            is_used &= (np.random.default_rng(0).uniform(size=visits.weight.size) < share)[visits.person]
        return np.flatnonzero(is_used)

    @cached_property
    def result(self) -> Ints:
        return self.observed.reading[self.at]

    @cached_property
    def ends(self) -> np.ndarray:
        return self.observed.visits.is_last[self.at]

    @cached_property
    def _next(self) -> Ints:
        return self.at + ~self.ends

    @cached_property
    def gap(self) -> Reals:
        time = self.observed.visits.time
        return time[self._next] - time[self.at]

    @cached_property
    def is_gap(self) -> np.ndarray:
        """Whether an ordinary visit is next, rather than nothing or an event such as death."""
        return ~self.ends & ~self._is_final[self.observed.visits.state[self._next]]

    @cached_property
    def stratum(self) -> Ints:
        return self.observed.stratum[self.at]

    @cached_property
    def _date(self) -> Ints:
        """A code for the stratum and the time, in steps of half a usual gap."""
        steps = self.observed.visits.time[self.at] / (np.median(self.gap[self.is_gap]) / 2)
        return row_codes(self.stratum, np.round(steps))

    @cached_property
    def _stage(self) -> Ints:
        return row_codes(self.stratum, self.observed.visits.position[self.at])

    @cached_property
    def alike(self) -> Ints:
        """A code shared by visits with the same stratum, date, stage, strain and covariates of the model."""
        panel = self.observed.panel
        names = [*self.observed.columns, *filter(None, [panel.roles.get("strain")])]
        return row_codes(self._date, self._stage, *(_coarse(panel.column(name).iloc[self.at]) for name in names))

    @cached_property
    def unit(self) -> Ints:
        """What is independent: the cluster, or else the whole person."""
        panel = self.observed.panel
        name = panel.roles.get("cluster") or panel.roles.get("person")
        return row_codes(panel.column(name).iloc[self.at] if name else panel.visits.person[self.at])

    @cached_property
    def could_go_on(self) -> np.ndarray:
        """Whether the study left time for another visit, after even a long gap for any result."""
        visits = self.observed.visits
        gaps = self.gap[self.is_gap]
        after = self.result[self.is_gap]
        wait = max(np.quantile(gaps[after == state], 0.95) for state in np.unique(after))
        is_open = np.ones(self.at.size, bool)
        for clock in (visits.time, visits.time - visits.entry[visits.person]):
            closing = np.full(len(self.observed.strata), -np.inf)
            np.maximum.at(closing, self.stratum, clock[self._next])
            is_open &= clock[self.at] + wait * (1 - 1e-9) <= closing[self.stratum]
        for code in (self._date, self._stage):
            is_open &= _mean_within(code, self.ends) < _CLOSED
        return is_open


def _coarse(column: pd.Series) -> Ints:
    """Codes for a column's values, or for its quartiles if it has many."""
    codes, values = pd.factorize(column)
    if isinstance(column.dtype, pd.CategoricalDtype) or values.size <= _MOST_LEVELS:
        return codes
    return np.searchsorted(np.nanquantile(column, [0.25, 0.5, 0.75]), column)


def _mean_within(group: Ints, values: np.ndarray) -> Reals:
    return np.bincount(group, values)[group] / np.bincount(group)[group]


@dataclass(frozen=True, eq=False)
class _Contrast:
    """A quantity after one result against all the others, with Mantel and Haenszel's weights for groups alike."""

    state: int
    values: Reals
    is_own: np.ndarray  # whether the visit had that result
    weight: Reals  # in each group, the two sides weigh the same
    evidence: float  # by how many standard errors its own values are higher

    @staticmethod
    def of(results: _Results, state: int, values: np.ndarray, among: np.ndarray) -> "_Contrast":
        group = results.alike[among]
        is_own = results.result[among] == state
        values = values[among].astype(float)
        side = is_own - _mean_within(group, is_own)
        residual = values - _mean_within(group, values)
        size, score = np.bincount(group), side * residual
        spare = np.maximum(size - 1, 1)
        # One person's visits go together, which the first variance allows for; with few events the second is safer.
        by_unit = (np.bincount(results.unit[among], score * np.sqrt(size / spare)[group]) ** 2).sum()
        by_shuffling = (np.bincount(group, side**2) * np.bincount(group, residual**2) / spare).sum()
        evidence = score.sum() / np.sqrt(max(by_unit, by_shuffling, 1e-12))
        return _Contrast(state, values, is_own, np.abs(side), float(evidence))

    def _sides(self) -> Iterator[tuple[Reals, Reals]]:
        return ((self.values[side], self.weight[side]) for side in (self.is_own, ~self.is_own))

    def means(self) -> list[float]:
        """After its own result, and after the others."""
        return [float(np.average(values, weights=weight)) for values, weight in self._sides()]

    def medians(self) -> list[float]:
        return [float(np.quantile(v, 0.5, weights=weight, method="inverted_cdf")) for v, weight in self._sides()]


def _on_ending(results: _Results) -> str | None:
    observed = results.observed
    if observed.scheme.lost:
        return None
    found = []
    for state in np.unique(results.result):
        # A death may hide that follow-up would have ended, so deaths after other results are not taken as going on.
        among = results.could_go_on & ((results.result == state) | results.ends | results.is_gap)
        if among.any() and (contrast := _Contrast.of(results, state, results.ends, among)).evidence > _LEAST_EVIDENCE:
            own, others = contrast.means()
            is_large = own >= max(_LEAST_ENDING_RATIO * others, others + _LEAST_ENDING_EXCESS)
            if is_large and not _is_by_design(results, state):
                found.append((own - others, observed.graph.states[state], own, others))
    if not found:
        return None
    _, name, own, others = max(found)
    return (
        f"Follow-up ends early more often after {name!r}: after {own:.0%} of such results, against {others:.0%} of "
        "others at like visits. Stopping because of a result that was seen does not bias the rates, though it leaves "
        f"less to learn about leaving {name!r}. They are biased if people left because of what happened next, such as "
        "illness or death, or if those who stayed were treated. "
        + observed.scheme.remedies(
            f"If the study stopped at the first {name!r}, read it with stop_at={name!r}",
            lost="add a row for each loss and model it with lost=",
            treated="mark treatment with treated=",
        )
    )


def _is_by_design(results: _Results, state: int) -> bool:
    """Whether follow-up always stops at the state, and the user said so or the model has no way back to it."""
    observed, graph = results.observed, results.observed.graph
    if observed.panel.stop_states and results.ends[results.result == state].all():
        return True
    return bool(stopping_states(observed)[state] and not graph.can_return[state])


def _on_gaps(results: _Results) -> str | None:
    observed = results.observed
    log_gap = np.log(np.where(results.is_gap, results.gap, 1.0))
    found = []
    for state in np.unique(results.result[results.is_gap]):
        contrast = _Contrast.of(results, state, log_gap, results.is_gap)
        if abs(contrast.evidence) > _LEAST_EVIDENCE:
            own, others = contrast.means()
            if abs(own - others) >= np.log(_LEAST_GAP_RATIO):
                found.append((own - others, contrast))
    if not found:
        return None
    log_ratio, contrast = min(found, key=lambda each: each[0])  # a recall is likelier than a delay
    name = observed.graph.states[contrast.state]
    own, others = np.exp(contrast.medians())
    unit = "" if observed.panel.time_unit == UNNAMED else f" {observed.panel.time_unit}s"
    return (
        f"The next gap depends on the result: after {name!r} it is typically {np.exp(log_ratio):.2g} times as long as "
        f"after others at like visits (medians {own:.4g} and {others:.4g}{unit}). Visits planned from a result that "
        "was seen do not bias the rates. They are biased if the result led to treatment, or if illness prompted "
        "visits. "
        + observed.scheme.remedies("If so, fit only the routine visits", treated="mark treatment with treated=")
    )
