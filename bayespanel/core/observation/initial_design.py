"""The covariates on which a hidden first state depends."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.core.observation.observed import Observed
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.formula import Factor, Formula, Term
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.data import CALENDAR
from bayespanel.panel.text import free_name

_PERIOD, _MISSING = "period", "covariate missing"  # columns of our own
_MOST_PERIODS = 8  # with entry in more periods than this, a spline over them takes the place of one term for each


class Covariates(NamedTuple):
    design: Design
    data: pd.DataFrame  # by person


def stated_design(formula: Formula, observed: Observed) -> Covariates | None:
    """The covariates that ``initial_formula`` names, if it names any."""
    if not formula.columns:
        return None
    data = _at_entry(observed, formula.columns)
    for name in formula.columns:
        if data[name].isna().any() and not observed.scheme.drop_incomplete:
            rows = observed.visits.row[observed.visits.is_first][data[name].isna()]
            raise BayespanelError(
                f"{observed.panel.source}: initial_formula needs {name!r} at first visits, and it is missing in rows "
                f"{listing(rows)}. Fill it in, or set drop_incomplete=True to give those people odds of their own."
            )
    data, extra = _filled(data)
    return Covariates(Design([replace(formula, terms=formula.terms + extra)], data), data)


def default_design(formulas: Sequence[Formula], observed: Observed) -> Covariates | None:
    """What the rates depend on, as far as it varies among first visits: the formulas' terms, and the period."""
    data, extra = _filled(_at_entry(observed, [name for formula in formulas for name in formula.columns]))
    period = _period_at_entry(observed)
    name = free_name(_PERIOD, data)
    is_many = period.unique().size > _MOST_PERIODS
    data[name] = period.codes.astype(float) if is_many else period

    varies = data.nunique() > 1
    if CALENDAR in data:  # enrolment within a few months shows no cycle
        varies[CALENDAR] = np.ptp(data[CALENDAR]) > 0.5
    terms = [
        *(term for formula in formulas for term in formula.terms),
        *extra,
        (Factor(name, "bs" if is_many else None),),
    ]
    terms = [term for term in terms if all(varies[factor.column] for factor in term)]
    usable = {factor: _usable(factor, data) for term in terms for factor in term}
    unique = {frozenset(map(str, term)): tuple(usable[factor] for factor in term) for term in terms}
    groupings = [
        names
        for names in dict.fromkeys(names for formula in formulas for names in formula.groupings)
        if 1 < len(data[list(names)].drop_duplicates()) <= observed.visits.weight.sum() / 2  # not one for each person
    ]
    formula = Formula(tuple(sorted(unique.values(), key=len)), tuple(groupings))
    return Covariates(Design([formula], data, prune=True), data) if formula.columns else None


def for_others(fitted: Covariates, observed: Observed) -> pd.DataFrame:
    """The columns that the ``fitted`` design uses, for other people."""
    used = fitted.design.covariates
    added = {
        name for name in used if name.startswith((_PERIOD, _MISSING)) and name not in observed.panel.column_names()
    }
    data = _at_entry(observed, [name for name in used if name not in added])
    period = _period_at_entry(observed)
    if incomplete := list(data.columns[data.isna().any()]):
        raise BayespanelError(
            f"{observed.panel.source}: {incomplete[0]!r} is missing at some first visits. Fill it in."
        )
    for name in added:
        if name.startswith(_MISSING):
            data[name] = 0.0
        else:
            is_text = isinstance(fitted.data[name].dtype, pd.CategoricalDtype)
            data[name] = period if is_text else period.codes.astype(float)
    return data


def _period_at_entry(observed: Observed) -> pd.Categorical:
    clock = observed.clock[observed.visits.is_first]
    periods = observed.periods
    period = np.searchsorted(periods.cuts, np.nan_to_num(clock, nan=np.nanmedian(clock)), "right")
    return pd.Categorical.from_codes(period, pd.Index(periods.labels))


def _at_entry(observed: Observed, columns: Sequence[str]) -> pd.DataFrame:
    first = observed.visits.is_first
    values = {name: observed.panel.column(name)[first].reset_index(drop=True) for name in columns}
    return pd.DataFrame(values, index=range(first.sum()))


def _filled(data: pd.DataFrame) -> tuple[pd.DataFrame, tuple[Term, ...]]:
    """People who lack a covariate, as those seen once may, get one common value and a term that absorbs it."""
    is_missing = data.isna().any(axis=1)
    if not is_missing.any():
        return data, ()
    name = free_name(_MISSING, data)
    common = data.bfill().iloc[0]
    filled = {column: values.mask(is_missing, common[column]) for column, values in data.items()}
    return pd.DataFrame(filled | {name: is_missing.astype(float)}), ((Factor(name),),)


def _usable(factor: Factor, data: pd.DataFrame) -> Factor:
    """The factor, or a plainer one if first visits lack its reference level or the values for its knots."""
    factor = Factor(factor.column, "bs") if factor.transform == "s" else factor
    try:
        Design([Formula(((factor,),), ())], data, prune=True)
    except BayespanelError:
        return Factor(factor.column, "C" if factor.transform == "C" else None)
    return factor
