"""An outcome as the user describes it, and its values in a panel."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.observation.outcomes.laws import LAWS, Law
from bayespanel.core.parameters.labels import refuse_unknown
from bayespanel.core.regression.design import levels_of
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import polarity
from bayespanel.panel.text import number_label

ORDERS = ("increasing", "decreasing", "none")
_FAMILIES = {name.replace("-", ""): name for name in LAWS}
_MOST_CATEGORIES = 30
_OFF_STEP = 0.1  # of one dilution: 12.5 may be written as 12


def check_outcomes(value: Any, option: str) -> dict[str, Any]:
    """The option ``outcomes`` in standard form: by column, its family or a dict of its settings."""
    entries = options.table(value, option)
    if not entries:
        raise options.wrong(option, "a dict of columns and their families, as in {'titre': 'lognormal'}", value)
    return {name: _check_entry(entry, f"{option}[{name!r}]") for name, entry in entries.items()}


def _check_entry(entry: Any, where: str) -> Any:
    given = options.table(entry, where) if isinstance(entry, Mapping) else {"family": entry}
    refuse_unknown(f"key in {where}", given, [item.name for item in fields(Outcome) if item.name != "name"])
    written = options.text(given.get("family"), f"The family of {where}")
    given["family"] = options.choice(_FAMILIES.get(re.sub("[-_ ]", "", written.lower()), written), "family", LAWS)
    law = LAWS[given["family"]]
    if law.has_trials != ("trials" in given):
        raise BayespanelError(f"{where}: binomial and beta-binomial need trials (a number or a column), and no others.")
    if "categories" in given and given["family"] not in ("binary", "categorical"):
        raise BayespanelError(f"{where}: categories is for binary and categorical outcomes. Leave it out.")
    if "dilutions" in given and (law.is_discrete or law.link != "log"):
        raise BayespanelError(f"{where}: dilutions is for a continuous family above 0, such as lognormal.")
    checks = {
        "dilutions": _dilutions,
        "trials": lambda n, what: n if isinstance(n, str) else options.whole(n, what, 1),
        "order": lambda order, what: options.choice(order, what, ORDERS),
        "categories": lambda labels, what: options.texts(map(_label, options.items(labels, what)), what),
        "species": options.text,
    }
    given |= {key: check(given[key], f"{key} in {where}") for key, check in checks.items() if key in given}
    return given if len(given) > 1 else given["family"]


def _dilutions(value: Any, what: str) -> tuple[float, ...]:
    steps = options.items(value, what)
    is_series = len(steps) > 1 and all(map(options.is_number, steps)) and 0 < steps[0] < steps[1] < np.inf
    if not is_series or not np.allclose(steps, steps[0] * (steps[1] / steps[0]) ** np.arange(len(steps)), rtol=0.05):
        raise options.wrong(what, "the first steps of a series that rises by one factor, as in [10, 20]", value)
    return tuple(map(float, steps))


def _label(value: Any) -> Any:
    return number_label(value) if options.is_number(value) else value


def _splits_below(beyond: np.ndarray) -> np.ndarray:
    """Whether a limit is written with < or >=. Among stepped values, those are <= and > the step before."""
    return np.isin(beyond, (-2, 1))


class Readings(NamedTuple):
    """By visit. Where ``side`` is -1 the value is at most ``y``, and where it is 1, above ``y``."""

    y: Reals  # NaN where there is none
    side: np.ndarray
    trials: Reals


@dataclass(frozen=True)
class Outcome:
    name: str
    family: str
    trials: int | str = 1
    order: str | None = None  # of its location, from state to state
    categories: tuple[str, ...] = ()  # for a binary one: negative, then positive
    species: str | None = None
    dilutions: tuple[float, ...] = ()  # the first steps. A value then stands for all those up to the next step

    @staticmethod
    def each_of(given: Mapping[str, Any] | None) -> list["Outcome"]:
        entries = (given or {}).items()
        return [Outcome(name, **own) if isinstance(own, Mapping) else Outcome(name, own) for name, own in entries]

    @property
    def law(self) -> Law:
        return LAWS[self.family]

    @property
    def is_stepped(self) -> bool:
        """Whether its values have probabilities, and not a density."""
        return self.law.is_discrete or bool(self.dilutions)

    def _place(self, y: Reals) -> Reals:
        """How many dilutions each value is above the first."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(y / self.dilutions[0]) / np.log(self.dilutions[1] / self.dilutions[0])

    def _step(self, place: Reals) -> Reals:
        return self.dilutions[0] * (self.dilutions[1] / self.dilutions[0]) ** place

    def written(self, true: Reals) -> Reals:
        """True values as they would be recorded."""
        return self._step(np.floor(self._place(true))) if self.dilutions else true

    def top(self, y: Reals) -> Reals:
        """The highest true values that would be recorded as ``y`` or less."""
        return self._step(np.floor(self._place(y) + 1e-9) + 1) if self.dilutions else y

    def column(self, panel: Panel) -> pd.Series:
        if self.name not in panel.outcomes:
            raise BayespanelError(
                f"{panel.source} was not read with the outcome {self.name!r}"
                + (f", but with {listing(map(repr, panel.outcomes))}" if panel.outcomes else "")
                + f". Read it with outcomes={[*panel.outcomes, self.name]}."
            )
        return panel.visits.outcomes[self.name]

    def with_categories(self, panel: Panel) -> "Outcome":
        """This outcome with the categories that the data have, if it needs some and was given none."""
        if self.family not in ("binary", "categorical"):
            return self
        column = self.column(panel)
        is_text = isinstance(column.dtype, pd.CategoricalDtype)
        labels = self.categories or (list(column.cat.categories) if is_text else levels_of(column.dropna()))
        if self.family == "binary" and not self.categories:
            signs = {polarity(label): label for label in labels}
            if set(labels) <= {"0", "1"}:
                labels = ["0", "1"]
            elif None not in signs and len(signs) == len(labels):
                labels = [signs.get(False, "negative"), signs.get(True, "positive")]
            else:
                raise BayespanelError(
                    f"{panel.source}: the binary outcome {self.name!r} holds {listing(labels, 6)}. Name its negative "
                    "and its positive result, as in {'family': 'binary', 'categories': ['1', '2']}, or use the family "
                    "'categorical'."
                )
        if not 2 <= len(labels) <= (2 if self.family == "binary" else _MOST_CATEGORIES):
            raise BayespanelError(
                f"The {self.family} outcome {self.name!r} cannot have the categories {listing(labels)}."
            )
        return replace(self, categories=tuple(labels))

    def readings(self, panel: Panel, is_used: np.ndarray) -> Readings:
        """The values at the visits that are marked, which must be ones that the law allows."""
        column, law = self.column(panel), self.law
        beyond = panel.visits.beyond[:, panel.outcomes.index(self.name)]
        is_used = is_used & column.notna().to_numpy()
        if self.categories:
            y = pd.Index(self.categories).get_indexer(panel.labels(self.name).astype(object)).astype(float)
        else:
            y = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        n = np.full(y.size, self.trials, float) if isinstance(self.trials, int) else self._trials(panel, is_used)
        if law.is_discrete:
            y = np.select([_splits_below(beyond), beyond != 0], [np.ceil(y) - 1, np.floor(y)], y)
        is_limit_at_the_top = law.has_trials & (beyond != 0) & (y >= n)
        is_bad = is_used & (~law.allows(y, n) | is_limit_at_the_top)
        if is_bad.any():
            expected = f"one of {listing(self.categories)}" if self.categories else law.expects
            raise BayespanelError(
                f"{panel.source}: the {self.family} outcome {self.name!r} needs {expected}, which it lacks in rows "
                f"{listing(panel.visits.row[is_bad])}. Correct them, or choose another family. A value that is too "
                "low to measure is written as in <20."
            )
        if self.dilutions:
            y = self._on_steps(panel, y, beyond, is_used)
        return Readings(np.where(is_used, y, np.nan), np.sign(beyond) * is_used, np.where(n >= 1, n, 1.0))

    def _on_steps(self, panel: Panel, y: Reals, beyond: np.ndarray, is_used: np.ndarray) -> Reals:
        place = self._place(y)
        if (is_bad := is_used & (np.abs(place - place.round()) > _OFF_STEP)).any():
            steps = listing(map(number_label, self.dilutions))
            raise BayespanelError(
                f"{panel.source}: {self.name!r} is not among the dilutions {steps} and so on "
                f"in rows {listing(panel.visits.row[is_bad])}. Correct them, or leave dilutions out."
            )
        return self._step(place.round() - _splits_below(beyond))

    def _trials(self, panel: Panel, is_used: np.ndarray) -> Reals:
        n = pd.to_numeric(panel.column(str(self.trials)).astype(object), errors="coerce").to_numpy(float)
        if (is_bad := is_used & ~((n >= 1) & (n % 1 == 0))).any():
            raise BayespanelError(
                f"{panel.source}: the trials {self.trials!r} must be whole numbers from 1, and are not in rows "
                f"{listing(panel.visits.row[is_bad])}. Correct them."
            )
        return n
