"""Predictive checks: the data against replicates from the fitted model."""

from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.recording import Survey
from bayespanel.core.parameters.values import Values, each_draw
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts
from bayespanel.results.snapshots import checked_gaps, replicated_counts, shared_out, snapshot_chances
from bayespanel.results.tables import label_axis, marked_as_users, pair_axis, text_frame, tidy

_HAZARD_BANDS = np.array([0.0, 0.25, 0.7, 1.5, np.inf])
_OBSERVED, _EXPECTED, _REPLICATED = range(3)  # along the first axis of an array of counts
_LEAST_TO_PART = 90  # gaps in a stratum, on average, for them to be checked in three classes of length


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The outcome of a fit's ``predictive_check()`` or ``markov_check()``.

    Attributes
    ----------
    name
        What was compared, in words.
    p_value
        The share of simulated surveys that are at least as extreme as the data. A small value means that the model
        does not fit.
    cells
        A table of the ``observed`` and ``expected`` values. 95% of the simulated surveys lie between ``lower`` and
        ``upper``.
    strata
        A table of each stratum's own ``statistic`` and ``p_value``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> check = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort")).predictive_check(replicates=20)
    >>> check.name, list(check.strata)
    ('Counts against replicates, by G²', ['statistic', 'p_value'])
    """

    name: str
    p_value: float
    cells: pd.DataFrame
    strata: pd.DataFrame

    def __repr__(self) -> str:
        table = self.cells.to_string(index=False, float_format="{:.4g}".format, max_rows=40)
        return f"{check_title(self)}\n{table}"

    def _repr_html_(self) -> str:
        table = self.cells.to_html(index=False, float_format="{:.4g}".format, max_rows=40, border=0)
        return f"<p>{escape(check_title(self))}</p>{table}"


def check_title(check: Check) -> str:
    return f"{check.name}: " + (f"p = {check.p_value:.3f}" if check.p_value else "no replicate is as extreme")


def _band(replicated: Reals) -> dict[str, Reals]:
    return dict(zip(("lower", "upper"), np.quantile(replicated, [0.025, 0.975], axis=0), strict=True))


def gap_edges(observed: Observed, start: Ints, gaps: Reals) -> Reals:
    """The lengths that part the ``gaps`` into thirds. There are none if the gaps are few.

    Tables of counts are parted only if their gaps differ twofold within a stratum.
    """
    weight, by_stratum = observed.weight[start], pd.Series(gaps).groupby(observed.stratum[start])
    are_alike = observed.panel.layout != "visits" and (by_stratum.max() < 2 * by_stratum.min()).all()
    if are_alike or weight.sum() < _LEAST_TO_PART * len(observed.strata):
        return np.zeros(0)
    return np.setdiff1d(np.quantile(gaps, [1 / 3, 2 / 3], weights=weight, method="inverted_cdf"), gaps.max())


def _snapshots(bound: BoundModel, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Each reading is replicated from its distribution given the person's earlier readings.

    It is counted under the last state read. One that is a set is shared among its states, in data and replicates alike.
    """
    observed, visits, size = bound.observed, bound.observed.visits, len(bound.observed.graph.states)
    gap, since = checked_gaps(observed)
    end = visits.starts[gap] + 1
    gaps, weight = visits.time[end] - visits.time[since], observed.weight[end]
    edges = gap_edges(observed, end - 1, gaps)
    names = [f"{a:.3g} to {b:.3g}" for a, b in pairwise([0, *edges, gaps.max()])] if edges.size else ["all"]
    group = (observed.stratum[end - 1] * len(names) + np.searchsorted(edges, gaps)) * size + observed.reading[since]
    counts = np.zeros((3, len(draws), len(observed.strata) * len(names) * size, size))
    for at, draw in enumerate(draws):
        chances = snapshot_chances(bound, draw, gap, since)
        seen = shared_out(observed.allows[visits.state[end]], chances)
        np.add.at(counts[_OBSERVED, at], group, seen * weight[:, None])
        np.add.at(counts[_EXPECTED, at], group, chances * weight[:, None])
        np.add.at(counts[_REPLICATED, at], group, replicated_counts(observed, gap, chances, rng))
    pairs = text_frame([(a, b) for a in observed.graph.states for b in observed.graph.states], ["from", "to"])
    return [label_axis(names, "gap"), pairs], counts


