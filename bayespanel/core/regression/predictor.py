"""Covariate effects and random intercepts, as rows of the coefficient table.

A stratum's table has a row of baseline log rates for each period, a row for each design column (for each
period, if effects differ by period), and a row for each level of each grouping.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, where
from bayespanel.core.observation.observed import Records
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.priors import POSITIVE, Prior, fixed
from bayespanel.core.parameters.quantities import Pair, Report
from bayespanel.core.regression.design import Covariates
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals

_SPREAD = 1.5  # of a log ratio: between two levels, or across two standard deviations of a number


@dataclass(frozen=True, eq=False)
class Targets:
    """The groups of transitions that share their effects, and the ``from`` and ``to`` that report them."""

    labels: Sequence[str]
    group: Ints  # by reported pair
    pairs: Sequence[Pair]


def log_ratio_prior(prior: Prior, name: str) -> Prior:
    """The prior of the logarithm of a ratio."""
    prior = prior.on(POSITIVE, name)
    if prior.is_fixed and prior.arguments[0] > 0:
        return fixed(math.log(prior.arguments[0]))
    if prior.family != "lognormal":
        raise BayespanelError(
            f"The prior for {name} must be a positive number, between(low, high) with low above 0, "
            f"or a LogNormal, not {prior!r}."
        )
    return Prior("normal", prior.arguments)


class Effects:
    """``rows`` is by stratum, row and target. ``shift`` takes log rates from covariates of zero to their means."""

    def __init__(
        self,
        formulas: Sequence[Formula],
        records: Records,
        targets: Targets,
        p: Parameters,
        *,
        by_period: bool = False,
        centred: bool = True,
        ratio: str = "hazard_ratio",
    ) -> None:
        data, weight = records.frame(records.visits.starts), records.weight[records.visits.starts] + 1e-9
        self.covariates = Covariates(formulas, data)
        self._periods, self._p, self._targets = records.periods.count, p, targets
        self._copies = self._periods if by_period else 1
        self.reports: list[Report] = []
        self.terms: set[tuple[str, ...]] = set()
        self._centre = np.zeros(len(self.covariates.labels))
        slopes = constant(np.zeros((p.strata, self._copies, 0, len(targets.labels))))
        if self._centre.size:
            x = self.covariates.matrix(data)
            mean = np.average(x, axis=0, weights=weight)
            spread = np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weight))
            _refuse_redundant(self.covariates, x - mean)
            self._centre = mean * centred
            scale = np.where(np.isin(x, (0, 1)).all(axis=0), 1.0, 2 * spread)
            slopes = self._slopes(scale, records.periods.labels if by_period else [""], ratio)
        self.shift = (slopes * self._centre[:, None]).sum(axis=2)  # by stratum, period (or all) and target
        intercepts = [self._intercepts(at) for at in range(len(self.covariates.groupings))]
        self.rows = concatenate([slopes.reshape(p.strata, -1, len(targets.labels)), *intercepts], axis=1)

    def _slopes(self, scale: Reals, periods: Sequence[str], ratio: str) -> Expr:
        p, targets, used = self._p, self._targets, self.covariates.used
        members = [(k, c, g) for k in range(len(periods)) for c, g in np.argwhere(used)]
        keys = [(self.covariates.labels[c], targets.labels[g], periods[k]) for k, c, g in members]
        # An effect for each period includes one for all; a spline is nested only in one with the same knots.
        for (label, target, period), (_, column, _) in zip(keys, members, strict=True):
            name = label + self.covariates.knots(column)
            self.terms |= {(name, target, period), (name, target, "")}
        priors = []
        for key, (_, column, _) in zip(keys, members, strict=True):
            plain = key[0].partition("[")[0] if ":" not in key[0] else key[0]
            given = p.find(ratio, [plain, *filter(None, key)])
            priors.append(log_ratio_prior(given, ratio) if given else Prior("normal", (0.0, _SPREAD / scale[column])))
        labels = [", ".join(filter(None, key)) for key in keys]
        free = p.declare(f"log_{ratio}", {"effect": labels}, lambda _, at: priors[at], key=ratio)
        place = np.full((len(periods), *used.shape), len(members))
        place[tuple(np.transpose(members))] = np.arange(len(members))
        cells = itertools.product(range(len(periods)), range(len(used)), range(len(targets.pairs)))
        rows = [(k, c, t) for k, c, t in cells if used[c, targets.group[t]]]
        self.reports.append(
            Report(
                ratio,
                exp(free[:, [place[k, c, targets.group[t]] for k, c, t in rows]]),
                pairs=[targets.pairs[t] for *_, t in rows],
                term=[", ".join(filter(None, [self.covariates.labels[c], periods[k]])) for k, c, _ in rows],
                checked=True,
            )
        )
        return concatenate([free, np.zeros((p.strata, 1))])[:, place]

    def _intercepts(self, at: int) -> Expr:
        p, targets, used = self._p, self._targets, self.covariates.grouped[at]
        name, levels = ":".join(self.covariates.groupings[at]), self.covariates.group_levels[at]
        mine = [label for label, is_used in zip(targets.labels, used, strict=True) if is_used]
        self.terms |= {(f"(1|{name})", label, "") for label in mine}
        given = [p.find("group_sd", [name, label]) or Prior("halfnormal", (1.0,)) for label in mine]
        suffix = f"_{at + 1}" if at else ""
        dims = {f"group_target{suffix}": mine}
        sd = p.declare(f"group_spread{suffix}", dims, lambda _, k: given[k].on(POSITIVE, "group_sd"), key="group_sd")
        z = p.declare(
            f"group_z{suffix}",
            {f"group{suffix}": levels} | dims,
            lambda *_: Prior("normal", (0.0, 1.0)),
            latent=True,
        )
        place = np.maximum(np.cumsum(used) - 1, 0)
        shown = np.flatnonzero(used[targets.group])
        pairs = [targets.pairs[t] for t in shown.tolist()]
        self.reports.append(
            Report("group_sd", sd[:, place[targets.group[shown]]], pairs=pairs, term=[name] * len(pairs))
        )
        return where(used, (z * sd[:, None])[:, :, place], 0.0)

    def profiles(self, data: pd.DataFrame) -> tuple[Ints, Reals, Ints]:
        """Coefficient rows in the first period and their multipliers, and how far each row moves per period.

        A column that ``data`` lacks altogether is taken at the baseline.
        """
        covariates, count, width = self.covariates, len(data), self._centre.size
        complete = all(name in data for name in covariates.names)
        x = covariates.matrix(data) if complete else np.zeros((count, width))
        groups = covariates.groups(data)
        offsets = self._periods + self._copies * width + np.cumsum([0, *map(len, covariates.group_levels)])[:-1]
        slopes = np.broadcast_to(self._periods + np.arange(width), x.shape)
        rows = np.column_stack([np.zeros(count, int), slopes, offsets + np.maximum(groups, 0)])
        stride = np.array([1, *[width * (self._copies > 1)] * width, *[0] * len(offsets)])
        return rows, np.column_stack([np.ones(count), x - self._centre, groups >= 0]), stride


def _refuse_redundant(covariates: Covariates, x: Reals) -> None:
    gram = x.T @ x
    for used in np.unique(covariates.used, axis=1).T:
        left = gram[np.ix_(used, used)].copy()
        for k, column in enumerate(np.flatnonzero(used)):
            if left[k, k] <= 1e-10 * gram[column, column]:
                raise BayespanelError(
                    f"In the formula, {covariates.labels[column]!r} never varies or follows from the terms before "
                    "it, so its effect cannot be told apart. Remove a term, merge levels, or use (1|group)."
                )
            left -= np.outer(left[k], left[k]) / left[k, k]
