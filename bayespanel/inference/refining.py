"""Steps along curves that are short enough for the data at hand."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.families.model import Model, require_model
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.curvature import ascend
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.severity import FAR_TOO_LONG

_AIM, _ENOUGH, _TOO_MUCH, _GRAVE = 0.003, 0.006, 0.02, 0.25  # errors in the log-likelihood
_ROUNDS, _MOST_AT_ONCE = 3, 3.0

Search = Callable[[BoundModel], tuple[Reals, list[str]]]  # gives the maximum's coordinates, and doubts about it


def bound_finely(model: Model, panel: Panel, by: By) -> tuple[Model, BoundModel]:
    """The model on its data. If the usual steps are too long near the posterior's mode, it gets a ``max_step``."""
    bound: BoundModel = require_model(model).bind(panel, by)
    chosen: Any = model
    if not bound.observed.periods.courses or chosen.max_step:
        return model, bound
    space = Coordinates(bound.parameters, for_sampling=True)
    mode = space.start
    for _ in range(_ROUNDS):
        _, mode = ascend(bound.density(space), mode, space.start - 20, space.start + 20, 1e-3)
        if not (error := bound.integration_error(space.values(mode[None]))) > _ENOUGH:
            break
        chosen = replace(chosen, max_step=_shorter(bound, error))
        bound = chosen.bind(panel, by)
        space = Coordinates(bound.parameters, for_sampling=True)
    return chosen, bound


def maximised_finely(model: Model, panel: Panel, by: By, search: Search) -> tuple[Model, BoundModel, Reals, list[str]]:
    """`bound_finely`, then what the ``search`` finds. A maximum may be far from the mode, and need shorter steps."""
    chosen: Any
    chosen, bound = bound_finely(model, panel, by)
    estimate, doubts = search(bound)
    is_ours = bound.observed.periods.courses and not getattr(model, "max_step", None)
    for _ in range(_ROUNDS if is_ours else 0):
        values = Coordinates(bound.parameters, for_sampling=False).values(estimate[None])
        if not (error := bound.integration_error(values)) > _TOO_MUCH:
            break
        chosen = replace(chosen, max_step=_shorter(bound, error))
        bound = chosen.bind(panel, by)
        estimate, doubts = search(bound)
    return chosen, bound, estimate, doubts


def _shorter(bound: BoundModel, error: float) -> float:
    """The error falls as the fourth power of the step."""
    schedule = bound.observed.schedule
    halves = schedule.length[schedule.is_early]
    typical = 2 * np.average(halves**4, weights=halves) ** 0.25
    return float(f"{typical / min((error / _AIM) ** 0.25, _MOST_AT_ONCE):.2g}")


def step_warnings(bound: BoundModel, estimate: Values) -> list[str]:
    if not bound.observed.periods.courses or not (error := bound.integration_error(estimate)) > _TOO_MUCH:
        return []
    if error > _GRAVE:
        return [
            f"{FAR_TOO_LONG}: they leave an error of about {error:.2g} in the log-likelihood, so the estimates and "
            f"their intervals may be artefacts. Set max_step={_shorter(bound, error):g}, or use a simpler curve."
        ]
    return [
        f"The steps along the curves leave an error of about {error:.2g} in the log-likelihood. Under 0.1 it hardly "
        f"moves the estimates; to reduce it, set max_step={_shorter(bound, error):g}."
    ]
