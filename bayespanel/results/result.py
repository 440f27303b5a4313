"""What posterior and maximum-likelihood fits share: the summary, and turning values into tidy tables."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.parameters.blocks import Values
from bayespanel.core.parameters.quantities import Report
from bayespanel.families.model import Model
from bayespanel.kernels.compiling import Reals
from bayespanel.panel import units
from bayespanel.panel.panel import Panel

Columns = dict[str, np.ndarray]


def tidy(axes: Sequence[pd.DataFrame], columns: Mapping[str, Any]) -> pd.DataFrame:
    """One row for each combination of the axes' rows, the last varying fastest.

    A user's column that has the name of one of ours gets an underscore after it.
    """
    places = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    ours = set(columns) | {name for axis in axes if not axis.attrs.get("users") for name in axis}
    table = {}
    for axis, place in zip(axes, places, strict=True):
        for name, column in axis.items():
            table[f"{name}_" if axis.attrs.get("users") and name in ours else name] = column.array.take(place)
    for name, values in columns.items():
        table[name] = values if np.ndim(values) == 0 else np.ravel(values)
    return pd.DataFrame(table, index=range(places.shape[1]))


def users(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark an axis for `tidy` as holding the user's columns."""
    frame = frame.reset_index(drop=True)
    frame.attrs = {"users": True}
    return frame


def text_frame(rows: Sequence[Sequence[str | None]], names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(names), dtype="str")


def unit_label(unit: str, per_time: int) -> str | None:
    return {1: f"per {unit}", -1: unit}.get(per_time)