def timed_events(bound: BoundModel, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Exactly timed events against their expected number, in bands of the hazard accumulated in the spell."""
    observed, graph, start = bound.observed, bound.observed.graph, bound.observed.visits.starts
    weight, stratum = observed.weight[start] * observed.gap_sure, observed.stratum[start]
    arrives = observed.allows[observed.visits.state[start + 1]][:, graph.target]
    happened = (graph.source == observed.known[start, None]) & arrives & observed.gap_jumps[:, None]
    spell_starts = firsts(observed.spell)
    counts = np.zeros((3, len(draws), len(observed.strata), _HAZARD_BANDS.size - 1, len(graph.labels)))
    for at, draw in enumerate(draws):
        hazards = bound.cumulative_hazards(draw)[0]
        total = hazards.sum(axis=1)
        before = np.cumsum(total) - total
        before -= np.repeat(before[spell_starts], np.diff(spell_starts, append=total.size))
        inside = np.diff(np.clip(_HAZARD_BANDS, before[:, None], (before + total)[:, None]), axis=1)
        band = np.searchsorted(_HAZARD_BANDS[1:], before + total)
        np.add.at(counts[_OBSERVED, at], (stratum, band), shared_out(happened, hazards) * weight[:, None])
        by_transition = hazards * (weight / (total + 1e-300))[:, None]
        np.add.at(counts[_EXPECTED, at], stratum, inside[:, :, None] * by_transition[:, None])
    counts[_REPLICATED] = rng.poisson(counts[_EXPECTED])
    labels = [[f"timed, hazard {a:g} to {b:g}"] for a, b in pairwise(_HAZARD_BANDS)]
    return [text_frame(labels, ["gap"]), pair_axis(graph)], counts


def predictive_check(bound: BoundModel, values: Values, rng: np.random.Generator) -> Check:
    observed, draws, strata = bound.observed, each_draw(values), marked_as_users(bound.observed.strata)
    parts = []
    if (~observed.gap_held & ~observed.gap_jumps).any():
        parts.append(_snapshots(bound, draws, rng))
    if observed.gap_sure.any():
        parts.append(timed_events(bound, draws, rng))
    if not parts:
        raise BayespanelError("There are no gaps between visits to check.")
    tables, g2 = [], np.zeros((2, len(draws), len(strata)))
    for axes, counts in parts:
        counted, expected, replicated = counts.reshape(3, len(draws), len(strata), -1)
        g2 += 2 * special.kl_div([counted, replicated], expected + 1e-300).sum(axis=-1)
        seen, mean = counted.mean(axis=0), expected.mean(axis=0)
        residual = np.sqrt(seen) + np.sqrt(seen + 1) - np.sqrt(4 * mean + 1)
        table = tidy([strata, *axes], {"observed": seen, "expected": mean, **_band(replicated), "residual": residual})
        tables.append(table[(seen + mean).ravel() > 1e-9])
    of_data, of_replicates = g2
    summary = tidy([strata], {"statistic": of_data.mean(axis=0), "p_value": (of_replicates >= of_data).mean(axis=0)})
    p_value = float((of_replicates.sum(axis=1) >= of_data.sum(axis=1)).mean())
    return Check("Counts against replicates, by G²", p_value, pd.concat(tables, ignore_index=True), summary)


def _chapman_kolmogorov(observed: Observed, reading: Ints) -> tuple[Reals, Reals]:
    """By stratum: P(first, second) P(second, third) - P(first, third) over runs of three visits, and the row totals."""
    graph, size = observed.graph, len(observed.graph.states)
    tested = np.flatnonzero(observed.visits.state != observed.panel.untested_code)
    first = np.flatnonzero(observed.visits.person[tested[:-2]] == observed.visits.person[tested[2:]])
    at, runs = tested[first], reading[tested[first[:, None] + np.arange(3)]]
    timed = np.isin(graph.states, list(observed.scheme.exact_entry))
    use = (runs >= 0).all(axis=1) & ~graph.absorbing[runs[:, 0]] & ~timed[runs].any(axis=1)
    counts = np.zeros((len(observed.strata), size, size, size))
    np.add.at(counts, (observed.stratum[at[use]], *runs[use].T), 1.0)

    def chances_without(axis: int) -> Reals:
        table = counts.sum(axis=axis)
        return table / np.maximum(table.sum(axis=-1, keepdims=True), 1)

    first_step, second_step, both_steps = chances_without(3), chances_without(1), chances_without(2)
    return first_step @ second_step - both_steps, counts.sum(axis=(2, 3))


def markov_check(bound: BoundModel, values: Values, rng: np.random.Generator) -> Check:
    observed, states = bound.observed, bound.observed.graph.states
    residuals, totals = _chapman_kolmogorov(observed, observed.reading)
    if not totals.any() or observed.gap_held.any():
        raise BayespanelError(
            "The Markov check needs people with three or more scheduled visits. Use predictive_check()."
        )
    survey = Survey.of(observed, rng)
    readings = (survey.readings(bound.simulate(survey, draw, rng)[0], rng) for draw in each_draw(values))
    replicated = np.array([_chapman_kolmogorov(survey.planned, reading)[0] for reading in readings])
    seen, again = ((np.diagonal(d, axis1=-2, axis2=-1) * totals).sum(axis=-1) for d in (residuals, replicated))

    def two_sided(data: Reals | float, replicates: Reals) -> Reals:
        return np.minimum(1.0, 2 * np.minimum((replicates <= data).mean(axis=0), (replicates >= data).mean(axis=0)))

    axes = [marked_as_users(observed.strata), *(label_axis(states, name) for name in ("from", "to"))]
    cells = tidy(axes, {"observed": residuals, "expected": replicated.mean(axis=0), **_band(replicated)})
    summary = tidy(axes[:1], {"statistic": seen / np.maximum(totals.sum(axis=1), 1), "p_value": two_sided(seen, again)})
    cells = cells[np.repeat(totals.ravel() > 0, len(states))].reset_index(drop=True)
    return Check(
        "Chapman-Kolmogorov residuals against replicates",
        float(two_sided(seen.sum(), again.sum(axis=1))),
        cells,
        summary,
    )
