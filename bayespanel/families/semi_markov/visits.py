"""A semi-Markov model bound to visits: its parameters, quantities and chain of phases."""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.phase_process import PhaseProcess, ShapedProcess
from bayespanel.core.process.phases import Phases, phases
from bayespanel.families.chain import free_rates
from bayespanel.families.semi_markov.parameters import (
    DEFAULT_SHAPE,
    declare_chances,
    declare_loss,
    declare_scales,
    declare_shapes,
    means_at_unit_scale,
    merged,
    next_state_quantity,
    shape_quantities,
)
from bayespanel.families.semi_markov.two_phase import TWO_PHASE, declare_two_phases

_TWO_WAVES = (
    "Nobody has more than two visits, so the shape comes from the prior, and the rates depend on it too. "
    "Three or more visits a person are needed to learn it; see compare_priors for its effect."
)


def bind_visits(
    binding: Binding, families: list[str], competing: np.ndarray, fresh: np.ndarray, phase_table: int
) -> BoundModel:
    """``families`` and ``fresh`` are by state."""
    observed, p, graph = binding.observed, binding.parameters, binding.observed.graph
    own, moving = graph.only(~competing), np.flatnonzero(~graph.absorbing)
    with_two = [k for k, family in enumerate(families) if family == TWO_PHASE]
    shapes = declare_shapes(binding, families, [(state,) for state in graph.states], phase_table)
    unit_means, pace_of = means_at_unit_scale(families, shapes), np.searchsorted(moving, own.source)
    is_stated = np.full(competing.size, "rate" in p.given or p.ties.names("rate"))
    if {"scale", "next"} & set(p.given):
        means = declare_scales(binding, [(graph.states[k],) for k in moving]) * unit_means[:, moving]
        base = merged(declare_chances(binding, own) / means[:, pace_of], declare_loss(binding, competing), competing)
        is_stated |= ~competing
    else:
        base = free_rates(binding, {})[:, 0]
    predictor = binding.predictor(ratio="rate_ratio")
    target = np.where(competing, moving.size + np.cumsum(competing) - 1, np.searchsorted(moving, graph.source))
    shift = predictor.shift[:, 0, target]
    log_rates, rates = ex.log_floored(base) + shift * is_stated, base * ex.exp(-shift * ~is_stated)
    total = (rates[:, ~competing][:, None] * (own.source == moving[:, None])).sum()

    states: list[Pair] = [(graph.states[k], None) for k in moving]
    shaped = [k for k, family in enumerate(families) if family not in ("exponential", TWO_PHASE)]
    quantities = [
        Quantity("rate", rates, pairs=graph.pairs, per_time=1, checked=True),
        *shape_quantities(shapes[:, shaped], [(graph.states[k], None) for k in shaped]),
        Quantity("scale", 1.0 / (total * unit_means[:, moving]), pairs=states, per_time=-1),
        Quantity("mean_sojourn", 1.0 / total, pairs=states, per_time=-1),
        *next_state_quantity(own, rates[:, ~competing] / total[:, pace_of]),
        *predictor.curves.rates(rates, target, graph.pairs),
        *predictor.quantities,
        *_hazard_ratios(predictor.quantities, graph, competing, families, shapes),
    ]
    rate_table = ex.concatenate([log_rates[:, None], predictor.effects[:, :, target]], axis=1)
    rows, of_phases = declare_two_phases(p, own, with_two, rates[:, ~competing]) if with_two else ({}, [])
    rows_of_phases = [rows.get(k) or phases(family, shapes[:, k], phase_table) for k, family in enumerate(families)]
    chain, coefficients, begun, under_way = _phase_chain(graph, competing, rows_of_phases, rate_table)
    is_free = [
        not (p.find("shape", [state]) or DEFAULT_SHAPE).is_fixed if k in shaped else False
        for k, state in enumerate(graph.states)
    ]
    if (any(is_free) or with_two) and np.bincount(observed.visits.person).max() <= 2 and not observed.scheme.origin:
        binding.remarks.append(_TWO_WAVES)
    process = PhaseProcess(
        graph,
        observed.periods,
        coefficients,
        chain,
        entry=ex.where(fresh[:, None], begun, under_way),
        rate_mixes={None: under_way},
        spell_mixes={None: begun},
        fresh=fresh,
    )
    if not with_two:
        process = ShapedProcess(
            **vars(process),
            families=families,
            shapes=shapes,
            rate_table=rate_table,
            competing=competing,
            is_free=is_free,
            phase_table=phase_table,
        )
    moves = [(label, binding.targets.labels[at]) for label, at in zip(graph.labels, target, strict=True)]
    effects = {(term, label, "") for term, name, _ in predictor.terms for label, own_name in moves if own_name == name}
    laws = {("shape", graph.states[k], families[k], fresh[k]) for k in (*shaped, *with_two)}
    return binding.finish(process, predictor, [*quantities, *of_phases], {"chain", *graph.labels, *laws, *effects})


