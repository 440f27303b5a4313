"""Simulation-based calibration: draw parameters from the prior, simulate, fit, and rank the truth."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values, select_draws
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model, require_model
from bayespanel.inference.posterior import quiet_fit
from bayespanel.inference.running import settle_seed
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import joined, quantiles, quantity_table
from bayespanel.workflows import batch

THINNED = 99  # the draws among which the truth is ranked
BINS = 10  # of those ranks
_LEVEL = 0.01  # for all the tests together
MEASURES = ["replicate", "truth", "estimate", "lower", "upper", "rank"]
STUDY_SETTINGS = {"chains": 2, "draws": 500}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The outcome of ``bp.calibrate``.

    Attributes
    ----------
    replicates
        A table with a row for each ``replicate`` and quantity. It has the ``truth``, the ``estimate`` with its
        ``lower`` and ``upper`` 95% limits, and the ``rank`` of the truth among 99 posterior draws.
    failures
        The error message of each replicate that could not be fitted, in a dict by the replicate's number.
    seed
        The seed that was used. Give it again to repeat the calibration.

    Examples
    --------
    >>> import bayespanel as bp
    >>> result = bp.calibrate(bp.Markov(), bp.datasets.load("garki_infants_followup"), replicates=2, seed=1)
    >>> bool(result.replicates["rank"].between(0, 99).all()), result.failures
    (True, {})
    """

    replicates: pd.DataFrame
    failures: dict[int, str]
    seed: int

    def summary(self) -> pd.DataFrame:
        """Give the coverage of each quantity's intervals, with tests of whether it is as it should be.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity. ``coverage`` is the share of the ``replicates`` whose 95% interval held the
            truth, and ``coverage_p`` is the p-value of a binomial test that this share is 95%. ``uniformity_p`` is
            that of a chi-squared test that all ranks are equally likely. ``width`` is the intervals' mean width.

        Examples
        --------
        >>> import bayespanel as bp
        >>> result = bp.calibrate(bp.Markov(), bp.datasets.load("garki_infants_followup"), replicates=2, seed=1)
        >>> list(result.summary().columns[-5:])
        ['replicates', 'coverage', 'coverage_p', 'uniformity_p', 'width']
        """
        keys = [name for name in self.replicates if name not in MEASURES]
        by_quantity = self.replicates.groupby(keys, dropna=False, sort=False)
        return by_quantity.apply(_judged).reset_index().astype({"replicates": int})

    @property
    def passed(self) -> bool:
        """Whether every fit succeeded, and no test in the summary rejects at 1% after Bonferroni's correction."""
        tests = self.summary()[["coverage_p", "uniformity_p"]].to_numpy()
        return not self.failures and bool(tests.min() > _LEVEL / tests.size)

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all").to_string(index=False, na_rep="", float_format="{:.3g}".format)
        return f"Calibration {'passed' if self.passed else 'FAILED'} ({len(self.failures)} fits failed)\n{table}"


