"""Models whose states and transitions the user chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Self

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.observation.emission import has_accuracy
from bayespanel.core.observation.scheme import single_states
from bayespanel.core.parameters.labels import ends
from bayespanel.core.parameters.priors import fixed
from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.cohort import CohortModel
from bayespanel.families.model import TWO_STATES, DesignStates, option
from bayespanel.panel.panel import Panel

_MOST_MOVES = 30  # in a message


def _transitions(value: Any, name: str) -> tuple[str, ...]:
    labels = options.texts([" -> ".join(ends(item)) for item in options.texts(value, name)], name)
    if not labels:
        raise options.wrong(name, "a list of at least one transition", value)
    return labels


def _no_default(panel: Panel, live: Sequence[str]) -> BayespanelError:
    """The error for data without exactly two states, with the likeliest remedy first."""
    opening = f"{panel.source} has the states {listing(live)}, and only two states have default transitions."
    if len(live) < 2 and panel.outcomes:
        return BayespanelError(
            f"{panel.source} has outcomes, and the model needs each one's family, as in "
            f"outcomes={{{panel.outcomes[0]!r}: 'normal'}}."
        )
    if len(live) < 2:
        return BayespanelError(
            f"{opening} List them with transitions=, or name both states when reading, with states=."
        )
    visits = panel.visits
    rows = {state: visits.row[visits.state == panel.states.index(state)] for state in live}
    rare = min(live, key=lambda state: rows[state].size)
    hint = " For two species, use TwoSpecies." if panel.species else ""
    if alike := get_close_matches(rare, [state for state in live if state != rare], n=1, cutoff=0.8):
        hint += f" Is {rare!r} in rows {listing(np.unique(rows[rare]), 5)} a misspelling of {alike[0]!r}?"
    return BayespanelError(
        f"{opening}{hint} If one state means lost to follow-up, name it with lost=. Otherwise list the moves that can "
        f"happen directly, as in transitions={_moves_seen(panel, live)}. Those are the changes in the data: leave out "
        "any that must pass through another state."
    )


def _moves_seen(panel: Panel, states: Sequence[str]) -> list[str]:
    visits, labels = panel.visits, np.array(panel.states)
    starts = visits.starts[visits.weight[visits.person[visits.starts]] > 0]
    pairs = labels[np.unique(np.column_stack([visits.state[starts], visits.state[starts + 1]]), axis=0)]
    return [f"{start} -> {end}" for start, end in pairs if start != end and {start, end} <= set(states)][:_MOST_MOVES]


@dataclass(frozen=True, kw_only=True, repr=False)
class StateModel(CohortModel, abstract=True):
    transitions: Sequence[str] | None = option(None, _transitions)
    positive: str | None = option(None, options.text)

    def validate(self) -> None:
        super().validate()
        if self.lost in [ends(label)[0] for label in self.transitions or ()]:
            raise BayespanelError(f"Nobody returns from the lost state, so {self.lost!r} cannot start a transition.")

    def with_transitions(self, transitions: list[str]) -> Self:
        return self if self.transitions else replace(self, transitions=transitions)

    def own_graph(self, panel: Panel | None) -> Graph:
        if self.transitions:
            pairs = [ends(label) for label in self.transitions]
        else:
            first, second = TWO_STATES if panel is None else self._two_states(panel)
            pairs = [(first, second), (second, first)]
        return Graph.of(list(dict.fromkeys(state for pair in pairs for state in pair)), pairs)

    def _two_states(self, panel: Panel) -> list[str]:
        seen = single_states(panel, self.state_sets or {})
        if self.outcomes and {*seen, self.origin} <= {*TWO_STATES, self.lost, None}:
            return list(TWO_STATES)
        if self.origin and self.origin not in seen and len(set(seen) - {self.lost}) > 1:
            raise unknown("origin", self.origin, seen)
        live = [state for state in dict.fromkeys([*filter(None, [self.origin]), *seen]) if state != self.lost]
        if len(live) != 2:
            raise _no_default(panel, live)
        return live

    def graph(self, panel: Panel) -> Graph:
        """The states in the data's order, and their transitions.

        A state that ``transitions`` names need not be in the data. If it is not, the fit remarks on that.
        """
        graph = self.with_loss(self.own_graph(panel), panel) if self.transitions else super().graph(panel)
        states = list(graph.states)
        seen = single_states(panel, self.state_sets or {})
        if set(states) <= set(seen):
            states.sort(key=seen.index)
        elif all(state.isdecimal() for state in states):
            states.sort(key=int)
        return Graph.of(states, graph.pairs)

    def closed(self, graph: Graph) -> np.ndarray:
        """By transition: whether its rate is fixed at zero."""
        rates = self.given_priors().get("rate")
        return np.array([isinstance(rates, Mapping) and rates.get(label) == fixed(0) for label in graph.labels], bool)

    def design_states(self) -> DesignStates:
        design = super().design_states()
        order = sorted(design.states, key=lambda state: (state == self.lost, int(state) if state.isdecimal() else 0))
        return design._replace(states=tuple(order))

    def binding(self, panel: Panel, by: tuple[str, ...], other_columns: Sequence[str] = ()) -> Binding:
        binding = super().binding(panel, by, other_columns)
        states = [state for state in binding.observed.graph.states if state != self.lost]
        if self.positive and self.positive not in states:
            raise unknown("positive state", self.positive, states)
        if not self.transitions and not self.closed(binding.observed.graph).any():
            binding.assumptions.append("People can move both ways between the two states.")
        needs_positive = has_accuracy(self.given_priors()) or self.treated
        is_guessed = needs_positive and not self.positive and panel.layout != "tables"
        if is_guessed and set(binding.observed.graph.live(self.lost)) == {"1", "2"}:
            binding.remarks.append(
                "State '2' is taken as positive, and '1' as negative. Set positive= to confirm or change that."
            )
        return binding
