"""What every way of fitting does before and after its own work."""

import secrets
import warnings
from collections.abc import Callable
from functools import wraps

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.errors import BayespanelWarning, listing
from bayespanel.panel.description import remarks
from bayespanel.panel.panel import Panel
from bayespanel.results.result import Result


def settle_seed(seed: int | None) -> int:
    """The given seed, or a new one, which the result records."""
    return secrets.randbelow(2**31) if seed is None else options.seed(seed)


def opening_warnings(panel: Panel, bound: BoundModel) -> list[str]:
    """What is known before fitting. A person seen once counts if first readings or an origin are modelled."""
    once_is_enough = bound.observed.scores_first_visits or bound.observed.scheme.origin
    found = [text for text in remarks(panel) if not (once_is_enough and "no interval" in text)]
    return [*_tiny_strata_warnings(bound), *found, *bound.remarks]


def _tiny_strata_warnings(bound: BoundModel) -> list[str]:
    observed, sizes = bound.observed, bound.observed.gap_counts
    if sizes.size <= 20 or (sizes < 3).mean() <= 0.5:
        return []
    remedies = observed.scheme.remedies("Group their values first", formula="use formula instead of by")
    return [f"Most of the {sizes.size} strata of {listing(observed.strata.columns)} have under 3 gaps. {remedies}"]


def announced[**P, R: Result](function: Callable[P, R]) -> Callable[P, R]:
    """Make a fitting function `options.strict`, and issue its result's warnings from the line that called it."""
    checked = options.strict(function)

    @wraps(function)
    def announcing(*args: P.args, **given: P.kwargs) -> R:
        result = checked(*args, **given)
        for text in result.first_warnings():
            warnings.warn(text, BayespanelWarning, stacklevel=2)
        return result

    return announcing
