"""Results against the value of one assumption."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayespanel.errors import BayespanelError
from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.intervals import VALUES, Scale, key
from bayespanel.results.tipping import Conclusion, is_logarithmic, tipping_points, varied_column


def vary(table: pd.DataFrame, *, quantities: marks.Names = None, conclusion: str | None = None) -> Figure:
    """Each estimate against the value of the parameter that was varied.

    Parameters
    ----------
    table
        The table from ``bp.vary``, or some of its rows.
    quantities
        Names from the ``quantity`` column of the summary. By default, the rates.
    conclusion
        A claim, as for ``bp.tipping_points``. The plot then has its rows, its threshold and the points at which it
        tips.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each quantity and stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> table = bp.vary(bp.Markov(), garki, "sensitivity", [0.9, 1.0], method="laplace", seed=1)
    >>> bp.plot.vary(table).axes[0].get_xlabel()
    'sensitivity'
    """
    column, claim = varied_column(table), None if conclusion is None else Conclusion.read(conclusion)
    if claim and quantities is not None:
        raise BayespanelError("A conclusion names its own quantity. Leave quantities out.")
    rows = claim.rows(table) if claim else table
    wanted = claim.quantity if claim else "rate" if quantities is None else quantities
    shown = marks.from_summary(rows.drop(columns=column), wanted, rows[column]).sort_values("series", kind="stable")
    shown = shown.assign(null=claim.threshold) if claim else shown
    along = Scale.around(pd.DataFrame(dict.fromkeys(VALUES, table[column])), log=is_logarithmic(table[column]))
    panels = list(shown.groupby(["axis", "stratum", "item"], sort=False))
    columns = canvas.columns_for(len(panels), shown["item"].nunique())
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)), title=conclusion or "")
    entries: dict[str, Artist] = {"Median and 95% interval": key(*canvas.look(0))}
    for ax, ((axis, stratum, item), part) in zip(axes, panels, strict=True):
        null = part["null"].iloc[0]
        scale = Scale.around(part, log=part["log"].iloc[0], upright=True, null=null)
        scale.apply(ax)
        along.apply(ax)
        ax.plot(part["series"], part["estimate"], color=canvas.BLUE, linewidth=0.8)
        ax.fill_between(part["series"], part["lower"], part["upper"], color=canvas.BLUE, alpha=0.12, linewidth=0)
        entries |= scale.draw(ax, part["series"].to_numpy(), part, *canvas.look(0))
        if np.isfinite(null):
            ax.axhline(null, color=canvas.GREY, linewidth=0.9, zorder=1)
        if claim and conclusion:
            for point in tipping_points(rows.iloc[part.index], conclusion)["tipping_point"].dropna():
                ax.axvline(point, color=canvas.INK, linestyle="--", linewidth=1, label="tipping point")
                entries["tipping point"] = Line2D([], [], color=canvas.INK, linestyle="--", linewidth=1)
        canvas.label(ax, title=": ".join(filter(None, [stratum, item])), x=column, y=axis)
    canvas.legend(figure, entries)
    return figure
