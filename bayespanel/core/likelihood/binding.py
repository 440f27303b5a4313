"""Binding a model to data, in order: what is observed, the emission and outcomes, the process, the first state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayespanel.core.likelihood.bands import BandLikelihood
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.spells import SpellLikelihood
from bayespanel.core.observation.assumptions import (
    first_state_in_words,
    observation_in_words,
    remarks_on_time,
    survivor_remarks,
)
from bayespanel.core.observation.emission import declare_emission
from bayespanel.core.observation.initial import INITIAL_PRIORS, Initial, declare_initial, remarks_on_shares
from bayespanel.core.observation.initial_design import default_design, stated_design
from bayespanel.core.observation.observation import Observation
from bayespanel.core.observation.observed import BEFORE_ENTRY, Observed
from bayespanel.core.observation.outcomes.declaring import PlannedOutcome, declare_outcomes
from bayespanel.core.observation.possible import refuse_impossible
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, each_prior, fixed
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.parameters.ties import Ties
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.process import Process
from bayespanel.core.process.treatment import Treatment
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.effects import Targets, declare_predictor
from bayespanel.core.regression.formula import Formula
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints

_POINTS = 20_000  # about how many moments of follow-up a curve's knots are placed among


class Binding:
    """A model while it is being bound to data. A family declares its own parameters here, and then calls `finish`.

    ``formulas`` is by target. Without an ``initial_formula``, a hidden first state depends on what the rates depend on.
    """

    def __init__(
        self,
        observed: Observed,
        priors: Mapping[str, Any],
        tests: Mapping[str, Ints],
        targets: Targets,
        formulas: Sequence[Formula],
        initial_formula: Formula | None = None,
        *,
        shared: Mapping[str, Any] | None = None,
        error_formula: Formula | None = None,
        outcomes: Sequence[PlannedOutcome] = (),
    ) -> None:
        self.observed, self.targets, self.formulas = observed, targets, formulas
        self.parameters = Declarations(priors, len(observed.strata), ties=Ties(shared or {}, len(observed.strata)))
        self.emission = declare_emission(self.parameters, observed.graph.states, tests)
        if error_formula and error_formula.columns:
            self.emission = self.emission.with_effects(self.parameters, observed, error_formula)
        self._outcomes = declare_outcomes(self.parameters, observed, outcomes)
        self.remarks = [*observed.unseen, *observed.left_out, *self._outcomes.remarks]
        self.assumptions = list(self._outcomes.assumptions)
        self._initial_formula = initial_formula
        self._treatment, self._of_treatment = self._declare_treatment()
        refuse_impossible(observed, self.emission.confusable, self._treatment)

    def _declare_treatment(self) -> tuple[Treatment | None, list[Quantity]]:
        scheme, parameters = self.observed.scheme, self.parameters
        if not scheme.treated:
            return None, []
        efficacy = parameters.add("efficacy", {}, fixed(1.0), domain=PROBABILITY)
        is_certain = parameters.find("efficacy", []) in (None, fixed(1.0))
        quantity = Quantity("efficacy", efficacy[:, None], scale="logit", checked=True)
        reported = [quantity] if "efficacy" in parameters.given else []
        return Treatment(np.array(scheme.burden), scheme.protection, efficacy, is_certain), reported

    def predictor(self, **settings: Any) -> LinearPredictor:
        """Declare the effects on the rates. The ``settings`` are those of `declare_predictor`."""
        observed, starts = self.observed, self.observed.visits.starts
        later = None
        if observed.periods.courses:  # curves are laid out over all the time that is followed
            shares = np.linspace(0, 1, np.clip(_POINTS // max(starts.size, 1), 2, 25))
            starts = np.repeat(starts, shares.size)
            later = np.outer(observed.visits.gaps, shares).ravel()
        data = observed.frame(starts, later)
        weight = observed.weight[starts] + 1e-9
        if observed.loss_starts_at_entry:
            is_loss = np.array([end == observed.scheme.lost for _, end in self.targets.pairs])
            settings["switches"] = {BEFORE_ENTRY: np.bincount(self.targets.group, is_loss) > 0}
        design = Design(self.formulas, data, observed.periods.courses)
        periods = observed.periods.labels
        return declare_predictor(self.parameters, design, self.targets, data, weight, periods, **settings)

    def _initial(self) -> Initial | None:
        """Declare the distribution of the first state, if that is hidden."""
        observed, stated, parameters = self.observed, self._initial_formula, self.parameters
        if not observed.hidden_start:
            if stated and stated.columns:
                raise BayespanelError(
                    "initial_formula has no effect, because everyone's first state is known. Leave it out."
                )
            return None
        given = parameters.given.get("initial")
        is_fixed = given is not None and all(prior.is_fixed for prior in each_prior(given))
        has_priors_for_effects = any(name in parameters.given for name in INITIAL_PRIORS if name != "initial")
        if stated:
            covariates = stated_design(stated, observed)
        elif observed.scheme.legacy or (is_fixed and not has_priors_for_effects):
            covariates = None
        else:
            covariates = default_design(self.formulas, observed)
        initial = declare_initial(parameters, observed, covariates)
        self.remarks += remarks_on_shares(parameters, initial)
        if not stated:
            self.assumptions.append(first_state_in_words(covariates.design if covariates else None, observed))
        return initial

    def finish(
        self,
        process: Process,
        predictor: LinearPredictor,
        quantities: Sequence[Quantity],
        freedoms: Iterable[Any],
        make: Callable[..., BoundModel] = BoundModel,
    ) -> BoundModel:
        """The bound model, from the family's parts and the shared ones. A family may ``make`` a subclass of its own."""
        initial = self._initial()
        process = replace(process, treatment=self._treatment)
        quantities = [
            *quantities,
            *self._of_treatment,
            *self.emission.quantities,
            *self._outcomes.quantities,
            *(initial.quantities if initial else ()),
        ]
        observation = Observation(self.observed, self.emission, initial, self._outcomes)
        of_errors = self.emission.effects.predictor.terms if self.emission.effects else ()
        freedoms = {
            *freedoms,
            *self._outcomes.freedoms,
            *(("error", *term) for term in of_errors),
            *self.emission.kinds,
            *(quantity.name for quantity in self._of_treatment),
        }
        likelihood: Any = ForwardLikelihood if isinstance(process, ChainProcess) else SpellLikelihood
        if self.observed.is_serosurvey:
            likelihood = BandLikelihood
        return make(
            parameters=self.parameters.finish(),
            process=process,
            predictor=predictor,
            observation=observation,
            likelihood=likelihood(process, predictor, observation),
            quantities=tuple(quantities),
            freedoms=frozenset(freedoms) | (initial.terms if initial else frozenset()),
            remarks=(*self.remarks, *survivor_remarks(self.observed), *remarks_on_time(self.observed)),
            assumptions=(*self.assumptions, *observation_in_words(self.observed, predictor.design)),
        )
