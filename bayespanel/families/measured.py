"""What a model's options say of its outcomes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayespanel.core.observation.outcomes.declaring import Levels, PlannedOutcome
from bayespanel.core.observation.outcomes.settings import Outcome
from bayespanel.core.parameters.labels import by_label
from bayespanel.core.process.graph import Graph
from bayespanel.core.regression import formula as formulas
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import polarity


def silent_states(panel: Panel, graph: Graph, outcomes: Sequence[Outcome], unmeasured: Sequence[str]) -> list[str]:
    """The final states in which nothing is measured: the ``unmeasured``, and any whose rows all lack some outcome."""
    labels = np.array(panel.states, object)[panel.visits.state]
    is_complete = np.all([each.column(panel).notna() for each in outcomes], axis=0)
    never_complete = set(labels) - set(labels[is_complete])
    return [state for state in graph.states if state not in graph.moving and state in {*unmeasured, *never_complete}]


def levels_by_state(graph: Graph, silent: Sequence[str], positive: str | None) -> Levels:
    """Each state in which outcomes are measured is a level. Of two, the negative one comes first."""
    labels = [state for state in graph.states if state not in silent]
    if len(labels) < 2:
        raise BayespanelError(f"Outcomes need two or more states to tell apart, and this model has {listing(labels)}.")
    if positive and positive not in labels:
        raise unknown("positive state", positive, labels)
    signs = [label == positive if positive else polarity(label) for label in labels]  # None where it is not plain
    is_named = len(labels) == 2 and signs[0] != signs[1]
    if is_named and (signs[0] is True or signs[1] is False):
        labels.reverse()
    of_state = np.array([labels.index(state) if state in labels else -1 for state in graph.states])
    return Levels(of_state, labels, is_named)


def planned_outcomes(
    outcomes: Sequence[Outcome], formula: Any, levels: Callable[[Outcome], Levels]
) -> list[PlannedOutcome]:
    names = [each.name for each in outcomes]
    chosen = by_label(formula, names, "key in outcome_formula")
    planned = [PlannedOutcome(each, levels(each), formulas.parse(chosen.get(each.name) or "1")) for each in outcomes]
    for each in planned:
        each.formula.refuse_curves("outcome_formula")
    return planned
