"""Which ends of each measure the data leave open, from the ends that they leave open in the summary."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from bayespanel.results.answer.measures import DURATION, Flow, Measure
from bayespanel.results.estimates import Fitted

_OWN_RATES, _RATIOS = ("rate", "period_rate", "class_rate"), ("hazard_ratio", "rate_ratio")
_WORDS = {(False, False): None, (True, False): "lower", (False, True): "upper", (True, True): "both"}


class Ends(NamedTuple):
    """Whether each is open."""

    lower: bool
    upper: bool

    @property
    def word(self) -> str | None:
        return _WORDS[self]

    def of_reciprocal(self) -> "Ends":
        return Ends(self.upper, self.lower)


def _of_sum(parts: Iterable[Ends]) -> Ends:
    """A sum may be zero if every part may, and may be endless if any may."""
    lower, upper = zip(*parts, strict=True)
    return Ends(all(lower), any(upper))


def _of_product(a: Ends, b: Ends) -> Ends:
    """Where one can only fall and the other only rise, they do so together, and the data hold their product."""
    if a.lower != a.upper and b == a.of_reciprocal():
        return Ends(False, False)
    return Ends(a.lower or b.lower, a.upper or b.upper)


class OpenEnds:
    """Exact without covariates. With them it reasons from the baseline and the ratios, one ratio at a time."""

    def __init__(self, fit: Fitted, summary: pd.DataFrame) -> None:
        observed = fit.bound.observed
        self._pairs, self._first_period = observed.graph.pairs, observed.periods.labels[0]
        position = {tuple(labels): s for s, labels in enumerate(observed.strata.to_numpy())}
        strata = summary.iloc[:, 4 : 4 + observed.strata.shape[1]].to_numpy()
        self._rows: dict[tuple[int | None, str, str], list[tuple[str, str, Ends]]] = {}
        columns = summary[["quantity", "from", "to", "term", "open_end"]].to_numpy(object)
        for labels, (quantity, start, end, term, word) in zip(strata, columns, strict=True):
            if quantity in (*_OWN_RATES, *_RATIOS):
                ends = Ends(word in ("lower", "both"), word in ("upper", "both"))
                self._rows.setdefault((position.get(tuple(labels)), start, end), []).append((quantity, term, ends))

    def of(self, measure: Measure, stratum: int, name: str | None = None, level: str | None = None) -> Ends:
        """In one ``level`` of the covariate ``name``, or in all the stratum."""

        def of_flow(flow: Flow) -> Ends:
            moves = (pair for pair, is_own in zip(self._pairs, flow.moves, strict=True) if is_own)
            return _of_sum(self._of_rate(stratum, pair, name, level) for pair in moves)

        leaving = of_flow(measure.flow)
        if measure.inflow:  # however fast the turnover, the data see a prevalence, unless nobody enters or leaves
            return Ends(bool(measure.inflow.moves.any()) and of_flow(measure.inflow).lower, leaving.lower)
        return leaving.of_reciprocal() if measure.name == DURATION else leaving

    def _of_rate(self, stratum: int, pair: tuple[str, str], name: str | None, level: str | None) -> Ends:
        rows = self._rows.get((stratum, *pair), [])
        baseline = next((ends for quantity, _, ends in rows if quantity == "rate"), Ends(False, False))
        parts = {self._first_period: baseline}
        for quantity, term, ends in rows:
            if quantity != "rate":
                parts[term] = _of_product(baseline, ends) if quantity in _RATIOS else ends
        if level is not None and (own := parts.get(level) or parts.get(f"{name}[{level}]")):
            return own
        is_reference = name is not None and any(term.startswith(f"{name}[") for term in parts)
        return baseline if is_reference else _of_sum(parts.values())
