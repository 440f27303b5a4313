"""Curves with bands: the hazard during a stay, and prevalence over time."""

import warnings

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayespanel import options
from bayespanel.errors import BayespanelWarning
from bayespanel.panel.states import positive_state
from bayespanel.report.plot import canvas, clock, marks
from bayespanel.report.plot.intervals import BAND, Scale, key, patch
from bayespanel.results.result import Result

_POINTS = 40


def hazards(fit: Result, *, until: float | None = None, time_unit: str | None = None) -> Figure:
    """For a semi-Markov fit: the rate of each transition against the time already spent in the state.

    A Markov chain would give a level line.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    until
        Where the horizontal axis ends, in ``time_unit``. By default it is the longest follow-up of one person.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each transition and stratum, with its 95% band.

    Examples
    --------
    >>> import bayespanel as bp
    >>> model = bp.SemiMarkov(observation="exact")
    >>> truth = {"shape": 1.5, "scale": 1}
    >>> spells = bp.simulate(model, values=truth, people=50, times=[0, 4], time_unit="year", seed=1)
    >>> bp.plot.hazards(bp.mle(model, spells)).axes[0].get_xlabel()
    'time in the state (years)'
    """
    unit, length = marks.require_fit(fit).panel.unit(time_unit)
    visits = fit.bound.observed.visits
    followed = np.bincount(visits.person[visits.starts], visits.gaps).max() / length
    end = followed if until is None else options.number(until, "until", above=0)
    with warnings.catch_warnings(action="ignore", category=BayespanelWarning):  # the title says for whom it is
        table = fit.hazard(list(end * np.linspace(0.1, 1, _POINTS) ** 2), time_unit=unit)
    table = table.assign(_stratum=marks.joined_text(table.iloc[:, : len(fit.by)]), _move=marks.moves(table))
    panels = list(table.groupby(["_stratum", "_move"], sort=False))
    columns = canvas.columns_for(len(panels), table["_move"].nunique())
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)), title=marks.for_whom(fit))
    for at, (ax, (names, part)) in enumerate(zip(axes, panels, strict=True)):
        Scale.around(table[table["_move"] == names[1]], log=True, upright=True).draw_curve(ax, part["t"], part)
        ax.set_xlim(0, end)
        canvas.label(
            ax,
            title=": ".join(filter(None, names)),
            x=f"time in the state ({unit}s)",
            y=f"hazard (per {unit})" * (at % columns == 0),
        )
    canvas.legend(figure, {marks.method(fit): key(canvas.BLUE, ""), "95% interval": patch(canvas.BLUE)})
    return figure


def prevalence(fit: Result, *, bins: int = 10, replicates: int = 200) -> Figure:
    """Observed prevalence over time, against what the fit expects from each person's first visit.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    bins
        How many groups of visits to show, in order of time.
    replicates
        How many times the survey is simulated from the fit, to find the band.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each stratum. If the model fits, about 19 points in 20 lie in the band.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cohort = bp.datasets.load("simulated_cohort")
    >>> bp.plot.prevalence(bp.mle(bp.Markov(), cohort), replicates=20).axes[0].get_ylabel()
    'prevalence'
    """
    table = marks.require_fit(fit).prevalence(bins=bins, replicates=replicates)
    graph, states = fit.bound.observed.graph, list(table["state"].unique())
    if len(states) > 2 and len(graph.moving) > 1:  # a state such as death is seen at one visit, and has no prevalence
        states = [state for state in states if state in graph.moving or state not in graph.states]
    states = [positive_state(states) or states[1]] if len(states) == 2 else states
    panels = list(table.groupby(np.array(marks.joined_text(table.iloc[:, : len(fit.by)])), sort=False))
    highest = table.loc[table["state"].isin(states), ["upper", "observed"]].max(axis=None)
    columns = canvas.columns_for(len(panels), 1)
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)))
    for at, (ax, (stratum, part)) in enumerate(zip(axes, panels, strict=True)):
        for k, state in enumerate(states):
            (colour, marker), own = canvas.look(k), part[part["state"] == state]
            ax.fill_between(own["time"], own["lower"], own["upper"], color=colour, alpha=BAND, linewidth=0)
            ax.plot(own["time"], own["expected"], color=colour)
            ax.plot(own["time"], own["observed"], marker, color=colour, markersize=4)
        ax.set_ylim(0, min(1.02, 1.1 * highest + 0.002))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        clock.apply(ax, fit)
        canvas.label(ax, title=stratum, x=clock.name(fit), y="prevalence" * (at % columns == 0))
    entries: dict[str, Artist] = {f"{state}, observed": key(*canvas.look(k), 0) for k, state in enumerate(states)}
    colour = canvas.look(0)[0] if len(states) == 1 else canvas.GREY
    canvas.legend(figure, entries | {"expected": key(colour, ""), "95% of replicates": patch(colour)})
    return figure
