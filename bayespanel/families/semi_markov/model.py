"""Semi-Markov models with Weibull or Gamma sojourns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import ERROR_PRIORS
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.parameters.priors import between
from bayespanel.core.process.graph import Graph
from bayespanel.core.regression.effects import Targets
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.model import option
from bayespanel.families.semi_markov.exact import bind_exact
from bayespanel.families.semi_markov.parameters import FAMILIES
from bayespanel.families.semi_markov.visits import bind_visits
from bayespanel.families.states import StateModel
from bayespanel.panel.panel import Panel

_NOT_EXACT = ("exact_entry", "state_sets", "origin", *ERROR_PRIORS, "start")


def _sojourn(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        return {state: options.choice(family, name, FAMILIES) for state, family in options.table(value, name).items()}
    return options.choice(value, name, FAMILIES)


@dataclass(frozen=True, kw_only=True, repr=False)
class SemiMarkov(StateModel):
    """The hazard of leaving a state depends on the time already spent in it.

    Parameters
    ----------
    sojourn : {"weibull", "gamma", "exponential"} or dict
        The law of the time in a state; or a dict by state, where those not named are exponential.
    observation : {"panel", "exact"}
        ``"panel"``: states are seen at visits, and each state has one shape and scale. ``"exact"``: every row is
        a transition as it happened (or the end of follow-up), and each transition has a shape and scale.
    start : {"equilibrium", "fresh"}, optional
        For ``"panel"``: whether people are first met part-way through a spell or as it begins. The default is
        equilibrium if every state can be reached again (loss aside) and there is no ``origin``.
    formula : str or dict, optional
        For ``"panel"``, covariates change the pace of a sojourn, and a dict is by state. For ``"exact"`` they
        multiply hazards, and a dict is by transition.
    priors : dict, optional
        ``shape``, ``scale`` and ``next`` (next-state probabilities). In place of the last two, ``"panel"`` takes by
        default ``rate``: the next-state probability over the mean sojourn.

    The other options are those of `Markov`, without ``cuts``, ``classes`` and ``exact_times``.

    Examples
    --------
    >>> SemiMarkov(sojourn={"positive": "gamma"})
    SemiMarkov(sojourn={'positive': 'gamma'})
    """

    sojourn: Any = option("weibull", _sojourn)
    observation: str = option("panel", lambda value, name: options.choice(value, name, ("panel", "exact")))
    start: str | None = option(None, lambda value, name: options.choice(value, name, ("equilibrium", "fresh")))

    kind: ClassVar[str] = "semi-markov"
    target_accept: ClassVar[float] = 0.8
    own_priors: ClassVar[tuple[str, ...]] = ("shape", "scale", "next", "rate_ratio")

    def validate(self) -> None:
        super().validate()
        remedies = {"cuts": "Use Markov", "classes": "Use Markov", "exact_times": "Set observation='exact'"}
        for name, remedy in remedies.items():
            if getattr(self, name):
                raise BayespanelError(f"SemiMarkov cannot be combined with {name}. {remedy} instead.")
        for name in _NOT_EXACT if self.observation == "exact" else ():
            if getattr(self, name) or name in self.given_priors():
                raise BayespanelError(f"observation='exact' cannot be combined with {name}. Use observation='panel'.")
        if "rate" in self.given_priors() and {"scale", "next"} & set(self.given_priors()):
            raise BayespanelError("Give priors for rate, or for scale and next, but not both: each sets the other.")

    def prior_sets(self, gap: float) -> dict[str, Any]:
        return {"default": None, "narrow": {"shape": between(0.8, 1.25)}, "wide": {"shape": between(0.1, 10)}}

    def scheme(self) -> Scheme:
        return replace(super().scheme(), exact_times=self.observation == "exact")

    def targets(self, graph: Graph) -> Targets:
        if self.observation == "exact":
            return super().targets(graph)
        moving = np.flatnonzero(~graph.absorbing)
        ways = [np.flatnonzero(graph.source == k) for k in moving]
        pairs = [graph.pairs[way[0]] if way.size == 1 else (graph.pairs[way[0]][0], None) for way in ways]
        return Targets([graph.states[k] for k in moving], np.arange(moving.size), pairs)

    def _families(self, graph: Graph) -> list[str]:
        """By state."""
        moving = graph.moving
        chosen = self.sojourn if isinstance(self.sojourn, Mapping) else dict.fromkeys(moving, self.sojourn)
        for state in set(chosen) - set(moving):
            raise unknown("state in sojourn (it must have a way out)", state, moving)
        return [chosen.get(state, "exponential") for state in graph.states]

    def assemble(self, panel: Panel, by: tuple[str, ...]) -> BoundModel:
        binding = self.binding(panel, by)
        families = self._families(binding.observed.graph)
        if self.observation == "exact":
            return bind_exact(binding, families)
        return bind_visits(binding, families, self.start)

    def in_words(self) -> str:
        laws = (
            listing(f"{f} in {state}" for state, f in self.sojourn.items())
            if isinstance(self.sojourn, dict)
            else self.sojourn
        )
        seen = "with every transition exactly timed" if self.observation == "exact" else "seen at visits"
        moves = f" The transitions are {listing(self.transitions, 30)}." if self.transitions else ""
        return f"A semi-Markov process ({laws} sojourns), {seen}.{moves}{self.option_words()}"
