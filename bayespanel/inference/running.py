"""What every way of fitting does before and after its own work."""

import secrets
import warnings

from bayespanel import options
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.errors import BayespanelWarning, listing
from bayespanel.panel.description import remarks
from bayespanel.panel.panel import Panel
from bayespanel.results.result import Result


def settle_seed(seed: int | None) -> int:
    """The given seed, or a new one, which the result records."""
    return secrets.randbelow(2**31) if seed is None else options.whole(seed, "seed", 0)


def opening_warnings(panel: Panel, study: Study) -> list[str]:
    """What is known before fitting. A person seen once counts if first readings or an origin are modelled."""
    once_is_enough = study.records.joint or study.records.how.origin
    found = [text for text in remarks(panel) if not (once_is_enough and "no interval" in text)]
    sizes = study.records.table.sum(axis=(1, 2))
    if sizes.size > 20 and (sizes < 3).mean() > 0.5:
        columns = listing(study.records.strata.columns)
        found.insert(
            0,
            f"Most of the {sizes.size} strata of {columns} have under 3 gaps. "
            "Group their values first, or use formula or cuts instead of by.",
        )
    return [*found, *study.records.remarks, *study.warnings]


def announce[R: Result](result: R) -> R:
    """Issue a result's warnings, from the line that called the fitting function through `options.strict`."""
    for text in result._first_warnings():
        warnings.warn(text, BayespanelWarning, stacklevel=4)
    return result
