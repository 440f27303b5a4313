"""How well a posterior predicts a person who is left out, by Pareto-smoothed importance sampling."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.people import People, WholePeople
from bayespanel.core.parameters.values import Values, each_draw, select_draws
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.results.diagnostics import PARETO_LIMIT
from bayespanel.results.draws import PosteriorDraws

_MOST_VALUES = 100_000_000  # draws times people, held at once
_DRAWS_OF_FIRST_READINGS = 1000  # which are taken one draw at a time


class Scores(NamedTuple):
    """By person, or by cell of a table."""

    elpd: Reals
    fitted: Reals  # the log predictive density without leaving out
    pareto_k: Reals
    counts: Ints

    @property
    def unreliable(self) -> int:
        """How many people's are."""
        return int(self.counts[self.pareto_k > PARETO_LIMIT].sum())


def leave_one_out(posterior: PosteriorDraws, *, given_first: bool = False) -> Scores:
    """With ``given_first``, only the readings after the first are scored, even by a model of first readings."""
    bound, people = posterior.bound, WholePeople(People(posterior.bound))
    draws, is_conditioned = posterior.count, given_first and bound.observed.hidden_start
    size = draws * max(bound.likelihood.units.weight.size, bound.observed.visits.weight.size)
    step = max(size // _MOST_VALUES + 1, draws // _DRAWS_OF_FIRST_READINGS * is_conditioned)
    values = select_draws(posterior.values, slice(None, None, step))
    whole = people.log_likelihoods(values)
    if not is_conditioned:
        return _scores(whole, np.zeros((len(whole), 1)), people.counts)
    is_counted = people.histories.counts > 0
    has_later = people.summed((np.bincount(bound.observed.visits.person) > 1)[None, is_counted].astype(float))[0] > 0
    first = people.summed(_first_readings(posterior, values)[:, is_counted])
    return _scores(whole[:, has_later], first[:, has_later], people.counts[has_later])


def _first_readings(posterior: PosteriorDraws, values: Values) -> Reals:
    """By draw and history: the log of the chance of its first reading."""
    bound = posterior.bound
    observed, initial = bound.observed, bound.observation.initial
    assert initial is not None
    is_first, true = observed.visits.is_first, np.zeros((observed.stratum.size, len(observed.graph.states)))
    allowed, chances = observed.allows[observed.visits.state[is_first]], []
    for draw in each_draw(values):
        evaluate = bound.parameters.at(draw)
        true[is_first] = evaluate(initial.chances)[0, initial.row]
        chances.append((bound.observation.reading_chances(evaluate, true)[is_first] * allowed).sum(axis=1))
    return np.log(np.maximum(chances, 1e-300))


def _scores(whole: Reals, given: Reals, counts: Ints) -> Scores:
    """Both are log-likelihoods by draw and person: of all their data, and of the part that is taken as given."""
    from arviz_stats.base import array_stats

    same = row_codes(*whole[:: max(1, len(whole) // 8)])  # people who agree at a few draws are computed once
    distinct = firsts(same)
    whole, given = whole[:, distinct].T, np.broadcast_to(given, whole.shape)[:, distinct].T
    log_weights, k, varies = np.zeros(whole.shape), np.zeros(len(whole)), np.ptp(whole, axis=1) > 1e-9
    if varies.any():
        log_weights[varies], k[varies] = array_stats.psislw(whole[varies])
    elpd = special.logsumexp(whole + log_weights, axis=1) - special.logsumexp(given + log_weights, axis=1)
    fitted = special.logsumexp(whole, axis=1) - special.logsumexp(given, axis=1)
    return Scores(elpd[same], fitted[same], k[same], counts)


def ranked(scores: Mapping[str, Scores]) -> pd.DataFrame:
    """The models' totals over the same people, and their differences from the best, in the order given."""
    counts = next(iter(scores.values())).counts
    best = max((own.elpd for own in scores.values()), key=lambda elpd: elpd @ counts)

    def error(terms: Reals) -> float:
        squares = counts @ (terms - np.average(terms, weights=counts)) ** 2
        return float(np.sqrt(squares * counts.sum() / max(int(counts.sum()) - 1, 1)))

    rows = [
        {
            "model": name,
            "elpd": own.elpd @ counts,
            "se": error(own.elpd),
            "p_loo": (own.fitted - own.elpd) @ counts,
            "elpd_diff": (own.elpd - best) @ counts,
            "diff_se": error(own.elpd - best),
            "pareto_k": own.pareto_k.max(),
        }
        for name, own in scores.items()
    ]
    return pd.DataFrame(rows)
