"""Priors for probabilities that add up to 1.

The parameters are shares, as `break_stick` takes them: each probability over what the earlier ones have left. The
last probability is the remainder, and needs no parameter.
"""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.parameters.priors import Prior, fixed


def uniform_share(later: int) -> Prior:
    """The prior of a share that is followed by so many ``later`` probabilities, if all distributions are as likely."""
    return Prior("beta", (1.0, float(later)))


def uniform_shares(count: int) -> list[Prior]:
    """The priors that make every distribution over ``count`` alternatives equally likely."""
    return [uniform_share(later) for later in range(count - 1, 0, -1)]


def fixed_shares(priors: Sequence[Prior | None]) -> list[Prior] | None:
    """The shares that give these probabilities; or None, unless they are all fixed numbers that add up to 1."""
    probabilities = np.array([prior.arguments[0] if prior and prior.is_fixed else np.nan for prior in priors])
    if not ((probabilities >= 0).all() and abs(probabilities.sum() - 1) <= 1e-6):
        return None
    remaining = np.cumsum(probabilities[::-1])[::-1]
    return [fixed(own / (left or 1.0)) for own, left in zip(probabilities[:-1], remaining[:-1], strict=True)]
