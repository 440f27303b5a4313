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
from bayespanel.results.estimates import Fitted, unit_length
from bayespanel.results.optimum import Optimum
from bayespanel.results.option_docs import with_shared_options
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
    return Question(lambda process, _: process.rates(), axes, "log", per_time=1)


@options.strict
@with_shared_options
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
    """Give the rate of each transition, such as incidence and recovery, for the people that you describe.

    A rate counts moves per unit of time spent in the state that they leave. With ``cuts`` there is a rate for each
    period. With ``season()`` or ``s()``, give the date or age in ``covariates``.

    Parameters
    ----------
    {covariates, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each transition, ``from`` one state ``to`` another, in each stratum, row of covariates, class and
        period. It has the ``estimate``, its ``lower`` and ``upper`` limits, and the ``unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(formula="bednet"), bp.datasets.load("simulated_cohort"))
    >>> fit.rates(covariates={"bednet": ["no", "yes"]})[["bednet", "from", "to", "estimate", "unit"]].round(2)
      bednet      from        to  estimate      unit
    0     no  negative  positive      0.33  per year
    1     no  positive  negative      0.06  per year
    2    yes  negative  positive      0.16  per year
    3    yes  positive  negative      0.06  per year
    """
    table = predict(fit, rates_question(fit), covariates, average, prob, time_unit, draws)
    if covariates is None and not draws and isinstance(fit.estimates, Optimum) and fit.estimates.needs_profiles:
        own = summary_of_rates(fit, table, time_unit, prob)
        table[["lower", "upper"]] = own[["lower", "upper"]].fillna(table[["lower", "upper"]])
    return table


@options.strict
@with_shared_options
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
    """Give P(t): the probability that someone who is in one state now is in each state a time ``t`` later.

    P(t) counts every route between the two states, however many moves it takes. So it is not zero for a move that the
    model does not allow directly. If people can only go from healthy to ill, and from ill to dead, the rate from
    healthy to dead is zero. Yet someone who is healthy today can fall ill and then die within the year, so the
    probability of being dead by then is above zero. It is zero only where there is no route at all. For the same
    reason, the probability of being in the same state includes those who left it and came back.

    Parameters
    ----------
    {t, start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``t``, state ``from`` and state ``to``, in each stratum and row of covariates. It has the
        ``estimate``, and its ``lower`` and ``upper`` limits.

    Examples
    --------
    Nobody goes straight from healthy to dead in this model, but some who start healthy are dead a year later.

    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> counts = {"from": ["healthy"] * 3 + ["ill"] * 2, "to": ["healthy", "ill", "dead", "ill", "dead"]}
    >>> panel = bp.read(pd.DataFrame(counts | {"count": [70, 23, 7, 60, 40]}), interval=1, time_unit="year")
    >>> fit = bp.mle(bp.Markov(transitions=["healthy -> ill", "ill -> dead"]), panel)
    >>> table = fit.transition_probabilities(1).set_index(["from", "to"])
    >>> table.loc["healthy", "estimate"].round(2).to_dict()
    {'healthy': 0.7, 'ill': 0.23, 'dead': 0.07}
    """
    axis, times = time_axis(fit, t, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.transition(t, span.start) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "to")]
    return predict(fit, Question(compute, axes, "logit", span=span), covariates, average, prob, time_unit, draws)


