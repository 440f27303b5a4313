"""A semi-Markov model of exactly timed transitions, with the likelihood of Niass et al. (2020).

A spell in state i ends in j with probability m_ij, and then has survival S_ij. A completed spell contributes
m_ij f_ij(d), and a person's last, unfinished one contributes the sum over j of m_ij S_ij(d).
"""

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.likelihood.likelihood import Likelihood, LogLikelihood, Units
from bayespanel.core.observation.observation import Observation
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.renewal_process import RenewalProcess
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals


class SpellLikelihood(Likelihood):
    def __init__(self, process: RenewalProcess, predictor: LinearPredictor, observation: Observation) -> None:
        self._process, self._predictor, self._observed = process, predictor, observation.observed
        observed, visits, starts = self._observed, self._observed.visits, self._observed.visits.starts
        opening = starts[firsts(observed.spell)]
        if (moved := np.flatnonzero(observed.stratum[starts] != observed.stratum[opening][observed.spell])).size:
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
        """Of each of some spells in one state."""
        process, observed, graph, starts = (
            self._process,
            self._observed,
            self._process.graph,
            self._observed.visits.starts,
        )
        ways, losses = (
            np.flatnonzero((graph.source == state) & own) for own in (~process.competing, process.competing)
        )
        gaps = np.flatnonzero(np.isin(observed.spell, spells))
        profiles = self._predictor.profiles(observed.stratum[starts[gaps]], observed.frame(starts[gaps]))
        # A piece is a run of gaps with the same covariates; ``ends`` holds the last gap of each.
        closes = np.diff(row_codes(observed.spell[gaps], profiles.codes()), append=-1) != 0
        ends, stratum = gaps[closes], observed.stratum[starts[gaps[closes]]]
        log_ratio = profiles[closes].apply(process.coefficients[:, :, ways])
        shape, scale = process.shapes[stratum][:, ways], process.scales[stratum][:, ways]
        log_x = np.log(observed.schedule.spell_age[ends] + observed.visits.gaps[ends])[:, None] - ex.log(scale)
        if process.families[ways[0]] == "gamma":
            cumulative = -ex.log_gamma_tail(shape, ex.exp(log_x))
            log_hazard = (shape - 1.0) * log_x - ex.exp(log_x) - ex.log_gamma(shape) - ex.log(scale) + cumulative
        else:
            cumulative, log_hazard = ex.exp(shape * log_x), ex.log(shape / scale) + (shape - 1.0) * log_x

        # Add up the hazard over the pieces of each spell, going back from its last.
        last = np.flatnonzero(np.diff(observed.spell[ends], append=-1))
        count = np.diff(last, prepend=-1)
        continues = np.append(False, np.diff(observed.spell[ends]) == 0)[:, None]
        added = ex.exp(log_ratio) * (cumulative - ex.where(continues, cumulative[np.arange(ends.size) - 1], 0.0))
        back = np.arange(count.max())

        def by_spell(by_piece: Expr) -> Expr:
            return ex.where(
                (back < count[:, None])[:, :, None], by_piece[np.maximum(last[:, None] - back, 0)], 0.0
            ).sum(axis=1)

        total = by_spell(added)
        log_pending = ex.log_floored(process.chances[stratum[last]][:, ways]) - total
        censored = _log_sum(log_pending, np.ones(log_pending.shape, bool))
        endings = log_pending + log_ratio[last] + log_hazard[last]
        not_lost = ex.constant(0.0)
        if losses.size:
            log_loss = profiles[closes].apply(process.coefficients[:, :, losses]) - ex.log(
                process.scales[stratum][:, losses]
            )
            lengths = np.add.reduceat(observed.visits.gaps[gaps], np.flatnonzero(np.roll(closes, 1)))
            not_lost = -by_spell(ex.exp(log_loss) * lengths[:, None])[:, 0]
            endings = ex.concatenate([endings, censored[:, None] + log_loss[last]])
        # A last label that is a set, as for a death of unknown cause, allows several endings.
        is_completed, label = observed.gap_jumps[ends[last]], observed.visits.state[starts[ends[last]] + 1]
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
