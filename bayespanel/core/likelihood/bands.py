"""The likelihood of a serosurvey. The chance of each result is an average over the ages in its band."""

from dataclasses import replace

import numpy as np

from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.histories import Histories
from bayespanel.core.likelihood.likelihood import Units
from bayespanel.core.likelihood.packing import Averages, Packed
from bayespanel.core.observation.ages import across_bands, at_ages
from bayespanel.core.observation.observation import Observation
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts


class BandLikelihood(ForwardLikelihood):
    """The likelihood of counts by age. Each cell of the table has a history at each Gauss point of its band."""

    def __init__(self, process: ChainProcess, predictor: LinearPredictor, observation: Observation) -> None:
        cell, age, share = across_bands(observation.observed)
        self._averages = Averages(cell, share)
        super().__init__(process, predictor, replace(observation, observed=at_ages(observation.observed, cell, age)))

    def _pack(self, histories: Histories, keep: Ints, *, traced: bool = False, blind: bool = False) -> Packed:
        return Packed(
            self._chain, self._rows, histories, keep, traced=traced, averages=None if traced else self._averages
        )

    @property
    def units(self) -> Units:
        packed = self.packed
        return Units(packed.weight, packed.stratum, self._averages.term[packed.members], np.arange(packed.weight.size))

    def likeliest(self, evaluate: Evaluate) -> Ints:
        return self.filtered(evaluate)[0, :, 1].argmax(axis=-1)

    def _trace(self, evaluate: Evaluate, blind: bool) -> Reals:
        """The trace of each cell of the table, as the average of those at its ages."""
        cell, share = self._averages
        by_visit = super()._trace(evaluate, False)
        by_age = by_visit.reshape(len(by_visit), cell.size, 2, 2, -1)
        opens = firsts(cell)
        trace = np.add.reduceat(by_age * share[:, None, None, None], opens, axis=1)
        joint = trace[:, :, 1, 0] * evaluate(self.vectors.table)[:, self.vectors.reading[2 * opens + 1]]
        trace[:, :, 1, 1] = joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-300)
        return trace.reshape(len(trace), -1, *trace.shape[3:])
