"""A semi-Markov model bound to visits: its parameters, quantities and chain of phases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.phase_process import PhaseProcess, ShapedProcess
from bayespanel.core.process.phases import Phases, phases
from bayespanel.families.chain import baseline_rates, free_rates
from bayespanel.families.semi_markov.parameters import (
    DEFAULT_SHAPE,
    SHAPED_FAMILIES,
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


class _PhaseChain(NamedTuple):
    chain: Chain
    coefficients: Expr
    begun: Expr  # by stratum, state and phase: where a new spell is
    under_way: Expr  # and where a spell is that is met at a random moment


def bind_visits(
    binding: Binding, families: list[str], competing: np.ndarray, fresh: np.ndarray, phase_table: int
) -> BoundModel:
    """Finish binding a model of visits. ``families`` and ``fresh`` are by state, and ``competing`` by transition."""
    observed, parameters, graph = binding.observed, binding.parameters, binding.observed.graph
    own = graph.only(~competing)
    moving = np.flatnonzero(~graph.absorbing)
    shaped = [k for k, family in enumerate(families) if family in SHAPED_FAMILIES]
    two_phased = [k for k, family in enumerate(families) if family == TWO_PHASE]
    shapes = declare_shapes(binding, families, [(state,) for state in graph.states], phase_table)
    unit_means = means_at_unit_scale(families, shapes)[:, moving]
    base, is_stated = _declare_rates(binding, competing, unit_means)

    # The targets are each moving state's pace, and then each loss.
    predictor = binding.predictor(ratio="rate_ratio")
    target = np.where(competing, moving.size + np.cumsum(competing) - 1, np.searchsorted(moving, graph.source))
    log_rates, rates = baseline_rates(base, ex.log_floored(base), predictor.shift[:, 0, target], is_stated)
    rate_table = ex.concatenate([log_rates[:, None], predictor.effects[:, :, target]], axis=1)
    own_rates = rates[:, ~competing]
    pace = (own_rates[:, None] * (own.source == moving[:, None])).sum()  # by moving state: 1 over its mean sojourn

    two_phases, of_phases = declare_two_phases(parameters, own, two_phased, own_rates) if two_phased else ({}, [])
    laws = [two_phases.get(k) or phases(family, shapes[:, k], phase_table) for k, family in enumerate(families)]
    phased = _phase_chain(graph, competing, laws, rate_table)
    process = PhaseProcess(
        graph,
        observed.periods,
        phased.coefficients,
        phased.chain,
        entry=ex.where(fresh[:, None], phased.begun, phased.under_way),
        rate_mixes={None: phased.under_way},
        spell_mixes={None: phased.begun},
        fresh=fresh,
    )
    is_free = [
        k in shaped and not (parameters.find("shape", [state]) or DEFAULT_SHAPE).is_fixed
        for k, state in enumerate(graph.states)
    ]
    if not two_phased:
        process = ShapedProcess(
            **vars(process),
            families=families,
            shapes=shapes,
            rate_table=rate_table,
            competing=competing,
            is_free=is_free,
            phase_table=phase_table,
        )
    has_two_waves = np.bincount(observed.visits.person).max() <= 2 and not observed.scheme.origin
    if has_two_waves and (any(is_free) or two_phased):
        binding.remarks.append(_TWO_WAVES)

    states: list[Pair] = [(graph.states[k], None) for k in moving]
    quantities = [
        Quantity("rate", rates, pairs=graph.pairs, per_time=1, checked=True),
        *shape_quantities(shapes[:, shaped], [(graph.states[k], None) for k in shaped]),
        Quantity("scale", 1.0 / (pace * unit_means), pairs=states, per_time=-1),
        Quantity("mean_sojourn", 1.0 / pace, pairs=states, per_time=-1),
        *next_state_quantity(own, own_rates / pace[:, target[~competing]]),
        *predictor.curves.rates(rates, target, graph.pairs),
        *predictor.quantities,
        *_hazard_ratios(predictor.quantities, graph, competing, families, shapes),
        *of_phases,
    ]
    # An effect on a pace is one on each way out, so that it can be compared with a Markov model's.
    target_of = {move: binding.targets.labels[at] for move, at in zip(graph.labels, target, strict=True)}
    effects = {(term, move, "") for term, name, _ in predictor.terms for move in target_of if target_of[move] == name}
    of_laws = {("shape", graph.states[k], families[k], fresh[k]) for k in (*shaped, *two_phased)}
    return binding.finish(process, predictor, quantities, {"chain", *graph.labels, *of_laws, *effects})


def _declare_rates(binding: Binding, competing: np.ndarray, unit_means: Expr) -> tuple[Expr, np.ndarray]:
    """Declare each transition's next-state probability over its mean sojourn, or its rate if it is a loss.

    The second result says, by transition, whether the user has set its prior. ``unit_means`` is by moving state.
    """
    parameters, graph = binding.parameters, binding.observed.graph
    is_stated = np.full(competing.size, "rate" in parameters.given or parameters.ties.names("rate"))
    if "scale" not in parameters.given and "next" not in parameters.given:
        return free_rates(binding, {})[:, 0], is_stated
    own = graph.only(~competing)
    means = declare_scales(binding, [(state,) for state in graph.moving]) * unit_means
    state_left = np.searchsorted(np.flatnonzero(~graph.absorbing), own.source)
    own_rates = declare_chances(binding, own) / means[:, state_left]
    return merged(own_rates, declare_loss(binding, competing), competing), is_stated | ~competing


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


def _phase_chain(graph: Graph, competing: np.ndarray, laws: Sequence[Phases], table: Expr) -> _PhaseChain:
    """The chain in which each state is a row of phases. ``table`` has the coefficients of the model's transitions."""
    counts = [law.occupancy.shape[1] for law in laws]
    first = np.cumsum([0, *counts])
    looks_like = np.repeat(np.arange(len(laws)), counts)
    source, target, columns = [], [], []
    is_base = (np.arange(table.shape[1]) == 0)[:, None]
    for k in np.flatnonzero(~graph.absorbing).tolist():
        ways = np.flatnonzero((graph.source == k) & ~competing)
        law = laws[k]
        own = first[k] + np.arange(counts[k])
        pace = ex.where(is_base[:, 0], ex.log(ex.exp(table[:, :1, ways]).sum()), table[:, :, ways[0]])
        source.append(own[:-1])  # the moves from each phase to the next
        target.append(own[1:])
        columns.append(pace[:, :, None] + law.log_move[:, None] * is_base)
        for r in np.flatnonzero(graph.source == k):  # each way out, from every phase
            source.append(own)
            target.append(np.full(own.size, first[graph.target[r]]))
            way = min(int(np.searchsorted(ways, r)), ways.size - 1)
            log_exit = law.log_exit[:, way] if len(law.log_exit.shape) > 2 else law.log_exit
            columns.append(table[:, :, r, None] + log_exit[:, None] * (is_base & ~competing[r]))
    belongs = looks_like == np.arange(len(laws))[:, None]
    begun = ex.constant(np.eye(first[-1])[first[:-1]]).broadcast(table.shape[0], *belongs.shape)
    under_way = ex.concatenate([law.occupancy for law in laws])[:, None] * belongs
    chain = Chain(looks_like, np.concatenate(source), np.concatenate(target))
    return _PhaseChain(chain, ex.concatenate(columns), begun, under_way)
