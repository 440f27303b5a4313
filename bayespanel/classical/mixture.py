"""Incidence under the two-component mixture, by the sweep and bootstrap of Castro et al. (2016).

The constants are inferred from the paper's Tables 6 and 7, which they reproduce.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayespanel import options
from bayespanel.classical.tables import ratio, tabulate
from bayespanel.classical.two_state import log_slope
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel

_V1 = 0.99999
_LEAST_P1_OVER_V1 = 0.501
_U1_GRID = 0.00005 + 0.0005 * np.arange(400)
_POINTS = 100
_TAILS = (0.025, 0.975)
_CASES = ("undefined", "no infections", "no persistence", "no recoveries", "interior")
_UNDEFINED, _INTERIOR = _CASES.index("undefined"), _CASES.index("interior")
BOOTSTRAP_COLUMNS = ("total_lo", "total_hi", "minima_lo", "maxima_hi", "minimum", "maximum")


def sweep(
    panel: Panel, *, by: By = None, epsilon: float = 0.008, resamples: int = 1000, seed: int | None = None
) -> pd.DataFrame:
    """Estimate incidence in a population of two kinds of people, by the sweep of Castro et al. (2016).

    Many such mixtures fit a table exactly. The sweep runs through those that meet the paper's constraints, by varying
    u1, the chance of staying negative for the kind who are quickly infected. Its interval is a range of quantiles over
    those mixtures, not a pair of bounds, and its estimate is close to a constant times the crude rate. ``bp.Mixture``
    states the same assumptions as priors.

    Parameters
    ----------
    panel
        Data with two states, and with equal gaps between visits within each stratum.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    epsilon
        For the kind who are seldom infected: the chance of staying negative plus the chance of staying positive, less
        1. It lies between 0 and 1, and a smaller value gives a higher incidence. The default is the paper's.
    resamples
        The number of bootstrap tables for each stratum, or 0 for no bootstrap.
    seed
        A whole number that makes the bootstrap repeatable. By default each call differs.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, with its ``case``, the median incidence ``rate`` per ``time_unit``, and the 2.5% and
        97.5% quantiles of the sweep (``ident_lo``, ``ident_hi``). Only the "interior" case is swept. The cases "no
        infections", "no persistence" and "no recoveries" have a single value, and "undefined" has none. The bootstrap
        adds the same quantiles over all the resamples together (``total_lo``, ``total_hi``), the 2.5% quantile of their
        lowest values (``minima_lo``), the 97.5% quantile of their highest (``maxima_hi``), and the overall ``minimum``
        and ``maximum``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> stages = bp.datasets.load("dar_es_salaam_stages")
    >>> rates = bp.classical.sweep(stages, by=["rounds", "stage"], resamples=0)
    >>> rates[["stage", "case", "rate", "ident_lo", "ident_hi"]].iloc[1:3].round(4)
      stage            case    rate  ident_lo  ident_hi
    1    II  no persistence  0.0108    0.0108    0.0108
    2   III        interior  0.0110    0.0088    0.0230
    """
    epsilon = options.number(epsilon, "epsilon", above=0, below=1)
    resamples, rng = options.whole(resamples, "resamples", 0, 100_000), options.generator(seed)
    tables = tabulate(panel, by, states=2)
    case, values = _sweeps(tables.counts[:, 0, 0], tables.counts[:, 1, 1], tables.totals.T, epsilon)
    tables.warn(case == _UNDEFINED, "The sweep is undefined in {}: too few people stay negative. Use bayespanel.fit.")
    rate, low, high = np.quantile(values, (0.5, *_TAILS), axis=1) / tables.interval
    columns = {"case": np.array(_CASES)[case], "rate": rate, "ident_lo": low, "ident_hi": high}
    if resamples:
        summary = np.full((len(case), len(BOOTSTRAP_COLUMNS)), np.nan)
        for stratum in np.flatnonzero(case != _UNDEFINED):
            summary[stratum] = _bootstrap(tables.counts[stratum], epsilon, resamples, rng)
        columns |= dict(zip(BOOTSTRAP_COLUMNS, summary.T / tables.interval, strict=True))
    return tables.frame({**columns, "time_unit": tables.time_unit})


def weight(p: ArrayLike, u: ArrayLike, v: ArrayLike) -> NDArray[np.float64]:
    """The share s for which s u + (1 − s) v = p."""
    return np.subtract(v, p) / np.subtract(v, u)


def incidence(s1: ArrayLike, u1: ArrayLike, v1: ArrayLike, epsilon: float) -> NDArray[np.float64]:
    """Incidence per interval when nobody in the first component recovers."""
    return -np.multiply(s1, np.log(u1)) + np.subtract(1, s1) * np.subtract(1, v1) * log_slope(epsilon)


def _sweeps(n11: NDArray, n22: NDArray, totals: NDArray, epsilon: float) -> tuple[NDArray, NDArray]:
    """Each table's case and its incidences per interval. A table with one value repeats it."""
    p1 = ratio(n11, totals[0])
    v1 = np.minimum(np.maximum(_V1, p1), p1 / _LEAST_P1_OVER_V1)
    feasible = np.searchsorted(_U1_GRID, 2 * p1 - v1)  # below this, s1 < 1/2
    no_recoveries = n22 == totals[1]
    applies = {
        "undefined": np.isnan(p1),
        "no infections": p1 == 1,
        "no persistence": n22 == 0,
        "no recoveries": no_recoveries & (p1 > 0),
        "interior": ~no_recoveries & (feasible > 0),
    }
    case = np.select([applies[name] for name in _CASES], range(len(_CASES)), _UNDEFINED)
    with np.errstate(divide="ignore"):
        closed_forms = {
            "no infections": 0,
            "no persistence": (1 - p1) * log_slope(epsilon),
            "no recoveries": -np.log(p1),
        }
    single = np.choose(case, [closed_forms.get(name, np.nan) for name in _CASES])
    values = np.repeat(single[:, None], _POINTS, axis=1)
    inside = case == _INTERIOR
    u1 = np.linspace(_U1_GRID[0], _U1_GRID[feasible[inside] - 1], _POINTS, axis=1)
    p1, v1 = p1[inside, None], v1[inside, None]
    values[inside] = incidence(weight(p1, u1, v1), u1, v1, epsilon)
    return case, values


