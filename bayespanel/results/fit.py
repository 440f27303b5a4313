"""Fit: a posterior."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespanel import limits
from bayespanel.core.likelihood.bound_model import some
from bayespanel.core.parameters.blocks import Values
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.results import storage
from bayespanel.results.diagnostics import convergence
from bayespanel.results.inspection import Inspectable
from bayespanel.results.pointwise import by_person
from bayespanel.results.power_scaling import power_scaling
from bayespanel.results.result import Columns, quantiles, users

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Inspectable):
    """A posterior, from `bayespanel.fit` or `bayespanel.load`. Estimates are medians, and intervals equal-tailed.

    Attributes
    ----------
    model, panel, by, seed
        What was fitted.
    method : {"nuts", "laplace"}
        The second is approximate.
    warnings : list of str
    idata : xarray.DataTree
        For ArviZ.
    """

    method: str
    _stats: dict[str, np.ndarray]  # by chain and draw
    _pointwise: bool = False  # whether idata has a log_likelihood group

    @property
    def divergences(self) -> int:
        return int(self._stats["diverging"].sum())

    @cached_property
    def idata(self) -> "xr.DataTree":
        import xarray as xr

        return xr.DataTree.from_dict(self._groups())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and draws to one netCDF file, atomically."""
        storage.save(self, path, self._groups(), {"method": self.method})

    def identification(self) -> pd.DataFrame:
        """For a mixture, by stratum: what the data tell about incidence, and what they never could.

        ``limit_*`` is the posterior with infinite data at the proportions ``limit_p1`` and ``limit_p2``. Of the
        variance of log incidence (``sd_log`` squared), ``sampling_share`` would vanish with infinite data.
        ``prior_tail`` is the prior predictive tail probability of the table; ``conflict`` marks a warning.
        """
        table = self._identification
        if table is None:
            raise BayespanelError("The identification report is for Mixture fits. For others, see power_scaling().")
        return users(table).assign(unit=f"per {self.time_unit}")

    def power_scaling(self) -> pd.DataFrame:
        """How far each quantity moves when the ``prior``, or the ``likelihood``, is raised to a power near 1.

        Values above 0.05 count as sensitive. A flat prior is unchanged by any power, so the method cannot see its
        range: ``blind_to`` names such priors, and `bayespanel.compare_priors` shows their effect.
        """
        return power_scaling(self._study, self._values, self._reported, self._shape[0])

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._stats["diverging"].shape

    @cached_property
    def _identification(self) -> pd.DataFrame | None:
        return self._study.identification(self._values)

    @cached_property
    def _mixing(self) -> list[tuple[Reals, Reals]]:
        if self.method == "nuts":
            return [convergence(values, self._shape[0]) for values in self._reported]
        return [(np.full(values.shape[1:], np.nan),) * 2 for values in self._reported]

    def _groups(self) -> dict[str, "xr.Dataset"]:
        import xarray as xr

        lead = dict(zip(("chain", "draw"), self._shape, strict=True))
        coords = {dim: np.arange(size) for dim, size in lead.items()}
        groups = {
            "posterior": storage.labelled(self, lead),
            "sample_stats": xr.Dataset({name: (tuple(lead), values) for name, values in self._stats.items()}, coords),
        }
        if self._pointwise:
            size = float(self.panel.visits.weight.sum()) * float(np.prod(self._shape))
            limits.check(
                size,
                limits.DRAWS_TIMES_PARAMETERS,
                "log-likelihood values",
                "Use bp.compare, which needs none.",
            )
            terms, counts = by_person(self._study, self._values)
            terms = np.repeat(terms, counts, axis=1).reshape(*self._shape, -1)
            groups["log_likelihood"] = xr.Dataset({"panel": ((*lead, "unit"), terms)}, coords)
        return groups

    def _title(self) -> str:
        return "Posterior" if self.method == "nuts" else "Approximate posterior (Laplace)"

    def _interval(self, values: Reals, scale: str, prob: float) -> Columns:
        return quantiles(values, prob)

    def _report_columns(self, at: int, values: Reals, prob: float) -> Columns:
        columns = quantiles(values, prob)
        if self._study.reports[at].scale == "sign":
            columns = dict.fromkeys(columns, np.full(values.shape[1:], np.nan)) | {
                "estimate": (values > 0).mean(axis=0)
            }
        return columns | dict(zip(("r_hat", "ess"), self._mixing[at], strict=True))

    def _plausible(self, count: int, rng: np.random.Generator) -> Values:
        total = int(np.prod(self._shape))
        return some(self._values, rng.choice(total, count, replace=count > total))
