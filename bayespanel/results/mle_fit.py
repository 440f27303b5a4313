"""MleFit: a maximum-likelihood fit."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.parameters.values import some
from bayespanel.errors import BayespanelError, BayespanelWarning, listing
from bayespanel.results import storage
from bayespanel.results.diagnostics import linked
from bayespanel.results.optimum import Optimum, standard_error
from bayespanel.results.result import Result
from bayespanel.results.score import score_test
from bayespanel.results.tables import joined, quantity_table

_FEW_EVENTS = 10
_TESTED = (
    "hazard_ratio",
    "rate_ratio",
    "error_odds_ratio",
    "outcome_effect",
    "class_ratio",
    "shape",
    "d",
    "epsilon",
    "contrast",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MleFit(Result):
    """A maximum-likelihood fit, from `bayespanel.mle`.

    Intervals are normal on the log or logit scale; in the summary, where the likelihood disagrees with that, they
    are from its profile. In every table ``status`` is ``"ok"``, ``"boundary"`` (the
    estimate is at a limit, such as a rate of 0) or ``"none"`` (there is no finite, unique estimate).

    Attributes
    ----------
    log_likelihood : float
        The sum of n log p over all strata, without multinomial constants. Its supremum, if it has no maximum.
    parameter_count : int
    aic : float
        With weights or clusters: for weights with a mean of 1, and with each parameter counted by its design effect.
    """

    estimates: Optimum
    parameter_count: int

    @property
    def log_likelihood(self) -> float:
        return float(self.estimates.log_likelihoods.sum())

    @property
    def aic(self) -> float:
        return 2 * self.penalty + self.deviance

    @property
    def penalty(self) -> float:
        return (
            self.parameter_count if self.estimates.effective_parameters is None else self.estimates.effective_parameters
        )

    @property
    def deviance(self) -> float:
        """With weights scaled to a mean of 1."""
        sampling = self.bound.observed.sampling
        return -2 * self.log_likelihood / (sampling.mean_weight if sampling else 1.0)

    @property
    def title(self) -> str:
        return f"{self.estimates.name} (log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and estimates to one netCDF file, atomically."""
        details: dict[str, Any] = {
            "log_likelihoods": self.estimates.log_likelihoods.tolist(),
            "parameter_count": self.parameter_count,
        }
        details["effective_parameters"] = self.estimates.effective_parameters
        storage.save(
            self,
            path,
            {"mle": storage.labelled(self.bound, self.estimates.values, {"point": len(self.estimates.reported[0])})},
            details,
        )

    def wald_tests(self) -> pd.DataFrame:
        """Tests that each ratio or shape is 1, and that each interaction is absent: ``z`` and its ``p_value``."""
        tables = []
        for quantity, values in zip(self.bound.quantities, self.estimates.reported, strict=True):
            columns, line = self.estimates.interval(values, quantity.scale, 0.95), linked(values, quantity.scale)
            with np.errstate(all="ignore"):
                z = np.where(columns["se"] > 0, line[0] / standard_error(line), np.nan)
            tested = {"estimate": columns["estimate"], "z": z, "p_value": 2 * special.ndtr(-np.abs(z))}
            table = quantity_table(self.bound, quantity, tested, self.time_unit)
            tables.append(table if quantity.name in _TESTED else table.iloc[:0])
        return joined(tables).drop(columns="unit")

    def score_test(self) -> pd.DataFrame:
        """Tests that rates are constant, against q + gamma * t: for each transition, and with one gamma for all."""
        bound = self.bound
        if bound.observed.sampling:
            raise BayespanelError(
                "The score test is for simple samples. Compare with a fit that has cuts, by bp.compare."
            )
        directions = (len(self.estimates.reported[0]) - 1) // 6
        table = score_test(self.model, self.panel, bound, some(self.estimates.values, slice(1 + 2 * directions)))
        labels = np.array(bound.observed.graph.labels)
        log_rates = bound.parameters.at(self.estimates.values)(bound.process.coefficients)[:, :, 0, : labels.size]
        if (sparse := (standard_error(log_rates) > _FEW_EVENTS**-0.5).any(axis=0)).any():
            warnings.warn(
                f"The data on {listing(labels[sparse])} are worth fewer than {_FEW_EVENTS} events, so their p-values, "
                "and that for all, may be too small. Compare with a fit that has cuts, by bp.compare.",
                BayespanelWarning,
                stacklevel=2,
            )
        return table
