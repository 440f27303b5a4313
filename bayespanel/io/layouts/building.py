"""From a sheet with one visit a row, whose columns are known, to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, unknown
from bayespanel.io.cells import Mask
from bayespanel.io.layouts import omissions, untested
from bayespanel.io.layouts.repeats import Entries, Repeats
from bayespanel.io.layouts.sampling import sampling_roles
from bayespanel.io.layouts.stacking import Stacking, caution_on_order
from bayespanel.io.layouts.subjects import Subject, histories
from bayespanel.io.options import CUTOFFS, Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import coding
from bayespanel.io.values.covariates import covariate_table
from bayespanel.io.values.labels import matching, state_label
from bayespanel.io.values.outcomes import outcome_table
from bayespanel.io.values.time_labels import settle_time_labels
from bayespanel.io.values.timing import visit_times
from bayespanel.panel.data import STOP_NOTE, STOP_STATES
from bayespanel.panel.left_out import with_whole_rows
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import MEASURED, members_of, positive_state
from bayespanel.panel.visits import Visits


def build_visits(
    sheet: Sheet, subject: Subject, time: str, results: Sequence[str], options: Options, stacking: Stacking
) -> Panel:
    """The panel. Two ``results`` are two species; with none, there are only outcomes."""
    species = coding.checked_species(options.species or results) if options.species or len(results) == 2 else ()
    code = partial(_coded, subject=subject, results=results, species=species, options=options)
    state, states = code(sheet)
    measured = [sheet.column(name).name for name in options.outcomes or ()]
    outcomes, beyond = outcome_table(sheet, measured)
    is_only_measured = (state < 0) & outcomes.notna().any(axis=1).to_numpy()
    if is_only_measured.any():
        state, states = np.where(is_only_measured, len(states), state), (*states, MEASURED)
    if options.keep_untested:
        has_id = sheet.column(subject.name).filled
        state[has_id], states = untested.as_visits(state[has_id], states)

    # From here the sheet is narrowed. `position` finds its rows in the whole, and `order` picks the visits among them.
    settle_time_labels(sheet, time)
    whole = replace(sheet)
    position = _drop_incomplete(sheet, state, time, bool(measured), stacking)
    times, unit, epoch = visit_times(sheet, sheet.column(time), options)
    history, ids = histories(sheet, subject)
    entries = Entries(
        history=history,
        time=times,
        state=state[position],
        states=states,
        covariates=covariate_table(sheet, sheet.others([subject.name, time, *results, *measured])),
        outcomes=outcomes.iloc[position] if measured else pd.DataFrame(),
        position=position,
    )
    order = Repeats(sheet, entries, subject, time, stacking).settled(options.conflicts)
    if options.time_columns:
        caution_on_order(sheet, stacking, position[order], history[order], sheet.rows[order])
    stop_states = _stop_states(sheet, states, options)
    if stop_states:
        order = _until_first_stop(sheet, entries, order, stop_states, stacking)

    visits, kept = _visits(sheet, entries, order, ids), position[order]
    if measured:
        visits = replace(visits, outcomes=outcomes.iloc[kept].reset_index(drop=True), beyond=beyond[kept])
    if options.keep_untested and options.times is not None:
        visits = untested.entering_at_first_result(visits, states)
    left_out = sheet.left_out_table()
    panel = Panel(
        layout="visits",
        states=states,
        time_unit=unit,
        source=sheet.source,
        species=species,
        left_out=with_whole_rows(left_out, visits.row, stacking.ending) if stacking.ending else left_out,
        visits=visits,
        roles=_roles(sheet, subject, time, results, visits, options),
        epoch=epoch,
        reading=sheet.reading(),
    )

    unread = omissions.unread_rows(panel, whole, subject.parts, code, options)
    panel = replace(panel, omitted=omissions.unusable_rows(panel, whole, kept, state, options) + unread)
    if position.size == whole.rows.size and options.conflicts != "drop":
        return panel
    panel = untested.remember(panel, whole, kept, options)
    # What follows a stop is no longer follow-up, so nothing was skipped there.
    skipped = np.where(_is_stop(states, stop_states)[visits.state], 0, panel.visits.skipped)
    return replace(panel, visits=replace(panel.visits, skipped=skipped))


def _roles(
    sheet: Sheet, subject: Subject, time: str, results: Sequence[str], visits: Visits, options: Options
) -> dict[str, str]:
    roles = {"subject": subject.name, "time": time}
    if len(results) == 1:
        roles["state"] = results[0]
    return roles | subject.roles(visits) | sampling_roles(sheet, options, visits, subject.name)


def _coded(
    sheet: Sheet, subject: Subject, results: Sequence[str], species: Sequence[str], options: Options
) -> coding.Coded:
    if len(results) == 2:
        coding.declared_states(replace(options, species=list(species)))
        return coding.code_species(sheet, [sheet.column(name) for name in results], species, options)
    if results:
        strain = sheet.column(subject.strain) if subject.strain else None
        return coding.code_states(sheet, sheet.column(results[0]), options, strain)
    options.refuse(sheet.source, "there is no state column, and outcomes are read as they are", "codes", *CUTOFFS)
    return np.full(len(sheet.rows), -1), coding.declared_states(options)


def _drop_incomplete(
    sheet: Sheet, state: NDArray[np.int64], time: str, has_outcomes: bool, stacking: Stacking
) -> NDArray[np.intp]:
    """Leave out the rows without a result or a time, and give the positions of the others."""
    reason = "there is no result" if has_outcomes else "the state is missing"
    sheet.drop(state < 0, reason + stacking.ending)
    when = sheet.column(time)
    untimed = when.lacks_value
    sheet.note_missing(when, untimed)
    sheet.drop(untimed, f"the time is missing{stacking.ending}")
    sheet.require_rows()
    return np.flatnonzero(state >= 0)[~untimed]


def _stop_states(sheet: Sheet, states: Sequence[str], options: Options) -> list[str]:
    """The states in ``stop_at``, even those seen only in a set. "positive" also names the one that plainly means it."""
    stops: list[str] = []
    known = dict.fromkeys([*states, *members_of(states)])
    for label in map(state_label, options.stop_at or ()):
        found = matching(label, known)
        if not found and label.casefold() == "positive" and (positive := positive_state(states)):
            found = [positive]
        if not found:
            raise BayespanelError(f"{sheet.source}: {unknown('state in stop_at:', label, states)}")
        stops += found
    return stops


def _is_stop(states: Sequence[str], stop_states: Sequence[str]) -> Mask:
    """By state: whether it is one of the ``stop_states``, or a set of nothing but those."""
    return np.array([state in stop_states or set(members_of([state])) <= set(stop_states) for state in states])


def _until_first_stop(
    sheet: Sheet, entries: Entries, order: NDArray[np.intp], stop_states: Sequence[str], stacking: Stacking
) -> NDArray[np.intp]:
    """The rows up to and including the first stop of each history."""
    is_stop = _is_stop(entries.states, stop_states)[entries.state[order]]
    stops_so_far = pd.Series(is_stop).groupby(entries.history[order]).cumsum().to_numpy()
    is_later = stops_so_far - is_stop > 0
    names = " or ".join(map(repr, stop_states))
    sheet.notes[STOP_NOTE] = f"each history ends at its first {names}"
    sheet.notes[STOP_STATES] = "\n".join(stop_states)
    if is_later.any():
        sheet.left_out.append((sheet.rows[order[is_later]], f"after the first {names}{stacking.ending}"))
    return order[~is_later]


def _visits(sheet: Sheet, entries: Entries, order: NDArray[np.intp], ids: NDArray[np.object_]) -> Visits:
    history = entries.history[order]
    opens = np.diff(history, prepend=-1) != 0  # a history may have lost all its rows
    return Visits(
        person=np.cumsum(opens) - 1,
        time=entries.time[order],
        state=entries.state[order],
        row=sheet.rows[order],
        covariates=entries.covariates.take(order).reset_index(drop=True),
        weight=np.ones(opens.sum(), np.int64),
        ids=ids[history[opens]],
    )
