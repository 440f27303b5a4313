"""Matching a panel to a model, step by step, to give what is `Observed`."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from bayespanel.core.observation.ages import advanced_from_enrolment, check_serosurvey, remarks_on_whole_years
from bayespanel.core.observation.doses import refuse_lost_doses, remarks_on_doses, treated_visits
from bayespanel.core.observation.dropping import (
    drop_incomplete,
    losses_in_reading,
    refuse_lost_meaning,
    trim_untested,
)
from bayespanel.core.observation.flags import flags, rows_at
from bayespanel.core.observation.follow_up import follow_up_remarks
from bayespanel.core.observation.lost_doses import remarks_on_lost_doses, with_same_day_doses
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.returns import remarks_on_returns
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY
from bayespanel.panel.states import MEASURED, SET_SEPARATOR, UNTESTED


def observe(
    panel: Panel, by: tuple[str, ...], graph: Graph, scheme: Scheme, periods: Periods, covariates: Sequence[str]
) -> Observed:
    """Match a panel to a model. ``covariates`` are the columns in the formulas of the rates."""
    scheme.check_against(graph)
    columns = list(dict.fromkeys([*covariates, *filter(None, [periods.column])]))
    if MEASURED in panel.states and scheme.silent is None:
        raise BayespanelError(
            f"{panel.source} has visits with {listing(map(repr, panel.outcomes))} and no state. Give the model "
            f"outcomes, as in outcomes={{{panel.outcomes[0]!r}: 'normal'}}, or read the data without them."
        )
    if panel.layout == SEROSURVEY:
        check_serosurvey(panel, periods)
    on_ages = remarks_on_whole_years(panel, periods, bool(scheme.origin))
    panel, enrolment_ages = advanced_from_enrolment(panel, periods)
    unseen = _unseen_states(panel, graph, scheme)
    panel = replace(panel, states=tuple(dict.fromkeys([*panel.states, *graph.states])))
    allows = _allowed_states(panel, graph, scheme, unseen)

    panel = with_same_day_doses(panel, graph, scheme)
    whole = panel
    was_treated = treated_visits(panel, graph, scheme)
    is_final = _final_labels(graph, scheme, allows)
    panel = trim_untested(panel, scheme, is_final[panel.visits.state])
    is_timed = flags(panel, scheme.exact_times, None)
    panel, left_out = drop_incomplete(panel, scheme, columns, is_final[panel.visits.state], is_timed)
    panel, is_origin = _add_origin(panel, scheme.origin, periods)
    if scheme.legacy:
        panel = replace(panel, visits=replace(panel.visits, entry=np.zeros(0), skipped=np.zeros(0, int)))

    stratum, strata = panel.strata(by)
    is_right = is_origin | flags(panel, scheme.error_free or not scheme.has_errors, "error_free")
    observed = Observed(
        panel=panel,
        graph=graph,
        scheme=scheme,
        periods=periods,
        columns=columns,
        strata=strata,
        stratum=stratum,
        allows=allows,
        is_origin=is_origin,
        noisy=~is_right & ~np.isin(panel.states, [UNTESTED, MEASURED])[panel.visits.state],
        marks_entry=flags(panel, scheme.entered or False, "entered"),
        is_treated=treated_visits(panel, graph, scheme) & ~is_origin,
        gap_held=flags(panel, scheme.exact_times, "exact_times")[panel.visits.starts + 1],
        source_person=np.arange(panel.visits.weight.size),
        unseen=unseen,
        left_out=left_out,
        enrolment_ages=enrolment_ages,
    )
    refuse_lost_meaning(observed)
    refuse_lost_doses(whole, was_treated, observed)
    _check_gaps(observed)

    used = [name for name in dict.fromkeys([*covariates, *by]) if name not in periods.advancing]
    on_clusters = observed.sampling.remarks(panel, used) if observed.sampling else []
    return replace(
        observed,
        left_out=left_out + _remarks(observed) + on_ages + on_clusters + losses_in_reading(observed, used),
    )


def _final_labels(graph: Graph, scheme: Scheme, allows: np.ndarray) -> np.ndarray:
    """By label: whether it shows beyond doubt that the person is in a state that is never left."""
    if scheme.legacy:
        return np.zeros(len(allows), bool)
    is_read_right = np.isin(graph.states, [*scheme.exact_entry, scheme.lost or ""]) | (not scheme.has_errors)
    can_be_cured = np.array(scheme.burden or 0) > 0  # treatment is a way out
    return (allows <= (graph.absorbing & is_read_right & ~can_be_cured)).all(axis=1)


def _unseen_states(panel: Panel, graph: Graph, scheme: Scheme) -> list[str]:
    """A sentence for each state that only the model names, since it may be a slip of the pen."""
    named = {part.strip() for label in panel.states for part in label.split(SET_SEPARATOR)}
    named |= {state for members in scheme.state_sets.values() for state in members}
    sentences = []
    for state in graph.states:
        if state not in named and state != scheme.origin and MEASURED not in named:
            close = get_close_matches(state, panel.states, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "Check its spelling."
            sentences.append(f"The model's state {state!r} is not in the data. {hint}")
    return sentences


def _add_origin(panel: Panel, origin: str | None, periods: Periods) -> tuple[Panel, np.ndarray]:
    """The panel with a visit at time 0 for everyone, and which visits those are."""
    visits = panel.visits
    if origin is None:
        return panel, np.zeros(visits.time.size, bool)
    if panel.layout not in ("visits", SEROSURVEY) or panel.epoch is not None:
        raise BayespanelError("origin needs visits whose times are numbers counted from it, such as ages.")
    code = panel.states.index(origin)
    is_other = ~np.isin(panel.states, [origin, UNTESTED, MEASURED])[visits.state]
    bad = (visits.time < 0) | ((visits.time == 0) & is_other)
    if bad.any():
        raise BayespanelError(
            f"{panel.source}: everyone is {origin!r} at time 0, so rows {rows_at(panel, bad)} need a "
            "time above 0. For ages in whole years, add half a year."
        )
    index = np.repeat(np.arange(visits.time.size), 1 + (visits.is_first & (visits.time > 0)))
    longer = visits.take(index)
    first = longer.is_first
    covariates = longer.covariates.copy()
    if (clock := periods.column) and not periods.is_by_year:
        periods.readings(visits, panel.column(clock))  # refuses a column that is no clock
        covariates[clock] -= np.where(first, longer.time, 0.0) / periods.scale
    time = np.where(first, 0.0, longer.time)
    state = np.where(first, code, longer.state)
    outcomes = visits.outcomes_at(index, first & (longer.time > 0))
    return replace(panel, visits=replace(longer, time=time, state=state, covariates=covariates, **outcomes)), first


def _allowed_states(panel: Panel, graph: Graph, scheme: Scheme, unseen: Sequence[str]) -> np.ndarray:
    """By label and state: whether a correct reading with that label allows the state."""
    visits, states, rows = panel.visits, graph.states, []
    for label in scheme.state_sets:
        if label in states:
            raise BayespanelError(f"state_sets: {label!r} is a state of the model, so it cannot name a set.")
        if label not in panel.states:
            raise unknown("label in state_sets", label, panel.states)
    for code, label in enumerate(panel.states):
        parts = [part.strip() for part in label.split(SET_SEPARATOR)]
        members = [label] if label in states else scheme.state_sets.get(label, parts)
        if label == UNTESTED:
            members = [state for state in states if state not in scheme.final_entries(graph)]
        if label == MEASURED:
            members = [state for state in states if state not in (*scheme.exact_entry, *(scheme.silent or ()))]
        used = (visits.state == code) & (visits.weight[visits.person] > 0)
        if not set(members) <= set(states) and used.any():
            remedies = scheme.remedies(
                "Correct the rows", transitions="add its transitions", state_sets="name it in state_sets"
            )
            raise BayespanelError(
                f"{panel.source}: the state {label!r} in rows {rows_at(panel, used)} is not in the "
                f"model, which has {listing(states)}. {' '.join([*unseen, remedies])}"
            )
        rows.append(np.isin(states, list(members)))
    return np.array(rows)


def _check_gaps(observed: Observed) -> None:
    visits, scheme, source = observed.visits, observed.scheme, observed.panel.source
    if not observed.weight[visits.starts].any() and not observed.hidden_start:
        by_age = "origin" in scheme.offered and observed.panel.layout == "visits" and observed.panel.epoch is None
        remedy = "Check the ids."
        if by_age:
            remedy = "For a single survey by age, set origin= to the state that everyone is born in."
        raise BayespanelError(f"{source}: nobody is seen twice, so there is no gap to learn from. {remedy}")
    if (is_stray := observed.marks_entry & ~observed.is_timed_label[visits.state]).any():
        raise BayespanelError(
            f"{source}: {scheme.entered!r} marks rows {rows_at(observed.panel, is_stray)} as entries, but their state "
            "is not in exact_entry. Correct them."
        )


def _remarks(observed: Observed) -> list[str]:
    visits, graph = observed.visits, observed.graph
    found = remarks_on_lost_doses(observed) + remarks_on_doses(observed)
    for name, unit in observed.enrolment_ages.items():
        found.append(
            f"{name!r} never changes, so it is taken as the age at the first visit, in {unit}s. If it is not, give the "
            "age at each visit" + (", or its unit in clock_unit." if name != observed.periods.column else ".")
        )
    if observed.gap_unsure.any():
        found.append(
            f"In {observed.gap_unsure.sum():,} exactly timed gaps the readings leave open whether the state changed. "
            "As in msm, the likelihood then adds the chance of no change to the rate of one, so the estimates depend "
            "on the time unit. It is right only if rows without a change come about once in each unit of time."
        )
    is_reentered = observed.is_dated_and_left & graph.can_return
    after = observed.reading[visits.starts + 1]
    repeats = ~observed.gap_jumps & (after >= 0) & is_reentered[after]
    if repeats.any() and not observed.scheme.entered:
        found.append(
            f"Rows {listing(visits.row[visits.starts[repeats] + 1], 5)} repeat a state whose entries are dated, and "
            "are taken as visits within one stay. If some are new entries, mark the entries in a 0/1 column, and name "
            "it in entered."
        )
    return found + remarks_on_returns(observed) + follow_up_remarks(observed)
