"""Treatment: a dose clears an infection with some chance, and then keeps new ones off for a while."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr, Value
from bayespanel.core.process.graph import SWITCHED_OFF, Chain
from bayespanel.core.process.schedule import Schedule
from bayespanel.kernels.compiling import Ints, Reals

_LEAST_FAILURE = 1e-60


@dataclass(frozen=True, eq=False)
class Treatment:
    burden: Ints  # by state: how many infections it has; negative for such states as death
    protection: float
    efficacy: Expr  # by stratum
    is_certain: bool  # whether every dose clears

    def cured(self, chain: Chain, has_classes: bool) -> Ints:
        """By state of the chain: where a dose that works leaves a person. They keep their class."""
        healthy = np.flatnonzero(self.burden[chain.looks_like] == 0)
        own_class = np.arange(chain.size) // self.burden.size if has_classes else 0
        return np.where(self.burden[chain.looks_like] > 0, healthy[own_class], np.arange(chain.size))

    def blocked(self, chain: Chain) -> np.ndarray:
        """By transition: whether protection stops it. Time at risk stands still too, in a sojourn's phases."""
        before, after = (self.burden[chain.looks_like[ends]] for ends in (chain.source, chain.target))
        is_infection = (before >= 0) & (after > before)
        is_between_healthy_phases = (before == 0) & (after == 0)
        return is_infection | is_between_healthy_phases

    def as_rates(self, chain: Chain, has_classes: bool, table: Expr, periods: int) -> tuple[Chain, Expr]:
        """The chain with transitions for cures, and its coefficients by row and transition.

        After the rows of the strata's ``table`` come a row for each stratum, whose rates act as a dose does when held
        for one unit of time, and a row to add during protection.
        """
        cured = self.cured(chain, has_classes)
        ill = np.flatnonzero(cured != np.arange(chain.size))
        strata, height, count = table.shape
        no_cure = np.broadcast_to(SWITCHED_OFF * (np.arange(height) < periods)[:, None], (strata, height, ill.size))
        log_hazard = ex.log_floored(-ex.log(ex.maximum(1.0 - self.efficacy, _LEAST_FAILURE)))
        rows: list[Value] = [
            ex.concatenate([table, no_cure]).reshape(-1, count + ill.size),
            ex.concatenate([np.full((strata, count), SWITCHED_OFF), log_hazard[:, None].broadcast(strata, ill.size)]),
            np.append(SWITCHED_OFF * self.blocked(chain), np.zeros(ill.size))[None],
        ]
        longer = Chain(chain.looks_like, np.append(chain.source, ill), np.append(chain.target, cured[ill]))
        return longer, ex.concatenate(rows, axis=0)


@dataclass(eq=False)
class Dosing:
    """Treats people as they are simulated. The schedule must have a new piece wherever protection might end."""

    treatment: Treatment
    chain: Chain
    cured: Ints
    schedule: Schedule
    efficacy: Reals  # by stratum
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._protected_until = np.full(self.schedule.visits.weight.size, -np.inf)

    def before(self, pieces: Ints, state: Ints, rates: Reals) -> None:
        """As these pieces begin: change the ``state`` of their people, and the ``rates`` by piece."""
        schedule = self.schedule
        start = self.schedule.start[pieces]
        people = schedule.person[pieces]
        time = schedule.visits.time[start]
        opens_gap = (pieces == 0) | (schedule.gap[pieces] != schedule.gap[pieces - 1])
        is_dosed = opens_gap & schedule.treats[start, self.chain.looks_like[state[people]]]
        is_cured = is_dosed & (self.rng.uniform(size=pieces.size) < self.efficacy[schedule.stratum[start]])
        state[people[is_cured]] = self.cured[state[people[is_cured]]]
        self._protected_until[people[is_dosed]] = time[is_dosed] + self.treatment.protection
        is_protected = time + schedule.moment[pieces] + 1e-6 * schedule.length[pieces] < self._protected_until[people]
        rates[pieces[is_protected]] *= ~self.treatment.blocked(self.chain)
