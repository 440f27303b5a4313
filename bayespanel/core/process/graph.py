"""States and the transitions allowed between them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespanel import limits
from bayespanel.kernels.compiling import Ints

SWITCHED_OFF = -300.0  # added to a transition's log rate, it makes the rate as good as zero


def reachable_by(moves: np.ndarray) -> np.ndarray:
    """By pair of states: whether some run of these direct ``moves``, or none, leads from the first to the second."""
    return np.linalg.matrix_power(moves | np.eye(len(moves), dtype=bool), len(moves))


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
        """By pair of states: whether the second can be reached from the first, or is the same."""
        return reachable_by(self.direct)

    @cached_property
    def can_return(self) -> np.ndarray:
        """By state: whether it can be entered again after it is left."""
        return np.diagonal(self.direct @ self.reachable)

    @cached_property
    def rivals(self) -> np.ndarray:
        """By pair of transitions: whether they leave the same state."""
        return self.source[:, None] == self.source

    @cached_property
    def absorbing(self) -> np.ndarray:
        """By state: whether it has no way out."""
        return ~self.direct.any(axis=1)

    @cached_property
    def moving(self) -> tuple[str, ...]:
        """The states that can be left."""
        return tuple(state for state, stuck in zip(self.states, self.absorbing, strict=True) if not stuck)

    def leads_to(self, state: str | None) -> np.ndarray:
        """By transition: whether it ends in this state."""
        return np.array([end == state for _, end in self.pairs], bool)

    def only(self, transitions: np.ndarray) -> "Graph":
        """The same states, with only the marked transitions."""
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
        """The graph as a chain. For two classes, ``second`` marks the transitions that a second copy of it has."""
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
    def target_within_spell(self) -> Ints:
        """``target``, except that each visible change leads to one more state, which stands for the spell's end."""
        return np.where(self.visible, self.size, self.target)

    @cached_property
    def arrivals(self) -> np.ndarray:
        """The 0/1 matrix from the chain's transitions to the model's state that each visibly enters."""
        return self.appearance[self.target] * self.visible[:, None]

    def leaves(self, states: np.ndarray) -> np.ndarray:
        """By transition: whether it starts in one of the model's marked states."""
        return states[self.looks_like[self.source]]

    @cached_property
    def appearance(self) -> np.ndarray:
        """The 0/1 matrix from the chain's states to the model's."""
        return np.eye(self.looks_like.max() + 1)[self.looks_like]

    def transition_map(self, graph: Graph) -> np.ndarray:
        """The 0/1 matrix from the chain's transitions to the model's."""
        source = self.looks_like[self.source]
        target = self.looks_like[self.target]
        return ((source[:, None] == graph.source) & (target[:, None] == graph.target)).astype(float)
