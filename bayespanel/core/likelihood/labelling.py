"""Names, dimensions and coordinates, as PyMC and ArviZ show them."""

import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Quantity, row_name


def stratum_labels(strata: pd.DataFrame) -> list[str]:
    rows = list(strata.itertuples(index=False, name=None))
    joined = [", ".join(labels) for labels in rows]
    return joined if len(set(joined)) == len(rows) else list(map(repr, rows))


class Labelling:
    """The dimensions and coordinates of a bound model's variables. There is no stratum dimension without ``by``.

    ``derived`` holds the reported quantities that are not parameters themselves.
    """

    def __init__(self, bound: BoundModel) -> None:
        observed = bound.observed
        self.coords: dict[str, list[str]] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self.derived: dict[str, Expr] = {}
        stratum: tuple[str, ...] = ()
        if len(observed.strata.columns):
            stratum = ("stratum",)
            self.coords["stratum"] = stratum_labels(observed.strata)
        for name, block in bound.parameters.blocks.items():
            self.coords |= {dim: list(labels) for dim, labels in block.dims.items()}
            self.dims[name] = (*(() if block.shared else stratum), *block.dims)
        by_quantity: dict[str, list[Quantity]] = {}
        for quantity in bound.quantities:
            if quantity.name not in self.dims and quantity.scale != "sign":
                by_quantity.setdefault(quantity.name, []).append(quantity)
        for name, quantities in by_quantity.items():
            labels = [row_name(*row) or name for quantity in quantities for row in quantity.rows]
            dim = "transition" if labels == self.coords.get("transition", observed.graph.labels) else f"{name}_row"
            self.coords[dim] = labels
            self.dims[name] = (*(() if quantities[0].shared else stratum), dim)
            self.derived[name] = concatenate([quantity.value for quantity in quantities])

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])
