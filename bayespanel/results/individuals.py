"""What a fit says of each person: their true states, and their influence. Each function is a method of the fit."""

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.others import on_other_people
from bayespanel.core.likelihood.people import People
from bayespanel.core.parameters.values import each_draw
from bayespanel.optimise.sandwich import influence_in_sample
from bayespanel.panel.panel import Panel, require_panel
from bayespanel.results.estimates import Fitted
from bayespanel.results.inspection import replicate_draws
from bayespanel.results.tables import label_axis, tidy


@options.strict
def state_probabilities(
    fit: Fitted, /, panel: Panel | None = None, *, replicates: int = 200, seed: int | None = None
) -> pd.DataFrame:
    """Each person's ``probability`` of each true ``state`` at each visit, given all their readings.

    With a ``panel``, it is for the people there, who need not have been fitted.
    """
    bound, draws = _bound_to(fit, panel), each_draw(replicate_draws(fit, replicates, seed)[0])
    total = sum((bound.likelihood.filtered(bound.parameters.at(draw))[0, :, 1] for draw in draws), np.zeros(1))
    rows, is_shown = _visits(bound)
    return tidy([rows, label_axis(fit.states, "state")], {"probability": total[is_shown] / len(draws)})


@options.strict
def likeliest_path(fit: Fitted, /, panel: Panel | None = None) -> pd.DataFrame:
    """Each person's likeliest sequence of true states at their visits, at the parameters' estimates.

    It is likeliest as a whole, so a ``state`` may differ from the likeliest at that visit. With classes or phases, it
    is the likeliest sequence of those. With a ``panel``, it is for the people there.
    """
    bound = _bound_to(fit, panel)
    path, (rows, is_shown) = bound.likelihood.likeliest(bound.parameters.at(fit.estimates.central())), _visits(bound)
    return rows.assign(state=np.array(fit.states, object)[path[is_shown]])


def influence(fit: Fitted, /) -> pd.DataFrame:
    """Each person's ``influence``: about the squared distance, in standard errors, that leaving them out moves the fit.

    It is their score in units of the parameters' covariance. ``score_residual`` is the same for the score of minus
    twice the log-likelihood, as in msm. For counts, a row is one transition of a cell.
    """
    people, observed = People(fit.bound), fit.bound.observed
    visits, counted = observed.visits, people.counts > 0
    table = pd.DataFrame({"subject": visits.ids, "row": visits.row[visits.is_first], "count": people.counts})[counted]
    if observed.panel.layout != "visits":
        labels = np.array(observed.panel.states, object)[visits.state].reshape(-1, 2)[counted]
        table = table.drop(columns="subject").assign(**{"from": labels[:, 0], "to": labels[:, 1]})
    if observed.sampling:
        distance = influence_in_sample(fit.bound, fit.estimates.central())
    else:
        distance = fit.estimates.spread_of(people.log_likelihoods)
    return table.assign(influence=distance, score_residual=4 * distance).reset_index(drop=True)


def _bound_to(fit: Fitted, panel: Panel | None) -> BoundModel:
    return fit.bound if panel is None else on_other_people(fit.bound, require_panel(panel))


def _visits(bound: BoundModel) -> tuple[pd.DataFrame, np.ndarray]:
    """The columns that identify the visits shown, and which those are."""
    observed, visits = bound.observed, bound.observed.visits
    is_shown = (observed.weight > 0) & ~observed.is_origin
    who = {"subject": visits.ids[visits.person], "time": observed.panel.shown_times(visits.time), "row": visits.row}
    rows = pd.DataFrame(who | {"reading": np.array(observed.panel.states, object)[visits.state]})
    return rows[is_shown].reset_index(drop=True), is_shown
