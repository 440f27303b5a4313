"""The mixture's posterior with infinite data, as weighted draws of each stratum's rates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import constant, exp, log, placeholder, stack
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import ACCURACY_PRIORS, declare_emission
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.families.mixture.beliefs import Beliefs, Hints, even_points
from bayespanel.families.mixture.components import Components
from bayespanel.families.mixture.induced_prior import log_induced_density
from bayespanel.families.mixture.pooling import Pooling
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise import nuts

_POWER = 14  # there are 2 to this power draws
_LEAST_EFFECTIVE, _AMPLE = 50, 1500  # effective draws
_NEAREST = 0.02  # the share of draws that stands for a proportion that no s1 or s2 can be solved for
_BINS = 32  # of log incidence, in each stratum
_SAMPLER = nuts.Settings(draws=400, tune=300, chains=2, cores=None, target_accept=0.9, progress=False, correlated=True)


class Limit(NamedTuple):
    log_rates: Reals  # by draw: incidence and recovery, times the interval that the priors hold for
    weight: Reals

    def quantiles(self, transition: int, levels: Sequence[float]) -> Reals:
        return np.quantile(self.log_rates[:, transition], levels, weights=self.weight, method="inverted_cdf")

    def spread(self, transition: int) -> float:
        return float(np.sqrt(np.cov(self.log_rates[:, transition], aweights=self.weight, ddof=0)))


class Solver:
    """Each stratum's limit by itself: draws from the prior, with s1 and s2 solved for from the table."""

    def __init__(self, bound: BoundModel, beliefs: Beliefs) -> None:
        self._bound, self._beliefs = bound, beliefs
        self._levels = even_points(beliefs.priors, _POWER)
        self._everywhere = beliefs.at_levels(self._levels)

    def at(self, stratum: int, joint: Reals) -> Limit | None:
        """A stratum's limit at these ``joint`` chances of the two readings, or None if the priors hardly allow them."""
        levels, draws = self._levels, self._everywhere
        for _ in range(3):
            log_rates, weight = self._solve(stratum, joint, draws)
            is_kept = (weight > 0) & np.isfinite(weight + log_rates[:, 0])
            if (count := is_kept.sum()) < 4:
                return None
            effective = weight[is_kept].sum() ** 2 / (weight[is_kept] ** 2).sum()
            # Draw again in a box about those that could give the table, if that is much smaller.
            low = levels[is_kept].min(axis=0)
            high = levels[is_kept].max(axis=0)
            margin = (high - low) * (0.05 + 12 / count)
            low = np.maximum(low - margin, 1e-9)
            high = np.minimum(high + margin, 1 - 1e-9)
            if effective > _AMPLE or np.prod((high - low) / np.ptp(levels, axis=0)) > 0.6:
                break
            levels = low + (high - low) * self._levels
            draws = self._beliefs.at_levels(levels)
        return Limit(log_rates[is_kept], weight[is_kept]) if effective >= _LEAST_EFFECTIVE else None

    def _solve(self, stratum: int, joint: Reals, draws: Values) -> tuple[Reals, Reals]:
        """By draw: the log rates, and the weight."""
        declared = Declarations({}, 1)
        parts = Components(declared, self._beliefs.for_strata(np.array([stratum])), Hints.none(1))
        outputs = [stack(parts.own_u()), stack(parts.own_v()), parts.q_u, parts.q_v]
        u, v, q_u, q_v = (values[:, 0] for values in declared.finish().evaluate(outputs, draws))
        with np.errstate(all="ignore"):
            chances, weight = self._true_chances(joint)
            shares = np.column_stack([draws["s1"], draws["s2"]])
            factor = np.ones(u.shape)
            rows = range(1 if self._beliefs.boundary else 2)
            priors = [self._beliefs.priors[f"s{row + 1}"] for row in rows]
            for row, prior in enumerate(priors):
                if not prior.is_fixed:
                    shares[:, row] = (chances[:, row] - v[:, row]) / (u[:, row] - v[:, row])
                    weight = weight * _density(prior, shares[:, row]) / np.abs(u[:, row] - v[:, row])
            reached = shares * u + (1 - shares) * v
            unsolved = [row for row in rows if priors[row].is_fixed]
            for row in unsolved:
                factor[:, row] = (1 - chances[:, row]) / (1 - reached[:, row])
                weight = _nearest(weight, np.log(factor[:, row]), _NEAREST ** (1 / len(unsolved)))
            log_rates = np.log((shares * q_u + (1 - shares) * q_v) * factor)
        return log_rates, weight * self._beliefs.allows(draws)

    @cached_property
    def _test(self) -> tuple[Reals, Reals]:
        """By draw from the prior: the inverse of the test's matrix, and the determinant of that matrix."""
        declared = Declarations(self._accuracy_priors(), 1)
        matrix = declare_emission(declared, self._bound.observed.graph.states, {"test": np.arange(2)}).matrix
        assert matrix is not None
        parameters = declared.finish()
        matrices = parameters.at(parameters.draw(len(self._levels), np.random.default_rng(0)))(matrix)[:, 0]
        return np.linalg.pinv(matrices), np.linalg.det(matrices)

    def _accuracy_priors(self) -> dict[str, Prior]:
        return {name: self._bound.parameters.blocks[name].priors.flat[0] for name in ACCURACY_PRIORS}

    def _true_chances(self, joint: Reals) -> tuple[Reals, Reals]:
        """By draw: the true p1 and p2, and their weight.

        Each accuracy of the test implies one true table. Its weight is the prior density of that table's prevalence,
        over the Jacobian of the map to the readings.
        """
        count = len(self._levels)
        if not self._bound.observed.scheme.has_errors:
            return np.tile(staying(joint), (count, 1)), np.ones(count)
        inverse, determinant = self._test
        true = inverse.swapaxes(-1, -2) @ joint @ inverse
        if self._beliefs.boundary:
            true[:, 1, 1] = 0.0
        shares = true.sum(axis=-1)
        prior = self._bound.parameters.blocks["initial_share"].priors.flat[0]
        weight = (true >= 0).all(axis=(1, 2)) / (determinant**4 * shares.prod(axis=-1))
        if prior.is_fixed:
            return staying(true), _nearest(weight, shares[:, 1] - prior.arguments[0], 0.1)
        return staying(true), weight * _density(prior, shares[:, 1])


