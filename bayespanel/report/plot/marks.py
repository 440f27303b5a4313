"""The library's tidy tables in the one form that the plots draw.

A table of marks has the text columns ``stratum``, ``item``, ``detail``, ``series`` and ``axis`` (the quantity and its
unit); ``estimate``, ``lower`` and ``upper``; ``log``; ``null``, the value that means no effect; and ``open_end``.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.text import number_label
from bayespanel.report.plot.intervals import VALUES
from bayespanel.results.answer.measures import INCIDENCE, RECOVERY, measures_of
from bayespanel.results.result import Result
from bayespanel.results.summary import summary_of_rates

type Overlays = Result | pd.DataFrame | Mapping[str, Result | pd.DataFrame] | None
type Names = str | Sequence[str] | None

_NULL = dict.fromkeys(["hazard_ratio", "rate_ratio", "class_ratio", "shape", "d"], 1.0)
_NULL |= dict.fromkeys(["epsilon", "contrast", "decline"], 0.0)


def require[T](value: object, kind: type[T], maker: str) -> T:
    if not isinstance(value, kind):
        raise BayespanelError(f"This needs the result of {maker}, not a {type(value).__name__}.")
    return value


def require_fit(value: object) -> Result:
    return require(value, Result, "bp.fit or bp.mle")


def method(fit: Result) -> str:
    """How the fit was made, without its figures of merit."""
    return fit.estimates.name


def for_whom(fit: Result, *, by_period: bool = False) -> str:
    """Whom the rates describe: those of the summary, or those of ``fit.rates()``, which has every period."""
    who = fit.bound.predictor.design.baseline() if by_period else fit.baseline
    return f"Rates are for {who}" if who else ""


def joined_text(table: pd.DataFrame, separator: str = ", ") -> list[str]:
    """Each row's texts in one, leaving out those that are missing."""
    return [separator.join(part for part in row if isinstance(part, str) and part) for row in table.to_numpy()]


def moves(table: pd.DataFrame) -> list[str]:
    return joined_text(table[["from", "to"]], " → ")


def in_words(fit: Result, text: str) -> str:
    """A label that opens with a transition, with the name of that rate before it, if it has one."""
    graph = fit.bound.observed.graph
    for measure in measures_of(fit):
        if measure.name in (INCIDENCE, RECOVERY) and measure.flow.moves.sum() == 1:
            move = " → ".join(graph.pairs[measure.flow.moves.argmax()])
            if text == move or text.startswith(f"{move}, "):
                return f"{measure.name.capitalize()} ({move}){text.removeprefix(move)}"
    return text


def marks(table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """A table's values, with defaults for the columns that are not given."""
    plain = {"stratum": "", "item": "", "detail": "", "series": "", "axis": "", "log": True, "null": np.nan}
    plain["open_end"] = table.get("open_end")
    return table.reindex(columns=VALUES).astype(float).assign(**plain | columns).reset_index(drop=True)


def from_summary(table: pd.DataFrame, quantities: Names, series: Any) -> pd.DataFrame:
    """Some quantities of a table that has the columns of ``fit.summary()``."""
    known, table = table["quantity"].unique(), table.assign(_series=series)
    wanted = options.texts(quantities, "quantities")
    if not wanted:
        raise options.wrong("quantities", "one name or more", quantities)
    for name in wanted:
        if name not in known:
            raise unknown("quantity", name, known)
    table = pd.concat([table[table["quantity"] == name] for name in wanted], ignore_index=True)
    by = table.columns[table.columns.get_loc("term") + 1 : table.columns.get_loc("estimate")]
    null, unit = table["quantity"].map(_NULL), table["unit"].astype("str").fillna("")
    return marks(
        table,
        stratum=joined_text(table[by]),
        item=joined_text(table[["term"]].assign(move=moves(table))),
        series=table["_series"],
        axis=table["quantity"].str.replace("_", " ") + unit.map(lambda text: text and f" ({text})"),
        log=(null == 1) | (null.isna() & (unit != "")),
        null=null,
    )


def from_rates(fit: Result, against: Overlays, transitions: Names, time_unit: str | None) -> pd.DataFrame:
    """The fit's rates, then those of each overlay. The k-th column of ``fit.by`` is kept as column ``k``."""
    own = fit.rates(time_unit=time_unit)
    by, keys = own.columns[: len(fit.by)], list(own.columns[: own.columns.get_loc("estimate")])
    if transitions is not None:
        labels = own["from"] + " -> " + own["to"]
        wanted = [tidy_label(name) for name in options.texts(transitions, "transitions")]
        for name in wanted or [""]:
            if name not in set(labels):
                raise unknown("transition", name, labels.unique())
        own = own[labels.isin(wanted)]
    own = own.assign(open_end=summary_of_rates(fit, own, time_unit)["open_end"])
    unit, tables = own["unit"].iloc[0], {method(fit): own}
    for name, overlay in _named(against):
        other = overlay.rates(time_unit=unit.removeprefix("per ")) if isinstance(overlay, Result) else overlay
        tables[name if name not in tables else f"{name} (other)"] = _aligned(other, name, own[keys], unit)
    table = pd.concat([part.assign(_series=name) for name, part in tables.items()], ignore_index=True)
    inner = table[keys[len(by) : -2]]
    return marks(
        table,
        stratum=joined_text(table[by]),
        item=joined_text(pd.DataFrame({"move": moves(table), "class": inner.get("class", "")})),
        detail=inner.get("period", ""),
        series=table["_series"],
        axis=f"rate ({unit})",
    ).join(table[by].set_axis(range(len(by)), axis=1))


def _named(against: Overlays) -> Iterable[tuple[str, Any]]:
    if against is None:
        return []
    if isinstance(against, Mapping):
        return options.table(against, "against").items()
    return [(method(against) if isinstance(against, Result) else "Given values", against)]


def _aligned(other: Any, name: str, keys: pd.DataFrame, unit: str) -> pd.DataFrame:
    """An overlay's values in the fit's rows. One that lacks a stratum's column, or the period, holds for all."""
    if not isinstance(other, pd.DataFrame):
        raise options.wrong("against", "a fit, a DataFrame, or a dict of them by name", type(other).__name__)
    if missing := [column for column in ("from", "to", "estimate") if column not in other]:
        raise BayespanelError(f"against: {name!r} needs the columns {listing(missing)}, as in fit.rates().")
    if "quantity" in other:
        other = other[other["quantity"] == "rate"]
    if "unit" in other and set(other["unit"]) - {unit}:
        raise BayespanelError(f"against: the rates of {name!r} are not {unit}. Convert them, or set time_unit.")
    shared = [column for column in keys if column in other]
    labels = other[shared].map(lambda value: value if isinstance(value, str) else number_label(value))
    if labels.duplicated().any():
        raise BayespanelError(
            f"against: {name!r} has several rows with the same {listing(shared)}. Keep one for each rate of the fit."
        )
    try:
        values = other.reindex(columns=VALUES).astype(float)
    except (TypeError, ValueError):
        raise BayespanelError(f"against: estimate, lower and upper of {name!r} must be numbers.") from None
    table = keys.merge(pd.concat([labels.astype("str"), values], axis=1), on=shared)
    if table.empty:
        raise BayespanelError(
            f"against: no row of {name!r} matches the fit in {listing(shared)}. Use the labels of fit.rates()."
        )
    return table
