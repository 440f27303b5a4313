"""Effects of the covariates at a visit on what is read or measured there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.effects import Targets, declare_predictor
from bayespanel.core.regression.formula import Formula
from bayespanel.core.regression.predictor import LinearPredictor, Profiles
from bayespanel.errors import BayespanelError, listing


@dataclass(frozen=True, eq=False)
class VisitEffects:
    option: str  # the formula's name
    predictor: LinearPredictor
    table: Expr  # of coefficients, with a baseline of zero
    data: pd.DataFrame  # the covariates that were fitted

    @staticmethod
    def declare(
        parameters: Declarations,
        observed: Observed,
        option: str,
        formula: Formula,
        targets: Targets,
        needed: np.ndarray,
        **settings: Any,
    ) -> "VisitEffects":
        """Declare effects that act at the visits marked ``needed``. The ``settings`` go to `declare_predictor`."""
        data = _covariates(observed, option, formula.columns, needed)[needed].reset_index(drop=True)
        design = Design([formula], data).for_targets(len(targets.labels))
        predictor = declare_predictor(parameters, design, targets, data, observed.weight[needed] + 1e-9, **settings)
        table = concatenate([np.zeros((parameters.strata, 1, len(targets.labels))), predictor.effects], axis=1)
        return VisitEffects(option, predictor, table, data)

    def profiles(self, observed: Observed, needed: np.ndarray) -> Profiles:
        """Each visit's profile. At one that is not ``needed``, a missing or new value gives way to a fitted one."""
        data = _covariates(observed, self.option, list(self.data), needed)
        for name, fitted in self.data.items():
            if isinstance(fitted.dtype, pd.CategoricalDtype):
                own = data[name].astype(object)
                data[name] = own.where(needed | own.isin(fitted.unique()), fitted.iloc[0])
            else:
                values = np.unique(fitted)
                nearest = values[np.searchsorted(values[:-1], data[name].fillna(fitted.iloc[0]))]
                data[name] = data[name].where(needed, nearest)
        return self.predictor.profiles(observed.stratum, data)


def _covariates(observed: Observed, option: str, columns: Any, needed: np.ndarray) -> pd.DataFrame:
    data = pd.DataFrame({name: observed.panel.column(name) for name in columns})
    for name in columns:
        if (is_missing := needed & data[name].isna()).any():
            raise BayespanelError(
                f"{observed.panel.source}: {option} needs {name!r} at each visit with a result, and it is missing in "
                f"rows {listing(np.unique(observed.visits.row[is_missing]))}. Fill it in, or remove those results."
            )
    return data
