"""The measures at each draw, as averages over the follow-up: the expected events over the time at risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayespanel.core.parameters.values import Values, draw_count, each_draw, select_draws
from bayespanel.core.process.chain_dynamics import with_limits
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import row_codes
from bayespanel.results.answer.cells import Chunk
from bayespanel.results.answer.expected_time import ExpectedTime, has_latent_classes
from bayespanel.results.answer.exposure import Exposure, Weighted
from bayespanel.results.answer.measures import DURATION, PREVALENCE, Flow, Measure, changes_with_time
from bayespanel.results.diagnostics import linked
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.estimates import Fitted
from bayespanel.results.tabulation import shares_at_entry

_SAMPLE, _LEAST_SAMPLE = 500, 60  # cells in all, and in each group
_PIECES_TIMES_DRAWS, _DRAWS_WITH_CLASSES = 10_000_000, (200, 1000)  # the work allowed; the least and most draws


class _Averages(NamedTuple):
    """By draw and group."""

    events: Reals  # by transition
    time: Reals  # by state
    settled: Reals  # by state: its share at equilibrium, where the model has one


def scale_of(measure: Measure) -> str:
    return "logit" if measure.name == PREVALENCE else "log"


def averages(fit: Fitted, measures: Sequence[Measure], exposure: Exposure, group: Ints) -> list[Reals]:
    """For each measure, by draw and ``group`` of cells."""
    values, by_class = _draws(fit), has_latent_classes(fit.bound)
    settles = any(each.name == PREVALENCE for each in measures) and not changes_with_time(fit)
    found = _with_weights_fixed(fit, values, exposure.weighted, group, settles)
    if by_class:
        time, events = _over_classes(fit, values, exposure.expected, group)
        found = found._replace(time=time, events=events)
    with np.errstate(all="ignore"):
        return [_value(measure, found, settles) for measure in measures]


def _over_classes(fit: Fitted, values: Values, expected: ExpectedTime, group: Ints) -> tuple[Reals, Reals]:
    """The time and the events. Each draw has its own time in each class, which is as uncertain as the rates.

    People's readings would pull every draw towards the same average, and so hide that uncertainty. The draws are
    therefore blind to them, and are then scaled to agree with the readings at one set of parameters that fits well.
    """
    members = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))

    def totals(draws: Values, blind: bool) -> list[Reals]:
        by_draw = [[members @ part for part in expected.at(draw, blind=blind)] for draw in each_draw(draws)]
        return [np.array(parts) for parts in zip(*by_draw, strict=True)]

    best = fit.estimates.best()
    parts = zip(totals(values, True), totals(best, True), totals(best, False), strict=True)
    time, events = (_corrected("log", *own) for own in parts)
    return time, events


def _draws(fit: Fitted) -> Values:
    values = fit.estimates.values
    if not (has_latent_classes(fit.bound) and isinstance(fit.estimates, PosteriorDraws)):
        return values
    most = np.clip(_PIECES_TIMES_DRAWS // max(fit.bound.observed.schedule.gap.size, 1), *_DRAWS_WITH_CLASSES)
    return select_draws(values, slice(None, None, -(-draw_count(values) // int(most))))


def _value(measure: Measure, found: _Averages, settles: bool) -> Reals:
    def rate(flow: Flow) -> Reals:
        return with_limits(found.events[..., flow.moves].sum(axis=-1) / found.time[..., flow.at_risk].sum(axis=-1))

    if measure.name == DURATION:
        return 1 / rate(measure.flow)
    if measure.inflow is None:
        return rate(measure.flow)
    if settles:
        return found.settled[..., measure.flow.at_risk].sum(axis=-1)
    return 1 / (1 + rate(measure.flow) / rate(measure.inflow))


def _with_weights_fixed(fit: Fitted, values: Values, weighted: Weighted, group: Ints, settles: bool) -> _Averages:
    """Of many cells, a sample is taken through all the draws. Its error at the estimate is then taken off each."""
    cells, time = weighted.cells, weighted.time.sum(axis=1)
    part = row_codes(group, *fit.bound.predictor.design.groups(cells.covariates).T)  # every random effect is kept
    in_each_group = max(_SAMPLE // (int(group.max()) + 1), _LEAST_SAMPLE)
    size = np.ceil(in_each_group * np.bincount(part, time / np.bincount(group, time)[group])).astype(int)
    if len(cells) <= 2 * size.sum():
        return _over(fit, values, weighted, group, settles)

    (sample, taken), central = weighted.sample(part, size), fit.estimates.central()
    drawn, sampled = (_over(fit, each, sample, group[taken], settles) for each in (values, central))
    exact = _over(fit, central, weighted, group, settles)
    events = _corrected("log", drawn.events, sampled.events, exact.events)
    return _Averages(events, exact.time, _corrected("logit", drawn.settled, sampled.settled, exact.settled))


def _corrected(scale: str, draws: Reals, sampled: Reals, exact: Reals) -> Reals:
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(linked(sampled, scale) - linked(exact, scale), nan=0.0, posinf=0.0, neginf=0.0)
    return (np.exp if scale == "log" else special.expit)(linked(draws, scale) - error)


def _over(fit: Fitted, values: Values, weighted: Weighted, group: Ints, settles: bool) -> _Averages:
    """With latent classes, the events are left at zero."""
    graph, groups, by_class = fit.bound.observed.graph, int(group.max()) + 1, has_latent_classes(fit.bound)
    events, settled = (np.zeros((draw_count(values), groups, len(each))) for each in (graph.pairs, graph.states))
    share = weighted.people / np.bincount(group, weighted.people)[group]

    def summed(chunk: Chunk, by_row: Reals, weights: Reals) -> Reals:
        own, places = by_row[:, chunk.row, chunk.period], (group[chunk.cells], np.arange(chunk.cells.size))
        weights = np.broadcast_to(weights[chunk.cells], own.shape[1:])
        matrices = (sparse.csr_array((column, places), (groups, chunk.cells.size)) for column in weights.T)
        return np.stack([matrix @ own[..., k].T for k, matrix in enumerate(matrices)]).T

    for chunk in weighted.cells.in_chunks(fit.bound, values) if settles or not by_class else ():
        if not by_class:
            events += summed(chunk, chunk.dynamics.rates()[None], weighted.time[:, graph.source])
        if settles:
            settled += summed(chunk, _equilibrium(fit, chunk), share[:, None])
    return _Averages(events, np.column_stack([np.bincount(group, column) for column in weighted.time.T])[None], settled)


def _equilibrium(fit: Fitted, chunk: Chunk) -> Reals:
    """By draw, row, period and state. Two states need no matrix exponential."""
    graph, lost = fit.bound.observed.graph, fit.bound.observed.scheme.lost
    is_counted = ~graph.leads_to(lost)
    if is_counted.sum() > 2 or fit.bound.process.has_classes:
        initial = shares_at_entry(fit)[chunk.stratum]
        return chunk.dynamics.equilibrium(initial, graph.states.index(lost) if lost else None)
    rates = chunk.dynamics.rates()[None][..., is_counted]
    shares = np.zeros((*rates.shape[:-1], len(graph.states)))
    with np.errstate(all="ignore"):
        shares[..., graph.target[is_counted]] = 1 / (1 + rates[..., ::-1] / rates)
    return shares
