"""Which measures the states of a model allow, and how each follows from the rates."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.process.graph import Graph
from bayespanel.panel.states import positive_state
from bayespanel.results.estimates import Fitted

INCIDENCE, RECOVERY, RATE, DURATION, PREVALENCE = "incidence", "recovery", "rate", "duration", "prevalence"
PER_TIME = {INCIDENCE: 1, RECOVERY: 1, RATE: 1, DURATION: -1, PREVALENCE: 0}


@dataclass(frozen=True, eq=False)
class Flow:
    """Some transitions, and the states in which a person is at risk of one of them."""

    moves: np.ndarray  # by transition
    at_risk: np.ndarray  # by state


@dataclass(frozen=True, eq=False)
class Measure:
    """A rate is that of its ``flow``, and a duration the reciprocal. A prevalence is of the states that it leaves.

    ``inflow`` is for a prevalence: the way back into those states.
    """

    name: str
    of: str  # the state, the species or the transition
    flow: Flow
    inflow: Flow | None = None


def measures_of(fit: Fitted) -> list[Measure]:
    """Loss to follow-up is no part of any."""
    graph, lost = fit.bound.observed.graph, fit.bound.observed.scheme.lost
    is_followed = np.array([state != lost for state in graph.states])
    is_counted = is_followed[graph.target]
    has_equilibrium = not (graph.absorbing & is_followed).any()

    def flow(start: np.ndarray, end: np.ndarray) -> Flow:
        return Flow(start[graph.source] & end[graph.target] & is_counted, start)

    found, is_named = [], ~is_counted
    for name, (well, infected) in _infections(fit).items():
        gain, recovery, any_exit = flow(well, infected), flow(infected, well), flow(infected, ~infected)
        own = [Measure(INCIDENCE, name, gain), Measure(RECOVERY, name, recovery), Measure(DURATION, name, any_exit)]
        own += [Measure(PREVALENCE, name, recovery, gain)] * has_equilibrium
        found += [measure for measure in own if measure.flow.moves.any()]
        is_named = is_named | gain.moves | recovery.moves

    one_state = np.eye(len(graph.states), dtype=bool)
    others = [
        Measure(RATE, graph.labels[at], flow(one_state[graph.source[at]], one_state[graph.target[at]]))
        for at in np.flatnonzero(~is_named)
    ]
    if found:
        return found + others
    stays, shares = [], []
    for state, alone in zip(graph.states, one_state, strict=True):
        if (way_out := flow(alone, ~alone)).moves.any():
            stays.append(Measure(DURATION, state, way_out))
            shares.append(Measure(PREVALENCE, state, way_out, flow(~alone, alone)))
    return others + stays + (shares if has_equilibrium and not changes_with_time(fit) else [])


def changes_with_time(fit: Fitted) -> bool:
    """Whether one person's rates do, so that the model has no equilibrium of its own."""
    observed, design = fit.bound.observed, fit.bound.predictor.design
    return bool(observed.periods.given or design.courses or any(map(observed.changes_with_time, design.names)))


def infected_state(fit: Fitted) -> str | None:
    """The state that the model names as positive; or of two in which people are examined, the one that seems so."""
    observed = fit.bound.observed
    examined = _examined(observed.graph, observed.scheme.lost)
    if stated := getattr(fit.model, "positive", None):
        return stated
    if len(examined) != 2:
        return None
    if named := positive_state(examined):
        return named
    is_table = fit.panel.layout != "visits" and fit.panel.states[1] in examined
    return fit.panel.states[1] if is_table else None


def _examined(graph: Graph, lost: str | None) -> list[str]:
    """Without loss; and of more than two, without such states as death."""
    followed = [state for state in graph.states if state != lost]
    if len(followed) == 2:
        return followed
    infected = positive_state(followed)
    return [state for state in followed if state in graph.moving or state == infected]


def _infections(fit: Fitted) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name: the states without it, and those with it."""
    observed = fit.bound.observed
    states = np.array(observed.graph.states)
    if fit.model.kind == "two-species":
        neither, first, second, both = states[:4]
        return {
            str(own): (np.isin(states, [neither, other]), np.isin(states, [own, both]))
            for own, other in ((first, second), (second, first))
        }
    if (infected := infected_state(fit)) is None:
        return {}
    is_examined = np.isin(states, _examined(observed.graph, observed.scheme.lost))
    return {infected: (is_examined & (states != infected), states == infected)}
