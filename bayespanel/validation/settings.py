"""How a validation run fits its models."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.families.model import Model
from bayespanel.inference.posterior import fit
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.fit import Fit
from bayespanel.validation.cells import NO_POSTERIOR, keyed

Intervals = Mapping[tuple[str, ...], np.ndarray]


@dataclass(frozen=True)
class Settings:
    """The options of `validate` that the papers' checks share."""

    posterior: bool
    draws: int
    seed: int

    def fit(self, model: Model, panel: Panel, by: By = None) -> Fit | None:
        """The posterior, or None if none is wanted."""
        if not self.posterior:
            return None
        return fit(model, panel, by=by, seed=self.seed, draws=self.draws, progress=False)


def intervals(result: Fit | None, table: Callable[[Fit], pd.DataFrame], *keys: str) -> Intervals:
    """The estimate, lower and upper limit in each row of one of a fit's tables. Without a fit, NaN."""
    if result is None:
        return defaultdict(lambda: np.array(NO_POSTERIOR))
    rows = keyed(table(result), *keys)
    return {key: np.array([row["estimate"], row["lower"], row["upper"]]) for key, row in rows.items()}
