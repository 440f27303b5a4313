"""A Panel in words: its summary line, its full description, and what a fit should repeat."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from bayespanel.errors import listing
from bayespanel.panel import left_out, serosurvey, units
from bayespanel.panel.data import CAUTIONS, STOP_STATES, PanelData
from bayespanel.panel.states import MEASURED
from bayespanel.panel.text import clean, many
from bayespanel.panel.visits import Visits


def summary(panel: PanelData) -> str:
    """One line."""
    lost = f"; {left_out.in_brief(panel.left_out)} left out" if len(panel.left_out) else ""
    return clean(
        f"<Panel of {panel.layout} from {panel.source}: {_size(panel)}; states {listing(panel.states)}; "
        f"{_time_unit(panel)}{lost}>"
    )


def describe(panel: PanelData) -> str:
    """Plain text that shows how the data were understood."""
    facts = _facts(panel)
    width = max(map(len, facts)) + 2
    lines = [f"{name + ':':<{width}}{clean(text)}" for name, text in facts.items()]
    if panel.layout == serosurvey.SEROSURVEY:
        lines += ["", "Seroprevalence by exact age:", serosurvey.prevalence_by_age(panel.visits).to_string(na_rep="")]
    elif panel.states != (MEASURED,):
        lines += ["", "Transitions (first state down, next state across):", _transition_table(panel).to_string()]
    lines += ["", *left_out.in_full(panel.left_out)]
    if panel.cautions:
        lines += ["", "Please check:", *(f"  {caution}" for caution in panel.cautions)]
    return "\n".join(lines)


def html(panel: PanelData) -> str:
    """The description for a notebook, with every label escaped."""
    facts = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in _facts(panel).items()
    )
    notes = "".join(f"<p>{escape(remark)}</p>" for remark in remarks(panel))
    if panel.layout == serosurvey.SEROSURVEY:
        counts = serosurvey.prevalence_by_age(panel.visits).rename_axis(columns="age")
    else:
        counts = _transition_table(panel).rename_axis(columns="from \\ to")
    return f"<div><table>{facts}</table>{counts.to_html(escape=True, border=0, na_rep='')}{notes}</div>"


def remarks(panel: PanelData) -> list[str]:
    """Short sentences on what the data lost or may have lost in reading."""
    said = left_out.sentences(panel.left_out)
    if panel.layout != serosurvey.SEROSURVEY and (once := _seen_once(panel)):
        verbs = "was seen only once and gives" if once == 1 else "were seen only once and give"
        said.append(f"{many(once, *_nouns_for_histories(panel))} {verbs} no interval.")
    return said + panel.cautions


def _facts(panel: PanelData) -> dict[str, str]:
    """The lines at the head of the description, by their titles."""
    facts = {"Source": panel.source, "Layout": panel.layout}
    facts |= {name.capitalize(): text for name, text in panel.reading.items() if name not in (CAUTIONS, STOP_STATES)}
    if panel.roles:
        facts.setdefault("Columns", ", ".join(f"{role} {name!r}" for role, name in panel.roles.items()))
    facts["States"] = ", ".join(panel.states)
    if panel.species:
        facts["Species"] = ", ".join(panel.species)
    facts["Time unit"] = "not given" if panel.time_unit == units.UNNAMED else panel.time_unit
    if panel.outcomes:
        facts["Outcomes"] = "; ".join(_outcome_in_words(panel, at) for at in range(len(panel.outcomes)))
    covariates = [_column_in_words(panel, column) for _, column in panel.visits.covariates.items()]
    facts["Covariates"] = "; ".join(covariates) or "none"
    if panel.layout == serosurvey.SEROSURVEY:
        return facts | {"People": _size(panel)}
    if panel.layout == "visits":
        facts |= _facts_on_people(panel)
    return facts | {"Gaps": _gaps_in_words(panel.visits)}


def _facts_on_people(panel: PanelData) -> dict[str, str]:
    visits = panel.visits
    histories, results, once = visits.weight.sum(), visits.weight[visits.person].sum(), _seen_once(panel)
    if "person" not in panel.roles:
        return {"People": f"{histories:,}, of whom {once:,} give no interval", "Visits": f"{results:,}"}
    person, strain = panel.roles["person"], panel.roles["strain"]
    return {
        "People": f"{panel.people_count:,}, told apart by {person!r}",
        "Histories": f"{histories:,}, one for each person and {strain!r}, of which {once:,} give no interval",
        "Results": f"{results:,}",
    }


def _gaps_in_words(visits: Visits) -> str:
    is_counted = visits.gap_weights > 0
    if not is_counted.any():
        return "0"
    gaps, weights = visits.gaps[is_counted], visits.gap_weights[is_counted]
    shortest, median, longest = np.quantile(gaps, [0, 0.5, 1], weights=weights, method="inverted_cdf")
    if shortest == longest:
        return f"{weights.sum():,}, all {shortest:.4g}"
    return f"{weights.sum():,}, from {shortest:.4g} to {longest:.4g}, median {median:.4g}"


def _outcome_in_words(panel: PanelData, at: int) -> str:
    beyond = panel.visits.beyond[:, at]
    counts = {"below": (beyond < 0).sum(), "above": (beyond > 0).sum()}
    on_limits = [f"{count:,} {side} a limit" for side, count in counts.items() if count]
    return _column_in_words(panel, panel.visits.outcomes.iloc[:, at], on_limits)


def _column_in_words(panel: PanelData, column: pd.Series, further_details: Sequence[str] = ()) -> str:
    is_missing = column.isna().to_numpy()
    if is_missing.all():
        details = ["empty"]
    elif isinstance(column.dtype, pd.CategoricalDtype):
        details = [listing(column.cat.remove_unused_categories().cat.categories, 8)]
    else:
        details = [f"numbers from {column.min():.6g} to {column.max():.6g}"]
    if is_missing.any() and not is_missing.all():
        details.append(f"missing in {many(len(np.unique(panel.visits.row[is_missing])), 'row')}")
    return f"{column.name} ({'; '.join([*details, *further_details])})"


def _transition_table(panel: PanelData) -> pd.DataFrame:
    k = len(panel.states)
    return pd.DataFrame(panel.counts()["count"].to_numpy().reshape(k, k), panel.states, panel.states)


def _size(panel: PanelData) -> str:
    visits = panel.visits
    if panel.layout == "visits":
        seen = int(visits.weight[visits.person].sum())
        people = many(panel.people_count, "person", "people")
        if "person" in panel.roles:
            return f"{people}, {many(int(visits.weight.sum()), *_nouns_for_histories(panel))}, {many(seen, 'result')}"
        return f"{people}, {many(seen, 'visit')}"
    if panel.layout == serosurvey.SEROSURVEY:
        positive = visits.weight[visits.person[visits.state == 1]].sum()
        return f"{visits.weight.sum():,} examined, {positive:,} positive"
    return many(int(visits.weight.sum()), "pair") + " of visits"


def _nouns_for_histories(panel: PanelData) -> tuple[str, str]:
    return ("history", "histories") if "person" in panel.roles else ("person", "people")


def _time_unit(panel: PanelData) -> str:
    return "no time unit" if panel.time_unit == units.UNNAMED else f"time in {panel.time_unit}s"


def _seen_once(panel: PanelData) -> int:
    """How many histories have only one visit."""
    visits = panel.visits
    visits_each = np.bincount(visits.person, minlength=len(visits.weight))
    return int(visits.weight[visits_each == 1].sum())
