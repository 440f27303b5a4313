"""The summary of a fit, and the limits that the data alone give its rows. Both are methods of the fit."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.families.hard_priors import freed_for, without_smooth_priors
from bayespanel.optimise import data_limits as profiling
from bayespanel.optimise.data_limits import EXACT, ROUGH, Limits, computable_range
from bayespanel.results.estimates import Estimates, Fitted, check_prob
from bayespanel.results.optimum import Optimum, corrected
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import Columns, joined, quantity_table, with_room_for

_IN_UNITS = ("estimate", "lower", "upper", "se")
_COMPUTED: WeakKeyDictionary[Estimates, dict[tuple[float, float], Sequence[Limits]]] = WeakKeyDictionary()


def _limits(fit: Fitted, accuracy: float, prob: float = 0.95) -> Sequence[Limits]:
    """The data's limits: those that the fit holds if they are accurate enough, or else computed and remembered."""
    is_exact = isinstance(fit.estimates, Optimum) and fit.estimates.needs_profiles and prob == 0.95
    if fit.estimates.limits is not None and (accuracy == ROUGH or is_exact):
        return fit.estimates.limits
    known = _COMPUTED.setdefault(fit.estimates, {})
    if (accuracy, prob) not in known:
        model, bound = fit.model, fit.bound
        if fit.estimates.has_own_priors:
            model, bound = freed_for(model, fit.panel, bound, fit.estimates.values)
        bound = without_smooth_priors(model, fit.panel, bound)
        known[accuracy, prob] = found = profiling.data_limits(
            bound, accuracy, prob, near=fit.estimates.best_of_several_modes()
        )
        if fit.estimates.limits and prob >= 0.95:  # to find an end open is to prove it so
            known[accuracy, prob] = [own.opened(rough) for own, rough in zip(found, fit.estimates.limits, strict=True)]
    return known[accuracy, prob]


