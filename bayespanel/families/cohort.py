"""The options that the cohort families share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation import by_age
from bayespanel.core.observation.emission import (
    ACCURACY_PRIORS,
    ERROR_PRIORS,
    USUAL_ERROR_PRIOR,
    has_accuracy,
    has_errors,
    two_state_test,
)
from bayespanel.core.observation.initial import INITIAL_PRIORS
from bayespanel.core.observation.matching import observe
from bayespanel.core.observation.outcomes.declaring import Levels, PlannedOutcome
from bayespanel.core.observation.outcomes.laws import OUTCOME_PRIORS, PARAMETER_PRIORS
from bayespanel.core.observation.outcomes.settings import Outcome, check_outcomes
from bayespanel.core.observation.scheme import SCHEME_OPTIONS, Scheme, single_states
from bayespanel.core.parameters import priors
from bayespanel.core.parameters.labels import by_label, refuse_unknown, tidy_keys
from bayespanel.core.parameters.ties import check_shared, crosses_strata
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import ON_CALENDAR, Periods, check_cuts, cut_label
from bayespanel.core.regression import formula as formulas
from bayespanel.core.regression.effects import Targets
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.classes import check_classes
from bayespanel.families.measured import levels_by_state, planned_outcomes, silent_states
from bayespanel.families.model import DesignStates, Model, option
from bayespanel.families.timing import remarks_on_held_curves, with_courses, with_real_columns
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY
from bayespanel.panel.units import unit_name

_ALSO_OPTIONS = (*ERROR_PRIORS, "efficacy")  # priors that can be given as options too
_CAN_BE_TIED = (
    *("rate", "gain", "loss", "total", "d", "hazard_ratio", "rate_ratio", "period_ratio"),
    *(*_ALSO_OPTIONS, "error_odds_ratio", "initial_odds_ratio", "outcome_effect"),
)


def _formula(value: Any, name: str) -> str | dict[str, str]:
    if isinstance(value, Mapping):
        return {
            key: str(_formula(options.text(item, name), name))
            for key, item in tidy_keys(options.table(value, name), name).items()
        }
    formulas.parse(options.text(value, name))
    return value


def _error_entries(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        return priors.parse(value, name)
    return tidy_keys(dict.fromkeys(options.texts(value, name), USUAL_ERROR_PRIOR), name)


def _one_formula(value: Any, name: str) -> Any:
    return _formula(options.text(value, name), name)


def _cuts(value: Any, name: str) -> Any:
    if not isinstance(value, Mapping):
        return check_cuts(value, name)
    by_target = {key: check_cuts(cuts, name) for key, cuts in tidy_keys(options.table(value, name), name).items()}
    every = {cut for cuts in by_target.values() for cut in cuts}
    check_cuts(sorted(every, key=lambda cut: (isinstance(cut, str), cut)), name)  # refuses numbers beside dates
    return by_target if any(by_target.values()) else ()


def _sets(value: Any, name: str) -> dict[str, tuple[str, ...]]:
    return {label: options.texts(members, name) for label, members in options.table(value, name).items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class CohortModel(Model, abstract=True):
    """A family for people who are followed over time. `option_texts` says what each of these options means."""

    lost: str | None = option(None, options.text)
    formula: Any = option(None, _formula)
    initial_formula: str | None = option(None, _one_formula)
    drop_incomplete: bool = option(False, options.flag)
    cuts: Any = option((), _cuts)
    clock: str | None = option(None, options.text)
    clock_unit: str | None = option(None, lambda value, _: unit_name(value))
    smooth: bool = option(False, options.flag)
    effects_by_period: bool = option(False, options.flag)
    exact_entry: Sequence[str] = option((), options.texts)
    entered: str | None = option(None, options.text)
    exact_times: bool | str = option(False, lambda value, name: value is True or options.text(value, name))
    state_sets: Any = option(None, _sets)
    origin: str | None = option(None, options.text)
    sensitivity: Any = option(None, priors.parse)
    specificity: Any = option(None, priors.parse)
    misclassification: Any = option(None, _error_entries)
    error_free: str | None = option(None, options.text)
    error_formula: str | None = option(None, _one_formula)
    outcomes: Any = option(None, check_outcomes)
    outcome_formula: Any = option(None, _formula)
    shared: Any = option(None, check_shared)
    classes: Any = option(None, check_classes)
    treated: str | None = option(None, lambda value, name: "positive" if value is True else options.text(value, name))
    efficacy: Any = option(None, priors.parse)
    protection: float = option(0.0, lambda value, name: options.number(value, name, 0.0))
    max_step: float | None = option(None, lambda value, name: options.number(value, name, above=0))
    legacy: bool = option(False, options.flag)

    shared_priors: ClassVar[tuple[str, ...]] = (
        *("rate", "hazard_ratio", "group_sd", "curve_sd", "efficacy", *INITIAL_PRIORS),
        *(*ERROR_PRIORS, "error_odds_ratio", "error_group_sd", *OUTCOME_PRIORS),
    )

    @property
    def all_cuts(self) -> tuple[Any, ...]:
        """The cuts of every transition, in order."""
        if isinstance(self.cuts, Mapping):
            return tuple(sorted(set().union(*self.cuts.values())))
        return tuple(self.cuts)

    @property
    def is_smooth_by_year(self) -> bool:
        """``smooth`` on the calendar needs no cuts, and then stands for ``s(time)``."""
        return self.smooth and self.clock == ON_CALENDAR and not self.cuts

    def reading_priors(self) -> dict[str, Any]:
        """The user's priors, as far as they concern the reading of the state.

        With a binary outcome, ``sensitivity`` and ``specificity`` are that outcome's, and so are left out.
        """
        has_tests = any(each.family == "binary" for each in Outcome.each_of(self.outcomes))
        return {
            name: prior for name, prior in self.given_priors().items() if not (has_tests and name in ACCURACY_PRIORS)
        }

    def settled(self, bound: BoundModel) -> Self:
        if not self.outcomes:
            return self
        outcomes = {}
        for each in bound.observation.outcomes.measurements:
            entry = self.outcomes[each.outcome.name]
            settings = entry if isinstance(entry, Mapping) else {"family": entry}
            outcomes[each.outcome.name] = settings if each.order == "none" else {**settings, "order": each.order}
        return replace(self, outcomes=outcomes)

    def given_priors(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _ALSO_OPTIONS if getattr(self, name) is not None}
        return own | super().given_priors()

    def with_priors(self, changes: Any) -> Self:
        """A changed prior that is also an option replaces that option."""
        changed = super().with_priors(changes)
        replaced: dict[str, Any] = dict.fromkeys(set(_ALSO_OPTIONS) & set(changes or ()))
        return replace(changed, **replaced)

    def offered(self) -> set[str]:
        has_another = self.exact_times or self.outcomes or has_accuracy(self.given_priors())
        unwanted = {"misclassification": has_another, "treated": self.treated or self.exact_times}
        return super().offered() - {name for name, applies in unwanted.items() if applies}

    def validate(self) -> None:
        for name in ("initial_formula", "error_formula"):
            formulas.parse(getattr(self, name) or "1").refuse_curves(name, but="season")
        if self.treated and self.exact_times:
            raise BayespanelError(
                "treated is for states seen at visits. With exact times, make treatment a state of its own."
            )
        can_be_tied = [name for name in self.prior_names() if name in _CAN_BE_TIED or name in PARAMETER_PRIORS]
        refuse_unknown("parameter in shared", self.shared or (), can_be_tied)
        self._refuse_idle_options()

    def _refuse_idle_options(self) -> None:
        """Refuse an option that does nothing without another."""
        texts = self.formula.values() if isinstance(self.formula, Mapping) else [self.formula or "1"]
        has_slopes = self.legacy or any(formulas.parse(text).terms for text in texts)
        has_curves = any(formulas.parse(text).curves for text in texts)
        needs = {
            "clock": ("cuts", self.cuts or self.is_smooth_by_year or (has_curves and self.clock == ON_CALENDAR)),
            "clock_unit": ("clock", self.clock or has_curves),
            "smooth": ("cuts", self.cuts or self.is_smooth_by_year),
            "max_step": ("season() or s() in formula", has_curves or self.is_smooth_by_year),
            "efficacy": ("treated", self.treated),
            "protection": ("treated", self.treated),
            "drop_incomplete": ("formula or clock", self.formula or self.initial_formula or self.clock),
            "effects_by_period": ("cuts and a formula with fixed effects", self.cuts and has_slopes),
            "error_free": ("sensitivity, specificity or misclassification", has_errors(self.reading_priors())),
            "error_formula": (
                "errors in the state's reading (for outcomes, use outcome_formula)",
                has_errors(self.reading_priors()),
            ),
            "outcome_formula": ("outcomes", self.outcomes),
            "entered": ("exact_entry", self.exact_entry),
        }
        for name, (other, present) in needs.items():
            if getattr(self, name) and not present:
                raise BayespanelError(f"{name} has no effect without {other}. Add that, or leave {name} out.")

    def prior_sets(self, gap: float) -> dict[str, Any]:
        ranges = {"slow": priors.between(0.005 / gap, 0.5 / gap), "fast": priors.between(0.2 / gap, 20 / gap)}
        return {"default": None} | {name: dict.fromkeys(self.rate_priors(), prior) for name, prior in ranges.items()}

    def rate_priors(self) -> tuple[str, ...]:
        """The names of the priors that set how fast things happen."""
        return self.own_priors[:1]

    @abstractmethod
    def own_graph(self, panel: Panel | None) -> Graph:
        """The family's states and transitions, before loss is added. A simulation from a design has no ``panel``."""

    def graph(self, panel: Panel) -> Graph:
        seen = single_states(panel, self.state_sets or {})
        if self.lost and self.lost not in seen:
            raise unknown("lost state", self.lost, seen)
        return self.with_loss(self.own_graph(panel), panel)

    def with_loss(self, own: Graph, panel: Panel) -> Graph:
        """The graph with its transitions to the ``lost`` state.

        Nobody is lost from a state that ends follow-up anyway, such as death, unless a prior names that loss.
        """
        if not self.lost:
            return own
        visits = panel.visits
        named = self.given_priors().get("rate")
        counted = visits.weight[visits.person] > 0
        labels = np.array(panel.states, object)[visits.state]
        ends_follow_up = set(labels[counted & visits.is_last]) - set(labels[counted & ~visits.is_last])
        exempt = {
            state
            for state in ends_follow_up.union(self.exact_entry) - set(own.moving)
            if not self.legacy and not (isinstance(named, Mapping) and f"{state} -> {self.lost}" in named)
        }
        return own.with_loss(self.lost, exempt)

    def design_states(self) -> DesignStates:
        own = self.own_graph(None)
        return DesignStates(own.with_loss(self.lost).states, own.moving)

    def tests(self, graph: Graph) -> Mapping[str, Ints]:
        """Each test's right result by state: 1, 0, or -1 where it does not apply."""
        positive = getattr(self, "positive", None)
        needed_by = "sensitivity, specificity or treated"
        return {"test": two_state_test(graph.states, graph.live(self.lost), positive, needed_by)}

    def targets(self, graph: Graph) -> Targets:
        """Which transitions share their effects. By default none do."""
        return Targets(graph.labels, np.arange(len(graph.labels)), graph.pairs)

    def levels(self, graph: Graph, silent: Sequence[str], outcome: Outcome) -> Levels:
        """What an outcome can tell apart."""
        if outcome.species:
            raise BayespanelError(f"outcomes[{outcome.name!r}]: species is for TwoSpecies. Leave it out.")
        return levels_by_state(graph, silent, getattr(self, "positive", None))

    def scheme(self, graph: Graph) -> Scheme:
        stated = {name: getattr(self, name) for name in SCHEME_OPTIONS if getattr(self, name)}
        if self.treated:
            stated["burden"] = tuple(np.sum(list(self.tests(graph).values()), axis=0).tolist())
            if set(self.exact_entry) & set(graph.live(self.lost)):
                raise BayespanelError("With treated, exact_entry can have only states such as death. Leave one out.")
        return Scheme(has_errors(self.reading_priors()), self.offered(), **stated)

    def _from_birth(self, panel: Panel, scheme: Scheme) -> Scheme:
        """The scheme of a serosurvey."""
        for name in ("lost", "exact_entry", "exact_times", "error_free", "treated"):
            if getattr(scheme, name):
                raise BayespanelError(f"{name} does not apply to a serosurvey, such as {panel.source}. Leave it out.")
        if scheme.origin not in (None, panel.states[0]):
            raise BayespanelError(f"In a serosurvey everyone is {panel.states[0]!r} at birth. Leave origin out.")
        return replace(scheme, origin=panel.states[0])

    def binding(self, panel: Panel, by: tuple[str, ...], other_columns: Sequence[str] = ()) -> Binding:
        """Begin to bind the model: everything up to the family's own parameters."""
        graph = self.graph(panel)
        targets = self.targets(graph)
        periods = Periods(panel, self.all_cuts, self.clock, self.clock_unit)
        of_rates = self._rate_formulas(targets, periods)
        of_first_state = formulas.parse(self.initial_formula) if self.initial_formula else None
        of_errors = formulas.parse(self.error_formula or "1")
        silent, outcomes = self._planned_outcomes(panel, graph)
        every_formula = [*of_rates, *filter(None, [of_first_state]), of_errors, *(each.formula for each in outcomes)]
        self._refuse_columns_with_two_roles(every_formula, by)

        tests = self.tests(graph) if has_accuracy(self.reading_priors()) else {}
        shares_strata = bool(by) and crosses_strata(self.shared or {})
        scheme = replace(self.scheme(graph), silent=silent, shares_strata=shares_strata)
        if panel.layout == SEROSURVEY:
            scheme = self._from_birth(panel, scheme)
        by_age.refuse_an_unknown_calendar(periods, bool(scheme.origin))
        periods = with_courses(periods, of_rates, self.max_step, bool(scheme.origin))
        columns = [name for formula in of_rates for name in formula.columns]
        observed = observe(panel, by, graph, scheme, periods, [*columns, *other_columns])
        held = by_age.held_columns(observed, of_rates)
        by_age.refuse_age_at_birth(observed, held)

        binding = Binding(
            observed,
            self.given_priors(),
            tests,
            targets,
            of_rates,
            of_first_state,
            shared=self.shared,
            error_formula=of_errors,
            outcomes=outcomes,
        )
        assumed, doubted = remarks_on_held_curves(of_rates, periods)
        binding.assumptions += [*assumed, *self._defaults_in_words(has_tests=bool(tests))]
        binding.remarks += [*doubted, *by_age.remarks_on_surveys(observed, held), *self._remarks_on_priors()]
        return binding

    def _rate_formulas(self, targets: Targets, periods: Periods) -> list[Formula]:
        """Each target's formula."""
        texts = by_label(self.formula, targets.labels, "key in formula")
        by_year = " + s(time)" if self.is_smooth_by_year else ""
        parsed = (formulas.parse((texts.get(label) or "1") + by_year) for label in targets.labels)
        return [with_real_columns(formula, periods) for formula in parsed]

    def _planned_outcomes(self, panel: Panel, graph: Graph) -> tuple[list[str] | None, list[PlannedOutcome]]:
        """The states in which nothing is measured, or None if there are no outcomes; and the outcomes."""
        outcomes = Outcome.each_of(self.outcomes)
        if not outcomes:
            return None, []
        silent = silent_states(panel, graph, outcomes, [*self.exact_entry, self.lost or ""])
        return silent, planned_outcomes(outcomes, self.outcome_formula, partial(self.levels, graph, silent))

    def _refuse_columns_with_two_roles(self, every_formula: Sequence[Formula], by: tuple[str, ...]) -> None:
        covariates = {name for formula in every_formula for name in formula.columns}
        for name in self.outcomes or ():
            if name in covariates or name in by:
                raise BayespanelError(f"{name!r} is an outcome, so it cannot be a covariate or a stratum too. Use one.")
        for name in by:
            if name in covariates:
                raise BayespanelError(
                    f"{name!r} is in both by and formula, but it cannot vary within a stratum. Use one."
                )

    def _defaults_in_words(self, *, has_tests: bool) -> list[str]:
        given = self.given_priors()
        found = [f"The test's {name} is 1." for name in ACCURACY_PRIORS if has_tests and name not in given]
        if self.treated and "efficacy" not in given:
            found.append("Treatment always clears the infection (efficacy is 1).")
        if self.legacy:
            found.append("The model is as bayespanel's first release defined it (legacy).")
        return found

    def _remarks_on_priors(self) -> list[str]:
        return [
            f"{name} is given as an option and in priors, and only the latter is used."
            for name in _ALSO_OPTIONS
            if getattr(self, name) is not None and name in (self.priors or {})
        ]

    def option_words(self) -> str:
        """A sentence for each shared option that is in use, each with a space before it."""
        formula = self.formula
        if isinstance(formula, Mapping):
            formula = listing(f"{target}: {text}" for target, text in formula.items())
        has_initial_formula = self.initial_formula not in (None, "1")
        where_timed = "" if self.exact_times is True else f" where {self.exact_times} says so"
        outcomes = listing(f"{each.name} ({each.family})" for each in Outcome.each_of(self.outcomes))
        class_names = "" if self.classes == 2 else ", movers and stayers"
        sentences = {
            f"Loss to follow-up ({self.lost}) is a competing risk.": self.lost,
            f"Rates depend on {formula}.": self.formula,
            self._cuts_in_words(): self.cuts,
            f"The true state at the first visit depends on {self.initial_formula}.": has_initial_formula,
            "Rates change smoothly with the calendar.": self.is_smooth_by_year,
            f"People are treated after visits marked {self.treated}.": self.treated,
            "Effects differ by period.": self.effects_by_period,
            f"Entry to {listing(self.exact_entry)} is exactly timed.": self.exact_entry,
            f"Transitions are exactly timed{where_timed}.": self.exact_times,
            f"Everyone is {self.origin} at time 0.": self.origin,
            "Readings may be wrong.": has_errors(self.reading_priors()),
            f"Their errors depend on {self.error_formula}.": self.error_formula,
            f"The state shows in {outcomes}.": self.outcomes,
            "Covariates act on the outcomes.": self.outcome_formula,
            f"There are ties on {listing(self.shared or ())}.": self.shared,
            f"People fall into two unseen classes{class_names}.": self.classes,
        }
        return "".join(f" {sentence}" for sentence, applies in sentences.items() if applies)

    def _cuts_in_words(self) -> str:
        which = "Some rates" if isinstance(self.cuts, Mapping) else "Rates"
        clock = f" ({self.clock})" if self.clock else ""
        how = ", by a random walk" if self.smooth else ""
        return f"{which} change at {listing(map(cut_label, self.all_cuts))}{clock}{how}."
