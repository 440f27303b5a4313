"""What a prediction holds fixed, and where it leaves the data behind."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.process.phase_process import PhaseProcess
from bayespanel.core.process.renewal_process import RenewalProcess
from bayespanel.errors import BayespanelWarning, listing
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.results.estimates import Fitted
from bayespanel.results.tables import with_room_for


@dataclass(frozen=True)
class Span:
    """The time that a prediction covers, in the data's unit. Without one, it is about a single moment."""

    start: float = 0.0  # on the clock of the cuts
    length: float | None = None  # None for a whole stay, or the long run
    elapsed: float | None = None  # already spent in the first state
    is_stay: bool = False  # whether it ends when the first state is left
    has_start: bool = True  # False if it is given for every period
    changes: Reals | None = None  # the times after the start at which the covariates pass to their next row
    points: Mapping[str, float] = field(default_factory=dict)  # by column that advances: its value, if start gave it


def annotated(
    fit: Fitted, table: pd.DataFrame, rows: pd.DataFrame | None, span: Span | None, points: Mapping[str, Reals]
) -> pd.DataFrame:
    """The table, with the columns ``assumes`` and ``outside_data`` where there is something to say.

    ``rows`` are the covariates that were asked for, if any, and ``points`` where curves were taken from.
    What is likely to mislead is also a warning.
    """
    outside = _covariates_outside(fit, rows) + _curves_outside(fit, points, span)
    assumed = _groups_assumed(fit, rows)
    if span:
        outside += _time_outside(fit, span)
        assumed += _held_fixed(fit, span) + _along_curves(fit, points, span)
        _warn_of_rising_covariates(fit, span)
    if span or rows is not None:  # the baseline's rates are the summary's, and the fit has warned of those
        warn_of_doubts(fit)
        if outside:
            _warn(f"This prediction runs outside the data: {'; '.join(outside)}.")
    notes = {name: "; ".join(texts) for name, texts in {"assumes": assumed, "outside_data": outside}.items() if texts}
    return with_room_for(table, notes).assign(**notes)


def _warn_of_rising_covariates(fit: Fitted, span: Span) -> None:
    observed = fit.bound.observed
    rising = [name for name in fit.bound.predictor.design.names if name in observed.paces]
    if not rising or span.length == 0 or span.changes is not None:
        return
    text = f"This prediction holds {listing(rising)} fixed, although in the data it rises with time."
    if "cuts" in observed.scheme.offered:
        text += f" To let it advance, use s({rising[0]}), or cuts with clock={rising[0]!r}."
    _warn(text)


def warn_of_doubts(fit: Fitted) -> None:
    for text in fit.estimates.doubts():
        _warn(text)


