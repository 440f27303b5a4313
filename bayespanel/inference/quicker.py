"""What to suggest when a fit will be long."""

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.families.model import Model

_MANY = 200  # distinct gaps, or values of a covariate


def quicker_options(model: Model, bound: BoundModel, method: str) -> str:
    """A sentence with the quicker options that apply to this model, on these data, by this ``method``."""
    observed, found = bound.observed, []
    if method == "nuts" and not (bound.parameters.has_effects or bound.prior_driven):
        found.append("method='laplace' or maximum likelihood while you explore")
    if method == "nuts":
        found.append("fewer draws or chains")
    if "weibull" in str(getattr(model, "sojourn", "")).lower():
        found.append("Gamma sojourns in place of Weibull")
    has_exact_times = observed.gap_jumps.any() or observed.gap_held.any()  # which rounding would bias
    if np.unique(observed.visits.gaps).size > _MANY and not (observed.periods.courses or has_exact_times):
        found.append("rounded times, so that equal gaps share their work")
    rows = observed.frame(observed.visits.starts[:100_000])
    if fine := [name for name in bound.predictor.design.names if name in rows and rows[name].nunique() > _MANY]:
        found.append(f"rounded values of {', '.join(fine)}")
    return f"Quicker: {'; '.join(found or ['a sample of the people while you explore'])}."
