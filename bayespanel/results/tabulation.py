"""How a quantity is computed over draws, strata and rows of covariates, and laid out as a table."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.values import draw_count, select_draws
from bayespanel.core.process.courses import present
from bayespanel.core.process.dynamics import ByClass, Dynamics
from bayespanel.core.process.phase_process import PhaseProcess
from bayespanel.core.process.renewal_process import RenewalProcess
from bayespanel.errors import BayespanelError, BayespanelWarning, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.data import By, by_names
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.results.arrays import labelled, wants_draws
from bayespanel.results.caveats import Span, annotated
from bayespanel.results.estimates import Fitted, check_prob, unit_length
from bayespanel.results.points import at_start, starting_points
from bayespanel.results.tables import Columns, class_axis, marked_as_users, tidy, unit_label, with_room_for

type Rows = Mapping[str, Any] | pd.DataFrame | None
type Times = float | Sequence[float]
type Compute = Callable[[Dynamics, Ints], ByClass]  # from a process and its rows' strata
_CHUNK = 100_000  # draws times rows, at once
_MOST_CHANCES = 5_000_000  # draws times distinct distributions of the first state


def shares_by_state(initial: Mapping[str, float], states: Sequence[str]) -> Reals:
    """A distribution over states; of two states, one may be left to take the rest."""
    for state in set(options.table(initial, "initial")) - set(states):
        raise unknown("state in initial", state, states)
    shares = np.array([options.number(initial.get(state, 0.0), f"initial[{state!r}]", 0.0, 1.0) for state in states])
    if len(states) == 2 and len(initial) == 1:
        shares[[state not in initial for state in states]] = 1 - shares.sum()
    if not np.isclose(shares.sum(), 1.0):
        raise options.wrong("initial", "shares that add up to 1", initial)
    return shares / shares.sum()


def time_axis(fit: Fitted, t: Times, time_unit: str | None, *, endless: bool = False) -> tuple[pd.DataFrame, Reals]:
    """The times as a table shows them, and in the data's unit. If ``endless``, a time may be infinite."""
    given = options.items(t, "t")
    times = np.array([np.inf if endless and value == np.inf else options.number(value, "t", 0.0) for value in given])
    if not times.size:
        raise options.wrong("t", "one time or more", t)
    return pd.DataFrame({"t": times}), times * unit_length(fit, time_unit)


def span_of(
    fit: Fitted,
    start: Any,
    elapsed: Any,
    time_unit: str | None,
    length: float | None = None,
    *,
    changes_at: Times | None = None,
    is_stay: bool = False,
) -> Span:
    """The options ``start``, ``elapsed`` and ``changes_at``, checked against the model."""
    observed, is_semi_markov = fit.bound.observed, isinstance(fit.bound.process, PhaseProcess | RenewalProcess)
    at, points = at_start(observed.periods, start)
    if at and not observed.periods.given:
        text = "start is a point on the clock of the cuts, and this model has none"
        if is_semi_markov:
            raise BayespanelError(f"{text}. For the time already spent in the state, use elapsed=.")
        if observed.columns or fit.bound.process.has_classes:
            raise BayespanelError(f"{text}. Leave it out; a covariate such as age goes in covariates=.")
        warnings.warn(f"{text}: its predictions are the same from any start.", BayespanelWarning, stacklevel=4)
    if elapsed is not None and not is_semi_markov:
        raise BayespanelError(
            "elapsed is for SemiMarkov fits, in which hazards depend on the time in a state. Leave it out."
        )
    spent = None if elapsed is None else options.number(elapsed, "elapsed", 0.0) * unit_length(fit, time_unit)
    changes = None
    if changes_at is not None:
        changes = np.array([options.number(value, "changes_at") for value in options.items(changes_at, "changes_at")])
        if not changes.size or (np.diff(changes, prepend=0.0) <= 0).any():
            raise options.wrong("changes_at", "one time or more, above 0 and rising", changes_at)
        changes *= unit_length(fit, time_unit)
    length = None if length == np.inf else length
    return Span(start=at, length=length, elapsed=spent, is_stay=is_stay, changes=changes, points=points)


