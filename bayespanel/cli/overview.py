"""What the commands that fit have in common: what was fitted, its parameters, and its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayespanel.cli import answering, tables
from bayespanel.cli.advice import in_flags
from bayespanel.cli.folder import Files
from bayespanel.cli.request import Request
from bayespanel.panel import left_out
from bayespanel.results.coefficients import without_spline_coefficients
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit


class Overview(NamedTuple):
    """What was fitted and how: in lines of text, and as JSON fields."""

    data: list[str]
    how: list[str]
    fields: dict[str, Any]

    @property
    def heading(self) -> list[str]:
        return [*self.data, *self.how, *(f"Assumed: {in_flags(text)}" for text in self.fields["assumptions"])]


def overview(request: Request, result: Fit | MleFit, model: str, seed: int) -> Overview:
    method, panel = getattr(result, "method", "mle"), request.panel
    kind = "estimates with 95% intervals" if method == "mle" else "medians with 95% equal-tailed intervals"
    data = ["" if "data" in request.given else request.analysis.description, f"Data: {panel.source}"]
    how = [
        f"Model: {model}",
        f"{result.title}: {kind}. Seed {seed}.",
        f"Rates are for {result.baseline}." * bool(result.baseline),
    ]
    whole_rows = left_out.totals(panel.left_out)["row"]
    fields = {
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
    return Overview(list(filter(None, data)), list(filter(None, how)), fields)


def parameters_as_text(how: Sequence[str], summary: pd.DataFrame, *rest: str, innermost: str | None = None) -> str:
    """``how`` is the overview's, and the ``rest`` are further tables."""
    shown, hidden = without_spline_coefficients(summary)
    heading = [*how, *[f"{hidden} --out and --format csv give them."] * bool(hidden)]
    return answering.section(
        "The parameters", answering.lines(heading), tables.estimates_as_text(shown, innermost), *rest
    )


def marked(summary: pd.DataFrame, approximate: bool) -> pd.DataFrame:
    """The table for CSV, which must say by itself that it is approximate."""
    name = "approximate" + "_" * ("approximate" in summary)
    return summary.assign(**{name: True}) if approximate else summary


def saved(
    result: Fit | MleFit, fit_name: str, report_name: str, unit: str | None, checked: pd.DataFrame | None
) -> Files:
    def write_report(path: Path) -> None:
        from bayespanel.report.page import write_page  # which imports Matplotlib

        write_page(result, path, unit, checked, in_flags)

    return {fit_name: result.save, report_name: write_report}