def _hazard_ratios(
    quantities: Sequence[Quantity], graph: Graph, competing: np.ndarray, families: Sequence[str], shapes: Expr
) -> list[Quantity]:
    """Speeding a Weibull sojourn up by a factor multiplies its hazard by that factor to the power of the shape."""
    found = []
    for quantity in (quantity for quantity in quantities if quantity.name == "rate_ratio"):
        state = np.array([graph.states.index(str(row[0])) for row in quantity.rows])
        is_loss = np.array([row[:2] in graph.only(competing).pairs for row in quantity.rows])
        keep = [at for at, k in enumerate(state) if families[k] in ("weibull", "exponential") or is_loss[at]]
        value = ex.exp(ex.log(quantity.value[:, keep]) * ex.where(is_loss[keep], 1.0, shapes[:, state[keep]]))
        rows = [quantity.rows[at] for at in keep]
        if keep:
            found.append(Quantity("hazard_ratio", value, pairs=[r[:2] for r in rows], term=[r[2] for r in rows]))
    return found


def _phase_chain(
    graph: Graph, competing: np.ndarray, laws: Sequence[Phases], table: Expr
) -> tuple[Chain, Expr, Expr, Expr]:
    """The chain of phases, its coefficients, and the entry distributions of new spells and of those under way."""
    counts = [law.occupancy.shape[1] for law in laws]
    first, looks_like = np.cumsum([0, *counts]), np.repeat(np.arange(len(laws)), counts)
    source, target, columns = [], [], []
    is_base = (np.arange(table.shape[1]) == 0)[:, None]
    for k in np.flatnonzero(~graph.absorbing).tolist():
        ways, law, own = np.flatnonzero((graph.source == k) & ~competing), laws[k], first[k] + np.arange(counts[k])
        pace = ex.where(is_base[:, 0], ex.log(ex.exp(table[:, :1, ways]).sum()), table[:, :, ways[0]])
        source.append(own[:-1])
        target.append(own[1:])
        columns.append(pace[:, :, None] + law.log_move[:, None] * is_base)
        for r in np.flatnonzero(graph.source == k):
            source.append(own)
            target.append(np.full(own.size, first[graph.target[r]]))
            way = min(int(np.searchsorted(ways, r)), ways.size - 1)
            log_exit = law.log_exit[:, way] if len(law.log_exit.shape) > 2 else law.log_exit
            columns.append(table[:, :, r, None] + log_exit[:, None] * (is_base & ~competing[r]))
    belongs = looks_like == np.arange(len(laws))[:, None]
    begun = ex.constant(np.eye(first[-1])[first[:-1]]).broadcast(table.shape[0], *belongs.shape)
    under_way = ex.concatenate([law.occupancy for law in laws])[:, None] * belongs
    return (
        Chain(looks_like, np.concatenate(source), np.concatenate(target)),
        ex.concatenate(columns),
        begun,
        under_way,
    )
