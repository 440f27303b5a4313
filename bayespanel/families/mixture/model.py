"""The two-component mixture of Castro et al. (2016)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from bayespanel import options
from bayespanel.core.autodiff.expression import concatenate, constant, log_floored, stack
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import ACCURACY_PRIORS, has_accuracy, two_state_test
from bayespanel.core.observation.matching import observe
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.parameters.priors import PROBABILITY, Prior, between, fixed, parse, prior_table, uniform
from bayespanel.core.parameters.quantities import Quantity, crossed
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.graph import Chain, Graph
from bayespanel.core.process.periods import Periods
from bayespanel.core.regression import formula as formulas
from bayespanel.core.regression.effects import Targets
from bayespanel.core.regression.formula import Formula
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.classes import each_class_alone, two_classes
from bayespanel.families.mixture.beliefs import NAMES, Beliefs, Hints, check_region
from bayespanel.families.mixture.bound import BoundMixture
from bayespanel.families.mixture.components import Components
from bayespanel.families.mixture.induced_prior import log_induced_density
from bayespanel.families.mixture.pooling import declare_pooling, with_formula_columns
from bayespanel.families.model import DesignStates, Model, option
from bayespanel.families.option_texts import with_shared_options
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY
from bayespanel.panel.states import UNTESTED, positive_state

_ANY = uniform(0, 1)
_STATED = {
    "epsilon": fixed(0.008),
    "v1": uniform(0.9, 1),
    "u1": uniform(0, 0.2),
    "u2": fixed(1),
    "s1": uniform(0, 0.5),
    "s2": _ANY,
}
PRIOR_SETS: dict[str, dict[str, Prior]] = {
    "stated": _STATED,
    "tabulated": _STATED | {"v1": fixed(0.99999)},
    # Each wall of `stated` becomes a 95% point, and epsilon may be 4 times larger or smaller.
    "soft": {
        "epsilon": between(0.002, 0.032),
        "v1": between(0.9, 1),
        "u1": between(0, 0.2),
        "u2": between(0.99, 1),
        "s1": between(0, 0.5),
        "s2": _ANY,
    },
    "weak": dict.fromkeys(NAMES, _ANY),
}
_EQUAL = 1.001  # the largest ratio of two intervals that count as equal
_FAR_OFF = 5.0  # a reference interval this many times beyond the data's draws a warning
_ON_BOUNDARY = {"u1": fixed(1), "u2": fixed(0), "s2": fixed(1)}


def _set_or_table(value: Any, name: str) -> Any:
    if isinstance(value, str):
        return options.choice(value, "prior set", PRIOR_SETS)
    table = options.table(value, name)
    base = {"base": _set_or_table(options.text(table.pop("base"), "base"), name)} if "base" in table else {}
    return base | prior_table(table, name)


def _interval(value: Any, name: str) -> float:
    if not options.is_number(value) or not 0 < value < math.inf:
        raise options.wrong(name, "a positive number, in the data's time unit", value)
    return value if type(value) is int else float(value)


def _formula(value: Any, name: str) -> str:
    formulas.parse(options.text(value, name)).refuse_curves("Mixture's formula")
    if not formulas.parse(value).columns:
        raise options.wrong(name, "a formula with a column in it", value)
    return value


@with_shared_options
@dataclass(frozen=True, kw_only=True, repr=False)
class Mixture(Model):
    """Incidence and recovery from two surveys, where a high-risk and a low-risk group are mixed.

    This is the model of Castro et al. (2016), for tables that no single Markov chain fits. Some people follow a
    high-risk chain, U, and the rest follow a chain V that clears infections quickly. A table gives two proportions and
    the model has six unknowns, so no sample size determines the rates: the priors always matter. Report the result with
    its priors, and compare several sets with ``bp.compare_priors``. There is no maximum-likelihood estimate.

    Give every option by name. Each of the six unknowns may be given as a number, which fixes it, or as a prior. By
    default it has the prior of the set that ``priors`` names.

    Parameters
    ----------
    priors
        The set of priors. ``"stated"``, the default, is that of the paper's text, and ``"tabulated"`` the one that its
        tables imply. ``"soft"`` lets the data go beyond the stated ranges, and ``"weak"`` makes all six unknowns
        uniform. A dict such as ``{"base": "soft", "s1": 0.2}`` changes some priors of the set under ``"base"``. It may
        also hold ``initial``, ``pooled_rate``, ``pool_sd``, ``hazard_ratio`` and ``group_sd``.
    s1
        The share of negative people who are in the high-risk group.
    s2
        The share of positive people who are in the high-risk group.
    u1
        The chance that a negative person in the high-risk group is negative at the next survey.
    u2
        The chance that a positive person in the high-risk group is positive at the next survey.
    v1
        The chance that a negative person in the low-risk group is negative at the next survey.
    epsilon
        How much the low-risk group's state at one survey says of the next. It is the chance that a positive person is
        positive at the next survey, less the chance that a negative one is. Near 0, infections come and go quickly.
    boundary
        Whether every positive person is treated, so that nobody stays positive. It fixes ``u1`` and ``s2`` at 1 and
        ``u2`` at 0, and recovery is then infinite. Unless you give them, ``s1`` is 0 and ``v1`` is uniform.
    reference_interval
        The time between surveys for which the priors hold, in the data's time unit. Set it to compare strata whose
        intervals differ, since the priors then say the same about the rates in all of them. By default they hold for
        each stratum's own median interval.
    pool
        One of the columns in ``by``, such as the round. Strata with the same value in it vary about one typical
        incidence, which is estimated. By default each stratum stands alone.
    formula
        Covariates and random intercepts of incidence across the strata, such as ``"rounds + larviciding + (1|ward)"``.
        A column that varies within the strata of ``by`` is added to ``by``.
    positive
        The state that means infected. It is needed only where the labels do not make that plain.

    Examples
    --------
    One ward of Dar es Salaam, with too few draws for real use:

    >>> import bayespanel as bp
    >>> ward = bp.datasets.load("dar_es_salaam_wards").split(["rounds", "ward"])["R12", "Ndugumbi"]
    >>> model = bp.Mixture(priors="soft", u2=1)
    >>> fit = bp.fit(model, ward, draws=100, tune=100, chains=2, seed=1, progress=False)
    >>> fit.summary()["quantity"].unique().tolist()
    ['rate', 'component_rate', 'weight']
    """

    priors: Any = option("stated", _set_or_table)
    s1: Any = option(None, parse)
    s2: Any = option(None, parse)
    u1: Any = option(None, parse)
    u2: Any = option(None, parse)
    v1: Any = option(None, parse)
    epsilon: Any = option(None, parse)
    boundary: bool = option(False, options.flag)
    reference_interval: float | None = option(None, _interval)
    pool: str | None = option(None, options.text)
    formula: str | None = option(None, _formula)
    sensitivity: Any = option(None, parse)
    specificity: Any = option(None, parse)
    positive: str | None = option(None, options.text)

    kind: ClassVar[str] = "mixture"
    own_priors: ClassVar[tuple[str, ...]] = (
        *NAMES,
        *ACCURACY_PRIORS,
        "initial",
        "pooled_rate",
        "pool_sd",
        "hazard_ratio",
        "group_sd",
    )

    @property
    def prior_set(self) -> str:
        return self.priors if isinstance(self.priors, str) else self.priors.get("base", "stated")

    def given_priors(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in (*NAMES, *ACCURACY_PRIORS) if getattr(self, name) is not None}
        table = self.priors if isinstance(self.priors, Mapping) else {}
        if twice := set(own) & set(table):
            raise BayespanelError(f"The prior for {listing(twice)} is given twice: as an option and in priors.")
        return own | {name: prior for name, prior in table.items() if name != "base"}

    def prior_sets(self, gap: float) -> dict[str, Any]:
        return {name: {"base": name} for name in PRIOR_SETS}

    def design_states(self) -> DesignStates:
        return DesignStates()

    def with_priors(self, changes: Any) -> Self:
        changes = _set_or_table({} if changes is None else changes, "priors")
        changes = {"base": changes} if isinstance(changes, str) else changes
        cleared: dict[str, Any] = dict.fromkeys((*NAMES, *ACCURACY_PRIORS))
        return replace(self, priors={"base": self.prior_set} | self.given_priors() | changes, **cleared)

    def freed(self, bound: BoundModel, names: Sequence[str]) -> Self:
        if (self.pool or self.formula) and (own := set(names) & set(NAMES)):
            raise BayespanelError(
                f"With pool or formula, the model must know the prior of {listing(own)}. Give it as a prior instead."
            )
        return super().freed(bound, names)

    def _components(self) -> dict[str, Prior]:
        """The prior of each of the six parameters: the user's, or else the set's."""
        given = self.given_priors()
        chosen = PRIOR_SETS[self.prior_set]
        if self.boundary:
            chosen = chosen | _ON_BOUNDARY | {"s1": fixed(0), "v1": _ANY}
        for name in (name for name in NAMES if name in given):
            if not isinstance(given[name], Prior):
                raise options.wrong(f"The prior for {name}", "one prior for all strata", given[name])
            if self.boundary and name in _ON_BOUNDARY:
                raise BayespanelError(f"boundary=True fixes {name}, so it cannot have a prior. Remove one of the two.")
        return {name: given.get(name, chosen[name]).on(PROBABILITY, name) for name in NAMES}

    def validate(self) -> None:
        # On the boundary only V's region matters, so U is checked as if it were as open as can be.
        check_region(self._components() | ({"u1": fixed(1e-12), "u2": fixed(1)} if self.boundary else {}))

    def _graph(self, panel: Panel) -> Graph:
        """The negative state and then the positive, with moves both ways. Data that cannot have those are refused."""
        if len(panel.states) != 2:
            remedy = " Read the data without keep_untested." if UNTESTED in panel.states else ""
            raise BayespanelError(f"Mixture needs two states, but {panel.source} has {listing(panel.states)}.{remedy}")
        if panel.layout == SEROSURVEY:
            raise BayespanelError(f"Mixture needs two visits a person, and {panel.source} is a serosurvey. Use Markov.")
        if {"weights", "cluster"} & set(panel.roles):
            raise BayespanelError("Mixture takes no weights or clusters. Read the data without them, or use Markov.")
        second = panel.states[1] if panel.layout == "tables" else None
        positive = self.positive or positive_state(panel.states) or second
        result = two_state_test(panel.states, panel.states, positive, "Mixture")
        well, sick = (panel.states[k] for k in np.argsort(result))
        return Graph.of([well, sick], [(well, sick), (sick, well)])

    def assemble(self, panel: Panel, by: tuple[str, ...]) -> BoundModel:
        graph, given = self._graph(panel), self.given_priors()
        well, sick = graph.states
        formula = formulas.parse(self.formula or "1")
        scheme = Scheme(has_accuracy(given), self.offered())
        by = with_formula_columns(panel, by, formula)
        observed = observe(panel, by, graph, scheme, Periods(panel), formula.columns)
        others = {name: prior for name, prior in given.items() if name not in NAMES}
        targets = Targets(["all"], np.zeros(2, int), graph.pairs)
        tests = {"test": np.arange(2)} if has_accuracy(given) else {}
        binding = Binding(observed, others, tests, targets, [Formula((), ())])
        parameters = binding.parameters
        self._check_data(observed)

        interval = np.full(parameters.strata, self.reference_interval or observed.typical_gap, float)
        stretch = observed.typical_gap / interval
        beliefs = Beliefs(self._components(), self.boundary, None if (stretch == 1).all() else stretch)
        hints = Hints.none(parameters.strata) if has_accuracy(given) else beliefs.hints(observed.table)
        parts = Components(parameters, beliefs, hints)
        gap = interval[:, None]
        rates = parts.r / gap
        each = stack([parts.q_u / gap, parts.q_v / gap], axis=1)
        quantities = [
            Quantity("rate", rates, pairs=graph.pairs, per_time=1),
            crossed("component_rate", each, ["U", "V"], graph.pairs, per_time=1),
            Quantity("weight", parts.weights, pairs=[(well, None), (sick, None)], term=["U", "U"], scale="logit"),
        ]
        pooling, potential = None, constant(0.0)
        if self.pool or self.formula:  # that distribution takes the place of the set's own prior of incidence
            pooling = declare_pooling(parameters, observed, self.pool, formula)
            log_rate = log_floored(rates[:, 0])
            potential = pooling.log_density(log_rate) - log_induced_density(beliefs, log_rate + np.log(interval))
            quantities += pooling.quantities
        log_rates = log_floored(concatenate([parts.q_v, parts.q_u]) / gap)[:, None]
        all_in_v, all_in_u = each_class_alone(parameters.strata, 2)
        process = ChainProcess(
            graph,
            observed.periods,
            log_rates,
            Chain.of(graph, np.ones(2, bool)),
            entry=two_classes(parts.weights),
            largest_log_rate=np.log(1e4 / gap)[:, None] if self.boundary else None,
            spell_mixes={"U": all_in_u, "V": all_in_v},
        )
        self._explain(binding)
        make = partial(
            BoundMixture,
            log_potential=potential,
            beliefs=beliefs,
            parts=parts,
            interval=interval,
            pooling=pooling,
        )
        return binding.finish(process, binding.predictor(), quantities, (), make)

    def _explain(self, binding: Binding) -> None:
        observed, reference = binding.observed, self.reference_interval
        gaps = observed.typical_gap[observed.is_followed]
        unit = observed.panel.time_unit
        held_for = f"an interval of {reference:g} {unit}s" if reference else "each stratum's own interval"
        binding.assumptions.append(f"The priors start from the set {self.prior_set!r}, and hold for {held_for}.")
        if reference is None and gaps.max() > _EQUAL * gaps.min():
            binding.remarks.append(
                f"The strata have unequal gaps ({gaps.min():.3g} to {gaps.max():.3g} {unit}s) and the priors are per "
                "interval, so a longer gap looks like a lower rate. To compare strata, set "
                f"reference_interval={np.median(gaps):.3g}."
            )
        if reference and not gaps.min() / _FAR_OFF < reference < gaps.max() * _FAR_OFF:
            binding.remarks.append(
                f"reference_interval={reference:g} is far from the gaps in the data ({gaps.min():.3g} to "
                f"{gaps.max():.3g} {unit}s). Check that it is in {unit}s."
            )

    def _check_data(self, observed: Observed) -> None:
        visits, source = observed.visits, observed.panel.source
        if np.bincount(visits.person).max() > 2:
            raise BayespanelError(
                f"Mixture is a model of two-wave data, but people in {source} have more visits. Use Markov(classes=2), "
                "or fit the tables: bp.read(panel.counts(by=...))."
            )
        stayed = np.flatnonzero(observed.table[:, 1, 1])
        if self.boundary and stayed.size and not observed.scheme.has_errors:
            names = listing((f"({observed.stratum_names[s] or 'the table'})" for s in stayed), 5)
            raise BayespanelError(
                f"{source}: under boundary=True nobody stays positive, but n22 is above 0 in {names}. "
                "Fit those without boundary."
            )

    def in_words(self) -> str:
        changed = f", changed for {listing(self.given_priors())}" if self.given_priors() else ""
        sentences = [
            f"A mixture of two Markov chains, P = S U + (I - S) V, with the {self.prior_set!r} priors{changed}.",
            "Two proportions cannot identify six parameters, so the rates depend on the priors at any sample size.",
        ]
        if self.boundary:
            sentences.append("All positives are taken to be treated.")
        if self.reference_interval:
            sentences.append(f"The priors hold for an interval of {self.reference_interval:g}.")
        if self.pool:
            sentences.append(f"Incidence is pooled within each {self.pool}.")
        if self.formula:
            sentences.append(f"Across strata, incidence depends on {self.formula}.")
        return " ".join(sentences)
