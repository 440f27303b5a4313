"""The Markov chain with any states and transitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, ClassVar, Self

import numpy as np

from bayespanel import options
from bayespanel.core.autodiff.expression import Expr, log_floored, stack
from bayespanel.core.observation.emission import has_accuracy
from bayespanel.core.observation.observed import single_states
from bayespanel.core.parameters.blocks import default_rate
from bayespanel.core.parameters.labels import ends, tidy_label
from bayespanel.core.parameters.priors import fixed
from bayespanel.core.parameters.quantities import Report
from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.cohort import COHORT_PRIORS, CohortModel, Dims, Setting
from bayespanel.families.model import TWO_STATES, option
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import positive_state


def _transitions(value: Any, name: str) -> tuple[str, ...]:
    labels = options.texts([" -> ".join(ends(item)) for item in options.texts(value, name)], name)
    if not labels:
        raise options.wrong(name, "a list of at least one transition", value)
    return labels


def _no_default(panel: Panel, live: Sequence[str]) -> BayespanelError:
    """The error for data without exactly two states, with the likeliest remedy first."""
    opening = f"{panel.source} has the states {listing(live)}, and only two states have default transitions."
    if len(live) < 2:
        return BayespanelError(
            f"{opening} List them with transitions=, or name both states when reading, with states=."
        )
    visits = panel.visits
    rows = {state: visits.row[visits.state == panel.states.index(state)] for state in live}
    rare = min(live, key=lambda state: rows[state].size)
    hint = " For two species, use TwoSpecies." * bool(panel.species)
    for alike in get_close_matches(rare, [state for state in live if state != rare], n=1, cutoff=0.8):
        hint += f" Is {rare!r} in rows {listing(np.unique(rows[rare]), 5)} a misspelling of {alike!r}?"
    example = [f"{live[i]} -> {live[j]}" for i, j in ((0, 1), (1, 0), (1, 2))]
    return BayespanelError(
        f"{opening}{hint} List the allowed ones, as in transitions={example}; "
        "if one state means lost to follow-up, name it with lost=."
    )


def free_rates(s: Setting, dims: Dims, plain: bool, chosen: Ints | slice = slice(None), name: str = "rate") -> Expr:
    """Rates with independent priors, by stratum, period and transition."""
    records, p = s.records, s.parameters
    labels = np.array(records.graph.labels, object)[chosen].tolist()
    start = records.crude_rates()[:, chosen]
    rates = p.add(
        name if plain else f"base_{name}",
        {**dims, "transition" if name == "rate" else f"{name}_transition": labels},
        lambda stratum, _: default_rate(records.typical_gap[stratum]),
        key="rate",
        start=start[:, None] if dims else start,
    )
    priors = p.blocks[name if plain else f"base_{name}"].priors.reshape(-1, len(labels))
    records.note_closed([label for label, own in zip(labels, priors.T, strict=True) if set(own) == {fixed(0)}])
    return rates.reshape(p.strata, -1, len(labels))


def loss_pairs(states: Sequence[str], lost: str | None) -> list[tuple[str, str]]:
    return [(state, lost) for state in states if state != lost] if lost else []


def two_state_test(states: Sequence[str], live: Sequence[str], positive: str | None, need: str) -> Ints:
    """By state: 1 for the positive one, 0 for the other of the two ``live`` states, and -1 for the rest."""
    if len(live) != 2:
        raise BayespanelError(f"{need} needs two states, not {listing(live)}. Use misclassification for more.")
    positive = positive or positive_state(live)
    if positive is None:
        raise BayespanelError(f"{need} needs to know which of {listing(live)} means infected. Set positive=.")
    if positive not in live:
        raise unknown("positive state", positive, live)
    return np.array([int(state == positive) if state in live else -1 for state in states])


@dataclass(frozen=True, kw_only=True, repr=False)
class StateModel(CohortModel):
    """A cohort model whose states and transitions the user chooses."""

    transitions: Sequence[str] | None = option(None, _transitions)
    positive: str | None = option(None, options.text)

    def _validate(self) -> None:
        super()._validate()
        if self.positive and not (self.lost or has_accuracy(self._given())):
            raise BayespanelError("positive has no effect without lost, sensitivity or specificity. Leave it out.")
        if self.lost in [ends(label)[0] for label in self.transitions or ()]:
            raise BayespanelError(f"Nobody returns from the lost state, so {self.lost!r} cannot start a transition.")

    def _with_transitions(self, transitions: list[str]) -> Self:
        return self if self.transitions else replace(self, transitions=transitions)

    def _design_states(self) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
        pairs = [ends(label) for label in self.transitions] if self.transitions else [TWO_STATES, TWO_STATES[::-1]]
        states = list(dict.fromkeys([*(state for pair in pairs for state in pair), *filter(None, [self.lost])]))
        states.sort(key=lambda state: (state == self.lost, int(state) if state.isdecimal() else 0))
        return tuple(states), tuple(dict.fromkeys(start for start, _ in pairs)), ()

    def _graph(self, panel: Panel) -> Graph:
        seen = single_states(panel, self.state_sets or {})
        if self.lost and self.lost not in seen and not self.transitions:
            raise unknown("lost state", self.lost, seen)
        if self.transitions:
            pairs = [ends(label) for label in self.transitions]
        else:
            if self.origin and self.origin not in seen and len(set(seen) - {self.lost}) > 1:
                raise unknown("origin", self.origin, seen)
            live = [state for state in dict.fromkeys([*filter(None, [self.origin]), *seen]) if state != self.lost]
            if len(live) != 2:
                raise _no_default(panel, live)
            pairs = [(live[0], live[1]), (live[1], live[0])]
        states = list(dict.fromkeys(state for pair in pairs for state in pair))
        if not any(end == self.lost for _, end in pairs):
            pairs += loss_pairs(states, self.lost)
        states = list(dict.fromkeys(state for pair in pairs for state in pair))
        if set(states) <= set(seen):
            states.sort(key=seen.index)
        elif all(state.isdecimal() for state in states):
            states.sort(key=int)
        return Graph.of(states, pairs)

    def _setting(self, panel: Panel, by: tuple[str, ...]) -> Setting:
        s = super()._setting(panel, by)
        is_tested = has_accuracy(self._given())
        if (
            is_tested
            and not self.positive
            and panel.layout != "tables"
            and set(self._live(s.records.graph)) == {"1", "2"}
        ):
            s.records.remarks.append(
                "State '2' is taken as positive, and '1' as negative. Set positive= to confirm or change that."
            )
        return s

    def _live(self, graph: Graph) -> list[str]:
        live = [state for state in graph.states if state != self.lost]
        moving = [state for state, stuck in zip(graph.states, graph.absorbing, strict=True) if not stuck]
        return moving if len(live) > 2 else live

    def _tests(self, graph: Graph) -> Mapping[str, Ints]:
        return {"test": two_state_test(graph.states, self._live(graph), self.positive, "sensitivity or specificity")}


@dataclass(frozen=True, kw_only=True, repr=False)
class Markov(StateModel):
    """A continuous-time Markov chain seen at visits.

    Parameters
    ----------
    transitions : list of str, optional
        Such as ``["1 -> 2", "2 -> 1", "2 -> 3"]``. By default, two states with moves both ways.
    lost : str, optional
        The state that means lost to follow-up. Every other state gets a transition to it, unless
        ``transitions`` has some.
    formula : str or dict, optional
        Covariates and random intercepts, for all transitions or by transition: ``"sex + (1|village)"``.
        A covariate keeps its value from the start of each gap.
    drop_incomplete : bool
        Leave out visits that lack a covariate, rather than refuse them.
    cuts : list, optional
        Times or dates at which the rates change.
    clock, clock_unit : str, optional
        What the cuts lie on, if not the time column: ``"study"`` (time since the person's first visit) or a
        column such as age; and its unit, if not the data's.
    smooth : bool
        Tie the periods' log rates together by a random walk.
    effects_by_period : bool
        Let hazard ratios differ between periods.
    exact_entry : list of str, optional
        States that are never left and whose entry is exactly timed, such as death.
    exact_times : bool or str
        Every transition is seen when it happens; or a 0/1 column marking the rows that end such gaps.
    state_sets : dict, optional
        Labels that mean "one of these states": ``{"alive": ["1", "2"]}``. A label ``"1|2"`` needs no entry.
    origin : str, optional
        The state that everyone was in at time 0.
    sensitivity, specificity : prior, optional
        Of the test. One that is not given is 1.
    positive : str, optional
        The state that the test detects, when the labels do not make it plain.
    misclassification : dict or list, optional
        ``{"true -> read": prior}``, or a list of such errors, each with the prior Beta(1, 9).
    error_free : str, optional
        A 0/1 column marking readings that are known to be right.
    classes : 2 or "mover-stayer", optional
        Latent classes of people.
    priors : dict, optional
        By name, then optionally by transition, term or state: ``{"rate": {"1 -> 2": between(0.01, 0.5)}}``.

    Examples
    --------
    >>> Markov(transitions=["well -> ill", "ill -> well", "ill -> dead"], exact_entry=["dead"])
    Markov(exact_entry=['dead'], transitions=['well -> ill', 'ill -> well', 'ill -> dead'])
    """

    kind: ClassVar[str] = "markov"
    _prior_names: ClassVar[tuple[str, ...]] = ("rate", *COHORT_PRIORS)

    def _validate(self) -> None:
        super()._validate()
        if self.transitions and not self.lost:
            for name, keyed in (
                ("formula", self.formula),
                ("the priors for 'rate':", self._given().get("rate")),
            ):
                for key in keyed if isinstance(keyed, Mapping) else ():
                    if "->" in key and tidy_label(key) not in self.transitions:
                        raise unknown(f"transition in {name}", key, self.transitions)

    def _log_rates(self, s: Setting, dims: Dims, plain: bool) -> tuple[Expr, np.ndarray, set[Any]]:
        labels, periods = s.records.graph.labels, dims.get("period", [""])
        at_zero = [any(s.parameters.find("rate", [label, *filter(None, [k])]) for k in periods) for label in labels]
        return log_floored(free_rates(s, dims, plain)), np.array(at_zero), set(labels)

    def _reports(self, s: Setting, rates: Expr) -> list[Report]:
        graph = s.records.graph
        live = self._live(graph)
        if not self.lost or len(live) != 2 or not (self.positive or positive_state(live)):
            return []
        result = two_state_test(graph.states, live, self.positive, "lost")
        sick, well = (graph.states[list(result).index(value)] for value in (1, 0))
        if not {(well, sick), (sick, well)} <= set(graph.pairs):
            return []
        gain, loss = (rates[:, graph.pairs.index(pair)] for pair in ((well, sick), (sick, well)))
        return [
            Report("equilibrium_prevalence", stack([gain / (gain + loss)]), pairs=[(sick, None)], scale="logit"),
            Report("episode_length", stack([1.0 / loss]), pairs=[(sick, None)], per_time=-1),
        ]

    def _words(self) -> str:
        moves = (
            f"the transitions {listing(self.transitions, 30)}" if self.transitions else "two states and moves both ways"
        )
        return f"A continuous-time Markov chain with {moves}.{self._option_words()}"
