"""Design matrices: the columns that a formula makes of the data, and of new rows later."""

import copy
import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import limits
from bayespanel.core.process.courses import Course, present
from bayespanel.core.regression.bases import USUAL_DF, Spline, harmonics
from bayespanel.core.regression.formula import Factor, Formula, Term
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.options import is_number
from bayespanel.panel.text import number_label

_USUAL_SETTINGS = {"bs": {"df": 4, "degree": 3}, "s": {"df": USUAL_DF}}  # of the splines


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
    spline: Spline | None = None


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


def _numbers(factor: Factor, column: pd.Series) -> Reals:
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise BayespanelError(f"{factor} needs numbers, but {factor.column!r} has {listing(levels_of(column), 5)}.")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        raise BayespanelError(f"{factor} needs numbers, not {listing(column[~np.isfinite(numbers)].unique(), 5)}.")
    return numbers


def _banded(factor: Factor, column: pd.Series) -> _Coding:
    """The groups that ``cut()`` makes of a number. Each begins at its break."""
    breaks = dict(factor.settings)["at"]
    ends = list(map(number_label, breaks))
    levels = [f"<{ends[0]}", *(f"{a} to <{b}" for a, b in itertools.pairwise(ends)), f"{ends[-1]}+"]

    def encode(values: pd.Series) -> Reals:
        return np.eye(len(levels))[np.searchsorted(breaks, _numbers(factor, values), "right")]

    if empty := list(itertools.compress(levels, ~encode(column).any(axis=0))):
        raise BayespanelError(
            f"In {factor}, nobody is in the group {listing(empty)}: {factor.column!r} runs from {column.min():.4g} to "
            f"{column.max():.4g}. List only the values at which a new group begins, without the two ends."
        )
    return _Coding([f"{factor.column}[{level}]" for level in levels], encode, levels)


def _seasonal(factor: Factor, _: pd.Series) -> _Coding:
    count = dict(factor.settings)["k"]
    labels = [f"season[{wave}{k + 1}]" for k in range(count) for wave in ("cos", "sin")]
    return _Coding(labels, lambda years: harmonics(years.to_numpy(float), count), [])


def _penalised(factor: Factor, column: pd.Series) -> _Coding:
    df = dict(factor.settings).get("df", USUAL_DF)
    values = _numbers(factor, column)
    if np.unique(values).size < 3:
        raise BayespanelError(f"{factor} needs three or more values of {factor.column!r}. Use it without s().")
    spline = Spline.over(values, df)
    labels = [f"{factor}[slope]", *(f"{factor}[bend {k + 1}]" for k in range(df - 2))]
    return _Coding(labels, lambda values: spline(_numbers(factor, values)), [], spline)


def _numeric(factor: Factor, column: pd.Series) -> _Coding:
    x = _numbers(factor, column)
    settings = dict(factor.settings)
    mean, spread = x.mean(), x.std() or 1.0
    functions: dict[str | None, Callable[[Reals], Reals]] = {
        None: lambda values: values,
        "log": np.log,
        "sqrt": np.sqrt,
        "center": lambda values: values - mean,
        "scale": lambda values: (values - mean) / spread,
        "poly": lambda values: ((values[:, None] - mean) / spread) ** np.arange(1, settings.get("degree", 2) + 1),
    }
    function = (
        _spline(factor, x, **_USUAL_SETTINGS["bs"] | settings)
        if factor.transform == "bs"
        else functions[factor.transform]
    )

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
    labels = [str(factor)] if width == 1 else [f"{factor}[{k + 1}]" for k in range(width)]
    return _Coding(labels, encode, [])


def _spline(factor: Factor, x: Reals, df: int, degree: int) -> Callable[[Reals], Reals]:
    """B-splines with knots at quantiles, all zero at the lowest value."""
    from scipy.interpolate import BSpline

    knots = np.quantile(x, np.linspace(0, 1, max(df - degree + 2, 2)))
    if df < degree or (np.diff(knots) <= 0).any():
        raise BayespanelError(f"{factor} needs df of at least degree, and enough distinct values for df={df}.")
    spline = BSpline(np.pad(knots, degree, "edge"), np.eye(df + 1)[:, 1:], degree, extrapolate=False)
    return lambda values: spline(values)


_CODERS = {"C": _categorical, "cut": _banded, "season": _seasonal, "s": _penalised}


def _source(factor: Factor, data: pd.DataFrame) -> Any:
    """The factor's column, or None if the data lack it. A curve takes the value part-way through the gap, if given."""
    if factor.is_curve and present(factor.column) in data:
        return data[present(factor.column)]
    return data.get(factor.column)


