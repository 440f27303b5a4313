"""How much of an answer comes from the prior."""

import pandas as pd
from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError
from bayespanel.report.plot import canvas, marks
from bayespanel.report.plot.forest import forest
from bayespanel.report.plot.intervals import VALUES
from bayespanel.results.fit import RATES, Fit
from bayespanel.results.prior_predictive import prior_predictive
from bayespanel.results.tables import quantiles

_DRAWS = 2000


def prior_posterior(fit: Fit, *, quantities: marks.Names = "rate") -> Figure:
    """The median and interval under the prior, and under the posterior. Where they agree, the data said little.

    ``quantities`` are names from the ``quantity`` column of the summary.
    """
    marks.require(fit, Fit, "bp.fit").estimates.require_priors("prior_posterior")
    summary = fit.summary()
    posterior = marks.from_summary(summary, quantities, marks.method(fit))
    count = max(200, min(_DRAWS, 1_000_000 // len(summary)))
    draws = prior_predictive(fit.model, fit.panel, by=fit.by, draws=count, seed=fit.seed)
    rows = draws.iloc[::count].drop(columns=["draw", "value"])
    values = quantiles(draws["value"].to_numpy().reshape(-1, count).T, 0.95)
    rows = rows.set_axis([*summary.columns[: 4 + len(fit.by)], "unit"], axis=1)
    prior = marks.from_summary(rows.assign(**values)[[*rows.columns[:-1], *VALUES, "unit"]], quantities, "Prior")
    looks = {"Prior": (canvas.GREY, "s", 1.3), marks.method(fit): (*canvas.look(0), 1.3)}
    return forest(pd.concat([prior, posterior]), title=marks.for_whom(fit), looks=looks)


def prior_sets(table: pd.DataFrame, *, quantities: marks.Names = "rate") -> Figure:
    """The table from `bayespanel.compare_priors`, or some of its rows, with one colour for each set of priors."""
    needed = {"priors", "quantity", "from", "to", "term", "unit", *VALUES}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
        raise BayespanelError("prior_sets needs rows of the table from bp.compare_priors, with all its columns.")
    return forest(marks.from_summary(table.drop(columns="priors"), quantities, table["priors"].astype("str")))


def identification(fit: Fit, *, rate: str = "incidence") -> Figure:
    """For a mixture: ``"incidence"`` or ``"recovery"``, beside the interval that infinite data would leave."""
    return draw_identification(fit, marks.require(fit, Fit, "bp.fit").identification(rate=rate), rate)


def draw_identification(fit: Fit, table: pd.DataFrame, rate: str = "incidence") -> Figure:
    """`identification`, from a report that is already made."""
    start, end = fit.bound.observed.graph.pairs[RATES.index(rate)]
    strata = table.iloc[:, : len(fit.by)].assign(_flag=table["conflict"].map({True: "CONFLICT", False: ""}))
    common = {"stratum": marks.joined_text(strata), "item": f"{start} → {end}", "axis": f"rate (per {fit.time_unit})"}
    limit = table[[f"limit_{name}" for name in VALUES]].set_axis(VALUES, axis=1)
    parts = {marks.method(fit): table, "With infinite data": limit}
    title = "CONFLICT marks data that the priors make impossible or very unlikely" * bool(table["conflict"].any())
    return forest(pd.concat(marks.marks(part, series=name, **common) for name, part in parts.items()), title=title)