@options.strict
@with_shared_options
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
    """Give the mean length of one stay in each state, such as the duration of an infection.

    With ``elapsed``, it is the time that is still to come. If the model has a state for loss to follow-up, a stay
    also ends there.

    Parameters
    ----------
    quantile
        For a semi-Markov fit only: give the length that this share of stays do not exceed, in place of the mean.
        0.5 gives the median.
    {start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``state`` that can be left, in each stratum, row of covariates and class. It has the
        ``estimate``, its ``lower`` and ``upper`` limits, and the ``unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> fit.sojourn()[["state", "estimate", "lower", "upper", "unit"]].round()
          state  estimate  lower  upper unit
    0  negative     173.0  167.0  180.0  day
    1  positive     178.0  172.0  185.0  day
    """
    span = span_of(fit, start, elapsed, time_unit, changes_at=changes_at, is_stay=True)
    moving = ~fit.bound.observed.graph.absorbing
    if quantile is not None and changes_at is not None:
        raise BayespanelError("quantile cannot be used with changes_at. Leave one out.")

    def compute(process: Dynamics, _: Ints) -> ByClass:
        if quantile is None:
            return {label: means[..., moving] for label, means in process.sojourn(span.start).items()}
        level = options.number(quantile, "quantile", 1e-6, 1 - 1e-6)
        return {None: _sojourn_laws(process, "quantile").quantile(level)[..., moving]}

    axes = [label_axis(fit.states, "state")[moving]]
    question = Question(compute, axes, "log", per_time=-1, span=span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


@options.strict
@with_shared_options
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
    """For a semi-Markov fit: give the rate of each transition among those who have been in the state for a time ``t``.

    In other models that rate does not depend on the time in the state, and ``rates()`` gives it.

    Parameters
    ----------
    t
        The time already spent in the state, or a list of such times, in ``time_unit``.
    {covariates, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``t`` and each transition, ``from`` one state ``to`` another, in each stratum and row of
        covariates. It has the ``estimate``, its ``lower`` and ``upper`` limits, and the ``unit``.

    Examples
    --------
    With a shape above 1, an infection is more likely to clear the longer it has lasted.

    >>> import bayespanel as bp
    >>> model = bp.SemiMarkov(sojourn={"positive": "gamma"}, priors={"shape": 2})
    >>> fit = bp.mle(model, bp.datasets.load("garki_baseline"))
    >>> recovery = fit.hazard([10, 60]).query("to == 'negative'")
    >>> recovery[["t", "estimate", "unit"]].round(3)
          t  estimate     unit
    1  10.0     0.001  per day
    3  60.0     0.004  per day
    """
    axis, times = time_axis(fit, t, time_unit)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([_sojourn_laws(process, "hazard").hazard(t) for t in times], axis=2)}

    axes, span = [axis, pair_axis(fit.bound.observed.graph)], Span(length=times.max(), has_start=False)
    question = Question(compute, axes, "log", per_time=1, span=span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


@options.strict
@with_shared_options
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
    """Give the probability that a stay in one state ends with a move to each other state.

    Parameters
    ----------
    {start}
    elapsed
        For a semi-Markov fit only: the time that the stay has already lasted, in the data's time unit.
    {covariates}
    changes_at
        The times after the start, in the data's time unit, at which one person's covariates change. The rows of
        ``covariates`` are then that person's values in order, so there must be one more row than there are times.
    {average, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each transition, ``from`` one state ``to`` another, in each stratum, row of covariates and class. It
        has the ``estimate``, and its ``lower`` and ``upper`` limits.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(lost="lost"), bp.datasets.load("uttar_pradesh"))
    >>> fit.next_state()[["from", "to", "estimate"]].round(2)
           from        to  estimate
    0  negative  positive      0.03
    1  positive  negative      0.53
    2  negative      lost      0.97
    3  positive      lost      0.47
    """
    span = span_of(fit, start, elapsed, None, changes_at=changes_at, is_stay=True)
    axes = [pair_axis(fit.bound.observed.graph)]
    question = Question(lambda process, _: process.next_state(span.start), axes, "logit", span=span)
    return predict(fit, question, covariates, average, prob, None, draws)


@options.strict
@with_shared_options
def equilibrium(
    fit: Fitted, /, *, covariates: Rows = None, average: bool = False, prob: float = 0.95, draws: bool = False
) -> Prediction:
    """Give the prevalence at which each state would settle in the long run, if the rates stayed as they are.

    Loss to follow-up is left out. If there is any other state that nobody leaves, such as death, there is no
    equilibrium and this is an error.

    Parameters
    ----------
    {covariates, average, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``state``, in each stratum, row of covariates and period. ``estimate`` is the share of people
        in that state, with its ``lower`` and ``upper`` limits.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> fit.equilibrium()[["state", "estimate", "lower", "upper"]].round(2)
          state  estimate  lower  upper
    0  negative      0.49   0.48   0.50
    1  positive      0.51   0.50   0.52
    """
    graph, lost = fit.bound.observed.graph, fit.bound.observed.scheme.lost
    kept = np.array([state != lost for state in graph.states])
    if (stuck := graph.absorbing & kept).any():
        raise BayespanelError(
            f"Nobody leaves {listing(np.array(graph.states)[stuck])}, so there is no "
            "equilibrium prevalence. Name a state that means loss with lost=, or use transition_probabilities."
        )
    initial = shares_at_entry(fit)
    without = graph.states.index(lost) if lost else None

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: process.equilibrium(initial[s], without)[..., kept]}

    axes = [period_axis(fit.bound.observed.periods), label_axis(fit.states, "state")[kept]]
    question = Question(compute, axes, "logit", span=Span(has_start=False))
    return predict(fit, question, covariates, average, prob, None, draws)


