"""A semi-Markov process in which each transition has a sojourn law of its own."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.process.paths import Paths, choose, walk, with_loss
from bayespanel.core.process.process import Conditions, Process
from bayespanel.core.process.renewal_dynamics import RenewalDynamics
from bayespanel.core.process.schedule import Schedule
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(frozen=True, eq=False)
class RenewalProcess(Process):
    """Spells with true Weibull or Gamma laws, whose hazards the coefficients multiply.

    ``families`` and ``competing`` are by transition, and the other fields by stratum and transition.
    """

    families: list[str]
    competing: np.ndarray
    shapes: Expr
    scales: Expr
    chances: Expr

    def _spells(self, conditions: Conditions) -> Spells:
        shapes, scales, chances = map(conditions.own, (self.shapes, self.scales, self.chances))
        ratios = np.exp(conditions.predict(self.coefficients, 0))
        return Spells(self.graph, self.families, self.competing, shapes, scales, ratios, chances)

    def dynamics(self, conditions: Conditions) -> RenewalDynamics:
        return RenewalDynamics(self._spells(conditions))

    def paths(self, conditions: Conditions, schedule: Schedule, first: Ints, rng: np.random.Generator) -> Paths:
        graph = self.graph
        spells = self._spells(conditions)[0]
        state = first.copy()
        # By person: their spell's age, the cumulative hazard that it has yet to run, and how it will end.
        age = np.zeros(first.size)
        left = np.full(first.size, np.nan)
        way_out = np.zeros(first.size, int)

        def next_change(at: Ints, people: Ints, time: Reals) -> tuple[Reals, Ints]:
            law = spells[at]
            new = np.isnan(left[people])
            own = np.arange(at.size)
            who = people[new]
            way_out[who] = choose(law.chance[new] * (graph.source == state[who, None]), rng)
            left[who] = np.where(graph.absorbing[state[who]], np.inf, rng.exponential(size=who.size))
            age[who] = 0.0
            goal = law.cumulative_hazard(age[people, None]) + left[people, None]
            wait = law.duration(goal)[own, way_out[people]] - age[people]
            age[people] += time
            remaining = (goal - law.cumulative_hazard(age[people, None]))[own, way_out[people]]
            left[people] = np.where(wait < time, np.nan, remaining)
            return wait, graph.target[way_out[people]]

        return walk(schedule, state, with_loss(next_change, spells, state, rng))

    def cumulative_hazards(self, conditions: Conditions, schedule: Schedule, hidden: Reals) -> Reals:
        """The state's total is exact; it is shared among transitions as their probabilities fall over the gap."""
        law = self._spells(conditions)
        source = self.graph.source
        age = schedule.spell_age[:, None]
        before, after = (law.pending(d) + 1e-300 for d in (age, age + schedule.length[:, None]))
        total = np.log(law.by_state(before)[..., source] / law.by_state(after)[..., source])
        share = (before - after + 1e-300) / law.by_state(before - after + 1e-300)[..., source]
        return np.where(self.competing, law.loss * schedule.length[:, None], total * share)