def shares_at_entry(fit: Fitted) -> Reals:
    """By stratum and state: the share of people who were in it at their first visit, which sets their classes."""
    observed = fit.bound.observed
    if fit.bound.observation.initial is not None:
        return first_shares(fit, None, None)
    is_first, states = observed.visits.is_first, len(observed.graph.states)
    cell = observed.stratum[is_first] * states + observed.known[is_first].clip(0)
    counts = np.bincount(cell, observed.likelihood_weight[is_first], len(observed.strata) * states).reshape(-1, states)
    counts = counts + 1e-12 * ~observed.graph.absorbing
    return counts / counts.sum(axis=1, keepdims=True)


def first_shares(fit: Fitted, initial: Mapping[str, float] | str | None, within: By) -> Reals:
    """By stratum and state: the share at the first survey."""
    observed = fit.bound.observed
    if within is not None and initial != "pooled":
        raise BayespanelError("within has no effect without initial='pooled'.")
    if isinstance(initial, Mapping):
        return np.tile(shares_by_state(initial, fit.states), (len(observed.strata), 1))
    weight = observed.likelihood_weight * (observed.sampling.scale[observed.stratum] if observed.sampling else 1.0)
    counts = observed.table_of(weight).sum(axis=2) + 1e-12 * ~observed.graph.absorbing
    if fit.bound.observation.initial is not None:
        counts = _estimated_first_shares(fit, weight[observed.visits.is_first]) * counts.sum(axis=1, keepdims=True)
    if initial is not None:
        options.choice(initial, "initial", ["pooled"])
        for name in set(by_names(within)) - set(observed.strata):
            raise unknown("column in within", name, observed.strata)
        pool = row_codes(np.zeros(len(counts)), *(observed.strata[name] for name in by_names(within)))
        counts = pd.DataFrame(counts).groupby(pool).transform("sum").to_numpy()
    return counts / counts.sum(axis=1, keepdims=True)


def _estimated_first_shares(fit: Fitted, weight_by_person: Reals) -> Reals:
    """By stratum and state: the true share at the first survey, in a model whose readings may be wrong."""
    initial, values = fit.bound.observation.initial, fit.estimates.values
    assert initial is not None
    step = draw_count(values) * initial.stratum.size // _MOST_CHANCES + 1
    chances = np.median(fit.bound.parameters.at(select_draws(values, slice(None, None, step)))(initial.chances), axis=0)
    totals = np.zeros((len(fit.bound.observed.strata), len(fit.states)))
    np.add.at(totals, initial.stratum[initial.row], chances[initial.row] * (weight_by_person[:, None] + 1e-12))
    return totals / totals.sum(axis=1, keepdims=True)


