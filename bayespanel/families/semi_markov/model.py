"""Semi-Markov models with Weibull or Gamma sojourns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import ERROR_PRIORS
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.parameters.labels import by_label
from bayespanel.core.parameters.priors import between
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.phases import NEWEST_TABLE
from bayespanel.core.regression.effects import Targets
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.model import option
from bayespanel.families.option_texts import with_shared_options
from bayespanel.families.semi_markov.exact import bind_exact
from bayespanel.families.semi_markov.parameters import FAMILIES, SHAPED_FAMILIES
from bayespanel.families.semi_markov.two_phase import TWO_PHASE
from bayespanel.families.semi_markov.visits import bind_visits
from bayespanel.families.states import StateModel
from bayespanel.panel.panel import Panel

_NOT_SEMI_MARKOV = ("cuts", "clock", "smooth", "effects_by_period", "classes")
_NOT_EXACT = (
    "exact_entry",
    "state_sets",
    "origin",
    *ERROR_PRIORS,
    "error_free",
    "initial_formula",
    "start",
    "outcomes",
    "treated",
    "max_step",
)


def _sojourn(value: Any, name: str) -> Any:
    known = (*FAMILIES, TWO_PHASE)
    if isinstance(value, Mapping):
        return {state: options.choice(family, name, known) for state, family in options.table(value, name).items()}
    return options.choice(value, name, known)


@with_shared_options
@dataclass(frozen=True, kw_only=True, repr=False)
class SemiMarkov(StateModel):
    """Rates and durations, where the chance of leaving a state depends on the time already spent in it.

    The length of a stay in a state, called a sojourn or a spell, follows a Weibull or Gamma distribution. A ``shape``
    above 1 means that the hazard of leaving rises during the stay, and a shape of 1 gives the model of ``bp.Markov``.
    To learn a shape from visits takes three or more for each person, with gaps shorter than the mean stay. Give every
    option by name.

    Parameters
    ----------
    sojourn
        The distribution of the length of a stay: ``"weibull"`` (the default), ``"gamma"``, ``"exponential"``, or
        ``"two-phase"``, in which a stay may pass to a second phase that has rates of its own. A dict gives one for each
        state, and those that it does not name are exponential. With visits, shapes run from 0.25 up to 3.5 for a
        Weibull, or up to 6 for a Gamma.
    observation
        What a row of the data is. With ``"panel"``, the default, it is a state seen at a visit, and each state has one
        shape and scale. With ``"exact"`` it is a change at the moment when it happened, or the end of follow-up, and
        each transition has a shape and scale. ``"exact"`` cannot be combined with ``start``, ``exact_entry``,
        ``state_sets``, ``origin``, an imperfect test, ``outcomes``, ``treated``, ``season()`` or ``s()``.
    start
        Whether people are first met part-way through a stay (``"equilibrium"``) or as it begins (``"fresh"``). By
        default it is part-way in each state that people can return to. It is fresh in the other states, and in all
        states if there is an ``origin``.
    formula
        Covariates and random intercepts, written as for ``bp.Markov``. With ``observation="panel"`` they speed up or
        slow down a stay, and the keys of a dict are states, or transitions to the ``lost`` state. With ``"exact"`` they
        multiply hazards, and the keys are transitions. By default everyone has the same rates.
    priors
        What you believe before seeing the data, as a dict by parameter, written as for ``bp.Markov``. The parameters
        are ``shape``, ``scale`` and ``next`` (the chance of each next state). With ``observation="panel"``, unless you
        give a prior for one of the last two, their place is taken by ``rate``: the chance of the next state over the
        mean length of the stay. Loss to follow-up always takes ``rate``. A two-phase stay has ``phase_ratio`` and
        ``phase_share`` in place of a shape. The manual's page on priors lists the defaults.
    phase_table
        The version of the numerical approximation to Weibull and Gamma stays, which by default is the newest.
        ``bp.load`` sets it for a fit that was saved with an older one. Leave it out of a new analysis.
    clock_unit
        The unit of an age in ``s()``: ``"hour"``, ``"day"``, ``"week"``, ``"month"`` or ``"year"``. By default it is
        worked out from the column's values or its name.
    cuts, clock, smooth, effects_by_period, classes
        This model refuses these options. Use ``bp.Markov`` for them.
    exact_times
        This model refuses this option. Set ``observation="exact"`` instead.

    Examples
    --------
    The mean time spent in each state, in years, when infections have a Gamma distribution:

    >>> import bayespanel as bp
    >>> cohort = bp.datasets.load("simulated_cohort")
    >>> summary = bp.mle(bp.SemiMarkov(sojourn={"positive": "gamma"}), cohort).summary()
    >>> print(summary.query("quantity == 'mean_sojourn'")[["from", "estimate"]].round().to_string(index=False))
        from  estimate
    negative       4.0
    positive      16.0
    """

    sojourn: Any = option("weibull", _sojourn)
    observation: str = option("panel", lambda value, name: options.choice(value, name, ("panel", "exact")))
    start: str | None = option(None, lambda value, name: options.choice(value, name, ("equilibrium", "fresh")))
    phase_table: int = option(NEWEST_TABLE, lambda value, name: options.whole(value, name, 1, NEWEST_TABLE))

    kind: ClassVar[str] = "semi-markov"
    target_accept: ClassVar[float] = 0.8
    own_priors: ClassVar[tuple[str, ...]] = ("shape", "scale", "next", "rate_ratio", "phase_ratio", "phase_share")

    def validate(self) -> None:
        for name, remedy in self._refused().items():
            if getattr(self, name) or name in self.given_priors():
                subject = "observation='exact'" if name in _NOT_EXACT else "SemiMarkov"
                raise BayespanelError(f"{subject} cannot be combined with {name}. {remedy} instead.")
        super().validate()
        if self.phase_table != NEWEST_TABLE and not self.is_approximated():
            raise BayespanelError("phase_table is for Weibull or Gamma sojourns seen at visits. Leave it out.")
        if TWO_PHASE in self._laws() and (self.observation == "exact" or self.is_approximated()):
            raise BayespanelError(
                "A two-phase sojourn needs observation='panel', and other sojourns like it or exponential."
            )
        if "rate" in self.given_priors() and {"scale", "next"} & set(self.given_priors()) and not self.lost:
            raise BayespanelError("Give priors for rate, or for scale and next, but not both: each sets the other.")

    def _laws(self) -> set[str]:
        return set(self.sojourn.values()) if isinstance(self.sojourn, Mapping) else {self.sojourn}

    def is_approximated(self) -> bool:
        """Whether phases stand for some law."""
        return self.observation == "panel" and bool(self._laws() & set(SHAPED_FAMILIES))

    def _refused(self) -> dict[str, str]:
        """The shared options that cannot apply, each with a remedy."""
        refused = dict.fromkeys(_NOT_SEMI_MARKOV, "Use Markov") | {"exact_times": "Set observation='exact'"}
        return refused | dict.fromkeys(_NOT_EXACT if self.observation == "exact" else (), "Use observation='panel'")

    def offered(self) -> set[str]:
        return super().offered() - set(self._refused())

    def prior_sets(self, gap: float) -> dict[str, Any]:
        if TWO_PHASE in self._laws():
            return {
                "default": None,
                "narrow": {"phase_ratio": between(0.5, 2)},
                "wide": {"phase_ratio": between(0.001, 1000)},
            }
        return {"default": None, "narrow": {"shape": between(0.8, 1.25)}, "wide": {"shape": between(0.1, 10)}}

    def scheme(self, graph: Graph) -> Scheme:
        has_law = np.array(self._families(graph)) != "exponential"
        begins = bool((self._fresh(graph) & has_law).any()) and not (self.origin or self.legacy)
        return replace(super().scheme(graph), exact_times=self.observation == "exact", spells_begin_at_entry=begins)

    def _own_moves(self, graph: Graph) -> Graph:
        """The graph without loss, which is no part of a sojourn law."""
        return graph if self.legacy else graph.only(~graph.leads_to(self.lost))

    def _fresh(self, graph: Graph) -> np.ndarray:
        """By state: whether a spell begins at the first visit. By default it does if nobody can return to the state."""
        if self.start or self.origin or self.observation == "exact":
            return np.full(len(graph.states), self.start != "equilibrium")
        if self.legacy:
            live = np.array(graph.states) != self.lost
            return np.full(len(graph.states), not graph.reachable[live][:, live].all())
        return ~graph.only(~self.closed(graph)).can_return

    def _competing(self, graph: Graph) -> np.ndarray:
        """By transition: whether it is a loss that cuts a sojourn short, as `Spells` describes.

        Where loss is a state's only way out, it is an ordinary exponential transition.
        """
        return graph.leads_to(None if self.legacy else self.lost) & ~self._own_moves(graph).absorbing[graph.source]

    def targets(self, graph: Graph) -> Targets:
        """With visits, covariates act on each state's pace, and on each loss that competes with it."""
        if self.observation == "exact":
            return super().targets(graph)
        competing = self._competing(graph)
        ways = [[pair for pair in graph.only(~competing).pairs if pair[0] == state] for state in graph.moving]
        losses = graph.only(competing)
        pairs = [*(way[0] if len(way) == 1 else (way[0][0], None) for way in ways), *losses.pairs]
        return Targets([*graph.moving, *losses.labels], np.arange(len(pairs)), pairs)

    def _families(self, graph: Graph) -> list[str]:
        """The family of each state's sojourn."""
        moving = self._own_moves(graph).moving
        chosen = by_label(self.sojourn, moving, "state in sojourn (it must have a way out)")
        return [chosen.get(state, "exponential") for state in graph.states]

    def assemble(self, panel: Panel, by: tuple[str, ...]) -> BoundModel:
        binding = self.binding(panel, by)
        graph = binding.observed.graph
        self._explain_start(binding)
        families = self._families(graph)
        competing = self._competing(graph)
        if self.observation == "panel":
            return bind_visits(binding, families, competing, self._fresh(graph), self.phase_table)
        if binding.observed.periods.courses:
            raise BayespanelError(
                "observation='exact' cannot follow season() or s() through a spell. Use Markov(exact_times=True), "
                "or bs()."
            )
        return bind_exact(binding, families, competing)

    def _explain_start(self, binding: Binding) -> None:
        """Say how first spells begin, if that was left to the model."""
        graph = binding.observed.graph
        has_law = np.array(self._families(graph)) != "exponential"
        if self.start:
            if not has_law.any():
                binding.remarks.append("start has no effect, because every sojourn is exponential.")
            return
        states = np.array(graph.states)
        is_fresh = self._fresh(graph)
        fresh = states[has_law & is_fresh]
        under_way = states[has_law & ~is_fresh]
        if fresh.size:
            when = "time 0" if self.origin else "the first row"
            how = " (start='fresh')" if "start" in self.offered() else ""
            binding.assumptions.append(f"A spell in {listing(fresh)} begins at {when}{how}.")
        if under_way.size:
            binding.assumptions.append(
                f"People first seen in {listing(under_way)} are part-way through a spell (start='equilibrium')."
            )

    def in_words(self) -> str:
        laws = self.sojourn
        if isinstance(laws, Mapping):
            laws = listing(f"{family} in {state}" for state, family in laws.items())
        seen = "with every transition exactly timed" if self.observation == "exact" else "seen at visits"
        moves = f" The transitions are {listing(self.transitions, 30)}." if self.transitions else ""
        return f"A semi-Markov process ({laws} sojourns), {seen}.{moves}{self.option_words()}"
