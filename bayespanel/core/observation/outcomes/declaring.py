"""Declaring a model's outcomes. Of those that see the same levels, one leads: its order labels the levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.emission import ACCURACY_PRIORS
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes import separation
from bayespanel.core.observation.outcomes.cutoff import cutoff_quantities
from bayespanel.core.observation.outcomes.guessing import likely_levels, rises
from bayespanel.core.observation.outcomes.locations import DOMAINS, UNIFORM, OutcomeBlocks
from bayespanel.core.observation.outcomes.measurement import Measurement, readings_of, shifted, with_the_same_levels
from bayespanel.core.observation.outcomes.remarks import remarks
from bayespanel.core.observation.outcomes.settings import Outcome
from bayespanel.core.observation.visit_effects import VisitEffects
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import PROBABILITY, Prior
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.parameters.values import Evaluate
from bayespanel.core.regression.effects import Subject, Targets
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints, Reals

_CONTRARY = 0.2  # by how much a test's sensitivity and specificity fall short of chance


class Levels(NamedTuple):
    """What an outcome can tell apart."""

    of_state: Ints  # -1 where nothing is measured
    labels: list[str]
    is_named: bool  # whether they are negative, then positive


class PlannedOutcome(NamedTuple):
    """An outcome as the model's options describe it, before any parameter is declared."""

    outcome: Outcome
    levels: Levels
    formula: Formula


@dataclass(eq=False)
class Outcomes:
    measurements: list[Measurement] = field(default_factory=list)
    quantities: list[Quantity] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    freedoms: set[tuple[str, ...]] = field(default_factory=set)

    def warnings(self, evaluate: Evaluate, strata: Sequence[str]) -> list[str]:
        """Signs in a posterior that the hidden states have swapped, or are not those that the user has in mind."""
        out_of_order = [text for each in self.measurements for text in _out_of_order(each, evaluate)]
        contrary = [text for each in self.measurements for text in _contrary_test(each, evaluate)]
        return [*out_of_order, *contrary, *separation.warnings(self.measurements, evaluate, strata)]


def _out_of_order(measurement: Measurement, evaluate: Evaluate) -> list[str]:
    if measurement.order == "none" or measurement.outcome.family == "categorical":
        return []
    direction = 1 if measurement.order == "increasing" else -1
    is_broken = (np.diff(evaluate(measurement.parameters[0])) * direction < -1e-9).any(axis=-1)  # by draw and stratum
    if is_broken.mean(axis=0).max() <= 0.025:
        return []
    return [
        f"{measurement.outcome.name!r} is not always {measurement.order} over {listing(measurement.labels)}, so those "
        "states may have swapped. Keep them apart with hard ranges, or leave its priors and ties out."
    ]


def _contrary_test(measurement: Measurement, evaluate: Evaluate) -> list[str]:
    if measurement.order != "none" or measurement.outcome.family != "binary" or len(measurement.labels) != 2:
        return []
    chances = np.median(evaluate(measurement.parameters[0]), axis=0)
    if not (np.diff(chances) < -_CONTRARY).any():
        return []
    first, second = measurement.labels
    return [
        f"{measurement.outcome.name!r} is positive less often in {second!r} than in {first!r}, "
        "so those states may have swapped. Check its categories, and the order of the other outcomes."
    ]


def declare_outcomes(parameters: Declarations, observed: Observed, planned: Sequence[PlannedOutcome]) -> Outcomes:
    """Declare the outcomes. Each group's leading one is kept in order, unless the user has set priors or ties."""
    parts = {
        each.outcome.name: _blocks_for(parameters, observed, each, number) for number, each in enumerate(planned, 1)
    }
    found = Outcomes(remarks=remarks(list(parts.values()), observed))
    orders: dict[str, str] = {}  # of each leading outcome
    imposed: set[str] = set()  # those whose order is built into their parameters
    for group in _groups(planned):
        members = [parts[each.outcome.name] for each in group]
        lead = min(members, key=_claim_to_lead)
        name = lead.outcome.name
        is_rising = _rises(lead, observed, group[0].levels, [part.readings.y for part in members if _is_test(part)])
        guess = likely_levels(lead.line, len(lead.labels), is_rising)
        parts |= {part.outcome.name: replace(part, guess=guess) for part in members}
        orders[name] = lead.outcome.order or ("increasing" if is_rising else "decreasing")
        if orders[name] != "none" and not any(map(_is_stated, members)):
            imposed.add(name)
        if not lead.outcome.order:
            found.assumptions.append(f"{name!r} is {orders[name]} over {listing(lead.labels)}, which labels them.")

    accuracy = _free_tests(parameters, [part for name, part in parts.items() if _is_test(part) and name not in imposed])
    for each, (name, part) in zip(planned, parts.items(), strict=True):
        order = orders.get(name, "none")
        if part.outcome.family == "categorical":
            given = part.categories(order if name in imposed else "none")
        elif name in imposed:
            given = [part.ordered_location(order == "increasing"), *part.after_location()]
        else:
            given = [accuracy.get(name) or part.free_location(), *part.after_location()]
        effects = _effects(part, observed, each.formula)
        found.measurements.append(Measurement(part.outcome, each.levels.of_state, part.labels, given, effects, order))
        found.quantities += _quantities(part, given, effects)
        found.freedoms |= {("outcome", name, part.outcome.family)}
        found.freedoms |= {("outcome", name, *term) for term in (effects.predictor.terms if effects else ())}
    return found


