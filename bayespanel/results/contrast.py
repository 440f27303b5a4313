"""Differences and ratios of a prediction, between strata or between values of covariates."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.text import number_label
from bayespanel.results.arrays import Prediction, labelled, wants_draws
from bayespanel.results.caveats import warn_of_doubts
from bayespanel.results.estimates import Fitted, check_prob
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import label_axis, pair_axis, text_frame, tidy, users
from bayespanel.results.tabulation import Answer, with_notes

_PREDICTIONS = (
    *("rates", "transition_probabilities", "time_in_state", "expected_entries", "first_passage"),
    *("sojourn", "hazard", "next_state", "equilibrium", "event_rates"),
)


@with_shared_options
def contrast(
    fit: Fitted,
    /,
    a: Any,
    b: Any,
    *,
    of: str = "rates",
    time_unit: str | None = None,
    prob: float = 0.95,
    draws: bool = False,
    **settings: Any,
) -> Prediction:
    """Compare two groups: give the difference and the ratio of their rates, or of any other prediction.

    Parameters
    ----------
    a, b
        The two sides. Each is a dict of values for the columns of the strata or for covariates, such as
        ``{"season": "wet"}``, or else a stratum's labels in order. Strata are paired on any columns that you leave
        out, so ``{"age": "<1"}`` against ``{"age": "44+"}`` compares two ages in every survey. To compare two
        transitions, write each side as ``{"transition": "negative -> positive"}``.
    of
        The name of the prediction to compare: ``"rates"``, ``"transition_probabilities"``, ``"time_in_state"``,
        ``"expected_entries"``, ``"first_passage"``, ``"sojourn"``, ``"hazard"``, ``"next_state"``,
        ``"equilibrium"`` or ``"event_rates"``.
    {time_unit, prob, draws}
    **settings
        That prediction's own options, such as ``t=5``. Covariates that the two sides leave out go in ``covariates``.
        With ``average=True``, everyone there is given each side's values in turn.

    Returns
    -------
    pandas.DataFrame
        The prediction's rows twice over: first with the ``quantity`` ``"difference"``, which is a minus b, and then
        with ``"ratio"``, which is a over b. Each has the ``estimate``, and its ``lower`` and ``upper`` limits.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"), by="season")
    >>> table = fit.contrast({"season": "wet"}, {"season": "dry"}, time_unit="year")
    >>> table.query("to == 'positive'")[["quantity", "estimate", "lower", "upper"]].round(1)
         quantity  estimate  lower  upper
    0  difference       1.5    1.3    1.6
    2       ratio       2.0    1.8    2.1
    """
    predict = getattr(fit, options.choice(of, "of", _PREDICTIONS))
    accepted = inspect.signature(predict).parameters
    for name in (name for name, each in accepted.items() if each.default is each.empty and name not in settings):
        raise BayespanelError(f"A contrast of {of} needs {name}=.")
    (a, move_a), (b, move_b) = (_without_transition(fit, side) for side in (a, b))
    (strata_a, values_a), (strata_b, values_b) = (_side(fit, side) for side in (a, b))
    if (set(strata_a), set(values_a), move_a is None) != (set(strata_b), set(values_b), move_b is None):
        raise BayespanelError("Both sides of a contrast must name the same columns.")
    rest, first_strata, second_strata = _paired(fit.bound.observed.strata, strata_a, strata_b)
    settings |= {} if time_unit is None else {"time_unit": time_unit}
    answers: list[Answer] = [predict(**_with_values(settings, own), draws=Answer) for own in (values_a, values_b)]
    first, second = (
        answer.columns["values"].reshape(len(answer.axes[0]), -1, *answer.columns["values"].shape[1:])[own]
        for answer, own in zip(answers, (first_strata, second_strata), strict=True)
    )
    first, second = np.moveaxis(first, 2, 0), np.moveaxis(second, 2, 0)
    if strata_a != strata_b:
        first, second = fit.estimates.apart(first, second)
    if of == "rates":  # the other predictions have said so themselves
        warn_of_doubts(fit)
    rows = [
        rest,
        *(axis.drop(columns=list(values_a)) if _holds(axis, values_a) else axis for axis in answers[0].axes[1:]),
    ]
    if move_a is not None and move_b is not None:
        if not rows.pop().equals(pairs := pair_axis(fit.bound.observed.graph)):
            raise BayespanelError(f"{of} is not given by transition. Leave 'transition' out of the contrast.")
        first, second = (
            values.reshape(*values.shape[:2], -1, len(pairs))[..., k]
            for values, k in ((first, move_a), (second, move_b))
        )
    notes = pd.concat([answer.notes for answer in answers]).apply(lambda column: "; ".join(column.dropna().unique()))
    notes = pd.DataFrame([notes.to_dict()], index=[0])
    with np.errstate(all="ignore"):
        difference, ratio = first - second, first / second
    names = label_axis(["difference", "ratio"], "quantity")
    if wants_draws(fit, draws, prob):
        return labelled(fit, np.stack([difference, ratio], axis=1), [names, *rows], notes)
    units = (notes["unit"][0] if "unit" in notes else None, None)
    tables = [
        tidy([names[k : k + 1], *rows], fit.estimates.interval(values, scale, check_prob(prob)) | {"unit": units[k]})
        for k, (values, scale) in enumerate([(difference, "identity"), (ratio, "log")])
    ]
    table = pd.concat(tables, ignore_index=True).astype({"unit": "str"})
    return with_notes(table, notes.drop(columns="unit", errors="ignore"))


def _holds(axis: pd.DataFrame, values: Mapping[str, Any]) -> bool:
    return bool(axis.attrs.get("users")) and set(values) <= set(axis)


def _without_transition(fit: Fitted, choice: Any) -> tuple[Any, int | None]:
    """The rest of a side, and the position of the transition that it names."""
    columns, labels = (
        [*fit.bound.observed.strata, *fit.bound.predictor.design.covariates],
        fit.bound.observed.graph.labels,
    )
    if not isinstance(choice, Mapping) or "transition" not in choice or "transition" in columns:
        return choice, None
    label = tidy_label(options.text(choice["transition"], "transition"))
    if label not in labels:
        raise unknown("transition", label, labels)
    return {name: value for name, value in choice.items() if name != "transition"}, labels.index(label)


def _side(fit: Fitted, choice: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """The labels of its strata, and the values of its covariates."""
    strata, covariates = fit.bound.observed.strata, fit.bound.predictor.design.covariates
    if choice != {} and not strata.shape[1] and not covariates:
        raise BayespanelError("This fit has no strata or covariates to contrast. Fit with by= or a formula.")
    if not isinstance(choice, Mapping):
        labels = options.items(choice, "A stratum")
        if len(labels) != strata.shape[1]:
            expected = f"a dict, or one label for each of {listing(strata)}" if strata.shape[1] else "a dict"
            raise options.wrong("Each side of a contrast", expected, choice)
        choice = dict(zip(strata, labels, strict=True))
    for name in set(choice) - {*strata, *covariates}:
        raise unknown("column of the strata or covariate", name, [*strata, *covariates])
    chosen = {k: label if isinstance(label, str) else number_label(label) for k, label in choice.items() if k in strata}
    for name, label in chosen.items():
        if label not in set(strata[name]):
            raise unknown(f"level of {name!r}:", label, strata[name].unique())
    return chosen, {name: value for name, value in choice.items() if name not in strata}


def _paired(strata: pd.DataFrame, *chosen: dict[str, str]) -> tuple[pd.DataFrame, list[int], list[int]]:
    """The labels that each pair of strata has in common, and the pairs' positions."""
    rest = [name for name in strata if name not in chosen[0]]
    first, second = (
        {tuple(row[name] for name in rest): s for s, row in strata.iterrows() if side.items() <= row.to_dict().items()}
        for side in chosen
    )
    keys = [key for key in first if key in second]
    if not keys:
        raise BayespanelError(f"No two strata match {chosen[0]} and {chosen[1]}. See the by columns of summary().")
    return users(text_frame(keys, rest)), [first[key] for key in keys], [second[key] for key in keys]


def _with_values(settings: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    others = settings.get("covariates")
    if not values:
        return dict(settings)
    if isinstance(others, pd.DataFrame):
        return {**settings, "covariates": others.assign(**values)}
    return {**settings, "covariates": options.table(others or {}, "covariates") | dict(values)}
