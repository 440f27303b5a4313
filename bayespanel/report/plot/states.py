"""The state diagram."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model
from bayespanel.panel.panel import Panel
from bayespanel.report.plot import canvas, marks
from bayespanel.results.result import Result

_BEND = 0.14  # of an arrow that has another coming back
_OVAL = np.array([1.4, 1.0])  # wider than high, as labels are


def diagram(source: Result | Model, *, panel: Panel | None = None, time_unit: str | None = None) -> Figure:
    """The states as boxes, and the allowed transitions as arrows.

    Parameters
    ----------
    source
        A fit, or a model that has not been fitted.
    panel
        For a model: the data, which name the states.
    time_unit
        For a fit: the unit of the rates. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        For a fit, each arrow has its rate and interval; or, with strata or periods, the range of the estimates.

    Examples
    --------
    >>> import bayespanel as bp
    >>> figure = bp.plot.diagram(bp.Markov(lost="lost"), panel=bp.datasets.load("uttar_pradesh"))
    >>> [label.get_text() for label in figure.axes[0].texts][:3]
    ['negative', 'positive', 'lost']
    """
    if isinstance(source, Model):
        if panel is None or time_unit is not None:
            raise BayespanelError("The diagram of a model needs panel=, which names the states, and no time_unit.")
        graph, words, title = source.bind(panel, None).observed.graph, {}, ""
    elif panel is not None:
        raise BayespanelError("A fit has its own data. Leave out panel.")
    else:
        graph = marks.require_fit(source).bound.observed.graph
        rates = source.rates(time_unit=time_unit)
        words = {pair: _rate_words(part) for pair, part in rates.groupby(["from", "to"])}
        what = "with 95% intervals" if len(rates) == len(words) else "lowest to highest estimate"
        title = f"{marks.method(source)}: rates {rates['unit'].iloc[0]}, {what}"
        title = ". ".join(filter(None, [title, marks.for_whom(source, by_period=True)]))

    count = len(graph.states)
    side = max(5.0, 0.9 * count)
    figure, (ax,) = canvas.grid(1, 1, (side, 1.4) if count == 2 else (1.25 * side, 0.75 * side), title=title)
    places = dict(zip(graph.states, _ring(graph), strict=True))
    boxes = {}
    for state, absorbing in zip(graph.states, graph.absorbing, strict=True):
        box = {"boxstyle": "round,pad=0.6", "fc": canvas.FAINT if absorbing else "#DCECF7", "ec": canvas.INK}
        x, y = places[state]
        text = ax.text(x, y, canvas.literal(state, 14, 3), ha="center", va="center", bbox=box, zorder=3)
        boxes[state] = text.get_bbox_patch()
    for start, end in graph.pairs:
        a, b, bend = places[start], places[end], _BEND * ((end, start) in graph.pairs)
        arrow = {"arrowstyle": "-|>", "color": canvas.INK, "connectionstyle": f"arc3,rad={-bend}", "shrinkB": 3}
        ax.annotate("", b, a, arrowprops=arrow | {"patchA": boxes[start], "patchB": boxes[end]}, zorder=4)
        if words:
            _label_arrow(ax, a, b, bend, words[start, end], crosses=count > 3 and math.hypot(*(b - a) / _OVAL) > 1.8)
    low, high = np.min(list(places.values()), axis=0) - 0.4, np.max(list(places.values()), axis=0) + 0.4
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return figure


def _label_arrow(ax: Axes, a: np.ndarray, b: np.ndarray, bend: float, text: str, *, crosses: bool) -> None:
    """On a straight arrow, or on the outer side of a bent one; and off its middle, if others cross there."""
    aside = np.array([a[1] - b[1], b[0] - a[0]]) * bend
    x, y = a + (0.3 if crosses else 0.5) * (b - a) + 0.65 * aside
    across, up = np.round(aside / (np.linalg.norm(aside) or 1.0)).astype(int)
    ax.text(
        x,
        y,
        text,
        size=canvas.SMALL,
        ha=("center", "left", "right")[across],
        va=("center", "bottom", "top")[up],
        multialignment="center",
        bbox={"fc": "white", "ec": "none", "pad": 1},
        zorder=5,
    )


def _ring(graph: Graph) -> np.ndarray:
    """Places on an oval, in an order that follows the transitions where it can, so that few arrows cross."""
    states, count = graph.states, len(graph.states)
    order = [states[0]]
    while left := [state for state in states if state not in order]:
        order.append(next((state for state in left if (order[-1], state) in graph.pairs), left[0]))
    angle = np.pi / 2 + np.pi / count - 2 * np.pi / count * np.array([order.index(state) for state in states])
    return np.column_stack([np.cos(angle), np.sin(angle)]) * _OVAL


def _rate_words(rates: pd.DataFrame) -> str:
    known = rates.dropna(subset="estimate")
    if known.empty:
        return "no estimate"
    if len(rates) > 1:
        absent = f"\n({len(rates) - len(known)} with no estimate)" * (len(known) < len(rates))
        return f"{known['estimate'].min():.2g} to {known['estimate'].max():.2g}{absent}"
    estimate, lower, upper = known[["estimate", "lower", "upper"]].iloc[0]
    return f"{estimate:.3g}" + f"\n({lower:.2g} to {upper:.2g})" * bool(lower < upper)
