"""Could a 2×2 table have come from a continuous-time chain? The test of Singer & Cohen (1980)."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bayespanel import limits, options
from bayespanel.classical.misclassification import attenuation
from bayespanel.classical.tables import ratio, tabulate
from bayespanel.errors import BayespanelError
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel

_MOST_FOR_EXACT = 5_000  # people in one starting state
_BOUNDARY = np.sin(np.linspace(0, np.pi / 2, 1001)) ** 2  # values of p11 on the line p11 + p22 = 1
_NODES = 96  # of the Gauss-Legendre rule


def embeddability(
    panel: Panel, *, by: By = None, alpha: float = 0.05, method: str = "asymptotic", false_negative: float = 0
) -> pd.DataFrame:
    """Test whether constant rates of infection and recovery could have given a table (Singer & Cohen 1980).

    They could only if the trace is above 1. The trace is ``p11 + p22``: the chance that a negative person is negative
    again at the next survey, plus the chance that a positive person is positive again. Such a table is called
    embeddable.

    Parameters
    ----------
    panel
        Data with two states. The gaps between visits may be unequal: each stratum is pooled into one table.
    by
        A column, or a list of columns, whose values make strata that are each analysed apart. By default all the data
        make one table.
    alpha
        The largest chance that is allowed for each of the two wrong decisions, up to 0.5.
    method
        How the margin ``delta`` is found. ``"asymptotic"`` uses the normal approximation. ``"exact"`` finds the
        smallest margin whose binomial error rate is within ``alpha``, for up to 5,000 people in each starting state.
    false_negative
        The chance that a positive person reads negative. It narrows ``delta`` as the paper's erratum does, which
        raises the error rate above ``alpha`` and draws a warning. The test is valid without it.

    Returns
    -------
    pandas.DataFrame
        A row for each stratum, with the numbers who start negative and positive (``n1``, ``n2``), ``p11``, ``p22``,
        ``trace``, ``delta``, ``decision`` and ``prob_embeddable``. The decision is "embeddable" if the trace is above
        1 + ``delta``, "not embeddable" if it is below 1 − ``delta``, and "no decision" between them. It is "undefined"
        if nobody starts in one of the states. ``prob_embeddable`` is the posterior probability that the true trace is
        above 1, under independent uniform priors on ``p11`` and ``p22``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> test = bp.classical.embeddability(bp.datasets.load("garki_infants_followup"))
    >>> test[["trace", "delta", "decision", "prob_embeddable"]].round(3)
       trace  delta     decision  prob_embeddable
    0  0.899  0.198  no decision            0.202
    """
    alpha = options.number(alpha, "alpha", above=0, high=0.5)
    exact = options.choice(method, "method", ("asymptotic", "exact")) == "exact"
    tables = tabulate(panel, by, states=2, equal_gaps=False)
    n1, n2 = tables.totals.T
    p11, p22 = np.diagonal(tables.proportions, axis1=1, axis2=2).T
    defined = n1 * n2 > 0
    delta = _asymptotic_delta(n1, n2, alpha)
    if exact:
        delta[defined] = [_exact_delta(int(a), int(b), alpha) for a, b in tables.totals[defined]]
    if options.number(false_negative, "false_negative", low=0, below=1):
        delta *= attenuation(tables, false_negative)
        tables.warn(
            defined, "With false_negative the test errs more often than alpha in {}. Leave it out for a valid test."
        )
    trace = p11 + p22
    is_decided = np.abs(trace - 1) > delta + 1e-12
    cases = {"undefined": np.isnan(delta), "no decision": ~is_decided, "embeddable": trace > 1}
    decision = np.select(list(cases.values()), list(cases), "not embeddable")
    sizes = {"n1": n1.astype(int), "n2": n2.astype(int)}
    test = {"p11": p11, "p22": p22, "trace": trace, "delta": delta, "decision": decision}
    posterior = np.where(defined, _posterior_probability(tables.counts), np.nan)
    return tables.frame({**sizes, **test, "prob_embeddable": posterior})


def decision_probabilities(
    n1: int,
    n2: int,
    *,
    p11: float,
    p22: float,
    alpha: float | None = None,
    delta: float | None = None,
    method: str = "binomial",
) -> pd.DataFrame:
    """Give the chance of each outcome of the embeddability test, for planning a survey.

    Parameters
    ----------
    n1, n2
        How many people start negative, and how many start positive.
    p11, p22
        The true chance that a negative person is negative again at the next survey, and that a positive person is
        positive again.
    alpha
        The largest chance of each wrong decision, from which ``delta`` follows by the normal approximation. It is 0.05
        unless you give it or ``delta``.
    delta
        How far the observed trace must be from 1 for the test to decide. Give this or ``alpha``, not both.
    method
        ``"binomial"`` is exact, for up to 5,000 people in each starting state. ``"normal"`` is an approximation for
        any number.

    Returns
    -------
    pandas.DataFrame
        One row, with ``delta`` and the chances of the three outcomes: ``embeddable``, ``no_decision`` and
        ``not_embeddable``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.decision_probabilities(10, 11, p11=0.8, p22=0.4).round(3)
       delta  embeddable  no_decision  not_embeddable
    0  0.359       0.178         0.82           0.002
    """
    n1, n2 = _sizes(n1, n2)
    p11, p22 = options.number(p11, "p11", low=0, high=1), options.number(p22, "p22", low=0, high=1)
    if delta is None:
        level = options.number(0.05 if alpha is None else alpha, "alpha", above=0, high=0.5)
        delta = float(_asymptotic_delta(n1, n2, level))
    elif alpha is not None:
        raise BayespanelError("Give alpha or delta, not both: each determines the other.")
    delta = options.number(delta, "delta", low=0)
    if options.choice(method, "method", ("binomial", "normal")) == "binomial":
        # The trace is high exactly when the sum of the off-diagonal proportions is low.
        above, below = _lower_tail(n1, n2, np.array([1 - p11, p11]), np.array([1 - p22, p22]))(delta)
    else:
        excess, spread = p11 + p22 - 1, np.sqrt(p11 * (1 - p11) / n1 + p22 * (1 - p22) / n2)
        beyond = np.array([excess, -excess]) - delta
        above, below = special.ndtr(beyond / spread) if spread else (beyond > 0).astype(float)
    chances = {"embeddable": above, "no_decision": max(1 - above - below, 0.0), "not_embeddable": below}
    return pd.DataFrame([{"delta": delta, **chances}])


def decision_level(n1: int, n2: int, *, delta: ArrayLike) -> pd.DataFrame:
    """Give the largest chance that the embeddability test makes a wrong decision.

    The chance is the same for both kinds of wrong decision.

    Parameters
    ----------
    n1, n2
        How many people start negative, and how many start positive. Each may be up to 5,000.
    delta
        How far the observed trace must be from 1 for the test to decide. Give one number or a list.

    Returns
    -------
    pandas.DataFrame
        A row for each ``delta``, with that chance from binomial sums (``exact``) and from the normal approximation
        (``asymptotic``).

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.decision_level(10, 11, delta=0.15).round(3)
       delta  exact  asymptotic
    0   0.15  0.271       0.246
    """
    n1, n2 = _sizes(n1, n2)
    deltas = options.numbers(delta, "delta", low=0)
    tail = _lower_tail(n1, n2, _BOUNDARY, 1 - _BOUNDARY)
    asymptotic = special.ndtr(-deltas / _largest_spread(n1, n2))
    return pd.DataFrame({"delta": deltas, "exact": [tail(d).max() for d in deltas], "asymptotic": asymptotic})


def _sizes(n1: int, n2: int) -> tuple[int, int]:
    return options.whole(n1, "n1", 1, 10**9), options.whole(n2, "n2", 1, 10**9)


def _largest_spread(n1: ArrayLike, n2: ArrayLike) -> NDArray[np.float64]:
    """The standard deviation of the observed trace at p11 = p22 = ½."""
    return np.sqrt(ratio(1, n1) + ratio(1, n2)) / 2


def _asymptotic_delta(n1: ArrayLike, n2: ArrayLike, alpha: float) -> NDArray[np.float64]:
    return -special.ndtri(alpha) * _largest_spread(n1, n2)


def _exact_delta(n1: int, n2: int, alpha: float) -> float:
    """The smallest delta whose error rate is within alpha. The observed trace moves in steps of 1/(n1 n2)."""
    tail, steps = _lower_tail(n1, n2, _BOUNDARY, 1 - _BOUNDARY), n1 * n2

    def is_wide_enough(step: int) -> bool:
        return bool(tail(step / steps).max() <= alpha)

    return bisect_left(range(steps + 1), True, key=is_wide_enough) / steps


def _lower_tail(n1: int, n2: int, p11: NDArray, p22: NDArray) -> Callable[[float], NDArray[np.float64]]:
    """Pr(observed trace < 1 − delta) at each pair of p11 and p22, as a function of delta."""
    limits.check(max(n1, n2), _MOST_FOR_EXACT, "people in a row for binomial sums", "Use the approximate method.")
    chance_of_n11 = _binomial(n1, p11)
    chance_of_n22_below = np.pad(_binomial(n2, p22).cumsum(axis=1), [(0, 0), (1, 0)])

    def tail(delta: float) -> NDArray[np.float64]:
        bound = np.round(n1 * n2 * (1 - delta), 6)  # so that a tie is not lost to floating point
        n11 = np.arange(n1 + 1)
        n22_at_bound = np.ceil((bound - n11 * n2) / n1).clip(0, n2 + 1).astype(int)
        return np.einsum("pk,pk->p", chance_of_n11, chance_of_n22_below[:, n22_at_bound])

    return tail


def _binomial(n: int, p: NDArray) -> NDArray[np.float64]:
    """For each p, the chances of 0 to n successes."""
    k = np.arange(n + 1)
    log_ways = -np.log(n + 1) - special.betaln(k + 1, n - k + 1)
    return np.exp(log_ways + special.xlogy(k, p[:, None]) + special.xlog1py(n - k, -p[:, None]))


def _posterior_probability(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Pr(p11 > p21), integrating over the narrower of the two Beta posteriors so that the rest is smooth."""
    beta = counts + 1
    total = beta.sum(axis=2)
    variance = beta.prod(axis=2) / (total**2 * (total + 1))
    # Swapping the two states leaves the trace as it is, and puts the narrower posterior first.
    is_first_wider = variance[:, 0] > variance[:, 1]
    beta = np.where(is_first_wider[:, None, None], beta[:, ::-1, ::-1], beta)
    a, b, c, d = beta.reshape(-1, 4).T[:, :, None]  # p11 is Beta(a, b), and p21 is Beta(c, d)
    low, high = special.betaincinv(a, b, 1e-13), special.betainccinv(a, b, 1e-13)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    x = low + (high - low) * (nodes + 1) / 2
    weights = special.softmax(np.log(weights) + special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x), axis=1)
    return (weights * special.betainc(c, d, x)).sum(axis=1).clip(0, 1)
