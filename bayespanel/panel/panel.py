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
    """Survey data that are ready to be described or fitted, with a record of how they were read.

    Do not make one yourself: ``bp.read``, ``bp.datasets.load`` and ``bp.simulate`` each return a panel. The time
    between two successive visits of one person is called a gap.

    Attributes
    ----------
    layout
        How the data were laid out: ``"visits"``, ``"tables"``, ``"transitions"`` or ``"serosurvey"``.
    states
        The labels of the states, in order.
    time_unit
        The unit of the times, such as ``"day"``. It is ``"time unit"`` if the data have none.
    source
        The name of the file, or a few words on where the data came from.
    species
        The two species, if the states are their combinations. Otherwise it is empty.
    outcomes
        The names of the columns that were read as measurements or test results.
    left_out
        The ``row`` number and ``reason`` of every row that is not used. In a wide file it also lists each round or
        result that is not used.

    Examples
    --------
    >>> import bayespanel as bp
    >>> panel = bp.datasets.load("garki_baseline")
    >>> panel.layout, panel.states, panel.time_unit
    ('tables', ('negative', 'positive'), 'day')
    """

    def describe(self) -> str:
        """Say how the data were understood. Read this before you fit a new file.

        Returns
        -------
        str
            Text to print. It gives the columns, people and gaps, the table of transitions (for a serosurvey, the
            prevalence by age), every row that was left out with its reason, and anything that you should check.

        Examples
        --------
        >>> import bayespanel as bp
        >>> print(bp.datasets.load("garki_infants_followup").describe())  # doctest: +ELLIPSIS
        Source:     garki_infants_followup.csv
        Layout:     tables
        ...
        Rows left out: none
        """
        return description.describe(self)

    def to_frame(self) -> pd.DataFrame:
        """Give the data as a tidy DataFrame, which you can inspect, change and read again.

        ``bp.read(panel.to_frame())`` needs no options, because the frame remembers its columns, states and time unit.
        It forgets the unit if its largest time changes, in case you have rescaled the times. A file written from the
        frame remembers nothing, so give the options again when you read that.

        Returns
        -------
        pandas.DataFrame
            A row for each visit, table, transition or age band, according to the panel's ``layout``, with the
            covariates. Rows that were left out in reading are not there.

        Examples
        --------
        >>> import bayespanel as bp
        >>> frame = bp.datasets.load("simulated_cohort").to_frame()
        >>> list(frame.columns)
        ['id', 'age', 'state', 'sex', 'bednet', 'episodes']
        >>> without_episodes = bp.read(frame.drop(columns="episodes"))
        >>> without_episodes.time_unit
        'year'
        """
        return export.to_frame(self)

    def gaps(self) -> pd.DataFrame:
        """List the gaps between successive visits, with the state at each end.

        Returns
        -------
        pandas.DataFrame
            A row for each gap, by person and then by time, which is the order in which ``bp.PanelMarkov`` takes rates
            by gap. The columns are ``person``, the gap's ``start`` and ``length``, the states ``from`` and ``to``, the
            ``count`` of people, and then the covariates as they were at the start. Counts have a row for each cell of
            their tables. A serosurvey's gaps run from birth to the middle of each age band.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayespanel as bp
        >>> visits = pd.DataFrame({"id": "A", "time": [0, 30, 90], "state": ["negative", "positive", "positive"]})
        >>> bp.read(visits).gaps()
          person  start  length      from        to  count
        0      A    0.0    30.0  negative  positive      1
        1      A   30.0    60.0  positive  positive      1
        """
        return export.gaps(self.with_births())

    def split(self, by: By) -> dict[tuple[str, ...], "Panel"]:
        """Divide the data into a panel for each stratum, such as each season or village.

        A gap belongs to the stratum of its first visit. So a visit at which a person changes stratum ends a gap in
        one panel, and starts a gap in another.

        Parameters
        ----------
        by
            The column whose values make the strata, or a list of columns.

        Returns
        -------
        dict
            A panel for each stratum, each with all the states. The key is a tuple with the stratum's label in each
            ``by`` column, as text.

        Examples
        --------
        >>> import bayespanel as bp
        >>> parts = bp.datasets.load("uttar_pradesh").split("sex")
        >>> list(parts)
        [('men',), ('women',)]
        >>> parts[("women",)].states
        ('negative', 'positive', 'lost')
        """
        stratum, labels = self.strata(by)
        visits = self.visits
        # A spell is a run of one person's visits in one stratum. The visit that opens it also ends the spell before.
        opens_spell = visits.is_first | (np.diff(stratum, prepend=-1) != 0)
        spell, moves = np.cumsum(opens_spell), np.flatnonzero(opens_spell & ~visits.is_first)
        visit = np.append(np.arange(len(spell)), moves)
        spell, stratum = np.append(spell, spell[moves - 1]), np.append(stratum, stratum[moves - 1])
        order = np.lexsort([visit, spell, stratum])
        by_stratum = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)

        omitted = self.omitted
        if moves.size:
            visits_of_movers = np.flatnonzero(np.isin(visits.person, visits.person[moves]))
            omitted += Omitted.elsewhere(visits.take(visits_of_movers), self.states)
        parts = {}
        for key, members in zip(labels.to_numpy(), by_stratum, strict=True):
            part = visits.take(visit[members], spell[members])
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
    """The argument, if it is a Panel; otherwise an error."""
    if not isinstance(panel, Panel):
        raise BayespanelError(f"The data must be a Panel, not a {type(panel).__name__}. Make one with bp.read.")
    return panel
