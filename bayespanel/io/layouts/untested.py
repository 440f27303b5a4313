"""Rows without a result: keeping them as visits, or remembering what is lost with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayespanel.io.cells import Column, Ints
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.timing import legible_times
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import UNTESTED
from bayespanel.panel.visits import Visits


def remember(panel: Panel, whole: Sheet, kept_from: Ints, options: Options) -> Panel:
    """The panel, with what the other rows of the ``whole`` sheet say of entry times, gaps and covariates.

    ``kept_from`` gives each visit's position in the sheet.
    """
    visits, subject, when = panel.visits, whole.column(panel.roles["subject"]), whole.column(panel.roles["time"])
    person_of_id = np.full(len(subject.texts), -1)
    person_of_id[subject.codes[kept_from]] = visits.person
    rows = np.flatnonzero((person_of_id[subject.codes] >= 0) & ~when.lacks_value)  # the panel's people's timed rows
    time = legible_times(whole, when, rows, options)
    if time is None:  # a row with neither a result nor a time that can be read is no visit
        return panel
    person, row_of_visit = person_of_id[subject.codes[rows]], np.searchsorted(rows, kept_from)
    visit_time = time[row_of_visit]
    is_kept = np.isin(np.arange(rows.size), row_of_visit)

    # In order of time, with each kept visit before any copy of it, find the last kept visit before each row.
    order = np.lexsort([~is_kept, time, person])
    dropped = order[~is_kept[order]]
    visit_before = (np.cumsum(is_kept[order]) - 1)[~is_kept[order]]
    follows_a_visit = (visit_before >= 0) & (visits.person[visit_before] == person[dropped])

    entry = visits.entry.copy()
    if options.times is None:  # in a wide file with shared times, an empty first round means a late entry
        leading = dropped[~follows_a_visit]
        lead = visit_time[visits.is_first][person[leading]] - time[leading]
        np.minimum.at(entry, person[leading], visits.entry[person[leading]] - lead)

    is_later = follows_a_visit & (time[dropped] > visit_time[visit_before])
    later, visit_before = rows[dropped[is_later]], visit_before[is_later]
    skipped = visits.skipped.copy()
    skipped[visit_before[::-1]] = whole.rows[later[::-1]]  # backwards, so that the earliest row is what stays
    is_in_gap = ~visits.is_last[visit_before]
    columns = [when, *whole.others([subject.name, when.name])]
    lost = _lost_values(whole, columns, later[is_in_gap], kept_from[visit_before[is_in_gap]])
    return replace(panel, visits=replace(visits, entry=entry, skipped=skipped), lost_values=lost)


def _lost_values(whole: Sheet, columns: Sequence[Column], dropped: Ints, carried: Ints) -> dict[str, list[int]]:
    """By column: the numbers of the ``dropped`` rows whose value differs from that of the row ``carried`` over them."""
    lost = {}
    for column in columns:
        value = column.codes[dropped]
        changes = ~column.is_missing[value] & (value != column.codes[carried])
        if changes.any():
            lost[column.name] = np.unique(whole.rows[dropped[changes]]).tolist()
    return lost


def as_visits(state: Ints, states: tuple[str, ...]) -> tuple[Ints, tuple[str, ...]]:
    """Codes and labels in which a missing result is a label of its own."""
    if (state >= 0).all():
        return state, states
    states = tuple(dict.fromkeys([*states, UNTESTED]))
    return np.where(state < 0, states.index(UNTESTED), state), states


def entering_at_first_result(visits: Visits, states: tuple[str, ...]) -> Visits:
    """In a wide file with shared times, an empty first round means a late entry."""
    tested = np.flatnonzero(np.array(states, object)[visits.state] != UNTESTED)[::-1]
    entry = visits.entry.copy()
    entry[visits.person[tested]] = visits.time[tested]
    return replace(visits, entry=entry)
