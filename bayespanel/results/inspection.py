"""A fit held against its own data: checks, true states and prevalence. Each function is a method of the fit."""

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.values import Values, each_draw
from bayespanel.errors import BayespanelError
from bayespanel.results import checks
from bayespanel.results.checks import Check
from bayespanel.results.estimates import Fitted
from bayespanel.results.tables import label_axis, tidy, users


@options.strict
def predictive_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Observed against replicated transition counts at the actual gaps, with G² and Freeman-Tukey residuals."""
    return checks.predictive_check(fit.bound, *replicate_draws(fit, replicates, seed))


@options.strict
def markov_check(fit: Fitted, /, *, replicates: int = 500, seed: int | None = None) -> Check:
    """Chapman-Kolmogorov residuals against replicates. A negative statistic means that states persist too long."""
    return checks.markov_check(fit.bound, *replicate_draws(fit, replicates, seed))


@options.strict
def state_probabilities(fit: Fitted, /, *, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
    """Each person's ``probability`` of each true ``state`` at each visit, given all their readings."""
    observed, visits = fit.bound.observed, fit.bound.observed.visits
    draws = each_draw(replicate_draws(fit, replicates, seed)[0])
    chances = sum(
        (fit.bound.likelihood.filtered(fit.bound.parameters.at(draw))[0, :, 1] for draw in draws), np.zeros(1)
    ) / len(draws)
    keep = (observed.weight > 0) & ~observed.is_origin
    who = {"subject": visits.ids[visits.person], "time": fit.panel.shown_times(visits.time), "row": visits.row}
    rows = pd.DataFrame(who | {"reading": np.array(observed.panel.states, object)[visits.state]})
    return tidy([rows[keep], label_axis(fit.states, "state")], {"probability": chances[keep]})


@options.strict
def prevalence(fit: Fitted, /, *, bins: int = 10, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
    """Observed and expected prevalence over time, among the visits in each bin.

    Time is the clock of the cuts. ``expected`` follows from first visits alone, and ``lower`` and ``upper``
    bound 95% of replicated surveys. States that end follow-up (loss, an exactly timed entry) are not counted.
    """
    bound, observed = fit.bound, fit.bound.observed
    if observed.gap_held.any():
        raise BayespanelError("Prevalence needs scheduled visits, not exactly timed ones. Use predictive_check().")
    values, rng = replicate_draws(fit, replicates, seed)
    live = np.array(
        [state != bound.observed.scheme.lost and state not in observed.scheme.exact_entry for state in fit.states]
    )
    use = (
        (observed.weight > 0)
        & ~observed.is_origin
        & (observed.reading >= 0)
        & live[observed.reading]
        & np.isfinite(observed.clock)
    )
    clock, weight, bins = observed.clock[use], observed.weight[use], options.whole(bins, "bins", 1)
    edges = np.unique(clock)
    if edges.size > bins:
        edges = np.unique(np.quantile(clock, np.linspace(0, 1, bins + 1)[1:], method="lower"))
    cell, size = (observed.stratum[use] * edges.size + np.searchsorted(edges, clock), len(observed.strata) * edges.size)

    def shares(counts: np.ndarray) -> np.ndarray:
        totals = np.column_stack([np.bincount(cell, column, size) for column in counts[:, live].T])
        return totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)

    means, replicated, one_hot = [], [], np.eye(len(fit.states))
    for draw in each_draw(values):
        chances = np.nan_to_num(bound.reading_chances(draw, blind=True)[use]) * live + 1e-300
        chances /= chances.sum(axis=1, keepdims=True)
        means.append(shares(chances * weight[:, None]))
        again = rng.multinomial(weight, chances) if weight.max() > 1 else one_hot[bound.simulate(draw, rng)[0][use]]
        replicated.append(shares(again))
    people = np.bincount(cell, weight, size)
    time = np.bincount(cell, weight * clock, size) / np.maximum(people, 1)
    on_time = observed.periods.column is None and observed.periods.clock != "study"
    lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
    columns = {
        "time": np.repeat(fit.panel.shown_times(time) if on_time else time / observed.periods.scale, live.sum()),
        "visits": np.repeat(people.astype(int), live.sum()),
        "observed": shares(one_hot[observed.reading[use]] * weight[:, None]),
        "expected": np.mean(means, axis=0),
    }
    axes = [users(observed.strata), pd.DataFrame(index=range(edges.size)), label_axis(fit.states, "state")[live]]
    table = tidy(axes, columns | {"lower": lower, "upper": upper})
    return table[table["visits"] > 0].reset_index(drop=True)


def replicate_draws(fit: Fitted, count: int, seed: int | None) -> tuple[Values, np.random.Generator]:
    rng = np.random.default_rng(fit.seed if seed is None else options.whole(seed, "seed", 0))
    return fit.estimates.plausible(options.whole(count, "replicates", 1), rng), rng
