"""The options that the cohort families share, and how they combine into one chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.autodiff.expression import Expr, concatenate, exp
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.likelihood.forward import ChainStudy
from bayespanel.core.observation.emission import ERROR_PRIORS, Errors, errors, has_accuracy
from bayespanel.core.observation.observed import Observation, Records
from bayespanel.core.parameters import priors
from bayespanel.core.parameters.blocks import Parameters
from bayespanel.core.parameters.labels import tidy_keys
from bayespanel.core.parameters.priors import Prior
from bayespanel.core.parameters.quantities import Report, crossed
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.periods import Periods, check_cuts, cut_label
from bayespanel.core.regression import formula as formulas
from bayespanel.core.regression.predictor import Effects, Targets
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.classes import check_classes, latent_classes
from bayespanel.families.model import Model, option
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel
from bayespanel.panel.units import unit_name

COHORT_PRIORS = (
    "hazard_ratio",
    "group_sd",
    "walk_sd",
    "class_ratio",
    "class_weight",
    "initial",
    *ERROR_PRIORS,
)
Dims = Mapping[str, Sequence[str]]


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


@dataclass(frozen=True, eq=False)
class Setting:
    """A family's states and transitions on some data, with the shared options applied."""

    records: Records
    targets: Targets
    formulas: list[formulas.Formula]
    parameters: Parameters
    errors: Errors


