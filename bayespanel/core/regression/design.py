"""Design matrices: the columns that a formula makes of the data, and of new rows later."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import limits
from bayespanel.core.regression.formula import Factor, Formula, Term
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.options import is_number
from bayespanel.panel.text import number_label


def _label(value: Any) -> str:
    return number_label(value) if is_number(value) else str(value)


def levels_of(column: pd.Series) -> list[str]:
    """The labels that occur in a column, in its order."""
    return [_label(value) for value in pd.Categorical(column).remove_unused_categories().categories]


def level_codes(column: pd.Series, levels: Sequence[str], name: str) -> Ints:
    """Each value's position among ``levels``."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    position = {level: at for at, level in enumerate(levels)}
    for label in map(_label, values):
        if label not in position:
            raise unknown(f"level of {name!r}:", label, levels)
    return np.array([position[_label(value)] for value in values], np.int64)[codes]


@dataclass(frozen=True)
class _Coding:
    """How one factor becomes columns. ``levels`` is empty for a numeric one."""

    labels: list[str]
    encode: Callable[[pd.Series], Reals]
    levels: list[str]


def _categorical(factor: Factor, column: pd.Series) -> _Coding:
    levels = levels_of(column)
    reference = _label(dict(factor.settings).get("ref", levels[0]))
    if reference not in levels:
        raise unknown(f"level of {factor.column!r}:", reference, levels)
    limits.check(
        len(levels),
        limits.FORMULA_COLUMNS,
        f"levels of {factor.column!r}",
        f"If it should be numeric, correct its text values; otherwise use (1|{factor.column}).",
    )
    levels.sort(key=lambda level: level != reference)
    return _Coding(
        [f"{factor.column}[{level}]" for level in levels],
        lambda values: np.eye(len(levels))[level_codes(values, levels, factor.column)],
        levels,
    )


def _numeric(factor: Factor, column: pd.Series) -> _Coding:
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise BayespanelError(f"{factor} needs numbers, but {factor.column!r} has {listing(levels_of(column), 5)}.")
    x, settings = column.to_numpy(float), dict(factor.settings)
    mean, spread = x.mean(), x.std() or 1.0
    functions: dict[str | None, Callable[[Reals], Reals]] = {
        None: lambda values: values,
        "log": np.log,
        "sqrt": np.sqrt,
        "center": lambda values: values - mean,
        "scale": lambda values: (values - mean) / spread,
        "poly": lambda values: ((values[:, None] - mean) / spread) ** np.arange(1, settings.get("degree", 2) + 1),
    }
    function = _spline(factor, x, **settings) if factor.transform == "bs" else functions[factor.transform]

    def encode(values: pd.Series) -> Reals:
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        with np.errstate(all="ignore"):
            result = function(numbers).reshape(len(values), -1)
        if (bad := ~np.isfinite(result).all(axis=1)).any():
            raise BayespanelError(
                f"{factor} is not defined where {factor.column!r} is {listing(values[bad].unique(), 5)}. "
                "Correct those values or change the formula; a spline covers only the range of the data."
            )
        return result

    width = encode(column.iloc[:1]).shape[1]
    return _Coding([str(factor)] if width == 1 else [f"{factor}[{k + 1}]" for k in range(width)], encode, [])


def _spline(factor: Factor, x: Reals, df: int = 4, degree: int = 3) -> Callable[[Reals], Reals]:
    """B-splines with knots at quantiles, all zero at the lowest value."""
    from scipy.interpolate import BSpline

    knots = np.quantile(x, np.linspace(0, 1, max(df - degree + 2, 2)))
    if df < degree or (np.diff(knots) <= 0).any():
        raise BayespanelError(f"{factor} needs df of at least degree, and enough distinct values for df={df}.")
    spline = BSpline(np.pad(knots, degree, "edge"), np.eye(df + 1)[:, 1:], degree, extrapolate=False)
    return lambda values: spline(values)


