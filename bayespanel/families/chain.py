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
    """A family's rates, before covariates. Without ``freedoms``, it is taken as nested only in its own kind."""

    rates: Expr  # by stratum, period (or one for all) and transition; those to loss may be left out
    freedoms: frozenset[Any] | None = None  # see `BoundModel`


def base_name(binding: Binding, name: str, periods: Dims) -> str:
    """The name for a block that is the reported quantity ``name`` only without covariates or periods."""
    return f"base_{name}" if periods or any(formula.terms for formula in binding.formulas) else name


def free_rates(binding: Binding, periods: Dims, chosen: Ints | slice = slice(None), name: str = "rate") -> Expr:
    """Rates with independent priors, by stratum, period and ``chosen`` transition."""
    observed, p, block = binding.observed, binding.parameters, base_name(binding, name, periods)
    labels, start = np.array(observed.graph.labels, object)[chosen].tolist(), observed.crude_rates()[:, chosen]
    rates = p.add(
        block,
        {**periods, "transition" if name == "rate" else f"{name}_transition": labels},
        lambda stratum, _: default_rate(observed.typical_gap[stratum]),
        key="rate",
        start=start[:, None] if periods else start,
    )
    return rates.reshape(p.strata, -1, len(labels))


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
        labels, acts, ties = observed.periods.labels, acting_cuts(binding, self.cuts), binding.parameters.ties
        is_tied = any(ties.names(name) for name in ("rate", *self.own_priors))
        by_ratio = is_tied or not acts.all() or ties.names("period_ratio") or "period_ratio" in self.given_priors()
        periods = {"period": labels} if self.cuts and not self.smooth and not by_ratio else {}
        base, freedoms = self.baseline(binding, periods)
        if base.shape[-1] < len(graph.labels):
            base = concatenate([base, free_rates(binding, periods, slice(base.shape[-1], None), "loss_rate")])
        predictor = binding.predictor(by_period=self.effects_by_period)
        is_stated = self.has_stated_prior(binding, periods) | is_tied | (by_ratio and self.effects_by_period)
        quantities, log_base = [], log_floored(base)
        if self.smooth and self.cuts:
            change, sd = random_walk(binding, acts, is_stated)
            quantities.append(Quantity("walk_sd", sd[:, group], pairs=graph.pairs))
        elif self.cuts and by_ratio:
            change = log_period_ratios(binding, acts)
        elif self.cuts:
            ties.of("period_ratio", period_elements(binding, acts))  # records that these are free
        if self.cuts and not periods:
            base, log_base = base * exp(change[:, :, group]), log_base + change[:, :, group]

        # A default prior is on the rate at the covariates' means, and the user's on the rate that is reported.
        shift = predictor.shift[:, :, group]
        at_means, rates = log_base + shift * is_stated[group], base * exp(-shift * ~is_stated[group])
        at_zero = log(base[:, 0]) - shift[:, 0] * ~is_stated[group]
        quantities.insert(
            0, Quantity("rate", rates[:, 0], pairs=graph.pairs, per_time=1, checked=True, log_value=at_zero)
        )
        if self.cuts:
            ratios, terms = rates[:, 1:] / rates[:, :1], [f"period[{label}]" for label in labels[1:]]
            quantities += [
                crossed("period_rate", rates[:, 1:], labels[1:], graph.pairs, per_time=1, checked=not self.smooth),
                crossed("hazard_ratio", ratios, terms, graph.pairs),
            ]
        table = concatenate([at_means, predictor.effects[:, :, group]], axis=1)
        process, of_classes = latent_classes(self.classes, binding, table, rates[:, 0])
        quantities += predictor.curves.rates(rates[:, 0], group, graph.pairs)
        quantities += [*predictor.quantities, *self.quantities(binding, rates[:, 0]), *of_classes]
        cuts = [(observed.periods.given[k], graph.labels[move]) for k, move in np.argwhere(acts[:, group])]
        added = [("cut", self.clock, *cut) for cut in cuts] + ([("classes", self.classes)] if self.classes else [])
        return binding.finish(
            process,
            predictor,
            quantities,
            {"chain", *([self.kind] if freedoms is None else freedoms), *predictor.terms, *added},
        )
