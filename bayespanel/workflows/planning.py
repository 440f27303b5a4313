"""A design aid: how wide the intervals of a planned survey would be."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.families.model import Model
from bayespanel.inference.posterior import quiet_fit
from bayespanel.inference.running import settle_seed
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.simulation import simulate, with_values
from bayespanel.workflows import batch
from bayespanel.workflows.calibration import STUDY_SETTINGS, against_truth

_DESIGN = ["people", "gap", "visits"]


@with_shared_options
def plan(
    model: Model,
    *,
    people: int | Sequence[int],
    gap: float | Sequence[float],
    visits: int | Sequence[int] = 2,
    rates: Mapping[str, float] | None = None,
    values: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
    covariates: pd.DataFrame | None = None,
    time_unit: str | None = None,
    replicates: int = 20,
    seed: int | None = None,
    executor: Any = None,
    **settings: Any,
) -> pd.DataFrame:
    """Find how precise a planned survey would be, for each size and spacing that you are considering.

    Surveys are simulated at the rates that you expect, and each is fitted with the model's priors.

    Parameters
    ----------
    model
        The model to simulate from and to fit.
    people
        The number of people, or a list of numbers to compare.
    gap
        The time between visits, in ``time_unit``, or a list of such times.
    visits
        The number of visits for each person, or a list of numbers.
    rates
        The true rate of each transition, per ``time_unit``, as in ``{"negative -> positive": 0.01, ...}``.
    values
        A true value for every other parameter, named as in the model's priors, such as ``{"sensitivity": 0.8}``.
    initial
        The share of people in each state at the first visit. By default the states that can be left have equal shares.
    covariates
        A DataFrame that describes the population. Each survey draws its people from these rows, with replacement.
    time_unit
        The unit of ``gap`` and of the rates, such as ``"day"``. By default it is unnamed.
    replicates
        The number of surveys to simulate for each design.
    seed
        A whole number that fixes the random draws. By default each call gives different ones.
    {executor}
    **settings
        Options of ``bp.fit`` for every fit. By default each has 2 chains of 500 draws.

    Returns
    -------
    pandas.DataFrame
        A row for each quantity under each combination of ``people``, ``gap`` and ``visits``. ``width`` is the mean
        width of its 95% interval, and ``relative_width`` is that width divided by the ``truth``. ``coverage`` is the
        share of the intervals that held the truth.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = {"negative -> positive": 0.01, "positive -> negative": 0.005}
    >>> table = bp.plan(bp.Markov(), rates=rates, people=[100, 5000], gap=60, time_unit="day", replicates=2, seed=1)
    >>> width = table.groupby("people")["relative_width"].mean()
    >>> bool(width[5000] < width[100])
    True
    """
    true = with_values(model, rates, values)
    fitted = model.with_transitions(list(rates)) if rates else model
    uses_covariates = any(getattr(model, name, None) for name in ("formula", "initial_formula", "clock"))
    if covariates is not None and not uses_covariates:
        warnings.warn("covariates has no effect, because the model uses none.", BayespanelWarning, stacklevel=2)
    designs = itertools.product(
        [options.whole(count, "people", 1) for count in options.items(people, "people")],
        [options.number(length, "gap", above=0) for length in options.items(gap, "gap")],
        [options.whole(count, "visits", 2) for count in options.items(visits, "visits")],
    )
    runs = list(itertools.product(designs, range(options.whole(replicates, "replicates", 1))))
    layout, settings = {"initial": initial, "time_unit": time_unit}, STUDY_SETTINGS | batch.sampler_settings(settings)
    tasks = {
        (design, replicate): partial(_survey, true, fitted, covariates, layout, settings, *design, own)
        for (design, replicate), own in zip(runs, batch.seeds(settle_seed(seed), len(runs)), strict=True)
    }
    tables, failures = batch.run(tasks, executor)
    if failures:
        first = next(iter(failures.values()))
        message = f"{len(failures)} of {len(runs)} simulated surveys failed. The first said: {first}"
        if not tables:
            raise BayespanelError(message)
        warnings.warn(message, BayespanelWarning, stacklevel=2)
    table = pd.concat([rows.assign(**dict(zip(_DESIGN, design, strict=True))) for (design, _), rows in tables.items()])
    table["width"] = table["upper"] - table["lower"]
    table["coverage"] = table["truth"].between(table["lower"], table["upper"])
    table["relative_width"] = table["width"] / table["truth"].abs()
    groups = table.groupby([*_DESIGN, "quantity", "from", "to", "term", "unit"], dropna=False, sort=False)
    return groups[["truth", "width", "relative_width", "coverage"]].mean().reset_index()


def _survey(
    true: Model,
    fitted: Model,
    population: pd.DataFrame | None,
    layout: dict[str, Any],
    settings: dict[str, Any],
    people: int,
    gap: float,
    visits: int,
    seed: int,
) -> pd.DataFrame:
    """Simulate one survey from the ``true`` model, fit it, and set the estimates beside the truth."""
    rng = np.random.default_rng(seed)
    sample = None if population is None else population.sample(people, replace=True, random_state=rng)
    panel = simulate(
        true, people=people, times=gap * np.arange(visits), covariates=sample, seed=int(rng.integers(2**31)), **layout
    )
    bound = true.bind(panel, None)
    table = against_truth(quiet_fit(fitted, panel, None, seed, **settings), bound, bound.draw_prior(1, rng))
    return table[~table["quantity"].str.startswith("initial_")]
