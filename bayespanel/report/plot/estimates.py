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
    """Transition rates by stratum and period, on a logarithmic axis.

    Parameters
    ----------
    against : fit, DataFrame or dict, optional
        Values to draw beside the fit's, such as the MLE or a published table; or a dict of them by name. A table
        has the columns ``from``, ``to`` and ``estimate``, those of ``by``, and perhaps ``lower`` and ``upper``.
    transitions : str or list of str, optional
        Such as ``"negative -> positive"``. By default, all.
    time_unit : str, optional
        By default, the data's.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"), by="age")
    >>> bp.plot.rates(fit, time_unit="year").axes[0].get_xlabel()
    'rate (per year)'
    """
    table = marks.from_rates(marks.require_fit(fit), against, transitions, time_unit)
    return forest(table, title=marks.for_whom(fit, by_period=True))


def hazard_ratios(fit: Result) -> Figure:
    """The effect of each covariate on each transition; and rate ratios, where the model reports them."""
    summary, _ = without_spline_coefficients(marks.require_fit(fit).summary())
    ratios = [name for name in RATIOS if name in set(summary["quantity"])]
    if not ratios:
        raise BayespanelError(
            "This fit has no hazard ratios. Give the model covariates with formula=; for a curve, use rate_curve."
        )
    return forest(marks.from_summary(summary, ratios, marks.method(fit)))