def _blocks_for(parameters: Declarations, observed: Observed, planned: PlannedOutcome, number: int) -> OutcomeBlocks:
    outcome = planned.outcome.with_categories(observed.panel)
    readings = readings_of(outcome, planned.levels.of_state, observed)
    if np.isnan(readings.y).all():
        raise BayespanelError(f"{observed.panel.source}: no visit that is used has {outcome.name!r}. Leave it out.")
    return OutcomeBlocks(
        parameters, outcome, planned.levels.labels, readings, np.zeros(0, int), f"_of_outcome_{number}"
    )


def _claim_to_lead(part: OutcomeBlocks) -> tuple[bool, bool]:
    """Lowest for an outcome that was given an order, and next for one that is a number."""
    return part.outcome.order is None, part.outcome.family in ("binary", "categorical")


def _groups(planned: Sequence[PlannedOutcome]) -> list[list[PlannedOutcome]]:
    groups = with_the_same_levels(planned, lambda each: each.levels.of_state)
    for group in groups:
        if len(with_order := [each.outcome.name for each in group if each.outcome.order]) > 1:
            raise BayespanelError(f"One outcome orders the states, so give order to only one of {listing(with_order)}.")
    return groups


def _is_test(part: OutcomeBlocks) -> bool:
    return part.outcome.family == "binary" and len(part.labels) == 2


def _stated(part: OutcomeBlocks) -> list[Prior]:
    """The user's priors for the location."""
    parameters, name = part.parameters, part.outcome.name
    if _is_test(part):
        return list(filter(None, (parameters.find(key, [name]) for key in ACCURACY_PRIORS)))
    return list(
        filter(None, (parameters.find(part.key, [name, label, *part.outcome.categories]) for label in part.labels))
    )


def _is_stated(part: OutcomeBlocks) -> bool:
    """Whether the user's priors or ties take the place of the order."""
    ties = part.parameters.ties
    is_tied = any(map(ties.names, ACCURACY_PRIORS)) if _is_test(part) else ties.names(part.key, part.outcome.name)
    return is_tied or bool(_stated(part))


def _rises(lead: OutcomeBlocks, observed: Observed, levels: Levels, tests: Sequence[Reals]) -> bool:
    if lead.outcome.order in ("increasing", "decreasing") or _is_test(lead):
        return lead.outcome.order != "decreasing"
    stated = [] if lead.outcome.categories else _stated(lead)
    middles = [prior.on(DOMAINS[lead.outcome.law.link], lead.key).quantile(0.5) for prior in stated]
    return rises(lead.parameters, observed, levels.of_state, lead.line, middles, tests, levels.is_named)


def _free_tests(parameters: Declarations, tests: Sequence[OutcomeBlocks]) -> Mapping[str, Expr]:
    """By test: the chance of a positive result in each level. They share blocks, so that they can be tied."""
    if not tests:
        return {}
    dims = {"outcome_test": [each.outcome.name for each in tests]}
    start = np.array([each.start() for each in tests])
    specificity, sensitivity = (
        parameters.add(f"test_{key}", dims, UNIFORM, key=key, domain=PROBABILITY, start=own)
        for key, own in (("specificity", 1 - start[:, 0]), ("sensitivity", start[:, 1]))
    )
    return {name: ex.stack([1.0 - specificity[:, k], sensitivity[:, k]]) for k, name in enumerate(dims["outcome_test"])}


def _effects(part: OutcomeBlocks, observed: Observed, formula: Formula) -> VisitEffects | None:
    """Declare the effects of ``outcome_formula`` on one outcome.

    A default prior is on the location at the covariates' means, and the user's on the one that is reported.
    """
    outcome = part.outcome
    if not formula.columns:
        return None
    if outcome.family == "categorical":
        raise BayespanelError(
            f"The categorical outcome {outcome.name!r} takes no covariates. Give outcome_formula as a dict of the "
            "others, or read it as the state and use misclassification with error_formula."
        )
    targets = Targets(part.labels, np.arange(len(part.labels)), [(label, None) for label in part.labels])
    subject = Subject(outcome.name, part.tag, part.spread if outcome.law.link == "identity" else None)
    settings = {"centred": not _is_stated(part), "ratio": "effect", "prefix": "outcome_", "subject": subject}
    return VisitEffects.declare(
        part.parameters, observed, "outcome_formula", formula, targets, np.isfinite(part.readings.y), **settings
    )


def _quantities(part: OutcomeBlocks, given: list[Expr], effects: VisitEffects | None) -> list[Quantity]:
    name, law = part.outcome.name, part.outcome.law
    count = len(part.labels)
    pairs: list[Pair] = [(label, None) for label in part.labels]
    if part.outcome.family == "categorical":
        terms = [f"{name}, {category}" for category in part.outcome.categories for _ in pairs]
        return [Quantity(part.key, ex.concatenate(given), pairs=pairs * len(given), term=terms, scale="logit")]
    if effects:
        name = ", ".join([name, effects.predictor.design.baseline()])
        given = [shifted(law.link, given[0], -effects.predictor.shift[:, 0]), *given[1:]]
    if _is_test(part):
        values = {"sensitivity": given[0][:, 1:], "specificity": 1.0 - given[0][:, :1]}
        found = [Quantity(key, value, term=[name], scale="logit", checked=True) for key, value in values.items()]
    else:
        terms = [name] * count
        location, *others = (f"outcome_{key}" for key in law.parameters)
        found = [Quantity(location, given[0], pairs=pairs, term=terms, scale=law.link, checked=True)]
        found += [Quantity(key, value, pairs=pairs, term=terms) for key, value in zip(others, given[1:], strict=True)]
    if count == 2 and not law.is_discrete:
        found += cutoff_quantities(name, law, given, part.spread)
    return [*found, *(effects.predictor.quantities if effects else ())]
