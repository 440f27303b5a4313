"""The command ``validate``."""

import warnings

import pandas as pd

from bayespanel import validation
from bayespanel.cli import flags, tables, terminal
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import VALIDATION, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.validation.cells import AGREEMENTS, FAILURE, MISPRINT, ROUNDING, SIMULATED, STATUSES
from bayespanel.validation.papers import tolerance_warnings

_CLASSICAL = ["row", "column", "printed", "classical", "status"]
_POSTERIOR = ["row", "column", "printed", "posterior", "integral", "posterior_status"]
_MOVABLE = ["column", "row"]


def validate(given: Given) -> int:
    posterior = "no_posterior" not in given
    if "draws" in given and not posterior:
        raise BayespanelError("--draws has no effect with --no-posterior. Leave one of them out.")
    if "summary" in given and given.get("format", "table") != "table":
        raise BayespanelError("--summary is for the table format. CSV and JSON hold every cell.")
    folder = Folder.checked(given, VALIDATION)
    if posterior:
        terminal.note("Recomputing the papers and sampling their posteriors. --no-posterior is quicker.")
    with warnings.catch_warnings(action="ignore", category=BayespanelWarning):  # they are shown with the output
        cells = validation.validate(posterior=posterior, **flags.among(given, [flags.SEED, flags.DRAWS]))
    tally = validation.tally(cells)
    failures, posterior_failures = int(tally[FAILURE].sum()), int(tally["posterior failure"].sum())
    Output(
        heading=_lines_by_paper(tally) if given.get("format") == "csv" else (),
        text="\n\n".join([*_cell_blocks(cells, only_failures="summary" in given), *_total_blocks(cells, tally)]),
        table=cells,
        document={"failures": failures, "posterior_failures": posterior_failures, "papers": tally, "cells": cells},
        warnings=tolerance_warnings(cells),
    ).show(given)
    if folder:
        folder.write({"validation.csv": as_csv(cells)})
    return 1 if failures or posterior_failures else 0


def _cell_blocks(cells: pd.DataFrame, only_failures: bool) -> list[str]:
    """For each printed table: its numbers beside their recomputations, then its posteriors beside the integrals."""
    blocks = []
    for (paper, table), rows in cells.groupby(["paper", "table"], sort=False):
        printed, sampled = rows[rows["status"] != SIMULATED], rows[rows["posterior_status"].notna()]
        if only_failures:
            printed, sampled = rows[rows["status"] == FAILURE], rows[rows["posterior_status"] == FAILURE]
        if len(printed):
            text = tables.as_text(printed[_CLASSICAL], f"{paper}, {table}", _MOVABLE)
            blocks.append("\n".join([text, *_notes(printed, "reason")]))
        if len(sampled):
            text = tables.as_text(sampled[_POSTERIOR], f"{paper}, {table}, posterior medians", _MOVABLE)
            failed = sampled[sampled["posterior_status"] == FAILURE]
            blocks.append("\n".join([text, *_notes(failed, "posterior_reason")]))
    return blocks


def _notes(rows: pd.DataFrame, column: str) -> list[str]:
    """Each reason in ``column`` once, after the cells that it is for."""
    return [
        terminal.wrapped(f"* {'; '.join(same['row'] + ' ' + same['column'])}: {reason}")
        for reason, same in rows.groupby(column, sort=False)
    ]


def _total_blocks(cells: pd.DataFrame, tally: pd.DataFrame) -> list[str]:
    total = tally.drop(columns="paper").sum()
    blocks = [
        tables.as_text(tally[["paper", "cells", *STATUSES]], "Cells checked"),
        tables.as_text(tally[["paper", *AGREEMENTS]], "How closely the reproduced cells match"),
    ]
    lines = [
        f"{total[ROUNDING]:,} cells match to rounding, {total['reproduced'] - total[ROUNDING]:,} only within a "
        f"tolerance or band, and {total[MISPRINT]:,} are known misprints.",
        f"{total[FAILURE]:,} of {total['cells']:,} cells failed.",
    ]
    if total["posteriors"]:
        title = "Posteriors checked against an independent integral"
        blocks.append(tables.as_text(tally[["paper", "posteriors", "posterior failure"]], title))
        for paper in cells.loc[cells["status"] == SIMULATED, "paper"].unique():
            blocks.append(terminal.wrapped(f"The posteriors for {paper} are of a simulated cohort, not of its data."))
        lines.append(f"{total['posterior failure']:,} of {total['posteriors']:,} posteriors failed.")
    else:
        lines.append("No posterior was checked.")
    return [*blocks, terminal.wrapped("\n".join(lines))]


def _lines_by_paper(tally: pd.DataFrame) -> list[str]:
    return [
        f"{row['paper']}: {row['cells']} cells checked, {row[FAILURE]} failed."
        + (f" {row['posteriors']} posteriors checked, {row['posterior failure']} failed." if row["posteriors"] else "")
        for row in tally.to_dict("records")
    ]
