"""Writing simulated paths down as the survey would have: its people, visits and covariates."""

from dataclasses import replace

import numpy as np

from bayespanel import limits
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.paths import Paths
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel, require_panel
from bayespanel.panel.visits import Visits


def one_row_each(panel: Panel) -> Panel:
    """The panel with each counted person on their own."""
    visits = require_panel(panel).visits
    if panel.layout == "visits":
        return panel
    limits.check(int(visits.weight.sum()), limits.SIMULATED_PEOPLE, "people to simulate", "Use smaller counts.")
    start = np.repeat(visits.starts, visits.weight)
    people = visits.take(np.column_stack([start, start + 1]).ravel(), np.repeat(np.arange(start.size), 2))
    return replace(panel, visits=replace(people, weight=np.ones(start.size, np.int64)))


def record(like: Panel, observed: Observed, readings: Ints, paths: Paths) -> Panel:
    """A panel in the layout of ``like``. ``observed`` is of ``one_row_each(like)``."""
    codes = np.array([observed.panel.states.index(state) for state in observed.graph.states])
    visits = replace(observed.visits, state=codes[readings])
    visits = _with_events(observed, visits, paths, codes) if like.layout == "visits" else _counted(like, visits)
    source = like.source if like.source.startswith("simulated") else f"simulated from {like.source}"
    return replace(observed.panel, source=source, left_out=like.left_out.iloc[:0], visits=visits, reading={})


def _with_events(observed: Observed, visits: Visits, paths: Paths, codes: Ints) -> Visits:
    """Add a row for each change that is seen as it happens, and take out those that would not be recorded."""
    graph, scheme = observed.graph, observed.scheme
    timed = np.isin(graph.states, list(scheme.exact_entry))
    is_seen = observed.gap_held[paths.gap] | timed[paths.entered]
    gap, time, entered = paths.gap[is_seen], paths.time[is_seen], paths.entered[is_seen]
    before = visits.starts[gap]
    index = np.concatenate([np.arange(visits.time.size), before])
    times = np.concatenate([visits.time, time])
    order = np.lexsort([times, visits.person[index]])
    index, is_event = index[order], order >= visits.time.size
    merged, true_state = visits.take(index), np.concatenate([paths.state, entered])[order]
    covariates = merged.covariates.copy()
    for flag in (name for name in (scheme.exact_times, scheme.error_free) if isinstance(name, str)):
        covariates[flag] = visits.covariates[flag].array.take(index + is_event)
    if clock := observed.periods.column:
        covariates[clock] += (times[order] - merged.time) / observed.periods.scale
    merged = replace(
        merged, time=times[order], state=np.where(is_event, codes[true_state], merged.state), covariates=covariates
    )

    final = graph.absorbing & (timed | (np.array(graph.states) == scheme.lost) | (scheme.exact_times is True))
    drop = (observed.is_origin[index] & ~is_event) | (~merged.is_first & final[np.roll(true_state, 1)])
    if scheme.exact_times is True:  # a visit then tells nothing, unless it is the last or brings new covariates
        pattern = row_codes(
            observed.stratum, *(column for _, column in observed.frame(np.arange(visits.time.size)).items())
        )[index]
        drop |= ~is_event & ~merged.is_first & ~np.roll(merged.is_first, -1) & (pattern == np.roll(pattern, 1))
    kept = merged.take(np.flatnonzero(~drop))
    return replace(kept, row=np.arange(kept.time.size) + 2)


def _counted(panel: Panel, people: Visits) -> Visits:
    """Count the people of each table. Every cell of the original is kept, perhaps with a count of zero."""
    cells = panel.visits
    start, own = cells.starts, people.starts
    table = row_codes(
        cells.gaps, cells.row[start] * (panel.layout == "tables"), *(c.iloc[start] for _, c in cells.covariates.items())
    )
    owner = np.concatenate([np.arange(start.size), np.repeat(np.arange(start.size), cells.weight)])
    states = [np.concatenate([cells.state[start + k], people.state[own + k]]) for k in (0, 1)]
    code = row_codes(table[owner], *states)
    first = firsts(code)
    begin = start[owner[first]]
    counted = cells.take(np.column_stack([begin, begin + 1]).ravel(), np.repeat(np.arange(first.size), 2))
    state = np.column_stack([side[first] for side in states]).ravel()
    return replace(counted, state=state, weight=np.bincount(code[start.size :], minlength=first.size))
