"""New data from a study's parameters, on its own people, visits and covariates."""

from dataclasses import replace

import numpy as np

from bayespanel import limits
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.likelihood.bound_model import Paths, Study
from bayespanel.core.parameters.blocks import Values
from bayespanel.core.process.paths import choose
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel, require_panel
from bayespanel.panel.visits import Visits


def draw_readings(
    study: Study, values: Values, rng: np.random.Generator, first: Ints | None = None
) -> tuple[Ints, Paths]:
    """The state read at each visit, and the true paths. Without ``first``, people start as they did in the data."""
    records, is_first = study.records, study.records.visits.is_first
    if first is None and study.initial is not None:
        first = choose(study.evaluate([study.initial], values)[0][0, records.stratum[is_first]], rng)
    paths = study.paths(values, np.maximum(records.known[is_first], 0) if first is None else first, rng)
    if study.errors is None:
        return paths.state, paths
    misread = choose(study.evaluate([study.errors], values)[0][0, records.stratum, paths.state], rng)
    return np.where(records.noisy, misread, paths.state), paths


def one_row_each(panel: Panel) -> Panel:
    """The panel with each counted person on their own."""
    visits = require_panel(panel).visits
    if panel.layout == "visits":
        return panel
    limits.check(int(visits.weight.sum()), limits.SIMULATED_PEOPLE, "people to simulate", "Use smaller counts.")
    start = np.repeat(visits.starts, visits.weight)
    people = visits.take(np.column_stack([start, start + 1]).ravel(), np.repeat(np.arange(start.size), 2))
    return replace(panel, visits=replace(people, weight=np.ones(start.size, np.int64)))


def draw_panel(
    panel: Panel, study: Study, values: Values, rng: np.random.Generator, first: Ints | None = None
) -> Panel:
    """A panel like ``panel``. ``study`` is bound to ``one_row_each(panel)``."""
    records = study.records
    readings, paths = draw_readings(study, values, rng, first)
    codes = np.array([records.panel.states.index(state) for state in records.graph.states])
    visits = replace(records.visits, state=codes[readings])
    visits = _with_events(study, visits, paths, codes) if panel.layout == "visits" else _counted(panel, visits)
    source = panel.source if panel.source.startswith("simulated") else f"simulated from {panel.source}"
    return replace(records.panel, source=source, left_out=panel.left_out.iloc[:0], visits=visits, reading={})


def _with_events(study: Study, visits: Visits, paths: Paths, codes: Ints) -> Visits:
    """Add a row for each change that is seen as it happens, and take out those that would not be recorded."""
    records, graph, how = study.records, study.records.graph, study.records.how
    timed = np.isin(graph.states, list(how.exact_entry))
    gap, time, entered = (part[records.gap_held[paths.changes[0]] | timed[paths.changes[2]]] for part in paths.changes)
    before = visits.starts[gap]
    index = np.concatenate([np.arange(visits.time.size), before])
    times = np.concatenate([visits.time, time])
    order = np.lexsort([times, visits.person[index]])
    index, is_event = index[order], order >= visits.time.size
    merged, true_state = visits.take(index), np.concatenate([paths.state, entered])[order]
    covariates = merged.covariates.copy()
    for flag in (name for name in (how.exact_times, how.error_free) if isinstance(name, str)):
        covariates[flag] = visits.covariates[flag].array.take(index + is_event)
    if clock := records.periods.column:
        covariates[clock] += (times[order] - merged.time) / records.periods.scale
    merged = replace(
        merged,
        time=times[order],
        state=np.where(is_event, codes[true_state], merged.state),
        covariates=covariates,
    )

    final = graph.absorbing & (timed | (np.array(graph.states) == study.lost) | (how.exact_times is True))
    drop = (records.is_origin[index] & ~is_event) | (~merged.is_first & final[np.roll(true_state, 1)])
    if how.exact_times is True:  # a visit then tells nothing, unless it is the last or brings new covariates
        pattern = row_codes(
            records.stratum, *(column for _, column in records.frame(np.arange(visits.time.size)).items())
        )[index]
        drop |= ~is_event & ~merged.is_first & ~np.roll(merged.is_first, -1) & (pattern == np.roll(pattern, 1))
    kept = merged.take(np.flatnonzero(~drop))
    return replace(kept, row=np.arange(kept.time.size) + 2)


def _counted(panel: Panel, people: Visits) -> Visits:
    """Count the people of each table. Every cell of the original is kept, perhaps with a count of zero."""
    cells = panel.visits
    start, own = cells.starts, people.starts
    table = row_codes(
        cells.gaps,
        cells.row[start] * (panel.layout == "tables"),
        *(c.iloc[start] for _, c in cells.covariates.items()),
    )
    owner = np.concatenate([np.arange(start.size), np.repeat(np.arange(start.size), cells.weight)])
    states = [np.concatenate([cells.state[start + k], people.state[own + k]]) for k in (0, 1)]
    code = row_codes(table[owner], *states)
    first = firsts(code)
    begin = start[owner[first]]
    counted = cells.take(np.column_stack([begin, begin + 1]).ravel(), np.repeat(np.arange(first.size), 2))
    state = np.column_stack([side[first] for side in states]).ravel()
    return replace(counted, state=state, weight=np.bincount(code[start.size :], minlength=first.size))
