"""Imperfect tests, and the table of vectors that links readings to the chain's states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, break_stick, concatenate, constant, rearrange, spread_out, where
from bayespanel.core.observation.observed import Records
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.labels import ends
from bayespanel.core.parameters.priors import PROBABILITY, Prior, fixed
from bayespanel.core.parameters.quantities import Report
from bayespanel.core.process.graph import Chain
from bayespanel.errors import BayespanelError, unknown
from bayespanel.kernels.compiling import Ints, Reals

ACCURACY_PRIORS = ("sensitivity", "specificity")
ERROR_PRIORS = (*ACCURACY_PRIORS, "misclassification")
# Swapping two true states and their readings can fit just as well, so searches start where the test mostly works.
_USUAL_ERROR = np.array(0.1)


@dataclass(frozen=True)
class Errors:
    """The chance of each reading given the true state. Both are None when there are no errors."""

    matrix: Expr | None = None  # by stratum, true state and state read
    confusable: np.ndarray | None = None
    reports: tuple[Report, ...] = ()


def has_accuracy(given: Mapping[str, Any]) -> bool:
    """Whether the priors give a sensitivity or a specificity."""
    return any(name in given for name in ACCURACY_PRIORS)


def errors(given: Mapping[str, Any], states: tuple[str, ...], tests: Mapping[str, Ints], p: Parameters) -> Errors:
    """``tests`` gives each test's right result by state: 1, 0, or -1 where it does not apply."""
    accuracy = has_accuracy(given)
    if accuracy and "misclassification" in given:
        raise BayespanelError("Give misclassification, or sensitivity and specificity, but not both.")
    if accuracy:
        return _from_accuracy(tests, p)
    return _from_entries(given["misclassification"], states, p) if "misclassification" in given else Errors()


def _from_accuracy(tests: Mapping[str, Ints], p: Parameters) -> Errors:
    names = list(tests)
    dims = {"test": names} if len(names) > 1 else {}
    chances, reports = [], []
    for name in ("specificity", "sensitivity"):
        chance = p.add(name, dims, fixed(1.0), domain=PROBABILITY, start=1 - _USUAL_ERROR).reshape(p.strata, -1)
        perfect = [prior == fixed(1.0) for prior in p.blocks[name].priors[:1].ravel()]
        chances.append((chance, perfect))
        if name in p.given:
            reports.append(Report(name, chance, term=names if dims else None, scale="logit", checked=True))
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
    return Errors(where(applies, matrix, identity), confusable | (identity > 0), tuple(reports))


def _from_entries(entries: Any, states: tuple[str, ...], p: Parameters) -> Errors:
    if not isinstance(entries, Mapping) or not entries:
        raise BayespanelError("misclassification must map 'true -> read' to a probability or a prior.")
    pairs = [ends(key, "misclassification") for key in entries]
    for state in (state for pair in pairs for state in pair if state not in states):
        raise unknown("state in misclassification", state, states)
    labels = [" -> ".join(pair) for pair in pairs]
    chance = p.add(
        "misclassification", {"error": labels}, Prior("beta", (1.0, 9.0)), domain=PROBABILITY, start=_USUAL_ERROR
    )
    true, read = np.array([[states.index(state) for state in pair] for pair in pairs]).T
    middle = np.median(p.blocks["misclassification"].draw(101, np.random.default_rng(0))[:, 0], axis=0)
    for k in np.flatnonzero(np.bincount(true, middle) >= 1):
        raise BayespanelError(f"misclassification: the chances of misreading {states[k]!r} must add up to less than 1.")
    place = np.full((len(states), len(states)), len(pairs))
    place[true, read] = np.arange(len(pairs))
    wrong = concatenate([chance, np.zeros((p.strata, 1))])[:, place]
    identity = np.eye(len(states), dtype=bool)
    report = Report("misclassification", chance, pairs=pairs, scale="logit", checked=True)
    return Errors(where(identity, 1.0 - wrong.sum()[:, :, None], wrong), identity | (place < len(pairs)), (report,))


def swapped_states(matrices: Reals, states: tuple[str, ...]) -> list[str]:
    """Warn of errors, by draw and stratum, under which two states are taken for each other more often than not."""
    right = np.diagonal(matrices, axis1=-2, axis2=-1)
    share = (matrices * matrices.swapaxes(-1, -2) > right[..., None] * right[..., None, :]).mean(axis=0).max(axis=0)
    return [
        f"The test may be worse than a coin at telling {states[i]!r} from {states[j]!r}, so those true states may "
        "have swapped. Bound its accuracy, as with sensitivity=bp.uniform(0.5, 1)."
        for i, j in np.argwhere(np.triu(share > 0.025, 1))[:1]
    ]


def initial_distribution(records: Records, p: Parameters) -> tuple[Expr, Report]:
    """The true state at the first visit, by stratum: uniform over the simplex unless the user says otherwise."""
    visits, graph = records.visits, records.graph
    seen = records.allows[np.unique(visits.state[visits.is_first & (records.weight > 0)])].any(axis=0)
    index = np.flatnonzero(seen | ~graph.absorbing)[::-1]  # the first state takes what is left
    names = [graph.states[k] for k in index]
    fractions = p.add(
        "initial_share",
        {"initial_state": names[:-1]},
        lambda _, at: Prior("beta", (1.0, index.size - 1.0 - at)),
        domain=PROBABILITY,
        key="initial",
    )
    chances = break_stick(fractions)
    report = Report("initial_probability", chances[:, ::-1], pairs=[(n, None) for n in names[::-1]], scale="logit")
    return spread_out(chances, index, len(graph.states)), report


class Vectors:
    """By stratum, three rows for each label (an error-free reading, a noisy one, a start), then the initial row."""

    def __init__(self, records: Records, chain: Chain, entry: Expr, matrix: Expr | None, initial: Expr | None) -> None:
        strata, allows = len(records.strata), records.allows.astype(float)
        self.labels = len(allows)
        exact = constant(allows[:, chain.looks_like]).broadcast(strata, self.labels, chain.size)
        noisy = exact if matrix is None else (matrix[:, None] * allows[:, None]).sum()[:, :, chain.looks_like]
        own = entry[:, chain.looks_like, np.arange(chain.size)]
        first = own if initial is None else own * initial[:, chain.looks_like]
        self.table = rearrange(
            lambda a, b, c, d: np.concatenate([a, b, c[:, allows.argmax(axis=1)], d[:, None]], axis=1),
            exact,
            noisy,
            entry,
            first,
        )

    def reading(self, stratum: Ints, label: Ints, noisy: np.ndarray) -> Ints:
        return stratum * self.table.shape[1] + label + noisy * self.labels

    def start(self, stratum: Ints, label: Ints, is_initial: np.ndarray) -> Ints:
        return stratum * self.table.shape[1] + np.where(is_initial, 3 * self.labels, 2 * self.labels + label)
