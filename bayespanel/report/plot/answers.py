"""The answer by stratum or group, and under rival models."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.forest import forest
from bayespanel.report.plot.intervals import VALUES, Scale, key
from bayespanel.results.answer import figures
from bayespanel.results.answer.measures import DURATION, INCIDENCE, PREVALENCE, RATE
from bayespanel.results.answer.table import labels_of
from bayespanel.results.answer.words import Wording, in_units_of, told
from bayespanel.results.result import Result
from bayespanel.workflows.exploration import MODEL, Exploration

_MOST_NAMED = 100  # rows; more are drawn in order, without their names


def answer(fit: Result, *, by: str | None = None, time_unit: str | None = None) -> Figure:
    """Incidence, mean duration and equilibrium prevalence, in each stratum or group.

    With other states than those of an infection, it shows the rate of each transition.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    by
        A covariate or a grouping of the model's formula, as for ``fit.answer``.
    time_unit
        The unit of the rates and durations. By default each gets the unit that suits it.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each measure, and a row for each stratum and group. More than 100 are drawn in order of size.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(formula="age"), bp.datasets.load("garki_baseline"))
    >>> [ax.get_xlabel() for ax in bp.plot.answer(fit, by="age").axes]
    ['incidence (per year)', 'duration (days)', 'equilibrium prevalence (%)']
    """
    said = told(marks.require_fit(fit), time_unit)
    table = _answer_marks(in_units_of(said, fit.answer(by=by, time_unit=said.unit)), said.wording)
    return _ranked(table) if table["stratum"].nunique() > _MOST_NAMED else forest(table, side_by_side=True)


def exploration(result: Exploration, *, time_unit: str | None = None) -> Figure:
    """The answer under the plain chain and under each of its rivals.

    Parameters
    ----------
    result
        The result of ``bp.explore``.
    time_unit
        The unit of the rates and durations. By default each gets the unit that suits it.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each measure, and a row for each model. With strata, each has a row and each model a colour.

    Examples
    --------
    >>> import bayespanel as bp
    >>> found = bp.explore(bp.datasets.load("uttar_pradesh"), bp.Markov(lost="lost"), seed=1, progress=False)
    >>> bp.plot.exploration(found).axes[0].get_xlabel()
    'incidence (per year)'
    """
    first = next(iter(marks.require(result, Exploration, "bp.explore").fits.values()))
    said = told(first, time_unit)
    table = in_units_of(said, result.answer(time_unit=said.unit))
    if not first.by:
        return forest(_answer_marks(table, said.wording), side_by_side=True)
    by_model = table.groupby(MODEL, sort=False)
    parts = [_answer_marks(own.drop(columns=MODEL), said.wording).assign(series=name) for name, own in by_model]
    return forest(pd.concat(parts), side_by_side=True)


def _answer_marks(table: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    """The main rows of an answer. Recovery is left out, as the duration says the same."""
    main = [INCIDENCE, DURATION, PREVALENCE] if wording.infections else [RATE]
    table = table[table["measure"].isin(main)] if table["measure"].isin(main).any() else table
    is_share = (table["measure"] == PREVALENCE).to_numpy()
    table = table.assign(**{name: table[name] * np.where(is_share, 100, 1) for name in VALUES})
    labels = labels_of(table)
    if len(wording.infections) > 1:  # each species has a row, and not panels of its own
        labels, table = (
            [*labels, "of"],
            figures.with_durations_in(table, table["unit"][table["measure"] == DURATION].iloc[0]),
        )
    axes = [
        replace(wording, infections=(of,)).heading(measure, of, unit)
        if "of" in labels
        else wording.heading(measure, of, unit)
        for measure, of, unit in table[["measure", "of", "unit"]].to_numpy()
    ]
    return marks.marks(
        table,
        stratum=marks.joined_text(table[labels]),
        axis=[name.replace("->", "→") + " (%)" * bool(own) for name, own in zip(axes, is_share, strict=True)],
        log=~is_share,
    )


def _ranked(table: pd.DataFrame) -> Figure:
    panels = list(table.groupby("axis", sort=False))
    figure, axes = canvas.grid(len(panels), 3, (2.9, 2.5))
    entries: dict[str, Artist] = {"estimate and 95% interval": key(canvas.BLUE, ".")}
    for ax, (axis, part) in zip(axes, panels, strict=True):
        scale = Scale.around(part, log=part["log"].iloc[0], upright=True)
        scale.apply(ax)
        entries |= scale.draw(ax, np.arange(len(part)) + 1, part.sort_values("estimate"), canvas.BLUE, ".", 0.3)
        canvas.label(ax, x="groups, in order", y=axis)
    canvas.legend(figure, entries)
    return figure
