"""Two species in one host: the models Q, M and L of Cohen & Singer (1979), and independence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayespanel import options
from bayespanel.core.autodiff.expression import Expr, constant, exp, log_floored, stack
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.observation.outcomes.declaring import Levels
from bayespanel.core.observation.outcomes.settings import Outcome
from bayespanel.core.observation.scheme import single_states
from bayespanel.core.parameters.blocks import Dims
from bayespanel.core.parameters.priors import PROBABILITY, Prior, default_rate
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.process.graph import Graph
from bayespanel.core.regression.effects import Targets
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.chain import Baseline, ChainModel, base_name, free_rates
from bayespanel.families.model import TWO_STATES, DesignStates, option
from bayespanel.families.option_texts import with_shared_options
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import species_states

# By species: gain and loss alone, then gain and loss beside the other species.
_MOVES = ((0, 1), (1, 0), (2, 3), (3, 2), (0, 2), (2, 0), (1, 3), (3, 1))
_CONSTRAINTS = {
    "Q": "all eight rates are free",
    "M": "each species' gain plus loss is the same with and without the other",
    "L": "each species' gain times loss is the same with and without the other",
    "independent": "neither species affects the other",
}
_UNNAMED = ("species 1", "species 2")


def _two_names(value: Any, name: str) -> tuple[str, ...]:
    names = options.texts(value, name)
    if len(names) != 2:
        raise options.wrong(name, "two names", value)
    return names


@with_shared_options
@dataclass(frozen=True, kw_only=True, repr=False)
class TwoSpecies(ChainModel):
    """Rates of gaining and losing each of two species in one host, and whether one suppresses the other.

    The four states are neither species, the first alone, the second alone, and both. One species changes at a time, so
    there are eight rates. Read the data with a column for each species, as in ``state=["malariae", "falciparum"]``. The
    models Q, M and L are those of Cohen and Singer (1979). Give every option by name.

    Parameters
    ----------
    constraint
        How each species' rates may change when the other is present. Under ``"Q"``, the default, all eight rates are
        free. Under ``"M"`` the sum of its gain and loss stays the same, and under ``"L"`` their product does. Under
        ``"independent"`` neither species affects the other.
    species
        The names of the two species, in order. By default they are taken from the data, or else are "species 1" and
        "species 2".
    priors
        What you believe before seeing the data, as a dict by parameter, written as for ``bp.Markov``. Model Q has
        ``rate``. Model M has ``total`` (gain plus loss) and ``share`` (gain over that total). Model L has ``gain``,
        ``loss`` and ``d`` (the gain alone over the gain beside the other species). Independence has ``gain`` and
        ``loss``. All but ``rate`` may be given by species. The manual's page on priors lists the defaults.
    formula
        Covariates and random intercepts of the rates, written as for ``bp.Markov``: one text for all the rates, or a
        dict. Rates share their effects, so that the constraint holds for everyone. Under Q the dict's keys are
        transitions. Under L and independence they are ``"<species> gain"`` and ``"<species> loss"``. Under M a key is a
        species, and its effects act on all four of that species' rates. By default everyone has the same rates.
    cuts
        The times or dates at which the rates change, in rising order. Between cuts the rates are constant. If only some
        rates change, give a dict of lists, with the keys that ``formula`` takes.
    sensitivity
        The chance that the test finds a species that is present. Give a number or a prior, or a dict of them by
        species. By default it is 1.
    specificity
        The chance that the test does not report a species that is absent. Give a number or a prior, or a dict of them
        by species. By default it is 1.

    Examples
    --------
    A ``d`` above 1 means that the species is suppressed by the other:

    >>> import bayespanel as bp
    >>> mixed = bp.datasets.load("garki_mixed_species")
    >>> summary = bp.mle(bp.TwoSpecies(constraint="L"), mixed).summary()
    >>> print(summary.query("quantity == 'd'")[["term", "estimate"]].round(1).to_string(index=False))
          term  estimate
      malariae       0.6
    falciparum       1.5
    """

    constraint: str = option("Q", lambda value, name: options.choice(value, name, _CONSTRAINTS))
    species: Sequence[str] | None = option(None, _two_names)

    kind: ClassVar[str] = "two-species"
    own_priors: ClassVar[tuple[str, ...]] = ("rate", "total", "share", "gain", "loss", "d")
    target_accept: ClassVar[float] = 0.95

    def design_states(self) -> DesignStates:
        return super().design_states()._replace(species=tuple(self.species or _UNNAMED))

    def rate_priors(self) -> tuple[str, ...]:
        return {"Q": ("rate",), "M": ("total",)}.get(self.constraint, ("gain", "loss"))

    def own_graph(self, panel: Panel | None) -> Graph:
        states = species_states(self.species or _UNNAMED) if panel is None else self._in_order(panel)
        return Graph.of(states, [(states[i], states[j]) for i, j in _MOVES])

    def _in_order(self, panel: Panel) -> list[str]:
        """The data's labels for neither, the first species, the second and both."""
        states = [state for state in single_states(panel, self.state_sets or {}) if state != self.lost]
        if self.outcomes and not panel.species:
            names = self.species or (list(self.outcomes) if len(self.outcomes) == 2 else _UNNAMED)
            if set(states) <= set(species_states(names)):
                return list(species_states(names))
        if len(states) != 4:
            raise BayespanelError(
                f"TwoSpecies needs four states, but {panel.source} has {listing(states)}. Read one column for each "
                "species with state=[first, second], or name all four in order with states=."
            )
        if panel.species and self.species and tuple(self.species) != panel.species:
            raise BayespanelError(f"species must be those of the data, in order: {listing(panel.species)}.")
        if {"neither", "both"} <= set(states):
            states = list(species_states(panel.species or self._named_in(states)))
        elif not self.species and sorted(states) not in (list("0123"), list("1234")):
            raise BayespanelError(
                f"Confirm that {listing(states)} mean neither, the first species, the second and both, by naming "
                "them with species=. To change their order, read the data with states=."
            )
        return states

    def _named_in(self, states: Sequence[str]) -> list[str]:
        names = [state for state in states if state not in ("neither", "both")]
        if self.species and set(self.species) != set(names):
            raise BayespanelError(f"species must be those of the data: {listing(names)}.")
        return list(self.species or names)

    def _names(self, graph: Graph) -> list[str]:
        return list(graph.states[1:3] if graph.states[0] == "neither" else self.species or _UNNAMED)

    def tests(self, graph: Graph) -> Mapping[str, Ints]:
        """One test for each species, with its right result for neither, the first alone, the second alone and both."""
        others = [-1] * (len(graph.states) - 4)  # no test applies to loss
        first, second = self._names(graph)
        return {first: np.array([0, 1, 0, 1, *others]), second: np.array([0, 0, 1, 1, *others])}

    def levels(self, graph: Graph, silent: Sequence[str], outcome: Outcome) -> Levels:
        """An outcome measures the species that it names. Of two that name none, each measures one, in order."""
        tests = self.tests(graph)
        outcomes = Outcome.each_of(self.outcomes)
        is_in_order = len(outcomes) == 2 and not any(each.species or each.name in tests for each in outcomes)
        species = list(tests)[outcomes.index(outcome)] if is_in_order else outcome.species or outcome.name
        if species not in tests:
            raise BayespanelError(
                f"Say which of {listing(tests)} the outcome {outcome.name!r} is of, as in "
                f"{{'family': {outcome.family!r}, 'species': {next(iter(tests))!r}}}."
            )
        return Levels(tests[species], list(TWO_STATES), True)

    def targets(self, graph: Graph) -> Targets:
        if self.constraint == "Q":
            return super().targets(graph)
        parts = [""] * 4 if self.constraint == "M" else [" gain", " loss"] * 2
        shared = [name + part for name in self._names(graph) for part in parts] + graph.labels[len(_MOVES) :]
        labels = list(dict.fromkeys(shared))
        return Targets(labels, np.array([labels.index(label) for label in shared]), graph.pairs)

    def baseline(self, binding: Binding, periods: Dims) -> Baseline:
        parameters, gap = binding.parameters, binding.observed.typical_gap
        if self.constraint == "Q":
            return Baseline(free_rates(binding, periods), frozenset("MLQ"))
        dims = {**periods, "species": self._names(binding.observed.graph)}

        def rate(name: str, shape: float = 0.5) -> Expr:
            return parameters.add(name, dims, lambda stratum, _: default_rate(gap[stratum], shape)).reshape(
                parameters.strata, -1, 2
            )

        if self.constraint == "M":  # with these defaults every rate has the prior that it has under Q
            total = rate("total", 1.0)
            share = parameters.add(
                "share", {**dims, "other": ["without", "with"]}, Prior("beta", (0.5, 0.5)), domain=PROBABILITY
            )
            share = share.reshape(parameters.strata, -1, 2, 2)
            rates = total[..., None, None] * stack([share, 1.0 - share])
        else:
            gain = rate("gain")
            loss = rate("loss")
            root = constant(1.0)
            if self.constraint == "L":
                d = parameters.add(base_name(binding, "d", periods), dims, Prior("lognormal", (0.0, 1.5)), key="d")
                root = exp(0.5 * log_floored(d)).reshape(parameters.strata, -1, 2)
            rates = stack([gain * root, loss / root, gain / root, loss * root])
        return Baseline(rates.reshape(parameters.strata, -1, 8), frozenset({self.constraint} - {"independent"}))

    def quantities(self, binding: Binding, rates: Expr) -> list[Quantity]:
        """How far each species is suppressed by the other."""
        if self.constraint == "independent":
            return []
        names = self._names(binding.observed.graph)
        gain, loss, gain_beside, loss_beside = (rates[:, [k, 4 + k]] for k in range(4))
        suppression = gain - gain_beside
        if self.constraint == "Q":
            suppression = stack([suppression, loss_beside - loss]).reshape(-1, 4)
            names = [f"{name} {part}" for name in names for part in ("gain", "loss")]
            size = Quantity("contrast", suppression, term=names, scale="identity", per_time=1)
        elif self.constraint == "M":
            size = Quantity("epsilon", suppression, term=names, scale="identity", per_time=1)
        else:
            size = Quantity("d", gain / gain_beside, term=names)
        return [
            size,
            Quantity("prob_suppressed", suppression, term=names, scale="sign"),
            Quantity("prob_enhanced", -suppression, term=names, scale="sign"),
        ]

    def in_words(self) -> str:
        meaning = _CONSTRAINTS[self.constraint]
        return f"Two species in one host, model {self.constraint}: {meaning}.{self.option_words()}"
