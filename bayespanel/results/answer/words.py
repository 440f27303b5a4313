"""The answer in words, and as small tables, for the terminal, the report and a notebook."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespanel.errors import listing
from bayespanel.panel import units
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import polarity
from bayespanel.panel.text import many
from bayespanel.results.answer import figures
from bayespanel.results.answer.expected_time import has_latent_classes
from bayespanel.results.answer.levels import divisions, main_divisions
from bayespanel.results.answer.measures import (
    DURATION,
    INCIDENCE,
    PREVALENCE,
    RATE,
    RECOVERY,
    changes_with_time,
    infected_state,
)
from bayespanel.results.answer.table import answer, labels_of
from bayespanel.results.estimates import Fitted
from bayespanel.results.optimum import Optimum


class Statement(NamedTuple):
    """Such as "Incidence", "0.23", " per person-year at risk" and "0.19 to 0.27"."""

    subject: str
    value: str
    unit: str
    detail: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.value}{self.unit}" + f" ({self.detail})" * bool(self.detail) + "."


class Breakdown(NamedTuple):
    """A row for each stratum or level, and a column of text for each measure."""

    by: str | None
    title: str
    table: pd.DataFrame
    labels: list[str]
    spare: list[str]  # the columns that say little beyond the others
    rising: np.ndarray  # the positions of the rows, from the lowest of the first measure to the highest


@dataclass(frozen=True)
class Wording:
    """How a fit's measures are named."""

    is_serosurvey: bool
    infections: tuple[str, ...]  # the state that means infected, or the two species

    @staticmethod
    def of(fit: Fitted, table: pd.DataFrame) -> "Wording":
        named = table.loc[table["measure"].isin([INCIDENCE, RECOVERY]), "of"]
        return Wording(fit.bound.observed.is_serosurvey, tuple(named.unique()))

    def subject(self, measure: str, of: str) -> str:
        if measure == RATE:
            return f"Rate {of}"
        if of not in self.infections:
            return f"Mean stay in {of}" if measure == DURATION else f"Equilibrium prevalence of {of}"
        names = {INCIDENCE: "Incidence", RECOVERY: "Recovery rate", DURATION: "Mean duration of infection"}
        if self.is_serosurvey:
            names = {
                INCIDENCE: "Force of infection",
                RECOVERY: "Seroreversion rate",
                DURATION: "Mean time seropositive",
            }
        return names.get(measure, "Equilibrium prevalence") + f", {of}" * (len(self.infections) > 1)

    def heading(self, measure: str, of: str, unit: Any) -> str:
        """A short name with its unit, for a column or an axis."""
        name = {DURATION: "duration" if of in self.infections else "stay"}.get(measure, measure)
        if self.is_serosurvey:
            name = {INCIDENCE: "force of infection", RECOVERY: "reversion"}.get(measure, name)
        name += f" {of}" * (self.infections != (of,))
        if measure == PREVALENCE:
            return f"equilibrium {name}"
        return f"{name} ({unit}s)" if measure == DURATION else f"{name} ({unit})"

    def unit(self, measure: str, unit: Any) -> str:
        if measure in (DURATION, PREVALENCE):
            return f" {unit}s" * (measure == DURATION)
        if unit == f"per {units.UNNAMED}":
            return f" {unit}"
        state = {INCIDENCE: " at risk", RECOVERY: " seropositive" if self.is_serosurvey else " infected"}
        return f" per person-{unit.removeprefix('per ')}{state.get(measure, '')}"


@dataclass(frozen=True, eq=False)
class Told:
    """All that is said of the answer. ``table`` has its numbers, in the units of the words."""

    statements: list[Statement]
    notes: list[str]
    table: pd.DataFrame
    wording: Wording
    unit: str  # of the rates


def natural_unit(fit: Fitted) -> str:
    return figures.rate_unit(answer(fit))


def told(fit: Fitted, time_unit: str | None = None) -> Told:
    """Without a ``time_unit``, rates and durations each get the unit that suits them."""
    unit = fit.panel.unit(time_unit)[0] if time_unit else natural_unit(fit)
    table = figures.with_durations_in(answer(fit, time_unit=unit), unit if time_unit else None)
    wording = Wording.of(fit, table)
    statements = [
        _of_one(wording, rows.iloc[0].to_dict()) if len(rows) == 1 else _of_many(wording, rows)
        for _, rows in table.groupby(["measure", "of"], sort=False)
    ]
    return Told(statements, _notes(fit, table), table, wording, unit)


def breakdowns(fit: Fitted, said: Told) -> list[Breakdown]:
    """By stratum, and then by each thing that the rates depend on."""
    found = [side_by_side(said.wording, said.table, None)] if len(fit.bound.observed.strata) > 1 else []
    for name in main_divisions(fit):
        found.append(side_by_side(said.wording, in_units_of(said, answer(fit, by=name, time_unit=said.unit)), name))
    return found


def in_units_of(said: Told, table: pd.DataFrame) -> pd.DataFrame:
    """Another answer, whose rates are in the unit of this one, with its durations in this one's units too."""
    wanted = said.table[said.table["measure"] == DURATION].groupby("of")["unit"].first()
    parts = [figures.with_durations_in(rows, wanted.get(of)) for of, rows in table.groupby("of", sort=False)]
    return pd.concat(parts).sort_index()


