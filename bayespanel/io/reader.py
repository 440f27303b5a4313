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
    """Read panel data: visits, tables of counts, counts of transitions, or a serosurvey.

    The layout is recognised from the columns, and the other columns become covariates.
    `Panel.describe` shows how the data were understood.

    Parameters
    ----------
    source : path, open file or DataFrame
        Delimited text, xlsx, xls, ods, Stata or Parquet; with the extra ``formats``, also SPSS, SAS or R.
    subject, time, state : str, optional
        The columns of visits; needed unless plainly named (``id``, ``time`` or ``date``, ``state``).
        Two ``state`` columns are two species. Several ``subject`` columns make one id, or give each person a history
        for each strain, as ``["child", "serotype"]`` does.
    time_unit : {"hour", "day", "week", "month", "year"}, optional
        The unit of numeric times, or the unit to count dates in (days by default).
    states : list of str, optional
        Names for the numbered states of counts; otherwise the allowed states, in order.
    species : list of two str, optional
        The species whose four combinations are the states.
    codes : dict, optional
        From results to states, such as ``{9: "negative", "1-7": "positive", 0: "missing"}``.
    threshold : float, str or dict, optional
        A result at or above it is positive, and one below it negative. One number, the column that holds each
        row's, or a number for each strain. ``codes`` may give the state of a result that is not a measurement.
    positive_below : float, str or dict, optional
        The same for Ct values: a result below it is positive. ``codes`` may say what ``0`` or ``"blank"`` means.
    missing : list or dict, optional
        Further values that mean missing, in states, covariates and a serosurvey's ages; or such a list for each named
        column.
    interval : float or str, optional
        For counts with no ``interval`` column: the time between surveys, or the column that holds it.
    state_columns : list or dict, optional
        For wide files: the result column of each round, or such a list for each of two species. Here and in the
        other lists of columns, a pattern such as ``"pcr_*"`` stands for the columns that fit it: by number if
        only a number differs, and otherwise in the order of the file.
    strain_columns : list or dict, optional
        For a file with a result column for each strain: those columns, or each strain's column in each round.
    time_columns, times : list, optional
        For wide files, one of these: the time column of each round, or each round's time or date.
    covariate_columns : dict, optional
        For wide files: each covariate that changes, with its column in each round.
    sheet : str or int, optional
        A workbook's sheet, or a table in an R or SAS transport file, by name or by number from 1.
    encoding, delimiter : str, optional
        Of a text file; detected by default.
    decimal : {".", ","}, optional
        The decimal mark, where the data do not settle it.
    date_order : {"day-first", "month-first", "year-first"}, optional
        For dates such as 01/02/1973, where the column does not settle it.
    header_row : int, optional
        The row of the column names, counted from 1; detected by default.
    skip_rows : list of int, optional
        Rows to leave out, numbered as in the file.
    totals : {"drop", "keep"}, optional
        What to do with a row that may be a total. By default evident totals are left out.
    keep_untested : bool
        Keep rows without a result, as visits at which the state is unknown, so that their covariates count.
    outcomes : list of str, optional
        Columns of measurements or test results, for a model with ``outcomes``. A value may be beyond a limit, as in
        ``<20``. A state column is then optional, and gives only the states that are known, such as death.
    weights : str, optional
        The column of each person's sampling weight. Weights are not counts.
    cluster : str, optional
        The column of each person's sampling unit, such as a village, within which people may be alike.
    max_age : float, optional
        For a serosurvey with an open band such as ``60+``: the oldest age in it.
    where : dict, optional
        Read only the rows that have this value, or one of these values, in each column: ``{"site": "A"}``.
    stop_at : str or list, optional
        End each history at its first result in this state, as for the time to first infection.
    conflicts : {"first", "last", "drop"}, optional
        Which to keep of a person's results that differ at one time, by their order in the file; "drop" keeps none.

    Returns
    -------
    Panel

    Raises
    ------
    BayespanelError
        If the data or options are wrong or ambiguous. The message names the place and the remedy.

    Examples
    --------
    >>> visits = pd.DataFrame({"id": [1, 1], "date": ["22may1973", "30jul1973"], "titre": [0, 80]})
    >>> read(visits, state="titre", threshold=20).counts().query("count > 0")
           from        to  count  interval
    1  negative  positive      1      69.0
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
    def has(*roles: str) -> bool:
        return all(headers.fitting(role, sheet.names) for role in roles)

    named = [name for name in options.column_names() if name != options.interval]
    is_visits = bool(named) and all(sheet.named(name) for name in named)
    is_visits &= options.names_results or has("state")
    if not is_visits:
        if sum(headers.table_cell(name) is not None for name in sheet.names) > 1:
            options.refuse(sheet.source, "it holds tables of counts, not visits", *_VISITS, "max_age")
            return count_layouts.read_tables(sheet, options)
        if has("from", "to", "count") or (has("from", "to") and not has("state") and not named):
            options.refuse(sheet.source, "it holds counts of transitions, not visits", *_VISITS, "max_age")
            return count_layouts.read_transitions(sheet, options)
        if not has("subject", "time", "state") and (cells := matrix_layout.as_transitions(sheet, options)):
            options.refuse(sheet.source, "it holds a matrix of counts, not visits", *_VISITS, "max_age")
            return count_layouts.read_transitions(cells, options, "tables")
        if not (options.names_results or has("subject", "time", "state")) and headers.is_serosurvey(sheet.names):
            unused = [name for name in _VISITS if name != "date_order"]
            options.refuse(sheet.source, "it is a serosurvey, whose columns are known by their names", *unused)
            options.refuse(sheet.source, "it is a serosurvey", "states", "species", "codes", "interval", *CUTOFFS)
            return read_serosurvey(sheet, options)
    options.refuse(sheet.source, "it is not a serosurvey", "max_age")
    if options.names_results or has("state"):
        options.refuse(sheet.source, "it holds visits, whose times give the intervals", "interval")
    if options.state_columns or (
        (options.outcomes or options.strain_columns) and (options.time_columns or options.times)
    ):
        return read_wide(sheet, options)
    options.refuse(sheet.source, "only wide files take it, together with state_columns", *_WIDE)
    return read_long(sheet, options)


def _with_whole_subject(sheet: Sheet, options: Options) -> Options:
    """A column whose name has a comma, such as "Surname, name", which the command line has taken for a list."""
    if isinstance(options.subject, list) and sheet.named(whole := ",".join(options.subject)):
        return replace(options, subject=whole)
    return options


def _with_remembered(options: Options, frame: pd.DataFrame) -> Options:
    """The options, completed from a frame that `to_frame` made, as far as they still hold for it."""
    memory = frame.attrs.get(MEMORY_KEY)
    if not isinstance(memory, dict) or "latest" not in memory or not frame.columns.is_unique:
        return options
    known = dict(memory["options"])
    if (
        options.state_columns
        or options.strain_columns
        or not set(Options(**known).column_names()) <= set(frame.columns)
    ):
        return options
    if memory["clock"] not in frame:
        return options
    clock = frame[memory["clock"]]
    # Times that have been rescaled are no longer in the remembered unit.
    if clock.dtype.kind == "M" or (clock.dtype.kind in "if" and str(clock.max()) == memory["latest"]):
        known["time_unit"] = memory["time_unit"] if options.time in (None, memory["clock"]) else None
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
