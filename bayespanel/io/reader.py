"""`read`: from a file or a DataFrame to a Panel."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from bayespanel.io import headers, patterns, stray_rows
from bayespanel.io.formats.sources import open_source
from bayespanel.io.layouts import count_layouts, matrix_layout
from bayespanel.io.layouts.long_layout import read_long
from bayespanel.io.layouts.serosurvey_layout import read_serosurvey
from bayespanel.io.layouts.wide_layout import read_wide
from bayespanel.io.options import CUTOFFS, Options, checked
from bayespanel.io.selection import select_rows
from bayespanel.io.sheet import Sheet
from bayespanel.panel.export import MEMORY_KEY
from bayespanel.panel.panel import Panel

_WIDE = ("state_columns", "time_columns", "times", "covariate_columns")
_COLUMNS = ("subject", "time", "state", "strain_columns", "outcomes", "weights", "cluster")
_VISITS = (*_COLUMNS, "date_order", "keep_untested", "stop_at", "conflicts", *_WIDE)


def read(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame,
    *,
    subject: str | Sequence[str] | None = None,
    time: str | None = None,
    state: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    states: Sequence[str | float] | None = None,
    species: Sequence[str] | None = None,
    codes: Mapping[Any, str | float | None] | None = None,
    threshold: float | str | Mapping[Any, float] | None = None,
    positive_below: float | str | Mapping[Any, float] | None = None,
    missing: Sequence[str | float] | Mapping[str, Sequence[str | float]] | None = None,
    interval: float | str | None = None,
    state_columns: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    strain_columns: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    time_columns: Sequence[str] | None = None,
    times: Sequence[float | str] | None = None,
    covariate_columns: Mapping[str, Sequence[str]] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] | None = None,
    totals: str | None = None,
    keep_untested: bool = False,
    outcomes: Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    max_age: float | None = None,
    where: Mapping[str, Any] | None = None,
    stop_at: str | float | Sequence[str | float] | None = None,
    conflicts: str | None = None,
    **unknown: Any,
) -> Panel:
    """Read survey data from a file or a DataFrame, ready to be described or fitted.

    The data may be visits (a row for each visit, or a row for each person), tables of counts, counts of transitions,
    one table typed as a matrix, or a serosurvey by age. The layout is recognised from the names of the columns, and
    all the other columns become covariates. Many files need no option. Before you fit a new file, print
    ``panel.describe()`` to see how it was understood. An option that does not apply to the file is an error.

    Parameters
    ----------
    source
        A path, an open file or a DataFrame. A file may be delimited text such as CSV, a workbook (xlsx, xls or ods),
        Stata or Parquet, and may be packed with gzip, bzip2 or xz. SPSS, SAS and R files need the extra ``formats``
        to be installed.
    subject
        The column that says whose visit each row is. It is found by itself if it has a name such as ``id``,
        ``subject`` or ``child``. Several columns together make one id, as ``["village", "child"]`` does, or give each
        person a history for each strain, as ``["child", "serotype"]`` does.
    time
        The column with the date or time of each visit. It is found by itself if it has a name such as ``date`` or
        ``time``.
    state
        The column with the result of each visit. It is found by itself if it is called ``state``, ``status`` or
        ``result``. Two columns are the results for two species.
    time_unit
        ``"hour"``, ``"day"``, ``"week"``, ``"month"`` or ``"year"``. Dates are counted in this unit, by default in
        days. Times that are numbers are taken to be in this unit already, and are not converted. By default they have
        the unit in their column's name, as in ``age_years``, or else no unit; a serosurvey's ages are then in years.
    states
        The states that are allowed, in order. For counts whose states are numbered, these are their names. By default
        the states are those found in the data, with negative before positive.
    species
        The names of two species. The states are then ``neither``, the first, the second and ``both``. By default two
        ``state`` columns give the species their names.
    codes
        The state that each result stands for, such as ``{9: "negative", "1-7": "positive", 0: "missing"}``. A result
        that is not covered is an error. Beside ``threshold`` or ``positive_below``, list only the results that are
        not measurements.
    threshold
        For measurements such as titres: a result at or above this value is positive, and a lower one is negative.
        Give one number, the name of a column that holds each row's threshold, or a dict with a number for each strain.
        Results may be written like ``1:40`` or ``<20``.
    positive_below
        For Ct values: a result below this value is positive, and any other is negative. It takes the same forms as
        ``threshold``. Use ``codes`` to say what ``0`` or an empty cell (``"blank"``) means.
    missing
        More values that mean missing, beyond empty cells and the usual spellings. A list applies to states,
        covariates and a serosurvey's ages. A dict gives a list for each named column, such as ``{"age": [999]}``.
    interval
        For counts: the time between the two surveys, or the name of the column that holds it. It is not needed if a
        column is called ``interval`` or ``gap``. With ``interval=1``, rates are per survey interval.
    state_columns
        For a wide file, which has a row for each person: the result column of each round. For two species, give a dict
        with such a list for each. Here and in the other lists of columns, a pattern such as ``"pcr_*"`` stands for all
        the columns that fit it. They are taken by number if only a number differs, and otherwise in the file's order.
    strain_columns
        For a file with a result column for each strain or antigen: a list of those columns, or a dict from each
        strain's name to its column. In a wide file, the dict gives each strain's column in each round.
    time_columns
        For a wide file: the column with the date or time of each round.
    times
        For a wide file, in place of ``time_columns``: the date or time of each round, which everyone shares.
    covariate_columns
        For a wide file: each covariate that changes, with its column in each round, such as
        ``{"age": ["age1", "age2"]}``.
    sheet
        Which sheet of a workbook to read, or which table of an R or SAS transport file, by its name or by its number
        from 1. By default it is the only one that looks like survey data.
    encoding
        The character encoding of a text, SPSS, SAS or R file, such as ``"cp1252"``. By default it is detected.
    delimiter
        What separates the cells of a text file: one character, or ``"comma"``, ``"semicolon"``, ``"tab"`` or
        ``"space"``. By default it is detected.
    decimal
        The decimal mark, ``"."`` or ``","``. It is needed only if the data leave it in doubt.
    date_order
        ``"day-first"``, ``"month-first"`` or ``"year-first"``, for dates such as 01/02/1973. It is needed only if no
        date in the column settles the order.
    header_row
        The row of a text file or workbook that holds the column names, counted from 1. By default it is detected.
    skip_rows
        The numbers of rows to leave out, such as a row of units. Number them as the file, or an error message, does.
    totals
        ``"drop"`` leaves out a row whose counts are the sum of the others, and ``"keep"`` reads every row as data. By
        default evident totals are left out, and a doubtful one is an error.
    keep_untested
        Whether to keep rows that have no result, as visits at which the state is unknown. Do so if they show that a
        covariate has changed, or that the person was still alive. By default they are left out.
    outcomes
        The columns of measurements or test results, for a model with ``outcomes``. A value beyond a limit of detection
        is written like ``<20``. A state column is then optional, and gives only the states that are known, such as
        death.
    weights
        The column with each person's sampling weight, which is the inverse of their chance of being sampled. Weights
        are not counts. By default everyone has the same weight.
    cluster
        The column with each person's sampling unit, such as a village, within which people may be alike. Intervals
        then allow for that. By default people are taken as independent.
    max_age
        For a serosurvey with an open age band such as ``60+``: the oldest age in that band.
    where
        Read only the rows that have a given value, or one of a list of values, in each named column, such as
        ``{"site": "A"}``. By default all rows are read.
    stop_at
        A state, or a list of states. Each person's history ends at their first such result, as for the time to first
        infection. By default whole histories are read.
    conflicts
        What to do when one person has different results at the same time. ``"first"`` and ``"last"`` keep one, by its
        order in the file, and ``"drop"`` keeps none. By default it is an error.
    **unknown
        Any other option is refused, with the nearest valid name as a suggestion.

    Returns
    -------
    Panel
        The data, with a record of how they were read and of every row that was left out.

    Raises
    ------
    BayespanelError
        If the data or the options are wrong, or can be read in two ways. The message names the place and the remedy.

    Examples
    --------
    Visits, with a titre that is positive from 20 upwards:

    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> visits = pd.DataFrame({"id": [1, 1], "date": ["22may1973", "30jul1973"], "titre": [0, 80]})
    >>> visits.to_csv("visits.csv", index=False)
    >>> bp.read("visits.csv", state="titre", threshold=20)
    <Panel of visits from visits.csv: 1 person, 2 visits; states negative, positive; time in days>

    A table of counts, in which ``n12`` people were negative at one survey and positive 68 days later:

    >>> table = pd.DataFrame({"n11": [61], "n12": [15], "n21": [12], "n22": [42]})
    >>> bp.read(table, states=["negative", "positive"], interval=68, time_unit="day").counts()
           from        to  count  interval
    0  negative  negative     61      68.0
    1  negative  positive     15      68.0
    2  positive  negative     12      68.0
    3  positive  positive     42      68.0
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "unknown")}
    options = checked(given | unknown)
    if isinstance(source, pd.DataFrame):
        options = _with_remembered(options, source)
    table = open_source(source, options)
    table.decimal = options.decimal
    table.unselected = replace(table) if options.where or options.skip_rows else None
    stray_rows.tidy(table, options)
    select_rows(table, options)
    panel = _read_layout(table, patterns.expanded(table, _with_whole_subject(table, options)))
    return _with_remembered_strains(panel, source) if isinstance(source, pd.DataFrame) else panel


