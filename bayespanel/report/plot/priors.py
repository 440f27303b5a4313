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
    """The median and interval under the prior, and under the posterior. Where they agree, the data said little.

    ``quantities`` are names from the ``quantity`` column of the summary.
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
    """The table from `bayespanel.compare_priors`, or some of its rows, with one colour for each set of priors."""
    needed = {"priors", "quantity", "from", "to", "term", "unit", *VALUES}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
        raise BayespanelError("prior_sets needs rows of the table from bp.compare_priors, with all its columns.")
    return forest(marks.from_summary(table.drop(columns="priors"), quantities, table["priors"].astype("str")))


def identification(fit: Fit, *, rate: str = "incidence", time_unit: str | None = None) -> Figure:
    """For a mixture: ``"incidence"`` or ``"recovery"``, beside the interval that infinite data would leave."""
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
