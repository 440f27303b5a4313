"""Names, dimensions and coordinates, as PyMC and ArviZ show them."""

from bayespanel.core.autodiff.expression import Expr, concatenate
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.parameters.quantities import Report, row_name


class Labelling:
    """``derived`` holds the reported quantities that are not parameters themselves.

    There is no stratum dimension without ``by``.
    """

    def __init__(self, study: Study) -> None:
        records = study.records
        self.coords: dict[str, list[str]] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self.derived: dict[str, Expr] = {}
        stratum: tuple[str, ...] = ()
        if len(records.strata.columns):
            stratum = ("stratum",)
            rows = list(records.strata.itertuples(index=False, name=None))
            joined = [", ".join(labels) for labels in rows]
            self.coords["stratum"] = joined if len(set(joined)) == len(rows) else list(map(repr, rows))
        for name, block in study.parameters.blocks.items():
            self.coords |= {dim: list(labels) for dim, labels in block.dims.items()}
            self.dims[name] = (*(() if block.shared else stratum), *block.dims)
        by_quantity: dict[str, list[Report]] = {}
        for report in study.reports:
            if report.quantity not in self.dims and report.scale != "sign":
                by_quantity.setdefault(report.quantity, []).append(report)
        for name, reports in by_quantity.items():
            labels = [row_name(*row) or name for report in reports for row in report.rows]
            dim = "transition" if labels == self.coords.get("transition", records.graph.labels) else f"{name}_row"
            self.coords[dim] = labels
            self.dims[name] = (*(() if reports[0].shared else stratum), dim)
            self.derived[name] = concatenate([report.value for report in reports])

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])
