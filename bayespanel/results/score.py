"""The score test of time homogeneity. The information is the sum of squares of each person's scores."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.values import Values, select_draws
from bayespanel.core.process.periods import Periods
from bayespanel.errors import BayespanelError
from bayespanel.families.chain import ChainModel
from bayespanel.families.model import Model
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.panel import Panel
from bayespanel.results.tables import marked_as_users, text_frame, tidy

_STEPS = 60  # the trend is a staircase with this many steps


def score_test(model: Model, panel: Panel, bound: Any, points: Values) -> pd.DataFrame:
    """``points`` are the estimate, then pairs of small steps along each parameter."""
    is_changing = bound.observed.periods.courses or bound.process.treatment
    if not isinstance(model, ChainModel) or model.cuts or is_changing or panel.layout != "visits":
        raise BayespanelError(
            "The score test needs visits, and a Markov or TwoSpecies fit without cuts, curves in time or treatment. "
            "Otherwise compare nested fits with bp.compare."
        )
    observed, visits = bound.observed, bound.observed.visits
    stratum = observed.stratum[visits.is_first]
    if (observed.stratum != stratum[visits.person]).any():
        raise BayespanelError("The score test needs each person to stay in one stratum. Use the column in formula.")
    is_scored = observed.scores_first_visits | (np.bincount(visits.person) > 1)
    stratum, trends = stratum[is_scored], _trend_scores(panel, bound, select_draws(points, slice(1)))[is_scored]
    either_side = People(bound).log_likelihoods(select_draws(points, slice(1, None)))
    nuisance = (either_side[::2] - either_side[1::2]).T
    z = np.array([_standardised(trends[stratum == s], nuisance[stratum == s]) for s in range(len(observed.strata))])
    pairs = text_frame([*observed.graph.pairs, ("all", "all")], ["from", "to"])
    return tidy([marked_as_users(observed.strata), pairs], {"z": z, "p_value": 2 * special.ndtr(-np.abs(z))})


def _trend_scores(panel: Panel, bound: Any, estimate: Values) -> Reals:
    """By person: their score for a trend in each transition's rate, and then for one that all the rates share."""
    observed, visits = bound.observed, bound.observed.visits
    edges = np.linspace(visits.time.min(), visits.time.max(), _STEPS + 1)
    periods = Periods(replace(panel, epoch=None), tuple(edges[1:-1].tolist()))
    observation = replace(bound.observation, observed=replace(observed, periods=periods))
    stepped = ForwardLikelihood(bound.process, replace(bound.predictor, periods=_STEPS), observation)

    needed = [bound.process.coefficients, bound.likelihood.kernel_vectors]
    coefficients, vectors = (part[0] for part in bound.parameters.evaluate(needed, estimate))
    log_rates, effects = coefficients[:, :1], coefficients[:, 1:]
    rates, ramp = np.exp(log_rates), np.linspace(-1e-4, 1e-4, _STEPS)[:, None]
    common = np.where(rates > 1e-6 * rates.max(), 1 / rates, 0.0)  # on the log scale, the same gamma for every rate
    trends = [*bound.process.chain.transition_map(observed.graph).T, common / common.max()]

    def kernel_input(trend: Reals) -> Reals:
        by_period = np.concatenate([log_rates + ramp * trend, effects], axis=1)
        return np.concatenate([by_period.ravel(), vectors.ravel()])

    terms = stepped.packed.pointwise(np.array([kernel_input(sign * trend) for trend in trends for sign in (1, -1)]))
    units, changes = stepped.units, terms[::2] - terms[1::2]
    return np.array([np.bincount(units.person, change[units.unit], visits.weight.size) for change in changes]).T


def _standardised(trends: Reals, nuisance: Reals) -> Reals:
    """The z of each trend, from people's scores for the trends and for the parameters that were estimated."""
    axes, lengths, _ = np.linalg.svd(nuisance, full_matrices=False)
    axes = axes[:, lengths > 1e-7 * lengths.max(initial=0)]
    left = trends - axes @ (axes.T @ trends)
    # With few events the projection absorbs their scores, so take each person's as if they had been left out.
    unexplained = np.maximum(1 - (axes**2).sum(axis=1, keepdims=True), 1e-8)
    size = np.sqrt(((left / unexplained) ** 2).sum(axis=0))
    is_testable = size > 1e-4 * np.sqrt((trends**2).sum(axis=0)) + 1e-12
    return left.sum(axis=0) / np.where(is_testable, size, np.nan)