class Design:
    """The columns and groups of some formulas, one formula for each group of transitions.

    ``used`` and ``grouped`` say which formula has which column and grouping. With ``prune``, a column that
    follows from those before it is left out, where otherwise it is refused. ``names`` are the columns that are held
    through a gap, and ``courses`` those that advance.
    """

    def __init__(
        self, formulas: Sequence[Formula], data: pd.DataFrame, courses: Sequence[Course] = (), *, prune: bool = False
    ) -> None:
        self.courses = {course.column: course for course in courses}
        self._codings: dict[Factor, _Coding] = {}
        self._columns: dict[str, tuple[tuple[Factor, int], ...]] = {}
        labels_by_formula = [
            [label for term in formula.terms for label in self._add(term, formula, data)] for formula in formulas
        ]
        self.labels = list(self._columns)
        self.used = np.array([[label in own for own in labels_by_formula] for label in self.labels], bool)
        self.groupings = list(dict.fromkeys(grouping for formula in formulas for grouping in formula.groupings))
        self.grouped = np.array([[names in each.groupings for each in formulas] for names in self.groupings], bool)
        self.group_levels = [levels_of(_joined(data, grouping)) for grouping in self.groupings]
        self.names = list(dict.fromkeys(factor.column for factor in self._codings if not self.advances(factor)))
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
        """The columns that are constant, or that follow from earlier ones in the same formula."""
        if not self.labels:
            return []
        x, found = self.matrix(data), []
        x -= x.mean(axis=0)
        gram = x.T @ x
        for used in np.unique(self.used & ~self.is_bend[:, None], axis=1).T:
            left = gram[np.ix_(used, used)].copy()
            for k, column in enumerate(np.flatnonzero(used)):
                if left[k, k] <= 1e-10 * gram[column, column]:
                    found.append(self.labels[column])
                else:
                    left -= np.outer(left[k], left[k]) / left[k, k]
        return list(dict.fromkeys(found))

    def _add(self, term: Term, formula: Formula, data: pd.DataFrame) -> list[str]:
        """Add one term's columns, and return their labels."""
        choices = []
        for factor in term:
            column = _source(factor, data)
            text = factor.transform is None and isinstance(column.dtype, pd.CategoricalDtype)
            if factor not in self._codings:
                code = _categorical if text else _CODERS.get(factor.transform or "", _numeric)
                self._codings[factor] = code(factor, column)
            if column.nunique() < 2:
                raise BayespanelError(
                    f"{factor.column!r} never varies at the visits where it applies, so it has no effect. Leave it "
                    "out of the formula; for rates that change with time or age, Markov has cuts."
                )
            # The reference level is left out when the term without this factor is in the model.
            rest = set(term) - {factor}
            is_contrast = not rest or any(set(other) == rest for other in formula.terms)
            coding = self._codings[factor]
            first = 1 if coding.levels and is_contrast else 0
            choices.append([(factor, k) for k in range(first, len(coding.labels))])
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

    def advances(self, factor: Factor) -> bool:
        return factor.is_curve and factor.column in self.courses

    @property
    def factors(self) -> list[Factor]:
        """By column: the first of its factors."""
        return [parts[0][0] for parts in self._columns.values()]

    def wave(self, column: int) -> int:
        """A seasonal column's position among those of `harmonics`, which has a cosine and a sine for each."""
        ((_, position),) = self._columns[self.labels[column]]
        return position

    @property
    def is_bend(self) -> np.ndarray:
        """By column: whether it is one of a curve's that are penalised."""
        leading = [parts[0] for parts in self._columns.values()]
        return np.array([factor.transform == "s" and position > 0 for factor, position in leading], bool)

    @property
    def splines(self) -> dict[Factor, Spline]:
        return {factor: coding.spline for factor, coding in self._codings.items() if coding.spline}

    def in_words(self, column: str, value: float) -> str:
        """A point on a curve."""
        course = self.courses.get(column)
        return f"{column} = {course.in_words(value) if course else f'{value:.6g}'}"

    @property
    def covariates(self) -> list[str]:
        """Every column that is used, by the terms or the groupings."""
        advancing = [course.name for course in self.courses.values()]
        return list(
            dict.fromkeys([*self.names, *advancing, *(name for grouping in self.groupings for name in grouping)])
        )

    def for_targets(self, count: int) -> "Design":
        """The design of one formula, used by ``count`` targets."""
        design = copy.copy(self)
        design.used, design.grouped = (np.ones((len(names), count), bool) for names in (self.labels, self.groupings))
        return design

    def knots(self, column: int) -> str:
        """What the column's label leaves unsaid: the settings of its splines."""
        return str(_splines(list(self._columns.values())[column]) or "")

    def matrix(self, data: pd.DataFrame) -> Reals:
        """The design matrix, in the user's units. What the data lack is at the baseline."""
        encoded = {}
        for factor, coding in self._codings.items():
            column = _source(factor, data)
            encoded[factor] = np.zeros((len(data), len(coding.labels))) if column is None else coding.encode(column)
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

    def baseline(self, but: Collection[str] = (), *, with_groups: bool = True) -> str:
        """The baseline in words: the covariates at which every column is zero. Those named in ``but`` are left out."""
        words = [self._zero_in_words(f, coding) for f, coding in self._codings.items() if f.column not in but]
        groups = self.groupings if with_groups else []
        return ", ".join(dict.fromkeys(words + [f"a typical {':'.join(names)}" for names in groups]))

    def _zero_in_words(self, factor: Factor, coding: _Coding) -> str:
        if factor.transform == "season":
            return "a typical time of year (the geometric mean)"
        if coding.spline:
            return self.in_words(factor.column, coding.spline.reference)
        if coding.levels:
            return f"{factor.column} = {coding.levels[0]}"
        if factor.transform in ("center", "scale", "poly"):
            return f"{factor.column} at its mean"
        if factor.transform == "bs":
            return f"{factor.column} at its lowest"
        return f"{factor.column} = {1 if factor.transform == 'log' else 0}"


def _splines(parts: Sequence[tuple[Factor, int]]) -> list[dict[str, int]]:
    """The full settings of each spline among a column's factors."""
    splines = [factor for factor, _ in parts if factor.transform in _USUAL_SETTINGS]
    return [_USUAL_SETTINGS[str(factor.transform)] | dict(factor.settings) for factor in splines]


def _joined(data: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    if len(names) == 1:
        return data[names[0]]
    return pd.Series([":".join(map(_label, row)) for row in data[list(names)].itertuples(index=False)])
