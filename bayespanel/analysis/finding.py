"""From what the user typed as the source to an analysis."""

import os
from pathlib import Path

from bayespanel.analysis.parsing import read_analysis
from bayespanel.analysis.plan import Analysis
from bayespanel.errors import BayespanelError, unknown
from bayespanel.io import datasets
from bayespanel.io.bundled import bundled


def bundled_analyses() -> dict[str, Path]:
    """The files of the bundled analyses, by name."""
    return {path.stem: path for path in sorted(bundled("models").glob("*.toml"))}


def find(source: str, data: Path | None = None) -> Analysis:
    """The analysis that a file or a bundled name stands for, on the file ``data`` if that is given.

    A file comes before a bundled name. A folder does not, so results may be kept under the analysis's name.
    """
    path, analyses = Path(os.path.expanduser(source)), bundled_analyses()
    is_file = os.path.exists(path) and not os.path.isdir(path)
    if not is_file and source in analyses:
        path = analyses[source]
    if path.suffix.lower() == ".toml":
        return read_analysis(path) if data is None else read_analysis(path).on(data)
    if data is not None and (is_file or source in datasets.names()):
        raise BayespanelError(f"--data runs an analysis on another file, but {source} is data. Give one of them.")
    if not is_file and source in datasets.names():
        return Analysis(dataset=source)
    if not os.path.exists(path) and not path.suffix and len(path.parts) == 1:
        raise unknown("file or bundled analysis", source, analyses)
    if data is not None:
        raise BayespanelError(f"--data needs an analysis, and {source} is neither a .toml file nor a bundled one.")
    return Analysis(file=path)
