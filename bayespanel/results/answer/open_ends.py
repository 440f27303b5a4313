"""Which ends of each measure the data leave open, from the ends that they leave open in the summary.

This is exact without covariates. With them it reasons from the baseline, each ratio, and the moves that were seen.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.results.answer.measures import DURATION, Flow, Measure
from bayespanel.results.estimates import Fitted

_RATIOS = ("hazard_ratio", "rate_ratio")
_WORDS = {(False, False): None, (True, False): "lower", (False, True): "upper", (True, True): "both"}


class Ends(NamedTuple):
    """Whether each is open."""

    lower: bool
    upper: bool

    @property
    def word(self) -> str | None:
        return _WORDS[self]


_CLOSED = Ends(False, False)


class Group(NamedTuple):
    """The follow-up that one row of the answer describes."""

    stratum: int
    periods: Collection[int]  # those in which somebody was followed
    is_seen: np.ndarray  # by transition: whether the readings prove that it happened
    covariate: str | None  # of which it is one level, if it is
    level: str


class _Row(NamedTuple):
    quantity: str
    term: str
    ends: Ends


def _of_sum(parts: Iterable[Ends]) -> Ends:
    """A sum may be zero if every part may, and may be endless if any may."""
    lower, upper = zip(*parts, strict=True)
    return Ends(all(lower), any(upper))


def _of_level(baseline: Ends, ratio: Ends) -> Ends:
    """Of their product. A baseline that can only fall makes the ratio rise, which then says nothing of the level."""
    if baseline.lower != baseline.upper:
        return Ends(
            baseline.lower and (ratio.lower or not ratio.upper), baseline.upper and (ratio.upper or not ratio.lower)
        )
    return Ends(baseline.lower or ratio.lower, baseline.upper or ratio.upper)


class OpenEnds:
    def __init__(self, fit: Fitted, summary: pd.DataFrame) -> None:
        observed = fit.bound.observed
        self._pairs, self._periods = observed.graph.pairs, list(observed.periods.labels)
        position = {tuple(labels): s for s, labels in enumerate(observed.strata.to_numpy())}
        strata = summary.iloc[:, 4 : 4 + observed.strata.shape[1]].to_numpy()
        self._rows: dict[tuple[int | None, str, str], list[_Row]] = {}
        columns = summary[["quantity", "from", "to", "term", "open_end"]].to_numpy(object)
        for labels, (quantity, start, end, term, word) in zip(strata, columns, strict=True):
            row = _Row(quantity, str(term), Ends(word in ("lower", "both"), word in ("upper", "both")))
            self._rows.setdefault((position.get(tuple(labels)), start, end), []).append(row)

    def of(self, measure: Measure, group: Group) -> Ends:
        def of_flow(flow: Flow) -> Ends:
            return _of_sum([self._of_rate(group, int(at)) for at in np.flatnonzero(flow.moves)] or [_CLOSED])

        leaving = of_flow(measure.flow)
        if measure.inflow:  # however fast the turnover, the data see a prevalence, unless nobody enters or leaves
            return Ends(of_flow(measure.inflow).lower, leaving.lower)
        return Ends(leaving.upper, leaving.lower) if measure.name == DURATION else leaving

    def _of_rate(self, group: Group, transition: int) -> Ends:
        rows = self._rows.get((group.stratum, *self._pairs[transition]), [])
        baseline, ratios = self._of_baseline(group, rows), [row for row in rows if self._is_of_a_covariate(row)]
        slopes = [row.ends for row in ratios if "[" not in row.term]
        if _CLOSED in slopes:  # then only the distance from the data to a value of 0 leaves the baseline open
            baseline = _CLOSED
        levels = {row.term: _of_level(baseline, row.ends) for row in ratios if "[" in row.term}
        if any(term.startswith(f"{group.covariate}[") for term in levels):
            own = levels.get(f"{group.covariate}[{group.level}]")
            has_no_reference = all(baseline) and group.is_seen[transition]  # so its ratio is open whatever its own data
            found = baseline if own is None else _CLOSED if has_no_reference else own
        else:
            found = _of_sum([baseline, *levels.values()])
        return found._replace(lower=found.lower and not group.is_seen[transition])

    def _of_baseline(self, group: Group, rows: list[_Row]) -> Ends:
        """Over the group's periods, and both classes."""
        first = next((row.ends for row in rows if row.quantity == "rate"), _CLOSED)
        later = {row.term: row.ends for row in rows if row.quantity == "period_rate"}
        parts = [later.get(self._periods[period], first) for period in group.periods] or [first]
        return _of_sum([*parts, *(row.ends for row in rows if row.quantity == "class_rate")])

    def _is_of_a_covariate(self, row: _Row) -> bool:
        """Periods have ratios too."""
        return row.quantity in _RATIOS and row.term not in {f"period[{label}]" for label in self._periods[1:]}
