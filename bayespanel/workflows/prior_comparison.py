"""One model under several sets of priors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.errors import unknown
from bayespanel.families.model import Model, require_model
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.workflows.batch import Batch, announce, run_fits, stacked

PriorSets = Mapping[str, Any] | Sequence[str] | None


def compare_priors(
    model: Model,
    panel: Panel,
    priors: PriorSets = None,
    *,
    by: By = None,
    seed: int | None = None,
    executor: Any = None,
    return_fits: bool = False,
    **settings: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, dict[str, Fit]]:
    """Fit under each set of priors. Returns the summaries as one table, with the set's name in ``priors``.

    `bayespanel.plot.prior_sets` draws it.

    Parameters
    ----------
    priors : dict or list, optional
        By name, the priors that replace the model's own, or the name of a built-in set; or a list of such names.
        By default, all the family's built-in sets: for `Mixture` its four; otherwise ``"default"`` (the model as it
        is) with ``"slow"`` and ``"fast"`` rates, or for `SemiMarkov` with ``"narrow"`` and ``"wide"`` shapes.
    return_fits : bool
        Return the fits too, in a dict by name, to compare their contrasts or predictions.
    executor, seed, settings
        As for `fit_many`.
    """
    options.flag(return_fits, "return_fits")
    batch = fit_prior_sets(model, panel, priors, by, seed, executor, settings)
    announce(batch)
    table = stacked(batch, "priors")
    return (table, batch.fits) if return_fits else table


def fit_prior_sets(
    model: Model, panel: Panel, priors: PriorSets, by: By, seed: int | None, executor: Any, settings: dict[str, Any]
) -> Batch:
    """The fits behind `compare_priors`."""
    built_in = require_model(model).prior_sets(float(np.median(model.bind(panel, by).observed.typical_gap)))
    if not isinstance(priors, Mapping):
        priors = {name: name for name in options.texts(priors, "priors")} if priors is not None else built_in
    jobs = {}
    for name, chosen in options.table(priors, "priors").items():
        if isinstance(chosen, str) and chosen not in {"default", *built_in}:
            raise unknown("prior set", chosen, built_in)
        variant = model.with_priors(built_in.get(chosen) if isinstance(chosen, str) else chosen)
        variant.bind(panel, by)  # a mistake in one set should not wait for the others to be sampled
        jobs[name] = (variant, panel, by)
    if not jobs:
        raise options.wrong("priors", "one set or more", priors)
    return run_fits(jobs, executor, seed, settings)
