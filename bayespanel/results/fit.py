"""Fit: a posterior."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespanel import limits, options
from bayespanel.results import storage
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.pointwise import by_person
from bayespanel.results.power_scaling import power_scaling
from bayespanel.results.result import Result
from bayespanel.results.tables import users

if TYPE_CHECKING:
    import xarray as xr

RATES = ("incidence", "recovery")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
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

    estimates: PosteriorDraws

    @property
    def method(self) -> str:
        return self.estimates.method

    @property
    def divergences(self) -> int:
        return int(self.estimates.stats["diverging"].sum())

    @cached_property
    def idata(self) -> "xr.DataTree":
        import xarray as xr

        return xr.DataTree.from_dict(self._groups())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and draws to one netCDF file, atomically."""
        storage.save(self, path, self._groups(), {"method": self.method})

    @options.strict
    def identification(self, *, rate: str = "incidence") -> pd.DataFrame:
        """For a mixture, by stratum: what the data tell about ``"incidence"`` or ``"recovery"``, and never could.

        ``limit_*`` is the posterior with infinite data at the proportions ``limit_p1`` and ``limit_p2``. Of the
        variance of the log rate (``sd_log`` squared), ``sampling_share`` would vanish with infinite data.
        ``prior_tail`` is the prior predictive tail probability of the table; ``conflict`` marks a warning.
        """
        table = self.bound.identification(self.estimates.values, RATES.index(options.choice(rate, "rate", RATES)))
        return users(table).assign(unit=f"per {self.time_unit}")

    def power_scaling(self) -> pd.DataFrame:
        """How far each quantity moves when the ``prior``, or the ``likelihood``, is raised to a power near 1.

        Values above 0.05 count as sensitive. A flat prior is unchanged by any power, so the method cannot see its
        range: ``blind_to`` names such priors, and `bayespanel.compare_priors` shows their effect.
        """
        return power_scaling(self.estimates)

    def _groups(self) -> dict[str, "xr.Dataset"]:
        import xarray as xr

        lead = dict(zip(("chain", "draw"), self.estimates.shape, strict=True))
        coords = {dim: np.arange(size) for dim, size in lead.items()}
        groups = {
            "posterior": storage.labelled(self.estimates, lead),
            "sample_stats": xr.Dataset(
                {name: (tuple(lead), values) for name, values in self.estimates.stats.items()}, coords
            ),
        }
        if self.estimates.with_pointwise:
            size = float(self.panel.visits.weight.sum()) * float(np.prod(self.estimates.shape))
            limits.check(
                size, limits.DRAWS_TIMES_PARAMETERS, "log-likelihood values", "Use bp.compare, which needs none."
            )
            terms, counts = by_person(self.bound, self.estimates.values)
            terms = np.repeat(terms, counts, axis=1).reshape(*self.estimates.shape, -1)
            groups["log_likelihood"] = xr.Dataset({"panel": ((*lead, "unit"), terms)}, coords)
        return groups
