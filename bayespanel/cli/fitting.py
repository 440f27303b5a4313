"""The commands ``fit`` and ``mle``."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

import bayespanel as bp
from bayespanel.cli import flags, tables
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import ESTIMATES, Files, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.request import Request
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.inference.posterior import quiet_fit
from bayespanel.panel import left_out, units
from bayespanel.results.curves import seasons_in_words
from bayespanel.results.fit import Fit
from bayespanel.results.fit_checks import failures
from bayespanel.results.grave import gravest_first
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
    _hand_over(request, result, folder, details, _identification(result, request.unit) if wanted else None)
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


def overview(request: Request, result: Fit | MleFit, model: str, seed: int) -> tuple[list[str], dict[str, Any]]:
    """What was fitted and how: in lines of text, and as JSON fields."""
    method, panel = getattr(result, "method", "mle"), request.panel
    kind = "estimates with 95% intervals" if method == "mle" else "medians with 95% equal-tailed intervals"
    lines = [
        "" if "data" in request.given else request.analysis.description,
        f"Data: {panel.source}",
        f"Model: {model}",
        f"{result.title}: {kind}. Seed {seed}.",
        f"Rates are for {result.baseline}." * bool(result.baseline),
        *seasons_in_words(result),
        *(f"Assumed: {text}" for text in result.assumptions),
        "Rates are per unit of the data's times; --time-unit names it." * (request.unit == units.UNNAMED),
    ]
    whole_rows = left_out.totals(panel.left_out)["row"]
    return list(filter(None, lines)), {
        "source": panel.source,
        "model": model,
        "method": method,
        "approximate": method == "laplace",
        "seed": seed,
        "time_unit": request.unit,
        "by": result.by,
        "baseline": result.baseline or None,
        "assumptions": result.assumptions,
        "rows_left_out": whole_rows,
        "results_left_out": len(panel.left_out) - whole_rows,
    }


def marked(summary: pd.DataFrame, approximate: bool) -> pd.DataFrame:
    """The table for CSV, which must say by itself that it is approximate."""
    name = "approximate" + "_" * ("approximate" in summary)
    return summary.assign(**{name: True}) if approximate else summary


def saved(result: Fit | MleFit, fit_name: str, report_name: str, unit: str, checks: bool = True) -> Files:
    return {
        fit_name: result.save,
        report_name: lambda path: bp.write_report(result, path, time_unit=unit, checks=checks),
    }


def _identification(result: Fit, unit: str) -> pd.DataFrame:
    table = result.identification()
    rates = [name for name in table if name.removeprefix("limit_") in ("estimate", "lower", "upper")]
    table[rates] *= units.length_of(unit, result.time_unit)
    return table.assign(unit=f"per {unit}")


def _hand_over(
    request: Request,
    result: Fit | MleFit,
    folder: Folder | None,
    details: dict[str, Any],
    identification: pd.DataFrame | None,
) -> None:
    summary = result.summary(time_unit=request.unit)
    heading, document = overview(request, result, repr(result.model), result.seed)
    if prior_set := getattr(result.model, "prior_set", None):
        heading.append(f"The rates depend on the priors, which start from the set {prior_set!r}.")
    checked = None if "no_checks" in request.given else result.checks()
    document |= details | {"estimates": summary, "checks": checked}
    found = gravest_first([*([] if checked is None else failures(checked)), *result.warnings])
    table, blocks = marked(summary, document["approximate"]), [tables.estimates_as_text(summary)]
    files = {
        "estimates.csv": as_csv(table),
        **saved(result, "fit.nc", "report.html", request.unit, checked is not None),
    }
    if checked is not None:
        blocks.append(tables.as_text(checked.drop(columns="advice"), "checks of the fit"))
    if identification is not None:
        files["identification.csv"] = as_csv(identification)
        if "identification" in request.given:
            document["identification"], by = identification, list(identification.columns[: len(result.by)])
            shown = identification[[*by, *_IDENTIFICATION]]
            blocks.append(tables.as_text(shown, _IDENTIFICATION_TITLE.format(request.unit), by))
    Output(heading=heading, text="\n\n".join(blocks), table=table, document=document, warnings=found).show(
        request.given
    )
    if folder:
        folder.write(files)
