"""The true state at the first visit, where it is not known.

Its distribution at the baseline is uniform over the simplex, unless the user says otherwise. Covariates multiply the
odds of each state against the first.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import (
    Expr,
    break_stick,
    concatenate,
    constant,
    exp,
    maximum,
    spread_out,
    stack,
)
from bayespanel.core.observation.initial_design import Covariates, for_others
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, fixed
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.parameters.shares import fixed_shares, uniform_shares
from bayespanel.core.regression.effects import Targets, declare_predictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.distinct import firsts

INITIAL_PRIORS = ("initial", "initial_odds_ratio", "initial_group_sd")


@dataclass(frozen=True, eq=False)
class Initial:
    """The distribution of the first state. People with the same stratum and covariates share a row."""

    chances: Expr  # by row and true state
    stratum: Ints  # by row
    row: Ints  # by person
    quantities: Sequence[Quantity]
    terms: frozenset[Any] = frozenset()
    rows_for: Callable[[Observed], tuple[Expr, Ints, Ints]] | None = None  # chances, stratum, row

    def for_others(self, observed: Observed) -> "Initial":
        """The same distribution, for other people in the same strata."""
        if self.rows_for is None:
            return replace(self, row=observed.stratum[observed.visits.is_first])
        return Initial(*self.rows_for(observed), self.quantities)


def declare_initial(parameters: Declarations, observed: Observed, covariates: Covariates | None) -> Initial:
    """Declare the first state's parameters. ``covariates`` are those of first visits, if it depends on any."""
    visits, graph = observed.visits, observed.graph
    stratum = observed.stratum[visits.is_first]
    index = _possible_states(parameters, observed)
    names = [graph.states[k] for k in index]
    base = break_stick(_shares(parameters, names, graph.states))

    def reported(chances: Expr, term: str | None) -> Quantity:
        pairs = [(name, None) for name in names[::-1]]
        return Quantity("initial_probability", chances[:, ::-1], pairs=pairs, term=[term] * len(names), scale="logit")

    if covariates is None or len(names) < 2:
        return Initial(
            spread_out(base, index, len(graph.states)), np.arange(parameters.strata), stratum, [reported(base, None)]
        )
    design = covariates.design.for_targets(len(names) - 1)
    data = covariates.data
    # Every state but the first has odds ratios. They are reported in the model's order, which is the reverse.
    targets = Targets(names[:-1], np.arange(len(names) - 1)[::-1], [(name, None) for name in names[-2::-1]])
    predictor = declare_predictor(
        parameters, design, targets, data, visits.weight + 1e-9, ratio="odds_ratio", prefix="initial_"
    )
    # A default prior is on the distribution at the covariates' means, and the user's on the one that is reported.
    at_means = predictor.shift * ("initial" in parameters.given)

    def rows(stratum: Ints, data: pd.DataFrame) -> tuple[Expr, Ints, Ints]:
        profiles = predictor.profiles(stratum, data)
        row = profiles.codes()
        first = firsts(row)
        log_odds_ratios = profiles[first].apply(concatenate([at_means, predictor.effects], axis=1))
        chances = _tilted(base[stratum[first]], log_odds_ratios)
        return spread_out(chances, index, len(graph.states)), stratum[first], row

    def rows_for(others: Observed) -> tuple[Expr, Ints, Ints]:
        return rows(others.stratum[others.visits.is_first], for_others(covariates, others))

    at_baseline = reported(_tilted(base, (at_means - predictor.shift)[:, 0]), design.baseline())
    terms = frozenset(("initial", *term) for term in predictor.terms)
    return Initial(*rows(stratum, data), [at_baseline, *predictor.quantities], terms, rows_for)


def _tilted(chances: Expr, log_odds_ratios: Expr) -> Expr:
    """The chances, with each state's odds against the last one multiplied. They are by row and state."""
    columns = [*(log_odds_ratios[:, k] for k in range(log_odds_ratios.shape[1])), constant(0.0)]
    weights = chances * exp(stack(columns) - reduce(maximum, columns)[:, None])
    return weights / weights.sum()[:, None]


def _possible_states(parameters: Declarations, observed: Observed) -> Ints:
    """The states that people may start in. They are in reverse, so that the first takes the probability left over."""
    visits, graph = observed.visits, observed.graph
    given = parameters.given.get("initial")
    labels = np.setdiff1d(visits.state[visits.is_first & (observed.weight > 0)], [observed.panel.untested_code])
    possible = observed.allows[labels].any(axis=0) | ~graph.absorbing
    if isinstance(given, Mapping):
        possible |= [given.get(state, fixed(0)) != fixed(0) for state in graph.states]
    return np.flatnonzero(possible)[::-1]


def _shares(parameters: Declarations, names: Sequence[str], states: Sequence[str]) -> Expr:
    """By stratum: each state's share of the probability that the states before it in ``names`` have left."""
    given = parameters.given.get("initial")
    dims = {"initial_state": names[:-1]}
    if not (isinstance(given, Mapping) and names[-1] in given):
        uniform = uniform_shares(len(names))
        return parameters.add("initial_share", dims, lambda _, at: uniform[at], domain=PROBABILITY, key="initial")
    priors = {state: parameters.find("initial", [state]) or fixed(0) for state in states}
    shares = fixed_shares([priors[name] for name in names])
    if shares is None:
        raise BayespanelError(
            f"With {names[-1]!r} among them, the priors for initial are plain probabilities: numbers that add up to 1. "
            f"To give distributions, leave {names[-1]!r} out."
        )
    return parameters.declare("initial_share", dims, lambda _, at: shares[at], key="initial", domain=PROBABILITY)


def remarks_on_shares(parameters: Declarations, initial: Initial) -> list[str]:
    """Warn of numbers for several states but not the first, which look like probabilities and are shares."""
    given = parameters.given.get("initial")
    states = [row[0] for row in initial.quantities[0].rows]
    if not isinstance(given, Mapping) or states[0] in given or not given.keys() & set(states[1:-1]):
        return []
    return [
        f"The priors for initial leave out {states[0]!r}, so each is a share of what the states after it leave, not a "
        "probability: see initial_probability. For plain probabilities, give a number for every state."
    ]
