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


@dataclass(frozen=True)
class Span:
    """The time that a prediction covers, in the data's unit. Without one, it is about a single moment."""

    start: float = 0.0  # on the clock of the cuts
    length: float | None = None  # None for a whole stay, or the long run
    elapsed: float | None = None  # already spent in the first state
    is_stay: bool = False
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
    cautions = outside if span or rows is not None else []
    assumed = _groups_assumed(fit, rows)
    if span:
        outside = cautions = outside + _time_outside(fit, span)
        assumed += _held_fixed(fit, span) + _along_curves(fit, points, span)
        if rising := [name for name in fit.bound.predictor.design.names if name in fit.bound.observed.paces]:
            remedy = (
                f" To let it advance, use s({rising[0]}), or cuts with clock={rising[0]!r}."
                if "cuts" in fit.bound.observed.scheme.offered
                else ""
            )
            if span.length != 0 and span.changes is None:
                _warn(
                    f"This prediction holds {listing(rising)} fixed, although in the data it rises with time.{remedy}"
                )
    if span or rows is not None:  # the baseline's rates have the summary's intervals
        warn_of_doubts(fit)
    if cautions:
        _warn(f"This prediction runs outside the data: {'; '.join(cautions)}.")
    for name, notes in {"assumes": assumed, "outside_data": outside}.items():
        if notes:
            table = table.rename(columns={name: f"{name}_"}).assign(**{name: "; ".join(notes)})
    return table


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
                found.append(f"{name} = {shown} is outside the data's {low:.4g} to {high:.4g}{_each(fit)}")
    return found


def _curves_outside(fit: Fitted, points: Mapping[str, Reals], span: Span | None) -> list[str]:
    design, found = fit.bound.predictor.design, []
    for factor, spline in design.splines.items():
        if design.advances(factor) and factor.column in points:
            course, begins = design.courses[factor.column], points[factor.column]
            ends = begins + course.pace * (span.length or 0.0 if span and span.has_start else 0.0)
            slack = 0.01 * (spline.high - spline.low)
            if begins.min() < spline.low - slack or ends.max() > spline.high + slack:
                covered = f"{course.in_words(spline.low)} to {course.in_words(spline.high)}"
                found.append(f"{course.name} goes outside the data's {covered}, where its curve is held level")
    return found


def _along_curves(fit: Fitted, points: Mapping[str, Reals], span: Span) -> list[str]:
    courses = {course.name: course for course in fit.bound.observed.periods.courses}
    if not span.has_start:
        return [f"rates held as they are at one {listing(courses)}"] * bool(courses)
    starts = {name: np.unique(points[course.column]) for name, course in courses.items()}
    return [
        f"{name} advances" + (f" from {courses[name].in_words(values[0])}" if values.size == 1 else "")
        for name, values in starts.items()
    ]


def _covered(stratum: Ints, lows: Any, highs: Any) -> tuple[float, float]:
    """The range that the data of every stratum cover."""
    return pd.Series(lows).groupby(stratum).min().max(), pd.Series(highs).groupby(stratum).max().min()


def _each(fit: Fitted) -> str:
    return " (common to all strata)" if fit.bound.observed.strata.shape[1] else ""


def _groups_assumed(fit: Fitted, rows: pd.DataFrame | None) -> list[str]:
    groupings = fit.bound.predictor.design.groupings
    return (
        [] if rows is None else [f"a typical {':'.join(names)}" for names in groupings if not set(names) <= set(rows)]
    )


def _time_outside(fit: Fitted, span: Span) -> list[str]:
    observed, visits, periods, found = fit.bound.observed, fit.bound.observed.visits, fit.bound.observed.periods, []
    if not visits.starts.size:
        return []
    stratum = observed.stratum[visits.starts]
    if periods.given and span.has_start:
        begins = observed.clock[visits.starts]
        (low, high), slack = _covered(stratum, begins, begins + visits.gaps), np.median(visits.gaps) / 2
        covered = f"the data's {periods.in_words(low)} to {periods.in_words(high)}{_each(fit)}"
        if not low - slack <= span.start <= high:
            found.append(f"it starts at {periods.name} {periods.in_words(span.start)}, outside {covered} (set start=)")
        elif span.start + (span.length or 0.0) > high + slack:
            found.append(
                f"it ends at {periods.name} {periods.in_words(span.start + (span.length or 0.0))}, beyond {covered}"
            )
        return found
    followed = np.bincount(visits.person[visits.starts], visits.gaps)[visits.person[visits.starts]]
    longest, where = _covered(stratum, followed, followed)[1], " in some strata" if observed.strata.shape[1] else ""
    if (reach := (span.length or 0.0) + (span.elapsed or 0.0)) > longest * (1 + 1e-9):
        found.append(
            f"it spans {reach:.4g} {fit.panel.time_unit}s, and{where} nobody was followed for more than {longest:.4g}"
        )
    return found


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
