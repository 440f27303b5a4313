"""Visits, one a row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import stray_rows
from bayespanel.io.cells import NEVER_LABELS, Column, Mask
from bayespanel.io.layouts import untested
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.layouts.sampling import sampling_roles
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values import coding
from bayespanel.io.values.covariates import caution_on_case, covariate_table
from bayespanel.io.values.ordering import id_order
from bayespanel.io.values.outcomes import outcome_table
from bayespanel.io.values.timing import visit_times
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import MEASURED, UNTESTED
from bayespanel.panel.visits import Visits


def read_long(sheet: Sheet, options: Options) -> Panel:
    """The panel in a sheet with a subject, a time and a state in each row."""
    given = [options.state] if isinstance(options.state, str) else options.state or []
    results = [sheet.column(name).name for name in given]
    taken = [sheet.column(name).name for name in options.column_names()]
    cluster = options.cluster and sheet.column(options.cluster).name  # each person may be their own
    subject = find_role(sheet, "subject", options.subject, taken) or find_role(
        sheet, "subject", None, [name for name in taken if name != cluster]
    )
    time = find_role(sheet, "time", options.time, taken)
    state = results[0] if results else find_role(sheet, "state", None, taken)
    if subject is None or time is None or not (state or options.outcomes):
        roles = {"subject": subject, "time": time, "state": state or options.outcomes}
        lacking = [role for role, name in roles.items() if not name]
        raise BayespanelError(
            f"{sheet.source}: no column is plainly the {' or the '.join(lacking)}. The columns are "
            f"{listing(map(repr, sheet.names), 30)}. For visits, give the option{'s' * (len(lacking) > 1)} "
            f"{', '.join(lacking)} (or state_columns, for a column per round). Counts need the columns "
            "n11, n12, n21, n22, or from, to, count, or a square matrix. A serosurvey needs age (or age_min and "
            "age_max), examined and positive."
            + (" If each row is another person, add a column of ids." if lacking == ["subject"] else "")
        )
    results = results or ([state] if state else [])
    used = [subject, time, *results, *(sheet.column(name).name for name in options.outcomes or ())]
    if len(set(used)) < len(used):
        parts = "subject, time, state and outcomes" if options.outcomes else "subject, time and state"
        raise BayespanelError(f"{sheet.source}: {parts} need different columns, not {listing(map(repr, used))}.")
    stray_rows.drop_visit_totals(sheet, sheet.column(subject), options)
    sheet.require_rows()
    apply_missing(sheet, options, [subject, time])
    sheet.notes["columns"] = f"subject {subject!r}, time {time!r}, state {' and '.join(map(repr, results)) or 'none'}"
    return build_visits(sheet, subject, time, results, options)


def build_visits(
    sheet: Sheet, subject: str, time: str, results: Sequence[str], options: Options, *, scope: str = ""
) -> Panel:
    """The panel, once the columns are known. ``scope`` is added to each reason for leaving a row out."""
    species = coding.checked_species(options.species) if options.species else ()
    if len(results) == 2:
        species = species or coding.checked_species(results)
        coding.declared_states(replace(options, species=list(species)))
        state, states = coding.code_species(sheet, [sheet.column(r) for r in results], species, options)
    elif results:
        state, states = coding.code_states(sheet, sheet.column(results[0]), options)
    else:
        options.refuse(
            sheet.source, "there is no state column, and outcomes are read as they are", "codes", "threshold"
        )
        state, states = np.full(len(sheet.rows), -1), coding.declared_states(options)
    measured = [sheet.column(name).name for name in options.outcomes or ()]
    outcomes, beyond = outcome_table(sheet, measured)
    if (is_measured := (state < 0) & outcomes.notna().any(axis=1).to_numpy()).any():
        state, states = np.where(is_measured, len(states), state), (*states, MEASURED)
    if options.keep_untested:
        has_id = ~sheet.column(subject).among([""])[sheet.column(subject).codes]
        state[has_id], states = untested.as_visits(state[has_id], states)
    whole, position = replace(sheet), np.flatnonzero(state >= 0)
    sheet.drop(state < 0, f"{'there is no result' if measured else 'the state is missing'}{scope}")
    state, when = state[state >= 0], sheet.column(time)
    untimed = when.is_missing[when.codes]
    sheet.drop(untimed, f"the time is missing{scope}")
    state = state[~untimed]
    sheet.require_rows()

    times, unit, epoch = visit_times(sheet, sheet.column(time), options)
    person, ids = _people(sheet, sheet.column(subject))
    covariates = covariate_table(sheet, sheet.others([subject, time, *results, *measured]))
    order = _in_order(person, times)
    if (repeats := _repeats(person[order], times[order])).any():
        is_blank = state == (*states, UNTESTED).index(UNTESTED)
        order = _fullest_first(order, repeats, covariates, is_blank)
        _refuse_conflicts(sheet, order, repeats & ~is_blank[order], state, states, subject, time)
        _refuse_other_outcomes(sheet, order, repeats & ~is_blank[order], outcomes.iloc[position[~untimed]])
        sheet.left_out.append((sheet.rows[order[repeats]], f"repeats a visit, which is counted once{scope}"))
        order = order[~repeats]
    visits = Visits(
        person=person[order],
        time=times[order],
        state=state[order],
        row=sheet.rows[order],
        covariates=covariates.take(order).reset_index(drop=True),
        weight=np.ones(len(ids), np.int64),
        ids=ids,
    )
    if measured:
        kept = position[~untimed][order]
        visits = replace(visits, outcomes=outcomes.iloc[kept].reset_index(drop=True), beyond=beyond[kept])
    if options.keep_untested and options.times is not None:
        visits = untested.entering_at_first_result(visits, states)
    panel = Panel(
        layout="visits",
        states=states,
        time_unit=unit,
        source=sheet.source,
        species=species,
        left_out=sheet.left_out_table(),
        visits=visits,
        roles={"subject": subject, "time": time}
        | ({"state": results[0]} if len(results) == 1 else {})
        | sampling_roles(sheet, options, visits, subject),
        epoch=epoch,
        reading=sheet.reading(),
    )
    return (
        panel
        if position.size == whole.rows.size
        else untested.remember(panel, whole, position[~untimed][order], options)
    )


def _people(sheet: Sheet, column: Column) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """By row, the person; and the ids in order."""
    digits = pc.ascii_is_decimal(column.texts).to_numpy(zero_copy_only=False)
    if not digits.all():
        numeric = (column.matches(r"[\d.,]+") | column.is_missing).all() and not column.is_missing.all()
        sheet.forbid(
            (column.is_missing if numeric else column.among(NEVER_LABELS))[column.codes],
            column,
            "so the visit belongs to nobody",
            "Give every row its id, or list the row in skip_rows.",
        )
        sheet.forbid(
            (column.matches(r"\d[.,]\d{1,5}e\+1\d") & ~column.typed)[column.codes],
            column,
            "a long id that a spreadsheet has rounded, so different people may share it",
            "Export the ids again as text.",
        )
        column = column.retyped(pc.replace_substring_regex(column.texts, r"^(\d+)[.,]00?$", r"\1"))
        caution_on_case(sheet, column)
    order = id_order(column.texts)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank[column.codes], column.texts.take(pa.array(order)).to_numpy(zero_copy_only=False)


def _in_order(person: NDArray[np.int64], times: NDArray[np.float64]) -> NDArray[np.intp]:
    """The rows by person, then time. Two plain sorts take half the time of `np.lexsort`."""
    rank = np.empty(len(times), np.int64)
    rank[np.argsort(times)] = np.arange(len(times))
    return np.argsort(person * len(times) + rank)


def _repeats(person: NDArray[np.int64], times: NDArray[np.float64]) -> Mask:
    return np.append(False, (person[1:] == person[:-1]) & (times[1:] == times[:-1]))


def _fullest_first(
    order: NDArray[np.intp], repeats: Mask, covariates: pd.DataFrame, is_blank: Mask
) -> NDArray[np.intp]:
    """Order the copies of each visit by their content, so that the one kept does not depend on row order."""
    involved = repeats | np.append(repeats[1:], False)
    rows = order[involved]
    part = covariates.take(rows)
    values = [c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c for _, c in part.items()]
    order = order.copy()
    order[involved] = rows[
        np.lexsort([rows, *values, part.isna().sum(axis=1), is_blank[rows], np.cumsum(~repeats)[involved]])
    ]
    return order


def _refuse_conflicts(
    sheet: Sheet,
    order: NDArray[np.intp],
    repeats: Mask,
    state: NDArray[np.int64],
    states: Sequence[str],
    subject: str,
    time: str,
) -> None:
    conflicts = np.flatnonzero(repeats[1:] & (np.diff(state[order]) != 0))
    if not len(conflicts):
        return
    one, other = sorted(order[conflicts[0] : conflicts[0] + 2])
    also = f" There are {len(conflicts)} such pairs." if len(conflicts) > 1 else ""
    rows = f"rows {sheet.rows[one]} and {sheet.rows[other]}"
    raise BayespanelError(
        f"{sheet.source}, {rows if sheet.rows[one] != sheet.rows[other] else f'row {sheet.rows[one]}'}: "
        f"person {sheet.column(subject).text(one)!r} is both {states[state[one]]!r} and "
        f"{states[state[other]]!r} at the same time ({sheet.column(time).text(one)}), a gap of zero.{also} "
        "Correct the id, time or state, or list one row in skip_rows."
    )


def _refuse_other_outcomes(sheet: Sheet, order: NDArray[np.intp], repeats: Mask, outcomes: pd.DataFrame) -> None:
    for name, column in outcomes.items():
        differs = repeats[1:] & (np.diff(pd.factorize(column)[0][order]) != 0)
        if differs.any():
            one, other = sorted(sheet.rows[order[differs.argmax() + np.arange(2)]])
            raise BayespanelError(
                f"{sheet.source}, rows {one} and {other}: one person has two values of {name!r} at the same time. Give "
                "each kind of measurement a column of its own, correct the id or time, or list one row in skip_rows."
            )
