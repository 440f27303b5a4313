"""Transition probabilities of a semi-Markov process, from the renewal equation."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bayespanel import limits, options
from bayespanel.errors import BayespanelError, BayespanelWarning

_TOLERANCE = 2e-6
_STEPS = [2**power for power in range(8, 18)]
_ALIASING = 1e-12  # how far the transform is damped before it wraps round
_BLOCK = 2**20  # matrix entries solved at a time


@dataclass(frozen=True)
class _Sojourn:
    family: str
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * (self.shape if self.family == "gamma" else special.gamma(1 + 1 / self.shape))

    def mean_up_to(self, t: NDArray) -> NDArray[np.float64]:
        """E min(sojourn, t), which is the integral of the survival function."""
        x, shape = t / self.scale, self.shape
        if self.family == "gamma":
            return self.mean * special.gammainc(shape + 1, x) + t * special.gammaincc(shape, x)
        with np.errstate(over="ignore"):
            power = x**shape
        return np.where(power < 1e-16, t, self.mean * special.gammainc(1 / shape, power))


def renewal(
    times: ArrayLike,
    *,
    sojourn: str | Sequence[str] = "weibull",
    shape: ArrayLike = 1.0,
    scale: ArrayLike = 1.0,
    jumps: ArrayLike | None = None,
    start: str = "fresh",
    states: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Give the chance of being in each state after a time, when the length of a stay follows a chosen law.

    A stay in a state is called a sojourn. These are the transition probabilities of a semi-Markov process, from the
    renewal equation (Castro et al. 2016, eq. 8). It is solved on finer and finer grids, until two answers agree to
    about six decimal places.

    Parameters
    ----------
    times
        The time since the start, or a list of times, in the same unit as ``scale``.
    sojourn
        The law of the length of a stay: ``"weibull"``, ``"gamma"`` or ``"exponential"``. Give one for all states, or a
        list with one for each.
    shape
        The law's shape, for all states or as a list with one for each. At 1 the rate of leaving is constant, as it must
        be for an exponential law. Above 1 it rises with the time already spent, and below 1 it falls.
    scale
        The law's scale, for all states or as a list with one for each. The mean of a Gamma sojourn is shape × scale,
        and that of an exponential one is the scale.
    jumps
        A square matrix, in which each row gives the chance of each next state when a stay ends. A row of zeros is a
        state that nobody leaves. By default there are two states, which alternate.
    start
        ``"fresh"`` if the first stay begins at time 0. ``"equilibrium"`` if it is met part-way through, as it is in a
        survey.
    states
        The labels of the states. By default they are "1", "2" and so on.

    Returns
    -------
    pandas.DataFrame
        A row for each time and pair of states, with ``time``, ``from``, ``to`` and ``probability``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.classical.renewal(1, sojourn="gamma", shape=[2, 3], scale=[1, 0.25]).round(4)
       time from to  probability
    0   1.0    1  1       0.7974
    1   1.0    1  2       0.2026
    2   1.0    2  1       0.7047
    3   1.0    2  2       0.2953
    """
    at = options.numbers(times, "times", low=0)
    fresh = options.choice(start, "start", ("fresh", "equilibrium")) == "fresh"
    matrix = _jump_matrix(jumps)
    k = len(matrix)
    sojourns = _sojourns(sojourn, shape, scale, k)
    labels = [str(state) for state in (range(1, k + 1) if states is None else np.atleast_1d(states))]
    if len(labels) != k or len(set(labels)) != k:
        raise BayespanelError(f"states must be {k} different labels, one for each row of jumps.")
    index = pd.MultiIndex.from_product([at, labels, labels], names=["time", "from", "to"])
    solved = [_refined(t, sojourns, matrix, fresh) if t else np.eye(k) for t in at]
    return pd.DataFrame({"probability": np.ravel(solved)}, index).reset_index()


