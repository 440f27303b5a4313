"""The true state at the first visit, where it is not known."""

import numpy as np

from bayespanel.core.autodiff.expression import Expr, break_stick, spread_out
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, Prior
from bayespanel.core.parameters.quantities import Quantity


def declare_initial(p: Declarations, observed: Observed) -> tuple[Expr, Quantity]:
    """The true state at the first visit, by stratum: uniform over the simplex unless the user says otherwise."""
    visits, graph = observed.visits, observed.graph
    seen = observed.allows[np.unique(visits.state[visits.is_first & (observed.weight > 0)])].any(axis=0)
    index = np.flatnonzero(seen | ~graph.absorbing)[::-1]  # the first state takes what is left
    names = [graph.states[k] for k in index]
    fractions = p.add(
        "initial_share",
        {"initial_state": names[:-1]},
        lambda _, at: Prior("beta", (1.0, index.size - 1.0 - at)),
        domain=PROBABILITY,
        key="initial",
    )
    chances = break_stick(fractions)
    quantity = Quantity("initial_probability", chances[:, ::-1], pairs=[(n, None) for n in names[::-1]], scale="logit")
    return spread_out(chances, index, len(graph.states)), quantity
