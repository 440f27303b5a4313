"""Finding histories that a model cannot produce."""

from collections.abc import Sequence

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.text import number_label


def refuse_impossible(observed: Observed, confusable: np.ndarray) -> None:
    """Follow the states that each person could be in, and refuse a history that runs out of them."""
    visits, graph = observed.visits, observed.graph
    could = observed.allows[visits.state]
    could[observed.noisy] = (observed.allows @ confusable.T)[visits.state[observed.noisy]]
    # The moves across a gap: unwatched, watched, and each of those followed by one timed change.
    moves = np.stack([graph.reachable, np.eye(len(graph.states), dtype=bool)] * 2)
    moves[2:] = moves[2:] @ graph.direct
    kind = np.zeros(visits.time.size, int)
    kind[visits.starts] = observed.gap_held + 2 * observed.gap_jumps
    at = np.flatnonzero(visits.is_first & (observed.weight > 0))
    while (at := at[~visits.is_last[at]]).size:
        for k in np.unique(kind[at]):
            these = at[kind[at] == k]
            could[these + 1] &= could[these] @ moves[k]
        if (stuck := at[~could[at + 1].any(axis=1)]).size:
            raise _impossible(observed, stuck[0])
        at = at + 1


def _impossible(observed: Observed, at: int) -> BayespanelError:
    visits, labels = observed.visits, observed.panel.states
    move = f"{labels[visits.state[at]]!r} to {labels[visits.state[at + 1]]!r}"
    if observed.panel.layout == "visits":
        times = f" at times {number_label(visits.time[at])} and {number_label(visits.time[at + 1])}"
        place = f"person {visits.ids[visits.person[at]]!r} goes from {move}{'' if observed.panel.epoch else times}"
        place += f" (rows {visits.row[at]} and {visits.row[at + 1]})"
    else:
        place = f"row {visits.row[at]} counts moves from {move}"
    return BayespanelError(
        f"{observed.panel.source}: {place}, which is impossible with the transitions "
        f"{listing(observed.graph.labels)}. "
        + " ".join([*observed.unseen, "Correct the data, add a transition, or allow for misclassification."])
    )


def closed_remarks(observed: Observed, labels: Sequence[str]) -> list[str]:
    """Remark on moves in the data that need one of these transitions, whose rates are fixed at zero."""
    graph, is_open = observed.graph, ~np.isin(observed.graph.labels, labels)
    count = observed.table[:, ~Graph(graph.states, graph.source[is_open], graph.target[is_open]).reachable].sum()
    if not count or not labels or observed.scheme.has_errors:
        return []
    return [
        f"With the rate of {listing(labels)} fixed at 0, {count:.0f} observed moves are impossible, "
        "so the fit means nothing. Free that rate, or allow for misclassification."
    ]
