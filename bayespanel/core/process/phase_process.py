"""A semi-Markov model of visits. The likelihood runs on hidden phases, and simulation on the true laws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.chain_dynamics import ChainDynamics
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.paths import Paths, choose, walk, with_loss
from bayespanel.core.process.phase_dynamics import ApproximatingPhases, ExactPhases
from bayespanel.core.process.phases import ACCURATE_TO, shape_limits
from bayespanel.core.process.process import Conditions
from bayespanel.core.process.schedule import Schedule
from bayespanel.core.process.sojourn_laws import Spells, families_by_transition
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseProcess(ChainProcess):
    """Each sojourn has exactly the law of its phases."""

    fresh: np.ndarray  # by state: whether a spell begins when the person is first met

    @property
    def has_several_maxima(self) -> bool:
        return True

    def dynamics(self, conditions: Conditions) -> ChainDynamics:
        return ExactPhases(**vars(super().dynamics(conditions)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapedProcess(PhaseProcess):
    """The phases approximate Weibull and Gamma laws. ``families`` is by state, and ``shapes`` by stratum and state."""

    families: list[str]
    shapes: Expr
    rate_table: Expr  # coefficients of log(next-state probability / mean sojourn), by the model's transition
    competing: np.ndarray  # by transition: see `Spells`
    is_free: list[bool]  # by state: whether its shape is estimated
    phase_table: int

    @property
    def has_several_maxima(self) -> bool:
        return False

    def _spells(self, conditions: Conditions) -> Spells:
        graph, competing = self.graph, self.competing
        rates = np.exp(conditions.predict(self.rate_table, 0))
        shape = np.where(competing, 1.0, conditions.own(self.shapes)[:, :, graph.source])
        families = families_by_transition(graph, self.families, competing)
        own_rates = rates * ~competing
        total = own_rates @ graph.rivals
        ones = np.ones(shape.shape)
        unit = Spells(graph, families, competing, shape, scale=ones, ratio=ones, chance=own_rates / total)
        return replace(unit, scale=1 / (np.where(competing, rates, total) * unit.means()))

    def dynamics(self, conditions: Conditions) -> ChainDynamics:
        return ApproximatingPhases(**vars(super().dynamics(conditions)), laws=self._spells(conditions))

    def paths(self, conditions: Conditions, schedule: Schedule, first: Ints, rng: np.random.Generator) -> Paths:
        if self.treatment:  # it is defined on the phases
            return super().paths(conditions, schedule, first, rng)
        graph = self.graph
        spells = self._spells(conditions)[0]
        state = first.copy()
        # What is left of each person's spell, in units of its scale, so that covariates can change its pace.
        left = np.full(state.size, np.nan)
        way_out = np.zeros(state.size, int)
        under_way = ~self.fresh[first]

        def next_change(at: Ints, people: Ints, time: Reals) -> tuple[Reals, Ints]:
            new = np.isnan(left[people])
            who, law = people[new], spells[at[new]]
            way_out[who] = choose(law.chance * (graph.source == state[who, None]), rng)
            shape = law.shape[np.arange(who.size), way_out[who]]
            is_gamma = np.array(law.families)[way_out[who]] == "gamma"
            biased = under_way[who]
            # A spell under way is a length-biased one, met at a uniform point.
            length = np.where(is_gamma, rng.gamma(shape + biased), rng.gamma(1 + biased / shape) ** (1 / shape))
            length *= np.where(biased, rng.uniform(size=who.size), 1.0)
            left[who] = np.where(graph.absorbing[state[who]], np.inf, length)
            under_way[who] = False
            scale = spells.scale[at, way_out[people]]
            wait = left[people] * scale
            left[people] = np.where(wait < time, np.nan, left[people] - time / scale)
            return wait, graph.target[way_out[people]]

        return walk(schedule, state, with_loss(next_change, spells, state, rng))

    def warnings(self, evaluate: Evaluate, stratum_names: Sequence[str]) -> list[str]:
        shapes, found = evaluate(self.shapes), []
        for k, family in enumerate(self.families):
            if family == "exponential":
                continue
            low, high = shape_limits(family, self.phase_table)
            lower, median, upper = np.quantile(shapes[:, :, k], [0.05, 0.5, 0.95], axis=0)
            pressing = (lower < 1.05 * low) | (upper > 0.96 * high) | (median > ACCURATE_TO[family])
            for s in np.flatnonzero(pressing & self.is_free[k]).tolist():
                place = stratum_names[s]
                found.append(
                    f"The shape of {self.graph.states[k]!r}{' in ' + place if place else ''} presses on the "
                    f"range that the phases cover ({low:g} to {high:g}; accurate up to {ACCURATE_TO[family]:g}), so "
                    "its interval is cut short. Try the other sojourn family, or for a low shape Markov(classes=2)."
                )
        return found
