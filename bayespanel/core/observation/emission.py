"""Imperfect tests: the chance of each reading, given the true state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, where
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.visit_effects import VisitEffects
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.labels import ends, joined, refuse_unknown
from bayespanel.core.parameters.priors import PROBABILITY, Prior, fixed
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.parameters.ties import Element
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.regression.effects import Targets
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import positive_state

ACCURACY_PRIORS = ("sensitivity", "specificity")
ERROR_PRIORS = (*ACCURACY_PRIORS, "misclassification")
# Swapping two true states and their readings can fit just as well, so searches start where the test mostly works.
_USUAL_ERROR = np.array(0.1)
USUAL_ERROR_PRIOR = Prior("beta", (1.0, 9.0))


@dataclass(frozen=True, eq=False)
class Emission:
    """What a reading says of the true state. The likelihood, simulation and checks all go through it."""

    matrix: Expr | None  # by stratum, true state and state read; None when no reading is wrong
    confusable: np.ndarray  # by true state and state read: whether that can happen
    quantities: Sequence[Quantity] = ()
    kinds: Mapping[Pair, np.ndarray] = field(default_factory=dict)  # of error: each one's entries of the matrix
    effects: VisitEffects | None = None  # on the odds of each kind

    def with_effects(self, parameters: Declarations, observed: Observed, formula: Formula) -> "Emission":
        """With covariates that multiply the odds of each kind of error."""
        if not self.kinds:
            raise BayespanelError("error_formula has no effect, because no reading can be wrong. Leave it out.")
        pairs = list(self.kinds)
        targets = Targets([f"{true} -> {read}" for true, read in pairs], np.arange(len(pairs)), pairs)
        settings = {"centred": False, "ratio": "odds_ratio", "prefix": "error_"}
        effects = VisitEffects.declare(
            parameters, observed, "error_formula", formula, targets, self._may_err(observed), **settings
        )
        baseline = effects.predictor.design.baseline()
        quantities = [
            replace(each, term=[joined(term, baseline) for _, _, term in each.rows]) for each in self.quantities
        ]
        return replace(self, effects=effects, quantities=(*quantities, *effects.predictor.quantities))

    def _may_err(self, observed: Observed) -> np.ndarray:
        """By visit: whether the chance of its reading depends on the errors."""
        has_errors = self.confusable.sum(axis=1) > 1
        return observed.noisy & (observed.allows @ self.confusable.T & has_errors).any(axis=1)[observed.visits.state]

    def _tilted[T: (Expr, np.ndarray)](self, matrices: T, log_odds_ratios: T, exp: Callable[[T], T]) -> T:
        """The matrices, with the odds of each kind of error multiplied. They are by row, true state and state read."""
        entries = np.stack(list(self.kinds.values()), axis=-1)
        weights = matrices * exp((log_odds_ratios[:, None, None] * entries).sum(axis=-1))
        return weights / weights.sum(axis=-1)[:, :, None]

    def by_visit(self, observed: Observed) -> tuple[Expr, Ints]:
        """The chance of each distinct reading in each true state, and each visit's row in that table."""
        label = observed.visits.state
        allows = observed.allows.astype(float)
        profiles = self.effects.profiles(observed, self._may_err(observed)) if self.effects else None
        row = row_codes(observed.stratum if profiles is None else profiles.codes(), label, observed.noisy)
        first = firsts(row)
        if self.matrix is None:
            return constant(allows[label[first]]), row
        matrices = self.matrix[observed.stratum[first]]
        if self.effects and profiles is not None:
            matrices = self._tilted(matrices, profiles[first].apply(self.effects.table), exp)
        misread = (matrices * allows[label[first], None]).sum()
        return where(observed.noisy[first, None], misread, allows[label[first]]), row

    def likelihoods(self, allows: np.ndarray) -> Expr:
        """By stratum (or for all), label and true state: the chance of a reading with that label."""
        return constant(allows[None]) if self.matrix is None else (self.matrix[:, None] * allows[:, None]).sum()

    def reading_chances(self, evaluate: Evaluate, observed: Observed, true: Reals) -> Reals:
        """At one draw, by visit: the distribution of the state read, given that of the ``true`` state."""
        if self.matrix is None:
            return true
        matrices = evaluate(self.matrix)[0, observed.stratum]
        if self.effects:
            profiles = self.effects.profiles(observed, np.zeros(len(true), bool))
            matrices = self._tilted(matrices, profiles.apply(evaluate(self.effects.table)[0]), np.exp)
        return np.where(observed.noisy[:, None], np.einsum("vi,vij->vj", true, matrices), true)

    def warnings(self, evaluate: Evaluate, states: tuple[str, ...]) -> list[str]:
        """Warn of errors under which two states are taken for each other more often than not."""
        if self.matrix is None:
            return []
        matrices = evaluate(self.matrix)
        right = np.diagonal(matrices, axis1=-2, axis2=-1)
        swapped = matrices * matrices.swapaxes(-1, -2) > right[..., None] * right[..., None, :]
        return [
            f"The test may be worse than a coin at telling {states[i]!r} from {states[j]!r}, so those true states may "
            "have swapped. Bound its accuracy, as with sensitivity=bp.uniform(0.5, 1)."
            for i, j in np.argwhere(np.triu(swapped.mean(axis=0).max(axis=0) > 0.025, 1))[:1]
        ]