def staying(joint: Reals) -> Reals:
    """p1 and p2, from 2 by 2 tables."""
    return np.diagonal(joint, axis1=-2, axis2=-1) / joint.sum(axis=-1)


def _density(prior: Prior, x: Reals) -> Reals:
    """The prior's density, from the slope of its cdf."""
    below, above = (prior.distribution.cdf((x + step).clip(*prior.support), *prior.arguments) for step in (-1e-6, 1e-6))
    return np.nan_to_num((above - below) / 2e-6)


def _nearest(weight: Reals, miss: Reals, share: float) -> Reals:
    """The weights of the draws that miss by least. None remain if all miss on one side."""
    possible = miss[weight > 0]
    if not possible.size or possible.min() > 1e-9 or possible.max() < -1e-9:
        return np.zeros(weight.size)
    return weight * (np.abs(miss) <= np.quantile(np.abs(possible), share))


def pooled(bound: BoundModel, pooling: Pooling, beliefs: Beliefs, interval: Reals, own: Sequence[Limit]) -> list[Limit]:
    """The strata's ``own`` limits, weighted again for the distribution of incidence that they share.

    Each gives a likelihood for its log incidence, in bins. With those, the shared parameters are sampled.
    """
    low, high = np.transpose([limit.quantiles(0, [1e-4, 1 - 1e-4]) for limit in own])
    edges = np.linspace(low, high, _BINS + 1, axis=1)
    bins = [np.searchsorted(cuts[1:-1], limit.log_rates[:, 0]) for cuts, limit in zip(edges, own, strict=True)]
    mass = np.array([np.bincount(at, limit.weight, _BINS) for at, limit in zip(bins, own, strict=True)])
    middle = (edges[:, :-1] + edges[:, 1:]) / 2
    x = placeholder(*mass.shape)
    log_prior = Program([x], [log_induced_density(beliefs, x)])(middle.reshape(1, -1))[0][0]
    likelihood = mass * np.exp(log_prior.min(axis=1, keepdims=True) - log_prior)

    variance = pooling.sd * pooling.sd + np.diff(edges[:, :2]) ** 2 / 12
    apart = (middle - np.log(interval)[:, None]) - pooling.centre[:, None]
    normal_density = exp(-0.5 * (apart * apart / variance + log(variance)))
    terms = normal_density * (likelihood / likelihood.sum(axis=1)[:, None])
    totals = terms.sum() + 1e-300
    shared = Parameters({name: block for name, block in bound.parameters.blocks.items() if block.shared}, 1)
    space = Coordinates(shared, for_sampling=True)
    no_data = bound.likelihood.total(-1)
    height = log(totals).sum() + (shared.log_prior() + space.log_jacobian).sum()
    program = space.program(height, constant(np.zeros(no_data.theta.size)))
    points, _ = nuts.sample(program.density(no_data.data, no_data.is_closed_form), space.start, _SAMPLER, 0)
    chance = space.program(terms / totals[:, None])(points.reshape(-1, space.size))[0].mean(axis=0)
    factor = chance / np.maximum(mass, 1e-300)
    return [Limit(limit.log_rates, limit.weight * factor[s, bins[s]]) for s, limit in enumerate(own)]
