"""Differences and ratios between strata."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.text import number_label
from bayespanel.results.arrays import Prediction, labelled, wants_draws
from bayespanel.results.caveats import warn_of_doubts
from bayespanel.results.estimates import Fitted, check_prob
from bayespanel.results.tables import (
    class_axis,
    label_axis,
    pair_axis,
    period_axis,
    text_frame,
    tidy,
    unit_label,
    users,
)
from bayespanel.results.tabulation import with_baseline


@options.strict
def contrast(
    fit: Fitted, /, a: Any, b: Any, *, time_unit: str | None = None, prob: float = 0.95, draws: bool = False
) -> Prediction:
    """The difference ``a - b`` and ratio ``a / b`` of the baseline rates of two strata, in every period.

    Name each by a dict of ``by`` columns, or by its labels in order. Strata are paired on any columns left
    out, so ``contrast({"age": "<1"}, {"age": "44+"})`` compares two ages in every survey.
    """
    strata, (unit, length) = fit.bound.observed.strata, fit.panel.unit(time_unit)
    chosen = [_stratum_choice(strata, side) for side in (a, b)]
    if set(chosen[0]) != set(chosen[1]):
        raise BayespanelError("Both sides of a contrast must name the same columns.")
    rest = [name for name in strata if name not in chosen[0]]
    sides = [
        {tuple(strata.loc[s, rest]): s for s in strata.index[(strata[list(side)] == pd.Series(side)).all(axis=1)]}
        for side in chosen
    ]
    keys = [key for key in sides[0] if key in sides[1]]
    if not keys:
        raise BayespanelError(f"No two strata match {chosen[0]} and {chosen[1]}. See the by columns of summary().")
    nobody = pd.DataFrame(index=range(len(keys)))
    rates = [
        fit.bound.dynamics(fit.estimates.values, np.array([side[key] for key in keys]), nobody).rates()
        for side in sides
    ]
    for side, by_class in zip(sides, rates, strict=True):
        for values in by_class.values():
            values[:, fit.estimates.blank_strata[[side[key] for key in keys]]] = np.nan
    first, second = fit.estimates.apart(*(np.stack(list(by_class.values()), axis=2) * length for by_class in rates))
    rows = [
        users(text_frame(keys, rest)),
        *class_axis(rates[0]),
        period_axis(fit.bound.observed.periods),
        pair_axis(fit.bound.observed.graph),
    ]
    warn_of_doubts(fit)
    tables = []
    with np.errstate(all="ignore"):
        measures = [("difference", first - second, "identity", 1), ("ratio", first / second, "log", 0)]
    if wants_draws(fit, draws, prob):
        names, values = (
            label_axis(["difference", "ratio"], "quantity"),
            np.stack([each[1] for each in measures], axis=1),
        )
        return labelled(fit, values, [names, *rows], with_baseline(fit, pd.DataFrame({"unit": [unit_label(unit, 1)]})))
    for name, values, scale, per_time in measures:
        axes = [text_frame([[name]], ["quantity"]), *rows]
        tables.append(
            tidy(axes, fit.estimates.interval(values, scale, check_prob(prob)) | {"unit": unit_label(unit, per_time)})
        )
    return with_baseline(fit, pd.concat(tables, ignore_index=True).astype({"unit": "str"}))


def _stratum_choice(strata: pd.DataFrame, choice: Any) -> dict[str, str]:
    if not strata.shape[1]:
        raise BayespanelError(
            "This fit has no strata to contrast. Fit with by=; "
            "for a covariate in the formula, the ratio is the hazard_ratio row of summary()."
        )
    if not isinstance(choice, Mapping):
        labels = options.items(choice, "A stratum")
        if len(labels) != strata.shape[1]:
            raise options.wrong("A stratum", f"a dict, or one label for each of {listing(strata)}", choice)
        choice = dict(zip(strata, labels, strict=True))
    chosen = {name: label if isinstance(label, str) else number_label(label) for name, label in choice.items()}
    for name, label in chosen.items():
        if name not in strata:
            raise unknown("column of the strata", name, strata)
        if label not in set(strata[name]):
            raise unknown(f"level of {name!r}:", label, strata[name].unique())
    return chosen
