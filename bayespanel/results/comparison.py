"""Comparing fits: cross-validation for posteriors, AIC and likelihood ratios for maximum likelihood."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespanel.core.likelihood.people import People, WholePeople
from bayespanel.core.observation.emission import ERROR_PRIORS
from bayespanel.core.observation.observed import Observed
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.optimise.sandwich import tested_design_effect
from bayespanel.results.diagnostics import PARETO_LIMIT, needing_distinct_draws
from bayespanel.results.fit import Fit
from bayespanel.results.leave_one_out import leave_one_out, ranked
from bayespanel.results.mle_fit import MleFit


def compare(*fits: Any) -> pd.DataFrame:
    """Rank models that were fitted to the same data, best first.

    Fits from ``bp.fit`` are ranked by how well they predict a person who is left out (PSIS-LOO cross-validation).
    A person is left out with all their strains; in a table of counts, one transition is left out. Fits from ``bp.mle``
    are ranked by AIC. Fits that score different data or different events are refused, with the reason.

    Parameters
    ----------
    *fits
        Two or more fits, all from ``bp.fit`` or all from ``bp.mle``. Give them as one dict to name them, or as a
        list, or one after another.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model``.

        For posteriors, ``elpd`` is the predictive score, which is higher for a better model, and ``se`` is its
        standard error. ``elpd_diff`` is the difference from the best model, with the standard error ``diff_se``.
        ``p_loo`` is the effective number of parameters. A ``pareto_k`` above 0.7 makes the score unreliable.

        For maximum likelihood, the columns are ``log_likelihood``, ``parameters``, ``aic`` and ``aic_diff``. A model
        that is a special case of others is also tested ``against`` the largest of them, by a likelihood-ratio test
        with the statistic ``lrt``, its ``df`` and its ``p_value``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> cohort = bp.datasets.load("simulated_cohort")
    >>> fits = {"plain": bp.mle(bp.Markov(), cohort), "bednets": bp.mle(bp.Markov(formula="bednet"), cohort)}
    >>> bp.compare(fits)[["model", "parameters", "aic_diff"]].round(1)
         model  parameters  aic_diff
    0  bednets           4       0.0
    1    plain           2      12.0
    """
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    items = list(given.values() if isinstance(given, Mapping) else given)
    if len(items) < 2 or not any(all(isinstance(item, kind) for item in items) for kind in (Fit, MleFit)):
        raise BayespanelError("compare needs two or more fits, all from bp.fit or all from bp.mle.")
    names = list(map(str, given)) if isinstance(given, Mapping) else [repr(item.model) for item in items]
    if len(set(names)) < len(names):
        names = [f"{at + 1}: {name}" for at, name in enumerate(names)]
    for name, item in zip(names[1:], items[1:], strict=True):
        if reason := _other_events(items[0].bound.observed, item.bound.observed) or _other_outcomes(items[0], item):
            raise BayespanelError(f"{names[0]} and {name} cannot be compared: {reason}.")
    named = dict(zip(names, items, strict=True))
    return _cross_validate(named) if isinstance(items[0], Fit) else _likelihood_ratios(named)


def _other_events(a: Observed, b: Observed) -> str | None:
    """The reason why two likelihoods are not of the same events, if they are not."""

    def data(observed: Observed) -> list[Any]:
        visits, panel = observed.visits, observed.panel
        readings = np.array(panel.states, object)[visits.state]
        return [visits.person, visits.weight, readings, visits.gaps, panel.time_unit]

    if not all(np.array_equal(x, y) for x, y in zip(data(a), data(b), strict=True)):
        return "they were fitted to different data. Use one panel, with the same origin and the same rows left out"
    if _sampling(a) != _sampling(b):
        return "they have different weights or clusters. Use one panel"
    if (a.gap_held != b.gap_held).any() or (a.gap_jumps != b.gap_jumps).any():
        return "one takes as exactly timed what the other takes as a snapshot, so they score different events"
    if a.is_dated_and_left.any() != b.is_dated_and_left.any():
        return "one takes every entry to a state as dated and the other does not, so they score different events"
    if a.hidden_start != b.hidden_start:
        return (
            "one models the first reading (it may be wrong) and the other takes it as given. "
            "Mark first visits as error_free, or allow errors in both"
        )
    return None


def _sampling(observed: Observed) -> list[Any]:
    return [observed.sampling.mean_weight, observed.sampling.cluster.tolist()] if observed.sampling else []


def _other_outcomes(*fits: Fit | MleFit) -> str | None:
    a, b = ({each.outcome.name: each for each in fit.bound.observation.outcomes.measurements} for fit in fits)
    if set(a) != set(b):
        return "they model different outcomes"
    for name in a:
        if a[name].outcome.is_stepped != b[name].outcome.is_stepped:
            return f"one gives {name!r} a density and the other probabilities"
        if not fits[0].panel.visits.outcomes[name].equals(fits[1].panel.visits.outcomes[name]):
            return f"their values of {name!r} differ. Use one panel"
    return None


def _cross_validate(fits: dict[str, Fit]) -> pd.DataFrame:
    if any(fit.bound.observed.sampling for fit in fits.values()):
        raise BayespanelError(
            "Cross-validation needs true posteriors, and these have weights or clusters. Compare bp.mle fits."
        )
    people = {name: WholePeople(People(fit.bound)) for name, fit in fits.items()}
    first, *others = fits
    for name in others:
        if not people[name].are_those_of(people[first]):
            raise BayespanelError(
                f"{first} and {name} cannot be compared: they differ on which histories are one person's. "
                "Use one panel."
            )
    scores = {}
    for name, fit in fits.items():
        with needing_distinct_draws(f"Cross-validation of {name}"):
            scores[name] = leave_one_out(fit.estimates)
        if bad := scores[name].unreliable:
            warnings.warn(
                f"For {name}, {bad} of {scores[name].counts.sum()} units have Pareto k above {PARETO_LIMIT}, so its "
                "elpd is unreliable. Use more draws or tighter priors, and do not rest a conclusion on a small "
                "difference.",
                BayespanelWarning,
                stacklevel=3,
            )
    return ranked(scores).sort_values("elpd", ascending=False, ignore_index=True)


def _is_nested(small: MleFit, large: MleFit) -> bool:
    def freedoms(fit: MleFit) -> frozenset[Any]:
        errors = {element for element in fit.bound.parameters.ties.elements if element[0] in ERROR_PRIORS}
        return fit.bound.freedoms | errors | {("by", name) for name in fit.by}

    def constants(fit: MleFit) -> set[tuple[str, ...]]:
        table = fit.priors().assign(parameter=lambda rows: rows["parameter"].str.removeprefix("tied_"))
        return set(table[table["prior"].str.startswith("fixed")].itertuples(index=False, name=None))

    has_more_parameters = small.parameter_count < large.parameter_count
    obeys_ties = large.bound.parameters.ties.hold_in(small.bound.parameters.ties)
    frees_no_less = freedoms(small) <= freedoms(large) and constants(large) <= constants(small)
    return has_more_parameters and obeys_ties and frees_no_less


def _likelihood_ratios(fits: dict[str, MleFit]) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        row = {"model": name, "log_likelihood": fit.log_likelihood, "parameters": fit.parameter_count, "aic": fit.aic}
        row["aic_diff"] = fit.aic - min(other.aic for other in fits.values())
        if wider := [other for other in fits if _is_nested(fit, fits[other])]:
            against = max(wider, key=lambda other: fits[other].parameter_count)
            df = fits[against].parameter_count - fit.parameter_count
            lrt = max(fit.deviance - fits[against].deviance, 0)
            if fit.bound.observed.sampling:
                lrt /= tested_design_effect(*((each.bound, each.estimates.best()) for each in (fit, fits[against])))
            row |= {"against": against, "lrt": lrt, "df": df, "p_value": special.chdtrc(df, lrt)}
        rows.append(row)
    columns = ["model", "log_likelihood", "parameters", "aic", "aic_diff", "against", "lrt", "df", "p_value"]
    return pd.DataFrame(rows, columns=columns).sort_values("aic", ignore_index=True)
