"""Sojourns of two phases with free rates: a spell begins in the first, and may move on to the second before it ends.

The parameters are the long-run rates, as for the other laws; the share of time spent in the second phase; and for each
way out, the ratio of its rate in the second phase to that in the first. Any positive rates of the phases give one
such set.
"""

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, Prior
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.phases import Phases

TWO_PHASE = "two-phase"


def declare_two_phases(
    parameters: Declarations, graph: Graph, states: list[int], rates: Expr
) -> tuple[dict[int, Phases], list[Quantity]]:
    """Declare the phases of these ``states``. Return them by state, and what is reported of them.

    ``graph`` has no loss, and ``rates`` are by stratum and its transitions.
    """
    ways = np.flatnonzero(np.isin(graph.source, states))
    names = [graph.states[k] for k in states]
    dims = {"phase_transition": [graph.labels[r] for r in ways]}
    ratios = parameters.add(
        "second_phase_ratio", dims, Prior("lognormal", (0.0, 1.5)), key="phase_ratio", start=np.array(0.5)
    )
    shares = parameters.add(
        "second_phase_share", {"phase_state": names}, Prior("beta", (1.0, 1.0)), key="phase_share", domain=PROBABILITY
    )
    laws, own_rates = {}, []
    for at, k in enumerate(states):
        mine, later = graph.source[ways] == k, shares[:, at, None]
        first = 1.0 / (1.0 - later + later * ratios[:, mine])  # as a multiple of the long-run rate
        second = first * ratios[:, mine]
        long_run = rates[:, ways[mine]]
        onward = (long_run * second).sum()[:, None] * later / (1.0 - later)
        log_move = ex.log_floored(onward / long_run.sum()[:, None])
        laws[k] = Phases(log_move, ex.log_floored(ex.stack([first, second])), ex.concatenate([1.0 - later, later]))
        pairs: list[Pair] = [graph.pairs[r] for r in ways[mine]]
        terms = [*["phase 1"] * len(pairs), *["phase 2"] * len(pairs), "phase 1 to 2"]
        values = ex.concatenate([long_run * first, long_run * second, onward])
        own_rates.append(
            Quantity("phase_rate", values, pairs=[*pairs, *pairs, (names[at], None)], term=terms, per_time=1)
        )
    return laws, [
        *own_rates,
        Quantity("phase_ratio", ratios, pairs=[graph.pairs[r] for r in ways], checked=True),
        Quantity("phase_share", shares, pairs=[(name, None) for name in names], scale="logit", checked=True),
    ]
