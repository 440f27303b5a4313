"""What every figure shares: colours, the grid of panels, the legend, and text that stays text."""

import io
import math
import textwrap
from collections.abc import Mapping

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayespanel import limits
from bayespanel.panel.text import clean

# Okabe and Ito's palette, without its yellow. Markers differ too, so that no series rests on colour alone.
BLUE, RED, GREEN, PINK, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY, FAINT = "#222222", "#8A8A8A", "#F0F0F0"
_COLOURS, _MARKERS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, INK), "osDPhp"
SMALL, NORMAL = 8, 9  # points
MOST_PANELS = 150


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def look(series: int) -> tuple[str, str]:
    """The colour and marker of a series."""
    return _COLOURS[series % len(_COLOURS)], _MARKERS[series % len(_MARKERS)]


def literal(text: object, width: int = 60, lines: int = 1) -> str:
    r"""A label that Matplotlib will not read as mathematics, wrapped, and shortened in the middle if it must be.

    >>> print(literal("$5 to $9"), literal("a very long name indeed", 11))
    \$5 to \$9 a ver…ndeed
    """
    words, room = clean(str(text)), width * lines
    if len(words) > room:
        words = f"{words[: room // 2]}…{words[-(room // 2) :]}"
    return ("\n".join(textwrap.wrap(words, width)) if lines > 1 else words).replace("$", r"\$")


def grid(
    count: int, columns: int, size: tuple[float, float], *, margin: float = 0.8, title: str = ""
) -> tuple[Figure, list[Axes]]:
    """``count`` panels, each of ``size`` inches, with a ``margin`` for labels on the left."""
    limits.check(count, MOST_PANELS, "panels in one figure", "Plot fewer strata or transitions.")
    columns = min(columns, count)
    rows, width = math.ceil(count / columns), max(margin + columns * size[0], 5.6)
    heading = literal(title, int(width * 12), 3)
    height = rows * size[1] + 0.3 + 0.18 * len(heading.splitlines())
    figure = Picture(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(heading, fontsize=NORMAL + 1)
    cells = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(cells[at]) for at in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL)
        ax.set_axisbelow(True)
    return figure, axes


def label(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    ax.set_title(literal(title, 32, 3), fontsize=NORMAL)
    ax.set_xlabel(literal(x, 40, 2), fontsize=NORMAL)
    ax.set_ylabel(literal(y, 30, 2), fontsize=NORMAL)


def legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Below the panels, in as many columns as fit."""
    names = [literal(name) for name in entries]
    columns = max(1, int(figure.get_figwidth() / (0.6 + 0.062 * max(map(len, names)))))
    figure.set_figheight(figure.get_figheight() + 0.18 * (math.ceil(len(names) / columns) - 1))
    figure.legend(
        list(entries.values()), names, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL
    )


def columns_for(panels: int, items: int) -> int:
    """A number of columns that gives each stratum's ``items`` a row, where they fit, and leaves few holes."""
    return items if 2 <= items <= 4 else min((4, 3, 5), key=lambda columns: -panels % columns) if panels > 3 else 3


def size_for(panels: int) -> tuple[float, float]:
    """The inches of each panel in a grid of upright plots."""
    return (3.2, 2.5) if panels <= 4 else (2.3, 1.8)
