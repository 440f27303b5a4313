"""Dividing the follow-up by a covariate, a grouping or the period."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayespanel.core.process.courses import present
from bayespanel.core.regression.design import level_codes, levels_of
from bayespanel.errors import BayespanelError, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.data import CALENDAR
from bayespanel.panel.text import free_name, number_label
from bayespanel.results.answer.exposure import Weighted
from bayespanel.results.estimates import Fitted

_MOST_VALUES, _BANDS = 8, 4  # a number with more values is divided into bands
_MOST_SHOWN = 6


def period_name(fit: Fitted) -> str:
    """What ``by`` calls the periods between the cuts. The user's own column comes first."""
    return free_name("period", [*fit.bound.predictor.design.covariates, *fit.bound.observed.strata])


def advances(fit: Fitted, name: str) -> bool:
    """Whether one of the `divisions` changes within a gap."""
    return name in (period_name(fit), *(course.name for course in fit.bound.predictor.design.courses.values()))


def divisions(fit: Fitted) -> list[str]:
    """What the rates of the model depend on, apart from the strata and the season."""
    design, observed = fit.bound.predictor.design, fit.bound.observed
    advancing = [course.name for course in design.courses.values() if course.column != CALENDAR]
    names = [
        *[period_name(fit)] * bool(observed.periods.given),
        *design.names,
        *advancing,
        *map(":".join, design.groupings),
    ]
    return [name for name in dict.fromkeys(names) if name not in observed.strata]


def main_divisions(fit: Fitted) -> list[str]:
    """Those that are shown unasked."""
    return divisions(fit)[:_MOST_SHOWN]


def levels(fit: Fitted, weighted: Weighted, name: str) -> tuple[Ints, list[str]]:
    """Each cell's level of one of the `divisions`, and the labels of the levels."""
    design, periods, rows = fit.bound.predictor.design, fit.bound.observed.periods, weighted.cells.covariates
    if name in fit.bound.observed.strata:
        raise BayespanelError(f"{name!r} defines strata, and the answer has each of those already. Leave out by.")
    if name == "season" and name not in divisions(fit) and CALENDAR in design.courses:
        raise BayespanelError("The answer cannot be divided by a smooth season. Leave out by, and see rate_curve().")
    if not (known := divisions(fit)):
        raise BayespanelError(
            f"Within a stratum, this model's rates do not depend on {name!r}, or on any column. Leave out by."
        )
    if name not in known:
        raise unknown("covariate of this model", name, known)
    if name == period_name(fit) and periods.given:
        return weighted.cells.period, list(periods.labels)
    for at, grouping in enumerate(design.groupings):
        if name == ":".join(grouping):
            return design.groups(rows)[:, at], design.group_levels[at]
    weight = weighted.time.sum(axis=1)
    for course in design.courses.values():
        if name == course.name and course.column != CALENDAR:
            values = rows[present(course.column)].to_numpy()
            return _in_bands(values, _quartiles(values, weight), course.in_words)
    settings = {factor.transform: dict(factor.settings) for factor in design.factors if factor.column == name}
    if "cut" in settings:
        return _in_bands(rows[name].to_numpy(float), settings["cut"]["at"], number_label)
    if isinstance(rows[name].dtype, pd.CategoricalDtype) or "C" in settings or rows[name].nunique() <= _MOST_VALUES:
        return level_codes(rows[name], levels_of(rows[name]), name), levels_of(rows[name])
    values = rows[name].to_numpy(float)
    return _in_bands(values, _quartiles(values, weight), number_label)


def _quartiles(values: Reals, weight: Reals) -> list[float]:
    """Round numbers that divide the follow-up about equally."""
    low, *inner, high = np.quantile(
        values, [0.02, *np.arange(1, _BANDS) / _BANDS, 0.98], weights=weight, method="inverted_cdf"
    )
    decimals = 1 - int(np.floor(np.log10((high - low) or np.ptp(values) or 1.0)))
    rounded = sorted({round(float(value), decimals) + 0.0 for value in inner})
    return [value for value in rounded if values.min() < value <= values.max()] or [float(values.mean())]


def _in_bands(values: Reals, breaks: Sequence[float], in_words: Callable[[float], str]) -> tuple[Ints, list[str]]:
    ends = [in_words(value) for value in breaks]
    labels = [f"<{ends[0]}", *(f"{a} to <{b}" for a, b in itertools.pairwise(ends)), f"{ends[-1]}+"]
    return np.searchsorted(breaks, values, "right"), labels
