"""An observation: the data, and how they follow from a person's true states."""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate, constant
from bayespanel.core.observation.emission import Emission
from bayespanel.core.observation.initial import Initial
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.graph import Chain
from bayespanel.core.process.paths import choose
from bayespanel.kernels.compiling import Ints, Reals


@dataclass(frozen=True, eq=False)
class Vectors:
    """The forward algorithm's vectors over the chain's states, and each visit's rows among them."""

    table: Expr
    reading: Ints  # the chance of the visit's reading
    known: Ints  # where a history starts if the state read is the true one
    initial: Ints  # where it starts if the first state is hidden


@dataclass(frozen=True, eq=False)
class Observation:
    observed: Observed
    emission: Emission
    initial: Initial | None  # None when everyone's first state is known

    def vectors(self, chain: Chain, entry: Expr) -> Vectors:
        """A stratum has three rows for each label (a right reading, a noisy one, a start). The initial rows follow."""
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
        return Vectors(table, own + observed.noisy * labels, known, initial)

    def first_states(self, evaluate: Evaluate, rng: np.random.Generator) -> Ints:
        """By person: the state that they started in, or if that is hidden, a draw of it."""
        observed, is_first = self.observed, self.observed.visits.is_first
        if self.initial is None:
            return np.maximum(observed.known[is_first], 0)
        return choose(evaluate(self.initial.chances)[0, self.initial.row[observed.source_person]], rng)

    def reading_chances(self, evaluate: Evaluate, true: Reals) -> Reals:
        """By visit: the distribution of the reading, from that of the ``true`` state, at one draw."""
        misread = self.emission.reading_chances(evaluate, self.observed.stratum, true[None])[0]
        return np.where(self.observed.noisy[:, None], misread, true)

    def read(self, evaluate: Evaluate, state: Ints, rng: np.random.Generator) -> Ints:
        """By visit: a draw of the reading, given the true ``state``."""
        if self.emission.matrix is None:
            return state
        return choose(self.reading_chances(evaluate, np.eye(len(self.observed.graph.states))[state]), rng)
