"""Sample paths, for everyone at once."""

from collections.abc import Callable, Iterator

import numpy as np

from bayespanel.core.distinct import firsts, row_codes
from bayespanel.core.process.graph import Chain
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.matrices import exponentials
from bayespanel.panel.visits import Visits

Changes = tuple[Ints, Reals, Ints]  # the gap, the time and the new state
# Given pieces, their people and the time left: the time to each one's next change, and the state it leads to.
NextChange = Callable[[Ints, Ints, Reals], tuple[Reals, Ints]]
_MOST_CHANGES = 20_000


def choose(weights: Reals, rng: np.random.Generator) -> Ints:
    """One position along the last axis, in proportion to the weights."""
    edges = np.cumsum(weights, axis=-1)
    return (edges[..., :-1] <= rng.uniform(size=(*edges.shape[:-1], 1)) * edges[..., -1:]).sum(axis=-1)


def _rounds(person: Ints) -> Iterator[Ints]:
    """Everyone's first piece, then everyone's second, and so on."""
    at = np.flatnonzero(np.diff(person, prepend=-1))
    continues = np.append(person[1:] == person[:-1], False)
    while at.size:
        yield at
        at = at[continues[at]] + 1


def walk(visits: Visits, owner: Ints, length: Reals, state: Ints, next_change: NextChange) -> tuple[Ints, Changes]:
    """Follow every change. ``state`` is by person and is kept up to date. Returns the state by visit."""
    person = visits.person[visits.starts[owner]]
    seen, now = state[visits.person], visits.time[visits.is_first].copy()
    changes: list[Changes] = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    for pieces in _rounds(person):
        at, left = pieces, length[pieces]
        for _ in range(_MOST_CHANGES):
            wait, new = next_change(at, person[at], left)
            now[person[at]] += np.minimum(wait, left)
            moves = wait < left
            at, left = at[moves], (left - wait)[moves]
            if not at.size:
                break
            state[person[at]] = new[moves]
            changes.append((owner[at], now[person[at]], new[moves]))
        else:
            raise BayespanelError(f"Rates this high give over {_MOST_CHANGES:,} changes in one gap. Check their unit.")
        seen[visits.starts[owner[pieces]] + 1] = state[person[pieces]]
    gap, time, entered = map(np.concatenate, zip(*changes, strict=True))
    return seen, (gap, time, entered)


def walk_chain(
    chain: Chain,
    visits: Visits,
    owner: Ints,
    length: Reals,
    rates: Reals,
    state: Ints,
    timed: bool,
    rng: np.random.Generator,
) -> tuple[Ints, Changes]:
    """Unless the changes must be ``timed``, each piece is one draw from its transition probabilities."""

    def by_event(at: Ints, people: Ints, _left: Reals) -> tuple[Reals, Ints]:
        open_rates = rates[at] * (chain.source == state[people, None])
        with np.errstate(divide="ignore"):
            wait = rng.exponential(size=at.size) / open_rates.sum(axis=1)
        return wait, chain.target[choose(open_rates, rng)]

    if timed:
        seen, (gap, time, new) = walk(visits, owner, length, state, by_event)
        return chain.looks_like[seen], (gap, time, chain.looks_like[new])
    person, seen = visits.person[visits.starts[owner]], state[visits.person]
    for at in _rounds(person):
        kind = row_codes(length[at], *rates[at].T)
        distinct = at[firsts(kind)]
        p, _ = exponentials(rates[distinct], chain.source, chain.target, chain.size, length[distinct], False)
        state[person[at]] = seen[visits.starts[owner[at]] + 1] = choose(p[kind, state[person[at]]], rng)
    return chain.looks_like[seen], (owner[:0], length[:0], owner[:0])
