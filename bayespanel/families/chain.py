"""Markov chains whose family says how the baseline rates are made. Covariates, cuts, classes and loss follow."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate, exp, log, log_floored
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.blocks import Dims
from bayespanel.core.parameters.priors import default_rate
from bayespanel.core.parameters.quantities import Quantity, crossed
from bayespanel.families.classes import latent_classes
from bayespanel.families.cohort import CohortModel
from bayespanel.families.period_effects import acting_cuts, log_period_ratios, period_elements, random_walk
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel


class Baseline(NamedTuple):
    """A family's rates, before covariates. Without ``freedoms``, it counts as nested only in its own kind."""

    rates: Expr  # by stratum, period (or one for all) and transition; those to loss may be left out
    freedoms: frozenset[Any] | None = None  # see `BoundModel`


def base_name(binding: Binding, name: str, periods: Dims) -> str:
    """A block's name. With covariates or periods it is not the reported quantity ``name``, and gets a prefix."""
    return f"base_{name}" if periods or any(formula.terms for formula in binding.formulas) else name


def baseline_rates(base: Expr, log_base: Expr, shift: Expr, is_stated: np.ndarray) -> tuple[Expr, Expr]:
    """The log rates at the covariates' means, and the rates at the reported baseline, which ``shift`` lies between.

    A default prior is on the rate at the means, and one that ``is_stated`` by the user is on the rate that is reported.
    """
    return log_base + shift * is_stated, base * exp(-shift * ~is_stated)


def free_rates(binding: Binding, periods: Dims, chosen: Ints | slice = slice(None), name: str = "rate") -> Expr:
    """Rates with independent priors, by stratum, period and ``chosen`` transition."""
    observed, parameters = binding.observed, binding.parameters
    block = base_name(binding, name, periods)
    labels = np.array(observed.graph.labels, object)[chosen].tolist()
    start = observed.crude_rates()[:, chosen]
    rates = parameters.add(
        block,
        {**periods, "transition" if name == "rate" else f"{name}_transition": labels},
        lambda stratum, _: default_rate(observed.typical_gap[stratum]),
        key="rate",
        start=start[:, None] if periods else start,
    )
    return rates.reshape(parameters.strata, -1, len(labels))


@dataclass(frozen=True, kw_only=True, repr=False)
class ChainModel(CohortModel, abstract=True):
    shared_priors: ClassVar[tuple[str, ...]] = (
        *CohortModel.shared_priors,
        "period_ratio",
        "walk_sd",
        "class_ratio",
        "class_weight",
    )

    @abstractmethod
    def baseline(self, binding: Binding, periods: Dims) -> Baseline:
        """Declare the family's parameters, with the dimension in ``periods`` (if there is one) before their own."""

    def has_stated_prior(self, binding: Binding, periods: Dims) -> np.ndarray:
        """By target: whether the user has set the prior of its rates."""
        return np.full(len(binding.targets.labels), not {"rate", *self.own_priors}.isdisjoint(self.given_priors()))

    def quantities(self, binding: Binding, rates: Expr) -> list[Quantity]:
        """What the family reports beyond the rates, given those at the baseline."""
        return []

    def assemble(self, panel: Panel, by: tuple[str, ...]) -> BoundModel:
        binding = self.binding(panel, by)
        observed, graph, group = binding.observed, binding.observed.graph, binding.targets.group
        ties = binding.parameters.ties
        acts = acting_cuts(binding, self.cuts)

        # Each period has rates of its own, unless something makes them ratios to those of the first.
        is_tied = any(ties.names(name) for name in ("rate", *self.own_priors))
        by_ratio = is_tied or not acts.all() or ties.names("period_ratio") or "period_ratio" in self.given_priors()
        periods = {"period": observed.periods.labels} if self.cuts and not self.smooth and not by_ratio else {}
        base, own_freedoms = self.baseline(binding, periods)
        if base.shape[-1] < len(graph.labels):
            base = concatenate([base, free_rates(binding, periods, slice(base.shape[-1], None), "loss_rate")])
        predictor = binding.predictor(by_period=self.effects_by_period)
        is_stated = self.has_stated_prior(binding, periods) | is_tied | (by_ratio and self.effects_by_period)

        log_base, of_walk = log_floored(base), list[Quantity]()
        if periods:
            ties.of("period_ratio", period_elements(binding, acts))  # records that these are free
        elif self.cuts:
            change, of_walk = self._change_by_period(binding, acts, is_stated)
            base, log_base = base * exp(change), log_base + change

        shift = predictor.shift[:, :, group]
        is_stated = is_stated[group]
        log_at_means, rates = baseline_rates(base, log_base, shift, is_stated)
        first_rates = rates[:, 0]
        log_first_rates = log(base[:, 0]) - shift[:, 0] * ~is_stated
        table = concatenate([log_at_means, predictor.effects[:, :, group]], axis=1)
        process, of_classes = latent_classes(self.classes, binding, table, first_rates)
        quantities = [
            Quantity("rate", first_rates, pairs=graph.pairs, per_time=1, checked=True, log_value=log_first_rates),
            *of_walk,
            *self._period_quantities(binding, rates),
            *predictor.curves.rates(first_rates, group, graph.pairs),
            *predictor.quantities,
            *self.quantities(binding, first_rates),
            *of_classes,
        ]
        freedoms = {"chain", *([self.kind] if own_freedoms is None else own_freedoms), *predictor.terms}
        return binding.finish(process, predictor, quantities, freedoms | self._added_freedoms(binding, acts))

    def _change_by_period(
        self, binding: Binding, acts: np.ndarray, is_stated: np.ndarray
    ) -> tuple[Expr, list[Quantity]]:
        """What is added to the log rate, by stratum, period and transition; and what is reported of a walk."""
        group = binding.targets.group
        if not self.smooth:
            return log_period_ratios(binding, acts)[:, :, group], []
        walk, sd = random_walk(binding, acts, is_stated)
        return walk[:, :, group], [Quantity("walk_sd", sd[:, group], pairs=binding.observed.graph.pairs)]

    def _period_quantities(self, binding: Binding, rates: Expr) -> list[Quantity]:
        """The rates in each period after the first, and their ratios to those in the first."""
        if not self.cuts:
            return []
        later = binding.observed.periods.labels[1:]
        pairs = binding.observed.graph.pairs
        return [
            crossed("period_rate", rates[:, 1:], later, pairs, per_time=1, checked=not self.smooth),
            crossed("hazard_ratio", rates[:, 1:] / rates[:, :1], [f"period[{label}]" for label in later], pairs),
        ]

    def _added_freedoms(self, binding: Binding, acts: np.ndarray) -> set[Any]:
        """Those that cuts and classes give."""
        cuts, moves = binding.observed.periods.given, binding.observed.graph.labels
        acting = np.argwhere(acts[:, binding.targets.group])
        of_cuts: set[Any] = {("cut", self.clock, cuts[k], moves[move]) for k, move in acting}
        return (of_cuts | {("classes", self.classes)}) if self.classes else of_cuts