def _jump_matrix(jumps: ArrayLike | None) -> NDArray[np.float64]:
    wanted = "jumps must be a square matrix of probabilities whose rows sum to 1, or to 0 if absorbing."
    try:
        matrix = np.array([[0, 1], [1, 0]] if jumps is None else jumps, float)
    except (TypeError, ValueError):
        raise BayespanelError(wanted) from None
    if matrix.ndim != 2 or not matrix.size or len(matrix) != matrix.shape[1] or not (matrix >= 0).all():
        raise BayespanelError(wanted)
    limits.check(len(matrix), limits.STATES, "states in jumps", "Merge some of them.")
    total = matrix.sum(axis=1, keepdims=True)
    if not (np.isclose(total, 1) | (total == 0)).all():
        raise BayespanelError(wanted)
    return matrix / np.where(total > 0, total, 1)


def _sojourns(family: str | Sequence[str], shape: ArrayLike, scale: ArrayLike, k: int) -> list[_Sojourn]:
    names = family if isinstance(family, list | tuple) else [family]
    given = {
        "sojourn": [options.choice(name, "sojourn", ("weibull", "gamma", "exponential")) for name in names],
        "shape": options.numbers(shape, "shape", low=0.05, high=1000).tolist(),
        "scale": options.numbers(scale, "scale", above=0).tolist(),
    }
    for name, values in given.items():
        if len(values) not in (1, k):
            raise BayespanelError(
                f"{name} has {len(values)} values for {k} states. Give one value, or one for each state; "
                "more than two states need jumps=."
            )
    columns = [values * (k // len(values)) for values in given.values()]
    sojourns = [_Sojourn(*row) for row in zip(*columns, strict=True)]
    if any(sojourn.family == "exponential" and sojourn.shape != 1 for sojourn in sojourns):
        raise BayespanelError("An exponential sojourn has shape 1. Set shape to 1 there, or change sojourn.")
    return sojourns


def _refined(t: float, sojourns: list[_Sojourn], jumps: NDArray, fresh: bool) -> NDArray[np.float64]:
    """P(t) on finer and finer grids, until two in a row agree."""
    previous = np.full(jumps.shape, np.inf)
    for steps in _STEPS:
        current = _on_lattice(t, steps, sojourns, jumps, fresh)
        change, previous = np.abs(current - previous).max(), current
        if change < _TOLERANCE:
            break
    if not change < 1e-4:
        warnings.warn(
            f"At time {t:g} the renewal equation is solved only to about {change:.0e}. "
            "Use a shorter time or less extreme shapes.",
            BayespanelWarning,
            stacklevel=3,
        )
    return current.clip(0, 1)


def _on_lattice(t: float, steps: int, sojourns: list[_Sojourn], jumps: NDArray, fresh: bool) -> NDArray:
    """P(t) when every sojourn is rounded to a lattice, up or down at random so as to keep its mean.

    The lattice process needs only the integral of the survival function, so a density that is infinite at
    zero does no harm. Its renewal equation is a convolution, solved at each frequency of a damped Fourier
    transform. It holds its state for a whole cell, so t is put at the centre of the last one.
    """
    k, size, width = len(jumps), 4 * steps, t / (steps - 0.5)
    edges = width * np.arange(steps + 1)
    survival = np.array([np.diff(sojourn.mean_up_to(edges)) / width for sojourn in sojourns])
    first = survival  # that of the sojourn under way at time 0
    if not fresh:
        centres = edges[1:] - width / 2
        first = np.array([1 - sojourn.mean_up_to(centres) / sojourn.mean for sojourn in sojourns])
    absorbing = ~jumps.any(axis=1)
    survival[absorbing] = first[absorbing] = 1
    damping = _ALIASING ** (np.arange(steps) / size)

    def transform(series: NDArray) -> NDArray:
        return np.fft.rfft(series * damping, size).T

    stay = transform(survival)
    leave, first_leave = (transform(-np.diff(series, prepend=1)) for series in (survival, first))
    # The weight of each frequency in the inverse transform, at the last cell only.
    pick_last = np.exp(2j * np.pi * np.arange(len(stay)) * (steps - 1) / size) / (size * damping[-1])
    pick_last[1:-1] *= 2
    result = np.diag(first[:, -1])
    for block in np.array_split(np.arange(len(stay)), 1 + len(stay) * k * k // _BLOCK):
        renewed = np.linalg.inv(np.eye(k) - leave[block, :, None] * jumps) * stay[block, None, :]
        result += np.einsum("fi,fij->ij", pick_last[block, None] * first_leave[block], jumps @ renewed).real
    return result
