"""Quantities derived from a fit, as tidy tables with intervals. Each function is a method of the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.process.dynamics import ByClass, Dynamics
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.data import By
from bayespanel.results.arrays import Prediction
from bayespanel.results.caveats import Span
from bayespanel.results.estimates import Fitted
from bayespanel.results.optimum import Optimum
from bayespanel.results.summary import summary_of_rates
from bayespanel.results.tables import label_axis, pair_axis, period_axis
from bayespanel.results.tabulation import Rows, Times, first_shares, predict, span_of, time_axis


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
    """Transition rates, in every period."""
    axes = [period_axis(fit.bound.observed.periods), pair_axis(fit.bound.observed.graph)]
    table = predict(
        fit, lambda process, _: process.rates(), axes, "log", covariates, average, prob, time_unit, 1, draws=draws
    )
    if covariates is None and isinstance(fit.estimates, Optimum) and fit.estimates.needs_profiles:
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
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """P(t): the probability of being in state ``to`` a time ``t`` after being in state ``from``."""
    axis, times = time_axis(fit, t, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max())

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.transition(t, span.start) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "to")]
    return predict(fit, compute, axes, "logit", covariates, average, prob, span=span, draws=draws)


@options.strict
def time_in_state(
    fit: Fitted,
    /,
    t: Times,
    *,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """The expected time spent in each ``state`` over a time ``t``, by the state ``from`` which it began."""
    axis, times = time_axis(fit, t, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max())

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.occupancy(t, span.start) / (t or 1.0) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "state")]
    table = predict(
        fit, compute, axes, "logit", covariates, average, prob, span=span, draws=draws
    )  # of the share of the time
    if draws:
        return (table * table["t"]).assign_attrs(table.attrs, unit=fit.panel.unit(time_unit)[0])
    columns = table.columns.intersection(["estimate", "lower", "upper", "se"])
    table[columns] = table[columns].mul(table["t"], axis=0)
    return table.assign(unit=fit.panel.unit(time_unit)[0])


@options.strict
def sojourn(
    fit: Fitted,
    /,
    *,
    quantile: float | None = None,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """The mean length of a stay in each state that can be left; or, for a semi-Markov model, a ``quantile``."""
    span, moving = span_of(fit, start, elapsed, time_unit, is_stay=True), ~fit.bound.observed.graph.absorbing

    def compute(process: Dynamics, _: Ints) -> ByClass:
        if quantile is None:
            return {label: means[..., moving] for label, means in process.sojourn(span.start).items()}
        level = options.number(quantile, "quantile", 1e-6, 1 - 1e-6)
        return {None: _spells(process, "quantile").quantile(level)[..., moving]}

    axes = [label_axis(fit.states, "state")[moving]]
    return predict(fit, compute, axes, "log", covariates, average, prob, time_unit, -1, span, draws=draws)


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
    return predict(fit, compute, axes, "log", covariates, average, prob, time_unit, 1, span, draws=draws)


@options.strict
def next_state(
    fit: Fitted,
    /,
    *,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    average: bool = False,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """The probability that a stay in state ``from`` ends with a move to state ``to``."""
    span, axes = span_of(fit, start, elapsed, None, is_stay=True), [pair_axis(fit.bound.observed.graph)]
    return predict(
        fit,
        lambda process, _: process.next_state(span.start),
        axes,
        "logit",
        covariates,
        average,
        prob,
        span=span,
        draws=draws,
    )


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
    initial, without = first_shares(fit, None, None), graph.states.index(lost) if lost else None

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: process.equilibrium(initial[s], without)[..., kept]}

    axes = [period_axis(fit.bound.observed.periods), label_axis(fit.states, "state")[kept]]
    return predict(fit, compute, axes, "logit", covariates, average, prob, span=Span(has_start=False), draws=draws)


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
    shares, span = first_shares(fit, initial, within), span_of(fit, start, elapsed, time_unit, length)
    has_groups = fit.bound.observed.columns or fit.bound.observed.periods.given
    if has_groups and initial is None and any(value != np.inf for value in given):
        raise BayespanelError(
            "With covariates or cuts, the stratum's prevalence need not be that of the people predicted for. "
            "Give theirs, as in initial={state: share}, or choose the whole sample's with initial='pooled'."
        )

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: np.stack([process.event_rates(t, span.start, shares[s]) for t in times], axis=2)}

    axes = [axis.assign(t=np.array(given, float)), pair_axis(fit.bound.observed.graph)]
    return predict(fit, compute, axes, "log", covariates, average, prob, time_unit, 1, span, draws=draws)


def _spells(process: Dynamics, what: str) -> Spells:
    if process.spells is None:
        raise BayespanelError(f"{what} is for SemiMarkov fits. In this model hazards are the rates: see rates().")
    return process.spells
