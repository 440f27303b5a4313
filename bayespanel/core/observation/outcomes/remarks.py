"""What looks amiss in the outcomes, before any fit."""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes.locations import OutcomeBlocks
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Reals

_PILED = 0.1  # the share of a continuous outcome's values that, at one end of them, suggests a limit


def remarks(parts: Sequence[OutcomeBlocks], observed: Observed) -> list[str]:
    found = [text for part in parts for text in _on_values(part, observed)]
    if parts and not observed.scheme.has_errors:
        is_measured = np.any([np.isfinite(part.readings.y) for part in parts], axis=0)
        if (share := (observed.known[is_measured] >= 0).mean()) > 0.5:
            found.append(
                f"At {share:.0%} of the visits with outcomes, the state column is taken as the true state, so the "
                "outcomes add little. If it is a test's result, rename it, or list it among the outcomes."
            )
    return found


def _on_values(part: OutcomeBlocks, observed: Observed) -> list[str]:
    (y, side, _), name, found = part.readings, part.outcome.name, []
    if (unused := part.outcome.column(observed.panel).notna() & np.isnan(y)).any():
        rows = listing(observed.visits.row[unused], 5)
        found.append(f"{name!r} is not used in {unused.sum():,} rows ({rows}), whose state has no measurements.")
    exact = y[np.isfinite(y) & (side == 0)]
    return found if part.outcome.is_stepped or exact.size < 20 else [*found, *_heaps(name, exact)]


def _heaps(name: str, exact: Reals) -> list[str]:
    """Warn of many equal values, on which a density can grow without end."""
    values, counts = np.unique(exact, return_counts=True)
    if 3 <= values.size <= exact.size / 3 and values[0] > 0:
        factor = (values[1:] / values[:-1]).min()
        places = np.log(values / values[0]) / np.log(factor)
        if factor > 1.4 and np.abs(places - places.round()).max() < 0.1:
            return [
                f"The values of {name!r} look like serial dilutions. Taken as exact, they can make one state far too "
                f"narrow. Give it as {{'family': 'lognormal', 'dilutions': [{values[0]:g}, {values[0] * factor:g}]}}."
            ]
    return [
        f"{share:.0%} of the values of {name!r} are {values[end]:g}. If that is a limit of detection, write them as "
        f"{sign}{values[end]:g}: taken as exact, they make one state far too narrow."
        for end, sign in ((0, "<"), (-1, ">"))
        if (share := counts[end] / exact.size) > _PILED
    ]
