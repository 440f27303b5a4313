"""Panel: people's states at their visits, with a record of how they were read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError
from bayespanel.panel import description, export
from bayespanel.panel.data import By, PanelData
from bayespanel.panel.omitted import Omitted

_ATTRIBUTES = ("layout", "states", "time_unit", "source", "species", "outcomes", "left_out")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(PanelData):
    """Panel data, as returned by `bayespanel.read`, `bayespanel.datasets.load` and `bayespanel.simulate`.

    Attributes
    ----------
    layout : {"visits", "tables", "transitions", "serosurvey"}
    states : tuple of str
    time_unit : str
    source : str
        The file's name, or a description of where the data came from.
    species : tuple of str
        The two species, when the states are their combinations; otherwise empty.
    outcomes : tuple of str
        The columns of measurements.
    left_out : DataFrame
        The ``row`` and ``reason`` of every row that is not used; in a wide file, also of each round or result.
    """

    def describe(self) -> str:
        """How the data were understood: columns, people, gaps, transitions and every row left out."""
        return description.describe(self)

    def to_frame(self) -> pd.DataFrame:
        """The data as a DataFrame in this panel's layout, which `bayespanel.read` reads back."""
        return export.to_frame(self)

    def gaps(self) -> pd.DataFrame:
        """A row for each gap between visits, by person and then time; for counts, a row for each cell.

        The columns are ``person``, ``start``, ``length``, ``from``, ``to`` and ``count``, then the covariates as they
        were at the start. This is the order in which `bayespanel.PanelMarkov` takes rates by gap. A serosurvey's
        gaps run from birth to the middle of each band.
        """
        return export.gaps(self.with_births())

    def split(self, by: By) -> dict[tuple[str, ...], "Panel"]:
        """A panel for each stratum, keyed by its labels.

        A gap belongs to the stratum of its first visit, so a visit at which a person changes stratum
        ends a gap in one panel and starts one in another. Every part has all the states.
        """
        stratum, labels = self.strata(by)
        visits, parts = self.visits, {}
        opens = visits.is_first | (np.diff(stratum, prepend=-1) != 0)
        spell, moved = np.cumsum(opens), np.flatnonzero(opens & ~visits.is_first)
        index = np.concatenate([np.arange(len(spell)), moved])
        spell, stratum = np.append(spell, spell[moved - 1]), np.append(stratum, stratum[moved - 1])
        order = np.lexsort([index, spell, stratum])
        members = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)
        of_movers, omitted = np.flatnonzero(np.isin(visits.person, visits.person[moved])), self.omitted
        if moved.size:
            omitted += Omitted.elsewhere(visits.take(of_movers), self.states)
        for key, member in zip(labels.to_numpy(), members, strict=True):
            part = visits.take(index[member], spell[member])
            parts[tuple(key)] = replace(self, visits=part, left_out=self.left_out.iloc[:0], omitted=omitted)
        return parts

    def __repr__(self) -> str:
        return description.summary(self)

    def _repr_html_(self) -> str:
        return description.html(self)

    def __dir__(self) -> list[str]:
        """Only the public members, so that completion in a notebook offers no others."""
        return [*_ATTRIBUTES, "counts", "describe", "gaps", "split", "to_frame"]


def require_panel(panel: object) -> Panel:
    if not isinstance(panel, Panel):
        raise BayespanelError(f"The data must be a Panel, not a {type(panel).__name__}. Make one with bp.read.")
    return panel