@dataclass(frozen=True, kw_only=True, repr=False)
class CohortModel(Model):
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

    def _given(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ERROR_PRIORS if getattr(self, name) is not None}
        return own | super()._given()

    def _validate(self) -> None:
        needs = {
            "clock": ("cuts", self.cuts),
            "clock_unit": ("clock", self.clock),
            "smooth": ("cuts", self.cuts),
            "drop_incomplete": ("formula or clock", self.formula or self.clock),
            "effects_by_period": ("cuts and formula", self.cuts and self.formula),
            "error_free": (
                "sensitivity, specificity or misclassification",
                set(ERROR_PRIORS) & set(self._given()),
            ),
        }
        for name, (other, present) in needs.items():
            if getattr(self, name) and not present:
                raise BayespanelError(f"{name} has no effect without {other}. Add that, or leave {name} out.")

    def _prior_sets(self, gap: float) -> dict[str, Any]:
        ranges = {"slow": priors.between(0.005 / gap, 0.5 / gap), "fast": priors.between(0.2 / gap, 20 / gap)}
        return {"default": None} | {name: dict.fromkeys(self._rate_priors(), prior) for name, prior in ranges.items()}

    def _rate_priors(self) -> tuple[str, ...]:
        """The names of the priors that set how fast things happen."""
        return ("rate",)

    def _graph(self, panel: Panel) -> Graph:
        raise NotImplementedError

    def _tests(self, graph: Graph) -> Mapping[str, Ints]:
        """Each test's right result by state: 1, 0, or -1 where it does not apply."""
        raise NotImplementedError

    def _targets(self, graph: Graph) -> Targets:
        """Which transitions share their effects. By default none do."""
        return Targets(graph.labels, np.arange(len(graph.labels)), graph.pairs)

    def _log_rates(self, s: Setting, dims: Dims, plain: bool) -> tuple[Expr, np.ndarray, set[Any]]:
        """Declare the family's parameters, with ``dims`` before their own.

        Returns the log rates by stratum, period and transition; by target, whether the user set their prior;
        and the model's freedoms. ``plain`` says that they are the reported rates.
        """
        raise NotImplementedError

    def _reports(self, s: Setting, rates: Expr) -> list[Report]:
        """What the family reports beyond the rates, given those at the baseline."""
        return []

    def _observation(self, confusable: np.ndarray | None) -> Observation:
        return Observation(
            self.exact_entry,
            self.exact_times,
            self.state_sets or {},
            self.origin,
            self.error_free,
            self.drop_incomplete,
            confusable,
        )

    def _setting(self, panel: Panel, by: tuple[str, ...]) -> Setting:
        graph, given = self._graph(panel), self._given()
        targets = self._targets(graph)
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
        tests = self._tests(graph) if has_accuracy(given) else {}
        # The strata are not known until the records are made, and those need to know what can be confused.
        how = self._observation(errors(given, graph.states, tests, Parameters(given, 1)).confusable)
        records = Records(panel, by, graph, how, columns, Periods(panel, tuple(self.cuts), self.clock, self.clock_unit))
        parameters = Parameters(given, len(records.strata))
        return Setting(records, targets, parsed, parameters, errors(given, graph.states, tests, parameters))

    def _study(self, panel: Panel, by: tuple[str, ...]) -> Study:
        s = self._setting(panel, by)
        records, p, targets, graph = s.records, s.parameters, s.targets, s.records.graph
        periods = records.periods.labels
        dims = {"period": periods} if self.cuts and not self.smooth else {}
        base, at_zero, freedoms = self._log_rates(s, dims, not (dims or any(f.terms for f in s.formulas)))
        effects = Effects(s.formulas, records, targets, p, by_period=self.effects_by_period)
        shift, reports = effects.shift[:, :, targets.group], []
        # A default prior is on the rate at the covariates' means, and the user's on the rate that is reported.
        if self.smooth:
            sd = p.add(
                "walk_spread",
                {"walk_target": targets.labels},
                Prior("halfnormal", (len(self.cuts) ** -0.5,)),
                key="walk_sd",
            )
            z = p.declare(
                "walk_z",
                {"step": periods[1:], "walk_target": targets.labels},
                lambda *_: Prior("normal", (0.0, 1.0)),
                latent=True,
            )
            reports.append(Report("walk_sd", sd[:, targets.group], pairs=graph.pairs))
            base = base + _walk(z * sd[:, None], at_zero)[:, :, targets.group]
        base = base + shift * at_zero[targets.group]
        baseline = base - shift
        rates = exp(baseline)
        reports = [Report("rate", rates[:, 0], pairs=graph.pairs, per_time=1, checked=True), *reports]
        if self.cuts:
            ratios = exp(baseline[:, 1:] - baseline[:, :1])
            reports.append(
                crossed("period_rate", rates[:, 1:], periods[1:], graph.pairs, per_time=1, checked=not self.smooth)
            )
            reports.append(crossed("hazard_ratio", ratios, [f"period[{label}]" for label in periods[1:]], graph.pairs))
        coefficients = concatenate([base, effects.rows[:, :, targets.group]], axis=1)
        classes = latent_classes(self.classes, records, targets, p, coefficients, rates[:, 0])
        reports += [*effects.reports, *self._reports(s, rates[:, 0]), *classes.reports, *s.errors.reports]
        freedoms |= effects.terms | {("cut", self.clock, cut) for cut in self.cuts}
        freedoms |= {("classes", self.classes)} if self.classes else set()
        return ChainStudy(
            records=records,
            parameters=p,
            effects=effects,
            reports=reports,
            freedoms=freedoms | {"chain"},
            errors=s.errors.matrix,
            lost=self.lost,
            chain=classes.chain,
            coefficients=classes.coefficients,
            entry=classes.entry,
            rate_mixes=classes.mixes,
            spell_mixes=classes.mixes,
        )

    def _option_words(self) -> str:
        formula = (
            listing(f"{k}: {v}" for k, v in self.formula.items()) if isinstance(self.formula, dict) else self.formula
        )
        sentences = {
            f"Loss to follow-up ({self.lost}) is a competing risk.": self.lost,
            f"Rates depend on {formula}.": self.formula,
            f"Rates change at {listing(map(cut_label, self.cuts))}{f' ({self.clock})' * bool(self.clock)}"
            f"{', by a random walk' if self.smooth else ''}.": self.cuts,
            "Effects differ by period.": self.effects_by_period,
            f"Entry to {listing(self.exact_entry)} is exactly timed.": self.exact_entry,
            "Transitions are exactly timed"
            + ("." if self.exact_times is True else f" where {self.exact_times} says so."): self.exact_times,
            f"Everyone is {self.origin} at time 0.": self.origin,
            "Readings may be wrong.": set(ERROR_PRIORS) & set(self._given()),
            "People fall into two unseen classes"
            + ("." if self.classes == 2 else ", movers and stayers."): self.classes,
        }
        return "".join(f" {sentence}" for sentence, applies in sentences.items() if applies)


def _walk(steps: Expr, from_first: np.ndarray) -> Expr:
    """Add up steps by period. A walk has mean zero, which samples better, unless it must start at zero."""
    count = steps.shape[1]
    sums = np.tril(np.ones((count + 1, count)), -1)
    levels = [steps[:, :1] * 0.0]
    for k in range(count):
        levels.append(levels[-1] + steps[:, k : k + 1])
    return concatenate(levels, axis=1) - (steps * sums.mean(axis=0)[:, None] * ~from_first).sum(axis=1)[:, None]
