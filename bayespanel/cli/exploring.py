"""The command ``explore``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayespanel.cli import answering, tables
from bayespanel.cli.advice import in_flags, model_as_flags
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import EXPLORATION, Files, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.overview import marked, overview, saved
from bayespanel.cli.request import Request
from bayespanel.workflows.exploration import MODEL, Exploration
from bayespanel.workflows.exploring import BUDGET, quietly_explore
from bayespanel.workflows.rivals import PLAIN


def explore(given: Given) -> int:
    request = _from_a_plain_chain(given)
    model, folder = request.model(given.get("priors")), Folder.checked(given, EXPLORATION, request.analysis.file)
    settings = {name: value for name, value in request.settings.items() if name != "progress"}
    with request.executor() as executor:
        how = (given.get("budget", BUDGET), executor, request.seed, request.shows_progress, settings)
        result = quietly_explore(request.panel, model, request.analysis.by, *how)

    about = overview(request, result.fits[PLAIN], repr(model), result.seed)
    account = result.account(request.chosen_unit)
    flags = {name: model_as_flags(fit.model, model) for name, fit in result.fits.items()}
    scores = result.scores().assign(flags=list(flags.values()))
    answer, skipped = result.answer(time_unit=request.unit), {k: in_flags(text) for k, text in result.skipped.items()}
    table = marked(_joined(answer, scores), about.fields["approximate"])
    opening = answering.section(
        "The answer under each model",
        answering.lines(account.conclusions),
        answering.breakdown_as_text(account.answers),
        tables.as_text(account.evidence, "The evidence"),
        answering.lines(account.notes),
    )
    Output(
        heading=[*about.heading, *(f"Skipped {name!r}: {reason}" for name, reason in skipped.items())],
        lead=f"{answering.lines(about.data)}\n\n{opening}",
        text=answering.section(
            "The models", *_models_as_text(account.models, flags, skipped), f"The seed was {result.seed}."
        ),
        table=table,
        document=about.fields | {"answer": answer, "scores": scores, "skipped": skipped},
        warnings=result.warnings,
    ).show(given)
    if folder:
        folder.write({"explore.csv": as_csv(table), **_reports(request, result)})
    return 0


def _from_a_plain_chain(given: Given) -> Request:
    """An analysis of another family is explored from its data."""
    request = Request.of(given)
    is_other = request.analysis.model_options.get("kind") in ("mixture", "semi-markov")
    return Request.of({**given, "model": "markov"}) if is_other else request


def _joined(answer: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    return answer.merge(scores, on=MODEL, suffixes=("_", ""))


def _models_as_text(models: Mapping[str, str], flags: Mapping[str, str], skipped: Mapping[str, str]) -> list[str]:
    """The flags are not folded, so that they can be copied."""
    blocks = []
    for name, meaning in models.items():
        command = f"\n  To fit it by itself, run bayespanel fit with:\n    {flags[name]}" * bool(flags[name])
        blocks.append(answering.lines([f"{name}: {meaning}"]) + command)
    return blocks + [answering.lines([f"{name}: skipped. {reason}"]) for name, reason in skipped.items()]


def _reports(request: Request, result: Exploration) -> Files:
    stems = {name: f"model-{name.replace(' ', '-')}" for name in result.trials}
    files: dict[str, Any] = {
        "explore.html": partial(_write_page, request, result, {name: f"{stem}.html" for name, stem in stems.items()})
    }
    for name, trial in result.trials.items():
        files |= saved(trial.fit, f"{stems[name]}.nc", f"{stems[name]}.html", request.chosen_unit, trial.checks)
    return files


def _write_page(request: Request, result: Exploration, links: Mapping[str, str], path: Path) -> None:
    from bayespanel.report.page import write_exploration  # which imports Matplotlib

    write_exploration(result, path, request.chosen_unit, in_flags, links)
