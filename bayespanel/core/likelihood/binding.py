"""Binding a model to data, in order: what is observed, the emission, the family's process, the first state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.spells import SpellLikelihood
from bayespanel.core.observation.emission import declare_emission
from bayespanel.core.observation.initial import declare_initial
from bayespanel.core.observation.observation import Observation
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.possible import refuse_impossible
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.process import Process
from bayespanel.core.regression.effects import Targets, declare_predictor
from bayespanel.core.regression.formula import Formula
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.kernels.compiling import Ints


class Binding:
    """The one part that changes while a model is bound. ``formulas`` is by target."""

    def __init__(
        self,
        observed: Observed,
        priors: Mapping[str, Any],
        tests: Mapping[str, Ints],
        targets: Targets,
        formulas: Sequence[Formula],
    ) -> None:
        self.observed, self.targets, self.formulas = observed, targets, formulas
        self.parameters = Declarations(priors, len(observed.strata))
        self.emission = declare_emission(self.parameters, observed.graph.states, tests)
        self.remarks = [*observed.unseen, *observed.left_out]
        refuse_impossible(observed, self.emission.confusable)

    def predictor(self, **settings: Any) -> LinearPredictor:
        """Declare the effects on the rates. The ``settings`` are those of `declare_predictor`."""
        observed, starts = self.observed, self.observed.visits.starts
        data, weight = observed.frame(starts), observed.weight[starts] + 1e-9
        return declare_predictor(
            self.parameters, self.formulas, self.targets, data, weight, observed.periods.labels, **settings
        )

    def finish(
        self,
        process: Process,
        predictor: LinearPredictor,
        quantities: Sequence[Quantity],
        freedoms: Iterable[Any],
        make: Callable[..., BoundModel] = BoundModel,
    ) -> BoundModel:
        quantities, initial = [*quantities, *self.emission.quantities], None
        if self.observed.hidden_start:
            initial, shares = declare_initial(self.parameters, self.observed)
            quantities.append(shares)
        observation = Observation(self.observed, self.emission, initial)
        likelihood: Any = ForwardLikelihood if isinstance(process, ChainProcess) else SpellLikelihood
        return make(
            parameters=self.parameters.finish(),
            process=process,
            predictor=predictor,
            observation=observation,
            likelihood=likelihood(process, predictor, observation),
            quantities=tuple(quantities),
            freedoms=frozenset(freedoms),
            remarks=tuple(self.remarks),
        )
