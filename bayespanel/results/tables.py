"""Laying values out as tidy tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.process.dynamics import ByClass
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.kernels.compiling import Reals

Columns = dict[str, np.ndarray]


def tidy(axes: Sequence[pd.DataFrame], columns: Mapping[str, Any]) -> pd.DataFrame:
    """One row for each combination of the axes' rows, the last varying fastest.

    A user's column that has the name of one of ours gets an underscore after it.
    """
    places = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    ours = set(columns) | {name for axis in axes if not is_users(axis) for name in axis}
    table = {}
    for axis, place in zip(axes, places, strict=True):
        for name, column in axis.items():
            table[f"{name}_" if is_users(axis) and name in ours else name] = column.array.take(place)
    for name, values in columns.items():
        table[name] = values if np.ndim(values) == 0 else np.ravel(values)
    return pd.DataFrame(table, index=range(places.shape[1]))


def marked_as_users(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark an axis for `tidy` as holding the user's columns."""
    frame = frame.reset_index(drop=True)
    frame.attrs = {"users": True}
    return frame


def is_users(axis: pd.DataFrame) -> bool:
    return bool(axis.attrs.get("users"))


def with_room_for(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Put an underscore after any of the user's columns that has one of these names, so that ours can be added."""
    return table.rename(columns={name: f"{name}_" for name in names})


def text_frame(rows: Sequence[Sequence[str | None]], names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(names), dtype="str")


def unit_label(unit: str, per_time: int) -> str | None:
    return {1: f"per {unit}", -1: unit}.get(per_time)


def quantity_table(bound: BoundModel, quantity: Quantity, columns: Columns, unit: str) -> pd.DataFrame:
    """A quantity's rows in the summary's layout, with their stratum's position in ``_stratum``."""
    strata = bound.observed.strata
    strata = strata.iloc[:0].reindex([0]) if quantity.shared else strata
    rows = text_frame([(quantity.name, *row) for row in quantity.rows], ["quantity", "from", "to", "term"])
    reserved = dict.fromkeys(["r_hat", "ess", "se", "status", "open_end"], 0)  # so that every quantity renames alike
    table = tidy([marked_as_users(strata), rows], reserved | columns | {"unit": unit_label(unit, quantity.per_time)})
    by = list(table.columns[: strata.shape[1]])
    order = np.full(len(table), len(bound.observed.strata)) if quantity.shared else table.index // len(rows)
    return table[[*rows.columns, *by, *columns, "unit"]].astype({"unit": "str"}).assign(_stratum=order)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables from `quantity_table` as one, stratum by stratum."""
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


def label_axis(labels: Sequence[str], name: str) -> pd.DataFrame:
    return text_frame([[label] for label in labels], [name])


def pair_axis(graph: Graph) -> pd.DataFrame:
    return text_frame(graph.pairs, ["from", "to"])


def period_axis(periods: Periods) -> pd.DataFrame:
    return label_axis(periods.labels, "period") if periods.given else pd.DataFrame(index=[0])


def class_axis(by_class: ByClass) -> list[pd.DataFrame]:
    return [] if None in by_class else [label_axis(list(map(str, by_class)), "class")]
