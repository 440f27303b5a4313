"""The data against replicates from the fitted model."""

import pandas as pd
from matplotlib.figure import Figure

from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.forest import forest
from bayespanel.results.predictive_checks import Check, check_title

_LOOKS = {
    "95% of replicates": (canvas.SKY, "", 5.0),
    "observed": (canvas.INK, "o", 0.0),
    "observed, outside that range": (canvas.RED, "D", 0.0),
}


def check(result: Check) -> Figure:
    """Each observed count against its simulations from the fit.

    Parameters
    ----------
    result
        The outcome of ``fit.predictive_check()`` or ``fit.markov_check()``.

    Returns
    -------
    matplotlib.figure.Figure
        Each cell less its expected value. If the model is right, about one point in twenty lies outside its bar.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> result = bp.mle(bp.Markov(), garki).predictive_check(replicates=20)
    >>> bp.plot.check(result).axes[0].get_xlabel()
    'observed - expected (transitions)'
    """
    cells = marks.require(result, Check, "fit.predictive_check() or fit.markov_check()").cells
    by, counted = result.strata.shape[1] - 2, "residual" in cells
    gaps = cells["gap"] if counted else pd.Series("all", cells.index)
    common = {
        "stratum": marks.joined_text(cells.iloc[:, :by]),
        "item": marks.moves(cells),
        "detail": gaps.where(gaps.str.startswith("timed"), "gaps of " + gaps).mask(gaps == "all", ""),
        "axis": f"observed − expected ({'transitions' if counted else 'probability over two gaps'})",
        "log": False,
        "null": 0.0,
    }
    centred = cells[["observed", "lower", "upper"]].sub(cells["expected"], axis=0)
    if not counted:  # a Chapman-Kolmogorov residual is the probability implied by single gaps, less the one observed
        centred = -centred.rename(columns={"lower": "upper", "upper": "lower"})
    band, inside, outside = _LOOKS
    agrees = cells["observed"].between(cells["lower"] - 1e-9, cells["upper"] + 1e-9)
    layers = [
        marks.marks(centred.assign(estimate=0.0), series=band, **common),
        marks.marks(
            centred["observed"].to_frame("estimate"), series=agrees.map({True: inside, False: outside}), **common
        ),
    ]
    return forest(pd.concat(layers), title=check_title(result), looks=_LOOKS, dodge=False)
