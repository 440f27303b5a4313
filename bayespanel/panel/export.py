"""A Panel as a DataFrame that `read` reads back."""

from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel import serosurvey, units
from bayespanel.panel.data import PanelData
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import MEASURED, SPECIES_PRESENT, TWO_STATES, UNTESTED, members_of, species_states
from bayespanel.panel.text import cell_name, free_name
from bayespanel.panel.visits import LIMIT_SIGNS, Visits

MEMORY_KEY = "bayespanel"


def to_frame(panel: PanelData) -> pd.DataFrame:
    """The data in the panel's layout. What columns cannot say is remembered in the frame's ``attrs``."""
    if panel.layout == "visits":
        frame, options = _visits(panel)
        clock = options["time"]
    elif panel.layout == serosurvey.SEROSURVEY:
        frame, options = _serosurvey(panel)
        clock = serosurvey.in_unit(serosurvey.AGE_BELOW, panel.time_unit)
    else:
        frame, options = _counts(panel)
        clock = options["interval"]
    if panel.species and not isinstance(options.get("state"), str):
        options["species"] = list(panel.species)
    frame.attrs[MEMORY_KEY] = {
        "options": options,
        "time_unit": panel.time_unit,
        "roles": {role: panel.roles[role] for role in ("person", "strain") if role in panel.roles},
        "clock": clock,
        "latest": str(frame[clock].max()),
    }
    return frame


def _state_column(panel: PanelData, codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(panel.states, dtype="str"), ordered=True)


def _visits(panel: PanelData) -> tuple[pd.DataFrame, dict[str, Any]]:
    visits = panel.visits
    ids = pd.Series(visits.ids, dtype="str")
    if not ids.is_unique:  # `split` cuts a person who leaves a stratum and returns
        copy = ids.groupby(ids).cumcount()
        ids = ids.where(copy == 0, ids + " (" + (copy + 1).astype("str") + ")")
    when = panel.shown_times(visits.time, "us") if panel.time_unit in units.DAYS else visits.time
    columns: dict[str, Any] = {}

    def add(name: str, values: Any) -> str:
        name = free_name(name, {*columns, *visits.covariates.columns})
        columns[name] = values
        return name

    options: dict[str, Any] = {
        "subject": add(panel.roles.get("subject", "id"), ids.array.take(visits.person)),
        "time": add(panel.roles.get("time", "time"), when),
    }
    # A column for each species has no place for other states, such as loss.
    is_by_species = panel.species and set(members_of(panel.states)) <= {*species_states(panel.species), UNTESTED}
    if MEASURED in panel.states:
        is_known, states = visits.state != panel.states.index(MEASURED), _state_column(panel, visits.state)
        if is_known.any():
            options["state"] = add(panel.roles.get("state", "state"), states.remove_categories(MEASURED))
    elif is_by_species:
        if UNTESTED in panel.states:
            options["keep_untested"] = True
        options["state"] = [add(name, _species_results(panel, at)) for at, name in enumerate(panel.species)]
    else:
        options["state"] = add(panel.roles.get("state", "state"), _state_column(panel, visits.state))
    if panel.outcomes:
        options["outcomes"] = [add(name, _outcome(visits, at)) for at, name in enumerate(panel.outcomes)]
    options |= {role: panel.roles[role] for role in ("weights", "cluster") if role in panel.roles}
    return pd.concat([pd.DataFrame(columns), visits.covariates.reset_index(drop=True)], axis=1), options


def _outcome(visits: Visits, at: int) -> Any:
    """The values of one outcome; as text such as <20, if some of them are limits."""
    column, beyond = visits.outcomes.iloc[:, at], visits.beyond[:, at]
    if not beyond.any():
        return column.array
    signs = pd.Series(beyond).map(LIMIT_SIGNS).fillna("")
    return (signs + column.astype("str").str.removesuffix(".0")).array


def _species_results(panel: PanelData, which: int) -> pd.Categorical:
    """By visit: the result for the first species (0) or the second (1), missing where the state does not tell."""
    present = dict(zip(species_states(panel.species), SPECIES_PRESENT, strict=True))
    code_by_state = []
    for label in panel.states:
        members = list(present) if label == UNTESTED else members_of([label])
        possible = {int(present[state][which]) for state in members}
        code_by_state.append(possible.pop() if len(possible) == 1 else -1)
    return pd.Categorical.from_codes(np.array(code_by_state)[panel.visits.state], list(TWO_STATES))


def _serosurvey(panel: PanelData) -> tuple[pd.DataFrame, dict[str, Any]]:
    names = {name: serosurvey.in_unit(name, panel.time_unit) for name in (serosurvey.AGE_MIN, serosurvey.AGE_BELOW)}
    return serosurvey.table(panel.visits).rename(columns=names), {"totals": "keep"}


def _counts(panel: PanelData) -> tuple[pd.DataFrame, dict[str, Any]]:
    visits = panel.visits
    start, end = visits.state[visits.starts], visits.state[visits.starts + 1]
    count = visits.gap_weights
    labels = visits.covariates.iloc[visits.starts].reset_index(drop=True)
    interval = free_name("interval", labels.columns)
    if panel.layout == "transitions":
        cells = {"from": _state_column(panel, start), "to": _state_column(panel, end), "count": count}
        return labels.assign(**cells, **{interval: visits.gaps}), {"totals": "keep", "interval": interval}
    # Tables with the same labels stay apart: the n-th copy of a cell belongs to the n-th of them.
    k = len(panel.states)
    group = row_codes(*(column for _, column in labels.items()), visits.gaps)
    copy = pd.Series(group).groupby([group, start, end]).cumcount()
    table = row_codes(group, copy)
    first = firsts(table)
    counts = np.zeros((len(first), k, k), np.int64)
    counts[table, start, end] = count
    wide = {cell_name(i + 1, j + 1, k): counts[:, i, j] for i in np.unique(start) for j in range(k)}
    columns = pd.DataFrame(wide | {interval: visits.gaps[first]})
    frame = pd.concat([labels.iloc[first].reset_index(drop=True), columns], axis=1)
    return frame, {"states": list(panel.states), "totals": "keep", "interval": interval}


def gaps(panel: PanelData) -> pd.DataFrame:
    """A row for each gap. A covariate with the name of one of our columns gets an underscore after it."""
    visits, start = panel.visits, panel.visits.starts
    ours = {
        "person": pd.array(visits.ids[visits.person[start]], dtype="str"),
        "start": panel.shown_times(visits.time[start]),
        "length": visits.gaps,
        "from": _state_column(panel, visits.state[start]),
        "to": _state_column(panel, visits.state[start + 1]),
        "count": visits.gap_weights,
    }
    covariates = visits.covariates.iloc[start].reset_index(drop=True)
    return pd.concat([pd.DataFrame(ours), covariates.rename(columns={name: f"{name}_" for name in ours})], axis=1)
