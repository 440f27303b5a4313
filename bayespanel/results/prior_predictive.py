"""What a model's priors say about its rates, before any data."""

import numpy as np
import pandas as pd

from bayespanel import limits, options
from bayespanel.families.model import Model, require_model
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import joined, quantity_table


@options.strict
@with_shared_options
def prior_predictive(
    model: Model, panel: Panel, *, by: By = None, draws: int = 1000, seed: int | None = None
) -> pd.DataFrame:
    """Show what the priors say about the rates before any data are used.

    Parameters
    ----------
    model
        The model, with its priors.
    panel
        The data. Only their design is used: the states, gaps, strata and covariates.
    {by}
    draws
        The number of draws from the prior.
    seed
        A whole number that fixes the random draws. By default each call gives different ones.

    Returns
    -------
    pandas.DataFrame
        A row for each ``draw`` of each quantity that a fit's summary would show, with its ``value`` and ``unit``.
        The columns that name the quantity are those of the summary.

    Examples
    --------
    >>> import bayespanel as bp
    >>> model = bp.Markov(priors={"rate": bp.uniform(0.001, 0.1)})
    >>> draws = bp.prior_predictive(model, bp.datasets.load("garki_baseline"), draws=200, seed=1)
    >>> len(draws), bool(draws["value"].between(0.001, 0.1).all())
    (400, True)
    """
    bound, draws = require_model(model).bind(panel, by), options.whole(draws, "draws", 1)
    size = sum(quantity.value.size for quantity in bound.quantities)
    limits.check(draws * size, limits.DRAWS_TIMES_PARAMETERS // 10, "draws times quantities", "Ask for fewer draws.")
    rng = options.generator(seed)
    tables = []
    for quantity, values in zip(bound.quantities, bound.reported(bound.draw_prior(draws, rng)), strict=True):
        if quantity.scale != "sign":
            table = quantity_table(bound, quantity, {"draw": values[0], "value": values[0]}, panel.time_unit)
            draw, value = np.tile(np.arange(draws), len(table)), np.moveaxis(values, 0, -1).ravel()
            tables.append(table.loc[table.index.repeat(draws)].assign(draw=draw, value=value))
    return joined(tables)
