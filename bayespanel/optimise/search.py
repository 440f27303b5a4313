"""Finding the highest maximum of a likelihood, and the shape of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.curvature import Objective, ascend, information, restricted
from bayespanel.progress import counted

STEP = 1e-3  # from an optimum: in standard errors, or in free coordinates where there are none
BELOW, ABOVE = 24.0, 16.0  # how far a free coordinate may go from its start
FAR = 5.0  # from the start, where the likelihood may have levelled off and stopped a search
FLAT = 1e-3  # a curvature this small is a standard error above 30 on the log scale
_SAME = 1e-3  # log-likelihoods this close are one optimum
_STEEP = 0.1  # a fall in the log-likelihood that rules out a level stretch
_RECURRENCES = 5  # of the best optimum, after which searching stops
_NEAR_STARTS = 3
_MORE_STARTS = 40  # the most that are made beyond the least

type Climbs = dict[tuple[bytes, bytes], tuple[float, Reals]]  # by the range's centre and the first point: the top


class Found(NamedTuple):
    height: float
    x: Reals
    searches: int
    hits: int  # how many of them reached this height


def scattered(start: Reals, leeway: Reals, count: int, rng: np.random.Generator) -> Reals:
    """Where to begin after ``count`` searches. The first is the start itself, and the next few stay near it."""
    width = leeway if count >= _NEAR_STARTS else min(count, 1)
    return start + rng.normal(size=start.size) * width


def search(
    objective: Objective,
    start: Reals,
    leeway: Reals,
    least: int,
    rng: np.random.Generator,
    is_sound: Callable[[Reals], bool],
    made: Climbs,
) -> Found:
    """Search at least so often, and on until all searches agree or the best optimum has recurred.

    An optimum that is not sound counts only if none is. ``made`` remembers the climbs of this objective so far.
    """
    sound: list[tuple[float, Reals]] = []
    unsound: list[tuple[float, Reals]] = []

    def climb(point: Reals) -> tuple[float, Reals]:
        key = start.tobytes(), point.tobytes()
        if key not in made:
            made[key] = ascend(objective, point, start - BELOW, start + ABOVE, 1e-8)
        return made[key]

    for count in counted(range(1, least + _MORE_STARTS + 1), "search", "finding the maximum", least):
        result = climb(scattered(start, leeway, count - 1, rng))
        is_record = all(result[0] > height + _SAME for height, _ in sound)
        if is_record:
            again = back_from_afar(climb, result, start)
            result = again if again is not result and is_sound(again[1]) else result
        is_unsound = is_record and not is_sound(result[1])  # only a record is worth the test
        (unsound if is_unsound else sound).append(result)
        results = sound or unsound
        top = max(height for height, _ in results)
        equals = [result for result in results if result[0] >= top - _SAME]
        if count >= least and len(equals) >= min(count, _RECURRENCES):
            break
    # Of optima that the data cannot tell apart, such as mirror images, take the one nearest the start.
    height, x = min(equals, key=lambda result: float(np.linalg.norm(result[1] - start)))
    return Found(height, x, searches=count, hits=len(equals))


def back_from_afar(
    climb: Callable[[Reals], tuple[float, Reals]], best: tuple[float, Reals], start: Reals
) -> tuple[float, Reals]:
    """A rate that has run off to zero or infinity feels no pull back. Bring each home in turn, and climb again."""
    distance = np.abs(best[1] - start)
    for k in np.argsort(-distance)[: min(int((distance > FAR).sum()), 6)]:
        again = climb(np.where(np.arange(start.size) == k, start, best[1]))
        best = again if again[0] > best[0] + _SAME else best
    return best


def examine(objective: Objective, x: Reals, start: Reals) -> tuple[float, Reals, Reals]:
    """Refine an optimum. Returns its height, its place, and the three kinds of step that `Optimum` describes."""
    low, high = start - BELOW, start + ABOVE
    height, x = ascend(objective, x, low, high, 1e-15)
    side = np.zeros(x.size)
    # Is the likelihood as high at one end of a coordinate, and only one?
    for k in counted(range(x.size), "parameter", "examining the maximum"):
        ends = [np.where(np.arange(x.size) == k, end, x) for end in (low, high)]
        level = [_is_level(objective, x, end, height) for end in ends]
        if sum(level) == 1:
            side[k], x = (-1.0, ends[0]) if level[0] else (1.0, ends[1])
    free = np.flatnonzero(side == 0)
    inside = restricted(objective, x, free)
    if side.any():
        height, x[free] = ascend(inside, x[free], low[free], high[free], 1e-15)
    curvatures, axes = np.linalg.eigh(information(inside, x[free]))
    firm = curvatures > FLAT
    newton = x[free] + axes[:, firm] @ (inside(x[free])[1] @ axes[:, firm] / curvatures[firm])
    if (better := inside(newton)[0]) >= height:
        height, x[free] = better, newton
    steps = np.zeros((3, x.size, x.size))
    steps[0][: firm.sum(), free] = STEP * (axes[:, firm] / np.sqrt(curvatures[firm])).T
    steps[1][: (~firm).sum(), free] = STEP * axes[:, ~firm].T
    steps[2] = np.diag(side)
    return height, x, steps


def _is_level(objective: Objective, x: Reals, end: Reals, height: float) -> bool:
    """Whether the ``end`` is as high as ``x``. It can be very slow to compute, so a point on the way is tried first."""
    if objective(x + (end - x).clip(-1, 1))[0] < height - _STEEP:
        return False
    return objective(end)[0] >= height - 1e-7 - 1e-15 * abs(height)


def pressing(objective: Objective, x: Reals, start: Reals) -> np.ndarray:
    """By coordinate: whether it is at the end of its range while the likelihood still rises briskly."""
    slope = objective(x)[1]
    return ((x <= start - BELOW) & (slope < -0.01)) | ((x >= start + ABOVE) & (slope > 0.01))
