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
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import label_axis, tidy


@options.strict
@with_shared_options
def state_probabilities(
    fit: Fitted, /, panel: Panel | None = None, *, replicates: int = 200, seed: int | None = None
) -> pd.DataFrame:
    """Give the probability that each person was truly in each state at each visit, given all their readings.

    This is of use where a test is imperfect, or where a visit has no result.

    Parameters
    ----------
    panel
        Other people to give the probabilities for, who need not have been fitted. By default they are the fit's own.
    replicates
        The number of posterior draws to average over. A maximum-likelihood fit uses only its estimate.
    {seed}

    Returns
    -------
    pandas.DataFrame
        A row for each visit and true ``state``, with its ``probability``. The visit is named by its ``subject``, its
        ``time``, its ``row`` in the data and the ``reading`` that was made.

    Examples
    --------
    With a test that misses one infection in five, a negative reading may well be wrong.

    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(sensitivity=0.8), bp.datasets.load("simulated_cohort"))
    >>> table = fit.state_probabilities(replicates=1).query("state == 'positive'")
    >>> table.groupby("reading")["probability"].mean().round(1).to_dict()
    {'negative': 0.4, 'positive': 1.0}
    """
    bound = _bound_to(fit, panel)
    values, _ = replicate_draws(fit, replicates, seed)
    draws = each_draw(values)
    total = sum((bound.likelihood.filtered(bound.parameters.at(draw))[0, :, 1] for draw in draws), np.zeros(1))
    rows, is_shown = _visits(bound)
    return tidy([rows, label_axis(fit.states, "state")], {"probability": total[is_shown] / len(draws)})


@options.strict
def likeliest_path(fit: Fitted, /, panel: Panel | None = None) -> pd.DataFrame:
    """Give each person's likeliest sequence of true states at their visits, at the estimated parameters.

    The sequence is the likeliest as a whole, so a state in it may differ from the likeliest at that visit alone. In a
    model with classes of people or phases of a stay, it is the likeliest sequence of those.

    Parameters
    ----------
    panel
        Other people to give the sequences for, who need not have been fitted. By default they are the fit's own.

    Returns
    -------
    pandas.DataFrame
        A row for each visit, with its ``subject``, its ``time``, its ``row`` in the data, the ``reading`` that was
        made and the likeliest true ``state``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(sensitivity=0.8), bp.datasets.load("simulated_cohort"))
    >>> missed = fit.likeliest_path().query("reading != state")
    >>> missed[["subject", "time", "reading", "state"]].head(2)
       subject   time   reading     state
    13       3  22.77  negative  positive
    48      10   8.70  negative  positive
    """
    bound = _bound_to(fit, panel)
    path = bound.likelihood.likeliest(bound.parameters.at(fit.estimates.central()))
    rows, is_shown = _visits(bound)
    return rows.assign(state=np.array(fit.states, object)[path[is_shown]])


def influence(fit: Fitted, /) -> pd.DataFrame:
    """Find the people whose data move the estimates most.

    Returns
    -------
    pandas.DataFrame
        A row for each ``subject``, with their first ``row`` in the data. For a table of counts, a row stands for one
        of the ``count`` people who went ``from`` one state ``to`` another.

        ``influence`` is about the squared distance, in standard errors, that the estimates would move if that person
        were left out. ``score_residual`` is four times that, which is the scale of the R package msm.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.influence().nlargest(1, "influence")[["subject", "influence"]].round(2)
        subject  influence
    218     219       0.07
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
