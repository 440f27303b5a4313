"""Doses on rows that are not visits: giving them to a visit at the same time, or saying that they are lost."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespanel.core.observation.doses import treated_states
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.graph import Graph
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Ints
from bayespanel.panel import omitted
from bayespanel.panel.answers import YES, YES_WORDS
from bayespanel.panel.panel import Panel

_SAME_TIME = 1e-8  # in the data's unit: rounding, and under a second even in years
_WHY_AND_REMEDY = {
    "no result": ("have no result and were left out", "Read the data with keep_untested=True."),
    "no time": ("have no time and were left out", "Give them their times."),
    omitted.UNUSABLE: (
        "share a time with another result and were left out",
        "Correct them, so that the row that is kept shows the dose.",
    ),
    omitted.UNSELECTED: (
        "are not selected by where",
        "Read all of a person's rows, and use by, or blank the unwanted results and give keep_untested=True with a "
        "column for treated.",
    ),
    omitted.SKIPPED: (
        "are listed in skip_rows",
        "If the doses were given, keep the rows without their results, and give keep_untested=True.",
    ),
    omitted.ELSEWHERE: ("went to other strata in split()", "Fit the whole panel with by."),
}


def with_same_day_doses(panel: Panel, graph: Graph, scheme: Scheme) -> Panel:
    """The panel in which a visit has the dose of any other row at its time that has no result, or the same one."""
    rows, visits = panel.omitted.rows, panel.visits
    if scheme.treated is None or rows.empty or treated_states(panel, graph, scheme):
        return panel
    column = panel.column(scheme.treated)
    doses = rows[(panel.omitted.marks_in(str(column.name)) == YES) & (rows["cause"] == omitted.UNUSABLE)]
    doses = _by_person(doses, panel)
    visit = _visit_at(doses, panel)
    state = doses["state"].to_numpy(object)
    agrees = (state == omitted.NO_RESULT) | (state == np.array(panel.states, object)[visits.state[visit]])
    is_dosed = np.isin(np.arange(visits.time.size), visit[(visit >= 0) & agrees])
    if not is_dosed.any():
        return panel
    if isinstance(column.dtype, pd.CategoricalDtype):
        yes = next((label for label in column.cat.categories if label.casefold() in YES_WORDS), "yes")
        column = column.cat.set_categories(list(dict.fromkeys([*column.cat.categories, yes]))).mask(is_dosed, yes)
    else:
        column = column.mask(is_dosed, 1.0)
    return replace(panel, visits=replace(visits, covariates=visits.covariates.assign(**{str(column.name): column})))


def remarks_on_lost_doses(observed: Observed) -> list[str]:
    """Warn of rows that were left out and may mark a dose that matters. There is one remark for each cause."""
    panel = observed.panel
    if observed.scheme.treated is None or panel.omitted.rows.empty:
        return []
    rows = _by_person(panel.omitted.rows[_may_mark_a_dose(observed)], panel)
    rows = rows[_would_count(rows, observed)]
    is_unusable = rows["cause"] == omitted.UNUSABLE
    why = rows["cause"].mask(is_unusable & (rows["state"] == omitted.NO_RESULT), "no result")
    why = why.mask(is_unusable & rows["time"].isna(), "no time")
    return [
        f"Rows {listing(np.unique(own), 5)} {_WHY_AND_REMEDY[key][0]}, but may mark treatment. Its cures would then be "
        f"taken for natural clearance, and its protection for time at risk. {_WHY_AND_REMEDY[key][1]}"
        for key, own in rows["row"].groupby(why)
    ]


def _may_mark_a_dose(observed: Observed) -> np.ndarray:
    """By omitted row: whether it marks a dose, or cannot be read and so might."""
    panel = observed.panel
    if states := treated_states(panel, observed.graph, observed.scheme):
        return panel.omitted.rows["state"].isin([*states, omitted.UNREADABLE]).to_numpy()
    return panel.omitted.marks_in(str(panel.column(observed.scheme.treated or "").name)) != omitted.NO


def _would_count(rows: pd.DataFrame, observed: Observed) -> np.ndarray:
    """Whether a dose there is within follow-up or protects into it, and is not one that the fit already has."""
    visits = observed.visits
    person = rows["person"].to_numpy()
    time = rows["time"].to_numpy(float)
    first = np.flatnonzero(visits.is_first)[person]
    last = np.flatnonzero(visits.is_last)[person]
    since_first = time - visits.time[first]
    protects = (since_first + observed.scheme.protection > _SAME_TIME) & ~observed.is_treated[first]
    is_within = ((since_first > -_SAME_TIME) | protects) & (time < visits.time[last] - _SAME_TIME)
    visit = _visit_at(rows, observed.panel)
    return (is_within | np.isnan(time)) & (first < last) & ~((visit >= 0) & observed.is_treated[visit])


def _by_person(rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Each row once for each ``person`` with its id, in order of time. After a split, several may share an id."""
    people = pd.DataFrame({"id": pd.array(panel.visits.ids, "str"), "person": np.arange(panel.visits.ids.size)})
    return rows.merge(people).sort_values("time", ignore_index=True)


def _visit_at(rows: pd.DataFrame, panel: Panel) -> Ints:
    """For rows from `_by_person`: the visit at the same time, or -1."""
    visits = pd.DataFrame({"person": panel.visits.person, "time": panel.visits.time}).reset_index(names="visit")
    timed = rows[["person", "time"]].dropna()
    found = pd.merge_asof(
        timed, visits.sort_values("time"), on="time", by="person", tolerance=_SAME_TIME, direction="nearest"
    )
    return found["visit"].reindex(rows.index).fillna(-1).to_numpy(np.int64)
