"""Predictive checks: the data against replicates from the fitted model."""

from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.bound_model import Study, draw_count, some
from bayespanel.core.parameters.blocks import Values
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.replicates import draw_readings
from bayespanel.results.result import text_frame, tidy, users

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

    @property
    def _title(self) -> str:
        return f"{self.name}: " + (f"p = {self.p_value:.3f}" if self.p_value else "no replicate is as extreme")

    def __repr__(self) -> str:
        table = self.cells.to_string(index=False, float_format="{:.4g}".format, max_rows=40)
        return f"{self._title}\n{table}"

    def _repr_html_(self) -> str:
        table = self.cells.to_html(index=False, float_format="{:.4g}".format, max_rows=40, border=0)
        return f"<p>{escape(self._title)}</p>{table}"


def each_draw(values: Values) -> list[Values]:
    return [some(values, slice(at, at + 1)) for at in range(draw_count(values))]


def reading_chances(study: Study, draw: Values, *, blind: bool = False) -> Reals:
    """By visit: the distribution of the reading, given the earlier ones (if ``blind``, only the first)."""
    records, chances = study.records, study.filtered(draw, blind=blind)[0, :, 0]
    if study.errors is None:
        return chances
    errors = study.evaluate([study.errors], draw)[0][0, records.stratum]
    return np.where(records.noisy[:, None], np.einsum("vi,vij->vj", chances, errors), chances)


def _band(replicated: Reals) -> dict[str, Reals]:
    return dict(zip(("lower", "upper"), np.quantile(replicated, [0.025, 0.975], axis=0), strict=True))


