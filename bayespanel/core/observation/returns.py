"""The warning that a model lets people return from a state at which every history was ended."""

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.errors import listing


def remarks_on_returns(observed: Observed) -> list[str]:
    """With ``stop_at`` no gap starts in the state, so the rate of return from it can look precise and mean little."""
    graph = observed.graph
    is_stop = np.isin(graph.states, observed.panel.stop_states)
    is_return = is_stop[graph.source] & ~is_stop[graph.target] & graph.reachable[graph.target, graph.source]
    if not is_return.any():
        return []
    labels = np.array(graph.labels)
    one_way = labels[~is_return & ~observed.is_loss].tolist()
    stops = " or ".join(repr(state) for state, stop in zip(graph.states, is_stop, strict=True) if stop)
    return [
        f"With stop_at, nobody is followed after {stops}, yet the model has {listing(labels[is_return])}. Only the "
        "spread of the gaps informs that, so unless it is fixed or has a firm prior, neither it nor the other rates "
        "can be trusted, however narrow their intervals. "
        + observed.scheme.remedies(
            "Read the data without stop_at", transitions=f"fit the one-way model, with transitions={one_way!r}"
        )
    ]
