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
from bayespanel.results.estimates import generator_for
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.power_scaling import power_scaling
from bayespanel.results.result import Result
from bayespanel.results.tables import marked_as_users

if TYPE_CHECKING:
    import xarray as xr

RATES = ("incidence", "recovery")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A Bayesian fit, as ``bp.fit``, ``bp.from_pymc`` or ``bp.load`` returns it.

    In every table, ``estimate`` is the posterior median, and ``lower`` and ``upper`` are the ends of an equal-tailed
    credible interval. A prediction has a column ``assumes`` if it holds something fixed, and a column
    ``outside_data`` if it goes beyond the covariates, dates or length of follow-up in the data.

    Attributes
    ----------
    model
        The model that was fitted.
    panel
        The data that it was fitted to.
    by
        The names of the columns that divide the data into strata.
    seed
        The seed of the random draws. Give it to ``bp.fit`` to repeat the fit.
    warnings
        Everything that the fit warned of, as a list of sentences.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.fit(bp.Markov(), bp.datasets.load("garki_baseline"), by="season", draws=100, seed=1, progress=False)
    >>> fit.states, fit.by, fit.time_unit
    (('negative', 'positive'), ('season',), 'day')
    """

    estimates: PosteriorDraws

    @property
    def method(self) -> str:
        """How the draws were made: ``"nuts"``, ``"pymc"`` or ``"laplace"``, of which the last is approximate."""
        return self.estimates.method

    @property
    def divergences(self) -> int:
        """The number of draws at which the sampler went astray. If there are any, the intervals may be wrong."""
        return int(self.estimates.stats["diverging"].sum())

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws as they are saved, in an ``xarray.DataTree``. ``to_arviz()`` adds the rest that ArviZ uses."""
        import xarray as xr

        return xr.DataTree.from_dict(export.groups(self.estimates))

    @options.strict
    @with_shared_options
    def to_arviz(self, *, seed: int | None = None) -> "xr.DataTree":
        """Give the fit in the form that ArviZ's plots and diagnostics need.

        ArviZ needs one number for each person. That number, ``panel``, is how often the person's reading changed, or
        the mean of their first measured outcome. For very large data the draws are thinned, with a warning.

        Parameters
        ----------
        {seed}

        Returns
        -------
        xarray.DataTree
            The groups ``posterior``, ``sample_stats``, ``prior``, ``log_prior``, ``log_likelihood``,
            ``observed_data`` and ``posterior_predictive``. A fit from ``bp.from_pymc`` has no ``prior`` or
            ``log_prior``.

        Examples
        --------
        >>> import bayespanel as bp
        >>> panel = bp.datasets.load("garki_infants_followup")
        >>> fit = bp.fit(bp.Markov(), panel, draws=20, chains=1, seed=1, progress=False)
        >>> fit.to_arviz()["posterior_predictive"]["panel"].shape
        (1, 20, 117)
        """
        return export.for_arviz(self.estimates, generator_for(self, seed))

    @with_shared_options
    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model, priors, data and draws in one netCDF file, which ``bp.load`` and ArviZ can open.

        Parameters
        ----------
        {path}

        Returns
        -------
        None
            The file is written. It holds every row that was fitted, so share it only as you would the data.

        Examples
        --------
        >>> import bayespanel as bp
        >>> fit = bp.fit(bp.Markov(), bp.datasets.load("garki_baseline"), draws=100, seed=1, progress=False)
        >>> fit.save("garki.nc")
        >>> bp.load("garki.nc").summary().equals(fit.summary())
        True
        """
        storage.save(
            self,
            path,
            export.groups(self.estimates),
            {"method": self.method, "has_own_priors": self.estimates.has_own_priors},
        )

    @options.strict
    def identification(self, *, rate: str = "incidence", time_unit: str | None = None) -> pd.DataFrame:
        """For a ``Mixture`` fit: show what the data tell about a rate, and what no amount of data could tell.

        Parameters
        ----------
        rate
            ``"incidence"`` or ``"recovery"``.
        time_unit
            The unit of the rates, such as ``"year"``. By default it is that of the data.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum. ``estimate``, ``lower`` and ``upper`` are the posterior of the rate.
            ``limit_estimate``, ``limit_lower`` and ``limit_upper`` are what they would be with infinitely many
            people, of whom the shares ``limit_p1`` and ``limit_p2`` stayed negative and stayed positive.

            ``sd_log`` is the standard deviation of the log rate, and ``sd_log_remaining`` is what would remain of it.
            ``sampling_share`` is the share of the variance that more data would remove. ``prior_tail`` is the
            probability, under the priors, of a table as extreme as this one, and ``conflict`` says whether the fit
            warned of that.

        Examples
        --------
        >>> import bayespanel as bp
        >>> ward = bp.datasets.load("dar_es_salaam_wards").split(["rounds", "ward"])["R12", "Ndugumbi"]
        >>> fit = bp.fit(bp.Mixture(), ward, draws=200, seed=1, progress=False)
        >>> fit.identification()[["limit_p1", "limit_p2", "conflict"]].round(2)
           limit_p1  limit_p2  conflict
        0       0.9      0.15     False
        """
        self.estimates.require_priors("identification")
        table = self.bound.identification(self.estimates.values, RATES.index(options.choice(rate, "rate", RATES)))
        unit, length = self.panel.unit(time_unit)
        table[[f"{limit}{name}" for limit in ("", "limit_") for name in ("estimate", "lower", "upper")]] *= length
        return marked_as_users(table).assign(unit=f"per {unit}")

    def power_scaling(self) -> pd.DataFrame:
        """Show how far each estimate moves when the prior, or the data, is given slightly more or less weight.

        This needs no new fit. A flat prior is the same at any weight, so the method cannot see the effect of its
        range; ``bp.compare_priors`` can.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity of the summary. ``prior`` and ``likelihood`` are its sensitivity to each, where a
            value above 0.05 counts as sensitive. ``diagnosis`` says so in words if the prior matters. ``blind_to``
            names any flat priors.

        Examples
        --------
        >>> import bayespanel as bp
        >>> fit = bp.fit(bp.Markov(), bp.datasets.load("garki_baseline"), seed=1, progress=False)
        >>> table = fit.power_scaling()
        >>> bool((table["prior"] < table["likelihood"]).all())
        True
        """
        self.estimates.require_priors("power_scaling")
        if self.bound.observed.sampling:
            raise BayespanelError(
                "power_scaling needs a true posterior, and this is a pseudo-posterior. Use bp.compare_priors."
            )
        return power_scaling(self.estimates)
