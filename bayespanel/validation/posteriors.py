"""Sampling a paper's posterior, and the verdict on it against an independent integral."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.families.model import Model
from bayespanel.inference.posterior import quiet_fit
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import FAILURE, Place, keyed

AGREES = "agrees"
GAIN_AND_LOSS = (("negative", "positive"), ("positive", "negative"))  # in the order of the two-state integrals
_CHAINS = 4
_LEVELS = {"median": 0.5, "lower limit": 0.025, "upper limit": 0.975}
# The Monte Carlo error allowed is that of a sampler with this share of effective draws. It is not measured from the
# draws, or a sampler that mixes badly would widen its own tolerance.
_EFFECTIVE_SHARE = 1 / 5
_FALSE_ALARM = 1e-6 / 1500  # for one comparison: a run makes under 1,500, so it fails by chance under once in a million


class Posterior(NamedTuple):
    """One quantity's median and 95% limits, from the sampler and from the integral."""

    paper: str
    table: str
    row: str
    column: str
    posterior: float
    lower: float
    upper: float
    integral: float
    integral_lower: float
    integral_upper: float
    posterior_tolerance: float
    posterior_status: str
    posterior_reason: str


@dataclass(frozen=True)
class Sampler:
    """The settings with which every paper's model is fitted."""

    draws: int
    seed: int

    def fit(self, model: Model, panel: Panel, by: By = None) -> Fit:
        return quiet_fit(model, panel, by, self.seed, draws=self.draws, chains=_CHAINS)

    def judged(self, place: Place, sampled: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Posterior:
        """Compare the median and limits that a fit reports with those of an integral's weighted ``values``."""
        order = np.argsort(values)
        values, weights = values[order], weights[order]
        reached = weights.cumsum()
        exact = np.interp(list(_LEVELS.values()), reached, values)
        ranges = [self._allowed(level, values, weights, reached) for level in _LEVELS.values()]
        faults = [
            f"the {name} is {found:.4g}, and the integral allows {low:.4g} to {high:.4g}"
            for name, found, (low, high) in zip(_LEVELS, sampled, ranges, strict=True)
            if not low <= found <= high
        ]
        tolerance = np.abs(ranges[0] / exact[0] - 1).max()
        status, reason = (
            (FAILURE, "; ".join(faults)) if faults else (AGREES, "within Monte Carlo error of the integral")
        )
        return Posterior._make([*place, *sampled, *exact, tolerance, status, reason])

    def _allowed(self, level: float, values: np.ndarray, weights: np.ndarray, reached: np.ndarray) -> np.ndarray:
        """The range in which a right sampler puts the quantile at ``level``.

        The true level of a quantile of n independent draws has a Beta distribution. The integral has an error of its
        own, which counts as a smaller n, and it sets no limit beyond its outermost points.
        """
        integral_draws = level * (1 - level) / np.sum((weights * ((reached <= level) - level)) ** 2)
        draws = max(1 / (1 / (_EFFECTIVE_SHARE * _CHAINS * self.draws) + 1 / integral_draws), 1)
        rank = 1 + level * (draws - 1)
        low, high = special.betaincinv(rank, draws + 1 - rank, [_FALSE_ALARM / 2, 1 - _FALSE_ALARM / 2])
        is_resolved = [low > 1 / len(values), high < 1 - 1 / len(values)]
        return np.where(is_resolved, np.interp([low, high], reached, values), [0, np.inf])


def intervals(table: pd.DataFrame, *keys: str) -> dict[tuple[str, ...], np.ndarray]:
    """The estimate, lower and upper limit in each row of one of a fit's tables."""
    return {key: np.array([row["estimate"], row["lower"], row["upper"]]) for key, row in keyed(table, *keys).items()}


def count_tables(panel: Panel, by: list[str]) -> dict[tuple[str, ...], tuple[np.ndarray, float]]:
    """Each stratum's square table of counts, and its interval."""
    return {
        key: (rows["count"].to_numpy().reshape(len(panel.states), -1), rows["interval"].iloc[0])
        for key, rows in (panel.counts(by=by).groupby(by) if by else [((), panel.counts())])
    }
