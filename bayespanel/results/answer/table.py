"""The answer as a table. It is a method of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.answer.averaging import averages, scale_of
from bayespanel.results.answer.exposure import Exposure
from bayespanel.results.answer.levels import advances, levels
from bayespanel.results.answer.measures import DURATION, INCIDENCE, PER_TIME, PREVALENCE, RECOVERY, Measure, measures_of
from bayespanel.results.answer.open_ends import Ends, Group, OpenEnds
from bayespanel.results.estimates import Estimates, Fitted, check_prob
from bayespanel.results.optimum import Optimum
from bayespanel.results.summary import summary
from bayespanel.results.tables import Columns, marked_as_users, text_frame, tidy, unit_label

VALUES, _OPPOSITES = ("estimate", "lower", "upper"), ("estimate", "upper", "lower")


@dataclass(eq=False)
class _Work:
    """What is kept of a fit's answers, since the terminal, the report and its plots all ask for them."""

    exposure: Exposure
    tables: dict[tuple[str | None, float], pd.DataFrame] = field(default_factory=dict)


_DONE: WeakKeyDictionary[Estimates, _Work] = WeakKeyDictionary()


@options.strict
def answer(fit: Fitted, /, *, by: str | None = None, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
    """Incidence, recovery, mean duration and equilibrium prevalence, as far as the states allow.

    Where rates differ between people or over time, each is an average over the follow-up in the data: the events that
    the model expects, over the time at risk of them. The mean duration is the time infected for each infection that
    ends. If the states do not say which is infected, or there are more than two, the table has the rate of each
    transition, and the mean stay and the prevalence of each state. Loss to follow-up is left out.

    Parameters
    ----------
    by
        A covariate or a grouping of the model's formula, or ``"period"`` for a model with cuts. The answer is then
        given for each of its levels, and for a number in four bands. It describes the people in that level as they
        are: it is not adjusted for the other covariates, as hazard ratios are. Strata are always apart.
    time_unit
        The unit of the rates and durations, such as ``"year"``. By default it is that of the data.
    prob
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, level and ``measure`` (``"incidence"``, ``"recovery"``, ``"rate"``, ``"duration"`` or
        ``"prevalence"``). ``of`` is the state, species or transition. Then come ``estimate``, ``lower``, ``upper``,
        ``unit`` and ``open_end``, which names any end at which the data set no limit.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> fit.answer(time_unit="year")[["measure", "estimate", "unit"]].round(2)
          measure  estimate      unit
    0   incidence      2.11  per year
    1    recovery      2.05  per year
    2    duration      0.49      year
    3  prevalence      0.51       NaN
    """
    (unit, length), key = fit.panel.unit(time_unit), (None if by is None else options.text(by, "by"), check_prob(prob))
    work = _DONE.get(fit.estimates) or _DONE.setdefault(fit.estimates, _Work(Exposure.of(fit, measures_of(fit))))
    if key not in work.tables:
        work.tables[key] = _in_the_unit_of_the_data(fit, work.exposure, *key)
    table = work.tables[key].copy()
    per_time = table["measure"].map(PER_TIME)
    table[list(VALUES)] = table[list(VALUES)].mul(float(length) ** per_time, axis=0)
    table["unit"] = pd.array([unit_label(unit, power) for power in per_time], dtype="str")
    return table


def labels_of(table: pd.DataFrame) -> list[str]:
    """The columns of an answer that say whom a row describes."""
    return list(table.columns[: table.columns.get_loc("measure")])


def _in_the_unit_of_the_data(fit: Fitted, exposure: Exposure, by: str | None, prob: float) -> pd.DataFrame:
    strata, measures = fit.bound.observed.strata, measures_of(fit)
    cells = exposure.weighted.cells
    level, labels = (np.zeros(len(cells), int), [""]) if by is None else levels(fit, exposure.weighted, by)
    places, group = np.unique(cells.stratum * len(labels) + level, return_inverse=True)
    stratum, own_labels = places // len(labels), [labels[at] for at in places % len(labels)]
    draws = averages(fit, measures, exposure, group)

    parameters = summary(fit, prob=prob)
    open_ends, groups = OpenEnds(fit, parameters), _groups(fit, exposure, group, by, own_labels)
    ends = [[open_ends.of(measure, each) for each in groups] for measure in measures]
    found = [fit.estimates.interval(own, scale_of(each), prob) for each, own in zip(measures, draws, strict=True)]
    if isinstance(fit.estimates, Optimum):
        found = [_by_likelihood(fit, parameters, stratum, *own) for own in zip(measures, found, ends, strict=True)]
        found = [
            _within_the_rates_limits(each, own, measures, found) for each, own in zip(measures, found, strict=True)
        ]

    is_blank = fit.estimates.blank_strata[stratum, None]
    columns = {name: np.where(is_blank, np.nan, np.column_stack([own[name] for own in found])) for name in VALUES}
    whom = strata.iloc[stratum].reset_index(drop=True)
    whom = whom if by is None else whom.assign(**{by: pd.array(own_labels, dtype="str")})
    what = text_frame([(each.name, each.of) for each in measures], ["measure", "of"])
    words = pd.array([end.word for in_group in zip(*ends, strict=True) for end in in_group], dtype="str")
    return tidy([marked_as_users(whom), what], columns | {"unit": None, "open_end": None}).assign(open_end=words)


def _groups(fit: Fitted, exposure: Exposure, group: Ints, by: str | None, labels: Sequence[str]) -> list[Group]:
    """A gap may pass through several levels of what advances with time, so a move in it proves nothing of any one."""
    cells, order = exposure.weighted.cells, np.argsort(group, kind="stable")
    is_seen, found = exposure.is_seen & (by is None or not advances(fit, by)), []
    for label, own in zip(labels, np.split(order, np.flatnonzero(np.diff(group[order])) + 1), strict=True):
        periods = np.unique(cells.period[own[exposure.is_followed[own]]]).tolist()
        found.append(Group(int(cells.stratum[own[0]]), periods, is_seen[own].any(axis=0), by, label))
    return found


def _by_likelihood(
    fit: Fitted, parameters: pd.DataFrame, stratum: Ints, measure: Measure, columns: Columns, ends: Sequence[Ends]
) -> Columns:
    """An MLE's limits: those of the summary, which may be from the profile, for a measure that is one of its rates."""
    lower, upper = columns["lower"], columns["upper"]
    if (own := _limits_in_summary(fit, parameters, measure)) is not None:
        with np.errstate(divide="ignore"):
            lower, upper = 1 / own[stratum].T[::-1] if measure.name == DURATION else own[stratum].T
    is_open = np.array(ends).T
    highest = 1.0 if measure.name == PREVALENCE else np.inf
    return columns | {"lower": np.where(is_open[0], 0.0, lower), "upper": np.where(is_open[1], highest, upper)}


def _within_the_rates_limits(
    measure: Measure, columns: Columns, measures: Sequence[Measure], found: Sequence[Columns]
) -> Columns:
    """Near a boundary the delta method gives prevalence no limits, or far too wide ones. The rates' own bound them."""
    rates = {each.name: own for each, own in zip(measures, found, strict=True) if each.of == measure.of}
    if measure.name != PREVALENCE or not {INCIDENCE, RECOVERY} <= set(rates):
        return columns
    gain, loss = rates[INCIDENCE], rates[RECOVERY]
    with np.errstate(all="ignore"):
        balance, lowest, highest = (1 / (1 + loss[a] / gain[b]) for a, b in zip(_OPPOSITES, VALUES, strict=True))
    # Where people differ, prevalence is the mean of their own, and the average rates say nothing of its limits.
    applies = np.isclose(columns["estimate"], balance, rtol=1e-6) | np.isnan(columns["estimate"])
    return columns | {
        "lower": np.where(applies, np.fmax(columns["lower"], lowest), columns["lower"]),
        "upper": np.where(applies, np.fmin(columns["upper"], highest), columns["upper"]),
    }


def _limits_in_summary(fit: Fitted, parameters: pd.DataFrame, measure: Measure) -> Reals | None:
    """By stratum and end."""
    bound, flow = fit.bound, measure.flow
    varies = bound.predictor.design.covariates or bound.observed.periods.given or bound.process.has_classes
    if varies or measure.name == PREVALENCE or flow.moves.sum() != 1 or flow.at_risk.sum() != 1:
        return None
    start, end = bound.observed.graph.pairs[flow.moves.argmax()]
    is_own = (parameters["quantity"] == "rate") & (parameters["from"] == start) & (parameters["to"] == end)
    return parameters.loc[is_own, ["lower", "upper"]].to_numpy()