def _read_layout(sheet: Sheet, options: Options) -> Panel:
    if not _is_named_as_visits(sheet, options) and (panel := _read_counts(sheet, options)):
        return panel
    options.refuse(sheet.source, "it is not a serosurvey", "max_age")
    if _has_results(sheet, options):
        options.refuse(sheet.source, "it holds visits, whose times give the intervals", "interval")
    has_rounds = options.time_columns or options.times
    if options.state_columns or (has_rounds and (options.outcomes or options.strain_columns)):
        return read_wide(sheet, options)
    options.refuse(sheet.source, "only wide files take it, together with state_columns", *_WIDE)
    return read_long(sheet, options)


def _read_counts(sheet: Sheet, options: Options) -> Panel | None:
    """The panel, if the sheet holds tables, transitions, a matrix or a serosurvey."""
    if sum(headers.table_cell(name) is not None for name in sheet.names) > 1:
        options.refuse(sheet.source, "it holds tables of counts, not visits", *_VISITS, "max_age")
        return count_layouts.read_tables(sheet, options)
    has_sign_of_visits = _has(sheet, "state") or _named_for_visits(options)
    if _has(sheet, "from", "to") and (_has(sheet, "count") or not has_sign_of_visits):
        options.refuse(sheet.source, "it holds counts of transitions, not visits", *_VISITS, "max_age")
        return count_layouts.read_transitions(sheet, options)
    if _has(sheet, "subject", "time", "state"):
        return None
    if cells := matrix_layout.as_transitions(sheet, options):
        options.refuse(sheet.source, "it holds a matrix of counts, not visits", *_VISITS, "max_age")
        return count_layouts.read_transitions(cells, options, "tables")
    if not options.names_results and headers.is_serosurvey(sheet.names):
        unused = [name for name in _VISITS if name != "date_order"]
        options.refuse(sheet.source, "it is a serosurvey, whose columns are known by their names", *unused)
        options.refuse(sheet.source, "it is a serosurvey", "states", "species", "codes", "interval", *CUTOFFS)
        return read_serosurvey(sheet, options)
    return None


