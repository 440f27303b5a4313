"""Differences and ratios of a prediction, between strata or between values of covariates."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.text import number_label
from bayespanel.results.arrays import Prediction, labelled, wants_draws
from bayespanel.results.caveats import warn_of_doubts
from bayespanel.results.estimates import Fitted, check_prob
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.tables import is_users, label_axis, marked_as_users, pair_axis, text_frame, tidy
from bayespanel.results.tabulation import Computed, with_notes

_PREDICTIONS = (
    *("rates", "transition_probabilities", "time_in_state", "expected_entries", "first_passage"),
    *("sojourn", "hazard", "next_state", "equilibrium", "event_rates"),
)


class _Side(NamedTuple):
    """What one side of a contrast names."""

    strata: dict[str, str]  # labels, by column
    covariates: dict[str, Any]
    transition: int | None  # its position among the model's

    def names_the_same_as(self, other: "_Side") -> bool:
        has_same_columns = set(self.strata) == set(other.strata) and set(self.covariates) == set(other.covariates)
        return has_same_columns and (self.transition is None) == (other.transition is None)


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
    for name, parameter in inspect.signature(predict).parameters.items():
        if parameter.default is parameter.empty and name not in settings:
            raise BayespanelError(f"A contrast of {of} needs {name}=.")
    side_a, side_b = _side(fit, a), _side(fit, b)
    if not side_a.names_the_same_as(side_b):
        raise BayespanelError("Both sides of a contrast must name the same columns.")
    common_labels, strata_a, strata_b = _paired(fit.bound.observed.strata, side_a.strata, side_b.strata)

    settings |= {} if time_unit is None else {"time_unit": time_unit}
    of_a, of_b = (predict(**_with_values(settings, side.covariates), draws=Computed) for side in (side_a, side_b))
    first, second = _in_strata(of_a, strata_a), _in_strata(of_b, strata_b)
    if side_a.strata != side_b.strata:
        first, second = fit.estimates.apart(first, second)
    if of == "rates":  # the other predictions have said so themselves
        warn_of_doubts(fit)

    axes = [common_labels, *(_without_columns(axis, side_a.covariates) for axis in of_a.axes[1:])]
    if side_a.transition is not None:
        pairs = pair_axis(fit.bound.observed.graph)
        if not axes.pop().equals(pairs):
            raise BayespanelError(f"{of} is not given by transition. Leave 'transition' out of the contrast.")
        by_transition = (*first.shape[:2], -1, len(pairs))
        first = first.reshape(by_transition)[..., side_a.transition]
        second = second.reshape(by_transition)[..., side_b.transition]
    with np.errstate(all="ignore"):
        difference, ratio = first - second, first / second

    notes = _notes_of_both(of_a, of_b)
    if wants_draws(fit, draws, prob):
        names = label_axis(["difference", "ratio"], "quantity")
        return labelled(fit, np.stack([difference, ratio], axis=1), [names, *axes], notes)

    def rows_of(name: str, values: Reals, scale: str, unit: str | None) -> pd.DataFrame:
        columns = fit.estimates.interval(values, scale, check_prob(prob))
        return tidy([label_axis([name], "quantity"), *axes], columns | {"unit": unit})

    unit = notes["unit"][0] if "unit" in notes else None
    tables = [rows_of("difference", difference, "identity", unit), rows_of("ratio", ratio, "log", None)]
    table = pd.concat(tables, ignore_index=True).astype({"unit": "str"})
    return with_notes(table, notes.drop(columns="unit", errors="ignore"))


def _in_strata(side: Computed, strata: list[int]) -> Reals:
    """The side's values by draw, then by each of these strata, then along its other axes."""
    values = side.columns["values"]
    by_stratum = values.reshape(len(side.axes[0]), -1, *values.shape[1:])
    return np.moveaxis(by_stratum[strata], 2, 0)


def _without_columns(axis: pd.DataFrame, contrasted: Mapping[str, Any]) -> pd.DataFrame:
    """If this is the axis of covariates, without those that differ between the sides."""
    return axis.drop(columns=list(contrasted)) if is_users(axis) and set(contrasted) <= set(axis) else axis


def _notes_of_both(*sides: Computed) -> pd.DataFrame:
    notes = pd.concat([side.notes for side in sides])
    return pd.DataFrame({name: "; ".join(column.dropna().unique()) for name, column in notes.items()}, index=[0])


def _without_transition(fit: Fitted, choice: Any) -> tuple[Any, int | None]:
    """The rest of a side, and the position of the transition that it names."""
    columns = [*fit.bound.observed.strata, *fit.bound.predictor.design.covariates]
    labels = fit.bound.observed.graph.labels
    if not isinstance(choice, Mapping) or "transition" not in choice or "transition" in columns:
        return choice, None
    label = tidy_label(options.text(choice["transition"], "transition"))
    if label not in labels:
        raise unknown("transition", label, labels)
    return {name: value for name, value in choice.items() if name != "transition"}, labels.index(label)


def _side(fit: Fitted, choice: Any) -> _Side:
    choice, transition = _without_transition(fit, choice)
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
    return _Side(chosen, {name: value for name, value in choice.items() if name not in strata}, transition)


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
    return marked_as_users(text_frame(keys, rest)), [first[key] for key in keys], [second[key] for key in keys]


def _with_values(settings: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A prediction's settings, with one side's values added to its covariates."""
    others = settings.get("covariates")
    if not values:
        return dict(settings)
    if isinstance(others, pd.DataFrame):
        return {**settings, "covariates": others.assign(**values)}
    return {**settings, "covariates": options.table(others or {}, "covariates") | dict(values)}
