"""The report: one HTML file that needs no network."""

import os
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata

import jinja2
import pandas as pd

from bayespanel import options
from bayespanel._version import __version__
from bayespanel.errors import BayespanelError
from bayespanel.report.blocks import Block, text
from bayespanel.report.exploration_sections import exploration_sections
from bayespanel.report.plot import marks
from bayespanel.report.sections import Sections
from bayespanel.results.files import write_atomically
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit
from bayespanel.workflows.exploration import Exploration

_PACKAGES = ("pymc", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "matplotlib")


def write_report(
    fit: Fit | MleFit | Exploration, path: str | os.PathLike[str], *, time_unit: str | None = None, checks: bool = True
) -> None:
    """Write a fit's report, as one HTML file that opens offline.

    It opens with the answer and how far to trust it. Then come the model against the data, the parameters, the model
    and its priors, the data as they were read, and the versions and seed.

    Parameters
    ----------
    fit
        The result of ``bp.fit`` or ``bp.mle``. For that of ``bp.explore``, the report sets its models side by side.
    path
        Where to write. A file that is there already is replaced, but only once the new one is whole.
    time_unit
        The unit of all the rates, durations and priors. By default rates are per year, unless they are very fast or
        the unit of the data is not known.
    checks
        Whether to check that the model fits, which takes a few seconds on large data.

    Returns
    -------
    None
        The report is in the file.

    Examples
    --------
    >>> import pathlib
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"))
    >>> bp.write_report(fit, "report.html", checks=False)
    >>> "Mean duration of infection" in pathlib.Path("report.html").read_text(encoding="utf-8")
    True
    """
    if isinstance(fit, Exploration):
        if not options.flag(checks, "checks"):
            raise BayespanelError("The checks of an exploration are made already. Leave checks out.")
        write_exploration(fit, path, time_unit, str, {})
        return
    marks.require_fit(fit)
    write_page(fit, path, time_unit, fit.checks() if options.flag(checks, "checks") else None, str)


def write_page(
    fit: Fit | MleFit,
    path: str | os.PathLike[str],
    time_unit: str | None,
    checked: pd.DataFrame | None,
    reword: Callable[[str], str],
) -> None:
    """`write_report`, with checks that are already made, and with its advice put through ``reword``."""
    seed = f"The seed{' of the checks' * fit.estimates.has_own_priors} was {fit.seed}."
    _write_sections(
        path, fit.panel.source, marks.method(fit), Sections(fit, time_unit, checked, reword).by_heading(), seed
    )


def write_exploration(
    result: Exploration,
    path: str | os.PathLike[str],
    time_unit: str | None,
    reword: Callable[[str], str],
    links: Mapping[str, str],
) -> None:
    """``links`` are the files of the models' own reports, by name."""
    sections, first = exploration_sections(result, time_unit, reword, links), next(iter(result.fits.values()))
    _write_sections(path, first.panel.source, "Rival models", sections, f"The seed was {result.seed}.")


def _write_sections(
    path: str | os.PathLike[str], source: str, method: str, sections: Mapping[str, Sequence[Block]], seed: str
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayespanel.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    versions = {"bayespanel": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    written_with = ", ".join(f"{name} {version}" for name, version in versions.items())
    ending = {"Versions and seed": [text(f"{seed} This report was written with {written_with}.")]}
    html = environment.get_template("page.html").render(source=source, method=method, sections={**sections, **ending})
    write_atomically(path, html.lstrip().encode("utf-8", "backslashreplace"))
