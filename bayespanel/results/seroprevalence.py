"""A serosurvey's seroprevalence by age, beside the fit's. It is a method of the fit."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayespanel import options
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.values import each_draw
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.serosurvey import AGE_BELOW, AGE_MIN, EXAMINED, POSITIVE, YEAR
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.estimates import Fitted, check_prob
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import marked_as_users, tidy

_MOST_DRAWS = 1000


@options.strict
@with_shared_options
def seroprevalence(fit: Fitted, /, *, bins: int | None = None, prob: float = 0.95) -> pd.DataFrame:
    """For a serosurvey: give the share who test positive in each age band, as observed and as fitted.

    Parameters
    ----------
    bins
        Merge each survey's bands into at most this many, of about equal width. By default every band is shown.
    {prob}

    Returns
    -------
    pandas.DataFrame
        A row for each age band of each survey, stratum and value of the model's covariates. ``examined`` and
        ``positive`` are the counts, and ``observed`` is the share positive, with Wilson's interval from
        ``observed_lower`` to ``observed_upper``. ``estimate``, ``lower`` and ``upper`` are the share that the fit
        expects to test positive, allowing for any errors of the test.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> bands = {"age_min": [1, 10, 20], "age_max": [9, 19, 39], "examined": 200, "positive": [22, 50, 90]}
    >>> fit = bp.mle(bp.Markov(transitions=["negative -> positive"]), bp.read(pd.DataFrame(bands)))
    >>> fit.seroprevalence()[["age_min", "observed", "estimate"]].round(2)
       age_min  observed  estimate
    0      1.0      0.11      0.10
    1     10.0      0.25      0.26
    2     20.0      0.45      0.45
    """
    bound, observed, prob = fit.bound, fit.bound.observed, check_prob(prob)
    if not observed.is_serosurvey:
        raise BayespanelError("seroprevalence is for serosurvey tables. For visits, use prevalence().")
    seen = np.flatnonzero(observed.visits.is_last & (observed.weight > 0))
    labels, bands = _surveys(fit, seen), observed.visits.covariates.iloc[seen][[AGE_MIN, AGE_BELOW]]
    group = _groups(row_codes(np.zeros(seen.size), *(own for _, own in labels.items())), bands, bins)
    members = sparse.csr_array((observed.weight[seen], (group, np.arange(seen.size))))
    examined, positive = members.sum(axis=1), members @ (observed.reading[seen] == _positive(observed))

    estimates = fit.estimates
    draws = each_draw(estimates.thinned(_MOST_DRAWS) if isinstance(estimates, PosteriorDraws) else estimates.values)
    fitted = np.array([members @ bound.reading_chances(draw)[seen, _positive(observed)] for draw in draws]) / examined
    spans = bands.groupby(group).agg({AGE_MIN: "min", AGE_BELOW: "max"})
    columns = {name: spans[name].to_numpy() for name in spans}
    columns["age"] = members @ observed.visits.time[seen] / examined
    columns |= {EXAMINED: examined, POSITIVE: positive, "observed": positive / examined}
    columns |= dict(zip(("observed_lower", "observed_upper"), _wilson(positive, examined, prob), strict=True))
    rows = marked_as_users(labels.iloc[np.unique(group, return_index=True)[1]])
    return tidy([rows], columns | estimates.interval(fitted, "logit", prob))


def _positive(observed: Observed) -> int:
    return observed.graph.states.index(observed.panel.states[1])


def _surveys(fit: Fitted, seen: Ints) -> pd.DataFrame:
    """By visit: what tells one survey from another."""
    observed = fit.bound.observed
    names = [YEAR, *observed.strata, *observed.columns]
    columns = {name: observed.visits.covariates[name] for name in names if name in observed.visits.covariates}
    frame = pd.DataFrame(columns, index=range(observed.stratum.size))
    return frame.drop(columns=[AGE_MIN, AGE_BELOW], errors="ignore").iloc[seen]


def _groups(survey: Ints, bands: pd.DataFrame, bins: int | None) -> Ints:
    """For each band: its row of the table. Rows are in order of survey, then of age."""
    keys = pd.DataFrame({"survey": survey, "middle": bands.mean(axis=1).to_numpy(), "start": bands[AGE_MIN].to_numpy()})
    if bins is not None:
        by_survey, bins = keys.groupby("survey")["middle"], options.whole(bins, "bins", 1)
        youngest, oldest = by_survey.transform("min"), by_survey.transform("max")
        merged = np.floor((keys["middle"] - youngest) / (oldest - youngest + 1e-9) * bins)
        is_many = by_survey.transform("nunique") > bins
        keys = keys.assign(middle=keys["middle"].mask(is_many, merged), start=keys["start"].mask(is_many, 0.0))
    return keys.groupby(list(keys)).ngroup().to_numpy()


def _wilson(positive: Reals, examined: Reals, prob: float) -> tuple[Reals, Reals]:
    z = special.ndtri((1 + prob) / 2)
    centre, half = positive + z * z / 2, z * np.sqrt(positive * (1 - positive / examined) + z * z / 4)
    return ((centre - half) / (examined + z * z)).clip(0), ((centre + half) / (examined + z * z)).clip(max=1)
