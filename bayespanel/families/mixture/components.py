"""The six parameters of the two-component mixture: their region, their coordinates and their rates.

The prior is the product of the six priors, cut to where both components are embeddable (u1 + u2 > 1 and
0 < epsilon <= v1) and U is the component at higher risk (u1 <= v1 and u2 >= v2), which only names them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayespanel.core.autodiff.expression import Expr, Value, constant, log_floored, maximum, minimum, stack
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.families.mixture.windows import window
from bayespanel.kernels.compiling import Reals

NAMES = ("epsilon", "v1", "u1", "u2", "s1", "s2")  # each one's range depends only on those before it
Priors = Mapping[str, Prior]


@dataclass(frozen=True, eq=False)
class Hints:
    """By stratum: roughly where the data put p1 and p2, and how surely. They affect efficiency alone."""

    p1: Reals
    p2: Reals
    sd1: Reals
    sd2: Reals

    @staticmethod
    def none(strata: int) -> "Hints":
        return Hints(*np.full((2, strata), 0.5), *np.ones((2, strata)))


def check_region(priors: Priors) -> None:
    """Refuse priors that leave the region empty, naming them."""
    (e_low, _), (_, v_high), (u1_low, u1_high), (_, u2_high) = (priors[name].support for name in NAMES[:4])
    rules = [
        (
            ("u1", "u2"),
            u1_high + u2_high > 1,
            "U is embeddable only if u1 + u2 > 1 (for u = (1, 0), set boundary=True)",
        ),
        (("epsilon",), priors["epsilon"].support[1] > 0, "V is embeddable only if epsilon > 0"),
        (("epsilon", "v1"), e_low <= v_high, "V needs v2 = 1 + epsilon - v1 to be at most 1"),
        (("u1", "v1"), u1_low <= v_high, "U is the component at higher risk, so u1 cannot exceed v1"),
        (("epsilon", "v1", "u2"), 1 + e_low - v_high <= u2_high, "u2 cannot be below v2 = 1 + epsilon - v1"),
    ]
    broken = [(names, reason) for names, holds, reason in rules if not holds]
    if not broken and _inside(_candidates(priors, 20_000, np.random.default_rng(0))).mean() < 1e-3:
        broken = [(NAMES[:4], "under 0.1% of their draws make both components embeddable, with U at higher risk")]
    for names, reason in broken:
        listed = " and ".join(f"{name} ({priors[name]!r})" for name in names)
        raise BayespanelError(f"The priors for {listed} leave no valid mixture: {reason}. Change one of them.")


def _candidates(priors: Priors, count: int, rng: np.random.Generator) -> Values:
    return {
        name: np.full(count, prior.arguments[0])
        if prior.is_fixed
        else prior.distribution.quantile(rng.uniform(size=count), *prior.arguments)
        for name, prior in priors.items()
    }


def _inside(v: Values) -> np.ndarray:
    v2 = v["epsilon"] + (1 - v["v1"])
    return (v["u1"] + (v["u2"] - 1) > 0) & (v["epsilon"] <= v["v1"]) & (v["u1"] <= v["v1"]) & (v["u2"] >= v2)


def draw(priors: Priors, count: int, boundary: bool, rng: np.random.Generator) -> Values:
    """Draws from the prior, by rejection."""
    kept: list[Values] = []
    while sum(len(batch["v1"]) for batch in kept) < count:
        batch = _candidates(priors, max(count, 10_000), rng)
        inside = batch["epsilon"] <= batch["v1"] if boundary else _inside(batch)
        kept.append({name: values[inside] for name, values in batch.items()})
    return {name: np.concatenate([batch[name] for batch in kept])[:count] for name in NAMES}


class Components:
    """Declares the six parameters, and gives what follows from them, by stratum."""

    def __init__(self, p: Declarations, priors: Priors, hints: Hints, boundary: bool) -> None:
        self._range = {name: priors[name].support for name in NAMES}
        self._hints, self._boundary = hints, boundary
        middle = priors["epsilon"]
        self._typical_epsilon = (
            middle.arguments[0] if middle.is_fixed else middle.distribution.quantile(0.5, *middle.arguments)
        )
        self.values: dict[str, Expr] = {}
        for name in NAMES:
            self.values[name] = p.declare(name, {}, self._constantly(priors[name]), warp=self._warp(name))
        epsilon, v1, u1, u2, s1, s2 = (self.values[name] for name in NAMES)
        self.v2 = epsilon + (1.0 - v1)
        self.weights = stack([s1, s2])
        self.p = self.weights * stack([u1, u2]) + (1.0 - self.weights) * stack([v1, self.v2])
        # Rates times the interval.
        self.q_v = stack([1.0 - v1, v1 - epsilon]) * _h(epsilon)[:, None]
        self.q_u = stack([1.0 - u1, 1.0 - u2]) * _h(u1 + (u2 - 1.0))[:, None]
        if boundary:
            self.q_u = constant([0.0, np.inf]).broadcast(p.strata, 2)
        self.r = self.weights * self.q_u + (1.0 - self.weights) * self.q_v

    @staticmethod
    def _constantly(prior: Prior) -> Callable[[int, int], Prior]:
        return lambda *_: prior

    def _warp(self, name: str) -> Callable[[Expr], tuple[Expr, Expr]]:
        return lambda x: window(x, *self._bounds(name), *self._likely(name))

    def _bounds(self, name: str) -> tuple[Value, Value]:
        """The values that leave room for the later parameters."""
        (low, high), v = self._range[name], self.values
        v1_high, u1_low, u2_high = self._range["v1"][1], self._range["u1"][0], self._range["u2"][1]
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
        h, v = self._hints, self.values
        if self._boundary:
            return -1.0, 2.0, 1.0
        if name == "v1":
            return self._likely_v1()
        if name == "epsilon":
            (_, top1), (_, top2) = self._v_range(1), self._v_range(2)
            binds = top1[0] < self._range["v1"][1]
            return (-1e3, top2[0] + np.minimum(top1[0], self._range["v1"][1]) - 1, np.maximum(top2[1], binds * top1[1]))
        row = int(name[1])
        p, sd, v_own = (h.p1, h.sd1, v["v1"]) if row == 1 else (h.p2, h.sd2, self.v2)
        sign = -1.0 if row == 1 else 1.0  # of u - v
        if name[0] == "s":
            apart = sign * (v[f"u{row}"] - v_own) + 1e-6
            centre = sign * (p - v_own) / apart
            return centre, centre, sd / apart
        least, most = np.maximum(self._range[f"s{row}"], 1e-6)
        near = v_own + (p - v_own) / most
        far = v_own + (p - v_own) / least if least > 0.02 else sign * 1e3
        far = minimum(near, far) if row == 1 else maximum(near, far)
        return (far, near, sd / most) if row == 1 else (near, far, sd / most)

    def _v_range(self, row: int) -> list[tuple[Reals, Reals]]:
        """The lowest and highest v of one row that can match its p, each with its blur."""
        h = self._hints
        p, sd = (h.p1, h.sd1) if row == 1 else (h.p2, h.sd2)
        least, most = np.minimum(self._range[f"s{row}"], 1 - 1e-6)
        u_low, u_high = self._range[f"u{row}"]
        corners: list[tuple[float, Reals | float]]
        if row == 1:
            corners = [(least, np.minimum(u_high, p)), (most, np.minimum(u_low, p - 9 * sd))]
        else:
            corners = [(most, np.maximum(u_high, p + 9 * sd)), (least, np.maximum(u_low, p))]
        if most < 0.999:
            corners[2 - row] = (most, u_low if row == 1 else u_high)
        return [((p - s * u) / (1 - s), np.minimum(sd / (1 - s), 1.0)) for s, u in corners]

    def _likely_v1(self) -> tuple[Value, Value, Value]:
        (low1, high1), (low2, high2) = self._v_range(1), self._v_range(2)
        bottom, top = self._range["v1"]
        typical = 1 + self._typical_epsilon
        # One blur serves both ends: that of the wall that binds. Blurrier walls are moved out of the way.
        width = np.where(low1[0] - low1[1] > typical - high2[0] - high2[1], low1[1], high2[1])
        for wall, blur in (high1, (typical - low2[0], low2[1])):
            width = np.where(wall < top, np.maximum(width, blur), width)
        width = np.minimum(width, top - bottom)

        def slack(blur: Reals) -> Reals:
            return 4 * np.maximum(blur - width, 0.0)

        one = 1.0 + self.values["epsilon"]
        left = maximum(low1[0] - slack(low1[1]), one - high2[0] - slack(high2[1]))
        return left, minimum(high1[0] + slack(high1[1]), one - low2[0] + slack(low2[1])), width


def _h(x: Expr) -> Expr:
    """log(x) / (x - 1), which is 1 at 1."""
    x = minimum(x, 1 - 1e-9)
    return log_floored(x) / (x - 1.0)
