"""A semi-Markov model of exactly timed transitions, with the likelihood of Niass et al. (2020).

A spell in state i ends in j with probability m_ij, and then has survival S_ij. A completed spell contributes
m_ij f_ij(d), and a person's last, unfinished one contributes the sum over j of m_ij S_ij(d).
"""

from dataclasses import dataclass

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.likelihood.likelihood import Likelihood, LogLikelihood, Units
from bayespanel.core.observation.observation import Observation
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.renewal_process import RenewalProcess
from bayespanel.core.process.runs import closes_run, opens_run
from bayespanel.core.regression.predictor import LinearPredictor, Profiles
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Some spells, parted where their covariates change. The arrays are by piece, except for ``last``."""

    profiles: Profiles
    stratum: Ints
    last_gap: Ints
    length: Reals
    age: Reals  # of the spell, as the piece ends
    continues: np.ndarray  # whether the piece before it is of the same spell
    last: Ints  # by spell: its last piece

    @staticmethod
    def of(observed: Observed, predictor: LinearPredictor, spells: Ints) -> "_Pieces":
        starts, lengths = observed.visits.starts, observed.visits.gaps
        gaps = np.flatnonzero(np.isin(observed.spell, spells))
        profiles = predictor.profiles(observed.stratum[starts[gaps]], observed.frame(starts[gaps]))
        kind = row_codes(observed.spell[gaps], profiles.codes())
        closes = closes_run(kind)
        last_gap = gaps[closes]
        return _Pieces(
            profiles=profiles[closes],
            stratum=observed.stratum[starts[last_gap]],
            last_gap=last_gap,
            length=np.add.reduceat(lengths[gaps], np.flatnonzero(opens_run(kind))),
            age=observed.schedule.spell_age[last_gap] + lengths[last_gap],
            continues=~opens_run(observed.spell[last_gap]),
            last=np.flatnonzero(closes_run(observed.spell[last_gap])),
        )

    def by_spell(self, by_piece: Expr) -> Expr:
        """Add up each spell's pieces, going back from its last."""
        count = np.diff(self.last, prepend=-1)
        back = np.arange(count.max())
        is_own = back < count[:, None]
        return ex.where(is_own[:, :, None], by_piece[np.maximum(self.last[:, None] - back, 0)], 0.0).sum(axis=1)


def _hazards(family: str, shape: Expr, scale: Expr, age: Reals) -> tuple[Expr, Expr]:
    """By piece and way out: the law's cumulative hazard at this age, and its log hazard."""
    log_x = np.log(age)[:, None] - ex.log(scale)
    if family != "gamma":  # a Weibull, or an exponential, which is one of shape 1
        return ex.exp(shape * log_x), ex.log(shape / scale) + (shape - 1.0) * log_x
    cumulative = -ex.log_gamma_tail(shape, ex.exp(log_x))
    log_density = (shape - 1.0) * log_x - ex.exp(log_x) - ex.log_gamma(shape) - ex.log(scale)
    return cumulative, log_density + cumulative


class SpellLikelihood(Likelihood):
    def __init__(self, process: RenewalProcess, predictor: LinearPredictor, observation: Observation) -> None:
        self._process, self._predictor, self._observed = process, predictor, observation.observed
        observed, visits = self._observed, self._observed.visits
        starts = self._observed.visits.starts
        opening = starts[firsts(observed.spell)]
        moved = np.flatnonzero(observed.stratum[starts] != observed.stratum[opening][observed.spell])
        if moved.size:
            raise BayespanelError(
                f"{observed.panel.source}: the stratum changes in row {visits.row[starts[moved[0]]]}, within a spell. "
                "Use the column in formula, not by."
            )
        counted = (observed.weight[opening] > 0) & ~observed.graph.absorbing[observed.known[opening]]
        by_state = [np.flatnonzero(counted & (observed.known[opening] == k)) for k in range(len(observed.graph.states))]
        self.terms = ex.concatenate(
            [self._log_likelihood(k, spells) for k, spells in enumerate(by_state) if spells.size]
        )
        first = opening[np.concatenate(by_state)]
        self._units = Units(
            observed.likelihood_weight[first], observed.stratum[first], visits.person[first], np.arange(first.size)
        )

    def _log_likelihood(self, state: int, spells: Ints) -> Expr:
        """The log-likelihood of each of some spells, which are all in one state."""
        process, observed = self._process, self._observed
        graph, visits = process.graph, observed.visits
        ways = np.flatnonzero((graph.source == state) & ~process.competing)
        losses = np.flatnonzero((graph.source == state) & process.competing)
        pieces = _Pieces.of(observed, self._predictor, spells)
        stratum, last = pieces.stratum, pieces.last

        log_ratio = pieces.profiles.apply(process.coefficients[:, :, ways])
        shape = process.shapes[stratum][:, ways]
        scale = process.scales[stratum][:, ways]
        cumulative, log_hazard = _hazards(process.families[ways[0]], shape, scale, pieces.age)
        at_piece_start = ex.where(pieces.continues[:, None], cumulative[np.arange(stratum.size) - 1], 0.0)
        total_hazard = pieces.by_spell(ex.exp(log_ratio) * (cumulative - at_piece_start))
        log_pending = ex.log_floored(process.chances[stratum[last]][:, ways]) - total_hazard
        censored = _log_sum(log_pending, np.ones(log_pending.shape, bool))
        endings = log_pending + log_ratio[last] + log_hazard[last]

        not_lost = ex.constant(0.0)
        if losses.size:
            log_loss_ratio = pieces.profiles.apply(process.coefficients[:, :, losses])
            log_loss = log_loss_ratio - ex.log(process.scales[stratum][:, losses])
            not_lost = -pieces.by_spell(ex.exp(log_loss) * pieces.length[:, None])[:, 0]
            endings = ex.concatenate([endings, censored[:, None] + log_loss[last]])

        # A last label that is a set, as for a death of unknown cause, allows several endings.
        last_gap = pieces.last_gap[last]
        is_completed = observed.gap_jumps[last_gap]
        label = visits.state[visits.starts[last_gap] + 1]
        allowed = observed.allows[label][:, graph.target[np.append(ways, losses)]] | ~is_completed[:, None]
        return not_lost + ex.where(is_completed, _log_sum(endings, allowed), censored)

    def total(self, stratum: int | None = None) -> LogLikelihood:
        weight = self._units.weight * (stratum is None or self._units.stratum == stratum)
        return LogLikelihood.without_kernel((self.terms * weight).sum())

    @property
    def units(self) -> Units:
        return self._units

    def pointwise(self, evaluate: Evaluate) -> Reals:
        return evaluate(self.terms)

    def likeliest(self, evaluate: Evaluate) -> Ints:
        return self.filtered(evaluate).argmax(axis=-1)

    def filtered(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        raise BayespanelError("With observation='exact' every state is known at every time. Use predictive_check().")


def _log_sum(terms: Expr, allowed: np.ndarray) -> Expr:
    """By row: the log of the sum of the exponentials of the allowed terms, of which there is at least one."""
    first = allowed.argmax(axis=1)
    total = terms[np.arange(len(first)), first]
    for k in range(1, terms.shape[1]):
        if (more := allowed[:, k] & (first < k)).any():
            total = ex.where(more, total + ex.softplus(terms[:, k] - total), total)
    return total
