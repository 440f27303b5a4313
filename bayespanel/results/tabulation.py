"""How a quantity is computed over draws, strata and rows of covariates, and laid out as a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.likelihood.bound_model import draw_count
from bayespanel.core.process.dynamics import ByClass, Process
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.data import By, by_names
from bayespanel.results.result import Result, text_frame, tidy, unit_label, users

type Rows = Mapping[str, Any] | pd.DataFrame | None
type Times = float | Sequence[float]
type Compute = Callable[[Process, Ints], ByClass]  # from a process and its rows' strata
_CHUNK = 100_000  # draws times rows, at once


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tabulator(Result):
    """The axes and options that predictions share."""

    def _states(self, name: str) -> pd.DataFrame:
        return text_frame([[state] for state in self.states], [name])

    def _pairs(self) -> pd.DataFrame:
        return text_frame(self._study.records.graph.pairs, ["from", "to"])

    def _periods(self) -> pd.DataFrame:
        periods = self._study.records.periods
        return (
            text_frame([[label] for label in periods.labels], ["period"]) if periods.given else pd.DataFrame(index=[0])
        )

    def _times(self, t: Times, time_unit: str | None) -> tuple[pd.DataFrame, Reals]:
        times = np.array([options.number(value, "t", 0.0) for value in options.items(t, "t")])
        if not times.size:
            raise options.wrong("t", "one time or more", t)
        return pd.DataFrame({"t": times}), times * self._unit(time_unit)[1]

    def _start(self, start: Any) -> float:
        return 0.0 if start is None else self._study.records.periods.position(start, "start")

    def _initial(self, initial: Mapping[str, float] | str | None, within: By) -> Reals:
        """By stratum and state: the share at the first survey."""
        records = self._study.records
        if within is not None and initial != "pooled":
            raise BayespanelError("within has no effect without initial='pooled'.")
        if isinstance(initial, Mapping):
            return np.tile(shares_by_state(initial, self.states), (len(records.strata), 1))
        counts = records.table.sum(axis=2) + 1e-12 * ~records.graph.absorbing
        if self._study.initial is not None:  # readings may be wrong, so the true shares are estimated
            shares = np.median(self._study.evaluate([self._study.initial], self._values)[0], axis=0)
            counts = shares * counts.sum(axis=1, keepdims=True)
        if initial is not None:
            options.choice(initial, "initial", ["pooled"])
            for name in set(by_names(within)) - set(self.by):
                raise unknown("column in within", name, self.by)
            pool = row_codes(np.zeros(len(counts)), *(records.strata[name] for name in by_names(within)))
            counts = pd.DataFrame(counts).groupby(pool).transform("sum").to_numpy()
        return counts / counts.sum(axis=1, keepdims=True)

    def _rows(self, covariates: Rows, average: bool) -> pd.DataFrame:
        if covariates is None:
            if average:
                raise BayespanelError("average=True needs covariates: the population to average over.")
            return pd.DataFrame(index=[0])
        model = self._study.effects.covariates
        known = list(dict.fromkeys([*model.names, *(name for grouping in model.groupings for name in grouping)]))
        rows: pd.DataFrame = covariates
        if not isinstance(covariates, pd.DataFrame):
            given = {
                name: options.items(value, name) for name, value in options.table(covariates, "covariates").items()
            }
            size = max(map(len, given.values()), default=1)
            if any(len(values) not in (1, size) for values in given.values()):
                raise options.wrong("covariates", "single values, or lists of one length", covariates)
            rows = pd.DataFrame({name: values * (size // len(values)) for name, values in given.items() if values})
        elif average:
            rows = rows[[name for name in rows if name in known]]
        for name in rows:
            if name not in known:
                raise unknown("covariate of this model", name, known)
        if (missing := [name for name in model.names if name not in rows]) or rows.empty:
            raise BayespanelError(f"covariates needs at least one row, with a value for {listing(missing or known)}.")
        return rows.reset_index(drop=True)

    def _with_baseline(self, table: pd.DataFrame) -> pd.DataFrame:
        words = self._study.effects.covariates.baseline()
        return table.rename(columns={"baseline": "baseline_"}).assign(baseline=words) if words else table

    def _predict(
        self,
        compute: Compute,
        axes: list[pd.DataFrame],
        scale: str,
        covariates: Rows,
        average: bool,
        prob: float,
        time_unit: str | None = None,
        per_time: int = 0,
    ) -> pd.DataFrame:
        study, rows, (unit, length) = self._study, self._rows(covariates, average), self._unit(time_unit)
        strata, weight = study.records.strata, np.ones(len(rows))
        if options.flag(average, "average"):
            codes = row_codes(*(rows[name] for name in rows))
            rows, weight = rows.iloc[firsts(codes)], np.bincount(codes) / len(rows)
        stratum, row = np.divmod(np.arange(len(strata) * len(rows)), len(rows))
        step = max(1, _CHUNK // draw_count(self._values))
        parts, totals, prob = [], np.zeros(0), self._prob(prob)
        for at in range(0, stratum.size, step):
            s, r = stratum[at : at + step], row[at : at + step]
            by_class = compute(study.process(self._values, s, rows.iloc[r].reset_index(drop=True)), s)
            values = np.stack(list(by_class.values()), axis=2) * length**per_time
            if not average:
                parts.append(self._interval(values, scale, prob))
                continue
            totals = totals if at else np.zeros((len(values), len(strata), *values.shape[2:]))
            for k in range(s.size):
                totals[:, s[k]] += weight[r[k]] * values[:, k]
        parts = parts or [self._interval(totals, scale, prob)]
        columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        table = tidy([users(strata), *[users(rows)] * (not average), *class_axis(by_class), *axes], columns)
        table = self._with_baseline(table) if covariates is None else table
        return table.assign(unit=unit_label(unit, per_time)) if per_time else table


def class_axis(by_class: ByClass) -> list[pd.DataFrame]:
    return [] if None in by_class else [text_frame([[label] for label in by_class], ["class"])]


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
