"""Latent classes of people, as copies of the chain between which nobody moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, spread_out
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.parameters.priors import PROBABILITY, Prior
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.graph import Chain
from bayespanel.core.regression.effects import log_ratio_prior
from bayespanel.errors import BayespanelError, listing


def check_classes(value: Any, name: str) -> Any:
    if not (isinstance(value, int | str) and value in (2, "mover-stayer")):
        raise options.wrong(name, "2 or 'mover-stayer'", value)
    return value


def two_classes(second: Expr) -> Expr:
    """The entry distribution of a chain with two classes, given the ``second`` one's share by stratum and state."""
    identity = np.eye(second.shape[1])
    return concatenate([(1.0 - second)[:, :, None] * identity, second[:, :, None] * identity])


def each_class_alone(strata: int, states: int) -> list[Expr]:
    """The entry distributions with everyone in the first class, and with everyone in the second."""
    return [two_classes(constant(np.full((strata, states), share))) for share in (0.0, 1.0)]


def latent_classes(kind: Any, binding: Binding, table: Expr, rates: Expr) -> tuple[ChainProcess, list[Quantity]]:
    """The process with this ``kind`` of classes, or with none, and what is reported of them.

    ``table`` holds the coefficients of the first class, and ``rates`` its rates at the baseline.
    """
    if kind is None:
        graph = binding.observed.graph
        size = len(graph.states)
        entry = constant(np.eye(size)).broadcast(binding.parameters.strata, size, size)
        return _process(binding, Chain.of(graph), table, entry, {}), []
    binding.assumptions.append(
        "Among people first seen in the same state, the share in each class is the same for all."
    )
    return _with_second_class(binding, table, rates) if kind == 2 else _with_stayers(binding, table)


def _process(binding: Binding, chain: Chain, table: Expr, entry: Expr, mixes: dict[str | None, Expr]) -> ChainProcess:
    observed = binding.observed
    return ChainProcess(observed.graph, observed.periods, table, chain, entry, rate_mixes=mixes, spell_mixes=mixes)


def _declare_shares(binding: Binding, label: str) -> tuple[Expr, Quantity]:
    """Declare the second class's share of those first seen in each state. Return the entry distribution too."""
    observed, graph = binding.observed, binding.observed.graph
    size = len(graph.states)
    first_states = observed.known[observed.visits.is_first & (observed.weight > 0)]
    may_be_first = observed.hidden_start or np.isin(np.arange(size), first_states)
    can_move = ~graph.only(~observed.is_loss).absorbing
    index = np.flatnonzero(can_move & may_be_first)
    names = [graph.states[k] for k in index]
    share = binding.parameters.add(
        "class_share", {"first_state": names}, Prior("beta", (1.0, 1.0)), domain=PROBABILITY, key="class_weight"
    )
    pairs = [(name, None) for name in names]
    weights = Quantity("class_weight", share, pairs=pairs, term=[label] * len(names), scale="logit", checked=True)
    return two_classes(spread_out(share, index, size)), weights


def _with_stayers(binding: Binding, table: Expr) -> tuple[ChainProcess, list[Quantity]]:
    """Stayers have no transitions but those to loss."""
    observed, graph = binding.observed, binding.observed.graph
    entry, weights = _declare_shares(binding, "stayer")
    if ends := [state for state in graph.states if state not in (*graph.moving, observed.scheme.lost)]:
        binding.assumptions.append(f"Stayers never enter {listing(ends)} either.")
    movers, _ = each_class_alone(binding.parameters.strata, len(graph.states))
    both = concatenate([table, table[:, :, observed.is_loss]])
    return _process(binding, Chain.of(graph, observed.is_loss), both, entry, {"mover": movers}), [weights]


def _with_second_class(binding: Binding, table: Expr, rates: Expr) -> tuple[ChainProcess, list[Quantity]]:
    """Its rates are multiples of the first's. Loss is the same in both classes, unless a prior names it."""
    observed, graph = binding.observed, binding.observed.graph
    entry, weights = _declare_shares(binding, "class 2")
    named = binding.parameters.given.get("class_ratio")
    differs = ~observed.is_loss | [isinstance(named, Mapping) and move in named for move in graph.labels]
    log_ratio = _declare_log_ratios(binding, differs)
    ratio = exp(log_ratio)[:, differs]
    pairs = graph.only(differs).pairs
    terms = ["class 2"] * len(pairs)
    quantities = [
        Quantity("class_rate", rates[:, differs] * ratio, pairs=pairs, term=terms, per_time=1, checked=True),
        Quantity("class_ratio", ratio, pairs=pairs, term=terms),
        weights,
    ]
    is_baseline_row = np.arange(table.shape[1]) < observed.periods.count
    both = concatenate([table, table + log_ratio[:, None] * is_baseline_row[:, None]])
    first, second = each_class_alone(binding.parameters.strata, len(graph.states))
    chain = Chain.of(graph, np.ones(differs.size, bool))
    return _process(binding, chain, both, entry, {"class 1": first, "class 2": second}), quantities


def _declare_log_ratios(binding: Binding, differs: np.ndarray) -> Expr:
    """By stratum and transition: the log of class 2's rate over class 1's, which is 0 unless it ``differs``."""
    parameters, targets = binding.parameters, binding.targets
    own = np.unique(targets.group[differs])
    labels = [targets.labels[target] for target in own]
    given = [parameters.find("class_ratio", [label]) for label in labels]
    priors = [log_ratio_prior(prior, "class_ratio") if prior else Prior("normal", (0.0, 2.0)) for prior in given]
    if priors[0].family == "normal":  # class 2 is the one in which the first transition is faster
        priors[0] = Prior("truncatednormal", (*priors[0].arguments, 0.0, np.inf))
    elif priors[0].support[0] < 0:
        raise BayespanelError(f"class_ratio for {labels[0]!r} must be at least 1: it orders the classes.")
    free = parameters.declare(
        "log_class_ratio", {"class_target": labels}, lambda _, at: priors[at], key="class_ratio", unit=np.array(2.0)
    )
    return spread_out(free, own, len(targets.labels))[:, targets.group]
