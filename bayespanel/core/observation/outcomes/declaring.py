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
from bayespanel.core.observation.outcomes.locations import DOMAINS, UNIFORM, Declaring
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


class Planned(NamedTuple):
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

    def warnings(self, evaluate: Evaluate) -> list[str]:
        found = []
        for each in (
            each for each in self.measurements if each.order != "none" and each.outcome.family != "categorical"
        ):
            change = np.diff(evaluate(each.parameters[0])) * (1 if each.order == "increasing" else -1)
            if (change < -1e-9).any(axis=-1).mean(axis=0).max() > 0.025:
                found.append(
                    f"{each.outcome.name!r} is not always {each.order} over {listing(each.labels)}, so those states "
                    "may have swapped. Keep them apart with hard ranges, or leave its priors and ties out."
                )
        for each in (each for each in self.measurements if each.order == "none" and each.outcome.family == "binary"):
            chances = np.median(evaluate(each.parameters[0]), axis=0)
            if len(each.labels) == 2 and (np.diff(chances) < -_CONTRARY).any():
                found.append(
                    f"{each.outcome.name!r} is positive less often in {each.labels[1]!r} than in {each.labels[0]!r}, "
                    "so those states may have swapped. Check its categories, and the order of the other outcomes."
                )
        return [*found, *separation.warnings(self.measurements, evaluate)]


def declare_outcomes(p: Declarations, observed: Observed, planned: Sequence[Planned]) -> Outcomes:
    found, parts, orders = Outcomes(), {}, {}
    for k, (outcome, levels, _) in enumerate(planned, 1):
        outcome = outcome.with_categories(observed.panel)
        readings = readings_of(outcome, levels.of_state, observed)
        if np.isnan(readings.y).all():
            raise BayespanelError(f"{observed.panel.source}: no visit that is used has {outcome.name!r}. Leave it out.")
        parts[outcome.name] = Declaring(p, outcome, levels.labels, readings, np.zeros(0, int), f"_of_outcome_{k}")
    found.remarks += remarks(list(parts.values()), observed)
    for group in _groups(planned):
        lead = parts[
            min(
                group, key=lambda each: (each.outcome.order is None, each.outcome.family in ("binary", "categorical"))
            ).outcome.name
        ]
        tests = [part.readings.y for each in group if _is_test(part := parts[each.outcome.name])]
        is_rising = _rises(lead, observed, group[0].levels, tests)
        guess = likely_levels(lead.line, len(lead.labels), is_rising)
        parts |= {each.outcome.name: replace(parts[each.outcome.name], guess=guess) for each in group}
        order = lead.outcome.order or ("increasing" if is_rising else "decreasing")
        orders[lead.outcome.name] = (
            order,
            order != "none" and not any(_is_stated(parts[each.outcome.name]) for each in group),
        )
        if not lead.outcome.order:
            found.assumptions.append(
                f"{lead.outcome.name!r} is {order} over {listing(lead.labels)}, which labels them."
            )
    ordered = {name for name, (_, is_imposed) in orders.items() if is_imposed}
    accuracy = _free_tests(p, [part for name, part in parts.items() if _is_test(part) and name not in ordered])
    for each, (name, part) in zip(planned, parts.items(), strict=True):
        order = orders[name][0] if name in orders else "none"
        if part.outcome.family == "categorical":
            given = part.categories(order if name in ordered else "none")
        else:
            location = (
                part.ordered_location(order == "increasing")
                if name in ordered
                else accuracy.get(name) or part.free_location()
            )
            given = [location, *part.others()]
        effects = _effects(part, observed, each.formula)
        found.measurements.append(Measurement(part.outcome, each.levels.of_state, part.labels, given, effects, order))
        found.quantities += _quantities(part, given, effects)
        found.freedoms |= {("outcome", name, part.outcome.family)}
        found.freedoms |= {("outcome", name, *term) for term in (effects.predictor.terms if effects else ())}
    return found


def _groups(planned: Sequence[Planned]) -> list[list[Planned]]:
    groups = with_the_same_levels(planned, lambda each: each.levels.of_state)
    for group in groups:
        if len(with_order := [each.outcome.name for each in group if each.outcome.order]) > 1:
            raise BayespanelError(f"One outcome orders the states, so give order to only one of {listing(with_order)}.")
    return groups


def _is_test(part: Declaring) -> bool:
    return part.outcome.family == "binary" and len(part.labels) == 2


def _stated(part: Declaring) -> list[Prior]:
    """The user's priors for the location."""
    p, name = part.p, part.outcome.name
    if _is_test(part):
        return list(filter(None, (p.find(key, [name]) for key in ACCURACY_PRIORS)))
    return list(filter(None, (p.find(part.key, [name, label, *part.outcome.categories]) for label in part.labels)))


def _is_stated(part: Declaring) -> bool:
    """Whether the user's priors or ties take the place of the order."""
    ties = part.p.ties
    is_tied = any(map(ties.names, ACCURACY_PRIORS)) if _is_test(part) else ties.names(part.key, part.outcome.name)
    return is_tied or bool(_stated(part))


def _rises(lead: Declaring, observed: Observed, levels: Levels, tests: Sequence[Reals]) -> bool:
    if lead.outcome.order in ("increasing", "decreasing") or _is_test(lead):
        return lead.outcome.order != "decreasing"
    priors = (
        [] if lead.outcome.categories else [each.on(DOMAINS[lead.outcome.law.link], lead.key) for each in _stated(lead)]
    )
    middles = [
        each.arguments[0] if each.is_fixed else float(each.distribution.quantile(0.5, *each.arguments))
        for each in priors
    ]
    return rises(lead.p, observed, levels.of_state, lead.line, middles, tests, levels.is_named)


def _free_tests(p: Declarations, tests: Sequence[Declaring]) -> Mapping[str, Expr]:
    """By test: the chance of a positive result in each level. They share blocks, so that they can be tied."""
    if not tests:
        return {}
    dims, start = {"outcome_test": [each.outcome.name for each in tests]}, np.array([each.start() for each in tests])
    specificity, sensitivity = (
        p.add(f"test_{key}", dims, UNIFORM, key=key, domain=PROBABILITY, start=own)
        for key, own in (("specificity", 1 - start[:, 0]), ("sensitivity", start[:, 1]))
    )
    return {name: ex.stack([1.0 - specificity[:, k], sensitivity[:, k]]) for k, name in enumerate(dims["outcome_test"])}


def _effects(part: Declaring, observed: Observed, formula: Formula) -> VisitEffects | None:
    """A default prior is on the location at the covariates' means, and the user's on the one that is reported."""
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
        part.p, observed, "outcome_formula", formula, targets, np.isfinite(part.readings.y), **settings
    )


def _quantities(part: Declaring, given: list[Expr], effects: VisitEffects | None) -> list[Quantity]:
    name, law, count = part.outcome.name, part.outcome.law, len(part.labels)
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
        found = [
            Quantity(
                f"outcome_{key}", value, pairs=pairs, term=[name] * count, scale="log" if k else law.link, checked=not k
            )
            for k, (key, value) in enumerate(zip(law.parameters, given, strict=True))
        ]
    if count == 2 and not law.is_discrete:
        found += cutoff_quantities(name, law, given, part.spread)
    return [*found, *(effects.predictor.quantities if effects else ())]