class Design:
    """The columns and groups of some formulas, one formula for each group of transitions.

    ``used`` and ``grouped`` say which formula has which column and grouping. With ``prune``, a column that
    follows from those before it is left out, where otherwise it is refused.
    """

    def __init__(self, formulas: Sequence[Formula], data: pd.DataFrame, *, prune: bool = False) -> None:
        self._codings: dict[Factor, _Coding] = {}
        self._columns: dict[str, tuple[tuple[Factor, int], ...]] = {}
        mine = [[label for term in f.terms for label in self._add(term, f, data)] for f in formulas]
        self.labels = list(self._columns)
        self.used = np.array([[label in labels for labels in mine] for label in self.labels], bool)
        self.groupings = list(dict.fromkeys(grouping for f in formulas for grouping in f.groupings))
        self.grouped = np.array([[g in f.groupings for f in formulas] for g in self.groupings], bool)
        self.group_levels = [levels_of(_joined(data, grouping)) for grouping in self.groupings]
        self.names = list(dict.fromkeys(factor.column for factor in self._codings))
        for label in self._redundant(data):
            if not prune:
                raise BayespanelError(
                    f"In the formula, {label!r} never varies or follows from the terms before it, so its effect "
                    "cannot be told apart. Remove a term, merge levels, or with bp.fit use (1|group)."
                )
            self.used = np.delete(self.used, self.labels.index(label), axis=0)
            self.labels.remove(label)
            del self._columns[label]

    def _redundant(self, data: pd.DataFrame) -> list[str]:
        if not self.labels:
            return []
        x, found = self.matrix(data), []
        x -= x.mean(axis=0)
        gram = x.T @ x
        for used in np.unique(self.used, axis=1).T:
            left = gram[np.ix_(used, used)].copy()
            for k, column in enumerate(np.flatnonzero(used)):
                if left[k, k] <= 1e-10 * gram[column, column]:
                    found.append(self.labels[column])
                else:
                    left -= np.outer(left[k], left[k]) / left[k, k]
        return list(dict.fromkeys(found))

    def _add(self, term: Term, formula: Formula, data: pd.DataFrame) -> list[str]:
        choices = []
        for factor in term:
            column = data[factor.column]
            text = factor.transform is None and isinstance(column.dtype, pd.CategoricalDtype)
            if factor not in self._codings:
                code = _categorical if text or factor.transform == "C" else _numeric
                self._codings[factor] = code(factor, column)
            if column.nunique() < 2:
                raise BayespanelError(
                    f"{factor.column!r} never varies at the visits where it applies, so it has no effect. Leave it "
                    "out of the formula; for rates that change with time or age, Markov has cuts."
                )
            # The reference level is left out when the term without this factor is in the model.
            rest = set(term) - {factor}
            contrast = not rest or any(set(other) == rest for other in formula.terms)
            coding = self._codings[factor]
            choices.append([(factor, k) for k in range(bool(coding.levels) and contrast, len(coding.labels))])
        size = len(self._columns) + np.prod([float(len(options)) for options in choices])
        limits.check(size, limits.FORMULA_COLUMNS, "columns in the formula", "Use fewer terms or levels.")
        products = list(itertools.product(*choices))
        if all(self._codings[factor].levels and k == 0 for factor, k in products[0]):
            products.pop(0)  # the baseline itself
        columns = {":".join(self._codings[factor].labels[k] for factor, k in parts): parts for parts in products}
        for label, parts in columns.items():
            known = self._columns.setdefault(label, parts)
            if _splines(known) != _splines(parts):
                raise BayespanelError(f"The formulas give {label!r} two sets of knots. Use one df and degree.")
        return list(columns)

    @property
    def covariates(self) -> list[str]:
        """Every column that is used, by the terms or the groupings."""
        return list(dict.fromkeys([*self.names, *(name for grouping in self.groupings for name in grouping)]))

    def for_targets(self, count: int) -> "Design":
        """The design of one formula, used by ``count`` targets."""
        design = copy.copy(self)
        design.used, design.grouped = (np.ones((len(names), count), bool) for names in (self.labels, self.groupings))
        return design

    def knots(self, column: int) -> str:
        """What the column's label leaves unsaid: the settings of its splines."""
        return str(_splines(list(self._columns.values())[column]) or "")

    def matrix(self, data: pd.DataFrame) -> Reals:
        """The design matrix, in the user's units."""
        encoded = {factor: coding.encode(data[factor.column]) for factor, coding in self._codings.items()}
        matrix = np.ones((len(data), len(self._columns)))
        for at, parts in enumerate(self._columns.values()):
            for factor, k in parts:
                matrix[:, at] *= encoded[factor][:, k]
        return matrix

    def groups(self, data: pd.DataFrame) -> Ints:
        """Each row's level of each grouping, or -1 where ``data`` lacks the grouping's columns."""
        codes = np.full((len(data), len(self.groupings)), -1)
        for at, (grouping, levels) in enumerate(zip(self.groupings, self.group_levels, strict=True)):
            if all(name in data for name in grouping):
                codes[:, at] = level_codes(_joined(data, grouping), levels, ":".join(grouping))
        return codes

    def baseline_values(self) -> dict[str, float]:
        """The baseline of each numeric column for which that is a set number, and so may lie outside the data."""
        at = {None: 0.0, "sqrt": 0.0, "log": 1.0}
        numeric = [factor for factor, coding in self._codings.items() if not coding.levels]
        return {factor.column: at[factor.transform] for factor in numeric if factor.transform in at}

    def baseline(self) -> str:
        """In words, where all the columns are zero."""
        zero = {"log": "= 1", "bs": "at its lowest", **dict.fromkeys(["center", "scale", "poly"], "at its mean")}
        words = [
            f"{factor.column} {'= ' + coding.levels[0] if coding.levels else zero.get(factor.transform or '', '= 0')}"
            for factor, coding in self._codings.items()
        ]
        return ", ".join(dict.fromkeys(words + [f"a typical {':'.join(names)}" for names in self.groupings]))


def _splines(parts: Sequence[tuple[Factor, int]]) -> list[dict[str, int]]:
    return [{"df": 4, "degree": 3} | dict(f.settings) for f, _ in parts if f.transform == "bs"]


def _joined(data: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    if len(names) == 1:
        return data[names[0]]
    return pd.Series([":".join(map(_label, row)) for row in data[list(names)].itertuples(index=False)])
