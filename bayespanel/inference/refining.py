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

# Errors in the log-likelihood
_AIM = 0.003  # what a shorter step is chosen to give
_ENOUGH = 0.006  # at the posterior's mode: above this, the step is shortened
_TOO_MUCH = 0.02  # at the estimate: above this, a maximum is sought again, and a fit warns
_GRAVE = 0.25  # above this, that warning comes first
_ROUNDS = 3
_MOST_AT_ONCE = 3.0  # times that a step is shortened in one round

Search = Callable[[BoundModel], tuple[Reals, list[str]]]  # gives the maximum's coordinates, and doubts about it


def bound_finely(model: Model, panel: Panel, by: By) -> tuple[Model, BoundModel]:
    """The model on its data. If the usual steps are too long near the posterior's mode, it gets a ``max_step``."""
    return _refined_at_mode(model, require_model(model).bind(panel, by), panel, by)


def _refined_at_mode(model: Model, bound: BoundModel, panel: Panel, by: By) -> tuple[Model, BoundModel]:
    if not _has_steps_to_choose(model, bound):
        return model, bound
    mode = None
    for _ in range(_ROUNDS):
        space = Coordinates(bound.parameters, for_sampling=True)
        start = space.start if mode is None else mode
        _, mode = ascend(bound.density(space), start, space.start - 20, space.start + 20, 1e-3)
        if not (error := bound.integration_error(space.values(mode[None]))) > _ENOUGH:
            break
        model = _with_shorter_steps(model, bound, error)
        bound = model.bind(panel, by)
    return model, bound


def maximised_finely(
    model: Model, bound: BoundModel, panel: Panel, by: By, search: Search
) -> tuple[Model, BoundModel, Reals, list[str]]:
    """Choose steps as `bound_finely` does, then ``search``. A maximum far from the mode may need shorter steps yet."""
    rounds = _ROUNDS if _has_steps_to_choose(model, bound) else 0
    model, bound = _refined_at_mode(model, bound, panel, by)
    estimate, doubts = search(bound)
    for _ in range(rounds):
        values = Coordinates(bound.parameters, for_sampling=False).values(estimate[None])
        if not (error := bound.integration_error(values)) > _TOO_MUCH:
            break
        model = _with_shorter_steps(model, bound, error)
        bound = model.bind(panel, by)
        estimate, doubts = search(bound)
    return model, bound, estimate, doubts


def _has_steps_to_choose(model: Model, bound: BoundModel) -> bool:
    """Whether rates change along curves, and the user has not set the step."""
    return bool(bound.observed.periods.courses) and not getattr(model, "max_step", None)


def _with_shorter_steps(model: Any, bound: BoundModel, error: float) -> Model:
    return replace(model, max_step=_shorter(bound, error))


def _shorter(bound: BoundModel, error: float) -> float:
    """The step that should bring this error down to the aim. The error falls as the fourth power of the step."""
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
