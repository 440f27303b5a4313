"""Observed prevalence over time, against that of replicates."""

import warnings

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.recording import Survey
from bayespanel.core.observation.stopping import Stopping
from bayespanel.core.parameters.values import each_draw
from bayespanel.core.process.periods import STUDY
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.estimates import Fitted
from bayespanel.results.inspection import replicate_draws, to_replicate
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import label_axis, tidy, users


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
    observed, scheme, states = bound.observed, bound.observed.scheme, bound.observed.graph.states
    if observed.is_serosurvey:
        raise BayespanelError("For a serosurvey, use seroprevalence().")
    if observed.gap_held.any():
        raise BayespanelError("Prevalence needs scheduled visits, not exactly timed ones. Use predictive_check().")
    (values, rng), bins = replicate_draws(fit, replicates, seed), options.whole(bins, "bins", 1)
    live = ~np.isin(states, [scheme.lost or "", *scheme.exact_entry]) | observed.is_dated_and_left
    is_entry = np.isin(np.arange(observed.reading.size), observed.visits.starts[observed.gap_jumps] + 1)
    if not (use := _counted(observed, observed.reading, live) & ~is_entry).any():
        raise BayespanelError("Prevalence needs visits at which one state was read. Use checks().")
    edges = np.unique(observed.clock[use])
    if edges.size > bins:
        edges = np.unique(np.quantile(observed.clock[use], np.linspace(0, 1, bins + 1)[1:], method="lower"))
    size, one_hot = len(observed.strata) * edges.size, np.eye(len(states))

    def cells(data: Observed, chosen: np.ndarray) -> Ints:
        return data.stratum[chosen] * edges.size + np.searchsorted(edges[:-1], data.clock[chosen])

    def shares(cell: Ints, counts: np.ndarray) -> Reals:
        totals = np.column_stack([np.bincount(cell, column, size) for column in counts[:, live].T])
        with np.errstate(invalid="ignore"):
            return totals / totals.sum(axis=1, keepdims=True)

    # Where readings are sets, stop follow-up or lead to treatment, they bear on what follows. Replicates show how.
    stops = Stopping.of(observed).chances[:, :, (observed.allows & live).any(axis=1)].any()
    is_selective = observed.has_sets or stops or scheme.treated
    cell, weight, means, replicated = cells(observed, use), observed.weight[use], [], []
    survey = Survey.of(observed, rng) if is_selective or weight.max() == 1 else None
    for draw in each_draw(values):
        if not is_selective:
            chances = np.nan_to_num(bound.reading_chances(draw, blind=True)[use]) * live + 1e-300
            chances /= chances.sum(axis=1, keepdims=True)
            means.append(shares(cell, chances * weight[:, None]))
        if survey is None:
            replicated.append(shares(cell, rng.multinomial(weight, chances)))
        else:
            reading = survey.readings(bound.simulate(survey, draw, rng)[0], rng)
            chosen = _counted(survey.planned, reading, live)
            replicated.append(shares(cells(survey.planned, chosen), one_hot[reading[chosen]]))
    people = np.bincount(cell, weight, size)
    time = np.bincount(cell, weight * observed.clock[use], size) / np.maximum(people, 1)
    on_time = observed.periods.column is None and observed.periods.clock != STUDY
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of bins that nobody is in
        (lower, upper), expected = (
            np.nanquantile(replicated, [0.025, 0.975], axis=0),
            np.nanmean(means or replicated, axis=0),
        )
    columns = {
        "time": np.repeat(fit.panel.shown_times(time) if on_time else time / observed.periods.scale, live.sum()),
        "visits": np.repeat(people.astype(int), live.sum()),
        "observed": shares(cell, one_hot[observed.reading[use]] * weight[:, None]),
    }
    axes = [users(observed.strata), pd.DataFrame(index=range(edges.size)), label_axis(states, "state")[live]]
    table = tidy(axes, columns | {"expected": expected, "lower": lower, "upper": upper})
    return table[table["visits"] > 0].reset_index(drop=True)


def _counted(observed: Observed, reading: Ints, live: np.ndarray) -> np.ndarray:
    return (observed.weight > 0) & ~observed.is_origin & (reading >= 0) & live[reading] & np.isfinite(observed.clock)
