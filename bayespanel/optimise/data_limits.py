"""What the data alone allow of each reported quantity: 95% profile-likelihood limits.

Of the priors, only fixed values and hard ranges apply. Random effects keep their normal distribution, with its standard
deviation held at a cautious estimate; that standard deviation itself gets no limits. With weights or clusters, each
quantity's deviance is divided by its design effect.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, concatenate, constant
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.likelihood import LogLikelihood
from bayespanel.core.parameters.priors import REAL
from bayespanel.core.parameters.quantities import Quantity, row_name
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.kernels import tape
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.optimise.centring import schall_step
from bayespanel.optimise.profile import FINDING_LIMITS, Profile
from bayespanel.optimise.sandwich import least_design_effect, score_variance
from bayespanel.optimise.search import scattered
from bayespanel.progress import counted

ROUGH, EXACT = 0.45, 0.003  # accuracies, in the root of the deviance. Both settle which ends are open
MOST_PARAMETERS = 1500  # in a stratum
INVERSE_LINKS: dict[str, Any] = {"log": np.exp, "logit": special.expit}
_WARPED = 13.0  # the range of a warped coordinate: two together must not round away a distance from a wall
# Distances from a typical value, on the log scale, beyond which an end is open:
_ENDLESS = 10.0  # where something other than the data stopped the search
_OVERFLOW = 650.0  # whatever stopped it
_SHARED, _NO_LIMITS = -1, -2  # in place of a value's stratum
_STEP = 1e-4
_SPREADS = ("group_sd", "walk_sd", "curve_sd")
_LARGE = 2000  # integers of packed data: about a thousand distinct gaps or steps
_STARTS, _MANY_STARTS = 3, 10


@dataclass(frozen=True, eq=False)
class Limits:
    """The data's limits for one quantity. Each array is by end (lower, then upper), stratum and row."""

    linked: Reals  # on the link scale; NaN where there are none
    is_open: np.ndarray
    at_range: np.ndarray

    @property
    def is_fixed(self) -> np.ndarray:
        """By stratum and row: whether only one value is allowed."""
        return self.linked[0] == self.linked[1]

    def values(self, scale: str) -> Reals:
        with np.errstate(over="ignore"):
            return INVERSE_LINKS.get(scale, np.asarray)(self.linked)

    def opened(self, other: "Limits") -> "Limits":
        """With the ends open that are so in the ``other``."""
        linked = np.where(other.is_open, other.linked, self.linked)
        return Limits(linked, self.is_open | other.is_open, self.at_range & ~other.is_open)

    def of_decline(self) -> "Limits":
        """From those of a ratio: the limits of 1 less it."""
        return Limits(1 - self.values("log")[::-1], self.is_open[::-1], self.at_range[::-1])

    def open_end(self) -> np.ndarray:
        """By stratum and row: the word for the ends that are open, or None."""
        return np.array([None, "lower", "upper", "both"], object)[self.is_open[0] + 2 * self.is_open[1]]


def data_limits(
    bound: BoundModel, accuracy: float, prob: float = 0.95, best: Reals | None = None, near: Values | None = None
) -> list[Limits]:
    """The limits of each of the model's quantities.

    ``best`` is the maximum in the coordinates for optimising, if it is known. Where a profile leads to a higher
    maximum, ``best`` is moved there. One search begins ``near`` some parameters that fit well, if any are given.
    """
    space, z = Coordinates(bound.parameters, for_sampling=False), float(special.ndtri((1 + prob) / 2))
    owner, is_relative = _rows(bound)
    ends, is_stopped = np.full((2, owner.size), np.nan), np.zeros((2, owner.size), bool)
    linked = concatenate([_linked(quantity).reshape(-1) for quantity in bound.quantities])
    latent = [block.value.reshape(-1) for block in bound.parameters.blocks.values() if block.latent]
    penalty = sum((-0.5 * (values * values).sum() for values in latent), constant(0.0))
    program = cache(lambda direct, theta: space.program(direct + penalty, theta, linked))
    spreads = space.spreads()
    warped = [space.places[name] for name, block in bound.parameters.blocks.items() if block.warp]
    for stratum in counted(np.unique(owner[owner != _NO_LIMITS]).tolist(), "stratum", FINDING_LIMITS):
        free, rows = np.flatnonzero((space.stratum == stratum) | bound.is_joint), np.flatnonzero(owner == stratum)
        if free.size > MOST_PARAMETERS:
            continue
        parts = bound.likelihood.total(None if bound.is_joint else max(stratum, 0))
        profile = _profile(program(parts.direct, parts.theta), parts, space, free, rows)
        profile.is_sound = bound.soundness(space, free)
        is_warped = np.isin(free, warped)
        profile.low[is_warped], profile.high[is_warped] = -_WARPED, _WARPED
        rng, count = np.random.default_rng(0), _MANY_STARTS if bound.may_have_other_maxima() else _STARTS
        starts = [scattered(space.start[free], space.leeway[free], k, rng) for k in range(count)]
        starts += [] if near is None else [np.ravel(space.of(near))[free]]
        _centre(profile, starts if best is None else [best[free]], _among(spreads, free))
        if bound.observed.sampling:
            _allow_for_sampling(profile, bound, space, free, None if bound.is_joint else stratum)
        height = profile.height
        reached = profile.ends(is_relative[rows], z, accuracy, may_be_split=free.size > 2 and not is_warped.any())
        if best is not None and profile.height > height + 0.01:
            best[free] = profile.x
        ends[:, rows], is_stopped[:, rows] = np.array(reached, float).T
    at_start = space.program(linked)(space.start[None])[0][0]
    is_open, at_range = _verdicts(bound, ends, is_stopped, np.where(is_relative, np.nan, at_start))
    values = np.where(is_open, [[-np.inf], [np.inf]], ends)
    found = list(_by_quantity(bound.quantities, values, is_open, at_range))
    return [found[k - 1].of_decline() if each.is_decline else found[k] for k, each in enumerate(bound.quantities)]


