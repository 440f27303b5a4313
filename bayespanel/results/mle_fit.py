"""MleFit: a maximum-likelihood fit, with intervals by the delta method.

Its values are the estimate, then small steps from it in pairs, of three kinds: along the axes of the covariance,
along directions in which the likelihood is flat, and further into a boundary. Any quantity computed at all those
points shows its standard error, whether it is estimable, and whether it is at a limit.
"""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.bound_model import some
from bayespanel.core.parameters.blocks import Values
from bayespanel.errors import BayespanelWarning, listing
from bayespanel.kernels.compiling import Reals
from bayespanel.results import storage
from bayespanel.results.diagnostics import linked
from bayespanel.results.inspection import Inspectable
from bayespanel.results.result import Columns, joined, report_table
from bayespanel.results.score import score_test

STEP = 1e-3  # in standard errors, or in free coordinates where there are none
_FEW_EVENTS = 10
_INVERSE = {"log": np.exp, "logit": special.expit}
_TESTED = ("hazard_ratio", "rate_ratio", "class_ratio", "shape", "d", "epsilon", "contrast")


def _steps(values: Reals) -> Reals:
    """By kind of step and direction: the change across each pair."""
    pairs = values[1:].reshape(3, (len(values) - 1) // 6, 2, *values.shape[1:])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(pairs[:, :, 0] - pairs[:, :, 1], nan=0.0, posinf=1e3, neginf=-1e3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MleFit(Inspectable):
    """A maximum-likelihood fit, from `bayespanel.mle`.

    Intervals are normal on the log or logit scale. In every table ``status`` is ``"ok"``, ``"boundary"`` (the
    estimate is at a limit, such as a rate of 0) or ``"none"`` (there is no finite, unique estimate).

    Attributes
    ----------
    log_likelihood : float
        The sum of n log p over all strata, without multinomial constants. Its supremum, if it has no maximum.
    parameter_count : int
    aic : float
    """

    parameter_count: int
    _log_likelihoods: Reals  # by stratum

    @property
    def log_likelihood(self) -> float:
        return float(self._log_likelihoods.sum())

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and estimates to one netCDF file, atomically."""
        details = {"log_likelihoods": self._log_likelihoods.tolist(), "parameter_count": self.parameter_count}
        storage.save(self, path, {"mle": storage.labelled(self, {"point": len(self._reported[0])})}, details)

    def wald_tests(self) -> pd.DataFrame:
        """Tests that each ratio or shape is 1, and that each interaction is absent: ``z`` and its ``p_value``."""
        tables = []
        for report, values in zip(self._study.reports, self._reported, strict=True):
            columns, line = self._interval(values, report.scale, 0.95), linked(values, report.scale)
            with np.errstate(all="ignore"):
                z = np.where(columns["se"] > 0, line[0] / self._spread(line), np.nan)
            tested = {"estimate": columns["estimate"], "z": z, "p_value": 2 * special.ndtr(-np.abs(z))}
            table = report_table(self._study, report, tested, self.time_unit)
            tables.append(table if report.quantity in _TESTED else table.iloc[:0])
        return joined(tables).drop(columns="unit")

    def score_test(self) -> pd.DataFrame:
        """Tests that rates are constant, against q + gamma * t: for each transition, and with one gamma for all."""
        study: Any = self._study
        directions = (len(self._reported[0]) - 1) // 6
        table = score_test(self.model, self.panel, self.by, study, some(self._values, slice(1 + 2 * directions)))
        labels = np.array(study.records.graph.labels)
        log_rates = study.evaluate([study.coefficients], self._values)[0][:, :, 0, : labels.size]
        if (sparse := (self._spread(log_rates) > _FEW_EVENTS**-0.5).any(axis=0)).any():
            warnings.warn(
                f"The data on {listing(labels[sparse])} are worth fewer than {_FEW_EVENTS} events, so their p-values, "
                "and that for all, may be too small. Compare with a fit that has cuts, by bp.compare.",
                BayespanelWarning,
                stacklevel=2,
            )
        return table

    @staticmethod
    def _spread(line: Reals) -> Reals:
        return np.sqrt((_steps(line)[0] ** 2).sum(axis=0)) / (2 * STEP)

    def _title(self) -> str:
        return f"Maximum likelihood (log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f})"

    def _interval(self, values: Reals, scale: str, prob: float) -> Columns:
        line, inverse = linked(values, scale), _INVERSE.get(scale, np.asarray)
        (_, flat, edge), spread = _steps(line), self._spread(line)
        size = 1.0 if scale in _INVERSE else np.abs(line[0]) + spread
        falls, rises = (edge < -0.2 * size).any(axis=0), (edge > 0.2 * size).any(axis=0)
        none = (np.abs(flat) > 0.02 * STEP * size).any(axis=0) & (falls == rises) | (falls & rises)
        at_limit = (falls | rises) & ~none
        limit = np.where(rises, np.inf, -np.inf)
        if scale not in _INVERSE:  # a difference that heads for zero is simply zero
            at_limit, spread = at_limit & (rises == (line[0] > 0)), np.where(at_limit, np.nan, spread)
        # What moves only on the way into a boundary rests on the end of a hard range.
        # A difference rests on a boundary if either side does, however little that side still moves.
        noise = np.fmax(spread * (scale in _INVERSE), 1e-13 * size)
        held = (np.abs(edge).max(axis=0, initial=0) > noise) & ~none
        centre = np.where(none, np.nan, np.where(at_limit, limit, line[0]))
        half = special.ndtri((1 + prob) / 2) * np.where(at_limit | held, np.nan, spread)
        with np.errstate(all="ignore"):
            estimate = np.where(none | at_limit, inverse(centre), values[0])
            slope = {"log": estimate, "logit": estimate * (1 - estimate)}.get(scale, 1.0)
            return {
                "estimate": estimate,
                "lower": np.where(at_limit & falls, estimate, inverse(centre - half)),
                "upper": np.where(at_limit & rises, estimate, inverse(centre + half)),
                "se": np.where(none | at_limit | held, np.nan, spread * slope),
                "status": np.select([none, at_limit | held], ["none", "boundary"], "ok"),
            }

    def _report_columns(self, at: int, values: Reals, prob: float) -> Columns | None:
        scale = self._study.reports[at].scale
        return None if scale == "sign" else self._interval(values, scale, prob)

    def _apart(self, a: Reals, b: Reals) -> tuple[Reals, Reals]:
        """All strata step at once, so give each of the two its own directions."""

        def widened(values: Reals, order: int) -> Reals:
            moving = values[1:].reshape(3, -1, *values.shape[1:])
            parts = [moving, np.broadcast_to(values[0], moving.shape)][::order]
            return np.concatenate([values[:1], np.concatenate(parts, axis=1).reshape(-1, *values.shape[1:])])

        return widened(a, 1), widened(b, -1)

    def _plausible(self, count: int, rng: np.random.Generator) -> Values:
        return some(self._values, np.zeros(count, int))
