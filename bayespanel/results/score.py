"""The score test of time homogeneity. The information is the sum of squares of each person's scores."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.values import Values, some
from bayespanel.core.process.periods import Periods
from bayespanel.errors import BayespanelError
from bayespanel.families.chain import ChainModel
from bayespanel.families.model import Model
from bayespanel.panel.panel import Panel
from bayespanel.results.tables import text_frame, tidy, users

_STEPS = 60  # the trend is a staircase with this many steps


def score_test(model: Model, panel: Panel, bound: Any, points: Values) -> pd.DataFrame:
    """``points`` are the estimate, then pairs of small steps along each parameter."""
    is_changing = bound.observed.periods.courses or bound.process.treatment
    if not isinstance(model, ChainModel) or model.cuts or is_changing or panel.layout != "visits":
        raise BayespanelError(
            "The score test needs visits, and a Markov or TwoSpecies fit without cuts, curves in time or treatment. "
            "Otherwise compare nested fits with bp.compare."
        )
    observed, graph, visits = bound.observed, bound.observed.graph, bound.observed.visits
    edges = np.linspace(visits.time.min(), visits.time.max(), _STEPS + 1)
    periods = Periods(replace(panel, epoch=None), tuple(edges[1:-1].tolist()))
    observation = replace(bound.observation, observed=replace(observed, periods=periods))
    stepped = ForwardLikelihood(bound.process, replace(bound.predictor, periods=_STEPS), observation)
    table, vectors = (
        part[0]
        for part in bound.parameters.evaluate(
            [bound.process.coefficients, bound.likelihood.kernel_vectors], some(points, slice(1))
        )
    )
    ramp, rates = np.linspace(-1e-4, 1e-4, _STEPS)[:, None], np.exp(table[:, :1])
    own = bound.process.chain.transition_map(graph).T
    common = np.where(rates > 1e-6 * rates.max(), 1 / rates, 0.0)
    thetas = [
        np.concatenate(
            [np.concatenate([table[:, :1] + sign * ramp * trend, table[:, 1:]], axis=1).ravel(), vectors.ravel()]
        )
        for trend in [*own, common / common.max()]
        for sign in (1, -1)
    ]
    units, terms = stepped.units, stepped.packed.pointwise(np.array(thetas))
    seen = observed.scores_first_visits | (np.bincount(visits.person) > 1)
    trends = np.array(
        [np.bincount(units.person, row[units.unit], seen.size)[seen] for row in terms[::2] - terms[1::2]]
    ).T
    others = People(bound).log_likelihoods(some(points, slice(1, None)))
    others, stratum = (others[::2] - others[1::2]).T, observed.stratum[visits.is_first][seen]
    if (observed.stratum != observed.stratum[visits.is_first][visits.person]).any():
        raise BayespanelError("The score test needs each person to stay in one stratum. Use the column in formula.")
    z = []
    for s in range(len(observed.strata)):
        mine, nuisance = trends[stratum == s], others[stratum == s]
        axes, lengths, _ = np.linalg.svd(nuisance, full_matrices=False)
        axes = axes[:, lengths > 1e-7 * lengths.max(initial=0)]
        left = mine - axes @ (axes.T @ mine)
        # With few events the projection absorbs their scores, so take each person's as if they had been left out.
        unexplained = np.maximum(1 - (axes**2).sum(axis=1, keepdims=True), 1e-8)
        size = np.sqrt(((left / unexplained) ** 2).sum(axis=0))
        z.append(left.sum(axis=0) / np.where(size > 1e-4 * np.sqrt((mine**2).sum(axis=0)) + 1e-12, size, np.nan))
    pairs = text_frame([*graph.pairs, ("all", "all")], ["from", "to"])
    return tidy([users(observed.strata), pairs], {"z": np.array(z), "p_value": 2 * special.ndtr(-np.abs(z))})
