"""The commands ``fit`` and ``mle``."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

import bayespanel as bp
from bayespanel.cli import answering, flags, tables
from bayespanel.cli.advice import in_flags
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import ESTIMATES, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.overview import Overview, marked, overview, parameters_as_text, saved
from bayespanel.cli.request import Request
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.inference.posterior import quiet_fit
from bayespanel.results.answer import trust
from bayespanel.results.answer.levels import main_divisions
from bayespanel.results.answer.table import labels_of
from bayespanel.results.answer.words import breakdowns, told
from bayespanel.results.curves import seasons_in_words
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit
from bayespanel.workflows.batch import run

_IDENTIFICATION = ("estimate", "limit_lower", "limit_upper", "sampling_share", "conflict")
_IDENTIFICATION_TITLE = "incidence (per {}), and its interval with infinite data"


def fit(given: Given) -> int:
    request = Request.of(given)
    model = request.model(given.get("priors"))
    if "identification" in given and model.kind != "mixture":
        raise BayespanelError(f"--identification is for mixtures, and this is a {model.kind} model.")
    if "identification" in given and given.get("format") == "csv":
        raise BayespanelError("CSV holds one table. For the identification report too, use --out or another --format.")
    folder = Folder.checked(given, ESTIMATES, request.analysis.file)
    task = partial(quiet_fit, model, request.panel, request.analysis.by, request.seed, **request.settings)
    if "scheduler" in given:
        model.bind(request.panel, request.analysis.by)  # a mistake should not wait for a worker
        with request.executor() as executor:
            fits, failed = run({"fit": task}, executor)
        if failed:
            raise BayespanelError(failed["fit"])
        result = fits["fit"]
    else:
        result = task()
    wanted = model.kind == "mixture" and (folder or "identification" in given)
    details = {"divergences": result.divergences}
    _hand_over(request, result, folder, details, result.identification(time_unit=request.unit) if wanted else None)
    return 0


def mle(given: Given) -> int:
    request = Request.of(given)
    model = request.model(given.get("priors"))
    folder = Folder.checked(given, ESTIMATES, request.analysis.file)
    with warnings.catch_warnings(action="ignore", category=BayespanelWarning):  # they stay in the result
        settings = flags.among(given, [flags.STARTS])
        settings |= {name: value for name, value in request.settings.items() if name in ("cores", "progress")}
        result = bp.mle(model, request.panel, by=request.analysis.by, seed=request.seed, **settings)
    details = {name: getattr(result, name) for name in ("log_likelihood", "aic", "parameter_count")}
    _hand_over(request, result, folder, details, None)
    return 0


def _hand_over(
    request: Request,
    result: Fit | MleFit,
    folder: Folder | None,
    details: dict[str, Any],
    identification: pd.DataFrame | None,
) -> None:
    about, summary = overview(request, result, repr(result.model), result.seed), result.summary(time_unit=request.unit)
    checked = None if "no_checks" in request.given else result.checks()
    answers = _answers(result, request.unit)
    document = about.fields | details | {"estimates": summary, "checks": _with_flags(checked)} | answers
    table, more_tables = marked(summary, about.fields["approximate"]), []
    files = {
        "estimates.csv": as_csv(table),
        **{f"{name}.csv": as_csv(own) for name, own in answers.items() if own is not None},
        **saved(result, "fit.nc", "report.html", request.chosen_unit, checked),
    }
    if checked is not None:
        more_tables.append(tables.as_text(checked.drop(columns="advice"), "checks of the fit"))
    if identification is not None:
        files["identification.csv"] = as_csv(identification)
        if "identification" in request.given:
            document["identification"], by = identification, list(identification.columns[: len(result.by)])
            shown = identification[[*by, *_IDENTIFICATION]]
            more_tables.append(tables.as_text(shown, _IDENTIFICATION_TITLE.format(request.unit), by))
    Output(
        heading=about.heading,
        lead=_lead(request, result, about, checked),
        text=parameters_as_text(about.how, summary, *more_tables),
        table=table,
        document=document,
        warnings=list(trust.all_warnings(result, checked)),
    ).show(request.given)
    if folder:
        folder.write(files)


def _answers(result: Fit | MleFit, unit: str) -> dict[str, pd.DataFrame | None]:
    """The answer, and in one table the answers by each thing that the rates depend on."""
    parts = []
    for name in main_divisions(result):
        table = result.answer(by=name, time_unit=unit)
        *strata, own = labels_of(table)
        table = table.rename(columns={each: f"{each}_" for each in strata if each in ("by", "level")} | {own: "level"})
        table.insert(len(strata), "by", name)
        parts.append(table)
    return {"answer": result.answer(time_unit=unit), "answer_by": pd.concat(parts) if parts else None}


def _with_flags(checked: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if checked is None else checked.assign(advice=checked["advice"].map(in_flags, na_action="ignore"))


def _lead(request: Request, result: Fit | MleFit, about: Overview, checked: pd.DataFrame | None) -> str:
    said = told(result, request.chosen_unit)
    blocks = [
        answering.lines(about.data),
        answering.answer_as_text(said, seasons_in_words(result), breakdowns(result, said)),
        answering.trust_as_text(trust.verdicts(result, said, checked), result.assumptions, in_flags(trust.RIVALS)),
    ]
    return "\n\n".join(blocks)