def _rows(fit: Fitted, covariates: Rows, average: bool, may_omit: bool) -> pd.DataFrame:
    """The option ``covariates``, checked, as a table with a row for each prediction."""
    if covariates is None:
        if average:
            raise BayespanelError("average=True needs covariates: the population to average over.")
        return pd.DataFrame(index=[0])
    design = fit.bound.predictor.design
    known = design.covariates
    rows: pd.DataFrame = covariates
    if not isinstance(covariates, pd.DataFrame):
        given = {name: options.items(value, name) for name, value in options.table(covariates, "covariates").items()}
        size = max(map(len, given.values()), default=1)
        if any(len(values) not in (1, size) for values in given.values()):
            raise options.wrong("covariates", "single values, or lists of one length", covariates)
        rows = pd.DataFrame({name: values * (size // len(values)) for name, values in given.items() if values})
    elif average:
        rows = rows[[name for name in rows if name in known]]
    for name in rows:
        if name not in known:
            raise unknown("covariate of this model", name, known)
    missing = [] if may_omit else [name for name in design.names if name not in rows]
    if missing or rows.empty:
        raise BayespanelError(f"covariates needs at least one row, with a value for {listing(missing or known)}.")
    return rows.reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Question:
    """What to predict. ``compute`` gives values along the ``axes``, which are roughly normal on the ``scale``."""

    compute: Compute
    axes: Sequence[pd.DataFrame]
    scale: str
    per_time: int = 0  # 1 for a rate, and -1 for a duration
    span: Span | None = None
    whole: Reals | None = None  # if the values are shares: of what, along the axes and in the data's unit
    may_omit: bool = False  # whether covariates that are left out are at the baseline


@dataclass(frozen=True, eq=False)
class Computed:
    """Each column is by stratum and row together, then by class and along the question's axes."""

    columns: Columns
    axes: list[pd.DataFrame]
    notes: pd.DataFrame  # one row, of the columns that are the same throughout


def predict(
    fit: Fitted, question: Question, covariates: Rows, average: bool, prob: float, time_unit: str | None, draws: Any
) -> Any:
    """The answer to a question as a tidy table, or with ``draws=True`` as a labelled array.

    A contrast passes ``draws=Computed``, and gets a `Computed` whose one column has the ``values`` before any summary.
    """
    if draws is Computed or wants_draws(fit, draws, prob):
        found = _computed(
            fit, question, covariates, average, time_unit, lambda values: {"values": values.swapaxes(0, 1)}
        )
        values = found.columns["values"].swapaxes(0, 1)
        return found if draws is Computed else labelled(fit, values, found.axes, found.notes)
    summarise = partial(fit.estimates.interval, scale=question.scale, prob=check_prob(prob))
    found = _computed(fit, question, covariates, average, time_unit, summarise)
    return with_notes(tidy(found.axes, found.columns), found.notes)


def with_notes(table: pd.DataFrame, notes: pd.DataFrame) -> pd.DataFrame:
    return with_room_for(table, notes).assign(**notes.iloc[0].to_dict())


def _computed(
    fit: Fitted,
    question: Question,
    covariates: Rows,
    average: bool,
    time_unit: str | None,
    summarise: Callable[[Reals], Columns],
) -> Computed:
    rows, span = _rows(fit, covariates, average, question.may_omit), question.span
    unit, length = fit.panel.unit(time_unit)
    is_path = span is not None and span.changes is not None
    if span and span.changes is not None and (average or covariates is None or len(rows) != span.changes.size + 1):
        raise BayespanelError(
            "changes_at needs covariates with one row more than it has times, and cannot be used with average."
        )
    weight = np.ones(len(rows))
    if options.flag(average, "average"):  # equal rows are computed once
        codes = row_codes(*(rows[name] for name in rows))
        rows, weight = rows.iloc[firsts(codes)], np.bincount(codes) / len(rows)
    points = starting_points(fit, rows, span)
    starting_rows = rows.assign(**{present(name): own for name, own in points.items()})

    strata, in_unit = fit.bound.observed.strata, length**question.per_time
    parts, means = [], np.zeros(0)
    for stratum, row, dynamics in _in_chunks(fit, starting_rows, span):
        by_class = question.compute(dynamics, stratum)
        values = np.stack(list(by_class.values()), axis=2) * (in_unit if question.whole is None else 1.0)
        values[:, fit.estimates.blank_strata[stratum]] = np.nan
        if not average:
            parts.append(summarise(values))
            continue
        means = means if means.size else np.zeros((len(values), len(strata), *values.shape[2:]))
        for k in range(stratum.size):
            means[:, stratum[k]] += weight[row[k]] * values[:, k]
    parts = parts or [summarise(means)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if question.whole is not None:  # shares are summarised as shares, and only then scaled up
        columns |= {name: own * question.whole * in_unit for name, own in columns.items() if name != "status"}

    baseline = fit.bound.predictor.design.baseline([*rows, *points], with_groups=covariates is None)
    notes = pd.DataFrame({"baseline": baseline} if baseline else {}, index=[0])
    notes = notes.assign(unit=unit_label(unit, question.per_time)) if question.per_time else notes
    notes = annotated(fit, notes, None if covariates is None else rows, span, points)
    row_axis = [] if average or is_path else [marked_as_users(rows)]
    return Computed(columns, [marked_as_users(strata), *row_axis, *class_axis(by_class), *question.axes], notes)


def _in_chunks(fit: Fitted, rows: pd.DataFrame, span: Span | None) -> Iterator[tuple[Ints, Ints, Dynamics]]:
    """The dynamics of every stratum and row, with their positions. Along a path, all the rows are one."""
    run = len(rows) if span and span.changes is not None else 1
    stratum, row = np.divmod(np.arange(len(fit.bound.observed.strata) * len(rows)), len(rows))
    step = max(1, _CHUNK // draw_count(fit.estimates.values) // run) * run
    for at in range(0, stratum.size, step):
        s, r = stratum[at : at + step], row[at : at + step]
        own = rows.iloc[r].reset_index(drop=True)
        dynamics = fit.bound.dynamics(fit.estimates.values, s, own, advance=bool(span and span.has_start))
        if span and span.elapsed is not None:
            dynamics = dynamics.after(span.elapsed)
        if span and span.changes is not None:
            dynamics = dynamics.along(span.start + span.changes)
        yield s[::run], r[::run], dynamics
