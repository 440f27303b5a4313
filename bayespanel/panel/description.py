"""A Panel in words: its summary line, its full description, and what a fit should repeat."""

from html import escape

import numpy as np
import pandas as pd

from bayespanel.errors import listing
from bayespanel.panel import left_out, serosurvey, units
from bayespanel.panel.data import CAUTIONS, STOP_STATES, PanelData
from bayespanel.panel.states import MEASURED
from bayespanel.panel.text import clean, many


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
        lines += ["", "Transitions (first state down, next state across):", _matrix(panel).to_string()]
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
        counts = _matrix(panel).rename_axis(columns="from \\ to")
    return f"<div><table>{facts}</table>{counts.to_html(escape=True, border=0, na_rep='')}{notes}</div>"


def remarks(panel: PanelData) -> list[str]:
    """Short sentences on what the data lost or may have lost in reading."""
    said = left_out.sentences(panel.left_out)
    if panel.layout != serosurvey.SEROSURVEY and (once := _seen_once(panel)):
        verbs = "was seen only once and gives" if once == 1 else "were seen only once and give"
        said.append(f"{many(once, *_histories_are(panel))} {verbs} no interval.")
    return said + panel.cautions


def _facts(panel: PanelData) -> dict[str, str]:
    visits = panel.visits
    facts = {"Source": panel.source, "Layout": panel.layout}
    facts |= {name.capitalize(): text for name, text in panel.reading.items() if name not in (CAUTIONS, STOP_STATES)}
    if panel.roles:
        facts.setdefault("Columns", ", ".join(f"{role} {name!r}" for role, name in panel.roles.items()))
    facts["States"] = ", ".join(panel.states)
    if panel.species:
        facts["Species"] = ", ".join(panel.species)
    facts["Time unit"] = "not given" if panel.time_unit == units.UNNAMED else panel.time_unit
    if panel.outcomes:
        facts["Outcomes"] = "; ".join(_outcome(panel, at) for at in range(len(panel.outcomes)))
    facts["Covariates"] = "; ".join(_described(panel, column) for _, column in visits.covariates.items()) or "none"
    if panel.layout == serosurvey.SEROSURVEY:
        return facts | {"People": _size(panel)}
    if panel.layout == "visits":
        if "person" in panel.roles:
            facts["People"] = f"{panel.people_count:,}, told apart by {panel.roles['person']!r}"
            facts["Histories"] = (
                f"{visits.weight.sum():,}, one for each person and {panel.roles['strain']!r}, "
                f"of which {_seen_once(panel):,} give no interval"
            )
        else:
            facts["People"] = f"{visits.weight.sum():,}, of whom {_seen_once(panel):,} give no interval"
        facts["Results" if "person" in panel.roles else "Visits"] = f"{visits.weight[visits.person].sum():,}"
    weight = visits.weight[visits.person[visits.starts]]
    facts["Gaps"] = f"{weight.sum():,}"
    if weight.any():
        low, middle, high = np.quantile(
            visits.gaps[weight > 0], [0, 0.5, 1], weights=weight[weight > 0], method="inverted_cdf"
        )
        facts["Gaps"] += f", all {low:.4g}" if low == high else f", from {low:.4g} to {high:.4g}, median {middle:.4g}"
    return facts


def _outcome(panel: PanelData, at: int) -> str:
    beyond = panel.visits.beyond[:, at]
    counts = {"below": (beyond < 0).sum(), "above": (beyond > 0).sum()}
    limits = "".join(f"; {count:,} {side} a limit" for side, count in counts.items() if count)
    return _described(panel, panel.visits.outcomes.iloc[:, at]).removesuffix(")") + f"{limits})"


def _described(panel: PanelData, column: pd.Series) -> str:
    name = column.name
    if column.isna().all():
        return f"{name} (empty)"
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = listing(column.cat.remove_unused_categories().cat.categories, 8)
    else:
        kind = f"numbers from {column.min():.6g} to {column.max():.6g}"
    absent = len(np.unique(panel.visits.row[column.isna().to_numpy()]))
    return f"{name} ({kind}{f'; missing in {many(absent, "row")}' if absent else ''})"


def _matrix(panel: PanelData) -> pd.DataFrame:
    k = len(panel.states)
    return pd.DataFrame(panel.counts()["count"].to_numpy().reshape(k, k), panel.states, panel.states)


def _size(panel: PanelData) -> str:
    visits = panel.visits
    if panel.layout == "visits":
        seen = int(visits.weight[visits.person].sum())
        people = many(panel.people_count, "person", "people")
        if "person" in panel.roles:
            return f"{people}, {many(int(visits.weight.sum()), *_histories_are(panel))}, {many(seen, 'result')}"
        return f"{people}, {many(seen, 'visit')}"
    if panel.layout == serosurvey.SEROSURVEY:
        positive = visits.weight[visits.person[visits.state == 1]].sum()
        return f"{visits.weight.sum():,} examined, {positive:,} positive"
    return many(int(visits.weight.sum()), "pair") + " of visits"


def _histories_are(panel: PanelData) -> tuple[str, str]:
    return ("history", "histories") if "person" in panel.roles else ("person", "people")


def _time_unit(panel: PanelData) -> str:
    return "no time unit" if panel.time_unit == units.UNNAMED else f"time in {panel.time_unit}s"


def _seen_once(panel: PanelData) -> int:
    visits = panel.visits
    return int(visits.weight[np.bincount(visits.person, minlength=len(visits.weight)) == 1].sum())