def _by_quantity(quantities: Sequence[Quantity], *arrays: np.ndarray) -> Iterator[Limits]:
    """From the arrays of `Limits`, with all the quantities end to end."""
    start = 0
    for quantity in quantities:
        own = slice(start, start + quantity.value.size)
        yield Limits(*(array[:, own].reshape(2, *quantity.value.shape) for array in arrays))
        start = own.stop


def _allow_for_sampling(
    profile: Profile, bound: BoundModel, space: Coordinates, free: Ints, stratum: int | None
) -> None:
    x, steps, least = space.start.copy(), _STEP * np.eye(space.size)[free], least_design_effect(bound)
    x[free] = profile.x
    profile.scatter = score_variance(bound, space, x, steps, stratum) / _STEP**2, least


def computable_range(bound: BoundModel, quantity: Quantity) -> Reals:
    """By end, stratum and row: the values beyond which the model cannot be computed. Only a shape has any."""
    walls = np.multiply.outer(REAL, np.ones(quantity.value.shape))
    for block in bound.parameters.blocks.values():
        if block.key == quantity.name:  # each sojourn law has a block, with its own range
            elements = set(block.labels())
            is_own = [(row_name(*row),) in elements for row in quantity.rows]
            walls[0][..., is_own], walls[1][..., is_own] = block.limits
    return walls


def _verdicts(bound: BoundModel, ends: Reals, is_stopped: np.ndarray, typical: Reals) -> tuple[np.ndarray, np.ndarray]:
    """By end and value: whether it is open, and whether it is at a hard range.

    A search that ``is_stopped`` by something other than the data may have met a prior's range. If it met the limit of
    what can be computed, that end is open.
    """
    walls = np.hstack([computable_range(bound, quantity).reshape(2, -1) for quantity in bound.quantities])
    with np.errstate(all="ignore"):
        outwards = (ends - typical) * [[-1], [1]]
        is_far = (np.abs(outwards) > _OVERFLOW) | (is_stopped & (np.abs(outwards) > _ENDLESS))
        is_at_wall = np.abs(ends - np.log(walls)) < 0.01
        is_open = (np.isinf(ends) | is_far | is_at_wall) & (ends[0] != ends[1]) & ~(outwards < 0)
    return is_open, is_stopped & ~is_open


def _rows(bound: BoundModel) -> tuple[Ints, np.ndarray]:
    """For every value of every quantity, end to end: its stratum, and whether it lacks a link."""
    owners = []
    for quantity in bound.quantities:
        owner = np.full(quantity.value.shape, _SHARED) if quantity.shared else np.indices(quantity.value.shape)[0]
        has_limits = not (quantity.scale == "sign" or quantity.cycle or quantity.name.endswith(_SPREADS))
        owners.append(np.where(has_limits, 0 * owner if bound.is_joint else owner, _NO_LIMITS).ravel())
    relative = [np.full(quantity.value.size, quantity.scale not in INVERSE_LINKS) for quantity in bound.quantities]
    return np.concatenate(owners), np.concatenate(relative)


def _linked(quantity: Quantity) -> Expr:
    value = quantity.value
    if quantity.log_value is not None:
        return quantity.log_value
    return {"log": ex.log(value), "logit": ex.log(value) - ex.log(1.0 - value)}.get(quantity.scale, value)


def _profile(whole: Program, parts: LogLikelihood, space: Coordinates, free: Ints, rows: Ints) -> Profile:
    own, before = whole.given(space.start, free), 1 + parts.theta.size
    slots = own.outputs[before + rows]
    is_constant = (slots >= free.size) & (slots < free.size + own.constants.size)

    def linked(x: Reals) -> Reals:
        return tape.evaluate(own.code, own.constants, own.slots, slots, x)

    density = own.density(parts.data, parts.is_closed_form, before)
    profile = Profile(density, linked, np.where(is_constant, -1, slots), space.start[free])
    profile.is_large = parts.data[0].size > _LARGE
    return profile


def _among(spreads: Sequence[tuple[int, Ints]], free: Ints) -> list[tuple[int, Ints]]:
    """The standard deviations and their effects that are among the ``free`` coordinates, by their places there."""
    own = [(spread, effects) for spread, effects in spreads if spread in free]
    return [(int(np.searchsorted(free, spread)), np.searchsorted(free, effects)) for spread, effects in own]


def _centre(profile: Profile, starts: Sequence[Reals], spreads: Sequence[tuple[int, Ints]]) -> None:
    """Maximise, with each variance at the fixed point of Schall's update."""
    first = starts[0]
    for spread, _ in spreads:
        profile.low[spread] = profile.high[spread] = first[spread]
    profile.maximise(starts)
    for _ in range(12 if spreads else 0):
        x, moved = profile.x.copy(), 0.0
        for spread, effects in spreads:
            step = schall_step(x[effects], profile.inverse[effects, effects])
            aim = np.clip(x[spread] + min(step, 1.0), first[spread] - 5, first[spread] + 2)
            x[effects] *= np.exp(x[spread] - aim)
            moved = max(moved, abs(aim - x[spread]))
            profile.low[spread] = profile.high[spread] = aim
        profile.maximise([x])
        if moved < 0.03:
            break
