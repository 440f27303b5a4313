"""The Markov chain with any states and transitions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayespanel.core.autodiff.expression import Expr, stack
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.observation.emission import two_state_test
from bayespanel.core.parameters.blocks import Dims
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.errors import listing, unknown
from bayespanel.families.chain import Baseline, ChainModel, free_rates
from bayespanel.families.states import StateModel
from bayespanel.panel.states import positive_state


@dataclass(frozen=True, kw_only=True, repr=False)
class Markov(StateModel, ChainModel):
    """A continuous-time Markov chain seen at visits.

    Parameters
    ----------
    transitions : list of str, optional
        Such as ``["1 -> 2", "2 -> 1", "2 -> 3"]``. By default, two states with moves both ways.
    lost : str, optional
        The state that means lost to follow-up. Every state in which people are followed gets a transition to it,
        unless ``transitions`` has some.
    formula : str or dict, optional
        Covariates and random intercepts, for all transitions or by transition: ``"sex + (1|village)"``.
        A covariate keeps its value from the start of each gap, but ``season(1)`` and ``s(age)`` change through it.
        ``cut(age, [5, 15])`` makes groups of a number.
    max_step : float, optional
        The longest step in which ``season()`` and ``s()`` are integrated. By default a fit chooses it.
    initial_formula : str, optional
        The covariates of the true state at the first visit, when that is hidden. By default those of the rates, and
        the period at entry; ``"1"`` for none.
    drop_incomplete : bool
        Leave out visits that lack a covariate, rather than refuse them.
    cuts : list or dict, optional
        Times or dates at which the rates change; or such a list for each transition that changes.
    clock, clock_unit : str, optional
        What the cuts lie on, if not the time column: ``"study"`` (time since the person's first visit),
        ``"calendar"`` (the year, in a serosurvey) or a column such as age; and its unit, if not the data's.
    smooth : bool
        Tie the periods' log rates together by a random walk.
    effects_by_period : bool
        Let hazard ratios differ between periods.
    treated : str, optional
        A 0/1 column marking the visits after which the person was treated; or ``"positive"``, if all positives were.
    efficacy : prior, optional
        The chance that a dose clears the infection; 1 by default.
    protection : float, optional
        How long a dose keeps new infections off, in the data's time unit.
    exact_entry : list of str, optional
        States whose every entry is exactly timed, such as death or admission to hospital.
    entered : str, optional
        A 0/1 column marking the rows that are such entries. It is needed only to tell a new entry from a later visit.
    exact_times : bool or str
        Every transition is seen when it happens; or a 0/1 column marking the rows that end such gaps.
    state_sets : dict, optional
        Labels that mean "one of these states": ``{"alive": ["1", "2"]}``. A label ``"1|2"`` needs no entry.
    origin : str, optional
        The state that everyone was in at time 0.
    sensitivity, specificity : prior, optional
        Of the test. One that is not given is 1.
    positive : str, optional
        The state that the test detects, when the labels do not make it plain.
    misclassification : dict or list, optional
        ``{"true -> read": prior}``, or a list of such errors, each with the prior Beta(1, 9).
    error_free : str, optional
        A 0/1 column marking readings that are known to be right.
    error_formula : str, optional
        Covariates of the odds of each error, taken at the visit that is read.
    outcomes : dict, optional
        The family of each measurement that the data were read with: ``{"titre": "lognormal", "pcr": "binary"}``.
        The others are categorical, normal, t, gamma, weibull, exponential, beta, poisson, negative-binomial, binomial
        and beta-binomial. In place of a family, a dict may add ``trials``, ``order`` or ``categories``.
    outcome_formula : str or dict, optional
        Covariates of each outcome's location in each state, for all outcomes or by name.
    shared : dict, optional
        Ties, nested as priors are: ``{"rate": [["2 -> 3", "3 -> 4"]], "hazard_ratio": {"sex": "all"}}``. A minus sign
        before a label gives an effect the opposite sign, and ``"strata"`` shares a parameter across those of ``by``.
    classes : 2 or "mover-stayer", optional
        Latent classes of people.
    legacy : bool
        Define the model as the first release did. `bayespanel.load` sets it for the saved fits that need it.
    priors : dict, optional
        By name, then optionally by transition, term or state: ``{"rate": {"1 -> 2": between(0.01, 0.5)}}``.

    Examples
    --------
    >>> Markov(transitions=["well -> ill", "ill -> well", "ill -> dead"], exact_entry=["dead"])
    Markov(exact_entry=['dead'], transitions=['well -> ill', 'ill -> well', 'ill -> dead'])
    """

    kind: ClassVar[str] = "markov"
    own_priors: ClassVar[tuple[str, ...]] = ("rate",)

    def validate(self) -> None:
        super().validate()
        if self.transitions and not self.lost:
            for name, keyed in (("formula", self.formula), ("the priors for 'rate':", self.given_priors().get("rate"))):
                for key in keyed if isinstance(keyed, Mapping) else ():
                    if "->" in key and tidy_label(key) not in self.transitions:
                        raise unknown(f"transition in {name}", key, self.transitions)

    def baseline(self, binding: Binding, periods: Dims) -> Baseline:
        return Baseline(free_rates(binding, periods), frozenset(binding.observed.graph.labels))

    def has_stated_prior(self, binding: Binding, periods: Dims) -> np.ndarray:
        find, each = binding.parameters.find, periods.get("period", [])
        return np.array([find("rate", [label, *each]) is not None for label in binding.targets.labels])

    def quantities(self, binding: Binding, rates: Expr) -> list[Quantity]:
        graph = binding.observed.graph
        live = graph.live(self.lost)
        if not self.lost or len(live) != 2 or not (self.positive or positive_state(live)):
            return []
        result = two_state_test(graph.states, live, self.positive, "lost")
        sick, well = (graph.states[list(result).index(value)] for value in (1, 0))
        if not {(well, sick), (sick, well)} <= set(graph.pairs):
            return []
        gain, loss = (rates[:, graph.pairs.index(pair)] for pair in ((well, sick), (sick, well)))
        return [
            Quantity("equilibrium_prevalence", stack([gain / (gain + loss)]), pairs=[(sick, None)], scale="logit"),
            Quantity("episode_length", stack([1.0 / loss]), pairs=[(sick, None)], per_time=-1),
        ]

    def in_words(self) -> str:
        moves = (
            f"the transitions {listing(self.transitions, 30)}" if self.transitions else "two states and moves both ways"
        )
        return f"A continuous-time Markov chain with {moves}.{self.option_words()}"
