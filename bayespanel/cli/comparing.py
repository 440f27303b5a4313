"""The command ``compare-priors``."""

import re
from typing import Any

import bayespanel as bp
from bayespanel.cli import tables
from bayespanel.cli.fitting import marked, overview, saved
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import ESTIMATES, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.request import Request
from bayespanel.workflows.batch import stacked
from bayespanel.workflows.prior_comparison import fit_prior_sets


def compare_priors(given: Given) -> int:
    request = Request.of(given)
    model, panel, by = request.model(), request.panel, request.analysis.by
    sets = request.analysis.named_priors(model, panel, given.get("priors"))
    folder = Folder.checked(given, ESTIMATES, request.analysis.file)
    with request.executor() as executor:
        batch = fit_prior_sets(model, panel, sets, by, request.seed, executor, request.settings)
    summary = stacked(batch, "priors", request.unit)
    heading, document = overview(request, next(iter(batch.fits.values())), repr(model), batch.seed)
    table = marked(summary, document["approximate"])
    Output(
        heading=heading,
        text=tables.estimates_as_text(summary, innermost="priors"),
        table=table,
        document=document | {"prior_sets": list(sets), "failures": batch.failures, "estimates": summary},
        warnings=batch.warnings,
    ).show(given)
    if folder:
        files: dict[str, Any] = {
            "estimates.csv": as_csv(table),
            "prior_sets.png": lambda path: bp.plot.prior_sets(summary).savefig(path, dpi=150, bbox_inches="tight"),
        }
        for number, (name, result) in enumerate(batch.fits.items(), 1):
            stem = f"prior-set-{number}-{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}"
            files |= saved(result, f"{stem}.nc", f"{stem}.html", request.unit)
        folder.write(files)
    return 1 if batch.failures else 0
