"""Imperfect tests: the chance of each reading, given the true state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, where
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.labels import ends
from bayespanel.core.parameters.priors import PROBABILITY, Prior, fixed
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.parameters.values import Evaluate
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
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

    def likelihoods(self, allows: np.ndarray) -> Expr:
        """By stratum (or for all), label and true state: the chance of a reading with that label."""
        return constant(allows[None]) if self.matrix is None else (self.matrix[:, None] * allows[:, None]).sum()

    def reading_chances(self, evaluate: Evaluate, stratum: Ints, true: Reals) -> Reals:
        """By draw, visit and state read, from the distribution of the ``true`` state on the same axes."""
        return true if self.matrix is None else np.einsum("dvi,dvij->dvj", true, evaluate(self.matrix)[:, stratum])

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


def declare_emission(p: Declarations, states: tuple[str, ...], tests: Mapping[str, Ints]) -> Emission:
    """``tests`` gives each test's right result by state: 1, 0, or -1 where it does not apply."""
    if has_accuracy(p.given) and "misclassification" in p.given:
        raise BayespanelError("Give misclassification, or sensitivity and specificity, but not both.")
    if has_accuracy(p.given):
        return _from_accuracy(tests, p)
    if "misclassification" in p.given:
        return _from_entries(p.given["misclassification"], states, p)
    return Emission(None, np.eye(len(states), dtype=bool))


def _from_accuracy(tests: Mapping[str, Ints], p: Declarations) -> Emission:
    names = list(tests)
    dims = {"test": names} if len(names) > 1 else {}
    chances, quantities = [], []
    for name in ("specificity", "sensitivity"):
        chance = p.add(name, dims, fixed(1.0), domain=PROBABILITY, start=1 - _USUAL_ERROR).reshape(p.strata, -1)
        perfect = [prior == fixed(1.0) for prior in p.blocks[name].priors[:1].ravel()]
        chances.append((chance, perfect))
        if name in p.given:
            quantities.append(Quantity(name, chance, term=names if dims else None, scale="logit", checked=True))
    results = np.array(list(tests.values()))
    applies = np.outer(results[0] >= 0, results[0] >= 0)
    matrix, confusable = constant(1.0), applies.copy()
    for k, result in enumerate(results):
        (if_negative, no_false_positive), (if_positive, no_false_negative) = chances
        right = where(result == 1, if_positive[:, k, None], if_negative[:, k, None])[:, :, None]
        agrees = result[:, None] == result
        matrix = matrix * where(agrees, right, 1.0 - right)
        confusable &= agrees | ~np.where(result == 1, no_false_negative[k], no_false_positive[k])[:, None]
    identity = np.eye(len(applies))
    return Emission(where(applies, matrix, identity), confusable | (identity > 0), tuple(quantities))


def _from_entries(entries: Any, states: tuple[str, ...], p: Declarations) -> Emission:
    if not isinstance(entries, Mapping) or not entries:
        raise BayespanelError("misclassification must map 'true -> read' to a probability or a prior.")
    pairs = [ends(key, "misclassification") for key in entries]
    for state in (state for pair in pairs for state in pair if state not in states):
        raise unknown("state in misclassification", state, states)
    labels = [" -> ".join(pair) for pair in pairs]
    chance = p.add("misclassification", {"error": labels}, USUAL_ERROR_PRIOR, domain=PROBABILITY, start=_USUAL_ERROR)
    true, read = np.array([[states.index(state) for state in pair] for pair in pairs]).T
    middle = np.median(p.blocks["misclassification"].draw(101, np.random.default_rng(0))[:, 0], axis=0)
    for k in np.flatnonzero(np.bincount(true, middle) >= 1):
        raise BayespanelError(f"misclassification: the chances of misreading {states[k]!r} must add up to less than 1.")
    place = np.full((len(states), len(states)), len(pairs))
    place[true, read] = np.arange(len(pairs))
    wrong = concatenate([chance, np.zeros((p.strata, 1))])[:, place]
    identity = np.eye(len(states), dtype=bool)
    quantity = Quantity("misclassification", chance, pairs=pairs, scale="logit", checked=True)
    return Emission(where(identity, 1.0 - wrong.sum()[:, :, None], wrong), identity | (place < len(pairs)), (quantity,))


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
