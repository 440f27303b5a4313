"""Panel: people's states at their visits, with a record of how they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.visits import Visits

By = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel:
    """Panel data, as returned by `bayespanel.read`, `bayespanel.datasets.load` and `bayespanel.simulate`.

    Attributes
    ----------
    layout : {"visits", "tables", "transitions"}
    states : tuple of str
    time_unit : str
    source : str
        The file's name, or a description of where the data came from.
    species : tuple of str
        The two species, when the states are their combinations; otherwise empty.
    left_out : DataFrame
        The ``row`` and ``reason`` of every row that is not used.
    """

    layout: str
    states: tuple[str, ...]
    time_unit: str
    source: str
    species: tuple[str, ...] = ()
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"row": [], "reason": []}))
    _visits: Visits
    _roles: Mapping[str, str] = field(default_factory=dict)  # "subject", "time", "state", ... to column
    _epoch: str | None = None  # the ISO date and time of time 0, when times were dates
    _reading: Mapping[str, str] = field(default_factory=dict)  # how the file was understood, in words

    def counts(self, *, by: By = None) -> pd.DataFrame:
        """Observed transitions: the ``by`` columns, ``from``, ``to``, ``count`` and the mean ``interval``.

        Every pair of states has a row in every stratum. A gap belongs to the stratum of its first visit.
        """
        visits, k = self._visits, len(self.states)
        stratum, labels = self._strata(by)
        start = visits.starts
        weight = visits.weight[visits.person[start]]
        cell = (stratum[start] * k + visits.state[start]) * k + visits.state[start + 1]
        count = np.bincount(cell, weight, len(labels) * k * k).astype(np.int64)
        share = weight + 1e-300  # an empty table still has its interval
        with np.errstate(invalid="ignore"):
            size = len(labels)
            mean = np.bincount(stratum[start], share * visits.gaps, size) / np.bincount(stratum[start], share, size)
        table = labels.loc[labels.index.repeat(k * k)].reset_index(drop=True)
        table["from"] = np.tile(np.repeat(self.states, k), len(labels))
        table["to"] = np.tile(self.states, k * len(labels))
        table["count"] = count
        table["interval"] = np.repeat(mean, k * k)
        return table

    def describe(self) -> str:
        """How the data were understood: columns, people, gaps, transitions and every row left out."""
        return _description().describe(self)

    def to_frame(self) -> pd.DataFrame:
        """The data as a DataFrame in this panel's layout, which `bayespanel.read` reads back."""
        from bayespanel.panel.export import to_frame

        return to_frame(self)

    def split(self, by: By) -> dict[tuple[str, ...], "Panel"]:
        """A panel for each stratum, keyed by its labels.

        A gap belongs to the stratum of its first visit, so a visit at which a person changes stratum
        ends a gap in one panel and starts one in another. Every part has all the states.
        """
        stratum, labels = self._strata(by)
        visits, parts = self._visits, {}
        opens = visits.is_first | (np.diff(stratum, prepend=-1) != 0)
        spell, moved = np.cumsum(opens), np.flatnonzero(opens & ~visits.is_first)
        index = np.concatenate([np.arange(len(spell)), moved])
        spell, stratum = np.append(spell, spell[moved - 1]), np.append(stratum, stratum[moved - 1])
        order = np.lexsort([index, spell, stratum])
        members = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)
        for key, member in zip(labels.to_numpy(), members, strict=True):
            part = visits.take(index[member], spell[member])
            parts[tuple(key)] = replace(self, _visits=part, left_out=self.left_out.iloc[:0])
        return parts

    def __repr__(self) -> str:
        return _description().summary(self)

    def _repr_html_(self) -> str:
        return _description().html(self)

    def _remarks(self) -> list[str]:
        """What a fit should repeat: rows left out, people who give no interval, and doubts in reading."""
        return _description().remarks(self)

    def _column(self, name: str) -> pd.Series:
        """A covariate by visit. The subject and time columns count as covariates."""
        visits = self._visits
        if name in visits.covariates:
            return visits.covariates[name]
        if name == self._roles.get("subject"):
            return pd.Series(pd.Categorical.from_codes(visits.person, pd.Index(visits.ids)), name=name)
        if name == self._roles.get("time"):
            return pd.Series(visits.time, name=name)
        if name == self._roles.get("state"):
            raise BayespanelError(
                f"{name!r} holds the states, so it cannot be a covariate or a stratum. Choose another."
            )
        alike = [other for other in self._column_names() if other.casefold() == name.casefold()]
        if len(alike) == 1:
            return self._column(alike[0])
        raise unknown(f"column of {self.source}", name, self._column_names())

    def _column_names(self) -> list[str]:
        roles = [self._roles[role] for role in ("subject", "time") if role in self._roles]
        return list(dict.fromkeys([*self._visits.covariates.columns, *roles]))

    def _labels(self, name: str) -> pd.Categorical:
        """A column by visit as text labels; numbers are in numeric order."""
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.array
        values = pd.Categorical(column)
        return values.rename_categories([number_label(value) for value in values.categories])

    def _strata(self, by: By) -> tuple[NDArray[np.int64], pd.DataFrame]:
        """Each visit's stratum, and the strata's text labels with a column for each name in ``by``.

        A person's last visit starts no gap, so it stays in the stratum of the visit before.
        """
        names, visits = by_names(by), self._visits
        if not names:
            return np.zeros(len(visits.person), np.int64), pd.DataFrame(index=range(1))
        source = np.arange(len(visits.person))
        source[visits.is_last & ~visits.is_first] -= 1
        columns = [self._labels(name) for name in names]
        stratum = np.zeros(len(source), np.int64)
        for name, column in zip(names, columns, strict=True):
            codes = column.codes[source]
            if (codes < 0).any():
                rows = listing(np.unique(visits.row[source[codes < 0]]))
                raise BayespanelError(
                    f"{self.source}: {name!r} is missing in rows {rows}, so they belong to no stratum. "
                    "Fill it in, or remove those rows."
                )
            keys = stratum * len(column.categories) + codes
            _, first, stratum = np.unique(keys, return_index=True, return_inverse=True)
        limits.check(len(first), limits.STRATA, "strata", "Use fewer or coarser columns in by.")
        labels = {n: np.asarray(c[source[first]], object) for n, c in zip(names, columns, strict=True)}
        return stratum, pd.DataFrame(labels, dtype="str")


def _description() -> Any:
    """The module that words a panel. It imports this one, so it is imported on first use."""
    from bayespanel.panel import description

    return description


def by_names(by: By) -> tuple[str, ...]:
    """The ``by`` option as a tuple of distinct column names."""
    names: Any = () if by is None else (by,) if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise BayespanelError(f"by must be a column name or a list of them, not {by!r}.")
    if len(set(names)) < len(names):
        raise BayespanelError(f"by names a column twice: {listing(names)}.")
    return tuple(names)


def number_label(value: float) -> str:
    """A number as a label.

    >>> number_label(3.0), number_label(0.25)
    ('3', '0.25')
    """
    return repr(float(value)).removesuffix(".0")
