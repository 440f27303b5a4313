"""Visits, one a row."""

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers, stray_rows
from bayespanel.io.layouts.building import build_visits
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.layouts.stacking import Stacking
from bayespanel.io.layouts.strain_layout import read_strains, strain_groups
from bayespanel.io.layouts.subjects import given_subject, make_subject
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.thresholds import caution_on_ct
from bayespanel.panel.panel import Panel

_SEROSURVEY_NEEDS = {
    "age": "the age. Name that column age, or with its unit in full, as in age_months",
    "positive": "the number positive. Name that column positive; it must hold numbers of people, not percentages",
    "examined": "the number examined. Name that column examined",
}


def read_long(sheet: Sheet, options: Options) -> Panel:
    """The panel in a sheet with a subject, a time and a state in each row; or a state for each strain."""
    taken = [sheet.column(name).name for name in options.column_names()]
    ids, time = _id_columns(sheet, options, taken), find_role(sheet, "time", options.time, taken)
    strains = _strain_columns(sheet, options)
    results = list(strains.values()) or _state_columns(sheet, options, taken)
    if not ids or time is None or not (results or options.outcomes):
        roles = {"subject": ids, "time": time, "state": results or options.outcomes}
        raise _unrecognised(sheet, [role for role, name in roles.items() if not name])
    outcomes = [] if strains else [sheet.column(name).name for name in options.outcomes or ()]
    used = [*ids, time, *results, *outcomes]
    if len(set(used)) < len(used):
        parts = "subject, time, state and outcomes" if options.outcomes else "subject, time and state"
        raise BayespanelError(f"{sheet.source}: {parts} need different columns, not {listing(map(repr, used))}.")
    for name in ids:
        stray_rows.drop_visit_totals(sheet, sheet.column(name), options)
        sheet.require_rows()
    apply_missing(sheet, options, [*ids, time])
    caution_on_ct(sheet, results, options)
    states = f"strains {listing(map(repr, results))}" if strains else f"state {_joined_by_and(results) or 'none'}"
    sheet.notes["columns"] = f"subject {_joined_by_and(ids)}, time {time!r}, {states}"
    if strains:
        return read_strains(sheet, ids, time, strains, options, Stacking(len(sheet.rows)))
    return build_visits(sheet, make_subject(sheet, ids), time, results, options, Stacking(len(sheet.rows)))


def _joined_by_and(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _id_columns(sheet: Sheet, options: Options, taken: list[str]) -> list[str]:
    if given := given_subject(sheet, options):
        return given
    cluster = options.cluster and sheet.column(options.cluster).name  # each person may be their own
    found = find_role(sheet, "subject", None, taken) or find_role(sheet, "subject", None, set(taken) - {cluster})
    return [found] if found else []


def _state_columns(sheet: Sheet, options: Options, taken: list[str]) -> list[str]:
    given = [options.state] if isinstance(options.state, str) else options.state or []
    if given:
        return [sheet.column(name).name for name in given]
    found = find_role(sheet, "state", None, taken)
    return [found] if found else []


def _strain_columns(sheet: Sheet, options: Options) -> dict[str, str]:
    groups = strain_groups(sheet, options)
    if several := [strain for strain, names in groups.items() if len(names) > 1]:
        raise BayespanelError(
            f"{sheet.source}: strain_columns gives {several[0]!r} several columns, as for rounds. "
            "Give each round's time, with time_columns or times."
        )
    return {strain: names[0] for strain, names in groups.items()}


def _unrecognised(sheet: Sheet, lacking: list[str]) -> BayespanelError:
    if "subject" in lacking and len(needed := headers.serosurvey_lacks(sheet.names)) == 1:
        return BayespanelError(
            f"{sheet.source} looks like a serosurvey, but none of its columns ({listing(map(repr, sheet.names), 30)}) "
            f"is plainly {_SEROSURVEY_NEEDS[needed[0]]}. If it holds visits, give the options {', '.join(lacking)}."
        )
    return BayespanelError(
        f"{sheet.source}: no column is plainly the {' or the '.join(lacking)}. The columns are "
        f"{listing(map(repr, sheet.names), 30)}. For visits, give the option{'s' * (len(lacking) > 1)} "
        f"{', '.join(lacking)} (or state_columns, for a column per round; strain_columns, for one per strain). "
        "Counts need the columns n11, n12, n21, n22, or from, to, count, or a square matrix. A serosurvey needs "
        "age (or age_min and age_max), examined and positive."
        + (" If each row is another person, add a column of ids." if lacking == ["subject"] else "")
    )
