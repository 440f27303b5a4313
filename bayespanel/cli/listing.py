"""The command ``list``."""

import pandas as pd

from bayespanel.analysis import bundled_analyses, read_analysis
from bayespanel.cli import terminal
from bayespanel.cli.flags import Given
from bayespanel.cli.output import Output


def list_analyses(given: Given) -> int:
    rows = []
    for name, path in bundled_analyses().items():
        analysis = read_analysis(path)
        rows.append((name, analysis.model_options["kind"], analysis.description, str(path)))
    table = pd.DataFrame(rows, columns=["name", "kind", "description", "file"])
    text = "\n".join(f"{name} ({kind})\n    {description}" for name, kind, description, _ in rows)
    text = terminal.wrapped(f"{text}\n\nRun one with: bayespanel fit NAME", " " * 4)
    Output(text=text, table=table, document={"analyses": table}).show(given)
    return 0
