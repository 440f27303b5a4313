"""How much of an answer comes from the prior."""

import pandas as pd
from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError
from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.forest import forest
from bayespanel.report.plot.intervals import VALUES
from bayespanel.results.coefficients import without_spline_coefficients
from bayespanel.results.fit import RATES, Fit
from bayespanel.results.prior_predictive import prior_predictive
from bayespanel.results.tables import quantiles, unit_label

_DRAWS = 2000
_REACH_OF_A_PRIOR = 300.0  # how far beyond the estimates the axis follows its interval


def prior_posterior(fit: Fit, *, quantities: marks.Names = "rate", time_unit: str | None = None) -> Figure:
    """Each estimate under the prior and under the posterior. Where the two agree, the data said little.

    Parameters
    ----------
    fit
        The result of ``bp.fit``.
    quantities
        Names from the ``quantity`` column of the summary. By default, the rates.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        The median and 95% interval of both, for each quantity and stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> fit = bp.fit(bp.Markov(), garki, method="laplace", seed=1)
    >>> bp.plot.prior_posterior(fit, time_unit="year").axes[0].get_xlabel()
    'rate (per year)'
    """
    marks.require(fit, Fit, "bp.fit").estimates.require_priors("prior_posterior")
    (unit, length), summary = fit.panel.unit(time_unit), fit.summary(time_unit=time_unit)
    count = max(200, min(_DRAWS, 1_000_000 // len(summary)))
    draws = prior_predictive(fit.model, fit.panel, by=fit.by, draws=count, seed=fit.seed)
    rows = draws.iloc[::count].drop(columns=["draw", "value"])
    rows = rows.set_axis([*summary.columns[: 4 + len(fit.by)], "unit"], axis=1)
    per_time = rows["unit"].map({unit_label(fit.time_unit, power): power for power in (1, -1)}).fillna(0).astype(int)
    values = quantiles(draws["value"].to_numpy().reshape(-1, count).T * float(length) ** per_time.to_numpy(), 0.95)
    under_prior = rows.drop(columns="unit").assign(**values, unit=[unit_label(unit, power) for power in per_time])
    parts = {"Prior": under_prior, marks.method(fit): summary}
    table = pd.concat(
        marks.from_summary(without_spline_coefficients(part)[0], quantities, name) for name, part in parts.items()
    )
    looks = {"Prior": (canvas.GREY, "s", 1.3), marks.method(fit): (*canvas.look(0), 1.3)}
    return forest(table, title=marks.for_whom(fit), looks=looks, reach=_REACH_OF_A_PRIOR)


def prior_sets(table: pd.DataFrame, *, quantities: marks.Names = "rate") -> Figure:
    """The estimates under each set of priors, side by side.

    Parameters
    ----------
    table
        The table from ``bp.compare_priors``, or some of its rows.
    quantities
        Names from the ``quantity`` column of the summary. By default, the rates.

    Returns
    -------
    matplotlib.figure.Figure
        One colour for each set of priors.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> table = bp.compare_priors(bp.Markov(), garki, ["slow", "fast"], method="laplace", seed=1)
    >>> [entry.get_text() for entry in bp.plot.prior_sets(table).legends[0].get_texts()]
    ['slow', 'fast']
    """
    needed = {"priors", "quantity", "from", "to", "term", "unit", *VALUES}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
        raise BayespanelError("prior_sets needs rows of the table from bp.compare_priors, with all its columns.")
    return forest(marks.from_summary(table.drop(columns="priors"), quantities, table["priors"].astype("str")))


def identification(fit: Fit, *, rate: str = "incidence", time_unit: str | None = None) -> Figure:
    """For a mixture: a rate with its interval now, and with the interval that infinite data would leave.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` for a ``Mixture``.
    rate
        ``"incidence"`` or ``"recovery"``.
    time_unit
        The unit of the rates, such as ``"year"``. By default it is that of the data.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each stratum. Where the two intervals are alike, more people would not help.

    Examples
    --------
    >>> import bayespanel as bp
    >>> import pandas as pd
    >>> ward = bp.read(pd.DataFrame([{"n11": 78, "n12": 7, "n21": 50, "n22": 8, "interval": 42}]), time_unit="week")
    >>> fit = bp.fit(bp.Mixture(), ward, draws=100, tune=100, chains=1, seed=1, progress=False)
    >>> bp.plot.identification(fit).axes[0].get_xlabel()
    'rate (per week)'
    """
    table = marks.require(fit, Fit, "bp.fit").identification(rate=rate, time_unit=time_unit)
    return draw_identification(fit, table, rate)


def draw_identification(fit: Fit, table: pd.DataFrame, rate: str = "incidence") -> Figure:
    """`identification`, from a report that is already made."""
    start, end = fit.bound.observed.graph.pairs[RATES.index(rate)]
    strata = table.iloc[:, : len(fit.by)].assign(_flag=table["conflict"].map({True: "CONFLICT", False: ""}))
    common = {
        "stratum": marks.joined_text(strata),
        "item": f"{start} → {end}",
        "axis": f"rate ({table['unit'].iloc[0]})",
    }
    limit = table[[f"limit_{name}" for name in VALUES]].set_axis(VALUES, axis=1)
    parts = {marks.method(fit): table, "With infinite data": limit}
    title = "CONFLICT marks data that the priors make impossible or very unlikely" * bool(table["conflict"].any())
    return forest(pd.concat(marks.marks(part, series=name, **common) for name, part in parts.items()), title=title)
