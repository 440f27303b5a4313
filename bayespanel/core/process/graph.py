"""States and the transitions allowed between them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.kernels.compiling import Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """States, and transitions as positions among them."""

    states: tuple[str, ...]
    source: Ints
    target: Ints

    @staticmethod
    def of(states: Sequence[str], pairs: Sequence[tuple[str, str]]) -> "Graph":
        limits.check(len(states), limits.STATES, "states", "Merge some of them.")
        source, target = np.array([[states.index(state) for state in pair] for pair in pairs], np.int64).T
        return Graph(tuple(states), source.copy(), target.copy())

    def with_loss(self, lost: str | None, exempt: Collection[str] = ()) -> "Graph":
        """With a transition to ``lost`` from every state that is not ``exempt``, unless there is one already."""
        if not lost or lost in self.states:
            return self
        states = dict.fromkeys(state for pair in self.pairs for state in pair if state not in exempt)
        return Graph.of([*self.states, lost], [*self.pairs, *((state, lost) for state in states)])

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        return [(self.states[i], self.states[j]) for i, j in zip(self.source, self.target, strict=True)]

    @cached_property
    def labels(self) -> list[str]:
        return [f"{start} -> {end}" for start, end in self.pairs]

    @cached_property
    def direct(self) -> np.ndarray:
        """By pair of states: whether one transition leads from the first to the second."""
        direct = np.zeros((len(self.states),) * 2, bool)
        direct[self.source, self.target] = True
        return direct

    @cached_property
    def reachable(self) -> np.ndarray:
        """By pair of states: whether any path does, the empty one included."""
        return np.linalg.matrix_power(self.direct | np.eye(len(self.states), dtype=bool), len(self.states))

    @cached_property
    def absorbing(self) -> np.ndarray:
        return ~self.direct.any(axis=1)

    @cached_property
    def moving(self) -> tuple[str, ...]:
        """The states that can be left."""
        return tuple(state for state, stuck in zip(self.states, self.absorbing, strict=True) if not stuck)

    def leads_to(self, state: str | None) -> np.ndarray:
        """By transition."""
        return np.array([end == state for _, end in self.pairs], bool)

    def only(self, transitions: np.ndarray) -> "Graph":
        return Graph(self.states, self.source[transitions], self.target[transitions])

    def live(self, lost: str | None) -> list[str]:
        """The states that a test tells apart: all but loss, and of more than two, those that can be left."""
        live = [state for state in self.states if state != lost]
        return list(self.moving) if len(live) > 2 else live


@dataclass(frozen=True, eq=False)
class Chain:
    """The Markov chain that the kernels run. Several of its states may look like one state of the model."""

    looks_like: Ints
    source: Ints
    target: Ints

    @staticmethod
    def of(graph: Graph, second: np.ndarray | None = None) -> "Chain":
        """The graph; and beside it, if its transitions are marked, a ``second`` copy."""
        size = len(graph.states)
        if second is None:
            return Chain(np.arange(size), graph.source, graph.target)
        source, target = (np.concatenate([ends, ends[second] + size]) for ends in (graph.source, graph.target))
        return Chain(np.tile(np.arange(size), 2), source, target)

    def with_sink(self, diverted: np.ndarray) -> "Chain":
        """With one more state, which nobody is ever seen in, and to which the marked transitions lead instead."""
        looks_like = np.append(self.looks_like, self.looks_like.max() + 1)
        return Chain(looks_like, self.source, np.where(diverted, self.size, self.target))

    @property
    def size(self) -> int:
        return self.looks_like.size

    @cached_property
    def visible(self) -> np.ndarray:
        """By transition: whether it changes the model's state."""
        return self.looks_like[self.source] != self.looks_like[self.target]

    @cached_property
    def appearance(self) -> np.ndarray:
        """The 0/1 matrix from the chain's states to the model's."""
        return np.eye(self.looks_like.max() + 1)[self.looks_like]

    def transition_map(self, graph: Graph) -> np.ndarray:
        """The 0/1 matrix from the chain's transitions to the model's."""
        source, target = self.looks_like[self.source], self.looks_like[self.target]
        return ((source[:, None] == graph.source) & (target[:, None] == graph.target)).astype(float)
