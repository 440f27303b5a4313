"""The report: one HTML file that needs no network."""

import os
import platform
from importlib import metadata
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel._version import __version__
from bayespanel.panel.text import clean
from bayespanel.report import sections
from bayespanel.report.plot import marks
from bayespanel.results.files import write_atomically
from bayespanel.results.fit import Fit
from bayespanel.results.fit_checks import failures
from bayespanel.results.grave import gravest_first
from bayespanel.results.mle_fit import MleFit

_PACKAGES = ("pymc", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "matplotlib")
_FORMATS = {"r_hat": "{:.3f}", "ess": "{:,.0f}"}
_MOST_ROWS = 2000


def write_report(
    fit: Fit | MleFit, path: str | os.PathLike[str], *, time_unit: str | None = None, checks: bool = True
) -> None:
    """Write a fit's report to ``path``, as one HTML file that opens offline.

    It has the warnings, the estimates and their plots, the model and priors in words, checks of the fit, the data
    as read, and the versions and seed. A file at ``path`` is replaced only once the new one is whole.
    ``time_unit`` is that of the estimates; priors and checks stay in the data's unit. ``checks=False`` leaves
    out the checks of the fit.
    """
    marks.require_fit(fit)
    checked = fit.checks() if options.flag(checks, "checks") else None
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayespanel.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cells"] = _cells
    versions = {"bayespanel": __version__, "Python": platform.python_version()}
    html = environment.get_template("page.html").render(
        fit=fit,
        warnings=gravest_first([*([] if checked is None else failures(checked)), *fit.warnings]),
        method=marks.method(fit),
        approximate=isinstance(fit, Fit) and fit.method == "laplace",
        sections=sections.of(fit, fit.panel.unit(time_unit)[0], checked),
        versions=versions | {name: metadata.version(name) for name in _PACKAGES},
    )
    write_atomically(path, html.encode("utf-8", "backslashreplace"))


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """A table as text, without its empty columns and cut to a length that a browser can take."""
    filled = [name for name in table if name == "estimate" or table[name].replace("", np.nan).notna().any()]
    shown = table[filled].head(_MOST_ROWS)
    return {
        "names": filled,
        "numeric": [pd.api.types.is_numeric_dtype(shown[name]) for name in filled],
        "rows": list(zip(*([_text(value, name) for value in shown[name]] for name in filled), strict=True)),
        "more": len(table) - len(shown),
    }


def _text(value: Any, column: str) -> str:
    if pd.isna(value):
        return "none" if column == "estimate" else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return (
            _FORMATS.get(column, "{:,.0f}" if 1e3 <= abs(value) < 1e9 else "{:.3g}").format(value).replace("inf", "∞")
        )
    return clean(str(value))
