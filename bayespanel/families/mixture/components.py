"""The mixture's parameters in the sampler's coordinates, and the rates that follow from them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayespanel.core.autodiff.expression import Expr, Value, constant, exp, expm1, log_floored, maximum, minimum, stack
from bayespanel.core.parameters.blocks import Warp
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, Prior
from bayespanel.families.mixture.beliefs import NAMES, Beliefs, Hints
from bayespanel.families.mixture.windows import Window
from bayespanel.kernels.compiling import Reals


class _Wall(NamedTuple):
    """By stratum: a value beyond which a parameter can hardly match the data, and how sharp that edge is."""

    at: Reals
    blur: Reals


class Components:
    """Declares the six parameters, and gives what follows from them, by stratum and first state.

    ``weights`` are s1 and s2, and ``p`` the chances of staying, p1 and p2. ``q_u``, ``q_v`` and their weighted mean
    ``r`` are incidence and recovery, times the interval that the priors hold for. The methods named ``_likely`` only
    place each parameter's `Window`, and so affect nothing but the sampler's efficiency.
    """

    def __init__(self, parameters: Declarations, beliefs: Beliefs, hints: Hints) -> None:
        self._range = {name: beliefs.priors[name].support for name in NAMES}
        self._hints, self._boundary, self._stretch = hints, beliefs.boundary, beliefs.stretch
        self._typical_epsilon = beliefs.priors["epsilon"].quantile(0.5)
        self.values: dict[str, Expr] = {}
        for name in NAMES:
            self.values[name] = parameters.declare(
                name, {}, self._constantly(beliefs.priors[name]), warp=self._warp(name), domain=PROBABILITY
            )
        epsilon, v1, u1, u2, s1, s2 = (self.values[name] for name in NAMES)
        self.weights = stack([s1, s2])
        self.p = self.weights * stack(self.own_u()) + (1.0 - self.weights) * stack(self.own_v())
        self.q_v = stack([1.0 - v1, v1 - epsilon]) * _rate_per_move(epsilon)[:, None]
        self.q_u = stack([1.0 - u1, 1.0 - u2]) * _rate_per_move(u1 + (u2 - 1.0))[:, None]
        if self._boundary:
            self.q_u = constant([0.0, np.inf]).broadcast(parameters.strata, 2)
        self.r = self.weights * self.q_u + (1.0 - self.weights) * self.q_v

    @cached_property
    def v2(self) -> Expr:
        return self.values["epsilon"] + (1.0 - self.values["v1"])

    def _moving(self, memory: Value) -> Expr:
        """The chance of moving over the stratum's own interval, relative to that over the priors' interval.

        ``memory`` is the chain's second eigenvalue over the latter: the sum of its diagonal, less 1.
        """
        memory = minimum(memory, 1 - 1e-9)
        stretch = 1.0 if self._stretch is None else self._stretch
        return expm1(log_floored(maximum(memory, 0.0)) * stretch) / (memory - 1.0)

    def _own(self, stay: Expr, memory: Value) -> Expr:
        """A diagonal entry, over the stratum's own interval."""
        return stay if self._stretch is None else 1.0 - (1.0 - stay) * self._moving(memory)

    def _referred(self, stay: Value, memory: Value) -> Value:
        """The inverse of `_own`."""
        return stay if self._stretch is None else 1.0 - (1.0 - constant(stay)) / self._moving(memory)

    def own_u(self) -> list[Expr]:
        u1, u2 = self.values["u1"], self.values["u2"]
        return [self._own(stay, u1 + (u2 - 1.0)) for stay in (u1, u2)]

    def own_v(self) -> list[Expr]:
        return [self._own(stay, self.values["epsilon"]) for stay in (self.values["v1"], self.v2)]

    @staticmethod
    def _constantly(prior: Prior) -> Callable[[int, int], Prior]:
        return lambda *_: prior

    def _warp(self, name: str) -> Warp:
        def window() -> Window:
            return Window(*self._bounds(name), *self._likely(name))

        return Warp(lambda x: window().values(x), lambda value: window().coordinates(value))

    def _bounds(self, name: str) -> tuple[Value, Value]:
        """The lowest and highest values of a parameter that leave room for the later ones."""
        (low, high), v = self._range[name], self.values
        v1_high = self._range["v1"][1]
        u1_low = self._range["u1"][0]
        u2_high = self._range["u2"][1]
        if self._boundary:
            u1_low, u2_high = 0.0, 1.0
        if name == "epsilon":
            return low, min(high, v1_high + u2_high - 1)
        if name == "v1":
            return maximum(max(low, u1_low), v["epsilon"] + (1 - u2_high)), high
        if name == "u1":
            return max(low, 1 - u2_high), minimum(high, v["v1"])
        if name == "u2":
            return maximum(low, maximum(1.0 - v["u1"], self.v2)), high
        return low, high

    def _likely(self, name: str) -> tuple[Value, Value, Value]:
        """The two ends of the range in which the later parameters can still match the data, and their blur."""
        if self._boundary:
            return -1.0, 2.0, 1.0
        if name == "epsilon":
            return self._likely_epsilon()
        if name == "v1":
            return self._likely_v1()
        row = int(name[1])
        return self._likely_share(row) if name in ("s1", "s2") else self._likely_u(row)

    def _likely_epsilon(self) -> tuple[Value, Value, Value]:
        (_, top1), (_, top2) = self._v_range(1), self._v_range(2)
        binds = top1.at < self._range["v1"][1]
        top = top2.at + np.minimum(top1.at, self._range["v1"][1]) - 1
        if self._stretch is not None:
            top = np.sign(top) * np.abs(top) ** (1 / self._stretch)
        return -1e3, top, np.maximum(top2.blur, binds * top1.blur)

    def _likely_share(self, row: int) -> tuple[Value, Value, Value]:
        p, sd = self._hints.of_row(row)
        u = self.own_u()[row - 1]
        v = self.own_v()[row - 1]
        sign = -1.0 if row == 1 else 1.0  # of u - v over the priors' interval; over another they may cross
        apart = sign * (u - v) + 1e-6
        centre = sign * (p - v) / apart
        return centre, centre, sd / (apart if self._stretch is None else maximum(apart, -apart))

    def _likely_u(self, row: int) -> tuple[Value, Value, Value]:
        p, sd = self._hints.of_row(row)
        v = self.own_v()[row - 1]
        least, most = np.maximum(self._range[f"s{row}"], 1e-6)
        near = v + (p - v) / most
        no_limit = -1e3 if row == 1 else 1e3
        far = v + (p - v) / least if least > 0.02 else no_limit
        ends: list[Value] = [minimum(near, far), near] if row == 1 else [near, maximum(near, far)]
        if self._stretch is not None and row == 1:  # as if u2 were as high as it can be
            memories = [exp(log_floored(maximum(end, 0.0) * self._range["u2"][1]) / self._stretch) for end in ends]
            ends = list(map(self._referred, ends, memories))
        elif self._stretch is not None:
            ends = [self._referred(end, self.values["u1"] + end - 1.0) for end in ends]
        return ends[0], ends[1], (sd + self._hints.blur) / most

    def _u_range(self, row: int) -> tuple[Reals | float, Reals | float]:
        """The lowest and highest u of one row that the priors allow, over the stratum's own interval."""
        if self._stretch is None:
            return self._range[f"u{row}"]
        u = np.array(np.meshgrid(self._range["u1"], self._range["u2"])).reshape(2, -1, 1)
        memory = (u.sum(axis=0) - 1).clip(0, 1 - 1e-9)
        corners = 1 - (1 - u[row - 1]) * (1 - memory**self._stretch) / (1 - memory)
        return corners.min(axis=0), corners.max(axis=0)

    def _v_range(self, row: int) -> list[_Wall]:
        """The lowest and highest v of one row that can match its p."""
        p, sd = self._hints.of_row(row)
        sd = sd + self._hints.blur
        least, most = np.minimum(self._range[f"s{row}"], 1 - 1e-6)
        u_low, u_high = self._u_range(row)
        corners: list[tuple[float, Reals | float]]
        if row == 1:
            corners = [(least, np.minimum(u_high, p)), (most, np.minimum(u_low, p - 9 * sd))]
        else:
            corners = [(most, np.maximum(u_high, p + 9 * sd)), (least, np.maximum(u_low, p))]
        if most < 0.999:
            corners[2 - row] = (most, u_low if row == 1 else u_high)
        return [_Wall((p - s * u) / (1 - s), np.minimum(sd / (1 - s), 1.0)) for s, u in corners]

    def _likely_v1(self) -> tuple[Value, Value, Value]:
        low1, high1 = self._v_range(1)
        low2, high2 = self._v_range(2)
        bottom, top = self._range["v1"]
        typical = 1 + self._typical_epsilon ** (1.0 if self._stretch is None else self._stretch)
        # One blur serves both ends: that of the wall that binds. Blurrier walls are moved out of the way.
        width = np.where(low1.at - low1.blur > typical - high2.at - high2.blur, low1.blur, high2.blur)
        for wall, blur in (high1, (typical - low2.at, low2.blur)):
            width = np.where(wall < top, np.maximum(width, blur), width)
        width = np.minimum(width, top - bottom)

        def slack(blur: Reals) -> Reals:
            return 4 * np.maximum(blur - width, 0.0)

        epsilon = self.values["epsilon"]
        one = 1.0 + (epsilon if self._stretch is None else exp(log_floored(epsilon) * self._stretch))
        left = maximum(low1.at - slack(low1.blur), one - high2.at - slack(high2.blur))
        right = minimum(high1.at + slack(high1.blur), one - low2.at + slack(low2.blur))
        return self._referred(left, epsilon), self._referred(right, epsilon), width


def _rate_per_move(x: Expr) -> Expr:
    """A two-state chain's rate times the interval, over its chance of having moved by the interval's end.

    It is log(x) / (x - 1), where ``x`` is the sum of the diagonal less 1.
    """
    x = minimum(x, 1 - 1e-9)
    return log_floored(x) / (x - 1.0)
