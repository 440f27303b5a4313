"""MleFit: a maximum-likelihood fit."""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.parameters.values import draw_count
from bayespanel.errors import BayespanelError, BayespanelWarning, listing
from bayespanel.results import storage
from bayespanel.results.diagnostics import linked
from bayespanel.results.optimum import Optimum, standard_error
from bayespanel.results.option_docs import with_shared_options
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
    """A maximum-likelihood fit, as ``bp.mle`` or ``bp.load`` returns it.

    In every table, ``lower`` and ``upper`` are the ends of a confidence interval, and ``se`` is the standard error.
    Intervals are normal on the log or logit scale. Where the likelihood is far from normal, the summary gives the
    limits of the profile likelihood instead. ``status`` is ``"ok"``, or ``"boundary"`` if the estimate is at a limit
    such as a rate of 0, or ``"none"`` if there is no single, finite estimate.

    A prediction has a column ``assumes`` if it holds something fixed, and a column ``outside_data`` if it goes beyond
    the covariates, dates or length of follow-up in the data.

    Attributes
    ----------
    model
        The model that was fitted.
    panel
        The data that it was fitted to.
    by
        The names of the columns that divide the data into strata.
    seed
        The seed of the searches' starting points, which the checks use too.
    warnings
        Everything that the fit warned of, as a list of sentences.
    parameter_count
        The number of parameters that were estimated, in all strata together.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.parameter_count, round(fit.aic, 1)
    (2, 952.6)
    """

    estimates: Optimum
    parameter_count: int

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, summed over all strata and without multinomial constants.

        If the likelihood has no maximum, this is the value that it rises towards.
        """
        return float(self.estimates.log_likelihoods.sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which is lower for a better model of the same data.

        With weights or clusters, the weights are scaled to a mean of 1, and each parameter counts as its design effect.
        """
        return 2 * self.penalty + self.deviance

    @property
    def penalty(self) -> float:
        """The number of parameters that AIC counts."""
        effective = self.estimates.effective_parameters
        return self.parameter_count if effective is None else effective

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, with any weights scaled to a mean of 1."""
        sampling = self.bound.observed.sampling
        return -2 * self.log_likelihood / (sampling.mean_weight if sampling else 1.0)

    @property
    def title(self) -> str:
        return f"{self.estimates.name} (log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f})"

    @with_shared_options
    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model, data and estimates in one netCDF file, which ``bp.load`` opens.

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
        >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
        >>> fit.save("garki.nc")
        >>> bp.load("garki.nc").aic == fit.aic
        True
        """
        details = {
            "log_likelihoods": self.estimates.log_likelihoods.tolist(),
            "parameter_count": self.parameter_count,
            "effective_parameters": self.estimates.effective_parameters,
        }
        points = storage.labelled(self.bound, self.estimates.values, {"point": draw_count(self.estimates.values)})
        storage.save(self, path, {"mle": points}, details)

    def wald_tests(self) -> pd.DataFrame:
        """Test each effect against having none: that a ratio or a shape is 1, or that two species do not interact.

        Returns
        -------
        pandas.DataFrame
            A row for each such quantity of the summary, with its ``estimate``, Wald's statistic ``z`` and the
            two-sided ``p_value``. It has no rows if the model has nothing to test.

        Examples
        --------
        >>> import bayespanel as bp
        >>> fit = bp.mle(bp.Markov(formula="bednet"), bp.datasets.load("simulated_cohort"))
        >>> fit.wald_tests()[["from", "to", "term", "estimate", "p_value"]].round(2)
               from        to         term  estimate  p_value
        0  negative  positive  bednet[yes]      0.47     0.00
        1  positive  negative  bednet[yes]      1.03     0.91
        """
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
        """Test whether the rates are constant, against their rising or falling in a straight line over time.

        It needs visits, and a ``Markov`` or ``TwoSpecies`` fit without cuts, curves in time, treatment, weights or
        clusters. It rejects too often for a transition with few events, and warns if there are fewer than 10.

        Returns
        -------
        pandas.DataFrame
            For each stratum, a row for each transition and a row ``"all"`` for one trend that they share. ``z`` is
            positive where the rate rises with time, and ``p_value`` is two-sided.

        Examples
        --------
        >>> import bayespanel as bp
        >>> bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort")).score_test().round(2)[["from", "to", "p_value"]]
               from        to  p_value
        0  negative  positive     0.01
        1  positive  negative     0.01
        2       all       all     0.06
        """
        bound = self.bound
        if bound.observed.sampling:
            raise BayespanelError(
                "The score test is for simple samples. Compare with a fit that has cuts, by bp.compare."
            )
        table = score_test(self.model, self.panel, bound, self.estimates.along_the_axes())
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
