"""Rank histograms from simulation-based calibration."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import stats

from bayespanel.report.plot import canvas, marks
from bayespanel.workflows.calibration import BINS, MEASURES, THINNED, Calibration


def calibration(result: Calibration) -> Figure:
    """The rank of the true value among the posterior draws, over the replicates of a calibration.

    Level bars mean that the intervals are honest. A U means that they are too narrow, a hump that they are too wide,
    and a slope that the estimates are biased.

    Parameters
    ----------
    result
        The result of ``bp.calibrate``.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram for each quantity.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> result = bp.calibrate(bp.Markov(), garki, replicates=3, method="laplace", seed=1)
    >>> bp.plot.calibration(result).axes[0].get_xlabel()
    'rank of the truth'
    """
    table = marks.require(result, Calibration, "bp.calibrate").replicates
    rest = table.drop(columns=[*MEASURES, "quantity", "from", "to", "unit"])
    names = table[["quantity"]].assign(_move=marks.moves(table)).join(rest)
    panels = list(table.groupby(np.array(marks.joined_text(names)), sort=False))
    columns = canvas.columns_for(len(panels), 1)
    figure, axes = canvas.grid(len(panels), columns, canvas.size_for(len(panels)))
    for at, (ax, (name, part)) in enumerate(zip(axes, panels, strict=True)):
        low, high = stats.binom.interval(0.99, len(part), 1 / BINS)
        ax.axhspan(low, high, color="#DDDDDD", zorder=0)
        ax.hist(part["rank"], bins=BINS, range=(0, THINNED + 1), color=canvas.BLUE, rwidth=0.75)
        canvas.label(ax, title=name, x="rank of the truth", y="replicates" * (at % columns == 0))
    canvas.legend(figure, {"99% of bars, if calibrated": Patch(color="#DDDDDD")})
    return figure
