"""The options that the cohort families share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.observation.emission import ERROR_PRIORS, has_accuracy, has_errors, two_state_test
from bayespanel.core.observation.matching import observe
from bayespanel.core.observation.scheme import Scheme, single_states
from bayespanel.core.parameters import priors
from bayespanel.core.parameters.labels import tidy_keys
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods, check_cuts, cut_label
from bayespanel.core.regression import formula as formulas
from bayespanel.core.regression.effects import Targets
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.classes import check_classes
from bayespanel.families.model import DesignStates, Model, option
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel
from bayespanel.panel.units import unit_name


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
    return tidy_keys(dict.fromkeys(options.texts(value, name), Prior("beta", (1.0, 9.0))), name)


def _sets(value: Any, name: str) -> dict[str, tuple[str, ...]]:
    return {label: options.texts(members, name) for label, members in options.table(value, name).items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class CohortModel(Model, abstract=True):
    """See `bayespanel.Markov` for these options."""

    lost: str | None = option(None, options.text)
    formula: Any = option(None, _formula)
    drop_incomplete: bool = option(False, options.flag)
    cuts: Sequence[Any] = option((), check_cuts)
    clock: str | None = option(None, options.text)
    clock_unit: str | None = option(None, lambda value, _: unit_name(value))
    smooth: bool = option(False, options.flag)
    effects_by_period: bool = option(False, options.flag)
    exact_entry: Sequence[str] = option((), options.texts)
    exact_times: bool | str = option(False, lambda value, name: value is True or options.text(value, name))
    state_sets: Any = option(None, _sets)
    origin: str | None = option(None, options.text)
    sensitivity: Any = option(None, priors.parse)
    specificity: Any = option(None, priors.parse)
    misclassification: Any = option(None, _error_entries)
    error_free: str | None = option(None, options.text)
    classes: Any = option(None, check_classes)

    shared_priors: ClassVar[tuple[str, ...]] = ("rate", "hazard_ratio", "group_sd", "initial", *ERROR_PRIORS)

    def given_priors(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ERROR_PRIORS if getattr(self, name) is not None}
        return own | super().given_priors()

    def validate(self) -> None:
        needs = {
            "clock": ("cuts", self.cuts),
            "clock_unit": ("clock", self.clock),
            "smooth": ("cuts", self.cuts),
            "drop_incomplete": ("formula or clock", self.formula or self.clock),
            "effects_by_period": ("cuts and formula", self.cuts and self.formula),
            "error_free": ("sensitivity, specificity or misclassification", has_errors(self.given_priors())),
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
        return self.own_graph(panel).with_loss(self.lost)

    def design_states(self) -> DesignStates:
        own = self.own_graph(None)
        return DesignStates(own.with_loss(self.lost).states, own.moving)

    def tests(self, graph: Graph) -> Mapping[str, Ints]:
        """Each test's right result by state: 1, 0, or -1 where it does not apply."""
        positive = getattr(self, "positive", None)
        return {"test": two_state_test(graph.states, graph.live(self.lost), positive, "sensitivity or specificity")}

    def targets(self, graph: Graph) -> Targets:
        """Which transitions share their effects. By default none do."""
        return Targets(graph.labels, np.arange(len(graph.labels)), graph.pairs)

    def scheme(self) -> Scheme:
        stated = {item.name: getattr(self, item.name) for item in fields(Scheme) if getattr(self, item.name, None)}
        return Scheme(has_errors(self.given_priors()), **stated)

    def binding(self, panel: Panel, by: tuple[str, ...]) -> Binding:
        """Begin to bind the model: everything up to the family's own parameters."""
        graph, given = self.graph(panel), self.given_priors()
        targets = self.targets(graph)
        chosen = self.formula if isinstance(self.formula, Mapping) else dict.fromkeys(targets.labels, self.formula)
        for key in chosen:
            if key not in targets.labels:
                raise unknown("key in formula", key, targets.labels)
        parsed = [formulas.parse(chosen.get(label) or "1") for label in targets.labels]
        columns = [factor.column for each in parsed for term in each.terms for factor in term]
        columns += [name for each in parsed for grouping in each.groupings for name in grouping]
        if clash := [name for name in by if name in columns]:
            raise BayespanelError(
                f"{clash[0]!r} is in both by and formula, but it cannot vary within a stratum. Use one."
            )
        tests = self.tests(graph) if has_accuracy(given) else {}
        periods = Periods(panel, tuple(self.cuts), self.clock, self.clock_unit)
        return Binding(observe(panel, by, graph, self.scheme(), periods, columns), given, tests, targets, parsed)

    def option_words(self) -> str:
        formula = (
            listing(f"{k}: {v}" for k, v in self.formula.items()) if isinstance(self.formula, dict) else self.formula
        )
        sentences = {
            f"Loss to follow-up ({self.lost}) is a competing risk.": self.lost,
            f"Rates depend on {formula}.": self.formula,
            f"Rates change at {listing(map(cut_label, self.cuts))}{f' ({self.clock})' if self.clock else ''}"
            f"{', by a random walk' if self.smooth else ''}.": self.cuts,
            "Effects differ by period.": self.effects_by_period,
            f"Entry to {listing(self.exact_entry)} is exactly timed.": self.exact_entry,
            "Transitions are exactly timed"
            + ("." if self.exact_times is True else f" where {self.exact_times} says so."): self.exact_times,
            f"Everyone is {self.origin} at time 0.": self.origin,
            "Readings may be wrong.": has_errors(self.given_priors()),
            "People fall into two unseen classes"
            + ("." if self.classes == 2 else ", movers and stayers."): self.classes,
        }
        return "".join(f" {sentence}" for sentence, applies in sentences.items() if applies)
