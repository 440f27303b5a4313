"""The closed-form estimates of a two-state chain, and their covariance (Singer & Cohen 1980)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayespanel import options
from bayespanel.classical.tables import Tables, ratio, tabulate
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel


def closed_form(
    panel: Panel, *, by: By = None, covariance: str = "delta", resamples: int = 1000, seed: int | None = None
) -> pd.DataFrame:
    """Estimate the rates of incidence and recovery from two surveys, by the formulas of Singer & Cohen (1980).

    These are the maximum-likelihood rates of a two-state Markov chain, so they allow for infections that start and end
    between the surveys.

    Parameters
    ----------
    panel
        Data with two states, and with equal gaps between visits within each stratum.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    covariance
        How the variances and covariance are found: ``"delta"`` for the delta method, or ``"monte-carlo"`` for binomial
        resamples of each table. As in the paper, a resample whose trace (``p11 + p22``) is below 1 is kept, through the
        complex logarithm, and one whose trace is exactly 1 is dropped.
    resamples
        For ``"monte-carlo"``: the number of resamples of each table.
    seed
        For ``"monte-carlo"``: a whole number that makes the result repeatable. By default each call differs.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum. It has the numbers who start negative and positive (``n1``, ``n2``), the rates per
        ``time_unit`` of incidence (``q1``) and recovery (``q2``), their variances (``var_q1``, ``var_q2``) and their
        covariance (``cov``). ``"monte-carlo"`` adds ``cov_imag``, the imaginary part of the covariance. If the trace is
        1 or less, no estimate exists: the values are NaN, and a warning names the stratum.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = bp.classical.closed_form(bp.datasets.load("garki_baseline"), by=["surveys", "age"])
    >>> rates[["surveys", "age", "q1", "q2", "time_unit"]].head(2).round(4)
      surveys  age      q1      q2 time_unit
    0     3-4   <1  0.0038  0.0042       day
    1     3-4  1-4  0.0069  0.0018       day
    """
    by_delta = options.choice(covariance, "covariance", ("delta", "monte-carlo")) == "delta"
    resamples, rng = options.whole(resamples, "resamples", 2, 1_000_000), options.generator(seed)
    tables = tabulate(panel, by, states=2)
    moved = moves(tables)
    exists = ~np.isnan(moved[:, 0])
    if by_delta:
        matrix = _delta_covariance(moved, tables.totals)
    else:
        matrix = np.full((len(moved), 2, 2), complex(np.nan, np.nan))
        for i in np.flatnonzero(exists):
            matrix[i] = _resampled_covariance(moved[i], tables.totals[i].astype(int), resamples, rng)
    matrix = matrix * tables.interval[:, None, None] ** -2
    n1, n2 = tables.totals.astype(int).T
    q1, q2 = rates(moved).T / tables.interval
    spread = {"var_q1": matrix[:, 0, 0].real, "cov": matrix[:, 0, 1].real, "var_q2": matrix[:, 1, 1].real}
    if not by_delta:
        spread["cov_imag"] = matrix[:, 0, 1].imag
    return tables.frame({"n1": n1, "n2": n2, "q1": q1, "q2": q2, **spread, "time_unit": tables.time_unit})


def log_slope(x: ArrayLike) -> NDArray:
    """log(x)/(x − 1), which is 1 at x = 1. It turns a chance of moving into a rate when x = trace − 1.

    >>> log_slope([1, 0.008]).round(3)
    array([1.   , 4.867])
    """
    return ratio(np.log(x), np.subtract(x, 1), otherwise=1)


def moves(tables: Tables) -> NDArray[np.float64]:
    """p12 and p21 by stratum, or NaN with a warning where no chain can give them."""
    n11, n12, n21, n22 = tables.counts.reshape(-1, 4).T
    exists = n11 * n22 > n12 * n21
    tables.warn(
        ~exists,
        "No estimate exists in {}: the trace is 1 or less, or nobody starts in one of the states. "
        "Use bayespanel.fit, with bayespanel.Mixture where the trace is low.",
    )
    return np.where(exists[:, None], tables.proportions[:, [0, 1], [1, 0]], np.nan)


def rates(moved: NDArray) -> NDArray:
    """q1 and q2 per interval from p12 and p21, along the last axis."""
    return moved * log_slope(1 - moved.sum(axis=-1, keepdims=True))


def jacobian(moved: NDArray[np.float64]) -> NDArray[np.float64]:
    """The derivatives of `rates`, by stratum, rate and proportion."""
    x = 1 - moved.sum(axis=1)[:, None, None]
    growth = ratio(1 / x - log_slope(x), 1 - x, otherwise=0.5)
    return log_slope(x) * np.eye(2) + moved[:, :, None] * growth


def _delta_covariance(moved: NDArray[np.float64], totals: NDArray[np.float64]) -> NDArray:
    slopes = jacobian(moved)
    return np.einsum("sik,sk,sjk->sij", slopes, ratio(moved * (1 - moved), totals), slopes)


def _resampled_covariance(moved: NDArray, totals: NDArray, size: int, rng: np.random.Generator) -> NDArray:
    movers = rng.binomial(totals, moved, (size, 2))
    has_logarithm = movers @ totals[::-1] != totals.prod()  # p12 + p21 is not 1, judged in whole numbers
    if not has_logarithm.any():
        return np.full((2, 2), np.nan)
    return np.cov(rates((movers[has_logarithm] / totals).astype(complex)).T, bias=True)
