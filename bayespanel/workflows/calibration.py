"""Simulation-based calibration: draw parameters from the prior, simulate, fit, and rank the truth."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values, some
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model, require_model
from bayespanel.inference.posterior import quiet_fit
from bayespanel.inference.running import settle_seed
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.results.tables import joined, quantiles, quantity_table
from bayespanel.workflows import batch

THINNED, BINS, _LEVEL = 99, 10, 0.01
MEASURES = ["replicate", "truth", "estimate", "lower", "upper", "rank"]
STUDY_SETTINGS = {"chains": 2, "draws": 500}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """``replicates`` has a row for each replicate and quantity: its ``truth``, estimate, interval and ``rank``
    among 99 posterior draws. ``failures`` holds the message of each replicate that could not be fitted.
    """

    replicates: pd.DataFrame
    failures: dict[int, str]
    seed: int

    def summary(self) -> pd.DataFrame:
        """By quantity: the ``coverage`` of 95% intervals and its binomial test, a chi-squared test that the ranks
        are uniform, and the mean interval ``width``.
        """

        def judge(rows: pd.DataFrame) -> pd.Series:
            count, covered = len(rows), int(rows["truth"].between(rows["lower"], rows["upper"]).sum())
            expected = count / BINS
            filled = np.bincount(rows["rank"].astype(int) * BINS // (THINNED + 1), minlength=BINS)
            tail = min(special.bdtr(covered, count, 0.95), special.bdtrc(covered - 1, count, 0.95))
            return pd.Series(
                {
                    "replicates": count,
                    "coverage": covered / count,
                    "coverage_p": min(1.0, 2 * tail),
                    "uniformity_p": special.chdtrc(BINS - 1, ((filled - expected) ** 2).sum() / expected),
                    "width": (rows["upper"] - rows["lower"]).mean(),
                }
            )

        keys = [name for name in self.replicates if name not in MEASURES]
        return (
            self.replicates.groupby(keys, dropna=False, sort=False)
            .apply(judge)
            .reset_index()
            .astype({"replicates": int})
        )

    @property
    def passed(self) -> bool:
        """Whether no fit failed, and no test rejects at 1% after Bonferroni's correction."""
        tests = self.summary()[["coverage_p", "uniformity_p"]].to_numpy()
        return not self.failures and bool(tests.min() > _LEVEL / tests.size)

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all").to_string(index=False, na_rep="", float_format="{:.3g}".format)
        return f"Calibration {'passed' if self.passed else 'FAILED'} ({len(self.failures)} fits failed)\n{table}"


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
    """Check that posteriors are calibrated on the design of ``panel``: its people, visits and covariates.

    Parameters
    ----------
    fit_with : model, optional
        Fit this model to data simulated from ``model``, to see what a wrong assumption costs.
    executor, seed, settings
        As for `fit_many`. By default each fit has 2 chains of 500 draws.
    """
    require_model(model).bind(panel, by)
    seed, settings = settle_seed(seed), STUDY_SETTINGS | batch.checked(settings)
    fitted = model if fit_with is None else require_model(fit_with)
    tasks = {
        at: partial(_replicate, model, fitted, panel, by, own, settings)
        for at, own in enumerate(batch.seeds(seed, options.whole(replicates, "replicates", 1)))
    }
    tables, failures = batch.run(tasks, executor)
    if not tables:
        raise BayespanelError(f"Every replicate failed. The first said: {failures[0]}")
    return Calibration(
        pd.concat([table.assign(replicate=at) for at, table in tables.items()], ignore_index=True), failures, seed
    )


def _replicate(model: Model, fitted: Model, panel: Panel, by: By, seed: int, settings: dict[str, Any]) -> pd.DataFrame:
    rng, bound = np.random.default_rng(seed), model.bind(panel, by)
    truth = bound.draw_prior(1, rng)
    fit = quiet_fit(fitted, bound.replicate(truth, rng), by, int(rng.integers(2**31)), **settings)
    table = against_truth(fit, bound, truth)
    if (
        fitted is model and truth.keys() == fit.estimates.values.keys()
    ):  # a fit that ignored the data would fail only this
        draws, true = (fit.bound.by_stratum(v).sum(axis=1) for v in (fit.estimates.values, some(truth, slice(1))))
        row = {"quantity": "log_likelihood", "truth": true[0], **quantiles(draws, 0.95), "rank": _rank(draws, true[0])}
        table = pd.concat([table, pd.DataFrame([row])], ignore_index=True)
    return table


def _rank(draws: Reals, truth: Reals) -> Reals:
    return (draws[np.linspace(0, len(draws) - 1, THINNED).astype(int)] < truth).sum(axis=0)


def against_truth(fit: Fit, bound: BoundModel, truth: Values) -> pd.DataFrame:
    """Each quantity that the fit estimates and that ``bound`` has at ``truth``."""
    known = {(r.name, *r.rows): values[0] for r, values in zip(bound.quantities, bound.reported(truth), strict=True)}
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
    return table[table["lower"] * (1 + 1e-9 * np.sign(table["lower"])) < table["upper"]].reset_index(drop=True)
