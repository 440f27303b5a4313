"""Rows without a result: keeping them as visits, or remembering what is lost with them."""

from dataclasses import replace

import numpy as np

from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Ints
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.timing import visit_times
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import UNTESTED
from bayespanel.panel.visits import Visits


def remember(panel: Panel, whole: Sheet, kept_from: Ints, options: Options) -> Panel:
    """The panel, with what the other rows of the ``whole`` sheet say of entry times, gaps and covariates.

    ``kept_from`` gives each visit's position in the sheet.
    """
    visits, subject, when = panel.visits, whole.column(panel.roles["subject"]), whole.column(panel.roles["time"])
    owner = np.full(len(subject.texts), -1)
    owner[subject.codes[kept_from]] = visits.person
    rows = np.flatnonzero((owner[subject.codes] >= 0) & ~when.lacks_value)
    sheet = replace(whole, rows=whole.rows[rows], notes={}, cautions=[], missing={})
    try:
        time = visit_times(sheet, when.take(rows), options)[0]
    except BayespanelError:  # a row with neither a result nor a time that can be read is no visit
        return panel
    own = np.searchsorted(rows, kept_from)
    is_kept, person = np.isin(np.arange(rows.size), own), owner[subject.codes[rows]]

    # In order of time, with each kept visit before any copy of it, find the last kept visit before each row.
    order = np.lexsort([~is_kept, time, person])
    dropped, before = order[~is_kept[order]], (np.cumsum(is_kept[order]) - 1)[~is_kept[order]]
    follows = (before >= 0) & (visits.person[before] == person[dropped])
    entry, leading = visits.entry.copy(), dropped[~follows]
    if options.times is None:  # in a wide file with shared times, an empty first round means a late entry
        lead = time[own[visits.is_first]][person[leading]] - time[leading]
        np.minimum.at(entry, person[leading], visits.entry[person[leading]] - lead)
    later = follows & (time[dropped] > time[own[before]])
    dropped, before, skipped = rows[dropped[later]], before[later], visits.skipped.copy()
    skipped[before[::-1]] = whole.rows[dropped[::-1]]

    lost = {}
    for column in [when, *whole.others([subject.name, when.name])]:
        value, carried = column.codes[dropped], column.codes[kept_from[before]]
        changes = ~visits.is_last[before] & ~column.is_missing[value] & (value != carried)
        if changes.any():
            lost[column.name] = np.unique(whole.rows[dropped[changes]]).tolist()
    return replace(panel, visits=replace(visits, entry=entry, skipped=skipped), lost_values=lost)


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
