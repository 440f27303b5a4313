"""What a panel holds, and the look-ups that the rest of the package makes in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel import serosurvey, units
from bayespanel.panel.omitted import Omitted
from bayespanel.panel.states import members_of, untested_code
from bayespanel.panel.text import number_label
from bayespanel.panel.visits import Visits

By = str | Sequence[str] | None
CALENDAR = "(calendar)"  # a column that every dated panel has: the date, in years of 365.25 days

# Keys of PanelData.reading. The first two hold a list, one item a line, and are not shown as notes.
CAUTIONS = "cautions"  # the sentences that a fit repeats
STOP_STATES = "stop states"  # the states that the option stop_at named
STOP_NOTE = "stop at"  # the same in words


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelData:
    """The internal side of `bayespanel.Panel`, which lists the members that are public."""

    layout: str
    states: tuple[str, ...]
    time_unit: str
    source: str
    species: tuple[str, ...] = ()
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"row": [], "reason": []}))
    visits: Visits
    roles: Mapping[str, str] = field(default_factory=dict)  # "subject", "time", "person", "strain", ... to column
    epoch: str | None = None  # the ISO date and time of time 0, when times were dates
    reading: Mapping[str, str] = field(default_factory=dict)  # how the file was understood, in words
    lost_values: Mapping[str, list[int]] = field(default_factory=dict)  # by column: rows left out in which it changes
    omitted: Omitted = field(default_factory=Omitted)
    is_design: bool = False  # whether it only lays out a simulation, so that its later states mean nothing

    def counts(self, *, by: By = None) -> pd.DataFrame:
        """Count how often each state was followed by each other at the next visit.

        In a serosurvey the gaps run from birth, when everyone is negative, to the middle of the age band.

        Parameters
        ----------
        by
            A column, or a list of columns, whose values make strata that are counted apart. A gap belongs to the
            stratum of its first visit. By default all the data are counted together.

        Returns
        -------
        pandas.DataFrame
            A row for every pair of states in every stratum. The columns are those of ``by``, the states ``from`` and
            ``to``, the ``count``, and ``interval``, which is the stratum's mean gap in the panel's time unit.

        Examples
        --------
        >>> import bayespanel as bp
        >>> bp.datasets.load("garki_baseline").counts(by=["surveys", "age"]).head(4)
          surveys age      from        to  count  interval
        0     3-4  <1  negative  negative     61      68.0
        1     3-4  <1  negative  positive     15      68.0
        2     3-4  <1  positive  negative     12      68.0
        3     3-4  <1  positive  positive     42      68.0
        """
        panel = self.with_births()
        visits, start, k = panel.visits, panel.visits.starts, len(self.states)
        stratum_by_visit, labels = panel.strata(by)
        stratum, weight = stratum_by_visit[start], visits.gap_weights
        cell = (stratum * k + visits.state[start]) * k + visits.state[start + 1]
        count = np.bincount(cell, weight, len(labels) * k * k).astype(np.int64)
        share = weight + 1e-300  # an empty table still has its interval
        total_time = np.bincount(stratum, share * visits.gaps, len(labels))
        with np.errstate(invalid="ignore"):
            mean_gap = total_time / np.bincount(stratum, share, len(labels))
        table = labels.loc[labels.index.repeat(k * k)].reset_index(drop=True)
        table["from"] = np.tile(np.repeat(self.states, k), len(labels))
        table["to"] = np.tile(self.states, k * len(labels))
        table["count"] = count
        table["interval"] = np.repeat(mean_gap, k * k)
        return table

    def with_births(self) -> Self:
        """A serosurvey with a gap from each birth to the survey; any other panel as it is."""
        if self.layout != serosurvey.SEROSURVEY or self.visits.starts.size:
            return self
        return replace(self, visits=serosurvey.from_birth(self.visits))

    @property
    def people_count(self) -> int:
        """How many people there are. One with a history for each of several strains counts once."""
        if "person" in self.roles:
            return self.column(self.roles["person"]).nunique()
        return int(self.visits.weight.sum())

    @property
    def untested_code(self) -> int:
        """The position in ``states`` of the label for no result; past the end if there is none."""
        return untested_code(self.states)

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The names of the columns that were read as measurements or test results."""
        return tuple(self.visits.outcomes.columns)

    @property
    def cautions(self) -> list[str]:
        """What the reader asks the user to check."""
        return self.reading.get(CAUTIONS, "").splitlines()

    @property
    def stop_states(self) -> list[str]:
        """The states at which ``stop_at`` ended each history; empty without that option."""
        if STOP_STATES in self.reading:
            return self.reading[STOP_STATES].splitlines()
        note = self.reading.get(STOP_NOTE, "")  # some saved fits hold only this
        return [state for state in dict.fromkeys([*self.states, *members_of(self.states)]) if repr(state) in note]

    def unit(self, time_unit: str | None) -> tuple[str, float]:
        """A unit's name, and its length in the data's unit."""
        name = self.time_unit if time_unit is None else units.unit_name(time_unit)
        return name, units.length_of(name, self.time_unit)

    def shown_times(self, times: np.ndarray, resolution: Literal["s", "us"] = "s") -> np.ndarray:
        """The times as dates, to the nearest second or microsecond, if the data's times were dates."""
        if self.epoch is None:
            return times
        ticks_in_a_day = np.timedelta64(1, "D") / np.timedelta64(1, resolution)
        ticks = np.round(times * units.length_of(self.time_unit, "day") * ticks_in_a_day)
        return np.datetime64(self.epoch, resolution) + ticks.astype(f"timedelta64[{resolution}]")

    def calendar(self, times: Any) -> Any:
        """The times as calendar years, such as 2018.5."""
        if self.epoch is None:
            raise BayespanelError(
                f"season() needs dated visits, and the times in {self.source} are not dates. Read a column of dates as "
                "the time, or put a column of seasons in the formula."
            )
        days = (pd.Timestamp(self.epoch) - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        return 1970 + days / units.DAYS["year"] + times * units.length_of(self.time_unit, "year")

    def column(self, name: str) -> pd.Series:
        """A covariate by visit. The subject and time columns count as covariates."""
        visits = self.visits
        if name == CALENDAR:
            return pd.Series(self.calendar(visits.time), name=name)
        if name in visits.covariates:
            return visits.covariates[name]
        if name in visits.outcomes:
            if visits.beyond[:, visits.outcomes.columns.get_loc(name)].any():
                raise BayespanelError(f"{name!r} has values beyond a limit, so it can only be an outcome.")
            return visits.outcomes[name]
        if name == self.roles.get("subject"):
            return pd.Series(pd.Categorical.from_codes(visits.person, pd.Index(visits.ids)), name=name)
        if name == self.roles.get("time"):
            return pd.Series(visits.time, name=name)
        if name == self.roles.get("state"):
            raise BayespanelError(
                f"{name!r} holds the states, so it cannot be a covariate or a stratum. Choose another."
            )
        alike = [other for other in self.column_names() if other.casefold() == name.casefold()]
        if len(alike) == 1:
            return self.column(alike[0])
        raise unknown(f"column of {self.source}", name, self.column_names())

    def column_names(self) -> list[str]:
        """The names that `column` is sure to know."""
        roles = [self.roles[role] for role in ("subject", "time") if role in self.roles]
        return list(dict.fromkeys([*self.visits.covariates.columns, *roles]))

    def labels(self, name: str) -> pd.Categorical:
        """A column by visit as text labels; numbers are in numeric order."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.array
        values = pd.Categorical(column)
        return values.rename_categories([number_label(value) for value in values.categories])

    def strata(self, by: By) -> tuple[NDArray[np.int64], pd.DataFrame]:
        """Each visit's stratum, and the strata's text labels with a column for each name in ``by``.

        A person's last visit starts no gap, so it stays in the stratum of the visit before.
        """
        names, visits = by_names(by), self.visits
        if not names:
            return np.zeros(len(visits.person), np.int64), pd.DataFrame(index=range(1))
        deciding_visit = np.arange(len(visits.person))
        deciding_visit[visits.is_last & ~visits.is_first] -= 1
        columns = {name: self.labels(name) for name in names}
        stratum = np.zeros(len(deciding_visit), np.int64)
        for name, column in columns.items():
            codes = column.codes[deciding_visit]
            if (codes < 0).any():
                rows = listing(np.unique(visits.row[deciding_visit[codes < 0]]))
                raise BayespanelError(
                    f"{self.source}: {name!r} is missing in rows {rows}, so they belong to no stratum. "
                    "Fill it in, or remove those rows."
                )
            keys = stratum * len(column.categories) + codes
            _, first, stratum = np.unique(keys, return_index=True, return_inverse=True)
        limits.check(len(first), limits.STRATA, "strata", "Use fewer or coarser columns in by.")
        labels = {name: np.asarray(column[deciding_visit[first]], object) for name, column in columns.items()}
        return stratum, pd.DataFrame(labels, dtype="str")


def by_names(by: By) -> tuple[str, ...]:
    """The ``by`` option as a tuple of distinct column names."""
    if by is None:
        return ()
    names = (by,) if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise BayespanelError(f"by must be a column name or a list of them, not {by!r}.")
    if len(set(names)) < len(names):
        raise BayespanelError(f"by names a column twice: {listing(names)}.")
    return tuple(names)
