"""A model with only the fixed values and hard ranges among its priors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.priors import POSITIVE
from bayespanel.core.parameters.values import Values
from bayespanel.families.model import Model
from bayespanel.panel.panel import Panel


def without_smooth_priors(model: Model, panel: Panel, bound: BoundModel) -> BoundModel:
    """The model bound again without its smooth priors, if it has any that matter.

    They would otherwise shape the coordinates in which the data's limits are sought.
    """
    blocks = bound.parameters.blocks.values()
    unbounded = {
        block.key or block.name for block in blocks if any(np.isinf(group.high).any() for group in block.groups)
    }

    def hard(entry: Any) -> Any:
        """The fixed values and hard ranges in an entry of the priors, or None if it has none."""
        if isinstance(entry, Mapping):
            inner = {key: hard(item) for key, item in entry.items()}
            return {key: item for key, item in inner.items() if item is not None} or None
        is_hard = entry.family != "between" and entry.support != POSITIVE
        return entry if is_hard else None

    given = dict(model.priors) if isinstance(model.priors, Mapping) else {}
    kept = {name: hard(entry) if name in unbounded | {"shape"} else entry for name, entry in given.items()}
    if kept == given:
        return bound
    priors = {name: entry for name, entry in kept.items() if entry is not None}
    return replace(model.settled(bound), priors=priors).bind(panel, list(bound.observed.strata))


def freed_for(model: Model, panel: Panel, bound: BoundModel, values: Values) -> tuple[Model, BoundModel]:
    """The model without the fixed values and ranges that these draws break, because other priors replaced them."""
    broken = []
    for name, block in bound.parameters.blocks.items():
        low, high = np.transpose([prior.support for prior in block.priors.flat])
        draws = values[name].reshape(-1, low.size)
        if ((draws < low - 1e-9) | (draws > high + 1e-9)).any():
            broken.append(name)
    if not broken:
        return model, bound
    model = model.freed(bound, broken)
    return model, model.bind(panel, list(bound.observed.strata))
