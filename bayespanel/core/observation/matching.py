"""Matching a panel to a model, step by step, to give what is `Observed`."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import SET_SEPARATOR

_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}


def observe(
    panel: Panel, by: tuple[str, ...], graph: Graph, scheme: Scheme, periods: Periods, columns: Sequence[str]
) -> Observed:
    """``columns`` are the covariates in the model's formulas."""
    scheme.check_against(graph)
    columns, unseen = (
        list(dict.fromkeys([*columns, *filter(None, [periods.column])])),
        _unseen_states(panel, graph, scheme),
    )
    panel = replace(panel, states=tuple(dict.fromkeys([*panel.states, *graph.states])))
    panel, left_out = _drop_incomplete(panel, scheme, columns)
    panel, is_origin = _add_origin(panel, scheme.origin, periods)
    stratum, strata = panel.strata(by)
    is_right = is_origin | _flags(panel, scheme.error_free or not scheme.has_errors, "error_free")
    observed = Observed(
        panel=panel,
        graph=graph,
        scheme=scheme,
        periods=periods,
        columns=columns,
        strata=strata,
        stratum=stratum,
        allows=_allowed_states(panel, graph.states, scheme, unseen),
        is_origin=is_origin,
        noisy=~is_right,
        gap_held=_flags(panel, scheme.exact_times, "exact_times")[panel.visits.starts + 1],
        unseen=unseen,
        left_out=left_out,
    )
    _check_gaps(observed)
    return observed


def _unseen_states(panel: Panel, graph: Graph, scheme: Scheme) -> list[str]:
    """A sentence for each state that only the model names, since it may be a slip of the pen."""
    named = {part.strip() for label in panel.states for part in label.split(SET_SEPARATOR)}
    named |= {state for members in scheme.state_sets.values() for state in members}
    sentences = []
    for state in graph.states:
        if state not in named and state != scheme.origin:
            close = get_close_matches(state, panel.states, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "Check its spelling."
            sentences.append(f"The model's state {state!r} is not in the data. {hint}")
    return sentences


def _rows(panel: Panel, mask: np.ndarray) -> str:
    return listing(np.unique(panel.visits.row[mask]))


def _flags(panel: Panel, name: str | bool, option: str) -> np.ndarray:
    """By visit: a yes-or-no column, or one answer for all."""
    if isinstance(name, bool):
        return np.full(panel.visits.time.size, name)
    labels = panel.labels(name)
    words = [label.casefold() for label in labels.categories]
    bad = np.array([word not in _YES | _NO for word in words] + [True])[labels.codes]
    if bad.any():
        raise BayespanelError(
            f"{panel.source}: {option} needs {name!r} to be 1 or 0 (or yes or no), "
            f"which it is not in rows {_rows(panel, bad)}. Correct them."
        )
    return np.array([word in _YES for word in words])[labels.codes]


def _drop_incomplete(panel: Panel, scheme: Scheme, columns: Sequence[str]) -> tuple[Panel, list[str]]:
    visits = panel.visits
    needed = visits.is_first & (scheme.origin is not None)
    needed[visits.starts] = True
    dropped = np.zeros(needed.size, bool)
    for name in columns:
        missing = needed & panel.column(name).isna().to_numpy()
        if missing.any() and not scheme.drop_incomplete:
            raise BayespanelError(
                f"{panel.source}: {name!r} is missing in rows {_rows(panel, missing)}, where a gap starts. "
                "Fill it in, or set drop_incomplete=True to leave those visits out."
            )
        dropped |= missing
    if scheme.origin is not None:  # a last visit that is left alone starts the gap from the origin
        alone = np.bincount(visits.person, ~dropped)[visits.person] == 1
        for name in columns:
            dropped |= alone & panel.column(name).isna().to_numpy()
    if not dropped.any():
        return panel, []
    if dropped[needed].all():
        raise BayespanelError(f"{panel.source}: no visit has all of {listing(columns)}.")
    remark = f"Visits left out for a missing covariate: {dropped.sum()} (rows {_rows(panel, dropped)})."
    return replace(panel, visits=visits.take(np.flatnonzero(~dropped))), [remark]


def _add_origin(panel: Panel, origin: str | None, periods: Periods) -> tuple[Panel, np.ndarray]:
    """The panel with a visit at time 0 for everyone, and which visits those are."""
    visits = panel.visits
    if origin is None:
        return panel, np.zeros(visits.time.size, bool)
    if panel.layout != "visits" or panel.epoch is not None:
        raise BayespanelError("origin needs visits whose times are numbers counted from it, such as ages.")
    code = panel.states.index(origin)
    bad = (visits.time < 0) | ((visits.time == 0) & (visits.state != code))
    if bad.any():
        raise BayespanelError(
            f"{panel.source}: everyone is {origin!r} at time 0, so rows {_rows(panel, bad)} need a "
            "time above 0. For ages in whole years, add half a year."
        )
    index = np.repeat(np.arange(visits.time.size), 1 + (visits.is_first & (visits.time > 0)))
    longer = visits.take(index)
    first, covariates = longer.is_first, longer.covariates.copy()
    if clock := periods.column:
        periods.readings(visits, panel.column(clock))  # refuses a column that is no clock
        covariates[clock] -= np.where(first, longer.time, 0.0) / periods.scale
    time, state = np.where(first, 0.0, longer.time), np.where(first, code, longer.state)
    return replace(panel, visits=replace(longer, time=time, state=state, covariates=covariates)), first


def _allowed_states(panel: Panel, states: tuple[str, ...], scheme: Scheme, unseen: Sequence[str]) -> np.ndarray:
    visits, rows = panel.visits, []
    for label in scheme.state_sets:
        if label in states:
            raise BayespanelError(f"state_sets: {label!r} is a state of the model, so it cannot name a set.")
        if label not in panel.states:
            raise unknown("label in state_sets", label, panel.states)
    for code, label in enumerate(panel.states):
        parts = [part.strip() for part in label.split(SET_SEPARATOR)]
        members = [label] if label in states else scheme.state_sets.get(label, parts)
        used = (visits.state == code) & (visits.weight[visits.person] > 0)
        if not set(members) <= set(states) and used.any():
            raise BayespanelError(
                f"{panel.source}: the state {label!r} in rows {_rows(panel, used)} is not in the "
                f"model, which has {listing(states)}. "
                + " ".join([*unseen, "Add its transitions, name it in state_sets, or correct the rows."])
            )
        rows.append(np.isin(states, list(members)))
    return np.array(rows)


def _check_gaps(observed: Observed) -> None:
    start = observed.visits.starts
    if not observed.weight[start].any() and not observed.hidden_start:
        raise BayespanelError(
            f"{observed.panel.source}: nobody is seen twice, so there is no gap to learn from. "
            "For a single survey by age, set origin= to the state that everyone is born in."
        )
    unsure = observed.gap_held & ((observed.known[start] < 0) | (observed.known[start + 1] < 0))
    if unsure.any():
        raise BayespanelError(
            f"{observed.panel.source}: exact_times cannot be combined with misclassification or state sets in "
            f"rows {listing(observed.visits.row[start[unsure] + 1])}. Mark both ends of those gaps as error_free."
        )