def side_by_side(wording: Wording, table: pd.DataFrame, by: str | None) -> Breakdown:
    """A cell is empty where a row has no such measure, as under a model without recovery."""
    labels, spare = labels_of(table), []
    place = row_codes(*(table[name] for name in labels))
    wide, table = table[labels].iloc[firsts(place)].reset_index(drop=True), table.set_axis(place)
    measures = [rows for _, rows in table.groupby(["measure", "of"], sort=False)]
    for rows in measures:
        heading = wording.heading(*rows.iloc[0][["measure", "of", "unit"]])
        heading += "_" * (heading in labels)
        cells = pd.Series([figures.in_a_cell(row) for row in rows.to_dict("records")], rows.index)
        wide[heading] = cells.reindex(wide.index, fill_value="")
        spare += [heading] * (rows["measure"].iloc[0] == RECOVERY)  # the duration is its reciprocal
    rising = measures[0]["estimate"].dropna().sort_values(kind="stable").index.to_numpy()
    return Breakdown(by, f"By {_and(labels)}", wide, labels, spare, rising)


def _and(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def _of_one(wording: Wording, row: Mapping[Any, Any]) -> Statement:
    subject, interval = wording.subject(row["measure"], row["of"]), figures.interval_in_words(row)
    unit = wording.unit(row["measure"], row["unit"])
    if not np.isfinite(row["estimate"]):
        value = "no estimate" if np.isnan(row["estimate"]) else figures.value_in_words(row)
        return Statement(subject, value, "", interval and f"the data allow {interval}{unit}")
    return Statement(subject, figures.value_in_words(row), unit, "fixed" if row["lower"] == row["upper"] else interval)


def _of_many(wording: Wording, rows: pd.DataFrame) -> Statement:
    first, known = rows.iloc[0], rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
    subject = wording.subject(first["measure"], first["of"])
    if known.empty:
        return Statement(subject, "no estimate", "", f"in any of the {len(rows)} strata")
    lowest, highest = (known.iloc[at].to_dict() for at in (0, -1))
    span = " to ".join(dict.fromkeys(figures.value_in_words(row) for row in (lowest, highest)))
    detail = f"in {many(len(known), 'stratum', 'strata')}" + f"; none in {len(rows) - len(known)} more" * (
        len(known) < len(rows)
    )
    if len(known) > 2:
        detail += f"; median {figures.value_in_words(lowest | {'estimate': known['estimate'].median()})}"
    unit = wording.unit(first["measure"], first["unit"])
    if np.isinf(highest["estimate"]) and np.isfinite(lowest["estimate"]):
        return Statement(subject, figures.value_in_words(lowest), f"{unit} or more", detail)
    return Statement(subject, span, unit, detail)


def _notes(fit: Fitted, table: pd.DataFrame) -> list[str]:
    """What the statements leave unsaid."""
    bound, is_mle = fit.bound, isinstance(fit.estimates, Optimum)
    notes = [*_what_the_states_mean(fit)]
    depends = [*divisions(fit), *["the season"] * any(f.transform == "season" for f in bound.predictor.design.factors)]
    depends += ["class"] * has_latent_classes(bound)
    if depends:
        notes.append(f"Rates differ by {_and(depends)}. These are their averages over the follow-up in the data.")
    if fit.model.kind == "semi-markov":
        notes.append("A rate is 1 over the mean time in a state, even where most such times outlast the follow-up.")
    if bound.prior_driven:
        notes.append("Much of this comes from the priors, and the duration most of all, however tight its interval.")
    if (table["measure"] == PREVALENCE).any():
        rates = "these average rates" if changes_with_time(fit) else "these rates"
        untreated = ", with nobody treated" * bool(bound.process.treatment)
        notes.append(f"Equilibrium prevalence is where {rates} would lead in the long run{untreated}.")
    kind = "Estimates maximise the likelihood" if is_mle else "Estimates are posterior medians"
    notes.append(f"{kind}, and intervals are 95%.")
    if table["open_end"].notna().any():
        notes.append(open_mark_in_words(fit))
    if fit.panel.time_unit == units.UNNAMED:
        notes.append("The unit of the data's times is not known. Give time_unit= to name it.")
    return notes


def open_mark_in_words(fit: Fitted) -> str:
    prior = "" if isinstance(fit.estimates, Optimum) else ": only the prior does"
    return f"{figures.OPEN} The data set no limit at this end{prior}."


def _what_the_states_mean(fit: Fitted) -> list[str]:
    states = fit.bound.observed.graph.live(fit.bound.observed.scheme.lost)
    infected = infected_state(fit)
    if infected is None and len(states) == 2 and len(fit.bound.observed.graph.pairs) > 1:
        return [f"To see incidence and recovery, say which of {listing(states)} means infected, with positive=."]
    if infected is not None and not polarity(infected) and not getattr(fit.model, "positive", None):
        return [f"The state {infected!r} is taken to mean infected; positive= changes that."]
    return []
