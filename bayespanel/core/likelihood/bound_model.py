"""A model bound to data. Sampling, optimising, simulating and predicting all start from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, Value
from bayespanel.core.likelihood.likelihood import Likelihood
from bayespanel.core.observation.observation import Observation
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes import separation
from bayespanel.core.observation.recording import Survey
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values, draw_count, some
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.core.process.paths import Paths
from bayespanel.core.process.process import Conditions, Process
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density
from bayespanel.panel.panel import Panel
from bayespanel.panel.visits import Visits

_FEW_VISITS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundModel:
    """``freedoms`` name what the model can vary: one model is nested in another whose freedoms include its own."""

    parameters: Parameters
    process: Process
    predictor: LinearPredictor
    observation: Observation
    likelihood: Likelihood
    quantities: Sequence[Quantity]
    freedoms: frozenset[Any]
    remarks: Sequence[str]  # warnings that are known before fitting
    assumptions: Sequence[str]  # what was chosen for the user
    log_potential: Value = 0.0  # added to the log prior, by stratum

    prior_driven: ClassVar[bool] = False  # whether the rates depend on the prior by design

    @property
    def observed(self) -> Observed:
        return self.observation.observed

    @cached_property
    def log_prior(self) -> Expr:
        """By stratum, on the parameters' own scales."""
        return self.parameters.log_prior() + self.log_potential

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values:
        return self.parameters.draw(count, rng)

    def draw_jointly(self, given: Values, rng: np.random.Generator) -> Values:
        """One draw from the prior, given some of the parameters."""
        return self.draw_prior(1, rng) | given

    def allows(self, values: Mapping[str, Any]) -> Any:
        """Whether the priors' joint region holds these values, which may be arrays or tensors."""
        return True

    def reported(self, values: Values) -> list[Reals]:
        """Each quantity's value at each draw."""
        return self.parameters.evaluate([quantity.value for quantity in self.quantities], values)

    def pointwise(self, values: Values) -> Reals:
        """The log-likelihood by draw and unit."""
        step = max(1, 10_000_000 // max(self.likelihood.width, 1))
        chunks = (some(values, slice(at, at + step)) for at in range(0, draw_count(values), step))
        return np.concatenate([self.likelihood.pointwise(self.parameters.at(chunk)) for chunk in chunks])

    def by_stratum(self, values: Values) -> Reals:
        """The log-likelihood by draw and stratum."""
        units, count = self.likelihood.units, draw_count(values)
        step, strata = max(1, 2_000_000 // max(units.weight.size, 1)), self.parameters.strata
        chunks = (self.pointwise(some(values, slice(at, at + step))) for at in range(0, count, step))
        return np.array([np.bincount(units.stratum, row * units.weight, strata) for rows in chunks for row in rows])

    def density(self, space: Coordinates) -> Density:
        """The log posterior density in the coordinates."""
        parts = self.likelihood.total()
        tape = space.program(parts.direct + (self.log_prior + space.log_jacobian).sum(), parts.theta)
        return tape.density(parts.data, parts.is_closed_form)

    @property
    def is_joint(self) -> bool:
        """Whether the strata's likelihoods have parameters or clusters in common, and so cannot be taken one by one."""
        sampling = self.observed.sampling
        return self.observed.scheme.shares_strata or bool(sampling and sampling.is_joint)

    def separate_likelihoods(self, space: Coordinates) -> Iterator[tuple[int | None, Ints, Density]]:
        """Each stratum (or None for all together), its coordinates, and its log-likelihood in the coordinates."""
        program = cache(space.program)
        for stratum in [None] if self.is_joint else range(self.parameters.strata):
            parts, free = self.likelihood.total(stratum), np.flatnonzero((space.stratum == stratum) | self.is_joint)
            yield stratum, free, program(parts.direct, parts.theta).density(parts.data, parts.is_closed_form)

    def conditions(self, values: Values, stratum: Ints, data: pd.DataFrame) -> Conditions:
        """For rows of covariates in their strata."""
        evaluate = self.parameters.at(values)

        def predict(table: Expr, period: Ints | int) -> Reals:
            return self.predictor.profiles(stratum, data, period).apply(evaluate(table))

        return Conditions(evaluate, stratum, predict)

    def _on_schedule(self, values: Values, observed: Observed) -> Conditions:
        start = observed.schedule.start
        return self.conditions(values, observed.stratum[start], observed.frame(start))

    def dynamics(self, values: Values, stratum: Ints, data: pd.DataFrame) -> Dynamics:
        return self.process.dynamics(self.conditions(values, stratum, data))

    def cumulative_hazards(self, values: Values) -> Reals:
        """By draw, gap and transition: the expected number of events, had the state been held throughout."""
        observed = self.observed
        is_open = observed.graph.source == observed.known[observed.visits.starts, None]
        conditions, hidden = (
            self._on_schedule(values, observed),
            self.likelihood.hidden_at_starts(self.parameters.at(values)),
        )
        return np.where(is_open, self.process.cumulative_hazards(conditions, observed.schedule, hidden), 0.0)

    def reading_chances(self, draw: Values, *, blind: bool = False) -> Reals:
        """By visit: the distribution of the reading, given the earlier ones (if ``blind``, only the first)."""
        evaluate = self.parameters.at(draw)
        return self.observation.reading_chances(evaluate, self.likelihood.filtered(evaluate, blind=blind)[0, :, 0])

    def simulate(
        self, survey: Survey, draw: Values, rng: np.random.Generator, first: Ints | None = None
    ) -> tuple[Ints, Paths]:
        """The state read at each planned visit, and the true paths. Without ``first``, people start as in the data."""
        evaluate, observation = self.parameters.at(draw), replace(self.observation, observed=survey.planned)
        first = observation.first_states(evaluate, rng) if first is None else first
        paths = self.process.paths(self._on_schedule(draw, survey.planned), survey.planned.schedule, first, rng)
        return observation.read(evaluate, paths.state, rng), paths

    def replicate(self, draw: Values, rng: np.random.Generator, first: Ints | None = None) -> Panel:
        """New data, observed as these were."""
        survey = Survey.of(self.observed, rng)
        return survey.record(self.people(survey, draw, rng, first))

    def people(self, survey: Survey, draw: Values, rng: np.random.Generator, first: Ints | None = None) -> Visits:
        """The rows of new people, as the survey would record them."""
        examine = partial(self.observation.at_rows, self.parameters.at(draw), rng=rng)
        return survey.people(*self.simulate(survey, draw, rng, first), examine, rng)

    def posterior_warnings(self, values: Values) -> list[str]:
        """What the model's parts notice about a posterior."""
        thinned = self.parameters.at(some(values, slice(None, None, draw_count(values) // 400 + 1)))
        moves = self.likelihood.impossible_moves(self.parameters.at(some(values, slice(1))))
        closed = (
            f"With the rates that are fixed at 0, {moves} observed moves are impossible, so the fit means nothing. "
        )
        closed += self.observed.scheme.remedies("Free those rates", misclassification="allow for misclassification")
        return [
            *([closed] if moves else []),
            *self.observation.emission.warnings(thinned, self.observed.graph.states),
            *self.observation.outcomes.warnings(thinned),
            *self.process.warnings(self.parameters.at(values), self.observed.stratum_names),
        ]

    def may_have_other_maxima(self, found: Values | None = None) -> bool:
        """Whether the likelihood deserves many searches, given the maximum that a few have ``found``, if any.

        With outcomes it does, unless searches are costly and have not left the states in doubt.
        """
        if self.process.has_several_maxima or not (measurements := self.observation.outcomes.measurements):
            return self.process.has_several_maxima
        if self.observed.stratum.size < _FEW_VISITS:
            return True
        return found is not None and not separation.is_clear(measurements, self.parameters.at(found))

    def soundness(self, space: Coordinates, free: Ints) -> Callable[[Reals], bool]:
        """A test of whether a maximum, in the ``free`` coordinates, is more than an artefact of a density."""
        measurements, stratum = self.observation.outcomes.measurements, self.observed.stratum

        def is_sound(x: Reals) -> bool:
            point = space.start.copy()
            point[free] = x
            evaluate = self.parameters.at(space.values(point[None]))

            def visits() -> Reals:
                chances = self.likelihood.filtered(evaluate)[0, :, 1]
                return np.column_stack([np.bincount(stratum, column) for column in chances.T])

            return not separation.has_spike(measurements, evaluate, visits)

        return is_sound if measurements else lambda x: True

    def conflict_warnings(self) -> list[str]:
        """Where the priors can hardly give the data, if the family can tell that without fitting."""
        return []

    def refuse_mle(self) -> None:
        """Raise if maximum likelihood cannot apply."""
        if any(block.latent for block in self.parameters.blocks.values()):
            raise BayespanelError(
                "bp.mle cannot fit random effects: (1|group) or smooth=True. Use bp.fit, or leave them out."
            )

    def identification(self, values: Values, transition: int) -> pd.DataFrame:
        raise BayespanelError("The identification report is for Mixture fits. For others, see data_limits().")
