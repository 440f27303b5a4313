"""One assumption at several fixed values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.errors import BayespanelError, naming
from bayespanel.families.model import Model, require_model
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.results.option_docs import with_shared_options
from bayespanel.workflows.batch import Batch, announce, run_fits, stacked


@with_shared_options
def vary(
    model: Model,
    panel: Panel,
    parameter: str | Sequence[str],
    values: Sequence[float],
    *,
    by: By = None,
    seed: int | None = None,
    executor: Any = None,
    return_fits: bool = False,
    **settings: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, dict[float, Fit]]:
    """Fit with one parameter fixed at each of several values, to see how far the results rest on it.

    Parameters
    ----------
    {model, panel}
    parameter
        The parameter to fix, named as in the model's priors, such as ``"sensitivity"`` or ``"epsilon"``. To fix only
        one part of it, add that part after a comma or in a list: ``"shape, positive"`` or ``["rate", "1 -> 2"]``.
    values
        Two or more different values to fix it at. Rates are in the data's time unit.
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
        The rows of each fit's summary. The first column is named after the parameter, and has its value.
        ``bp.plot.vary`` draws the table, and ``bp.tipping_points`` finds where a conclusion changes.
        With ``return_fits=True``, you get this table and a dict of the fits by value.

    Examples
    --------
    >>> import bayespanel as bp
    >>> adults = bp.datasets.load("garki_baseline").split("age")[("44+",)]
    >>> table = bp.vary(bp.Markov(), adults, "sensitivity", [0.8, 1], seed=1, draws=100)
    >>> table.query("quantity == 'rate' and to == 'negative'")["sensitivity"].tolist()
    [0.8, 1.0]
    """
    options.flag(return_fits, "return_fits")
    batch = fit_values(model, panel, parameter, values, by, seed, executor, settings)
    announce(batch)
    table = stacked(batch, column_for(parameter))
    return (table, batch.fits) if return_fits else table


def column_for(parameter: str | Sequence[str]) -> str:
    return ", ".join(_nested_keys(parameter))


def fit_values(
    model: Model,
    panel: Panel,
    parameter: str | Sequence[str],
    values: Sequence[float],
    by: By,
    seed: int | None,
    executor: Any,
    settings: dict[str, Any],
    check: Callable[[Model], None] = lambda _: None,
) -> Batch:
    """The fits behind `vary`. Each model goes to ``check`` before any is sampled."""
    path, numbers = _nested_keys(parameter), options.items(values, "values")
    if len(numbers) < 2 or not all(map(options.is_number, numbers)) or len(set(numbers)) < len(numbers):
        raise options.wrong("values", "two or more different numbers", values)
    _refuse_to_lose_a_prior(require_model(model), path)
    jobs = {}
    for value in sorted(map(float, numbers)):
        change: Any = value
        for key in reversed(path):
            change = {key: change}
        with naming(f"With {column_for(path)} at {value:g}"):
            variant = model.with_priors(change)
            variant.bind(panel, by)  # a mistake in one value should not wait for the others to be sampled
        check(variant)
        jobs[value] = (variant, panel, by)
    return run_fits(jobs, executor, seed, settings)


def _nested_keys(parameter: str | Sequence[str]) -> list[str]:
    keys = parameter.split(",") if isinstance(parameter, str) else options.texts(parameter, "parameter")
    if not keys or not all(key.strip() for key in keys):
        raise options.wrong("parameter", "the name of a prior, such as 'sensitivity'", parameter)
    return [tidy_label(key.strip()) for key in keys]


def _refuse_to_lose_a_prior(model: Model, path: Sequence[str]) -> None:
    entry: Any = model.given_priors()
    for depth, key in enumerate(path[:-1], 1):
        entry = entry.get(key, {})
        if not isinstance(entry, Mapping):
            raise BayespanelError(
                f"The model has one prior for all of {column_for(path[:depth])}, which fixing {path[depth]!r} alone "
                "would replace. Write that prior as a dict, with a key for each part."
            )