@options.strict
@with_shared_options
def summary(fit: Fitted, /, *, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
    """Give every estimate of the fit with its interval: the rates, and any hazard ratios or other parameters.

    Parameters
    ----------
    {time_unit, prob}

    Returns
    -------
    pandas.DataFrame
        A row for each ``quantity``, named further by the states ``from`` and ``to``, by a ``term`` such as a
        covariate, and by the columns of the strata. Then come ``estimate``, ``lower``, ``upper`` and ``unit``.

        A posterior also has ``r_hat`` and ``ess``, which should be at most 1.01 and at least 400. A
        maximum-likelihood fit has ``se`` and ``status``.

        ``open_end`` is ``"lower"``, ``"upper"`` or ``"both"`` where the data alone set no 95% limit at that end. A
        posterior interval still has a number there, but it comes from the prior.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> fit.summary(time_unit="year")[["from", "to", "estimate", "lower", "upper", "unit"]].round(1)
           from        to  estimate  lower  upper      unit
    0  negative  positive       2.1    2.0    2.2  per year
    1  positive  negative       2.0    2.0    2.1  per year
    """
    estimates, (unit, length), prob = fit.estimates, fit.panel.unit(time_unit), check_prob(prob)
    verdicts = profiles = _limits(fit, ROUGH)
    if isinstance(estimates, Optimum) and prob != 0.95 and estimates.needs_profiles:
        profiles = _limits(fit, EXACT, prob)
    tables = []
    for at, quantity in enumerate(fit.bound.quantities):
        if (columns := estimates.summary_columns(at, estimates.reported[at], prob)) is None:
            continue
        if isinstance(estimates, Optimum) and estimates.limits:  # one saved in format 1 keeps the intervals it had
            profile = profiles[at] if estimates.needs_profiles else None
            columns = corrected(columns, computable_range(fit.bound, quantity), profile, quantity.scale)
        columns = _blanked(columns, estimates, quantity, verdicts[at])
        columns |= {name: columns[name] * length**quantity.per_time for name in _IN_UNITS if name in columns}
        tables.append(_with_verdict(quantity_table(fit.bound, quantity, columns, unit), verdicts[at]))
    return joined(tables)


@options.strict
@with_shared_options
def data_limits(fit: Fitted, /, *, time_unit: str | None = None) -> pd.DataFrame:
    """Give the limits that the data alone set on each estimate, beside the fit's own interval.

    These are the 95% limits of the profile likelihood. Of the priors, they use only fixed values and hard ranges.
    Where the data cannot tell several values apart, the limits span them all. Random effects keep their distribution,
    with its standard deviation held at a cautious estimate.

    Parameters
    ----------
    {time_unit}

    Returns
    -------
    pandas.DataFrame
        The summary, with two more columns: ``data_lower`` and ``data_upper``. Where the data set no limit, a rate's
        is 0 or infinite and a probability's is 0 or 1, and ``open_end`` names that end.

    Examples
    --------
    These infants were no likelier to be positive if they had been so before, so the rates could be any amount faster.

    >>> import bayespanel as bp
    >>> fit = bp.fit(bp.Markov(), bp.datasets.load("garki_infants_followup"), draws=100, seed=1, progress=False)
    >>> fit.data_limits()[["from", "to", "data_upper", "open_end"]]
           from        to  data_upper open_end
    0  negative  positive         inf    upper
    1  positive  negative         inf    upper
    """
    (unit, length), tables = fit.panel.unit(time_unit), []
    for at, (quantity, limits) in enumerate(zip(fit.bound.quantities, _limits(fit, EXACT), strict=True)):
        if fit.estimates.summary_columns(at, fit.estimates.reported[at], 0.95) is not None:
            lower, upper = limits.values(quantity.scale) * length**quantity.per_time
            table = quantity_table(fit.bound, quantity, {"data_lower": lower, "data_upper": upper}, unit)
            tables.append(_with_verdict(table, limits))
    found = joined(tables)[["data_lower", "data_upper", "open_end"]]
    table = summary(fit, time_unit=time_unit).drop(columns="open_end")
    return pd.concat([with_room_for(table, found), found], axis=1)


def _with_verdict(table: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    return table.assign(open_end=pd.array(limits.open_end().ravel(), dtype="str"))


def _blanked(columns: Columns, estimates: Estimates, quantity: Quantity, limits: Limits) -> Columns:
    """Without the values of strata that have no follow-up, unless they are fixed or need none."""
    needs_no_follow_up = quantity.shared or quantity.name.startswith(("initial_", "outcome_", "cutoff"))
    if needs_no_follow_up or not estimates.blank_strata.any():
        return columns
    is_blank = estimates.blank_strata[:, None] & ~limits.is_fixed
    return {
        name: values if name == "status" else np.where(is_blank, np.nan, values) for name, values in columns.items()
    }


def summary_of_rates(fit: Fitted, rates: pd.DataFrame, time_unit: str | None, prob: float = 0.95) -> pd.DataFrame:
    """For each row of the baseline's ``rates()``: its limits and open end in the summary, if it is there."""
    table, first_period = summary(fit, time_unit=time_unit, prob=prob), fit.bound.observed.periods.labels[0]
    table = table[table["quantity"].isin(["rate", "period_rate", "class_rate"])]
    by_count, wanted = fit.bound.observed.strata.shape[1], ["lower", "upper", "open_end"]

    # The strata's columns are taken by position, since the two tables may have renamed them differently.
    known = {}
    names, strata = table.iloc[:, :4].to_numpy(), table.iloc[:, 4 : 4 + by_count].to_numpy()
    for (quantity, start, end, term), stratum, limits in zip(names, strata, table[wanted].to_numpy(), strict=True):
        period = term if quantity == "period_rate" else first_period
        known[*stratum, quantity == "class_rate", period, start, end] = limits

    labels = rates.iloc[:, by_count:].reindex(columns=["class", "period", "from", "to"]).astype(object)
    keys = zip(rates.iloc[:, :by_count].to_numpy(), labels.fillna({"period": "all"}).to_numpy(), strict=True)
    rows = [
        known.get((*stratum, class_name == "class 2", period, start, end), [np.nan] * len(wanted))
        for stratum, (class_name, period, start, end) in keys
    ]
    return pd.DataFrame(rows, rates.index, wanted).astype({"lower": float, "upper": float})
