"""The value of a measurement that best parts two levels, and its accuracy as a test."""

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.outcomes.laws import Law
from bayespanel.core.observation.outcomes.tails import either, is_positive
from bayespanel.core.parameters.quantities import Quantity

_HALVINGS, _NO_TRIALS = 14, np.ones(1)


def cutoff_quantities(name: str, law: Law, given: list[Expr]) -> list[Quantity]:
    """Where the two densities cross between the locations, which makes sensitivity plus specificity greatest."""

    def log_ratio(y: Expr) -> Expr:
        densities = law.log_density(y, _NO_TRIALS, *given)
        return densities[:, 1:] - densities[:, :1]

    near, far = given[0][:, :1], given[0][:, 1:]
    is_rising = is_positive(far - near)
    for _ in range(_HALVINGS):
        middle = 0.5 * (near + far)
        is_past = is_positive(log_ratio(middle))
        near, far = either(is_past, near, middle), either(is_past, middle, far)
    # A last step along the chord gives the crossing its gradient.
    below, above = log_ratio(near), log_ratio(far)
    cutoff = near + (far - near) * ex.minimum(1.0, ex.maximum(0.0, -below / ex.maximum(above - below, 1e-300)))
    lower, upper = map(ex.exp, law.log_tails(cutoff, _NO_TRIALS, *given))
    return [
        Quantity("cutoff", cutoff, term=[name], scale=law.link),
        Quantity("cutoff_sensitivity", either(is_rising, upper, lower)[:, 1:], term=[name], scale="logit"),
        Quantity("cutoff_specificity", either(is_rising, lower, upper)[:, :1], term=[name], scale="logit"),
    ]
