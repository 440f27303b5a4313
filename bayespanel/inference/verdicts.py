"""Warnings on what the data decide, and what they leave to the prior."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespanel.core.parameters.quantities import Quantity
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.data_limits import Limits, computable_range
from bayespanel.results.diagnostics import beyond_the_chain, linked, not_embeddable, row_label, sentence
from bayespanel.results.estimates import Estimates

_NARROWED = 0.5  # a posterior interval this much shorter than the data's owes more to the prior than to them
_LEAST_DRAWS = 100  # to judge that by
_ADVICE = {
    "both": (
        "the data say little about {names}{so}. Set that prior from outside knowledge, pool strata, or simplify the "
        "model."
    ),
    "upper": (
        "the data give no upper limit for {names}{so}. Report the lower limit, set the prior from outside knowledge, "
        "or examine people more often."
    ),
    "lower": (
        "the data give no lower limit for {names}{so}. Report the upper limit, or set the prior from outside knowledge."
    ),
    "range": "the data allow {names} right up to the end of a hard range, so that range sets the limit.",
    "narrowed": (
        "the data bound {names}, but the prior narrows the interval to under half of theirs. Report the prior with the "
        "result; data_limits() has the data's own."
    ),
}
_WITH_A_PRIOR = {"both": ", so the result is largely the prior's", "upper": ": only the prior bounds it"}
_WITH_A_PRIOR["lower"] = _WITH_A_PRIOR["upper"]


def limit_warnings(estimates: Estimates, explained: Sequence[np.ndarray] | None = None) -> list[str]:
    """Warn of each quantity whose interval the data do not set, and of each stratum without follow-up.

    ``explained`` is given only for an MLE. By quantity, it marks the rows that have a warning of another kind.
    """
    bound, has_prior = estimates.bound, explained is None
    if estimates.limits and np.isnan(estimates.limits[0].linked).all() and not bound.prior_driven:
        return ["There are too many parameters to find which ends the data leave open, so open_end is missing."]
    names = defaultdict(list)
    for at, (quantity, limits) in enumerate(zip(bound.quantities, estimates.limits or (), strict=True)):
        if not quantity.checked or bound.prior_driven:
            continue
        kind = _kind_of_doubt(quantity, limits, estimates.reported[at] if has_prior else None)
        is_told = ~bound.observed.is_followed[:, None] | (False if explained is None else explained[at])
        walls = computable_range(bound, quantity)
        for s, row in np.argwhere(pd.notna(kind) & ~is_told):
            label = row_label(quantity, row) + _wall_in_words(walls[:, s, row], kind[s, row])
            names[int(s), kind[s, row]].append(label)
    found = [
        (s, _ADVICE[kind].format(names=listing(labels, 8), so=_WITH_A_PRIOR.get(kind) if has_prior else ""))
        for (s, kind), labels in names.items()
    ]
    for s in np.flatnonzero(~bound.observed.is_followed).tolist():
        outcome = "no estimate is shown" if estimates.blank_strata[s] else "its estimates come from the other strata"
        found.append((s, f"nobody was seen twice, so the data say little about its rates, and {outcome}."))
    return [sentence(bound, s, text) for s, text in sorted(found, key=lambda item: item[0])]


def _kind_of_doubt(quantity: Quantity, limits: Limits, posterior_draws: Reals | None) -> np.ndarray:
    """By stratum and row: the first key of the advice that applies, or None."""
    kind = limits.open_end()
    if quantity.scale == "logit":  # a probability that may be 0, or 1, is still bounded
        kind = np.where(kind == "both", kind, np.array(None))
    at_range = limits.at_range.any(axis=0) if quantity.least is None else limits.at_range[1]
    kind = np.where(pd.isna(kind) & at_range, "range", kind)
    if posterior_draws is None or len(posterior_draws) < _LEAST_DRAWS:
        return kind
    return np.where(pd.isna(kind) & _is_narrowed(posterior_draws, limits, quantity.scale), "narrowed", kind)


def _wall_in_words(walls: Reals, kind: str) -> str:
    """An end also counts as open where the data allow all values up to the ``walls`` of what can be computed."""
    if kind not in ("lower", "upper") or not np.isfinite(walls).all():
        return ""
    return f" (among the values that can be computed, which end at {walls[int(kind == 'upper')]:g})"


def _is_narrowed(draws: Reals, limits: Limits, scale: str) -> np.ndarray:
    """Whether the posterior interval is much shorter than the data's, on the link scale.

    Probabilities are compared as they are, since their link stretches an end that is near 0 or 1.
    """
    line, ends = (draws, limits.values(scale)) if scale == "logit" else (linked(draws, scale), limits.linked)
    with np.errstate(invalid="ignore"):
        width = np.ptp(np.quantile(line, [0.025, 0.975], axis=0), axis=0)
        return width < _NARROWED * (ends[1] - ends[0])


def prior_warnings(estimates: Estimates, conflicts: Sequence[int]) -> list[str]:
    """``conflicts`` are the strata where the priors contradict the data."""
    bound = estimates.bound
    if bound.prior_driven:
        return []
    labels, unit = bound.observed.graph.labels, bound.observed.panel.time_unit
    conflict = (
        f"prior-data conflict: the priors that you set for the rates {listing(labels, 4)} are far from where the data "
        f"put them. Check their unit (rates are per {unit} here), or widen them."
    )
    found = [sentence(bound, s, conflict) for s in conflicts]
    for s, trace in not_embeddable(bound).items():
        has_fixed_rate = estimates.limits and estimates.limits[0].is_fixed[s].any()  # which then sets the scale
        if not has_fixed_rate:
            text = (
                f"the observed table has trace {trace:.3f}, and no Markov chain gives 1 or less, so the prior sets the "
                f"scale of the rates {listing(labels)}. {beyond_the_chain(bound)}."
            )
            found.append(sentence(bound, s, text))
    return found
