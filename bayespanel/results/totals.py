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
from bayespanel.results.estimates import Fitted
from bayespanel.results.tables import label_axis
from bayespanel.results.tabulation import Question, Rows, Times, predict, span_of, time_axis


@options.strict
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
    """The expected time spent in each ``state`` over a time ``t``, by the state ``from`` which it began.

    ``t`` may be ``math.inf``. With a ``discount`` rate, a moment at time s counts exp(-discount * s).
    """
    (axis, times), rate = time_axis(fit, t, time_unit, endless=True), _discount(fit, discount, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)
    whole = np.array([t * special.exprel(-rate * t) if t < np.inf else 1 / rate if rate else t for t in times])
    are_shares = bool(np.isfinite(whole).all())

    def compute(process: Dynamics, _: Ints) -> ByClass:
        spent = np.stack([process.occupancy(t, span.start, rate) for t in times], axis=2)
        return {None: spent / np.where(are_shares & (whole > 0), whole, 1.0)[:, None, None]}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "state")]
    question = Question(
        compute, axes, "logit" if are_shares else "log", -1, span, whole[:, None, None] if are_shares else None
    )
    return predict(fit, question, covariates, average, prob, time_unit, draws)


@options.strict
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
    """The expected number of moves into each ``state`` over a time ``t``, by the state ``from`` which it began.

    The start is not an entry. ``t`` may be ``math.inf``, and ``discount`` is as for `time_in_state`.
    """
    (axis, times), rate = time_axis(fit, t, time_unit, endless=True), _discount(fit, discount, time_unit)
    span = span_of(fit, start, elapsed, time_unit, times.max(), changes_at=changes_at)

    def compute(process: Dynamics, _: Ints) -> ByClass:
        return {None: np.stack([process.entries(t, span.start, rate) for t in times], axis=2)}

    axes = [axis, label_axis(fit.states, "from"), label_axis(fit.states, "state")]
    return predict(fit, Question(compute, axes, "log", span=span), covariates, average, prob, time_unit, draws)


@options.strict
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
    """The mean time to reach a ``state`` (or any of a list) ``from`` each; or the probability of doing so by ``t``.

    The mean is infinite where the state may never be reached. ``t`` may be ``math.inf``.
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

    question = Question(mean, axes, "log", -1, span) if t is None else Question(chance, [axis, *axes], "logit", 0, span)
    return predict(fit, question, covariates, average, prob, time_unit, draws)


def _discount(fit: Fitted, discount: float, time_unit: str | None) -> float:
    """Per unit of the data's time."""
    return options.number(discount, "discount", 0.0) / fit.panel.unit(time_unit)[1]