def _judged(rows: pd.DataFrame) -> pd.Series:
    """One quantity's row of the summary, from its replicates."""
    count, covered = len(rows), int(rows["truth"].between(rows["lower"], rows["upper"]).sum())
    smaller_tail = min(special.bdtr(covered, count, 0.95), special.bdtrc(covered - 1, count, 0.95))
    in_bins, expected = np.bincount(rows["rank"].astype(int) * BINS // (THINNED + 1), minlength=BINS), count / BINS
    return pd.Series(
        {
            "replicates": count,
            "coverage": covered / count,
            "coverage_p": min(1.0, 2 * smaller_tail),
            "uniformity_p": special.chdtrc(BINS - 1, ((in_bins - expected) ** 2).sum() / expected),
            "width": (rows["upper"] - rows["lower"]).mean(),
        }
    )


@with_shared_options
def calibrate(
    model: Model,
    panel: Panel,
    *,
    by: By = None,
    replicates: int = 200,
    fit_with: Model | None = None,
    seed: int | None = None,
    executor: Any = None,
    **settings: Any,
) -> Calibration:
    """Check by simulation that a model's intervals cover the truth as often as they should.

    Each replicate draws true values from the priors, simulates your survey with them, and fits the result. If all is
    well, 95% of the intervals hold the truth, and the truth is equally likely to have any rank among the draws.

    Parameters
    ----------
    model
        The model to simulate from. The true values come from its priors.
    panel
        The data whose design is to be copied: the people, their visits and their covariates.
    {by}
    replicates
        The number of surveys to simulate and fit.
    fit_with
        Another model to fit to the simulated surveys, to see what a wrong assumption costs. By default ``model``
        itself is fitted.
    seed
        A whole number that fixes the random draws. By default a new one is chosen, and kept in the result.
    {executor}
    **settings
        Options of ``bp.fit`` for every fit. By default each has 2 chains of 500 draws.

    Returns
    -------
    Calibration
        Its ``passed`` is the verdict, and its ``summary()`` has the coverage of each quantity.

    Examples
    --------
    Three replicates show the form of the result. A real check needs a hundred or more.

    >>> import bayespanel as bp
    >>> result = bp.calibrate(bp.Markov(), bp.datasets.load("garki_infants_followup"), replicates=3, seed=1)
    >>> result.summary()[["quantity", "replicates"]]
             quantity  replicates
    0            rate           3
    1            rate           3
    2  log_likelihood           3
    """
    require_model(model).bind(panel, by)
    seed, settings = settle_seed(seed), STUDY_SETTINGS | batch.sampler_settings(settings)
    fitted = model if fit_with is None else require_model(fit_with)
    tasks = {
        at: partial(_replicate, model, fitted, panel, by, own, settings)
        for at, own in enumerate(batch.seeds(seed, options.whole(replicates, "replicates", 1)))
    }
    tables, failures = batch.run(tasks, executor)
    if not tables:
        raise BayespanelError(f"Every replicate failed. The first said: {failures[0]}")
    numbered = [table.assign(replicate=at) for at, table in tables.items()]
    return Calibration(pd.concat(numbered, ignore_index=True), failures, seed)


def _replicate(model: Model, fitted: Model, panel: Panel, by: By, seed: int, settings: dict[str, Any]) -> pd.DataFrame:
    rng, bound = np.random.default_rng(seed), model.bind(panel, by)
    truth = bound.draw_prior(1, rng)
    fit = quiet_fit(fitted, bound.replicate(truth, rng), by, int(rng.integers(2**31)), **settings)
    table = against_truth(fit, bound, truth)
    if fitted is model and truth.keys() == fit.estimates.values.keys():
        # A fit that ignored the data would pass for every parameter, but not for the log-likelihood.
        draws, true = (
            fit.bound.by_stratum(v).sum(axis=1) for v in (fit.estimates.values, select_draws(truth, slice(1)))
        )
        row = {"quantity": "log_likelihood", "truth": true[0], **quantiles(draws, 0.95), "rank": _rank(draws, true[0])}
        table = pd.concat([table, pd.DataFrame([row])], ignore_index=True)
    return table


def _rank(draws: Reals, truth: Reals) -> Reals:
    return (draws[np.linspace(0, len(draws) - 1, THINNED).astype(int)] < truth).sum(axis=0)


def against_truth(fit: Fit, bound: BoundModel, truth: Values) -> pd.DataFrame:
    """Set the fit's estimates beside the ``truth``, for each quantity that the simulated model ``bound`` has too."""
    true_values = zip(bound.quantities, bound.reported(truth), strict=True)
    known = {(quantity.name, *quantity.rows): values[0] for quantity, values in true_values}
    tables = []
    for quantity, draws in zip(fit.bound.quantities, fit.estimates.reported, strict=True):
        if (key := (quantity.name, *quantity.rows)) in known and quantity.scale != "sign":
            if quantity.cycle:  # 28 December is close to 3 January
                draws = draws + quantity.cycle * np.round((known[key] - draws.mean(axis=0)) / quantity.cycle)
            columns = {"truth": known[key], **quantiles(draws, 0.95), "rank": _rank(draws, known[key])}
            tables.append(quantity_table(fit.bound, quantity, columns, fit.time_unit))
    if not tables:
        raise BayespanelError("The simulated and the fitted model have no quantity in common.")
    table = joined(tables)
    is_free = table["lower"] * (1 + 1e-9 * np.sign(table["lower"])) < table["upper"]
    return table[is_free].reset_index(drop=True)
