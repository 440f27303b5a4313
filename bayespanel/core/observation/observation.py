"""An observation: the data, and how they follow from a person's true states."""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, maximum, spread_out, where
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.observation.emission import Emission
from bayespanel.core.observation.initial import Initial
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes.declaring import Outcomes
from bayespanel.core.observation.outcomes.measurement import Limits
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.paths import choose
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.visits import Visits

_NONE = constant(np.zeros(0))


@dataclass(frozen=True, eq=False)
class Vectors:
    """The forward algorithm's vectors over the chain's states, and each visit's rows among them."""

    table: Expr
    reading: Ints  # the chance of the visit's reading
    known: Ints  # where a history starts if the state read is the true one
    initial: Ints  # where it starts if the first state is hidden
    # The table's last rows may have been scaled up, so that they cannot underflow. These undo that, on the log scale.
    offsets: Expr


@dataclass(frozen=True, eq=False)
class Observation:
    observed: Observed
    emission: Emission
    initial: Initial | None  # None when everyone's first state is known
    outcomes: Outcomes = field(default_factory=Outcomes)

    def vectors(self, chain: Chain, entry: Expr) -> Vectors:
        """A stratum has three rows for each label (a right reading, a noisy one, a start). The initial rows follow,
        and then any for readings that depend on the visit."""
        observed, allows = self.observed, self.observed.allows.astype(float)
        shape = (len(observed.strata), len(allows), chain.size)
        right = constant(allows[:, chain.looks_like]).broadcast(*shape)
        noisy = self.emission.likelihoods(allows)[:, :, chain.looks_like].broadcast(*shape)
        table = concatenate([right, noisy, entry[:, allows.argmax(axis=1)]], axis=1).reshape(-1, chain.size)
        labels = len(allows)
        own = observed.stratum * 3 * labels + observed.visits.state
        initial = known = own + 2 * labels
        if self.initial is not None:
            within = entry[:, chain.looks_like, np.arange(chain.size)][self.initial.stratum]
            initial = table.shape[0] + self.initial.row[observed.visits.person]
            table = concatenate([table, within * self.initial.chances[:, chain.looks_like]], axis=0)
        if not self.outcomes.measurements and not self.emission.effects:
            return Vectors(table, own + observed.noisy * labels, known, initial, _NONE)
        chances, row, offsets = self._by_visit()
        return Vectors(
            concatenate([table, chances[:, chain.looks_like]], axis=0), table.shape[0] + row, known, initial, offsets
        )

    def _by_visit(self) -> tuple[Expr, Ints, Expr]:
        """By distinct result and true state: its scaled likelihood. Then each visit's row, and each row's offset."""
        observed, measurements = self.observed, self.outcomes.measurements
        of_label, label_row = self.emission.by_visit(observed)
        if not measurements:
            return of_label, label_row, _NONE
        parts = [each.log_likelihoods(observed) for each in measurements]
        row = row_codes(label_row, *(own for _, own in parts))
        first, states = firsts(row), np.flatnonzero(measurements[0].level >= 0)
        logs = reduce(
            add,
            (
                table[own[first, None], each.level[states]]
                for each, (table, own) in zip(measurements, parts, strict=True)
            ),
        )
        could = observed.possible_states(self.emission.confusable)[first]
        rivals = np.where(could[:, states], np.arange(states.size), could[:, states].argmax(axis=1, keepdims=True))
        offsets = reduce(maximum, (logs[np.arange(first.size), column] for column in rivals.T))
        is_measured = np.any([own[first, None] >= 0 for _, own in parts], axis=0)
        scaled = spread_out(exp(logs - offsets[:, None]), states, could.shape[1])
        chances = where(could & is_measured, scaled, could)
        return chances if self.emission.matrix is None else chances * of_label[label_row[first]], row, offsets

    def first_states(self, evaluate: Evaluate, rng: np.random.Generator) -> Ints:
        """By person: the state that they started in, or if that is hidden, a draw of it."""
        observed, is_first = self.observed, self.observed.visits.is_first
        if self.initial is None:
            return np.maximum(observed.known[is_first], 0)
        return choose(evaluate(self.initial.chances)[0, self.initial.row[observed.source_person]], rng)

    def reading_chances(self, evaluate: Evaluate, true: Reals) -> Reals:
        """By visit: the distribution of the reading, from that of the ``true`` state, at one draw."""
        return self.emission.reading_chances(evaluate, self.observed, true)

    def read(self, evaluate: Evaluate, state: Ints, rng: np.random.Generator) -> Ints:
        """By visit: a draw of the reading, given the true ``state``."""
        if self.emission.matrix is None:
            return state
        return choose(self.reading_chances(evaluate, np.eye(len(self.observed.graph.states))[state]), rng)

    def at_rows(self, evaluate: Evaluate, rows: Observed, state: Ints, rng: np.random.Generator) -> tuple[Ints, Visits]:
        """For simulated rows in these true states: their readings, and the rows with their outcomes drawn."""
        readings, visits = replace(self, observed=rows).read(evaluate, state, rng), rows.visits
        if not self.outcomes.measurements:
            return readings, replace(visits, outcomes=pd.DataFrame())
        drawn = {
            each.outcome.name: each.draw(evaluate, rows, state, Limits.of(each.readings(self.observed)), rng)
            for each in self.outcomes.measurements
        }
        outcomes = pd.DataFrame({name: values for name, (values, _) in drawn.items()})
        beyond = np.column_stack([beyond for _, beyond in drawn.values()]).astype(np.int8)
        return readings, replace(visits, outcomes=outcomes, beyond=beyond)
