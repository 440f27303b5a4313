"""Visits with a result column for each strain, which become a history for each person and strain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.io.cells import Column
from bayespanel.io.layouts.building import build_visits
from bayespanel.io.layouts.stacking import Stacking
from bayespanel.io.layouts.subjects import make_subject
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.panel.left_out import ONE_RESULT
from bayespanel.panel.panel import Panel
from bayespanel.panel.text import clean, free_name


def strain_groups(sheet: Sheet, options: Options) -> dict[str, list[str]]:
    """Each strain's columns. A column that is merely listed gives its strain its name."""
    given = options.strain_columns
    if not given:
        return {}
    options.refuse(sheet.source, "strain_columns gives the results", "state", "state_columns", "species")
    if isinstance(given, dict):
        return {clean(strain): [sheet.column(name).name for name in names] for strain, names in given.items()}
    names = [sheet.column(name).name for name in given]
    sheet.refuse_repeats(names, "strain_columns names")
    return {name: [name] for name in names}


def read_strains(
    sheet: Sheet, ids: Sequence[str], time: str, strains: Mapping[str, str], options: Options, stacking: Stacking
) -> Panel:
    """Stack the column of each strain into one result a row, and read that."""
    columns = [column.repeated(len(strains)) for column in sheet.others(strains.values())]
    taken = {column.name for column in columns}
    if options.outcomes and (len(options.outcomes) > 1 or options.outcomes[0] in taken):
        raise BayespanelError(
            f"{sheet.source}: with strain_columns, outcomes gives one new name to the values in those columns, "
            f'as in outcomes=["titre"], and cannot be {listing(map(repr, options.outcomes))}.'
        )
    result = options.outcomes[0] if options.outcomes else free_name("state", taken)
    strain = Column.from_values(free_name("strain", {*taken, result}), strains)
    strain_by_row = np.repeat(np.arange(len(strains)), len(sheet.rows))
    strain = replace(strain.take(strain_by_row), levels=tuple(strains))
    sheet.columns = [strain, *columns, Column.gathered(result, [sheet.column(name) for name in strains.values()])]
    sheet.rows = np.tile(sheet.rows, len(strains))
    subject = make_subject(sheet, [*ids, strain.name], known_strain=strain.name)
    results = [] if options.outcomes else [result]
    return build_visits(sheet, subject, time, results, options, replace(stacking, ending=ONE_RESULT))
