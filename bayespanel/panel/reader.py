"""Read a clean file or DataFrame as a Panel."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.panel import units
from bayespanel.panel.panel import Panel, number_label
from bayespanel.panel.states import species_states
from bayespanel.panel.visits import Visits


def _text(column: pd.Series) -> pd.Series:
    return column.map(number_label) if column.dtype.kind in "fiu" else column.astype(str)


def _covariates(frame: pd.DataFrame) -> pd.DataFrame:
    kept = {}
    for name, column in frame.reset_index(drop=True).items():
        numeric = column.dtype.kind in "fiub"
        kept[name] = column.astype(float) if numeric else pd.Categorical(column, column.dropna().unique())
    return pd.DataFrame(kept, index=range(len(frame)))


def read(
    source: Any,
    *,
    subject: str | None = None,
    time: str | None = None,
    state: Any = None,
    time_unit: str | None = None,
    states: Any = None,
    interval: float | None = None,
    codes: Any = None,
    species: Any = (),
) -> Panel:
    """Read visits, tables or transitions."""
    is_frame = isinstance(source, pd.DataFrame)
    frame = source.reset_index(drop=True) if is_frame else pd.read_csv(source)
    name = "the DataFrame" if is_frame else Path(source).name
    unit, epoch = units.unit_name(time_unit or units.UNNAMED), None
    cells = [column for column in frame if re.fullmatch(r"n\d\d", column)]
    if cells or "from" in frame:
        layout, roles = "tables" if cells else "transitions", {}
        if interval:
            frame = frame.assign(interval=interval)
        if cells:
            n = len(frame)
            counts = frame[cells].to_numpy().ravel()
            frame = frame.drop(columns=cells).loc[frame.index.repeat(len(cells))]
            ends = {"from": [c[1] for c in cells] * n, "to": [c[2] for c in cells] * n}
            frame = frame.assign(count=counts, **ends)
        labels = np.column_stack([_text(frame["from"]), _text(frame["to"])]).ravel()
        found, code = np.unique(labels, return_inverse=True)
        if states and not cells:
            code = pd.Index(states).get_indexer(labels)
        frame = frame.iloc[np.repeat(np.arange(len(frame)), 2)]
        person = np.arange(len(frame)) // 2
        when = frame["interval"].to_numpy(float) * (np.arange(len(frame)) % 2)
        weight, ids = frame["count"].to_numpy(np.int64)[::2], (person[::2] + 1).astype(str)
        used = ["from", "to", "count", "interval"]
    else:
        layout, subject, state = "visits", subject or "id", state or "state"
        time = time or ("time" if "time" in frame else "date")
        roles = {"subject": subject, "time": time}
        if frame[time].dtype.kind not in "fiu":
            dates, unit = pd.to_datetime(frame[time]), units.unit_name(time_unit or "day")
            epoch = dates.min().isoformat()
            frame = frame.assign(**{time: (dates - dates.min()) / pd.Timedelta(days=units.DAYS[unit])})
        frame = frame.sort_values([subject, time])
        person, ids = pd.factorize(_text(frame[subject]))
        when, weight = frame[time].to_numpy(float), np.ones(len(ids), np.int64)
        if isinstance(state, str):
            roles["state"], used = state, [subject, time, state]
            found = states or sorted(set(_text(frame[state])))
            code = pd.Index(found).get_indexer(_text(frame[state]))
        else:
            species, used = state, [subject, time, *state]
            first, second = (frame[s].isin(["positive", 1]).to_numpy() for s in state)
            code = first + 2 * second
    final = species_states(species) if species else tuple(map(str, states or found))
    visits = Visits(
        person=person.astype(np.int64),
        time=when,
        state=code.astype(np.int64),
        row=frame.index.to_numpy() + 2,
        covariates=_covariates(frame.drop(columns=used)),
        weight=weight,
        ids=np.asarray(ids, object),
    )
    return Panel(
        layout=layout,
        states=final,
        time_unit=unit,
        source=name,
        species=tuple(species),
        _visits=visits,
        _roles=roles,
        _epoch=epoch,
    )
