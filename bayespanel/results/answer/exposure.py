"""The follow-up in the data, as time at risk by covariates, period and state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.courses import present
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.results.estimates import Fitted

_TRACE = 1e-9  # of each cell's time counts in every state, so that a state that nobody was seen in still has a rate


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each cell is all the follow-up that has one stratum, period and row of covariates."""

    stratum: Ints
    period: Ints
    covariates: pd.DataFrame
    time: Reals  # by cell and state

    @staticmethod
    def of(fit: Fitted) -> "Exposure":
        observed, design = fit.bound.observed, fit.bound.predictor.design
        pieces = observed.schedule
        rows = observed.frame(pieces.start, pieces.moment)
        wanted = {*design.covariates, *map(present, design.courses)}
        covariates = rows[[name for name in rows if name in wanted]]
        every = Exposure(observed.stratum[pieces.start], pieces.period, covariates, _time_in_states(fit))
        kept = every.take(np.flatnonzero(every.time.sum(axis=1) > 0))
        return (kept if len(covariates.columns) else kept._with_every_period(observed))._merged()

    def __len__(self) -> int:
        return self.stratum.size

    def take(self, cells: Ints) -> Self:
        covariates = self.covariates.iloc[cells].reset_index(drop=True)
        return replace(
            self, stratum=self.stratum[cells], period=self.period[cells], covariates=covariates, time=self.time[cells]
        )

    def sample(self, part: Ints, size: Ints) -> tuple[Self, Ints]:
        """About ``size[k]`` cells of each ``part`` k, weighted to stand for all of them; and their positions.

        Cells with more time, and those with time in a rare state, are likelier to be taken.
        """
        totals = np.column_stack([np.bincount(part, column) for column in self.time.T])
        is_used = totals > 1e3 * _TRACE * totals.sum(axis=1, keepdims=True)
        importance = (self.time / totals[part] * is_used[part]).sum(axis=1)
        expected = importance / np.bincount(part, importance)[part] * size[part]
        order = np.lexsort([np.random.default_rng(0).random(part.size), part])
        times_taken = np.diff(np.floor(np.cumsum(expected[order]) + 0.5), prepend=0.0)
        cells = order[times_taken > 0]
        taken = self.take(cells)
        return replace(taken, time=taken.time * (times_taken[times_taken > 0] / expected[cells])[:, None]), cells

    def _with_every_period(self, observed: Observed) -> "Exposure":
        """Without covariates, a stratum and period that nobody was followed in still has rates."""
        stratum, period = np.divmod(np.arange(len(observed.strata) * observed.periods.count), observed.periods.count)
        a_moment = np.full((stratum.size, self.time.shape[1]), 1e-6 * _TRACE * self.time.sum(axis=1).min(initial=1.0))
        return Exposure(
            np.append(self.stratum, stratum),
            np.append(self.period, period),
            pd.DataFrame(index=range(len(self) + stratum.size)),
            np.concatenate([self.time, a_moment]),
        )

    def _merged(self) -> Self:
        cell = row_codes(self.stratum, self.period, *(column for _, column in self.covariates.items()))
        time = np.column_stack([np.bincount(cell, column) for column in self.time.T])
        return replace(self.take(firsts(cell)), time=time + _TRACE * time.sum(axis=1, keepdims=True))


def state_chances(fit: Fitted) -> Reals:
    """By visit and state. Where the state is hidden, they follow from the readings so far, at the estimate."""
    bound = fit.bound
    known = bound.observed.known
    if (known >= 0).all():
        return np.eye(len(bound.observed.graph.states))[known]
    return np.nan_to_num(bound.likelihood.filtered(bound.parameters.at(fit.estimates.central()))[0, :, 1])


def _time_in_states(fit: Fitted) -> Reals:
    """By piece of the schedule and state. A change that was not timed is as likely at any moment of its gap."""
    observed = fit.bound.observed
    pieces, chances = observed.schedule, state_chances(fit)
    middle = pieces.moment if observed.periods.courses else pieces.moment + pieces.length / 2
    is_timed = (observed.gap_held | observed.gap_jumps)[pieces.gap]
    gap = observed.visits.gaps[pieces.gap]
    later = np.divide(middle, gap, out=np.zeros(gap.size), where=~is_timed & (gap > 0))[:, None]
    shares = (1 - later) * chances[pieces.start] + later * chances[pieces.start + 1]
    is_protected = middle < observed.protection_left[pieces.start]
    person_time = pieces.length * observed.likelihood_weight[pieces.start]
    return shares * (person_time * np.where(is_protected, _TRACE, 1.0))[:, None]
