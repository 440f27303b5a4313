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
    """The entry distribution, given by stratum and state the share of people in the second class."""
    identity = np.eye(second.shape[1])
    return concatenate([(1.0 - second)[:, :, None] * identity, second[:, :, None] * identity])


def each_class_alone(strata: int, states: int) -> list[Expr]:
    """The entry distributions with everyone in the first class, and with everyone in the second."""
    return [two_classes(constant(np.full((strata, states), share))) for share in (0.0, 1.0)]


def latent_classes(kind: Any, binding: Binding, table: Expr, rates: Expr) -> tuple[ChainProcess, list[Quantity]]:
    """Extend the coefficient ``table`` and baseline ``rates`` of one class to all."""
    observed, targets, p = binding.observed, binding.targets, binding.parameters
    graph, size = observed.graph, len(observed.graph.states)

    def process(chain: Chain, table: Expr, entry: Expr, mixes: dict[str | None, Expr]) -> ChainProcess:
        return ChainProcess(graph, observed.periods, table, chain, entry, rate_mixes=mixes, spell_mixes=mixes)

    if kind is None:
        return process(Chain.of(graph), table, constant(np.eye(size)).broadcast(p.strata, size, size), {}), []
    first = observed.known[observed.visits.is_first & (observed.weight > 0)]
    index = np.flatnonzero(
        ~graph.only(~observed.is_loss).absorbing & (observed.hidden_start or np.isin(np.arange(size), first))
    )
    names = [graph.states[k] for k in index]
    share = p.add(
        "class_share", {"first_state": names}, Prior("beta", (1.0, 1.0)), domain=PROBABILITY, key="class_weight"
    )
    entry = two_classes(spread_out(share, index, size))
    label = "class 2" if kind == 2 else "stayer"
    weights = Quantity(
        "class_weight", share, pairs=[(n, None) for n in names], term=[label] * len(names), scale="logit", checked=True
    )
    one, two = each_class_alone(p.strata, size)
    binding.assumptions.append(
        "Among people first seen in the same state, the share in each class is the same for all."
    )
    if kind != 2:
        if ends := [state for state in graph.states if state not in (*graph.moving, observed.scheme.lost)]:
            binding.assumptions.append(f"Stayers never enter {listing(ends)} either.")
        table = concatenate([table, table[:, :, observed.is_loss]])
        return process(Chain.of(graph, observed.is_loss), table, entry, {"mover": one}), [weights]

    # Loss is the same in both classes, unless a prior names it.
    named = p.given.get("class_ratio")
    differs = ~observed.is_loss | [isinstance(named, Mapping) and move in named for move in graph.labels]
    own = np.unique(targets.group[differs])
    labels = [targets.labels[target] for target in own]
    given = [p.find("class_ratio", [label]) for label in labels]
    priors = [log_ratio_prior(prior, "class_ratio") if prior else Prior("normal", (0.0, 2.0)) for prior in given]
    if priors[0].family == "normal":  # class 2 is the one in which the first transition is faster
        priors[0] = Prior("truncatednormal", (*priors[0].arguments, 0.0, np.inf))
    elif priors[0].support[0] < 0:
        raise BayespanelError(f"class_ratio for {labels[0]!r} must be at least 1: it orders the classes.")
    free = p.declare(
        "log_class_ratio", {"class_target": labels}, lambda _, at: priors[at], key="class_ratio", unit=np.array(2.0)
    )
    log_ratio = spread_out(free, own, len(targets.labels))[:, targets.group]
    ratio, pairs = exp(log_ratio)[:, differs], graph.only(differs).pairs
    quantities = [
        Quantity(
            "class_rate", rates[:, differs] * ratio, pairs=pairs, term=[label] * len(pairs), per_time=1, checked=True
        ),
        Quantity("class_ratio", ratio, pairs=pairs, term=[label] * len(pairs)),
        weights,
    ]
    is_base = np.arange(table.shape[1]) < observed.periods.count
    table = concatenate([table, table + log_ratio[:, None] * is_base[:, None]])
    return process(Chain.of(graph, np.ones(differs.size, bool)), table, entry, {"class 1": one, label: two}), quantities
