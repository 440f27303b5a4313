"""The mixture on data: prior draws, prior-data conflict and the identification report."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.autodiff.expression import log_floored
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.likelihood import LogLikelihood
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.families.mixture import limit
from bayespanel.families.mixture.beliefs import NAMES, Beliefs
from bayespanel.families.mixture.components import Components
from bayespanel.families.mixture.limit import Limit, staying
from bayespanel.families.mixture.pooling import Pooling
from bayespanel.kernels.compiling import Reals

_SURPRISING = 0.001  # prior predictive tail probability
_TRIES = 50  # candidates for each stratum, at a time
_LEVELS = [0.025, 0.5, 0.975]


class _Conflicts(NamedTuple):
    tails: Reals  # by stratum: the smaller of the two counts' prior predictive tail probabilities
    words: dict[int, str]  # for each stratum that has a conflict


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundMixture(BoundModel):
    beliefs: Beliefs
    parts: Components
    interval: Reals  # by stratum: the one that the priors hold for
    pooling: Pooling | None

    prior_driven: ClassVar[bool] = True

    def refuse_mle(self) -> None:
        raise BayespanelError(
            "The mixture is not identified: six parameters meet two proportions, so no maximum-likelihood estimate "
            "exists. Use bp.fit, or bp.classical.sweep for the identification sweep of Castro et al."
        )

    def quickest_total(self) -> LogLikelihood:
        """With a perfect test and one gap in each stratum, each row of a table is binomial."""
        observed, visits = self.observed, self.observed.visits
        has_one_gap = (visits.gaps == observed.typical_gap[observed.stratum[visits.starts]]).all()
        if observed.scheme.has_errors or observed.sampling or not has_one_gap or (observed.reading < 0).any():
            return super().quickest_total()
        stays = observed.table[:, [0, 1], [0, 1]]
        moves = observed.table[:, [0, 1], [1, 0]]
        terms = stays * log_floored(self.parts.p) + moves * log_floored(1.0 - self.parts.p)
        return LogLikelihood.without_kernel(terms.reshape(-1).sum())

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values:
        strata = len(self.observed.strata)
        values = super().draw_prior(count, rng)
        drawn = self.beliefs.draw(count * strata, rng)
        values |= {name: draws.reshape(count, strata) for name, draws in drawn.items()}
        if self.pooling:  # draw each incidence from its pool, and take the prior draw nearest to it
            rates = self.parameters.at(values)(self.parts.r)[:, :, 0].ravel()
            spread = np.exp(values["pool_sd"][:, None] * rng.normal(size=(count, strata)))
            wanted = np.exp(self.parameters.at(values)(self.pooling.centre)) * spread * self.interval
            order = np.argsort(rates)
            nearest = order[np.searchsorted(rates[order], wanted).clip(max=rates.size - 1)]
            values |= {name: draws[nearest] for name, draws in drawn.items()}
        return values

    def draw_jointly(self, given: Values, rng: np.random.Generator) -> Values:
        """One draw of the six parameters, given some of them or of the shared ones: the best of many candidates."""
        count = _TRIES * (10 if self.pooling else 1)
        strata = self.parameters.strata
        for _ in range(100):
            batch = {name: rng.choice(points, (count, strata)) for name, points in self._even_draws.items()}
            batch |= {name: np.repeat(draw, count, axis=0) for name, draw in given.items()}
            distance = np.where(self.allows(batch), 0.0, np.inf)
            if self.pooling:  # as in `draw_prior`
                evaluate = self.parameters.at(self.parameters.draw(count, rng) | batch)
                wanted = evaluate(self.pooling.centre) + given["pool_sd"] * rng.normal(size=strata)
                with np.errstate(all="ignore"):
                    miss = np.abs(np.log(evaluate(self.parts.r)[..., 0] / self.interval) - wanted)
                distance += np.nan_to_num(miss, nan=np.inf)
            if np.isfinite(distance.min(axis=0)).all():
                return {name: batch[name][distance.argmin(axis=0), np.arange(strata)] for name in NAMES}
        raise BayespanelError("The parameters that you gave leave no valid mixture. Narrow their priors.")

    @cached_property
    def _even_draws(self) -> Values:
        return self.beliefs.at_levels(np.tile(np.linspace(0, 1, 20_001)[1::2, None], len(NAMES)))

    def allows(self, values: Mapping[str, Any]) -> Any:
        return self.beliefs.allows(dict(values))

    def _as_read(self, values: Values) -> Reals:
        """The joint chance of the two readings, by draw, stratum, first reading and second reading.

        With a perfect test it is the chance of the second, given the first.
        """
        evaluate = self.parameters.at(values)
        emission, initial = self.observation.emission, self.observation.initial
        moves = _transition_matrices(evaluate(self.parts.p))
        if emission.matrix is None or initial is None:
            return moves
        read = partial(np.einsum, "dsij,dsi->dsj", evaluate(emission.matrix))
        joint = np.zeros(moves.shape)
        shares = evaluate(initial.chances)
        for state in range(2):  # the true one at the first survey, given which the two readings are independent
            first = read(shares * np.eye(2)[state])
            second = read(moves[..., state, :])
            joint += first[..., None] * second[..., None, :]
        return joint

    @cached_property
    def _conflicts(self) -> _Conflicts:
        """Where the priors can hardly give a stratum's counts of people who stayed, n11 and n22."""
        table, rng = self.observed.table, np.random.default_rng(0)
        stays = np.diagonal(table, axis1=1, axis2=2).astype(int)
        totals = table.sum(axis=2).astype(int)
        if self.beliefs.stretch is None:  # every stratum then has the same prior for p1 and p2
            p = staying(self._as_read(self.draw_prior(max(200, 40_000 // len(table)), rng)))
            p = np.sort(p.reshape(-1, 2), axis=0)[::10, None]
        else:
            p = staying(self._as_read(self.draw_prior(min(4000, 400_000 // len(table) + 200), rng)))
        at_most = special.bdtr(stays, totals, p).mean(axis=0)
        at_least = special.bdtrc(stays - 1, totals, p).mean(axis=0)
        tails = np.minimum(at_most, at_least)
        low, high = self._attainable()
        outside = (stays < low * totals - 1) | (stays > high * totals + 1)
        words = {}
        for s, row in np.argwhere((tails < _SURPRISING) | outside)[::-1]:
            seen = f"p{row + 1} = {stays[s, row] / totals[s, row]:.2f} ({stays[s, row]} of {totals[s, row]})"
            words[int(s)] = (
                f"the data have {seen}, but the priors allow only {low[s, row]:.3g} to {high[s, row]:.3g}"
                if outside[s, row]
                else f"the data have {seen}, which the priors make very unlikely (tail probability {tails[s, row]:.1g})"
            )
        return _Conflicts(tails.min(axis=1), dict(sorted(words.items())))

    def _attainable(self) -> tuple[Reals, Reals]:
        """By stratum: bounds on p1 and p2, from the corners of the priors' ranges."""
        strata = self.parameters.strata
        if self.observed.scheme.has_errors:
            return np.zeros((strata, 2)), np.ones((strata, 2))
        grid = np.meshgrid(*(self.beliefs.priors[name].support for name in NAMES))
        values = self.parameters.draw(grid[0].size, np.random.default_rng(0))
        values |= {name: np.tile(ends.reshape(-1, 1), strata) for name, ends in zip(NAMES, grid, strict=True)}
        corners = self.parameters.at(values)(self.parts.p).clip(0, 1)
        return corners.min(axis=0), corners.max(axis=0)

    def conflict_warnings(self) -> list[str]:
        return [
            f"Prior-data conflict in {self.observed.stratum_names[s] or 'the table'}: {words}. The rate "
            f"{self.observed.graph.labels[0]} is pulled towards the priors and its interval is too narrow. "
            "Widen them, or compare with priors='soft' or 'weak'."
            for s, words in self._conflicts.words.items()
        ]

    def _limits(self, middle: Reals) -> tuple[list[Limit | None], Reals]:
        """Each stratum's limit, and the p1 and p2 (as read) at which it was found.

        Those are the observed ones if the priors can give them. Otherwise p2, and then p1 too, are taken from
        ``middle``, which is the posterior's typical table.
        """
        solver = limit.Solver(self, self.beliefs)
        found = []
        known = staying(middle)
        for s, table in enumerate(self.observed.table):
            with np.errstate(invalid="ignore"):
                seen = np.where(table.all(axis=1), staying(table), known[s])
            first = table.sum(axis=1) if table.any(axis=1).all() else middle[s].sum(axis=1)
            in_part = np.array([seen[0], known[s, 1]])
            for attempt, shares in [(seen, first), (in_part, first), (known[s], middle[s].sum(axis=1))]:
                if own := solver.at(s, _transition_matrices(attempt) * shares[:, None] / shares.sum()):
                    known[s] = attempt
                    break
            found.append(own)
        return found, known

    def identification(self, values: Values, transition: int) -> pd.DataFrame:
        if transition and self.beliefs.boundary:
            raise BayespanelError("With boundary=True recovery is infinite, whatever the data. Ask for incidence.")
        observed, (tails, conflicts) = self.observed, self._conflicts
        log_rates = np.log(self.parameters.at(values)(self.parts.r))
        joint = self._as_read(values)
        read = staying(joint)
        middle = np.median(joint.sum(axis=-1), axis=0)[..., None]
        found, known = self._limits(middle * _transition_matrices(np.median(read, axis=0)))
        regressed = [_given_proportions(log_rates[:, s].clip(max=700), read[:, s]) for s in range(len(found))]
        limits = [own or rough for own, rough in zip(found, regressed, strict=True)]
        if self.pooling:
            limits = limit.pooled(self, self.pooling, self.beliefs, self.interval, limits)

        spread = log_rates[..., transition].std(axis=0)
        is_one_table = not (self.pooling or observed.scheme.has_errors)  # whose p1 and p2 are all that data can tell
        remaining = np.minimum([each.spread(transition) for each in (regressed if is_one_table else limits)], spread)
        now = np.exp(np.quantile(log_rates[..., transition], _LEVELS, axis=0)) / self.interval
        then = np.exp([each.quantiles(transition, _LEVELS) for each in limits]).T / self.interval
        ends = {"estimate": 1, "lower": 0, "upper": 2}
        return observed.strata.assign(
            **{name: now[at] for name, at in ends.items()},
            **{f"limit_{name}": then[at] for name, at in ends.items()},
            sd_log=spread,
            sd_log_remaining=remaining,
            sampling_share=1 - (remaining / np.where(spread > 1e-12, spread, np.nan)) ** 2,
            limit_p1=known[:, 0],
            limit_p2=known[:, 1],
            prior_tail=tails,
            conflict=np.isin(np.arange(len(limits)), list(conflicts)),
        )


def _transition_matrices(stays: Reals) -> Reals:
    """The 2 by 2 matrices that have these chances of staying on their diagonals."""
    return np.where(np.eye(2), stays[..., None], 1 - stays[..., None])


def _given_proportions(log_rates: Reals, chances: Reals) -> Limit:
    """The draws, moved along a smooth function of p1 and p2 to the medians of those."""
    x = special.logit(chances.clip(1e-12, 1 - 1e-12))
    a, b = ((x - np.median(x, axis=0)) / (x.std(axis=0) + 1e-9)).T
    basis = np.column_stack([np.ones(a.size), a, a**2, a**3, b, b**2, a * b])
    slopes = np.linalg.lstsq(basis, log_rates)[0]
    return Limit(log_rates - basis @ slopes + slopes[0], np.ones(a.size))
