"""A serosurvey: the numbers examined and positive at each age, perhaps in several years."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError
from bayespanel.io import headers, stray_rows
from bayespanel.io.cells import Column, Floats, Ints, Mask
from bayespanel.io.layouts import printed_counts, subtotals, surveys
from bayespanel.io.layouts.count_layouts import counts_in, drop_labelled_totals
from bayespanel.io.layouts.roles import apply_missing, find_role
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet, row_list
from bayespanel.io.values import ages
from bayespanel.io.values.age_bounds import FileAges, exact_bounds
from bayespanel.io.values.age_doubts import check_ages
from bayespanel.io.values.covariates import covariate_table
from bayespanel.io.values.survey_years import calendar_years
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import AGE, AGE_BELOW, AGE_MIN, EXAMINED, POSITIVE, SEROSURVEY, YEAR, in_unit
from bayespanel.panel.states import TWO_STATES
from bayespanel.panel.text import free_name
from bayespanel.panel.visits import Visits


def read_serosurvey(sheet: Sheet, options: Options) -> Panel:
    """The panel in a sheet whose names pass `headers.is_serosurvey`."""
    whole = replace(sheet.unselected or sheet)
    count_columns = printed_counts.count_columns(sheet)
    age_columns, year = _age_columns(sheet), find_role(sheet, "survey year")
    roles = age_columns | count_columns | ({"survey year": year} if year else {})
    sheet.notes["columns"] = ", ".join(f"{role} {name!r}" for role, name in roles.items())
    for rows in (sheet, whole):
        apply_missing(rows, options, [*count_columns.values(), year])
    drop_labelled_totals(sheet, options)
    count_columns = printed_counts.as_plain_counts(sheet, count_columns)
    roles |= count_columns
    _drop_sums(sheet, list(count_columns.values()), options)
    first_age = sheet.column(next(iter(age_columns.values())))
    sheet.note_missing(first_age, first_age.lacks_value)
    sheet.drop(first_age.lacks_value, "the age is missing")
    sheet.require_rows()

    counts, unit = _negative_and_positive(sheet, count_columns), _age_unit(sheet, list(age_columns.values()), options)
    file = _ages_in_file(sheet, whole, age_columns, list(roles.values()), year, unit)
    check_ages(sheet, file, unit, options.max_age)
    if not file.ages.is_open[file.kept].any():
        options.refuse(sheet.source, "no age band is open, as 60+ is", "max_age")
    start, below = exact_bounds(sheet, file, unit, options.max_age)
    if options.totals != "keep":
        labels = sheet.others([*age_columns.values(), *count_columns.values()])
        is_sum = _subtotals(sheet, counts, labels, year, file.groupings[0][file.kept], (start, below), options)
        sheet.drop(is_sum, stray_rows.TOTALS)
        counts, start, below = counts[~is_sum], start[~is_sum], below[~is_sum]

    table = covariate_table(sheet, _other_columns(sheet, list(roles.values()), unit), strata=True)
    if year:
        table.insert(0, YEAR, calendar_years(sheet, sheet.column(year), options))
    else:
        options.refuse(sheet.source, "the serosurvey has no dates", "date_order")
    table = pd.concat([pd.DataFrame({AGE_MIN: start, AGE_BELOW: below}), table], axis=1)

    line = np.repeat(np.arange(len(counts)), 2)
    visits = Visits(
        person=np.arange(line.size),
        time=((start + below) / 2)[line],
        state=np.tile(np.arange(2), len(counts)),
        row=sheet.rows[line],
        covariates=table.take(line).reset_index(drop=True),
        weight=counts.ravel(),
        ids=np.arange(1, line.size + 1).astype(str).astype(object),
    )
    return Panel(
        layout=SEROSURVEY,
        states=TWO_STATES,
        time_unit=unit,
        source=sheet.source,
        left_out=sheet.left_out_table(),
        visits=visits,
        roles={"time": AGE},
        reading=sheet.reading(),
    )


def _age_columns(sheet: Sheet) -> dict[str, str]:
    """The columns that say most about age, by role, with the lower bound first."""
    if lowest := find_role(sheet, "lowest age"):
        for role in ("age below", "highest age"):
            if name := find_role(sheet, role):
                return {"lowest age": lowest, role: name}
    band, age = find_role(sheet, "age band"), find_role(sheet, "age")
    # Beside a band, one age for each is its middle or mean. Several are the ages themselves.
    is_age_finer = band and age and len(sheet.column(age).texts) > len(sheet.column(band).texts)
    if band and not is_age_finer:
        return {"age band": band}
    return {"age": str(age)}


def _ages_in_file(
    sheet: Sheet, whole: Sheet, age_columns: dict[str, str], used: Sequence[str], year: str | None, unit: str
) -> FileAges:
    """The ages of the sheet, among those of the rows that were left out."""
    is_exclusive = "age below" in age_columns
    own = ages.checked(sheet, [sheet.column(name) for name in age_columns.values()], unit, is_exclusive=is_exclusive)
    every = ages.legible([whole.column(name) for name in age_columns.values()], unit, is_exclusive=is_exclusive)
    every = every.with_rows(pd.Index(whole.rows).get_indexer(pd.Index(sheet.rows)), own)
    has_age = every.form != ""
    whole = replace(whole)
    whole.keep(has_age)
    groupings = surveys.groupings(whole.others(used), whole.column(year) if year else None, every.low[has_age])
    return FileAges(every.take(has_age), groupings, pd.Index(whole.rows).get_indexer(pd.Index(sheet.rows)))


def _age_unit(sheet: Sheet, names: Sequence[str], options: Options) -> str:
    named = {unit for name in names if (unit := headers.age_unit(name))}
    if len(named) > 1:
        raise BayespanelError(f"{sheet.source}: {names[0]!r} and {names[1]!r} are in different units. Use one.")
    if options.time_unit and named - {options.time_unit}:
        sheet.cautions.append(
            f"The ages in {names[0]!r} are taken as {options.time_unit}s, as time_unit says, despite the column's "
            "name. They are not converted."
        )
    return options.time_unit or next(iter(named), "year")


def _drop_sums(sheet: Sheet, count_columns: Sequence[str], options: Options) -> None:
    if options.totals != "keep":
        counts = np.column_stack([counts_in(sheet, sheet.column(name)) for name in count_columns])
        sheet.drop(stray_rows.summing_rows(sheet, counts, sheet.others(count_columns), options), stray_rows.TOTALS)


def _subtotals(
    sheet: Sheet,
    counts: Ints,
    labels: Sequence[Column],
    year: str | None,
    survey: Ints,
    bounds: tuple[Floats, Floats],
    options: Options,
) -> Mask:
    """By row: whether it sums other strata, or other bands."""
    band = row_codes(*bounds)
    when = row_codes(sheet.column(year).codes if year else np.zeros(len(counts)))
    cells = [row_codes(band, when), band, when]
    is_sum = subtotals.summed_strata(sheet, counts, labels, cells, drop=options.totals == "drop")
    return is_sum | subtotals.summed_bands(sheet, counts * ~is_sum[:, None], survey, *bounds)


def _negative_and_positive(sheet: Sheet, count_columns: dict[str, str]) -> Ints:
    """By row, the two counts."""
    count = {role: counts_in(sheet, sheet.column(name)) for role, name in count_columns.items()}
    if "examined" in count:
        rest = count["examined"] - count["positive"]
        problem = f"which is more than the number examined, in {count_columns['examined']!r}"
        sheet.forbid(
            rest < 0, sheet.column(count_columns["positive"]), problem, "Give numbers of people, not percentages."
        )
        neither = rest - count.setdefault("negative", rest)
        if (neither < 0).any():
            problem = f"so the positive and negative add up to more than {count_columns['examined']!r}"
            sheet.forbid(neither < 0, sheet.column(count_columns["negative"]), problem, "Correct the counts.")
        if neither.any():
            sheet.cautions.append(
                f"Of those in {count_columns['examined']!r}, {neither.sum():,} are neither positive nor negative "
                f"({row_list(sheet.rows[neither > 0])}), and are left out."
            )
    counts = np.column_stack([count["negative"], count["positive"]])
    if not counts.any():
        raise BayespanelError(f"{sheet.source}: nobody was examined, since every count is 0. Check the columns.")
    return counts


def _other_columns(sheet: Sheet, used: Sequence[str], unit: str) -> list[Column]:
    """The covariates, renamed where a serosurvey has its own use for the name."""
    own = {AGE, AGE_MIN, AGE_BELOW, YEAR, EXAMINED, POSITIVE, in_unit(AGE_MIN, unit), in_unit(AGE_BELOW, unit)}
    return [
        replace(column, name=free_name(column.name, {*own, *sheet.names})) if column.name in own else column
        for column in sheet.others(used)
    ]