def _warn(text: str) -> None:
    warnings.warn(text, BayespanelWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def _covariates_outside(fit: Fitted, rows: pd.DataFrame | None) -> list[str]:
    observed, design, found = fit.bound.observed, fit.bound.predictor.design, []
    asked = design.baseline_values() | {name: rows[name] for name in design.names if rows is not None and name in rows}
    for name, values in asked.items():
        column = observed.panel.column(name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            numbers, (low, high) = pd.to_numeric(np.ravel(values)), _covered(observed.stratum, column, column)
            if (beyond := numbers[(numbers < low) | (numbers > high)]).size:
                shown = listing(map("{:g}".format, np.unique(beyond)), 3)
                found.append(f"{name} = {shown} is outside the data's {low:.4g} to {high:.4g}{_in_every_stratum(fit)}")
    return found


def _curves_outside(fit: Fitted, points: Mapping[str, Reals], span: Span | None) -> list[str]:
    design, found = fit.bound.predictor.design, []
    length = (span.length or 0.0) if span and span.has_start else 0.0
    for factor, spline in design.splines.items():
        if design.advances(factor) and factor.column in points:
            course, begins = design.courses[factor.column], points[factor.column]
            ends = begins + course.pace * length
            slack = 0.01 * (spline.high - spline.low)
            if begins.min() < spline.low - slack or ends.max() > spline.high + slack:
                covered = f"{course.in_words(spline.low)} to {course.in_words(spline.high)}"
                found.append(f"{course.name} goes outside the data's {covered}, where its curve is held level")
    return found


def _along_curves(fit: Fitted, points: Mapping[str, Reals], span: Span) -> list[str]:
    courses = {course.name: course for course in fit.bound.observed.periods.courses}
    if not span.has_start:
        return [f"rates held as they are at one {listing(courses)}"] if courses else []
    starts = {name: np.unique(points[course.column]) for name, course in courses.items()}
    return [
        f"{name} advances" + (f" from {courses[name].in_words(values[0])}" if values.size == 1 else "")
        for name, values in starts.items()
    ]


def _covered(stratum: Ints, lows: Any, highs: Any) -> tuple[float, float]:
    """The range that the data of every stratum cover."""
    return pd.Series(lows).groupby(stratum).min().max(), pd.Series(highs).groupby(stratum).max().min()


def _in_every_stratum(fit: Fitted) -> str:
    return " (common to all strata)" if fit.bound.observed.strata.shape[1] else ""


def _groups_assumed(fit: Fitted, rows: pd.DataFrame | None) -> list[str]:
    if rows is None:
        return []
    groupings = fit.bound.predictor.design.groupings
    return [f"a typical {':'.join(names)}" for names in groupings if not set(names) <= set(rows)]


def _time_outside(fit: Fitted, span: Span) -> list[str]:
    observed = fit.bound.observed
    if not observed.visits.starts.size:
        return []
    is_on_clock = observed.periods.given and span.has_start
    return _outside_the_clock(fit, span) if is_on_clock else _beyond_follow_up(fit, span)


def _outside_the_clock(fit: Fitted, span: Span) -> list[str]:
    observed, visits, periods = fit.bound.observed, fit.bound.observed.visits, fit.bound.observed.periods
    begins = observed.clock[visits.starts]
    low, high = _covered(observed.stratum[visits.starts], begins, begins + visits.gaps)
    slack, end = np.median(visits.gaps) / 2, span.start + (span.length or 0.0)
    covered = f"the data's {periods.in_words(low)} to {periods.in_words(high)}{_in_every_stratum(fit)}"
    if not low - slack <= span.start <= high:
        return [f"it starts at {periods.name} {periods.in_words(span.start)}, outside {covered} (set start=)"]
    if end > high + slack:
        return [f"it ends at {periods.name} {periods.in_words(end)}, beyond {covered}"]
    return []


def _beyond_follow_up(fit: Fitted, span: Span) -> list[str]:
    observed, visits = fit.bound.observed, fit.bound.observed.visits
    person = visits.person[visits.starts]
    followed = np.bincount(person, visits.gaps)[person]  # by gap: its person's whole follow-up
    _, longest = _covered(observed.stratum[visits.starts], followed, followed)
    reach = (span.length or 0.0) + (span.elapsed or 0.0)
    if not reach > longest * (1 + 1e-9):
        return []
    where = " in some strata" if observed.strata.shape[1] else ""
    return [f"it spans {reach:.4g} {fit.panel.time_unit}s, and{where} nobody was followed for more than {longest:.4g}"]


def _held_fixed(fit: Fitted, span: Span) -> list[str]:
    observed, process, periods = fit.bound.observed, fit.bound.process, fit.bound.observed.periods
    changing = [name for name in fit.bound.predictor.design.names if observed.changes_with_time(name)]
    notes = [f"{listing(changing)} held fixed throughout"] if changing else []
    if span.changes is not None:
        notes = [f"covariates change after {listing(map('{:.4g}'.format, span.changes))} {fit.panel.time_unit}s"]
    if periods.given and span.has_start:
        notes.append(f"from {periods.name} {periods.in_words(span.start)}")
        notes += ["the last period's rates go on for ever"] if span.length is None else []
    if span.is_stay and observed.scheme.lost:
        notes.append("a stay also ends at loss to follow-up")
    if span.elapsed is not None:
        notes.append(f"{span.elapsed:.4g} {fit.panel.time_unit}s already spent in the first state")
    elif isinstance(process, PhaseProcess | RenewalProcess) and span.has_start and not span.is_stay:
        is_fresh = process.fresh if isinstance(process, PhaseProcess) else True
        under_way = np.array(observed.graph.states)[~(is_fresh | observed.graph.absorbing)]
        notes.append(
            f"part-way through a spell in {listing(under_way)}" if under_way.size else "the first spell just begun"
        )
    if process.treatment:
        notes.append("nobody is treated")
    if process.has_classes and not span.is_stay:
        notes.append("classes in their shares at the first visit")
    return notes
