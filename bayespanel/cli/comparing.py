"""The command ``compare-priors``."""

import re
from typing import Any

import numpy as np
import pandas as pd

import bayespanel as bp
from bayespanel.cli import answering, tables
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import ESTIMATES, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.overview import marked, overview, parameters_as_text, saved
from bayespanel.cli.request import Request
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model
from bayespanel.results.answer.across import moves_much, one_row_each, spread_in_words, stacked_answers
from bayespanel.results.answer.trust import Verdict
from bayespanel.results.answer.words import open_mark_in_words, told
from bayespanel.results.tables import joined, quantity_table
from bayespanel.results.tipping import Conclusion
from bayespanel.workflows.batch import Batch, stacked
from bayespanel.workflows.prior_comparison import fit_prior_sets
from bayespanel.workflows.varying import column_for, fit_values

_MOST_PANELS = 40


def compare_priors(given: Given) -> int:
    request = Request.of(given)
    if "vary" in given or (request.analysis.vary and len(given.get("priors", ())) < 2):
        return _vary(request)
    if "conclusion" in given:
        raise BayespanelError("--conclusion needs --vary.")
    model, panel, by = request.model(), request.panel, request.analysis.by
    sets = request.analysis.named_priors(model, panel, given.get("priors"))
    folder = Folder.checked(given, ESTIMATES, request.analysis.file)
    with request.executor() as executor:
        batch = fit_prior_sets(model, panel, sets, by, request.seed, executor, request.settings)
    summary = stacked(batch, "priors", request.unit)
    files = _show(request, model, batch, summary, {"prior_sets": list(sets)})
    if folder:
        folder.write(files | {"prior_sets.png": lambda path: _save(bp.plot.prior_sets(summary), path)})
    return 1 if batch.failures else 0


def _vary(request: Request) -> int:
    given, stated = request.given, request.analysis.vary
    parameter, values = given.get("vary") or (stated["parameter"], stated["values"])
    if len(given.get("priors", ())) > 1:
        raise BayespanelError("With --vary, --priors takes the one set to start from.")
    model, conclusion = request.model(given.get("priors")), given.get("conclusion", stated.get("conclusion"))
    folder = Folder.checked(given, ESTIMATES, request.analysis.file)

    def check_conclusion(variant: Model) -> None:
        if conclusion is not None:
            Conclusion.read(conclusion).rows(_empty_summary(variant, request))

    with request.executor() as executor:
        settings = (request.analysis.by, request.seed, executor, request.settings)
        batch = fit_values(model, request.panel, parameter, values, *settings, check_conclusion)
    summary = stacked(batch, column_for(parameter), request.unit)
    tips = None if conclusion is None else bp.tipping_points(summary, conclusion)
    details = {"varied": column_for(parameter), "conclusion": conclusion, "tipping_points": tips}
    ending = (
        "" if tips is None else tables.as_text(tips, f"{conclusion}, as {details['varied']} varies", list(tips)[:-4])
    )
    files = _show(request, model, batch, summary, details, ending)
    if folder:
        shown = (
            summary[summary["quantity"] == "rate"] if conclusion is None else Conclusion.read(conclusion).rows(summary)
        )
        shown = shown.groupby(summary.columns[0]).head(_MOST_PANELS)
        files["vary.png"] = lambda path: _save(bp.plot.vary(shown, conclusion=conclusion), path)
        folder.write(files | ({} if tips is None else {"tipping_points.csv": as_csv(tips)}))
    return 1 if batch.failures else 0


def _empty_summary(model: Model, request: Request) -> pd.DataFrame:
    bound = model.bind(request.panel, request.analysis.by)
    return joined([quantity_table(bound, q, {"estimate": np.zeros(q.value.shape)}, "") for q in bound.quantities])


def _show(
    request: Request, model: Model, batch: Batch, summary: pd.DataFrame, details: dict[str, Any], ending: str = ""
) -> dict[str, Any]:
    """Print the results. Returns the files that hold them."""
    first, column = next(iter(batch.fits.values())), summary.columns[0]
    about, said = overview(request, first, repr(model), batch.seed), told(first, request.chosen_unit)
    table, answers = marked(summary, about.fields["approximate"]), stacked_answers(batch.fits, column, request.unit)
    failures = {str(name): text for name, text in batch.failures.items()}
    shown = stacked_answers(batch.fits, column, said.unit)
    varied = "the priors" if "prior_sets" in details else column
    spread = spread_in_words(shown, said, varied)
    doubts = [Verdict("Fit", "Whether the model fits is not checked here. For that, use bp.fit.", True)]
    doubts += [Verdict("Data", f"Some rate moves by a quarter or more with {varied}.", True)] * moves_much(shown)
    marks = [open_mark_in_words(first)] * bool(shown["open_end"].notna().any())
    blocks = [answering.lines(spread), answering.breakdown_as_text(one_row_each(shown, said)), answering.lines(marks)]
    assumptions = [text for text in first.assumptions if all(text in fit.assumptions for fit in batch.fits.values())]
    lead = [answering.lines(about.data), answering.section("The answer", *blocks, ending)]
    Output(
        heading=about.heading,
        lead="\n\n".join([*lead, answering.trust_as_text(doubts, assumptions)]),
        text=parameters_as_text(about.how, summary, innermost=column),
        table=table,
        document=about.fields | details | {"failures": failures, "estimates": summary, "answer": answers},
        warnings=batch.warnings,
    ).show(request.given)
    files: dict[str, Any] = {"estimates.csv": as_csv(table), "answer.csv": as_csv(answers)}
    for number, (name, result) in enumerate(batch.fits.items() if "out" in request.given else (), 1):
        stem = f"prior-set-{number}-{re.sub('[^A-Za-z0-9]+', '_', str(name))[:40]}"
        files |= saved(result, f"{stem}.nc", f"{stem}.html", request.chosen_unit, result.checks())
    return files


def _save(figure: Any, path: Any) -> None:
    figure.savefig(path, dpi=150, bbox_inches="tight")
