"""Sample paths, for everyone at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayespanel.core.process.schedule import Schedule
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals

# Given pieces, their people and the time left: the time to each one's next change, and the state it leads to.
NextChange = Callable[[Ints, Ints, Reals], tuple[Reals, Ints]]
_MOST_CHANGES = 20_000


def choose(weights: Reals, rng: np.random.Generator) -> Ints:
    """One position along the last axis, in proportion to the weights."""
    edges = np.cumsum(weights, axis=-1)
    return (edges[..., :-1] <= rng.uniform(size=(*edges.shape[:-1], 1)) * edges[..., -1:]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Paths:
    """One simulation: the true state at every visit; and each change's gap, time and new state."""

    state: Ints
    gap: Ints
    time: Reals
    entered: Ints
    is_treated: np.ndarray | None = None  # by visit, if the model has treatment


def walk(
    schedule: Schedule, state: Ints, next_change: NextChange, begin: Callable[[Ints], None] = lambda pieces: None
) -> Paths:
    """Follow every change. ``state`` is by person and is kept up to date. ``begin`` is told of each round of pieces."""
    visits, person = schedule.visits, schedule.person
    seen = state[visits.person]
    now = visits.time[visits.is_first].copy()
    changes = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    for pieces in schedule.rounds():
        begin(pieces)
        at, left = pieces, schedule.length[pieces]
        for _ in range(_MOST_CHANGES):
            wait, new = next_change(at, person[at], left)
            now[person[at]] += np.minimum(wait, left)
            moves = wait < left
            at, left = at[moves], (left - wait)[moves]
            if not at.size:
                break
            state[person[at]] = new[moves]
            changes.append((schedule.gap[at], now[person[at]], new[moves]))
        else:
            raise BayespanelError(f"Rates this high give over {_MOST_CHANGES:,} changes in one gap. Check their unit.")
        seen[schedule.start[pieces] + 1] = state[person[pieces]]
    return Paths(seen, *map(np.concatenate, zip(*changes, strict=True)))


def with_loss(next_change: NextChange, spells: Spells, state: Ints, rng: np.random.Generator) -> NextChange:
    """Let loss cut the spells short. ``spells`` is by piece, and ``state`` by person."""
    if not spells.competing.any():
        return next_change
    lost = spells.graph.target[spells.competing][0]
    rates = spells.by_state(spells.loss * spells.competing)

    def sooner(at: Ints, people: Ints, time: Reals) -> tuple[Reals, Ints]:
        with np.errstate(divide="ignore"):
            wait = rng.exponential(size=at.size) / rates[at, state[people]]
            new = np.full(at.size, lost)
        here = np.flatnonzero(state[people] != lost)
        own_wait, own_new = next_change(at[here], people[here], time[here])
        first = own_wait < wait[here]
        wait[here[first]] = own_wait[first]
        new[here[first]] = own_new[first]
        return wait, new

    return sooner