def report_table(study: Study, report: Report, columns: Columns, unit: str) -> pd.DataFrame:
    """A report's rows in the summary's layout, with their stratum's position in ``_stratum``."""
    strata = study.records.strata
    strata = strata.iloc[:0].reindex([0]) if report.shared else strata
    rows = text_frame([(report.quantity, *row) for row in report.rows], ["quantity", "from", "to", "term"])
    reserved = dict.fromkeys(["r_hat", "ess", "se", "status"], 0)  # so that every report renames alike
    table = tidy([users(strata), rows], reserved | columns | {"unit": unit_label(unit, report.per_time)})
    by = list(table.columns[: strata.shape[1]])
    order = np.full(len(table), len(study.records.strata)) if report.shared else table.index // len(rows)
    return table[[*rows.columns, *by, *columns, "unit"]].astype({"unit": "str"}).assign(_stratum=order)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables from `report_table` as one, stratum by stratum."""
    table = pd.concat(tables, ignore_index=True).sort_values("_stratum", kind="stable", ignore_index=True)
    return table.drop(columns="_stratum")


def quantiles(values: Reals, prob: float) -> Columns:
    """The median and equal-tailed interval along the first axis. Infinite values stay infinite."""
    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
    with np.errstate(invalid="ignore"):
        points = np.quantile(values, levels, axis=0)
    if np.isinf(values).any():
        points = np.where(np.isnan(points), np.quantile(values, levels, axis=0, method="nearest"), points)
    return dict(zip(("estimate", "lower", "upper"), points, strict=True))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A model fitted to a panel."""

    model: Model
    panel: Panel
    by: tuple[str, ...]
    seed: int
    warnings: list[str] = field(default_factory=list)
    _values: Values

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _study(self) -> Study:
        return self.model._bind(self.panel, self.by)

    @cached_property
    def _reported(self) -> list[Reals]:
        return self._study.reported(self._values)

    @property
    def time_unit(self) -> str:
        return self.panel.time_unit

    @property
    def states(self) -> tuple[str, ...]:
        return self._study.records.graph.states

    @property
    def baseline(self) -> str:
        """In words, whom the ``rate`` rows describe; empty when they describe everyone."""
        periods, classes = self._study.records.periods, getattr(self.model, "classes", None)
        period = f"{periods.clock or self.panel.roles.get('time', 'time')} {periods.labels[0]}" if periods.given else ""
        who = {2: "class 1", "mover-stayer": "movers"}.get(classes, "") if classes else ""
        return ", ".join(filter(None, [self._study.effects.covariates.baseline(), period, who]))

    @options.strict
    def summary(self, *, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """Every reported quantity, one row each, with an interval of probability ``prob``.

        The columns are ``quantity``, ``from``, ``to``, ``term``, those of ``by``, ``estimate``, ``lower``,
        ``upper``, then ``r_hat`` and ``ess`` (posterior) or ``se`` and ``status`` (MLE), and ``unit``.
        """
        unit, length = self._unit(time_unit)
        prob, tables = self._prob(prob), []
        for at, (report, values) in enumerate(zip(self._study.reports, self._reported, strict=True)):
            columns = self._report_columns(at, values * length**report.per_time, prob)
            if columns is not None:
                tables.append(report_table(self._study, report, columns, unit))
        return joined(tables)

    def priors(self) -> pd.DataFrame:
        """The prior of every parameter, in the data's time unit. Strata with the same prior share a row."""
        study, rows = self._study, []
        for name, block in study.parameters.blocks.items():
            priors = block.priors.reshape(1 if block.shared else len(block.priors), -1)
            elements = [("",)] if block.latent else block.labels()
            for labels, column in zip(elements, priors.T, strict=False):
                same = len(set(column)) == 1
                for s, prior in enumerate(column[:1] if same else column):
                    rows.append(
                        (
                            name,
                            ", ".join(labels),
                            "all" if same else study.records.stratum_name(s),
                            repr(prior),
                        )
                    )
        return text_frame(rows, ["parameter", "of", "stratum", "prior"])

    def __repr__(self) -> str:
        table = self._shown().to_string(index=False, na_rep="", float_format="{:.4g}".format, max_rows=40)
        return "\n".join([*self._heading(), table, *(f"Warning: {text}" for text in self._first_warnings())])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, na_rep="", float_format="{:.4g}".format, max_rows=40, border=0)
        heading = "<br>".join(map(escape, self._heading()))
        return f"<p>{heading}</p>{table}" + "".join(f"<p>⚠ {escape(text)}</p>" for text in self._first_warnings())

    def _shown(self) -> pd.DataFrame:
        return self.summary().dropna(axis=1, how="all")

    def _heading(self) -> list[str]:
        lines = [f"{self._title()}: {self.model!r} on {self.panel.source}"]
        return lines + [f"Rates are for {self.baseline}."] * bool(self.baseline)

    def _first_warnings(self, most: int = 8) -> list[str]:
        more = [f"{len(self.warnings) - most} more warnings are in the fit's .warnings."]
        return list(itertools.islice(self.warnings, most)) + more * (len(self.warnings) > most)

    def _unit(self, time_unit: str | None) -> tuple[str, float]:
        """A unit's name, and its length in the data's unit."""
        unit = self.time_unit if time_unit is None else units.unit_name(time_unit)
        return unit, units.length_of(unit, self.time_unit)

    @staticmethod
    def _prob(prob: float) -> float:
        return options.number(prob, "prob", 0.01, 0.9999)

    def _title(self) -> str:
        raise NotImplementedError

    def _interval(self, values: Reals, scale: str, prob: float) -> Columns:
        """The estimate and interval of a quantity computed from each row of ``_values``."""
        raise NotImplementedError

    def _report_columns(self, at: int, values: Reals, prob: float) -> Columns | None:
        raise NotImplementedError

    def _apart(self, a: Reals, b: Reals) -> tuple[Reals, Reals]:
        """Values from two strata, made ready to be combined row by row."""
        return a, b

    def _plausible(self, count: int, rng: np.random.Generator) -> Values:
        """Parameters to simulate from: posterior draws, or the estimate repeated."""
        raise NotImplementedError


def bound[R: Result](result: R, study: Study) -> R:
    """Give a new result the study that is already made."""
    result.__dict__["_study"] = study
    return result
