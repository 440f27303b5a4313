"""Niass et al. (2020). The visits are not published, so most checks are of its own arithmetic."""

from collections.abc import Iterator

from bayespanel.io import datasets
from bayespanel.validation.cells import Cell, Paper, keyed
from bayespanel.validation.settings import Settings

_ARITHMETIC = "from other printed numbers"


def cells(paper: Paper, settings: Settings) -> Iterator[Cell]:
    """Table 1, Table 4, and the numbers in the text that follow from them."""
    counts = datasets.load("dielmo_transitions").counts()
    transitions, found = counts["count"].sum(), keyed(counts, "from", "to")
    for row in paper.rows("table1", "from", "to"):
        yield row.cell("percent", 100 * found[row.key]["count"] / transitions)

    models = {row.key[0]: row for row in paper.rows("table4", "model")}
    parameters = {name: 2 * (1 + name.count("_")) for name in models}  # two rates, and two more a cut
    null = models["homogeneous"]["aic"] - 2 * parameters["homogeneous"]
    values: dict[str, float] = {}
    for name, row in models.items():
        deviance = null if name == "homogeneous" else null - row["lrt"]
        values |= {f"{name}_loglik": -deviance / 2, f"{name}_aic": deviance + 2 * parameters[name]}
        if name == "homogeneous":
            yield row.cell("lrt", null - deviance, note=_ARITHMETIC)
        else:
            yield row.cell("aic", values[f"{name}_aic"], within=0.002, note=_ARITHMETIC)

    text = {row.key[0]: row for row in paper.rows("text", "quantity")}
    for name, row in text.items():
        if name in values:
            yield row.cell("value", values[name], within=0.02, note=_ARITHMETIC)
    yield text["observations"].cell("value", transitions + text["persons"]["value"])
