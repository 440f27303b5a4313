"""Incidence across the mixture's strata: log-normal about a level for each pool, times the effects of a formula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, exp, log
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.distributions import DISTRIBUTIONS
from bayespanel.core.parameters.labels import joined
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.effects import Targets, declare_predictor
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, unknown
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Pooling:
    centre: Expr  # by stratum: the mean of log incidence
    sd: Expr
    quantities: Sequence[Quantity]

    def log_density(self, log_rate: Expr) -> Expr:
        return DISTRIBUTIONS["normal"].log_density((log_rate - self.centre) / self.sd, 0.0, 1.0) - log(self.sd)


def with_formula_columns(panel: Panel, by: tuple[str, ...], formula: Formula) -> tuple[str, ...]:
    """``by``, and as few of the formula's columns as give each stratum one value of them all."""
    starts, added = panel.visits.starts, []
    codes = {name: row_codes(panel.column(name).iloc[starts]) for name in formula.columns}
    stratum = row_codes(panel.strata(by)[0][starts])
    for name in sorted(codes, key=lambda name: -codes[name].max(initial=0)):
        finer = row_codes(stratum, codes[name])
        if finer.max(initial=0) > stratum.max(initial=0):
            stratum = finer
            added.append(name)
    return (*by, *(name for name in formula.columns if name in added))


def declare_pooling(parameters: Declarations, observed: Observed, pool: str | None, formula: Formula) -> Pooling:
    member, levels = _pools(observed, pool, formula)
    typical = Prior("lognormal", (math.log(0.3 / np.median(observed.typical_gap)), 1.5))
    level = parameters.add("pooled_rate", {"pool": levels}, typical, shared=True)
    sd = parameters.add("pool_sd", {}, Prior("gamma", (2.0, 3.0)), shared=True)
    pair = observed.graph.pairs[:1]
    centre = log(level)[member]
    reported, effects = level, []
    terms = levels
    if formula.columns:
        starts = observed.visits.starts
        if not observed.is_followed.all():
            name = observed.stratum_names[int(np.argmin(observed.is_followed))]
            raise BayespanelError(f"Nobody in ({name}) was seen twice, so formula cannot use it. Leave it out.")
        _, first_gaps = np.unique(observed.stratum[starts], return_index=True)
        data = observed.frame(starts[first_gaps])  # one row for each stratum
        design = Design([formula], data)
        targets = Targets([observed.graph.labels[0]], np.zeros(1, int), pair)
        predictor = declare_predictor(parameters.for_all_strata(), design, targets, data, np.ones(len(data)))
        # A default prior is on incidence at the covariates' means, and the user's on the one that is reported.
        at_means = predictor.shift * ("pooled_rate" in parameters.given)
        table = concatenate([at_means, predictor.effects], axis=1)
        centre = centre + predictor.profiles(np.zeros(len(data), int), data).apply(table)[:, 0]
        reported = level * exp((at_means - predictor.shift).reshape(1))
        effects = [replace(quantity, value=quantity.value[0], shared=True) for quantity in predictor.quantities]
        terms = [joined(name if pool else None, design.baseline()) for name in levels]
    quantities = [
        Quantity("pooled_rate", reported, pairs=pair * len(levels), term=terms, per_time=1, shared=True),
        Quantity("pool_sd", sd.reshape(1), pairs=pair, shared=True),
    ]
    if later := [f"{name} vs {levels[0]}" for name in levels[1:]]:
        ratio, pairs = level[1:] / level[0], pair * len(later)
        quantities.append(Quantity("rate_ratio", ratio, pairs=pairs, term=later, shared=True))
        quantities.append(
            Quantity("decline", 1.0 - ratio, pairs=pairs, term=later, scale="identity", shared=True, is_decline=True)
        )
    return Pooling(centre, sd, quantities + effects)


def _pools(observed: Observed, pool: str | None, formula: Formula) -> tuple[Ints, list[str]]:
    """Each stratum's pool, and the pools' labels."""
    if pool is None:
        return np.zeros(len(observed.strata), int), ["all"]
    if pool not in observed.strata:
        raise unknown("column for pool, which must be among by:", pool, observed.strata.columns)
    if pool in formula.columns:
        raise BayespanelError(f"{pool!r} is both the pool and in formula. Leave pool out.")
    member, levels = pd.factorize(observed.strata[pool])
    if len(levels) == len(observed.strata):
        raise BayespanelError(f"pool={pool!r} needs several strata in each pool. Add a column to by.")
    return member, list(levels)
