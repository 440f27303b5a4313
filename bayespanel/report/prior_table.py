"""A fit's priors as a reader needs them: under the names that set them, with their ranges, in one time unit."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.blocks import Block
from bayespanel.core.parameters.priors import Prior
from bayespanel.results.estimates import Fitted
from bayespanel.results.tables import unit_label

_PER_TIME = dict.fromkeys(["rate", "total", "gain", "loss", "pooled_rate"], 1) | {"scale": -1}
# When a quantity is multiplied by a factor, each argument of its prior is multiplied by this power of it.
_POWERS = {
    "fixed": (1,),
    "uniform": (1, 1),
    "halfnormal": (1,),
    "halfcauchy": (1,),
    "halfstudentt": (0, 1),
    "truncatednormal": (1, 1, 1, 1),
    "gamma": (0, -1),
    "inversegamma": (0, 1),
    "exponential": (-1,),
    "weibull": (0, 1),
}
_PARTS_OF_A_LOCATION = {"lowest_of": "in the lowest state", "step_of": "step from the state below"}
_IN_A_CURVE = re.compile(r"(season|\b(s|bs|poly)\(.*\))\[(cos|sin|slope|\d)")
_COLUMNS = ["parameter", "of", "stratum", "median", "lower", "upper", "unit", "prior"]


def prior_table(fit: Fitted, unit: str) -> pd.DataFrame:
    """``lower`` and ``upper`` hold 95% of each prior. Random effects appear by their standard deviations alone."""
    bound = fit.bound
    blocks = [block for block in bound.parameters.blocks.values() if not block.latent]
    table = pd.DataFrame([row for block in blocks for row in _rows(fit, block, unit)], columns=_COLUMNS)
    return table if (table["stratum"] != "all").any() else table.drop(columns="stratum")


def _rows(fit: Fitted, block: Block, unit: str) -> Iterator[tuple[Any, ...]]:
    name = (block.key or block.name).removeprefix("tied_")
    per_time = _PER_TIME.get(name, 0)
    factor = fit.panel.unit(unit)[1] ** per_time
    part = next((words for start, words in _PARTS_OF_A_LOCATION.items() if start in block.name), "")
    priors = block.priors.reshape(1 if block.shared else len(block.priors), -1)
    for labels, by_stratum in zip(block.labels(), priors.T, strict=True):
        of = ", ".join(filter(None, [_grouping(fit.bound, block), *labels, part]))
        is_coefficient = bool(_IN_A_CURVE.search(of))
        is_logarithm = block.name.removeprefix("tied_").startswith("log_") and not is_coefficient
        is_one = len(set(by_stratum)) == 1
        for s, prior in enumerate(by_stratum[:1] if is_one else by_stratum):
            points = np.full(3, np.nan) if part else _quantiles(prior, block) * factor
            written = _written(prior, factor, unit_label(fit.panel.time_unit, per_time))
            yield (
                "coefficient of a curve" if is_coefficient else name,
                of,
                "all" if is_one else fit.bound.observed.stratum_names[s],
                *(np.exp(points) if is_logarithm else points),
                unit_label(unit, per_time),
                f"{written}, for its logarithm" if is_logarithm else written,
            )


def _grouping(bound: BoundModel, block: Block) -> str:
    """The groups or the curve that a standard deviation belongs to. Their blocks come in the summary's order."""
    if not (block.key or "").endswith(("group_sd", "curve_sd")):
        return ""
    blocks = [each for each in bound.parameters.blocks.values() if each.key == block.key]
    terms = list(dict.fromkeys(row[2] for each in bound.quantities if each.name == block.key for row in each.rows))
    return terms[blocks.index(block)] or "" if len(terms) == len(blocks) else ""


def _quantiles(prior: Prior, block: Block) -> np.ndarray:
    """The median and the 95% range, of the prior as it is cut to the block's limits."""
    if prior.is_fixed:
        return np.array([prior.arguments[0], np.nan, np.nan])
    with np.errstate(divide="ignore"):
        below, above = (prior.distribution.cdf(end, *prior.arguments) for end in np.clip(prior.support, *block.limits))
    return prior.distribution.quantile(below + np.array([0.5, 0.025, 0.975]) * (above - below), *prior.arguments)


def _written(prior: Prior, factor: float, own_unit: str | None) -> str:
    """The prior of the quantity times ``factor``. One that cannot be rewritten says what unit it is in.

    >>> _written(Prior("gamma", (0.5, 14.0)), 7.0, "per day"), _written(Prior("beta", (1.0, 9.0)), 7.0, "per day")
    ('Gamma(0.5, 2)', 'Beta(1, 9), per day')
    """
    if factor == 1:
        return repr(prior)
    if prior.family == "lognormal":
        return repr(Prior(prior.family, (prior.arguments[0] + math.log(factor), prior.arguments[1])))
    if powers := _POWERS.get(prior.family):
        return repr(Prior(prior.family, tuple(a * factor**k for a, k in zip(prior.arguments, powers, strict=True))))
    return f"{prior!r}, {own_unit}"
