"""Fit: a posterior."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError
from bayespanel.results import export, storage
from bayespanel.results.draws import PosteriorDraws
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
    method : {"nuts", "pymc", "laplace"}
        The last is approximate.
    warnings : list of str
    idata : xarray.DataTree
        The draws, as they are saved. `to_arviz` gives more.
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

        return xr.DataTree.from_dict(export.groups(self.estimates))

    @options.strict
    def to_arviz(self, *, seed: int | None = None) -> "xr.DataTree":
        """All that ArviZ's predictive, prior-posterior, sensitivity and diagnostic functions need.

        Parameters
        ----------
        seed : int, optional
            For the draws from the prior and the replicates; by default the fit's.

        Returns
        -------
        xarray.DataTree
            With ``posterior``, ``sample_stats``, ``prior``, ``log_prior``, ``log_likelihood``, ``observed_data`` and
            ``posterior_predictive``. The last three hold ``panel``, by person: how often their reading changed, or the
            mean of their first outcome. A fit from `bayespanel.from_pymc` has no ``prior`` or ``log_prior``. For large
            data, draws are thinned.
        """
        return export.for_arviz(self.estimates, options.generator(self.seed if seed is None else seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and draws to one netCDF file, atomically."""
        storage.save(
            self,
            path,
            export.groups(self.estimates),
            {"method": self.method, "has_own_priors": self.estimates.has_own_priors},
        )

    @options.strict
    def identification(self, *, rate: str = "incidence", time_unit: str | None = None) -> pd.DataFrame:
        """For a mixture, by stratum: what the data tell about ``"incidence"`` or ``"recovery"``, and never could.

        ``limit_*`` is the posterior with infinite data at the proportions ``limit_p1`` and ``limit_p2``. Of the
        variance of the log rate (``sd_log`` squared), ``sampling_share`` would vanish with infinite data.
        ``prior_tail`` is the prior predictive tail probability of the table; ``conflict`` marks a warning.
        """
        self.estimates.require_priors("identification")
        table = self.bound.identification(self.estimates.values, RATES.index(options.choice(rate, "rate", RATES)))
        unit, length = self.panel.unit(time_unit)
        table[[f"{limit}{name}" for limit in ("", "limit_") for name in ("estimate", "lower", "upper")]] *= length
        return users(table).assign(unit=f"per {unit}")

    def power_scaling(self) -> pd.DataFrame:
        """How far each quantity moves when the ``prior``, or the ``likelihood``, is raised to a power near 1.

        Values above 0.05 count as sensitive. A flat prior is unchanged by any power, so the method cannot see its
        range: ``blind_to`` names such priors, and `bayespanel.compare_priors` shows their effect.
        """
        self.estimates.require_priors("power_scaling")
        if self.bound.observed.sampling:
            raise BayespanelError(
                "power_scaling needs a true posterior, and this is a pseudo-posterior. Use bp.compare_priors."
            )
        return power_scaling(self.estimates)