def _bootstrap(counts: NDArray, epsilon: float, size: int, rng: np.random.Generator) -> list[float]:
    """The paper's six summaries. A swept resample counts 100 times as much in the totals as any other."""
    totals = counts.sum(axis=1).astype(int)
    n11, n22 = rng.binomial(totals, ratio(np.diag(counts), totals, otherwise=0), (size, 2)).T
    # Only whether n22 is none, some or all matters, so few of the resamples need a sweep of their own.
    n22 = np.where(n22 == totals[1], n22, n22.clip(max=1))
    _, first, times = np.unique(n11 + 1j * n22, return_index=True, return_counts=True)  # the distinct pairs
    case, values = _sweeps(n11[first], n22[first], totals, epsilon)
    is_defined = case != _UNDEFINED
    if not is_defined.any():
        return [np.nan] * len(BOOTSTRAP_COLUMNS)
    case, values, times = case[is_defined], values[is_defined], times[is_defined]
    is_counted = (case == _INTERIOR)[:, None] | (np.arange(_POINTS) == 0)  # a repeated single value counts once
    counted = times[:, None] * is_counted
    minima, maxima = values.min(axis=1), values.max(axis=1)
    return [
        *_quantile(values.ravel(), counted.ravel(), _TAILS),
        *_quantile(minima, times, _TAILS[:1]),
        *_quantile(maxima, times, _TAILS[1:]),
        minima.min(),
        maxima.max(),
    ]


def _quantile(values: NDArray, times: NDArray, levels: tuple[float, ...]) -> NDArray[np.float64]:
    """NumPy's default quantiles of ``values.repeat(times)``, without making the repeats.

    >>> _quantile(np.array([3.0, 9.0, 1.0]), np.array([1, 0, 2]), (0.5, 0.75, 1))
    array([1., 2., 3.])
    """
    order = np.argsort(values)
    reached = times[order].cumsum()
    rank = np.multiply(levels, reached[-1] - 1)
    places = np.searchsorted(reached, [np.floor(rank), np.ceil(rank)], side="right")
    below, above = values[order[places]]
    return below + (above - below) * (rank % 1)
