"""The parameters of sojourn laws, and their quantities, for both kinds of semi-Markov model."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr, Value
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.parameters.priors import POSITIVE, PROBABILITY, Prior
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.parameters.shares import uniform_share
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.phases import shape_limits
from bayespanel.errors import BayespanelError
from bayespanel.families.chain import free_rates

SHAPED_FAMILIES = ("weibull", "gamma")
FAMILIES = (*SHAPED_FAMILIES, "exponential")
DEFAULT_SHAPE = Prior("lognormal", (0.0, 0.5))


def declare_shapes(
    binding: Binding, families: Sequence[str], keys: Sequence[tuple[str, ...]], phase_table: int | None = None
) -> Expr:
    """Declare the shapes, and return them by stratum and key, with 1 for each exponential.

    Each family has a block of its own, because the table of phases covers a different range for each.
    """
    parameters = binding.parameters
    columns = [ex.constant(np.ones(binding.parameters.strata))] * len(keys)
    used = [family for family in SHAPED_FAMILIES if family in families]
    for family in used:
        mine = [at for at, name in enumerate(families) if name == family]
        limits = shape_limits(family, phase_table) if phase_table else (-math.inf, math.inf)
        chosen = [(parameters.find("shape", keys[at]) or DEFAULT_SHAPE).on((0.0, math.inf), "shape") for at in mine]
        for prior in chosen:
            if prior.support[1] < limits[0] or prior.support[0] > limits[1] or prior.support[1] <= 0:
                raise BayespanelError(
                    f"The prior for shape, {prior!r}, lies outside {limits[0]:g} to {limits[1]:g}. Change it."
                )
        name = "shape" if len(used) == 1 else f"{family}_shape"
        dims = {f"{name}_of": [keys[at][0] for at in mine]}
        block = parameters.declare(name, dims, _in_order(chosen), limits=limits, domain=POSITIVE, key="shape")
        for k, at in enumerate(mine):
            columns[at] = block[:, k]
    return ex.stack(columns)


def _in_order(priors: Sequence[Prior]) -> Callable[[int, int], Prior]:
    return lambda _, k: priors[k]


def means_at_unit_scale(families: Sequence[str], shapes: Expr) -> Expr:
    """The mean of each law, were its scale 1."""
    return ex.where([family == "gamma" for family in families], shapes, ex.exp(ex.log_gamma(1.0 + 1.0 / shapes)))


def declare_scales(binding: Binding, keys: Sequence[tuple[str, ...]]) -> Expr:
    parameters, gap = binding.parameters, binding.observed.typical_gap
    given = [prior and prior.on((0.0, math.inf), "scale") for prior in (parameters.find("scale", key) for key in keys)]
    dims = {"scale_of": [key[0] for key in keys]}
    return parameters.declare(
        "scale",
        dims,
        lambda stratum, k: given[k] or Prior("lognormal", (math.log(2 * gap[stratum]), 2.0)),
        domain=POSITIVE,
    )


def declare_chances(binding: Binding, graph: Graph) -> Expr:
    """Next-state probabilities, uniform by default. Each takes its share of what the earlier ways out left."""
    parameters = binding.parameters
    later = [int((graph.source[r + 1 :] == k).sum()) for r, k in enumerate(graph.source)]
    free = [r for r, count in enumerate(later) if count]
    shares = parameters.add(
        "next_share",
        {"next": [graph.labels[r] for r in free]},
        lambda _, at: uniform_share(later[free[at]]),
        domain=PROBABILITY,
        key="next",
    )
    columns: dict[int, Expr] = {}
    for k in np.unique(graph.source):
        ways = np.flatnonzero(graph.source == k)
        parts = ex.break_stick(shares[:, np.searchsorted(free, ways[:-1])])
        columns |= {int(r): parts[:, at] for at, r in enumerate(ways)}
    return ex.stack([columns[r] for r in sorted(columns)])


def shape_quantities(shapes: Expr, pairs: list[Pair]) -> list[Quantity]:
    quantities = [
        Quantity("shape", shapes, pairs=pairs, checked=True),
        Quantity("prob_hazard_rises", shapes - 1.0, pairs=pairs, scale="sign"),
    ]
    return quantities if pairs else []


def next_state_quantity(graph: Graph, chances: Expr) -> list[Quantity]:
    rivals = np.flatnonzero(np.bincount(graph.source)[graph.source] > 1)
    quantity = Quantity("next_state", chances[:, rivals], pairs=[graph.pairs[r] for r in rivals], scale="logit")
    return [quantity] if rivals.size else []


def merged(own: Expr, of_loss: Value, competing: np.ndarray) -> Expr:
    """Values by stratum and transition, put together from those of the ``own`` transitions and those of loss."""
    losses = ex.constant(of_loss).broadcast(own.shape[0], int(competing.sum()))
    return ex.concatenate([own, losses])[:, np.argsort(np.argsort(competing, kind="stable"))]


def declare_loss(binding: Binding, competing: np.ndarray) -> Expr:
    """Declare the rates of loss, and return them by stratum and competing transition."""
    if not competing.any():
        return ex.constant(np.zeros((binding.parameters.strata, 0)))
    return free_rates(binding, {}, np.flatnonzero(competing), "loss_rate")[:, 0]
