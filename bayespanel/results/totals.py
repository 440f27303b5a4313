"""Predictions that add up over time: time in a state, entries, and first passage. Each is a method of the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayespanel import options
from bayespanel.core.process.dynamics import ByClass, Dynamics
from bayespanel.errors import unknown
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.states import SET_SEPARATOR
from bayespanel.results.arrays import Prediction
from bayespanel.results.estimates import Fitted, unit_length
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import label_axis
from bayespanel.results.tabulation import Question, Rows, Times, predict, span_of, time_axis


@options.strict
@with_shared_options
def time_in_state(
    fit: Fitted,
    /,
    t: Times,
    *,
    discount: float = 0.0,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """Give the total time that a person is expected to spend in each state, over all their stays in it.

    Parameters
    ----------
    t
        The length of time to add up over, or a list of them, in ``time_unit``. ``math.inf`` gives a whole lifetime.
    {discount, start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``t``, state ``from`` which the person starts, and ``state`` in which the time is spent, in
        each stratum and row of covariates. It has the ``estimate``, its ``lower`` and ``upper`` limits, and the
        ``unit``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.time_in_state(5)[["from", "state", "estimate", "unit"]].round(1)
           from     state  estimate  unit
    0  negative  negative       3.2  year
    1  negative  positive       1.8  year
    2  positive  negative       0.5  year
    3  positive  positive       4.5  year
    """
    axis, times = time_axis(fit, t, time_unit, endless=True)
    rate = _discount(fit, discount, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)
    whole = np.array([_discounted_length(length, rate) for length in times])
    are_shares = bool(np.isfinite(whole).all())  # as shares of the whole time, intervals cannot exceed it

    def compute(process: Dynamics, _: Ints) -> ByClass:
        spent = np.stack([process.occupancy(t, span.start, rate) for t in times], axis=2)
        return {None: spent / np.where(are_shares & (whole > 0), whole, 1.0)[:, None, None]}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "state")]
    if are_shares:
        question = Question(compute, axes, "logit", per_time=-1, span=span, whole=whole[:, None, None])
    else:
        question = Question(compute, axes, "log", per_time=-1, span=span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


@options.strict
@with_shared_options
def expected_entries(
    fit: Fitted,
    /,
    t: Times,
    *,
    discount: float = 0.0,
    start: Any = None,
    elapsed: float | None = None,
    covariates: Rows = None,
    changes_at: Times | None = None,
    average: bool = False,
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
) -> Prediction:
    """Give the number of times that a person is expected to enter each state, such as their number of new infections.

    Being in a state at the start does not count as entering it.

    Parameters
    ----------
    t
        The length of time to count over, or a list of them, in ``time_unit``. ``math.inf`` gives a whole lifetime.
    {discount, start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each ``t``, state ``from`` which the person starts, and ``state`` that is entered, in each stratum
        and row of covariates. It has the ``estimate``, and its ``lower`` and ``upper`` limits.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.expected_entries(5).query("state == 'positive'")[["from", "estimate"]].round(1)
           from  estimate
    1  negative       0.7
    3  positive       0.1
    """
    axis, times = time_axis(fit, t, time_unit, endless=True)
    rate = _discount(fit, discount, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.entries(t, span.start, rate) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "state")]
    return predict(fit, Question(compute, axes, "log", span=span), covariates, average, prob, time_unit, draws)


@options.strict
@with_shared_options
def first_passage(
    fit: Fitted,
    /,
    state: str | Sequence[str],
    t: Times | None = None,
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
    """Give the mean time until a person first reaches a state, or their risk of reaching it within a time ``t``.

    The mean time is infinite if the state may never be reached.

    Parameters
    ----------
    state
        The state to reach. With a list of states, reaching any of them counts.
    t
        A length of time, or a list of them, in ``time_unit``. ``math.inf`` gives the risk of ever reaching the
        state. By default the mean time is given instead of a risk.
    {start, elapsed, covariates, changes_at, average, time_unit, prob, draws}

    Returns
    -------
    pandas.DataFrame
        A row for each state ``from`` which the person starts, and for each ``t`` if you gave any, in each stratum
        and row of covariates. It has the ``estimate``, and its ``lower`` and ``upper`` limits.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.first_passage("positive", t=2)[["from", "estimate", "lower", "upper"]].round(2)
           from  estimate  lower  upper
    0  negative      0.35    0.3    0.4
    1  positive      1.00    1.0    1.0
    """
    names = options.texts(state, "state")
    for name in set(names or [""]) - set(fit.states):
        raise unknown("state", name, fit.states)
    is_goal = np.isin(fit.states, names)
    axes = [label_axis(fit.states, "from"), label_axis([SET_SEPARATOR.join(names)], "state")]
    axis, times = time_axis(fit, np.inf if t is None else t, time_unit, endless=True)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)

    def mean(process: Dynamics, _: Ints) -> ByClass:
        return {None: process.stopped_at(is_goal).occupancy(np.inf, span.start)[..., ~is_goal].sum(axis=-1)}

    def chance(process: Dynamics, _: Ints) -> ByClass:
        entries = np.stack([process.stopped_at(is_goal).entries(t, span.start) for t in times], axis=2)
        return {None: np.minimum(entries[..., is_goal].sum(axis=-1) + is_goal, 1.0)}

    if t is None:
        question = Question(mean, axes, "log", per_time=-1, span=span)
    else:
        question = Question(chance, [axis, *axes], "logit", span=span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


def _discounted_length(length: float, rate: float) -> float:
    """The integral of exp(-rate * s) over a stretch of time, which may be infinite."""
    if length < np.inf:
        return length * special.exprel(-rate * length)
    return 1 / rate if rate else np.inf


def _discount(fit: Fitted, discount: float, time_unit: str | None) -> float:
    """The option ``discount``, as a rate per unit of the data's time."""
    return options.number(discount, "discount", 0.0) / unit_length(fit, time_unit)
