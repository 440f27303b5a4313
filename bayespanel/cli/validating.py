"""The command ``validate``."""

from bayespanel import validation
from bayespanel.cli import flags, tables, terminal
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import VALIDATION, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.errors import BayespanelError
from bayespanel.validation.cells import FAILURE

_SHOWN = ["row", "column", "printed", "classical", "posterior", "status"]


def validate(given: Given) -> int:
    posterior = "no_posterior" not in given
    if "draws" in given and not posterior:
        raise BayespanelError("--draws has no effect with --no-posterior. Leave one of them out.")
    if "summary" in given and given.get("format", "table") != "table":
        raise BayespanelError("--summary is for the table format. CSV and JSON hold every cell.")
    folder = Folder.checked(given, VALIDATION)
    if posterior:
        terminal.note("Recomputing the papers and sampling their posteriors. --no-posterior is quicker.")
    cells = validation.validate(posterior=posterior, **flags.among(given, [flags.SEED, flags.DRAWS]))
    tally, failures = validation.tally(cells), int((cells["status"] == FAILURE).sum())
    listed = cells if "summary" not in given else cells[cells["status"] == FAILURE]
    blocks = []
    for (paper, table), rows in listed.groupby(["paper", "table"], sort=False):
        reasons = rows[rows["reason"].fillna("") != ""].groupby("reason", sort=False)
        notes = [
            terminal.wrapped(f"* {'; '.join(same['row'] + ' ' + same['column'])}: {reason}") for reason, same in reasons
        ]
        blocks.append("\n".join([tables.as_text(rows[_SHOWN], f"{paper}, {table}", ["column", "row"]), *notes]))
    blocks.append(tables.as_text(tally, "Cells checked"))
    blocks.append(f"{failures:,} of {len(cells):,} cells failed.")
    heading = [f"{row.paper}: {row.cells} cells checked, {row.failure} failed." for row in tally.itertuples()]
    Output(
        heading=heading * (given.get("format") == "csv"),
        text="\n\n".join(blocks),
        table=cells,
        document={"failures": failures, "papers": tally, "cells": cells},
    ).show(given)
    if folder:
        folder.write({"validation.csv": as_csv(cells)})
    return 1 if failures else 0
