"""How well the fitted distributions of continuous outcomes tell the levels apart."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import special

from bayespanel.core.observation.outcomes.measurement import Measurement, with_the_same_levels
from bayespanel.core.parameters.values import Evaluate
from bayespanel.kernels.compiling import Reals

_CLEAR, _BLURRED = 2.0, 1.0  # distances between levels, in their standard deviations. From 2, a mixture has two modes
_NARROWER, _COLLAPSED = 6.0, 1e4  # ratios of spreads
_FEW_VISITS = 10
_ONE = np.ones(1)


def _is_continuous(measurement: Measurement) -> bool:
    return not measurement.outcome.law.is_discrete


def _centres_and_spreads(measurement: Measurement, evaluate: Evaluate) -> tuple[Reals, Reals]:
    """Each by stratum and level, on the scale of the link. They come from quantiles, since every law has those."""
    law = measurement.outcome.law
    given = [np.median(evaluate(each), axis=0) for each in measurement.parameters]
    with np.errstate(all="ignore"):
        quantiles = law.frozen(_ONE, *given).ppf(special.ndtr([-1.0, 0.0, 1.0])[:, None, None])
        low, middle, high = law.on_the_line(quantiles, _ONE)
        return middle, (high - low) / 2


def _nearest(group: Sequence[Measurement], evaluate: Evaluate, strata: slice = slice(None)) -> tuple[float, int, int]:
    """The least distance between two levels by all these outcomes together, and those levels.

    Levels that are exactly alike were tied on purpose, and are left out.
    """
    squares = np.zeros(1)
    for each in group:
        centre, spread = _centres_and_spreads(each, evaluate)
        with np.errstate(all="ignore"):
            variance = (spread[..., None] ** 2 + spread[:, None] ** 2) / 2
            squares = squares + (centre[..., None] - centre[:, None]) ** 2 / variance
    distance = np.where(squares > 0, np.sqrt(squares), np.inf)[strata].min(axis=0)
    first, second = np.unravel_index(distance.argmin(), distance.shape)
    return float(distance[first, second]), int(first), int(second)


def _groups(measurements: Sequence[Measurement]) -> list[list[Measurement]]:
    return with_the_same_levels(measurements, lambda each: each.level)


def is_clear(measurements: Sequence[Measurement], evaluate: Evaluate) -> bool:
    """Whether continuous outcomes keep every two levels well apart."""
    continuous = (list(filter(_is_continuous, group)) for group in _groups(measurements))
    return all(group and _nearest(group, evaluate)[0] >= _CLEAR for group in continuous)


def has_spike(measurements: Sequence[Measurement], evaluate: Evaluate, visits: Callable[[], Reals]) -> bool:
    """Whether a level has shrunk onto a few values. The likelihood has no bound there, and its height means nothing.

    ``visits`` gives the expected number of them, by stratum and state.
    """
    for each in filter(_is_continuous, measurements):
        spread = _centres_and_spreads(each, evaluate)[1]
        with np.errstate(all="ignore"):
            narrowness = np.nan_to_num(spread.max(axis=1, keepdims=True) / spread, nan=np.inf)
        if (narrowness > _NARROWER).any():
            is_rare = visits() @ (each.level[:, None] == np.arange(len(each.labels))) < _FEW_VISITS
            is_narrow_and_rare = (narrowness > _NARROWER) & is_rare
            if (narrowness > _COLLAPSED).any() or is_narrow_and_rare.any():
                return True
    return False


def warnings(measurements: Sequence[Measurement], evaluate: Evaluate, strata: Sequence[str]) -> list[str]:
    """Signs that the fitted levels are not the states that the user has in mind, in each of the named ``strata``."""
    evaluate = cache(evaluate)
    return [
        f"In {name}: {text[0].lower()}{text[1:]}" if name else text
        for s, name in enumerate(strata)
        for text in _in_stratum(measurements, evaluate, s)
    ]


def _in_stratum(measurements: Sequence[Measurement], evaluate: Evaluate, s: int) -> list[str]:
    found = [text for each in filter(_is_continuous, measurements) for text in _ceiling(each, evaluate, s)]
    for group in (group for group in _groups(measurements) if all(map(_is_continuous, group))):
        distance, first, second = _nearest(group, evaluate, slice(s, s + 1))
        if distance < _BLURRED:
            found.append(
                f"The outcomes hardly tell {group[0].labels[first]!r} from {group[0].labels[second]!r}: they are "
                f"{distance:.1f} standard deviations apart. The rates then rest on the family that is assumed. Look "
                "at the plot of the outcomes, and try another family, or one spread for all states with shared."
            )
    return found


def _ceiling(measurement: Measurement, evaluate: Evaluate, s: int) -> list[str]:
    """An assay that saturates piles values up near its top, and a free spread will spend a state on them.

    A narrow state at the bottom is usual among the uninfected, and is not a sign of that.
    """
    centre, spread = (part[s] for part in _centres_and_spreads(measurement, evaluate))
    top, outcome = int(centre.argmax()), measurement.outcome
    ratio = np.delete(spread, top).min(initial=np.inf) / max(spread[top], 1e-300)
    if not _NARROWER < ratio < np.inf:
        return []
    return [
        f"{outcome.name!r} varies {ratio:.0f} times less in {measurement.labels[top]!r}, where it is highest, than in "
        "any other state. If the assay saturates there, that state is its ceiling, and the rates are not those of "
        "infection. Write values near the ceiling as censored, with >, or give all states one spread with shared."
    ]
