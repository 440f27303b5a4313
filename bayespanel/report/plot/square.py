"""The embeddability square."""

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from bayespanel import classical
from bayespanel.classical.tables import tabulate
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel
from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.intervals import key

_LOOKS = {"embeddable": (canvas.BLUE, "o"), "no decision": (canvas.ORANGE, "s"), "not embeddable": (canvas.RED, "v")}
_MOST_NAMED = 10


def embeddability(panel: Panel, *, by: By = None, alpha: float = 0.05) -> Figure:
    """Each two-state table as a point (p11, p22). A Markov chain can give only those above the diagonal.

    Parameters
    ----------
    panel
        Data with two states.
    by
        The columns that tell the tables apart.
    alpha
        The level of the test, ``bp.classical.embeddability``, whose decision each point shows.

    Returns
    -------
    matplotlib.figure.Figure
        The square, with a point for each table.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> bp.plot.embeddability(garki, by=["surveys", "age"]).axes[0].get_xlabel()
    'p11: still negative'
    """
    table = classical.embeddability(panel, by=by, alpha=alpha)
    first, second = tabulate(panel, None, states=2, equal_gaps=False).states
    figure, (ax,) = canvas.grid(1, 1, (4.6, 5.0))
    ax.fill([0, 1, 0], [0, 0, 1], color=canvas.FAINT, zorder=0)
    ax.plot([0, 1], [1, 0], color=canvas.GREY, linewidth=0.9)
    ax.text(0.03, 0.25, "trace ≤ 1:\nno Markov chain", size=canvas.SMALL, color=canvas.INK)
    entries: dict[str, Artist] = {}
    for decision, (colour, marker) in _LOOKS.items():
        own = table[table["decision"] == decision]
        ax.plot(own["p11"], own["p22"], marker, color=colour, markersize=5, alpha=0.8, clip_on=False, in_layout=False)
        entries[f"{decision} ({len(own)})"] = key(colour, marker, 0)
    drawn = table[table["decision"] != "undefined"]
    if len(drawn) < len(table):
        entries[f"empty row, not drawn ({len(table) - len(drawn)})"] = key(canvas.GREY, "", 0)
    if len(drawn) <= _MOST_NAMED:
        for name, x, y in zip(marks.joined_text(drawn[list(by_names(by))]), drawn["p11"], drawn["p22"], strict=True):
            ax.annotate(canvas.literal(name, 24), (x, y), (5, 3), textcoords="offset points", size=canvas.SMALL)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.spines[:].set_visible(True)
    canvas.label(ax, x=f"p11: still {first}", y=f"p22: still {second}")
    canvas.legend(figure, entries)
    return figure
