"""The likelihood of a Markov chain, perhaps with hidden states, by the forward algorithm."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayespanel.core.autodiff.expression import concatenate, constant, minimum, spread_out
from bayespanel.core.likelihood.histories import Histories, make_histories
from bayespanel.core.likelihood.likelihood import Likelihood, LogLikelihood, Units
from bayespanel.core.likelihood.packing import Packed
from bayespanel.core.likelihood.viterbi import likeliest_path
from bayespanel.core.observation.observation import Observation
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.kernels.compiling import Ints, Reals

_NOTHING = constant(0.0)
_CLOSED = -500.0  # a log rate below this is that of a rate fixed at zero


class ForwardLikelihood(Likelihood):
    def __init__(self, process: ChainProcess, predictor: LinearPredictor, observation: Observation) -> None:
        self._chain, self._predictor = process.chain, predictor
        self._observed = observation.observed
        self.vectors = observation.vectors(process.chain, process.entry)
        table, largest = process.coefficients, process.largest_log_rate
        finite = table if largest is None else minimum(table, largest)
        self._rows = len(self._observed.strata) * predictor.height
        if process.treatment:
            self._chain, finite = process.treatment.as_rates(
                self._chain, process.has_classes, finite, predictor.periods
            )
            self._rows = finite.shape[0]
        # Where every entry to a state is dated, one within a gap would have been seen. It leads to a sink instead.
        chain, vectors = self._chain, self.vectors.table
        self._is_dated = self._observed.is_dated_and_left[chain.looks_like[chain.target]] & chain.visible
        self.kernel_vectors = vectors
        if self._is_dated.any():
            self.kernel_vectors = spread_out(vectors, np.arange(chain.size), chain.size + 1)
        self._theta = concatenate([finite.reshape(-1), self.kernel_vectors.reshape(-1)])
        self._histories = make_histories(self._observed, predictor, self._chain, self.vectors)
        self._counted = np.flatnonzero(self._histories.weight > 0)
        self._traced: dict[bool, Packed] = {}
        self._by_stratum: dict[int, Packed] = {}

    def _pack(self, histories: Histories, keep: Ints, *, traced: bool = False, blind: bool = False) -> Packed:
        chain, rows = self._chain, self._rows
        if not self._is_dated.any():
            return Packed(chain, rows, histories, keep, traced=traced)
        return Packed(
            chain.with_sink(self._is_dated & (not blind)),
            rows,
            histories,
            keep,
            traced=traced,
            jump_target=chain.target,
        )

    @property
    def width(self) -> int:
        return self._theta.size

    @cached_property
    def offset_counts(self) -> sparse.csr_array:
        """By unit and offset of the vectors: how many of its steps have it."""
        histories, units, count = self._histories, self.packed.members, self.vectors.offsets.size
        row = histories.vector - (self.vectors.table.shape[0] - count)
        history = np.repeat(np.arange(histories.first.size), histories.length)
        is_own = (row >= 0) & (histories.vector >= 0)
        ones_at = np.ones(is_own.sum()), (history[is_own], row[is_own])
        return sparse.csr_array(ones_at, (histories.first.size, count))[units]

    @cached_property
    def packed(self) -> Packed:
        return self._pack(self._histories, self._counted)

    def _packed_for(self, stratum: int | None) -> Packed:
        if stratum is None or len(self._observed.strata) == 1:
            return self.packed
        if stratum not in self._by_stratum:
            own = self._counted[self._histories.stratum[self._counted] == stratum]
            self._by_stratum[stratum] = self._pack(self._histories, own)
        return self._by_stratum[stratum]

    def total(self, stratum: int | None = None) -> LogLikelihood:
        packed = self._packed_for(stratum)
        direct = _NOTHING
        if self.vectors.offsets.size:
            weight = self.packed.weight * (stratum is None or self.packed.stratum == stratum) @ self.offset_counts
            direct = (self.vectors.offsets[weight > 0] * weight[weight > 0]).sum()
        return LogLikelihood(direct, self._theta, packed.data, packed.is_closed_form)

    @property
    def units(self) -> Units:
        return Units(self.packed.weight, self.packed.stratum, self._histories.person[self._counted], self.packed.unit)

    def pointwise(self, evaluate: Evaluate) -> Reals:
        scaled = self.packed.pointwise(evaluate(self._theta))
        if not self.vectors.offsets.size:
            return scaled
        return scaled + (self.offset_counts @ evaluate(self.vectors.offsets).T).T

    def likeliest(self, evaluate: Evaluate) -> Ints:
        chain = self._chain
        histories = make_histories(self._observed, self._predictor, self._chain, self.vectors, every_visit=True)
        theta = evaluate(self._theta)[0]
        coefficients = theta[: theta.size - self.kernel_vectors.size].reshape(-1, chain.source.size)
        path = likeliest_path(chain, self._is_dated, histories, coefficients, evaluate(self.vectors.table)[0])
        return chain.looks_like[path]

    def filtered(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        return self._trace(evaluate, blind) @ self._chain.appearance

    def hidden_at_starts(self, evaluate: Evaluate) -> Reals:
        starts = self._observed.visits.starts
        allowed = self._observed.allows[self._observed.visits.state[starts]][:, self._chain.looks_like]
        if self._chain.size == len(self._observed.graph.states):
            return allowed[None] / allowed.sum(axis=1, keepdims=True)
        weights = (np.nan_to_num(self._trace(evaluate, False)[:, starts, 0]) + 1e-300) * allowed
        return weights / weights.sum(axis=-1, keepdims=True)

    def chain_at_starts(self, evaluate: Evaluate, *, blind: bool = False) -> Reals:
        return self._trace(evaluate, blind)[:, self._observed.visits.starts, 1]

    def impossible_moves(self, evaluate: Evaluate) -> int:
        """How many moves in the data need a rate that is fixed at zero.

        The kernels take such a rate as tiny. Raising its logarithm raises the log-likelihood by as much for each move.
        """
        theta, step = evaluate(self._theta)[0], 30.0
        is_closed = theta < _CLOSED
        if not is_closed.any():
            return 0
        low, high = self.packed.pointwise(np.array([np.where(is_closed, -100.0 + up, theta) for up in (0.0, step)]))
        with np.errstate(invalid="ignore"):
            return int(self.packed.weight @ np.nan_to_num((high - low) / step, nan=1.0, posinf=1.0).round())

    @cached_property
    def _to_each_state(self) -> list[Packed]:
        """The data as if every gap ended in the first state, and in the second; or nothing, unless all are plain."""
        histories = self._histories
        if not self.packed.is_closed_form or (self._observed.known < 0).any():
            return []
        ends = [
            self._pack(replace(histories, known_end=np.full(histories.first.size, k)), np.arange(histories.first.size))
            for k in (0, 1)
        ]
        return ends if all(each.is_closed_form for each in ends) else []

    def _plain_trace(self, thetas: Reals) -> Reals:
        """The trace by the closed form, which spares the simplest fits the wait for the general kernel to compile."""
        histories = self._histories
        known = np.eye(2)[self._observed.known]
        trace = np.tile(known[None, :, None], (len(thetas), 1, 2, 1))
        for state, packed in enumerate(self._to_each_state):
            trace[:, histories.visit[histories.first + histories.length - 1], 0, state] = np.exp(
                packed.pointwise(thetas)
            )[:, packed.unit]
        return trace

    def _trace(self, evaluate: Evaluate, blind: bool) -> Reals:
        """As `filtered`, but over the chain's states."""
        if not blind and self._to_each_state:
            return self._plain_trace(evaluate(self._theta))
        if blind not in self._traced:
            histories = make_histories(
                self._observed, self._predictor, self._chain, self.vectors, every_visit=True, blind=blind
            )
            self._traced[blind] = self._pack(histories, np.arange(histories.first.size), traced=True, blind=blind)
        trace = self._traced[blind].trace
        visits = self._observed.visits.time.size
        return np.array([trace(theta, visits)[..., : self._chain.size] for theta in evaluate(self._theta)])
