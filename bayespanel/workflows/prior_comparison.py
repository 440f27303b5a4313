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
from bayespanel.results.option_docs import with_shared_options
from bayespanel.workflows.batch import Batch, announce, run_fits, stacked

PriorSets = Mapping[str, Any] | Sequence[str] | None


@with_shared_options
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
    """Fit one model under several sets of priors, to see how much the priors decide.

    Parameters
    ----------
    {model, panel}
    priors
        A list of the names of built-in sets, or a dict of sets by names of your own. Each set in a dict is either
        the name of a built-in one, or priors that replace the model's own.

        By default all the model's built-in sets are used. ``Mixture`` has ``"stated"``, ``"tabulated"``, ``"soft"``
        and ``"weak"``. The other models have ``"default"``, which is the model as it is, with ``"slow"`` and
        ``"fast"`` rates or, for ``SemiMarkov``, with ``"narrow"`` and ``"wide"`` shapes.
    {by}
    seed
        A whole number from which each fit's own seed follows. By default each call gives different draws.
    {executor}
    return_fits
        Whether to return the fits too, so that you can compare their predictions or contrasts.
    **settings
        Options of ``bp.fit`` for every fit, such as ``draws=500``.

    Returns
    -------
    pandas.DataFrame
        The rows of each fit's summary, with the name of its set in a first column, ``priors``.
        ``bp.plot.prior_sets`` draws it. With ``return_fits=True``, you get this table and a dict of the fits by name.

    Examples
    --------
    >>> import bayespanel as bp
    >>> table = bp.compare_priors(bp.Markov(), bp.datasets.load("garki_baseline"), seed=1, draws=100)
    >>> table["priors"].unique().tolist()
    ['default', 'slow', 'fast']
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
    typical_gap = float(np.median(require_model(model).bind(panel, by).observed.typical_gap))
    built_in = model.prior_sets(typical_gap)
    if priors is None:
        priors = built_in
    elif not isinstance(priors, Mapping):
        priors = {name: name for name in options.texts(priors, "priors")}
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
