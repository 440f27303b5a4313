"""What a model's priors say about its rates, before any data."""

import numpy as np
import pandas as pd

from bayespanel import limits, options
from bayespanel.families.model import Model, require_model
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.tables import joined, quantity_table


@options.strict
def prior_predictive(
    model: Model, panel: Panel, *, by: By = None, draws: int = 1000, seed: int | None = None
) -> pd.DataFrame:
    """Draws from the prior of every quantity in the summary: its columns, then ``draw`` and ``value``.

    The panel supplies only its design: states, gaps, strata and covariates.
    """
    bound, draws = require_model(model).bind(panel, by), options.whole(draws, "draws", 1)
    size = sum(quantity.value.size for quantity in bound.quantities)
    limits.check(draws * size, limits.DRAWS_TIMES_PARAMETERS // 10, "draws times quantities", "Ask for fewer draws.")
    rng = options.generator(seed)
    tables = []
    for quantity, values in zip(bound.quantities, bound.reported(bound.draw_prior(draws, rng)), strict=True):
        if quantity.scale != "sign":
            table = quantity_table(bound, quantity, {"draw": values[0], "value": values[0]}, panel.time_unit)
            table = table.loc[table.index.repeat(draws)]
            tables.append(
                table.assign(draw=np.tile(np.arange(draws), values[0].size), value=np.moveaxis(values, 0, -1).ravel())
            )
    return joined(tables)
