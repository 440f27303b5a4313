"""The likeliest joint path of the chain's states at the visits, by Viterbi's algorithm."""

import numpy as np

from bayespanel.core.likelihood.histories import Histories
from bayespanel.core.process.graph import Chain
from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.matrices import exponentials
from bayespanel.kernels.rates import LOG_RATE_RANGE, moved_apart
from bayespanel.panel.distinct import firsts, row_codes


def likeliest_path(
    chain: Chain, is_dated: np.ndarray, histories: Histories, coefficients: Reals, vectors: Reals
) -> Ints:
    """The chain's state at each visit. A step must end at every visit.

    ``is_dated`` marks the transitions that cannot happen unseen.
    """
    log_rates = np.einsum("pt,ptr->pr", histories.profile_values, coefficients[histories.profile_rows])
    rates = np.exp(log_rates.clip(-LOG_RATE_RANGE, LOG_RATE_RANGE))
    size = chain.size
    rates[histories.pairs[:, 0]], rates[histories.pairs[:, 1]] = moved_apart(*rates[histories.pairs.T])
    best = vectors[histories.start]
    across = np.tile(np.eye(size), (histories.first.size, 1, 1))
    came_from = np.tile(np.arange(size), (histories.gap.size, 1))
    for position in range(histories.length.max()):
        on = np.flatnonzero(histories.length > position)
        step = histories.first[on] + position
        across[on] = across[on] @ _step_matrices(chain, is_dated, rates, histories, step)
        on, step = on[histories.visit[step] >= 0], step[histories.visit[step] >= 0]  # the state on a cut is summed over
        ways = best[on, :, None] * across[on]
        reached = ways.max(axis=1) * np.where(histories.vector[step, None] >= 0, vectors[histories.vector[step]], 1.0)
        came_from[step] = ways.argmax(axis=1)
        across[on] = np.eye(size)
        best[on] = reached / np.maximum(reached.max(axis=1, keepdims=True), 1e-300)
    state = best.argmax(axis=1)
    path = np.zeros(histories.gap.size, int)
    for position in reversed(range(histories.length.max())):
        on = np.flatnonzero(histories.length > position)
        step = histories.first[on] + position
        path[step] = state[on]
        state[on] = came_from[step, state[on]]
    return path[histories.visit >= 0]


def _step_matrices(chain: Chain, is_dated: np.ndarray, rates: Reals, histories: Histories, steps: Ints) -> Reals:
    kind = row_codes(histories.profile[steps], histories.gap[steps], histories.action[steps])
    first, size = steps[firsts(kind)], chain.size
    q = rates[histories.profile[first]]
    action = histories.action[first, None, None]

    def without(transitions: np.ndarray) -> Reals:
        """The chances of each move across the gap, by paths that have none of these transitions."""
        target = chain.with_sink(transitions).target
        matrices, _ = exponentials(q, chain.source, target, size + 1, histories.gap[first], False)
        return matrices[:, :size, :size]

    free, held = without(is_dated), without(chain.visible)
    jump = np.zeros(free.shape)
    np.add.at(jump, (np.arange(len(q))[:, None], chain.source, chain.target), q * chain.visible)
    ending = np.where(action & layout.JUMP, jump + np.eye(size) * (action & layout.MAY_STAY > 0), np.eye(size))
    return (np.where(action & layout.HOLD, held, free) @ ending)[kind]
