"""The value of a measurement that best parts two levels, and its accuracy as a test."""

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.outcomes.laws import Law
from bayespanel.core.observation.outcomes.measurement import shifted
from bayespanel.core.observation.outcomes.tails import either, is_positive
from bayespanel.core.parameters.quantities import Quantity

_HALVINGS = 14
_REACH = 3.0  # how far beyond a level's location the cut-off is sought, in standard deviations of all the values
_NO_TRIALS = np.ones(1)


def cutoff_quantities(name: str, law: Law, given: list[Expr], spread: float) -> list[Quantity]:
    """The cut-off, with its sensitivity and specificity.

    It lies where the second level's density rises above the first's, which makes the sum of those two greatest.
    ``spread`` is that of all the values, on the scale of the link.
    """

    def log_ratio(y: Expr) -> Expr:
        densities = law.log_density(y, _NO_TRIALS, *given)
        return densities[:, 1:] - densities[:, :1]

    near, far = given[0][:, :1], given[0][:, 1:]
    is_rising = is_positive(far - near)
    # If one level is much the wider, the crossing may lie beyond the locations.
    reach = _REACH * spread * (2.0 * is_rising - 1.0)
    near = either(is_positive(log_ratio(near)), shifted(law.link, near, -reach), near)
    far = either(is_positive(log_ratio(far)), far, shifted(law.link, far, reach))
    for _ in range(_HALVINGS):
        middle = 0.5 * (near + far)
        is_past = is_positive(log_ratio(middle))
        near = either(is_past, near, middle)
        far = either(is_past, middle, far)
    # A last step along the chord gives the crossing its gradient.
    below, above = log_ratio(near), log_ratio(far)
    share = -below / ex.maximum(above - below, 1e-300)
    cutoff = near + (far - near) * ex.minimum(1.0, ex.maximum(0.0, share))
    lower, upper = map(ex.exp, law.log_tails(cutoff, _NO_TRIALS, *given))
    return [
        Quantity("cutoff", cutoff, term=[name], scale=law.link),
        Quantity("cutoff_sensitivity", either(is_rising, upper, lower)[:, 1:], term=[name], scale="logit"),
        Quantity("cutoff_specificity", either(is_rising, lower, upper)[:, :1], term=[name], scale="logit"),
    ]
