"""Rates and ratios, with their intervals."""

from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError
from bayespanel.report.plot import marks
from bayespanel.report.plot.forest import forest
from bayespanel.results.coefficients import without_spline_coefficients
from bayespanel.results.result import Result

RATIOS = ("hazard_ratio", "rate_ratio")


def rates(
    fit: Result, *, against: marks.Overlays = None, transitions: marks.Names = None, time_unit: str | None = None
) -> Figure:
    """The rate of each transition, by stratum and period, on a logarithmic axis.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.
    against
        Values to draw beside the fit's, such as another fit or a published table; or a dict of them by name. A table
        has the columns ``from``, ``to`` and ``estimate``, those of ``by``, and perhaps ``lower`` and ``upper``.
    transitions
        Those to draw, such as ``"negative -> positive"``. By default, all.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        Each estimate as a point, with its 95% interval.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> bp.plot.rates(bp.mle(bp.Markov(), garki, by="age"), time_unit="year").axes[0].get_xlabel()
    'rate (per year)'
    """
    table = marks.from_rates(marks.require_fit(fit), against, transitions, time_unit)
    return forest(table, title=marks.for_whom(fit, by_period=True))


def hazard_ratios(fit: Result) -> Figure:
    """The effect of each covariate on each transition; and rate ratios, where the model reports them.

    The coefficients of ``bs()`` and ``poly()`` are not ratios, and are left out. ``rate_curve`` draws those terms.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``.

    Returns
    -------
    matplotlib.figure.Figure
        Each ratio with its 95% interval, and a line at 1, which means no effect.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cohort = bp.datasets.load("simulated_cohort")
    >>> bp.plot.hazard_ratios(bp.mle(bp.Markov(formula="bednet"), cohort)).axes[0].get_xlabel()
    'hazard ratio'
    """
    summary, _ = without_spline_coefficients(marks.require_fit(fit).summary())
    ratios = [name for name in RATIOS if name in set(summary["quantity"])]
    if not ratios:
        raise BayespanelError(
            "This fit has no hazard ratios. Give the model covariates with formula=; for a curve, use rate_curve."
        )
    return forest(marks.from_summary(summary, ratios, marks.method(fit)))
