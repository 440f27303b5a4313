"""Predictive checks: the data against replicates from the fitted model."""

from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.distinct import firsts
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values, each_draw
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.tables import label_axis, pair_axis, text_frame, tidy, users

_HAZARD_BANDS = np.array([0.0, 0.25, 0.7, 1.5, np.inf])


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The outcome of a predictive check.

    Attributes
    ----------
    name : str
    p_value : float
        The share of replicates that are at least as extreme as the data. A small value means misfit.
    cells : DataFrame
        ``observed`` and ``expected`` values, with the replicates' 95% range in ``lower`` and ``upper``.
    strata : DataFrame
        Each stratum's ``statistic`` and ``p_value``.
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


def _snapshots(bound: BoundModel, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Each reading is replicated from its distribution given the person's earlier readings."""
    observed, size = bound.observed, len(bound.observed.graph.states)
    start, gaps = observed.visits.starts, observed.visits.gaps
    use = ~observed.gap_held & ~observed.gap_jumps & (observed.weight[start] > 0)
    use &= (observed.reading[start] >= 0) & (observed.reading[start + 1] >= 0)
    start, gaps = start[use], gaps[use]
    edges = np.zeros(0)
    if observed.panel.layout == "visits" and gaps.size >= 90 * len(observed.strata):
        edges = np.setdiff1d(np.quantile(gaps, [1 / 3, 2 / 3], method="lower"), gaps.max())
    labels = (
        [f"{a:.3g} to {b:.3g}" for a, b in zip([0, *edges], [*edges, gaps.max()], strict=True)]
        if edges.size
        else ["all"]
    )
    group = (observed.stratum[start] * len(labels) + np.searchsorted(edges, gaps)) * size + observed.reading[start]
    # A gap that ends in an exactly timed entry has no set length, so the others are compared given no such entry.
    possible = ~np.isin(observed.graph.states, list(observed.scheme.exact_entry)) | (
        np.arange(size) == observed.reading[start, None]
    )
    counts = np.zeros((3, len(draws), len(observed.strata) * len(labels) * size, size))
    np.add.at(counts[0, 0], (group, observed.reading[start + 1]), observed.weight[start])
    counts[0] = counts[0, 0]
    for at, draw in enumerate(draws):
        chances = np.nan_to_num(bound.reading_chances(draw)[start + 1]) * possible + 1e-300
        chances /= chances.sum(axis=1, keepdims=True)
        np.add.at(counts[1, at], group, chances * observed.weight[start, None])
        np.add.at(counts[2, at], group, rng.multinomial(observed.weight[start], chances))
    pairs = text_frame([(a, b) for a in observed.graph.states for b in observed.graph.states], ["from", "to"])
    return [label_axis(labels, "gap"), pairs], counts


def _events(bound: BoundModel, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Exactly timed events against their expected number, in bands of the hazard accumulated in the spell."""
    observed, graph, start = bound.observed, bound.observed.graph, bound.observed.visits.starts
    weight, stratum = observed.weight[start] * observed.gap_held, observed.stratum[start]
    happened = (graph.source == observed.known[start, None]) & (graph.target == observed.known[start + 1, None])
    opens = firsts(observed.spell)
    counts = np.zeros((3, len(draws), len(observed.strata), _HAZARD_BANDS.size - 1, len(graph.labels)))
    for at, draw in enumerate(draws):
        hazards = bound.cumulative_hazards(draw)[0]
        total = hazards.sum(axis=1)
        before = np.cumsum(total) - total
        before -= np.repeat(before[opens], np.diff(opens, append=total.size))
        inside = np.diff(np.clip(_HAZARD_BANDS, before[:, None], (before + total)[:, None]), axis=1)
        band = np.searchsorted(_HAZARD_BANDS[1:], before + total)
        np.add.at(counts[0, at], (stratum, band), happened * weight[:, None])
        np.add.at(
            counts[1, at], stratum, inside[:, :, None] * (hazards * (weight / (total + 1e-300))[:, None])[:, None]
        )
    counts[2] = rng.poisson(counts[1])
    labels = [[f"timed, hazard {a:g} to {b:g}"] for a, b in pairwise(_HAZARD_BANDS)]
    return [text_frame(labels, ["gap"]), pair_axis(graph)], counts


def predictive_check(bound: BoundModel, values: Values, rng: np.random.Generator) -> Check:
    observed, draws, strata = bound.observed, each_draw(values), users(bound.observed.strata)
    parts = [(_snapshots, (~observed.gap_held & ~observed.gap_jumps).any()), (_events, observed.gap_held.any())]
    tables, g2 = [], np.zeros((2, len(draws), len(strata)))
    for count in (count for count, applies in parts if applies):
        axes, counts = count(bound, draws, rng)
        counted, expected, replicated = counts.reshape(3, len(draws), len(strata), -1)
        g2 += 2 * special.kl_div([counted, replicated], expected + 1e-300).sum(axis=-1)
        seen, mean = counted.mean(axis=0), expected.mean(axis=0)
        residual = np.sqrt(seen) + np.sqrt(seen + 1) - np.sqrt(4 * mean + 1)
        table = tidy([strata, *axes], {"observed": seen, "expected": mean, **_band(replicated), "residual": residual})
        tables.append(table[(seen + mean).ravel() > 1e-9])
    if not tables:
        raise BayespanelError("There are no gaps between visits to check.")
    summary = tidy([strata], {"statistic": g2[0].mean(axis=0), "p_value": (g2[1] >= g2[0]).mean(axis=0)})
    p_value = float((g2[1].sum(axis=1) >= g2[0].sum(axis=1)).mean())
    return Check("Counts against replicates, by G²", p_value, pd.concat(tables, ignore_index=True), summary)


def _residuals(bound: BoundModel, reading: Ints) -> tuple[Reals, Reals]:
    """By stratum: P(first, second) P(second, third) - P(first, third) over runs of three visits, and the row totals."""
    observed, graph, size = bound.observed, bound.observed.graph, len(bound.observed.graph.states)
    at = np.flatnonzero(observed.visits.person[:-2] == observed.visits.person[2:])
    runs = reading[at[:, None] + np.arange(3)]
    timed = np.isin(graph.states, list(observed.scheme.exact_entry))
    use = (runs >= 0).all(axis=1) & ~graph.absorbing[runs[:, 0]] & ~timed[runs].any(axis=1)
    counts = np.zeros((len(observed.strata), size, size, size))
    np.add.at(counts, (observed.stratum[at[use]], *runs[use].T), 1.0)
    early, late, whole = (
        table / np.maximum(table.sum(axis=-1, keepdims=True), 1) for table in (counts.sum(axis=k) for k in (3, 1, 2))
    )
    return early @ late - whole, counts.sum(axis=(2, 3))


def markov_check(bound: BoundModel, values: Values, rng: np.random.Generator) -> Check:
    observed, states = bound.observed, bound.observed.graph.states
    residuals, totals = _residuals(bound, observed.reading)
    if not totals.any() or observed.gap_held.any():
        raise BayespanelError(
            "The Markov check needs people with three or more scheduled visits. Use predictive_check()."
        )
    replicated = np.array([_residuals(bound, bound.simulate(draw, rng)[0])[0] for draw in each_draw(values)])
    seen, again = ((np.diagonal(d, axis1=-2, axis2=-1) * totals).sum(axis=-1) for d in (residuals, replicated))

    def two_sided(data: Reals | float, replicates: Reals) -> Reals:
        return np.minimum(1.0, 2 * np.minimum((replicates <= data).mean(axis=0), (replicates >= data).mean(axis=0)))

    axes = [users(observed.strata), *(label_axis(states, name) for name in ("from", "to"))]
    cells = tidy(axes, {"observed": residuals, "expected": replicated.mean(axis=0), **_band(replicated)})
    summary = tidy(axes[:1], {"statistic": seen / np.maximum(totals.sum(axis=1), 1), "p_value": two_sided(seen, again)})
    cells = cells[np.repeat(totals.ravel() > 0, len(states))].reset_index(drop=True)
    return Check(
        "Chapman-Kolmogorov residuals against replicates",
        float(two_sided(seen.sum(), again.sum(axis=1))),
        cells,
        summary,
    )
