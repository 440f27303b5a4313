"""Quantities derived from a fit, as tidy tables with intervals. Each function is a method of the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.process.curved_dynamics import CurvedDynamics
from bayespanel.core.process.dynamics import ByClass, Dynamics, SojournLaws
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.data import By
from bayespanel.results.arrays import Prediction
from bayespanel.results.caveats import Span
from bayespanel.results.estimates import Fitted
from bayespanel.results.optimum import Optimum
from bayespanel.results.summary import summary_of_rates
from bayespanel.results.tables import label_axis, pair_axis, period_axis
from bayespanel.results.tabulation import (
    Question,
    Rows,
    Times,
    first_shares,
    predict,
    shares_at_entry,
    span_of,
    time_axis,
)


def rates_question(fit: Fitted) -> Question:
    axes = [period_axis(fit.bound.observed.periods), pair_axis(fit.bound.observed.graph)]
    return Question(lambda process, _: process.rates(), axes, "log", 1)


@options.strict
def rates(
    fit: Fitted,
    /,
    *,
    covariates: Rows = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """Transition rates, in every period. On a curve, ``covariates`` gives the date or age."""
    table = predict(fit, rates_question(fit), covariates, average, prob, time_unit, draws)
    if covariates is None and not draws and isinstance(fit.estimates, Optimum) and fit.estimates.needs_profiles:
        own = summary_of_rates(fit, table, time_unit, prob)
        table[["lower", "upper"]] = own[["lower", "upper"]].fillna(table[["lower", "upper"]])
    return table


@options.strict
def transition_probabilities(
    fit: Fitted,
    /,
    t: Times,
    *,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """P(t): the probability of being in state ``to`` a time ``t`` after being in state ``from``."""
    axis, times = time_axis(fit, t, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.transition(t, span.start) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "to")]
    return predict(fit, Question(compute, axes, "logit", span=span), covariates, average, prob, time_unit, draws)


@options.strict
def sojourn(
    fit: Fitted,
    /,
    *,
    quantile: float | None = None,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """The mean length of a stay in each state that can be left; or, for a semi-Markov model, a ``quantile``."""
    span = span_of(fit, start, elapsed, time_unit, changes_at=changes_at, is_stay=True)
    moving = ~fit.bound.observed.graph.absorbing
    if quantile is not None and changes_at is not None:
        raise BayespanelError("quantile cannot be used with changes_at. Leave one out.")

    def compute(process: Dynamics, _: Ints) -> ByClass:
        if quantile is None:
            return {label: means[..., moving] for label, means in process.sojourn(span.start).items()}
        level = options.number(quantile, "quantile", 1e-6, 1 - 1e-6)
        return {None: _spells(process, "quantile").quantile(level)[..., moving]}

    axes = [label_axis(fit.states, "state")[moving]]
    return predict(fit, Question(compute, axes, "log", -1, span), covariates, average, prob, time_unit, draws)


@options.strict
def hazard(
    fit: Fitted,
    /,
    t: Times,
    *,
    covariates: Rows = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """For a semi-Markov model: the rate of each transition after a time ``t`` in the state."""
    axis, times = time_axis(fit, t, time_unit)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([_spells(process, "hazard").hazard(t) for t in times], axis=2)}

    axes, span = [axis, pair_axis(fit.bound.observed.graph)], Span(length=times.max(), has_start=False)
    return predict(fit, Question(compute, axes, "log", 1, span), covariates, average, prob, time_unit, draws)


@options.strict
def next_state(
    fit: Fitted,
    /,
    *,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """The probability that a stay in state ``from`` ends with a move to state ``to``."""
    span = span_of(fit, start, elapsed, None, changes_at=changes_at, is_stay=True)
    axes = [pair_axis(fit.bound.observed.graph)]
    question = Question(lambda process, _: process.next_state(span.start), axes, "logit", span=span)
    return predict(fit, question, covariates, average, prob, None, draws)


@options.strict
def equilibrium(
    fit: Fitted, /, *, covariates: Rows = None, average: bool = False, prob: float = 0.95, draws: bool = False
) -> Prediction:
    """The long-run prevalence of each state, at each period's rates and without loss to follow-up."""
    graph, lost = fit.bound.observed.graph, fit.bound.observed.scheme.lost
    kept = np.array([state != lost for state in graph.states])
    if (stuck := graph.absorbing & kept).any():
        raise BayespanelError(
            f"Nobody leaves {listing(np.array(graph.states)[stuck])}, so there is no "
            "equilibrium prevalence. Name a state that means loss with lost=, or use transition_probabilities."
        )
    initial, without = shares_at_entry(fit), graph.states.index(lost) if lost else None

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: process.equilibrium(initial[s], without)[..., kept]}

    axes = [period_axis(fit.bound.observed.periods), label_axis(fit.states, "state")[kept]]
    return predict(
        fit, Question(compute, axes, "logit", span=Span(has_start=False)), covariates, average, prob, None, draws
    )


@options.strict
def event_rates(
    fit: Fitted,
    /,
    t: Times = 0.0,
    *,
    initial: Mapping[str, float] | str | None = None,
    within: By = None,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """Events per person in the whole population, a time ``t`` after a survey; ``math.inf`` for the long run.

    ``initial`` is the share in each state at the survey. By default it is each stratum's own. To standardise,
    give one dict for all, or ``"pooled"`` for the share in all strata that agree in the columns ``within``.
    With covariates or cuts there is no default.
    """
    long_run = 1e7 * fit.bound.observed.typical_gap.max() / fit.panel.unit(time_unit)[1]
    given = options.items(t, "t")
    axis, times = time_axis(fit, [long_run if value == np.inf else value for value in given], time_unit)
    length = None if np.inf in given else times.max()
    shares, span = (
        first_shares(fit, initial, within),
        span_of(fit, start, elapsed, time_unit, length, changes_at=changes_at),
    )
    has_groups = fit.bound.observed.columns or fit.bound.observed.periods.given
    if has_groups and initial is None and any(value != np.inf for value in given):
        raise BayespanelError(
            "With covariates or cuts, the stratum's prevalence need not be that of the people predicted for. "
            "Give theirs, as in initial={state: share}, or choose the whole sample's with initial='pooled'."
        )

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: np.stack([process.event_rates(t, span.start, shares[s]) for t in times], axis=2)}

    axes = [axis.assign(t=np.array(given, float)), pair_axis(fit.bound.observed.graph)]
    return predict(fit, Question(compute, axes, "log", 1, span), covariates, average, prob, time_unit, draws)


def _spells(process: Dynamics, what: str) -> SojournLaws:
    if isinstance(process, CurvedDynamics) and process.now.spells:
        raise BayespanelError(f"{what} cannot be used with season() or with a curve in time or age. Leave it out.")
    if process.spells is None:
        raise BayespanelError(f"{what} is for SemiMarkov fits. In this model hazards are the rates: see rates().")
    return process.spells
