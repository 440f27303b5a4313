"""The measures at each draw, as averages over the follow-up: the expected events over the time at risk."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse, special

from bayespanel.core.parameters.values import Values, draw_count
from bayespanel.core.process.chain_dynamics import ChainDynamics, with_limits
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.results.answer.exposure import Exposure
from bayespanel.results.answer.measures import DURATION, PREVALENCE, Flow, Measure, changes_with_time
from bayespanel.results.diagnostics import linked
from bayespanel.results.estimates import Fitted
from bayespanel.results.tabulation import shares_at_entry

_CHUNK = 400_000  # draws times cells times periods, at once
_SAMPLE, _LEAST_SAMPLE = 500, 60  # cells in all, and in each group


def scale_of(measure: Measure) -> str:
    return "logit" if measure.name == PREVALENCE else "log"


def averages(fit: Fitted, measures: Sequence[Measure], exposure: Exposure, group: Ints) -> list[Reals]:
    """For each measure, by draw and ``group`` of cells.

    Of many cells, a sample is taken through all the draws. Its error at the estimate is then taken off each of them.
    """
    values, groups = fit.estimates.values, int(group.max()) + 1
    each = max(_SAMPLE // groups, _LEAST_SAMPLE)
    part = row_codes(group, *fit.bound.predictor.design.groups(exposure.covariates).T)  # every random effect is kept
    time = exposure.time.sum(axis=1)
    size = np.ceil(each * np.bincount(part, time / np.bincount(group, time)[group])).astype(int)
    if len(exposure) <= 2 * size.sum():
        return _Averager(fit, measures, exposure, group).at(values)

    sample, cells = exposure.sample(part, size)
    by_sample, central = _Averager(fit, measures, sample, group[cells]), fit.estimates.central()
    exact = _Averager(fit, measures, exposure, group).at(central)
    parts = zip(map(scale_of, measures), by_sample.at(values), by_sample.at(central), exact, strict=True)
    return [_corrected(*own) for own in parts]


def _corrected(scale: str, draws: Reals, sampled: Reals, exact: Reals) -> Reals:
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(linked(sampled, scale) - linked(exact, scale), nan=0.0, posinf=0.0, neginf=0.0)
    return (np.exp if scale == "log" else special.expit)(linked(draws, scale) - error)


class _Averager:
    def __init__(self, fit: Fitted, measures: Sequence[Measure], exposure: Exposure, group: Ints) -> None:
        self._fit, self._measures, self._exposure, self._group = fit, measures, exposure, group
        self._graph, self._groups = fit.bound.observed.graph, int(group.max()) + 1
        self._time = np.column_stack([np.bincount(group, column) for column in exposure.time.T])
        self._has_own_equilibrium = any(each.name == PREVALENCE for each in measures) and not changes_with_time(fit)
        self._initial = shares_at_entry(fit)

    def at(self, values: Values) -> list[Reals]:
        shape = (draw_count(values), self._groups)
        events, settled = np.zeros((*shape, len(self._graph.pairs))), np.zeros((*shape, len(self._graph.states)))
        for cells, row, stratum, dynamics in self._in_chunks(values):
            time, period = self._exposure.time[cells], self._exposure.period[cells]
            rates = self._rates(dynamics, stratum)
            events += self._by_group(rates[:, row, period], time[:, self._graph.source], cells)
            if self._has_own_equilibrium:
                shares = self._equilibrium(dynamics, rates, stratum)[:, row, period]
                settled += self._by_group(shares, np.broadcast_to(time.sum(axis=1, keepdims=True), time.shape), cells)
        with np.errstate(all="ignore"):
            return [self._value(measure, events, settled) for measure in self._measures]

    def _value(self, measure: Measure, events: Reals, settled: Reals) -> Reals:
        def rate(flow: Flow) -> Reals:
            return events[..., flow.moves].sum(axis=-1) / self._time[:, flow.at_risk].sum(axis=-1)

        if measure.name == DURATION:
            return 1 / rate(measure.flow)
        if measure.name != PREVALENCE:
            return rate(measure.flow)
        if measure.inflow and not self._has_own_equilibrium:
            return 1 / (1 + rate(measure.flow) / rate(measure.inflow))
        return settled[..., measure.flow.at_risk].sum(axis=-1) / self._time.sum(axis=-1)

    def _in_chunks(self, values: Values) -> Iterator[tuple[Ints, Ints, Ints, Dynamics]]:
        """Some cells; their rows in the dynamics, which hold every period; and the strata of those rows."""
        exposure, bound = self._exposure, self._fit.bound
        row = row_codes(exposure.stratum, *(column for _, column in exposure.covariates.items()))
        distinct, order = exposure.take(firsts(row)), np.argsort(row, kind="stable")
        step = max(1, _CHUNK // (draw_count(values) * bound.observed.periods.count))
        begins = range(0, len(distinct), step)
        for begin, cells in zip(begins, np.split(order, np.searchsorted(row[order], begins[1:])), strict=True):
            own = distinct.take(np.arange(begin, min(begin + step, len(distinct))))
            yield cells, row[cells] - begin, own.stratum, bound.dynamics(values, own.stratum, own.covariates)

    def _by_group(self, values: Reals, weights: Reals, cells: Ints) -> Reals:
        """Weighted sums over the cells, which are the middle axis."""
        places, shape = (self._group[cells], np.arange(cells.size)), (self._groups, cells.size)
        sums = [sparse.csr_array((own, places), shape) @ values[..., k].T for k, own in enumerate(weights.T)]
        return np.stack(sums).T

    def _rates(self, dynamics: Dynamics, stratum: Ints) -> Reals:
        """By draw, row, period and transition."""
        by_class = dynamics.rates()
        if None in by_class:
            return by_class[None]
        assert isinstance(dynamics, ChainDynamics)
        return _over_classes(dynamics, self._initial[stratum], self._mean_follow_up())

    def _mean_follow_up(self) -> float:
        observed = self._fit.bound.observed
        visits = observed.visits
        length = np.bincount(visits.person[visits.starts], visits.gaps, visits.weight.size)
        return float(np.average(length, weights=visits.weight * (length > 0)))

    def _equilibrium(self, dynamics: Dynamics, rates: Reals, stratum: Ints) -> Reals:
        """By draw, row, period and state. Two states need no matrix exponential."""
        graph, lost = self._graph, self._fit.bound.observed.scheme.lost
        is_counted = ~graph.leads_to(lost)
        if is_counted.sum() > 2 or self._fit.bound.process.has_classes:
            return dynamics.equilibrium(self._initial[stratum], graph.states.index(lost) if lost else None)
        shares = np.zeros((*rates.shape[:-1], len(graph.states)))
        with np.errstate(all="ignore"):
            shares[..., graph.target[is_counted]] = 1 / (1 + rates[..., is_counted][..., ::-1] / rates[..., is_counted])
        return shares


def _over_classes(dynamics: ChainDynamics, initial: Reals, length: float) -> Reals:
    """The rates of all classes together, in a cohort that is followed for this long from its first states."""
    chain, rates = dynamics.chain, dynamics.q
    _, occupancy = dynamics.exponential(rates, length, chain.target, chain.size, mean=True)
    at_first = ((initial + 1e-9)[:, None] @ dynamics.entry)[:, :, None]
    spent = (at_first @ occupancy)[:, :, :, 0]
    at_risk = (spent @ chain.appearance)[..., dynamics.graph.source]
    return with_limits(dynamics.flux(spent, rates) / np.maximum(at_risk, 1e-300))
