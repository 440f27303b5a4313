"""A forest plot of a table of marks: one row for each stratum, and one panel for each item."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayespanel.report.plot import canvas
from bayespanel.report.plot.intervals import REACH, Scale, dodges, key
from bayespanel.report.plot.marks import joined_text

Look = tuple[str, str, float]  # colour, marker and width of the interval
_FEW_ROWS = 12  # up to this many, all items of a quantity share one panel


def forest(
    marks: pd.DataFrame,
    *,
    title: str = "",
    looks: Mapping[str, Look] | None = None,
    dodge: bool = True,
    side_by_side: bool = False,
    reach: float = REACH,
) -> Figure:
    """``looks`` overrides the appearance of some series. Without ``dodge`` the series lie on one another.

    ``side_by_side`` gives each axis a panel, with the strata as the rows of all. ``reach`` is as for `Scale.around`.
    """
    marks = marks.assign(row=marks["stratum"], panel="") if side_by_side else _arranged(marks)
    series = list(marks["series"].unique())
    looks = {name: (*canvas.look(at), 1.3) for at, name in enumerate(series)} | dict(looks or {})
    offsets = dict(zip(series, dodges(len(series)) * dodge, strict=True))
    panels = [part for _, part in marks.groupby(["axis", "panel"], sort=False)]
    rows = [pd.Index(part["row"].unique()) for part in panels]
    everyone = pd.Index(marks["row"].unique())
    shared = side_by_side or (marks["panel"].ne("").all() and (everyone != "").all())
    rows = [everyone] * len(panels) if shared else rows
    columns = (len(panels) if len(panels) < 4 else 4) if shared else 1
    pitch = max(0.16, 0.075 * len(series) * dodge) + 0.08 * (max(map(len, rows)) <= _FEW_ROWS)
    figure, axes = canvas.grid(
        len(panels),
        columns,
        ({1: 4.4, 2: 3.0}.get(columns, 2.3), 0.75 + pitch * np.mean([len(names) for names in rows])),
        margin=0.3 + 0.062 * min(60, max(map(len, everyone))),
        title=title,
    )
    if not shared:
        axes[0].get_gridspec().set_height_ratios([len(names) + 0.5 for names in rows])  # type: ignore[union-attr]
    entries: dict[str, Artist] = {name: key(*looks[name]) for name in series if name}
    for at, (ax, part, names) in enumerate(zip(axes, panels, rows, strict=True)):
        first = part.iloc[0]
        scale = Scale.around(part, log=first["log"], null=first["null"], reach=reach)
        scale.apply(ax)
        _name_rows(ax, names, labelled=at % columns == 0)
        if np.isfinite(first["null"]):
            ax.axvline(first["null"], color=canvas.GREY, linewidth=0.9, zorder=1)
        for name, own in part.groupby("series", sort=False):
            entries |= scale.draw(ax, names.get_indexer(own["row"]) + offsets[name], own, *looks[name])
        canvas.label(ax, title=first["panel"], x=first["axis"])
        if len(names) > 30:
            ax.tick_params(labeltop=True)
    if entries:
        canvas.legend(figure, entries)
    return figure


def _arranged(marks: pd.DataFrame) -> pd.DataFrame:
    """With each mark's ``row`` and ``panel``. Without strata, or with few rows, the items are rows too."""
    rows = marks.groupby("axis")[["item", "stratum", "detail"]].apply(lambda part: len(part.drop_duplicates()))
    if (marks["stratum"] != "").any() and (rows.max() > _FEW_ROWS or marks["item"].nunique() == 1):
        return marks.assign(row=joined_text(marks[["stratum", "detail"]]), panel=marks["item"])
    marks = marks.iloc[np.argsort(pd.factorize(marks["item"])[0], kind="stable")]
    return marks.assign(row=joined_text(marks[["item", "stratum", "detail"]]), panel="")


def _name_rows(ax: Axes, names: pd.Index, *, labelled: bool) -> None:
    """Label the rows, and shade every other run of those that begin alike."""
    ax.set_ylim(len(names) - 0.5, -0.5)
    shown = [canvas.literal(name) for name in names] if labelled else []
    ax.set_yticks(range(len(shown)), shown)
    ax.tick_params(axis="y", length=0)
    heads = np.array([name.partition(", ")[0] for name in names])
    edges = np.concatenate([[0], np.flatnonzero(heads[1:] != heads[:-1]) + 1, [len(names)]]) - 0.5
    for top, bottom in zip(edges[1::2], edges[2::2], strict=False):
        ax.axhspan(top, bottom, color=canvas.FAINT, linewidth=0, zorder=0)