@options.strict
@with_shared_options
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
    """Give the rate of each event per person in the whole population, whether or not they are at risk of it.

    This is the transition's rate times the share of people who are in the state that it leaves. That share changes
    as time passes after a survey.

    Parameters
    ----------
    t
        The time since the survey, or a list of such times, in ``time_unit``. ``math.inf`` gives the long run.
    initial
        The share of people in each state at the survey. By default each stratum has its own. To standardise the
        strata, give one dict for all, such as ``{"positive": 0.3}``, or ``"pooled"`` for the shares in all strata
        together. With covariates or cuts there is no default, except for the long run.
    within
        With ``initial="pooled"``: pool only the strata that agree in this column, or list of columns.
    {start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``t`` and each transition, ``from`` one state ``to`` another, in each stratum and row of
        covariates. It has the ``estimate``, its ``lower`` and ``upper`` limits, and the ``unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> fit.event_rates(initial={"positive": 0.3}, time_unit="year")[["from", "to", "estimate", "unit"]].round(1)
           from        to  estimate      unit
    0  negative  positive       1.5  per year
    1  positive  negative       0.6  per year
    """
    long_run = 1e7 * fit.bound.observed.typical_gap.max() / unit_length(fit, time_unit)
    given = options.items(t, "t")
    axis, times = time_axis(fit, [long_run if value == np.inf else value for value in given], time_unit)
    length = None if np.inf in given else times.max()
    shares = first_shares(fit, initial, within)
    span = span_of(fit, start, elapsed, time_unit, length, changes_at=changes_at)
    has_groups = fit.bound.observed.columns or fit.bound.observed.periods.given
    if has_groups and initial is None and any(value != np.inf for value in given):
        raise BayespanelError(
            "With covariates or cuts, the stratum's prevalence need not be that of the people predicted for. "
            "Give theirs, as in initial={state: share}, or choose the whole sample's with initial='pooled'."
        )

    def compute(process: Dynamics, s: Ints) -> ByClass:
        return {None: np.stack([process.event_rates(t, span.start, shares[s]) for t in times], axis=2)}

    axes = [axis.assign(t=np.array(given, float)), pair_axis(fit.bound.observed.graph)]
    question = Question(compute, axes, "log", per_time=1, span=span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


def _sojourn_laws(process: Dynamics, what: str) -> SojournLaws:
    if isinstance(process, CurvedDynamics) and process.now.spells:
        raise BayespanelError(f"{what} cannot be used with season() or with a curve in time or age. Leave it out.")
    if process.spells is None:
        raise BayespanelError(f"{what} is for SemiMarkov fits. In this model hazards are the rates: see rates().")
    return process.spells
