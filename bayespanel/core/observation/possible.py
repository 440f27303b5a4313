"""Finding histories that a model cannot produce."""

import numpy as np

from bayespanel.core.observation.observed import Observed
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.treatment import Treatment
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.text import number_label


def refuse_impossible(observed: Observed, confusable: np.ndarray, treatment: Treatment | None) -> None:
    """Follow the states that each person could be in, and refuse a history that runs out of them."""
    _refuse_misread_entries(observed, confusable)
    visits = observed.visits
    moves, kind = _moves_by_kind(observed, treatment)
    could = observed.possible_states(confusable)
    at = np.flatnonzero(visits.is_first & (observed.weight > 0) & (not observed.panel.is_design))
    while (at := at[~visits.is_last[at]]).size:
        for k in np.unique(kind[at]):
            these = at[kind[at] == k]
            could[these + 1] &= could[these] @ moves[k]
        stuck = at[~could[at + 1].any(axis=1)]
        if stuck.size:
            start, may_be_a_failure = stuck[0], False
            if treatment:
                reached = could[start] @ _while_protected(observed.graph, treatment).reachable
                may_be_a_failure = bool((reached & observed.possible_states(confusable)[start + 1]).any())
            raise _impossible(observed, start, may_be_a_failure)
        at = at + 1


def _refuse_misread_entries(observed: Observed, confusable: np.ndarray) -> None:
    is_dated = observed.is_dated_and_left
    is_an_error = confusable != np.eye(is_dated.size, dtype=bool)
    if is_an_error[is_dated].any() or is_an_error[:, is_dated].any():
        raise BayespanelError("A state that can be left cannot both have exact_entry and be misread. Leave one out.")


def _while_protected(graph: Graph, treatment: Treatment) -> Graph:
    return graph.only(~treatment.blocked(Chain.of(graph)))


def _moves_by_kind(observed: Observed, treatment: Treatment | None) -> tuple[np.ndarray, Ints]:
    """By kind of gap and pair of states: whether that move can happen. And by visit: the kind of gap that follows.

    The five plain kinds are unwatched, watched, each of those ending in a timed change, and watched with an unsure
    ending. With treatment, each may also follow a dose, or be protected throughout, or both.
    """
    visits, graph = observed.visits, observed.graph
    stays = np.eye(len(graph.states), dtype=bool)
    unseen = graph.only(~observed.is_dated_and_left[graph.target]).reachable
    moves = np.stack([unseen, stays, unseen @ graph.direct, graph.direct, stays | graph.direct])
    kind = np.zeros(visits.time.size, int)
    kind[visits.starts] = np.where(observed.gap_unsure, 4, observed.gap_held + 2 * observed.gap_jumps)
    if not treatment:
        return moves, kind
    dose = stays[treatment.cured(Chain.of(graph), False)] | (stays & (not treatment.is_certain))
    safe = _while_protected(graph, treatment)
    while_safe = np.stack([safe.reachable, stays, safe.reachable @ safe.direct, stays, stays])
    is_safe = observed.protection_left[visits.starts] >= visits.gaps
    kind[visits.starts] += len(moves) * (observed.is_treated[visits.starts] + 2 * is_safe)
    return np.concatenate([moves, dose @ moves, while_safe, dose @ while_safe]), kind


def _impossible(observed: Observed, at: int, may_be_a_failure: bool) -> BayespanelError:
    """The error for the gap that starts at visit ``at``, with its likeliest cause.

    ``may_be_a_failure`` says that the gap would need no new infection, had a dose failed.
    """
    visits, labels = observed.visits, observed.panel.states
    move = f"{labels[visits.state[at]]!r} to {labels[visits.state[at + 1]]!r}"
    if observed.panel.layout == "visits":
        place = f"person {visits.ids[visits.person[at]]!r} goes from {move}{_when(observed, at)}"
    else:
        place = f"row {visits.row[at]} counts moves from {move}"
    scheme, graph = observed.scheme, observed.graph
    could_follow = (observed.allows[visits.state[at]] @ graph.reachable & observed.allows[visits.state[at + 1]]).any()
    gap = np.searchsorted(visits.starts, at)
    if observed.protection_left[at] >= visits.gaps[gap] and could_follow:
        return BayespanelError(
            f"{observed.panel.source}: {place}, while protected by treatment throughout. Shorten protection, "
            + ("allow for failures with an efficacy below 1, or" if may_be_a_failure else "or allow")
            + " for false positives with a specificity below 1."
        )
    if observed.gap_held[gap] and could_follow:
        return BayespanelError(
            f"{observed.panel.source}: {place}. That is impossible only because the time is taken as exact, and no one "
            f"transition among {listing(graph.labels)} makes that move. "
            + scheme.remedies(
                "Add a row for each change between",
                exact_times="leave that gap out of exact_times, which may be a 0/1 column",
                observation="use observation='panel'",
            )
        )
    if could_follow and observed.is_dated_and_left.any():
        return BayespanelError(
            f"{observed.panel.source}: {place}. That is impossible only because every entry to "
            f"{listing(np.array(graph.states)[observed.is_dated_and_left])} is dated (exact_entry), and so has a row. "
            "Add that row, or leave the state out of exact_entry."
        )
    wrong_reading = (
        {} if scheme.has_errors or scheme.exact_times else {"misclassification": "allow for misclassification"}
    )
    advice = [*observed.unseen, scheme.remedies("Correct the data", transitions="add a transition", **wrong_reading)]
    if observed.panel.layout == "visits" and observed.is_absorbing_label[visits.state[at]]:
        final = labels[visits.state[at]]
        advice.append(f"To end each history at its first {final!r}, read the data with stop_at={final!r}.")
    return BayespanelError(
        f"{observed.panel.source}: {place}, which is impossible with the transitions {listing(graph.labels)}. "
        + " ".join(advice)
    )


def _when(observed: Observed, at: int) -> str:
    """The times and rows of a gap. Dates are shown only where both visits share a row, as in a wide file."""
    panel = observed.panel
    times = observed.visits.time[at : at + 2]
    first, second = observed.visits.row[at : at + 2]
    rows = f" (row {first})" if first == second else f" (rows {first} and {second})"
    if panel.epoch is None:
        return f" at times {' and '.join(map(number_label, times))}{rows}"
    dates = panel.shown_times(times).astype("datetime64[D]")
    return f" on {dates[0]} and {dates[1]}{rows}" if first == second else rows
