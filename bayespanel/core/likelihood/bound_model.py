"""A model bound to data. Sampling, optimising, simulating and predicting all start from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, Value
from bayespanel.core.likelihood.likelihood import Likelihood, LogLikelihood
from bayespanel.core.observation.doses import doses_after
from bayespanel.core.observation.observation import Observation
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes import separation
from bayespanel.core.observation.recording import Survey
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values, draw_count, in_chunks, select_draws
from bayespanel.core.process.courses import present
from bayespanel.core.process.dynamics import Dynamics
from bayespanel.core.process.paths import Paths
from bayespanel.core.process.process import Conditions, Process
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density
from bayespanel.panel.panel import Panel
from bayespanel.panel.visits import Visits
from bayespanel.progress import counted

_FEW_VISITS = 2000  # below which searches for the maximum are cheap


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundModel:
    """A process, a linear predictor and an observation, with their parameters and their likelihood on some data.

    ``freedoms`` name what the model can vary. One model is nested in another whose freedoms include its own.
    """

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
        """The log prior density by stratum, on the parameters' own scales."""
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
        found = self.parameters.evaluate([quantity.value for quantity in self.quantities], values)
        return [quantity.unwound(own) for quantity, own in zip(self.quantities, found, strict=True)]

    def pointwise(self, values: Values) -> Reals:
        """The log-likelihood by draw and unit."""
        chunks = in_chunks(values, 10_000_000 // max(self.likelihood.width, 1))
        return np.concatenate([self.likelihood.pointwise(self.parameters.at(chunk)) for chunk in chunks])

    def by_stratum(self, values: Values) -> Reals:
        """The log-likelihood by draw and stratum."""
        units, strata = self.likelihood.units, self.parameters.strata
        chunks = map(self.pointwise, in_chunks(values, 2_000_000 // max(units.weight.size, 1)))
        return np.array([np.bincount(units.stratum, row * units.weight, strata) for rows in chunks for row in rows])

    @property
    def size(self) -> int:
        """How many numbers the distinct terms of the likelihood hold: a rough measure of its cost."""
        return self.likelihood.total().data[1].size

    def quickest_total(self) -> LogLikelihood:
        """The likelihood of all the data. A family may know a shorter way to it."""
        return self.likelihood.total()

    def density(self, space: Coordinates) -> Density:
        """The log posterior density in the coordinates."""
        parts = self.quickest_total()
        tape = space.program(parts.direct + (self.log_prior + space.log_jacobian).sum(), parts.theta)
        return tape.given(space.start, np.arange(space.size)).density(parts.data, parts.is_closed_form)

    @property
    def is_joint(self) -> bool:
        """Whether the strata's likelihoods have parameters or clusters in common, and so cannot be taken one by one."""
        sampling = self.observed.sampling
        return self.observed.scheme.shares_strata or bool(sampling and sampling.is_joint)

    def separate_likelihoods(
        self, space: Coordinates, added: Expr | None = None
    ) -> Iterator[tuple[int | None, Ints, Density]]:
        """Each stratum (or None for all together), its coordinates, and its log-likelihood with anything ``added``."""
        program = cache(lambda direct, theta: space.program(direct if added is None else direct + added, theta))
        strata: Sequence[int | None] = [None] if self.is_joint else range(self.parameters.strata)
        for stratum in counted(strata, "stratum", "finding the maximum"):
            parts = self.likelihood.total(stratum)
            free = np.flatnonzero((space.stratum == stratum) | self.is_joint)
            yield stratum, free, program(parts.direct, parts.theta).density(parts.data, parts.is_closed_form)

    def conditions(self, values: Values, stratum: Ints, data: pd.DataFrame) -> Conditions:
        """What the process needs to know of some people, who are rows of covariates in ``data``."""
        evaluate = self.parameters.at(values)
        courses = self.observed.periods.courses
        table_of = cache(evaluate)
        paces = {present(course.column): course.pace for course in courses}

        def after(elapsed: float) -> Conditions:
            moved = {name: data[name] + pace * elapsed for name, pace in paces.items() if name in data}
            rows = data.assign(**moved) if elapsed else data

            def predict(table: Expr, period: Ints | int) -> Reals:
                return self.predictor.profiles(stratum, rows, period).apply(table_of(table))

            return Conditions(evaluate, stratum, predict, after)

        return after(0.0)

    def _on_schedule(self, values: Values, observed: Observed) -> Conditions:
        start = observed.schedule.start
        return self.conditions(values, observed.stratum[start], observed.frame(start, observed.schedule.moment))

    def dynamics(self, values: Values, stratum: Ints, data: pd.DataFrame, *, advance: bool = False) -> Dynamics:
        """What predictions are made from, for rows of covariates in their strata.

        To ``advance`` along curves, the ``data`` need the present value of each column that has a course.
        """
        conditions = self.conditions(values, stratum, data)
        design = self.predictor.design
        if not advance:
            return self.process.dynamics(conditions)
        times_left = [
            (spline.high - data[present(factor.column)].min()) / design.courses[factor.column].pace
            for factor, spline in design.splines.items()
            if design.advances(factor)
        ]
        return self.process.over_time(conditions, max([0.0, *times_left]))

    def integration_error(self, draw: Values) -> float:
        """The error that the steps along curves make in the log-likelihood, found by halving every step.

        People's errors may cancel by luck, so it is at least the root of the sum of their squares.
        """
        observed = self.observed
        evaluate = self.parameters.with_own_cache().at(draw)
        halved = replace(observed, periods=replace(observed.periods, parts=2))
        finer = self.likelihood.of(self.process, self.predictor, replace(self.observation, observed=halved))

        def by_person(likelihood: Likelihood) -> Reals:
            units = likelihood.units
            return np.bincount(units.person, likelihood.pointwise(evaluate)[0, units.unit], observed.visits.weight.size)

        change = by_person(self.likelihood) - by_person(finer)
        weight = observed.likelihood_weight[observed.visits.is_first]
        size = max(abs(weight @ change), np.sqrt(weight @ change**2))
        return 16 / 15 * float(size)  # halving the steps removes 15/16 of the error

    def cumulative_hazards(self, values: Values) -> Reals:
        """By draw, gap and transition: the expected number of events, had the state been held throughout."""
        observed = self.observed
        is_open = observed.graph.source == observed.known[observed.visits.starts, None]
        conditions = self._on_schedule(values, observed)
        hidden = self.likelihood.hidden_at_starts(self.parameters.at(values))
        return np.where(is_open, self.process.cumulative_hazards(conditions, observed.schedule, hidden), 0.0)

    def reading_chances(self, draw: Values, *, blind: bool = False) -> Reals:
        """By visit: the distribution of the reading, given the earlier ones (if ``blind``, only the first)."""
        evaluate = self.parameters.at(draw)
        return self.observation.reading_chances(evaluate, self.likelihood.filtered(evaluate, blind=blind)[0, :, 0])

    def simulate(
        self, survey: Survey, draw: Values, rng: np.random.Generator, first: Ints | None = None
    ) -> tuple[Ints, Paths]:
        """The state read at each planned visit, and the true paths. Without ``first``, people start as in the data."""
        evaluate = self.parameters.at(draw)
        observation = replace(self.observation, observed=survey.planned)
        first = observation.first_states(evaluate, rng) if first is None else first
        if not self.process.treatment:
            paths = self.paths(draw, survey.planned, first, rng)
            return observation.read(evaluate, paths.state, rng), paths
        # Treatment may follow the reading, so both are drawn beforehand for every state that a person might be in.
        visits = np.arange(survey.planned.stratum.size)
        every_state = (np.full(visits.size, state) for state in range(len(self.observed.graph.states)))
        readings = np.column_stack([observation.read(evaluate, state, rng) for state in every_state])
        treats = doses_after(survey.actual, survey.planned, readings, rng)
        paths = self.paths(draw, survey.ready_to_treat, first, rng, treats)
        return readings[visits, paths.state], replace(paths, is_treated=treats[visits, paths.state])

    def paths(
        self, draw: Values, planned: Observed, first: Ints, rng: np.random.Generator, treats: np.ndarray | None = None
    ) -> Paths:
        """Simulate the true states of people with these ``planned`` visits, from their ``first`` states.

        ``treats`` is by visit and true state. By default people are treated at the visits that are marked.
        """
        marked = np.repeat(planned.is_treated[:, None], len(self.process.graph.states), axis=1)
        schedule = replace(planned.schedule, treats=marked if treats is None else treats)
        return self.process.paths(self._on_schedule(draw, planned), schedule, first, rng)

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
        thinned = self.parameters.at(select_draws(values, slice(None, None, draw_count(values) // 400 + 1)))
        return [
            *self._impossible_move_warnings(select_draws(values, slice(1))),
            *self.observation.emission.warnings(thinned, self.observed.graph.states),
            *self.observation.outcomes.warnings(thinned, self.observed.stratum_names),
            *self.process.warnings(self.parameters.at(values), self.observed.stratum_names),
        ]

    def _impossible_move_warnings(self, draw: Values) -> list[str]:
        moves = self.likelihood.impossible_moves(self.parameters.at(draw))
        if not moves:
            return []
        return [
            f"With the rates that are fixed at 0, {moves} observed moves are impossible, so the fit means nothing. "
            + self.observed.scheme.remedies("Free those rates", misclassification="allow for misclassification")
        ]

    def may_have_other_maxima(self, found: Values | None = None) -> bool:
        """Whether the likelihood deserves many searches, given the maximum that a few have ``found``, if any.

        With outcomes it does, unless searches are costly and have not left the states in doubt.
        """
        measurements = self.observation.outcomes.measurements
        if self.process.has_several_maxima or not measurements:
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
        if self.parameters.has_effects:
            raise BayespanelError(
                "bp.mle cannot fit random effects: (1|group), s() or smooth=True. Use bp.fit, or leave them out."
            )

    def identification(self, values: Values, transition: int) -> pd.DataFrame:
        raise BayespanelError("The identification report is for Mixture fits. For others, see data_limits().")
