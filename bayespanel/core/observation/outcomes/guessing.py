"""What the data suggest before fitting: which way an outcome runs from state to state, and each visit's level."""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import fixed
from bayespanel.kernels.compiling import Ints, Reals


def rises(
    parameters: Declarations,
    observed: Observed,
    level: Ints,
    line: Reals,
    stated: Sequence[float],
    tests: Sequence[Reals],
    is_named: bool,
) -> bool:
    """Whether the outcome is higher in each level than in the one before.

    ``line`` holds its values by visit, ``stated`` the middles of the user's priors by level, and ``tests`` the results
    of binary tests by visit. ``is_named`` says that the last level is the positive one. Where nothing decides, the
    levels are alike but for their labels, and it rises.
    """
    measured = np.flatnonzero(np.isfinite(line))
    visits = observed.visits
    if len(set(stated)) > 1:
        return stated[-1] > stated[0]
    known = measured[observed.known[measured] >= 0]
    trend = np.nan_to_num(line[known] - np.nanmean(line)) @ (level[observed.known[known]] - level.max() / 2)
    if trend and known.size >= 5:
        return bool(trend > 0)
    drift = 0.0 if is_named else _drift(parameters, observed, level)
    if not drift:
        return sum(_agreement(visits.person, line, test) for test in tests) >= 0
    follows = visits.person[measured[1:]] == visits.person[measured[:-1]]
    return bool(np.diff(line[measured])[follows].sum() * drift >= 0)


def _agreement(person: Ints, line: Reals, test: Reals) -> float:
    """Positive if the values are higher where the test is positive: at the same visits, or else in the same people."""
    a, b = line - np.nanmean(line), test - np.nanmean(test)
    if np.isfinite(a * b).sum() >= 5:
        return float(np.nansum(a * b))
    return float(np.bincount(person, np.nan_to_num(a)) @ np.bincount(person, np.nan_to_num(b)))


def _drift(parameters: Declarations, observed: Observed, level: Ints) -> float:
    """Positive if people can only move to later levels, or all start in the first; negative for the reverse."""
    states = np.array(observed.graph.states)[level >= 0]
    own = level[level >= 0]
    given = parameters.given.get("initial")
    reachable = observed.graph.reachable[np.ix_(level >= 0, level >= 0)]
    initial = given if isinstance(given, dict) else {}
    all_start_in = [state == observed.scheme.origin or initial.get(state) == fixed(1) for state in states]
    by_moves = (reachable * np.sign(own - own[:, None])).sum()
    by_start = (own.max() / 2 - own) @ all_start_in
    return float(by_moves or by_start)


def likely_levels(line: Reals, count: int, is_rising: bool) -> Ints:
    """By visit: the level of the nearest of ``count`` centres, by k-means; or -1 where there is no value."""
    values = line[np.isfinite(line)]
    low, high = np.quantile(values, [0.02, 0.98])
    centres = np.linspace(low, high, count) if low < high else np.linspace(values.min(), values.max(), count)
    for _ in range(20):
        nearest = np.abs(values[:, None] - centres).argmin(axis=1)
        centres = np.array([values[nearest == k].mean() if (nearest == k).any() else centres[k] for k in range(count)])
    found = np.full(line.size, -1)
    found[np.isfinite(line)] = nearest if is_rising else count - 1 - nearest
    return found
