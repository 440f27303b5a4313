"""Profile-likelihood limits: the extremes of a quantity over the parameters that the data do not reject.

A spring pulls the quantity towards a target while the likelihood is maximised. Wherever that comes to rest is a point
of the profile, and the spring's force is the profile's slope there.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import HEIGHT, REACHED, STIFFNESS, Density
from bayespanel.optimise.curvature import climb, information, restricted
from bayespanel.optimise.search import ABOVE, BELOW, FAR, pressing
from bayespanel.progress import beat, counted

FINDING_LIMITS = "finding the data's own limits"
_LEAST_CURVATURE = 0.05
_NEAR = 3.0  # from the start: where probes beyond a limit begin
_FACE = 8.0  # from the start: where a rate is as good as zero or infinite
_FURTHEST = 140.0  # the range of a coordinate is not moved past this
_MOST_FACES = 40
_SKEW = 1.3  # the ratio of a limit's distance to the normal one, up to which it counts as normal
_SKEW_IF_LARGE = 2.5
_DIVERGING = 1e-3  # a quantity that still changes this fast with a coordinate at its bound has no limit
_MOST_SOLVES, _TOLERANCE = 60, 1e-4
_SLACK = (0, 0, 0)  # a spring's slot, target and stiffness when it pulls nothing


class Point(NamedTuple):
    """Where the spring has come to rest."""

    x: Reals
    reach: float  # the quantity, signed so that further out is higher
    root: float  # of the deviance
    force: float = 0.0  # the spring's, which is the slope of the profile
    diverges: bool = False  # whether the quantity would go further if a coordinate were not at its bound


class End(NamedTuple):
    value: float  # on the quantity's link scale; infinite if the end is open
    at_range: bool = False  # whether a hard range, not the data, ends it


class Profile:
    """One stratum's profiles. ``slots`` place the quantities on the density's tape, and ``linked`` computes them."""

    def __init__(self, density: Density, linked: Callable[[Reals], Reals], slots: Ints, start: Reals) -> None:
        self._density, self._linked, self._slots, self._start = density, linked, slots, start
        self._spring = density.attach_spring()
        self.low, self.high = start - BELOW, start + ABOVE
        self.x, self.height, self.inverse = start.copy(), -np.inf, np.eye(start.size)
        self._visited: list[tuple[float, Reals]] = []
        self.information = np.zeros(self.inverse.shape)
        # For a complex sample: the variance of the score, and the least that it may scale a quantity's variance by.
        self.scatter: tuple[Reals, float] | None = None
        self.is_sound: Callable[[Reals], bool] = lambda x: True  # whether a maximum may be the centre
        self.is_large = False  # whether the data hold very many distinct terms

    def _climb(
        self, x: Reals, spring: Sequence[float], inverse: Reals, tolerance: float, steps: int = 500
    ) -> tuple[Reals, Reals, Reals]:
        """The point reached, its gradient, and the spring as it is there."""
        self._spring[:] = (*spring, np.nan, -np.inf)
        x, grad = climb(self._density, self._spring, x, self.low, self.high, inverse, tolerance, steps)
        beat()
        state, self._spring[STIFFNESS] = self._spring.copy(), 0.0
        return x, grad, state

    def maximise(self, starts: Sequence[Reals]) -> None:
        """Take the best of the climbs from these points as the centre."""
        self._visited = [self._top_from(point) for point in counted(starts, "search", FINDING_LIMITS)]
        if len(starts) > 1:
            self._visited = [visit for visit in self._visited if self.is_sound(visit[1])] or self._visited
        self.height, self.x = max(self._visited, key=lambda visit: visit[0])
        is_held = pressing(self._density, self.x, self._start) & (self.low < self.high)
        if is_held.any() and np.abs(self.x).max() < _FURTHEST:  # the range is only a guard, so move it
            self._start = np.where(is_held, self.x, self._start)
            self.low[is_held], self.high[is_held] = self.x[is_held] - BELOW, self.x[is_held] + ABOVE
            self.maximise([self.x])
            return
        free = np.flatnonzero(self.low < self.high)
        self.information[np.ix_(free, free)] = information(restricted(self._density, self.x, free), self.x[free])
        curvatures, axes = np.linalg.eigh(self.information[np.ix_(free, free)])
        self.inverse = np.zeros(self.inverse.shape)
        self.inverse[np.ix_(free, free)] = axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T

    def _top_from(self, point: Reals) -> tuple[float, Reals]:
        x, _, state = self._climb(point, _SLACK, np.eye(point.size) / 10, 1e-8, 2000)
        return state[HEIGHT], x

    def ends(self, is_relative: np.ndarray, z: float, accuracy: float, *, may_be_split: bool) -> list[tuple[End, End]]:
        """Each quantity's limits, where the root of the deviance is ``z`` to within the ``accuracy``.

        ``is_relative`` marks the quantities that have no link, and so no natural unit. If the region ``may_be_split``
        into branches, and is not plainly an ellipsoid, others are sought.
        """
        for _ in counted(range(3), "maximum", FINDING_LIMITS, least=1):
            with np.errstate(over="ignore", invalid="ignore"):  # a quantity may run off to infinity
                found = self._all_ends(is_relative, z, accuracy, may_be_split)
            height, x = max(self._visited, key=lambda visit: visit[0])
            if height < self.height + 0.01 or not self.is_sound(self._top_from(x)[1]):
                break
            self.maximise([x])  # a profile has led to a higher maximum
        return found

    def _all_ends(
        self, is_relative: np.ndarray, z: float, accuracy: float, may_be_split: bool
    ) -> list[tuple[End, End]]:
        centres = self._linked(self.x[None])[0]
        found = {(k, sign): End(centre) for k, centre in enumerate(centres) for sign in (-1, 1)}
        varying = np.flatnonzero(np.isfinite(centres) & (self._slots >= 0) & np.isfinite(self.height)).tolist()
        slopes = {k: self._slope(k, self.x, centres[k]) for k in varying}
        cut = {k: z * math.sqrt(self._design_effect(slopes[k])) for k in varying}
        sides = list(itertools.product(varying, (-1, 1)))

        def search(k: int, sign: int, start: Point) -> None:
            found[k, sign] = self._end(k, slopes[k], is_relative[k], cut[k], accuracy * cut[k] / z, sign, start)

        def follow_leads() -> None:
            """The region may bend or be in pieces. A point of it that lies beyond a limit shows a way further."""
            inside = self._inside(max(cut.values()))
            roots = np.array([root for root, _ in inside])
            values = np.nan_to_num(self._linked(np.array([point for _, point in inside])), nan=0.0)
            for k, sign in sides:
                at = int(np.argmax(np.where(roots < cut[k], sign * values[:, k], -np.inf)))
                if sign * (values[at, k] - found[k, sign].value) > 1e-3 * (abs(centres[k]) if is_relative[k] else 1):
                    search(k, sign, Point(inside[at][1], sign * values[at, k], inside[at][0]))

        def skew(k: int, sign: int) -> float:
            """The limit's distance, as a multiple of that which a normal likelihood would give."""
            normal = cut[k] * math.sqrt(abs(slopes[k] @ self.inverse @ slopes[k])) + 1e-300
            return 1.0 if is_relative[k] else sign * (found[k, sign].value - centres[k]) / normal

        for k, sign in counted(sides, "limit", FINDING_LIMITS):
            search(k, sign, Point(self.x, sign * centres[k], 0.0))
        if self.is_large:  # many different gaps and histories leave little room for a second branch
            doubted = [side for side in sides if _SKEW_IF_LARGE < skew(*side) < np.inf and not found[side].at_range]
        else:
            doubted = [] if all(1 / _SKEW < skew(*side) < _SKEW for side in sides) else sides
        if may_be_split and doubted:
            self._probe_far_faces()
            follow_leads()
            for k, sign in counted(doubted, "doubtful limit", FINDING_LIMITS):
                if np.isfinite(found[k, sign].value) and not found[k, sign].at_range:
                    self._probe_beyond(k, centres[k], found[k, sign].value, cut[k], 2 if accuracy > 0.1 else 7)
        if sides:
            follow_leads()
        return [(found[k, -1], found[k, 1]) for k in range(centres.size)]

    def _design_effect(self, slope: Reals) -> float:
        """The ratio of a quantity's variance to that in a simple sample. Its deviance is divided by this."""
        carried = self.inverse @ slope
        if self.scatter is None or not slope @ carried > 0:
            return 1.0
        variance, least = self.scatter
        return max(float(1 + carried @ (variance - self.information) @ carried / (slope @ carried)), least)

    def _inside(self, z: float) -> list[tuple[float, Reals]]:
        """The root of the deviance, and the point, for each point visited that is in the region."""
        return [(root, x) for height, x in self._visited if (root := self._root(height)) < z]

    def _probe(self, start: Reals, spring: Sequence[float]) -> None:
        x, _, state = self._climb(start, spring, np.eye(start.size) / 10, 10 * _TOLERANCE, 150)
        self._visited.append((state[HEIGHT], x))

    def _probe_far_faces(self) -> None:
        """Hold each coordinate far out at either side, where a rate is as good as zero or infinite."""
        free = np.flatnonzero(self.low < self.high)
        for j, sign in itertools.product(free[:_MOST_FACES], (-1, 1)):
            kept = self.low[j], self.high[j]
            self.low[j] = self.high[j] = np.clip(self._start[j] + sign * _FACE, *kept)
            self._probe(self._start, _SLACK)
            self.low[j], self.high[j] = kept

    def _probe_beyond(self, k: int, centre: float, limit: float, z: float, count: int) -> None:
        """Aim just past a limit: from the start, and from ``count`` points far apart in or near the region."""
        points = np.array([x for _, x in self._inside(z + 1)]).clip(self._start - _NEAR, self._start + _NEAR)
        spring = (self._slots[k], limit + 0.05 * (limit - centre), 300 / ((limit - centre) ** 2 + 1e-24))
        distance = np.abs(points - self.x).sum(axis=1)
        self._probe(self._start, spring)
        for _ in range(count):
            self._probe(furthest := points[np.argmax(distance)], spring)
            distance = np.minimum(distance, np.abs(points - furthest).sum(axis=1))

    def _root(self, height: float) -> float:
        return math.sqrt(max(2 * (self.height - height), 0.0))

    def _slope(self, k: int, x: Reals, value: float) -> Reals:
        """The quantity's gradient at a point where it has this value."""
        pulled, loose = (self._climb(x, (self._slots[k], value + 1, pull), self.inverse, 0.0, 0)[1] for pull in (1, 0))
        return pulled - loose

    def _end(self, k: int, slope: Reals, is_relative: bool, z: float, accuracy: float, sign: int, inner: Point) -> End:
        """One limit of quantity ``k``, on the side that ``sign`` gives, starting from a point inside the region.

        Growing steps go outwards until a point is outside the region. The limit is then closed in on from both sides.
        """
        carried = self.inverse @ slope
        error = math.sqrt(max(float(slope @ carried), 0.0))
        if error < 1e-13 * abs(inner.reach) or error == 0:
            error = max(abs(inner.reach), 1e-9) * 0.1 if is_relative else 0.1

        def unit(point: Point) -> float:
            return max(abs(point.reach), error) if is_relative else 1.0

        def pull(start: Reals, aim: float, stiffness: float) -> Point:
            taken_up = np.outer(carried, carried) * stiffness / (1 + stiffness * (slope @ carried))
            inverse = self.inverse - taken_up * (1 - 1e-9)  # of the curvature with the spring attached
            x, grad, state = self._climb(start, (self._slots[k], sign * aim, stiffness), inverse, _TOLERANCE)
            self._visited.append((state[HEIGHT], x))
            reach = sign * state[REACHED]
            point = Point(x, reach, self._root(state[HEIGHT]), force=stiffness * (aim - reach))
            outward = (x >= self.high).astype(float) - (x <= self.low)  # zero for a coordinate that is held
            is_pressing = outward * grad > _DIVERGING * unit(point) * point.force
            if not (point.force > 0 and is_pressing.any()):
                return point
            # The quantity may rise with a coordinate at its bound, or with others that this one has drawn far out.
            rise, away = sign * self._slope(k, x, state[REACHED]), x - self._start
            gain = max((outward * rise)[is_pressing].max(), rise @ (np.sign(away) * (np.abs(away) > FAR)))
            return point._replace(diverges=gain > _DIVERGING * unit(point))

        def settle(aim: float, stiffness: float) -> Point:
            """Pull from the last point inside. If that fails and it is far out, try from nearer the start too."""
            point, nearer = pull(inner.x, aim, stiffness), inner.x.clip(self._start - FAR, self._start + FAR)
            has_failed = point.root > z or point.reach - inner.reach < (aim - inner.reach) / 2
            if not has_failed or (nearer == inner.x).all() or (point.diverges and point.root < z):
                return point
            return min(point, pull(nearer, aim, stiffness), key=lambda p: p.root**2 + p.force**2 / stiffness)

        step, firmness = max(1.2 * z - inner.root, 0.5) * error, 100.0
        outer: Point | None = None
        for _ in range(_MOST_SOLVES):
            if outer is None:
                point = settle(inner.reach + step, firmness / step**2)
            else:
                width, aim = outer.reach - inner.reach, _crossing(inner, outer, z)
                if min(z - inner.root, outer.root - z) < accuracy or width < 1e-4 * unit(inner):
                    return End(sign * aim)
                aim = float(np.clip(aim, inner.reach + width / 20, outer.reach - width / 20))
                stiffness = firmness / width**2
                point = settle(aim + z * min(outer.root - inner.root, 3.0) / width / stiffness, stiffness)
            progress = point.reach - inner.reach
            if point.diverges and not point.root < z and step > unit(inner) / 100 and outer is None:
                step /= 4  # only a bound may have made it fail, so come up to that more gently
                continue
            if not point.root < z:
                if outer is not None and not point.reach < outer.reach:  # the spring overshot, so stiffen it
                    firmness *= 10
                else:
                    outer = point if np.isfinite(point.reach) else point._replace(reach=inner.reach + step)
                continue
            if point.diverges:
                return End(sign * np.inf)
            inner = point if progress > 0 else inner
            if outer is not None and inner.reach >= outer.reach:  # that was no point of the profile after all
                outer = None
            elif outer is None and progress > step / 2:
                step *= 4 if point.root < z / 2 or is_relative else 2
            elif progress < 1e-4 * unit(inner) and firmness > 1e4:
                return End(sign * inner.reach, at_range=outer is None)
            elif outer is None or progress < width / 40:
                firmness *= 30
        return End(sign * inner.reach)


def _crossing(inner: Point, outer: Point, z: float) -> float:
    """Where the root of the deviance is ``z``: along the tangent at the nearer point, or else along the chord."""
    near = inner if z - inner.root < outer.root - z else outer
    if near.force > 0 and near.root > 0.5:
        guess = near.reach + (z - near.root) * near.root / near.force
        if inner.reach <= guess <= outer.reach:
            return guess
    share = (z - inner.root) / (outer.root - inner.root) if np.isfinite(outer.root) else 0.5
    return inner.reach + share * (outer.reach - inner.reach)