def _snapshots(study: Study, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Each reading is replicated from its distribution given the person's earlier readings."""
    records, size = study.records, len(study.records.graph.states)
    start, gaps = records.visits.starts, records.visits.gaps
    use = ~records.gap_held & ~records.gap_jumps & (records.weight[start] > 0)
    use &= (records.reading[start] >= 0) & (records.reading[start + 1] >= 0)
    start, gaps = start[use], gaps[use]
    edges = np.zeros(0)
    if records.panel.layout == "visits" and gaps.size >= 90 * len(records.strata):
        edges = np.setdiff1d(np.quantile(gaps, [1 / 3, 2 / 3], method="lower"), gaps.max())
    labels = (
        [f"{a:.3g} to {b:.3g}" for a, b in zip([0, *edges], [*edges, gaps.max()], strict=True)]
        if edges.size
        else ["all"]
    )
    group = (records.stratum[start] * len(labels) + np.searchsorted(edges, gaps)) * size + records.reading[start]
    # A gap that ends in an exactly timed entry has no set length, so the others are compared given no such entry.
    possible = ~np.isin(records.graph.states, list(records.how.exact_entry)) | (
        np.arange(size) == records.reading[start, None]
    )
    counts = np.zeros((3, len(draws), len(records.strata) * len(labels) * size, size))
    np.add.at(counts[0, 0], (group, records.reading[start + 1]), records.weight[start])
    counts[0] = counts[0, 0]
    for at, draw in enumerate(draws):
        chances = np.nan_to_num(reading_chances(study, draw)[start + 1]) * possible + 1e-300
        chances /= chances.sum(axis=1, keepdims=True)
        np.add.at(counts[1, at], group, chances * records.weight[start, None])
        np.add.at(counts[2, at], group, rng.multinomial(records.weight[start], chances))
    pairs = text_frame([(a, b) for a in records.graph.states for b in records.graph.states], ["from", "to"])
    return [text_frame([[label] for label in labels], ["gap"]), pairs], counts


def _events(study: Study, draws: list[Values], rng: np.random.Generator) -> tuple[list[pd.DataFrame], Reals]:
    """Exactly timed events against their expected number, in bands of the hazard accumulated in the spell."""
    records, graph, start = study.records, study.records.graph, study.records.visits.starts
    weight, stratum = records.weight[start] * records.gap_held, records.stratum[start]
    happened = (graph.source == records.known[start, None]) & (graph.target == records.known[start + 1, None])
    opens = np.flatnonzero(
        records.visits.is_first[start] | np.append(True, (records.gap_jumps | ~records.gap_held)[:-1])
    )
    counts = np.zeros((3, len(draws), len(records.strata), _HAZARD_BANDS.size - 1, len(graph.labels)))
    for at, draw in enumerate(draws):
        hazards = study.cumulative_hazards(draw)[0]
        total = hazards.sum(axis=1)
        before = np.cumsum(total) - total
        before -= np.repeat(before[opens], np.diff(opens, append=total.size))
        inside = np.diff(np.clip(_HAZARD_BANDS, before[:, None], (before + total)[:, None]), axis=1)
        band = np.searchsorted(_HAZARD_BANDS[1:], before + total)
        np.add.at(counts[0, at], (stratum, band), happened * weight[:, None])
        np.add.at(
            counts[1, at],
            stratum,
            inside[:, :, None] * (hazards * (weight / (total + 1e-300))[:, None])[:, None],
        )
    counts[2] = rng.poisson(counts[1])
    labels = [[f"timed, hazard {a:g} to {b:g}"] for a, b in pairwise(_HAZARD_BANDS)]
    return [text_frame(labels, ["gap"]), text_frame(graph.pairs, ["from", "to"])], counts


def predictive_check(study: Study, values: Values, rng: np.random.Generator) -> Check:
    records, draws, strata = study.records, each_draw(values), users(study.records.strata)
    parts = [(_snapshots, (~records.gap_held & ~records.gap_jumps).any()), (_events, records.gap_held.any())]
    tables, g2 = [], np.zeros((2, len(draws), len(strata)))
    for count in (count for count, applies in parts if applies):
        axes, counts = count(study, draws, rng)
        observed, expected, replicated = counts.reshape(3, len(draws), len(strata), -1)
        g2 += 2 * special.kl_div([observed, replicated], expected + 1e-300).sum(axis=-1)
        seen, mean = observed.mean(axis=0), expected.mean(axis=0)
        residual = np.sqrt(seen) + np.sqrt(seen + 1) - np.sqrt(4 * mean + 1)
        table = tidy([strata, *axes], {"observed": seen, "expected": mean, **_band(replicated), "residual": residual})
        tables.append(table[(seen + mean).ravel() > 1e-9])
    if not tables:
        raise BayespanelError("There are no gaps between visits to check.")
    summary = tidy([strata], {"statistic": g2[0].mean(axis=0), "p_value": (g2[1] >= g2[0]).mean(axis=0)})
    p_value = float((g2[1].sum(axis=1) >= g2[0].sum(axis=1)).mean())
    return Check("Counts against replicates, by G²", p_value, pd.concat(tables, ignore_index=True), summary)


def _residuals(study: Study, reading: Ints) -> tuple[Reals, Reals]:
    """By stratum: P(first, second) P(second, third) - P(first, third) over runs of three visits, and the row totals."""
    records, graph, size = study.records, study.records.graph, len(study.records.graph.states)
    at = np.flatnonzero(records.visits.person[:-2] == records.visits.person[2:])
    runs = reading[at[:, None] + np.arange(3)]
    timed = np.isin(graph.states, list(records.how.exact_entry))
    use = (runs >= 0).all(axis=1) & ~graph.absorbing[runs[:, 0]] & ~timed[runs].any(axis=1)
    counts = np.zeros((len(records.strata), size, size, size))
    np.add.at(counts, (records.stratum[at[use]], *runs[use].T), 1.0)
    early, late, whole = (
        table / np.maximum(table.sum(axis=-1, keepdims=True), 1) for table in (counts.sum(axis=k) for k in (3, 1, 2))
    )
    return early @ late - whole, counts.sum(axis=(2, 3))


def markov_check(study: Study, values: Values, rng: np.random.Generator) -> Check:
    records, states = study.records, study.records.graph.states
    observed, totals = _residuals(study, records.reading)
    if not totals.any() or records.gap_held.any():
        raise BayespanelError(
            "The Markov check needs people with three or more scheduled visits. Use predictive_check()."
        )
    replicated = np.array([_residuals(study, draw_readings(study, draw, rng)[0])[0] for draw in each_draw(values)])
    seen, again = ((np.diagonal(d, axis1=-2, axis2=-1) * totals).sum(axis=-1) for d in (observed, replicated))

    def two_sided(data: Reals | float, replicates: Reals) -> Reals:
        return np.minimum(1.0, 2 * np.minimum((replicates <= data).mean(axis=0), (replicates >= data).mean(axis=0)))

    axes = [
        users(records.strata),
        *(text_frame([[state] for state in states], [name]) for name in ("from", "to")),
    ]
    cells = tidy(axes, {"observed": observed, "expected": replicated.mean(axis=0), **_band(replicated)})
    summary = tidy(axes[:1], {"statistic": seen / np.maximum(totals.sum(axis=1), 1), "p_value": two_sided(seen, again)})
    cells = cells[np.repeat(totals.ravel() > 0, len(states))].reset_index(drop=True)
    return Check(
        "Chapman-Kolmogorov residuals against replicates",
        float(two_sided(seen.sum(), again.sum(axis=1))),
        cells,
        summary,
    )
