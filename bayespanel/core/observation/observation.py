"""An observation: the data, and how they follow from a person's true states."""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, maximum, spread_out, where
from bayespanel.core.observation.emission import Emission
from bayespanel.core.observation.initial import Initial
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes.declaring import Outcomes
from bayespanel.core.observation.outcomes.measurement import DetectionLimits
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.paths import choose
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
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


class _Results(NamedTuple):
    """The distinct results of visits: a reading, and any outcomes with it."""

    chances: Expr  # by result and true state, scaled as in `Vectors`
    row: Ints  # by visit
    offsets: Expr  # by result


@dataclass(frozen=True, eq=False)
class Observation:
    observed: Observed
    emission: Emission
    initial: Initial | None  # None when everyone's first state is known
    outcomes: Outcomes = field(default_factory=Outcomes)

    def vectors(self, chain: Chain, entry: Expr) -> Vectors:
        """The vectors for a chain, whose ``entry`` says where in it people are when first met in each state.

        Each stratum has three rows for each label: for a right reading, for a noisy one, and for a start. The rows of a
        hidden first state follow, and then any for results whose chances depend on the visit.
        """
        observed = self.observed
        allows = self.observed.allows.astype(float)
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
        results = self._results()
        longer = concatenate([table, results.chances[:, chain.looks_like]], axis=0)
        return Vectors(longer, table.shape[0] + results.row, known, initial, results.offsets)

    def _results(self) -> _Results:
        observed, measurements = self.observed, self.outcomes.measurements
        of_label, label_row = self.emission.by_visit(observed)
        if not measurements:
            return _Results(of_label, label_row, _NONE)
        tables, rows = zip(*(each.log_likelihoods(observed) for each in measurements), strict=True)
        row = row_codes(label_row, *rows)
        first = firsts(row)
        states = np.flatnonzero(measurements[0].level >= 0)  # those in which anything is measured
        of_each_outcome = [
            table[own[first, None], each.level[states]]
            for each, table, own in zip(measurements, tables, rows, strict=True)
        ]
        logs = reduce(add, of_each_outcome)

        # A result's offset is its largest log-likelihood, among the states that its label allows.
        could = observed.possible_states(self.emission.confusable)[first]
        rivals = np.where(could[:, states], np.arange(states.size), could[:, states].argmax(axis=1, keepdims=True))
        offsets = reduce(maximum, (logs[np.arange(first.size), column] for column in rivals.T))
        is_measured = np.any([own[first, None] >= 0 for own in rows], axis=0)
        scaled = spread_out(exp(logs - offsets[:, None]), states, could.shape[1])
        chances = where(could & is_measured, scaled, could)
        if self.emission.matrix is not None:
            chances = chances * of_label[label_row[first]]
        return _Results(chances, row, offsets)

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
        readings = replace(self, observed=rows).read(evaluate, state, rng)
        visits = rows.visits
        if not self.outcomes.measurements:
            return readings, replace(visits, outcomes=pd.DataFrame())
        drawn = {
            each.outcome.name: each.draw(evaluate, rows, state, DetectionLimits.of(each.readings(self.observed)), rng)
            for each in self.outcomes.measurements
        }
        outcomes = pd.DataFrame({name: values for name, (values, _) in drawn.items()})
        beyond = np.column_stack([beyond for _, beyond in drawn.values()]).astype(np.int8)
        return readings, replace(visits, outcomes=outcomes, beyond=beyond)