def has_accuracy(given: Mapping[str, Any]) -> bool:
    """Whether the priors give a sensitivity or a specificity."""
    return any(name in given for name in ACCURACY_PRIORS)


def has_errors(given: Mapping[str, Any]) -> bool:
    return any(name in given for name in ERROR_PRIORS)


def declare_emission(parameters: Declarations, states: tuple[str, ...], tests: Mapping[str, Ints]) -> Emission:
    """Declare the errors in reading the state, if the priors give any.

    ``tests`` gives each test's right result by state: 1, 0, or -1 where it does not apply. It is empty unless the
    priors give a sensitivity or a specificity.
    """
    if tests and "misclassification" in parameters.given:
        raise BayespanelError("Give misclassification, or sensitivity and specificity, but not both.")
    if tests:
        return _from_accuracy(tests, states, parameters)
    if "misclassification" in parameters.given:
        return _from_entries(parameters.given["misclassification"], states, parameters)
    return Emission(None, np.eye(len(states), dtype=bool))


class _Accuracy(NamedTuple):
    """The sensitivity, or the specificity."""

    chance: Expr  # by stratum and test
    is_perfect: list[bool]  # by test
    quantities: list[Quantity]


def _declare_accuracy(parameters: Declarations, name: str, tests: list[str]) -> _Accuracy:
    are_several = len(tests) > 1
    dims = {"test": tests} if are_several else {}
    chance = parameters.add(name, dims, fixed(1.0), domain=PROBABILITY, start=1 - _USUAL_ERROR).reshape(
        parameters.strata, -1
    )
    is_perfect = [parameters.find(name, [test] if are_several else []) in (None, fixed(1.0)) for test in tests]
    if parameters.ties.names(name):
        is_perfect = [all(is_perfect)] * len(tests)
    reported = Quantity(name, chance, term=tests if are_several else None, scale="logit", checked=True)
    return _Accuracy(chance, is_perfect, [reported] if name in parameters.given else [])


def _from_accuracy(tests: Mapping[str, Ints], states: tuple[str, ...], parameters: Declarations) -> Emission:
    """The errors of one test, or of one for each species. Different tests err independently."""
    specificity = _declare_accuracy(parameters, "specificity", list(tests))
    sensitivity = _declare_accuracy(parameters, "sensitivity", list(tests))
    is_tested = next(iter(tests.values())) >= 0
    applies = np.outer(is_tested, is_tested)
    matrix = constant(1.0)
    confusable = applies.copy()
    kinds = dict[Pair, np.ndarray]()
    for k, (name, result) in enumerate(tests.items()):
        right = where(result == 1, sensitivity.chance[:, k, None], specificity.chance[:, k, None])[:, :, None]
        agrees = result[:, None] == result
        matrix = matrix * where(agrees, right, 1.0 - right)
        never_errs = np.where(result == 1, sensitivity.is_perfect[k], specificity.is_perfect[k])
        confusable &= agrees | ~never_errs[:, None]
        if len(tests) > 1:
            negative = f"{name} negative"
            positive = f"{name} positive"
        else:
            negative, positive = (states[list(result).index(own)] for own in (0, 1))
        if not specificity.is_perfect[k]:
            kinds[negative, positive] = np.outer(result == 0, result == 1)
        if not sensitivity.is_perfect[k]:
            kinds[positive, negative] = np.outer(result == 1, result == 0)
    identity = np.eye(len(states))
    quantities = (*specificity.quantities, *sensitivity.quantities)
    return Emission(where(applies, matrix, identity), confusable | (identity > 0), quantities, kinds)


def _from_entries(entries: Any, states: tuple[str, ...], parameters: Declarations) -> Emission:
    """The errors that ``misclassification`` lists."""
    if not isinstance(entries, Mapping) or not entries:
        raise BayespanelError("misclassification must map 'true -> read' to a probability or a prior.")
    pairs = [ends(key, "misclassification") for key in entries]
    refuse_unknown("state in misclassification", (state for pair in pairs for state in pair), states)
    labels = [" -> ".join(pair) for pair in pairs]
    chance = parameters.add(
        "misclassification", {"error": labels}, USUAL_ERROR_PRIOR, domain=PROBABILITY, start=_USUAL_ERROR
    )
    true, read = np.array([[states.index(state) for state in pair] for pair in pairs]).T
    tying = parameters.ties.of("misclassification", [Element(label) for label in labels])
    block = parameters.blocks.get("misclassification") or parameters.blocks["tied_misclassification"]
    middle = np.median(block.draw(101, np.random.default_rng(0)).reshape(101, -1), axis=0)[tying.place]
    too_likely = np.flatnonzero(np.bincount(true, middle) >= 1)
    if too_likely.size:
        state = states[too_likely[0]]
        raise BayespanelError(f"misclassification: the chances of misreading {state!r} must add up to less than 1.")
    place = np.full((len(states), len(states)), len(pairs))
    place[true, read] = np.arange(len(pairs))
    wrong = concatenate([chance, np.zeros((parameters.strata, 1))])[:, place]
    identity = np.eye(len(states), dtype=bool)
    quantity = Quantity("misclassification", chance, pairs=pairs, scale="logit", checked=True)
    kinds: dict[Pair, np.ndarray] = {pair: place == k for k, pair in enumerate(pairs)}
    matrix = where(identity, 1.0 - wrong.sum()[:, :, None], wrong)
    return Emission(matrix, identity | (place < len(pairs)), (quantity,), kinds)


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
