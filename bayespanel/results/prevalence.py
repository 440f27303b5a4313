"""Observed prevalence over time, against that of replicates."""

import warnings

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.recording import Survey
from bayespanel.core.observation.stopping import Stopping
from bayespanel.core.parameters.values import Values, each_draw
from bayespanel.core.process.periods import STUDY
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.estimates import Fitted
from bayespanel.results.inspection import replicate_draws, to_replicate
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import label_axis, marked_as_users, tidy


@options.strict
@with_shared_options
def prevalence(fit: Fitted, /, *, bins: int = 10, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
    """Set the prevalence that was observed over time beside the prevalence that the fit expects.

    States that end follow-up, such as loss or an exactly timed death, are not counted. Nor are readings that could be
    any of several states. Simulated surveys stop where the data do, so a death without a date counts at one visit
    only. With measured outcomes, ranges of their values take the place of the states.

    Parameters
    ----------
    bins
        The most stretches of time to divide the visits into. Each has about the same number of visits.
    replicates
        The number of surveys to simulate from the fit.
    {seed}

    Returns
    -------
    pandas.DataFrame
        A row for each ``state`` in each stretch of time and stratum. ``time`` is the mean time of its ``visits``, on
        the clock of any cuts. ``observed`` is the share of those visits at which the state was read, and
        ``expected`` is the share that the fit predicts from people's first visits alone. 95% of the simulated
        surveys lie between ``lower`` and ``upper``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> table = fit.prevalence(bins=3, replicates=20)
    >>> table.query("state == 'positive'")[["time", "visits", "observed", "expected"]].round(2)
        time  visits  observed  expected
    1   5.90     510      0.55      0.60
    3  12.79     509      0.71      0.74
    5  29.51     510      0.89      0.81
    """
    bound = to_replicate(fit, "prevalence").bound
    observed = bound.observed
    if observed.is_serosurvey:
        raise BayespanelError("For a serosurvey, use seroprevalence().")
    if observed.gap_held.any():
        raise BayespanelError("Prevalence needs scheduled visits, not exactly timed ones. Use predictive_check().")
    values, rng = replicate_draws(fit, replicates, seed)
    cells = _Cells(observed, options.whole(bins, "bins", 1))
    means, replicated = _expected_and_replicated(bound, cells, values, rng)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of cells that nobody is in
        lower, upper = np.nanquantile(replicated, [0.025, 0.975], axis=0)
        expected = np.nanmean(means or replicated, axis=0)

    visits = np.bincount(cells.of_data, cells.weight, cells.count)
    time = np.bincount(cells.of_data, cells.weight * observed.clock[cells.is_counted], cells.count)
    time /= np.maximum(visits, 1)
    is_data_time = observed.periods.column is None and observed.periods.clock != STUDY
    shown_time = fit.panel.shown_times(time) if is_data_time else time / observed.periods.scale
    states = label_axis(observed.graph.states, "state")[cells.is_live]
    columns = {
        "time": np.repeat(shown_time, len(states)),
        "visits": np.repeat(visits.astype(int), len(states)),
        "observed": cells.observed_shares(),
        "expected": expected,
        "lower": lower,
        "upper": upper,
    }
    table = tidy([marked_as_users(observed.strata), pd.DataFrame(index=range(cells.edges.size)), states], columns)
    return table[table["visits"] > 0].reset_index(drop=True)


class _Cells:
    """The visits that count towards prevalence, by stratum and stretch of time. Shares are by cell and live state."""

    def __init__(self, observed: Observed, bins: int) -> None:
        self._observed, scheme = observed, observed.scheme
        self._one_hot = np.eye(len(observed.graph.states))
        ends_follow_up = np.isin(observed.graph.states, [scheme.lost or "", *scheme.exact_entry])
        self.is_live = ~ends_follow_up | observed.is_dated_and_left  # by state
        is_entry = np.isin(np.arange(observed.reading.size), observed.visits.starts[observed.gap_jumps] + 1)
        self.is_counted = self._countable(observed, observed.reading) & ~is_entry  # by visit
        if not self.is_counted.any():
            raise BayespanelError("Prevalence needs visits at which one state was read. Use checks().")
        times = observed.clock[self.is_counted]
        self.edges = np.unique(times)  # the last time in each stretch
        if self.edges.size > bins:
            self.edges = np.unique(np.quantile(times, np.linspace(0, 1, bins + 1)[1:], method="lower"))
        self.count = len(observed.strata) * self.edges.size
        self.of_data, self.weight = self._of(observed, self.is_counted), observed.weight[self.is_counted]

    def _countable(self, data: Observed, reading: Ints) -> np.ndarray:
        is_one_live_state = (reading >= 0) & self.is_live[reading]
        return (data.weight > 0) & ~data.is_origin & is_one_live_state & np.isfinite(data.clock)

    def _of(self, data: Observed, chosen: np.ndarray) -> Ints:
        return data.stratum[chosen] * self.edges.size + np.searchsorted(self.edges[:-1], data.clock[chosen])

    def shares(self, cell: Ints, counts: np.ndarray) -> Reals:
        """From ``counts`` by visit and state, and each visit's ``cell``."""
        totals = np.column_stack([np.bincount(cell, column, self.count) for column in counts[:, self.is_live].T])
        with np.errstate(invalid="ignore"):
            return totals / totals.sum(axis=1, keepdims=True)

    def observed_shares(self) -> Reals:
        return self.shares(self.of_data, self._one_hot[self._observed.reading[self.is_counted]] * self.weight[:, None])

    def replicated_shares(self, planned: Observed, reading: Ints) -> Reals:
        chosen = self._countable(planned, reading)
        return self.shares(self._of(planned, chosen), self._one_hot[reading[chosen]])


def _expected_and_replicated(
    bound: BoundModel, cells: _Cells, values: Values, rng: np.random.Generator
) -> tuple[list[Reals], list[Reals]]:
    """For each draw: the expected shares, and those of one replicate.

    Where readings are sets, stop follow-up or lead to treatment, they bear on what follows. Only replicates show how,
    so there are then no expected shares.
    """
    observed = bound.observed
    may_stop = Stopping.of(observed).chances[:, :, (observed.allows & cells.is_live).any(axis=1)].any()
    is_selective = observed.has_sets or may_stop or observed.scheme.treated
    survey = Survey.of(observed, rng) if is_selective or cells.weight.max() == 1 else None
    means, replicated = [], []
    for draw in each_draw(values):
        if not is_selective:
            chances = np.nan_to_num(bound.reading_chances(draw, blind=True)[cells.is_counted]) * cells.is_live + 1e-300
            chances /= chances.sum(axis=1, keepdims=True)
            means.append(cells.shares(cells.of_data, chances * cells.weight[:, None]))
        if survey is None:  # a table of counts, whose people need not be simulated one by one
            replicated.append(cells.shares(cells.of_data, rng.multinomial(cells.weight, chances)))
        else:
            reading = survey.readings(bound.simulate(survey, draw, rng)[0], rng)
            replicated.append(cells.replicated_shares(survey.planned, reading))
    return means, replicated
