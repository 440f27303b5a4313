"""A semi-Markov model bound to visits: its parameters, reports and chain of phases."""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.parameters.quantities import Pair, Report
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.phase_process import PhaseStudy
from bayespanel.core.process.phases import phases
from bayespanel.core.regression.predictor import Effects
from bayespanel.families.cohort import Setting
from bayespanel.families.markov import free_rates
from bayespanel.families.semi_markov.parameters import (
    DEFAULT_SHAPE,
    declare_chances,
    declare_scales,
    declare_shapes,
    means_at_unit_scale,
    next_report,
    shape_reports,
)

_TWO_WAVES = (
    "Nobody has more than two visits, so the shape comes from the prior, and the rates depend on it too. "
    "Three or more visits a person are needed to learn it; see compare_priors for its effect."
)


def phase_study(s: Setting, families: list[str], start: str | None, lost: str | None) -> Study:
    """``families`` is by state."""
    records, p, graph = s.records, s.parameters, s.records.graph
    moving = np.flatnonzero(~graph.absorbing)
    shapes = declare_shapes(s, families, [(state,) for state in graph.states], limited=True)
    unit_means = means_at_unit_scale(families, shapes)
    target = np.searchsorted(moving, graph.source)
    if {"scale", "next"} & set(p.given):
        means = declare_scales(s, [(graph.states[k],) for k in moving]) * unit_means[:, moving]
        log_rates, at_zero = ex.log_floored(declare_chances(s) / means[:, target]), True
    else:
        plain = not any(formula.terms for formula in s.formulas)
        log_rates, at_zero = ex.log_floored(free_rates(s, {}, plain))[:, 0], "rate" in p.given
    effects = Effects(s.formulas, records, s.targets, p, ratio="rate_ratio")
    shift = effects.shift[:, 0, target]
    log_rates = log_rates + shift * at_zero
    rates = ex.exp(log_rates - shift)
    total = (rates[:, None] * (graph.source == moving[:, None])).sum()

    states: list[Pair] = [(graph.states[k], None) for k in moving]
    shaped = [k for k, family in enumerate(families) if family != "exponential"]
    reports = [
        Report("rate", rates, pairs=graph.pairs, per_time=1, checked=True),
        *shape_reports(shapes[:, shaped], [(graph.states[k], None) for k in shaped]),
        Report("scale", 1.0 / (total * unit_means[:, moving]), pairs=states, per_time=-1),
        Report("mean_sojourn", 1.0 / total, pairs=states, per_time=-1),
        *next_report(graph, rates / total[:, target]),
        *effects.reports,
        *_hazard_ratios(effects.reports, graph, families, shapes),
        *s.errors.reports,
    ]
    rate_table = ex.concatenate([log_rates[:, None], effects.rows[:, :, target]], axis=1)
    chain, coefficients, begun, under_way = _phase_chain(graph, families, shapes, rate_table)
    live = np.array([state != lost for state in graph.states])
    fresh = start == "fresh" or (not start and bool(records.how.origin or not graph.reachable[live][:, live].all()))
    is_free = [
        not (p.find("shape", [state]) or DEFAULT_SHAPE).is_fixed if k in shaped else False
        for k, state in enumerate(graph.states)
    ]
    two_waves = any(is_free) and np.bincount(records.visits.person).max() <= 2 and not records.how.origin
    return PhaseStudy(
        records=records,
        parameters=p,
        effects=effects,
        reports=reports,
        freedoms={
            "chain",
            *graph.labels,
            *(("shape", graph.states[k], families[k], fresh) for k in shaped),
        }
        | {
            (term, label, "")
            for term, state, _ in effects.terms
            for label in graph.labels
            if label.startswith(f"{state} ->")
        },
        errors=s.errors.matrix,
        lost=lost,
        warnings=[_TWO_WAVES] if two_waves else [],
        chain=chain,
        coefficients=coefficients,
        entry=begun if fresh else under_way,
        rate_mixes={None: under_way},
        spell_mixes={None: begun},
        families=families,
        shapes=shapes,
        rate_table=rate_table,
        fresh=fresh,
        is_free=is_free,
    )


def _hazard_ratios(reports: Sequence[Report], graph: Graph, families: Sequence[str], shapes: Expr) -> list[Report]:
    """Speeding a Weibull sojourn up by a factor multiplies its hazard by that factor to the power of the shape."""
    found = []
    for report in (report for report in reports if report.quantity == "rate_ratio"):
        state = np.array([graph.states.index(str(row[0])) for row in report.rows])
        keep = [at for at, k in enumerate(state) if families[k] != "gamma"]
        value = ex.exp(ex.log(report.value[:, keep]) * shapes[:, state[keep]])
        rows = [report.rows[at] for at in keep]
        found += [Report("hazard_ratio", value, pairs=[r[:2] for r in rows], term=[r[2] for r in rows])] * bool(keep)
    return found


def _phase_chain(graph: Graph, families: Sequence[str], shapes: Expr, table: Expr) -> tuple[Chain, Expr, Expr, Expr]:
    """The chain of phases, its coefficients, and the entry distributions of new spells and of those under way."""
    laws = [phases(family, shapes[:, k]) for k, family in enumerate(families)]
    counts = [law.log_exit.shape[1] for law in laws]
    first, looks_like = np.cumsum([0, *counts]), np.repeat(np.arange(len(laws)), counts)
    source, target, columns = [], [], []
    is_base = (np.arange(table.shape[1]) == 0)[:, None]
    for k in np.flatnonzero(~graph.absorbing):
        ways, law, own = np.flatnonzero(graph.source == k), laws[k], first[k] + np.arange(counts[k])
        pace = ex.where(is_base[:, 0], ex.log(ex.exp(table[:, :1, ways]).sum()), table[:, :, ways[0]])
        source.append(own[:-1])
        target.append(own[1:])
        columns.append(pace[:, :, None] + law.log_move[:, None] * is_base)
        for r in ways:
            source.append(own)
            target.append(np.full(own.size, first[graph.target[r]]))
            columns.append(table[:, :, r, None] + law.log_exit[:, None] * is_base)
    belongs = looks_like == np.arange(len(laws))[:, None]
    begun = ex.constant(np.eye(first[-1])[first[:-1]]).broadcast(shapes.shape[0], *belongs.shape)
    under_way = ex.concatenate([law.occupancy for law in laws])[:, None] * belongs
    return (
        Chain(looks_like, np.concatenate(source), np.concatenate(target)),
        ex.concatenate(columns),
        begun,
        under_way,
    )
