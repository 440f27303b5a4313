"""A Panel as a DataFrame that `read` reads back."""

from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel import serosurvey, units
from bayespanel.panel.data import PanelData
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import MEASURED, SET_SEPARATOR, UNTESTED, species_states
from bayespanel.panel.text import cell_name, free_name
from bayespanel.panel.visits import LIMIT_SIGNS, Visits

MEMORY_KEY = "bayespanel"


def to_frame(panel: PanelData) -> pd.DataFrame:
    """The data in the panel's layout. What columns cannot say is remembered in the frame's ``attrs``."""
    frame, options = {"visits": _visits, serosurvey.SEROSURVEY: _serosurvey}.get(panel.layout, _counts)(panel)
    clock = options.get("time") or options.get("interval", serosurvey.in_unit(serosurvey.AGE_BELOW, panel.time_unit))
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
    when: Any = visits.time
    if panel.epoch is not None and panel.time_unit in units.DAYS:
        microseconds = np.round(visits.time * units.DAYS[panel.time_unit] * 86_400e6).astype("timedelta64[us]")
        when = np.datetime64(panel.epoch, "us") + microseconds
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
    named = {part for state in panel.states if state != UNTESTED for part in state.split(SET_SEPARATOR)}
    if MEASURED in panel.states:
        is_known, states = visits.state != panel.states.index(MEASURED), _state_column(panel, visits.state)
        if is_known.any():
            options["state"] = add(panel.roles.get("state", "state"), states.remove_categories(MEASURED))
    elif panel.species and named <= set(species_states(panel.species)):
        options |= {"keep_untested": True} if UNTESTED in panel.states else {}
        options["state"] = [add(name, _results(panel, bit)) for bit, name in enumerate(panel.species)]
    else:
        options["state"] = add(panel.roles.get("state", "state"), _state_column(panel, visits.state))
    if panel.outcomes:
        options["outcomes"] = [add(name, _outcome(visits, at)) for at, name in enumerate(panel.outcomes)]
    options |= {role: panel.roles[role] for role in ("weights", "cluster") if role in panel.roles}
    return pd.concat([pd.DataFrame(columns), visits.covariates.reset_index(drop=True)], axis=1), options


def _outcome(visits: Visits, at: int) -> Any:
    """As text, if some values are limits."""
    column, beyond = visits.outcomes.iloc[:, at], visits.beyond[:, at]
    if not beyond.any():
        return column.array
    return (pd.Series(beyond).map(LIMIT_SIGNS).fillna("") + column.astype("str").str.removesuffix(".0")).array


def _results(panel: PanelData, bit: int) -> pd.Categorical:
    """By visit: the result for one species, missing where the state does not tell."""
    joint = species_states(panel.species)
    members = [joint if state == UNTESTED else state.split(SET_SEPARATOR) for state in panel.states]
    possible = [{joint.index(part) >> bit & 1 for part in parts} for parts in members]
    codes = np.array([min(results) if len(results) == 1 else -1 for results in possible])
    return pd.Categorical.from_codes(codes[panel.visits.state], ["negative", "positive"])


def _serosurvey(panel: PanelData) -> tuple[pd.DataFrame, dict[str, Any]]:
    names = {name: serosurvey.in_unit(name, panel.time_unit) for name in (serosurvey.AGE_MIN, serosurvey.AGE_BELOW)}
    return serosurvey.table(panel.visits).rename(columns=names), {"totals": "keep"}


def _counts(panel: PanelData) -> tuple[pd.DataFrame, dict[str, Any]]:
    visits = panel.visits
    start, end = visits.state[visits.starts], visits.state[visits.starts + 1]
    count = visits.weight[visits.person[visits.starts]]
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
    visits, start = panel.visits, panel.visits.starts
    ours = {
        "person": pd.array(visits.ids[visits.person[start]], dtype="str"),
        "start": panel.shown_times(visits.time[start]),
        "length": visits.gaps,
        "from": _state_column(panel, visits.state[start]),
        "to": _state_column(panel, visits.state[start + 1]),
        "count": visits.weight[visits.person[start]],
    }
    covariates = visits.covariates.iloc[start].reset_index(drop=True)
    return pd.concat([pd.DataFrame(ours), covariates.rename(columns={name: f"{name}_" for name in ours})], axis=1)