def _has(sheet: Sheet, *roles: str) -> bool:
    """Whether some column is plainly named for each of the roles."""
    return all(headers.fitting(role, sheet.names) for role in roles)


def _has_results(sheet: Sheet, options: Options) -> bool:
    return options.names_results or _has(sheet, "state")


def _named_for_visits(options: Options) -> list[str]:
    """The columns that the options name, apart from that of intervals, which only counts have."""
    return [name for name in options.column_names() if name != options.interval]


def _is_named_as_visits(sheet: Sheet, options: Options) -> bool:
    """Whether the options name columns of visits that the sheet has, which settles it whatever else is there."""
    named = _named_for_visits(options)
    return bool(named) and all(sheet.named(name) for name in named) and _has_results(sheet, options)


def _with_whole_subject(sheet: Sheet, options: Options) -> Options:
    """Rejoin a subject such as "Surname, name", which the command line has split at its comma."""
    if isinstance(options.subject, list) and sheet.named(whole := ",".join(options.subject)):
        return replace(options, subject=whole)
    return options


def _with_remembered(options: Options, frame: pd.DataFrame) -> Options:
    """The options, completed from a frame that `to_frame` made, as far as they still hold for it."""
    memory = frame.attrs.get(MEMORY_KEY)
    if not isinstance(memory, dict) or "latest" not in memory or not frame.columns.is_unique:
        return options
    known = dict(memory["options"])
    has_its_columns = {*Options(**known).column_names(), memory["clock"]} <= set(frame.columns)
    if options.state_columns or options.strain_columns or not has_its_columns:
        return options
    clock = frame[memory["clock"]]
    # Times that have been rescaled are no longer in the remembered unit.
    keeps_unit = clock.dtype.kind == "M" or (clock.dtype.kind in "if" and str(clock.max()) == memory["latest"])
    if keeps_unit and options.time in (None, memory["clock"]):
        known["time_unit"] = memory["time_unit"]
    if options.state or options.states or options.species or options.codes:
        known |= {"states": None, "species": None}
    return replace(options, **{name: value for name, value in known.items() if getattr(options, name) is None})


def _with_remembered_strains(panel: Panel, frame: pd.DataFrame) -> Panel:
    """The panel, knowing which histories are one person's, if the frame came from `to_frame` and still shows it."""
    memory = frame.attrs.get(MEMORY_KEY)
    if not isinstance(memory, dict) or not (roles := memory.get("roles")):
        return panel
    if memory["options"]["subject"] != panel.roles.get("subject"):
        return panel
    return replace(panel, roles={**panel.roles, **roles}) if set(roles.values()) <= set(panel.column_names()) else panel
