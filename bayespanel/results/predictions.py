"""Quantities derived from a fit, as tidy tables with intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.process.dynamics import ByClass, Process
from bayespanel.core.process.sojourn_laws import Spells
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.data import By
from bayespanel.panel.text import number_label
from bayespanel.results.result import text_frame, tidy, unit_label, users
from bayespanel.results.tabulation import Rows, Tabulator, Times, class_axis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Predictor(Tabulator):
    """The methods here share these options.

    covariates : dict or DataFrame
        Rows to predict for; by default the baseline, which a column then describes.
        A grouping that is left out means a typical group.
    average : bool
        Give the mean over those rows: the quantity standardised to that population. Columns of a DataFrame
        that the model does not use are then passed over.
    start : number or date
        The point on the clock of the cuts from which time runs, written as the cuts are; by default 0.
    time_unit : str
        Of ``t`` and of results; by default the data's.
    prob : float
        Of the intervals.
    """

    @options.strict
    def rates(
        self,
        *,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Transition rates, in every period."""
        axes = [self._periods(), self._pairs()]
        return self._predict(lambda process, _: process.rates(), axes, "log", covariates, average, prob, time_unit, 1)

    @options.strict
    def transition_probabilities(
        self,
        t: Times,
        *,
        start: Any = None,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """P(t): the probability of being in state ``to`` a time ``t`` after being in state ``from``."""
        (axis, times), at = self._times(t, time_unit), self._start(start)

        def compute(process: Process, _: Ints) -> ByClass:
            return {None: np.stack([process.transition(t, at) for t in times], axis=2)}

        return self._predict(
            compute, [axis, self._states("from"), self._states("to")], "logit", covariates, average, prob
        )

    @options.strict
    def time_in_state(
        self,
        t: Times,
        *,
        start: Any = None,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The expected time spent in each ``state`` over a time ``t``, by the state ``from`` which it began."""
        (axis, times), at = self._times(t, time_unit), self._start(start)

        def compute(process: Process, _: Ints) -> ByClass:
            return {None: np.stack([process.occupancy(t, at) / (t or 1.0) for t in times], axis=2)}

        axes = [axis, self._states("from"), self._states("state")]
        table = self._predict(compute, axes, "logit", covariates, average, prob)  # of the share of the time
        columns = table.columns.intersection(["estimate", "lower", "upper", "se"])
        table[columns] = table[columns].mul(table["t"], axis=0)
        return table.assign(unit=self._unit(time_unit)[0])

    @options.strict
    def sojourn(
        self,
        *,
        quantile: float | None = None,
        start: Any = None,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The mean length of a stay in each state that can be left; or, for a semi-Markov model, a ``quantile``."""
        at, moving = self._start(start), ~self._study.records.graph.absorbing

        def compute(process: Process, _: Ints) -> ByClass:
            if quantile is None:
                return {label: means[..., moving] for label, means in process.sojourn(at).items()}
            level = options.number(quantile, "quantile", 1e-6, 1 - 1e-6)
            return {None: _spells(process, "quantile").quantile(level)[..., moving]}

        return self._predict(compute, [self._states("state")[moving]], "log", covariates, average, prob, time_unit, -1)

    @options.strict
    def hazard(
        self,
        t: Times,
        *,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """For a semi-Markov model: the rate of each transition after a time ``t`` in the state."""
        axis, times = self._times(t, time_unit)

        def compute(process: Process, _: Ints) -> ByClass:
            return {None: np.stack([_spells(process, "hazard").hazard(t) for t in times], axis=2)}

        return self._predict(compute, [axis, self._pairs()], "log", covariates, average, prob, time_unit, 1)

    @options.strict
    def next_state(
        self, *, start: Any = None, covariates: Rows = None, average: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """The probability that a stay in state ``from`` ends with a move to state ``to``."""
        at = self._start(start)
        return self._predict(
            lambda process, _: process.next_state(at), [self._pairs()], "logit", covariates, average, prob
        )

    @options.strict
    def equilibrium(self, *, covariates: Rows = None, average: bool = False, prob: float = 0.95) -> pd.DataFrame:
        """The long-run prevalence of each state, at each period's rates and without loss to follow-up."""
        graph, lost = self._study.records.graph, self._study.lost
        kept = np.array([state != lost for state in graph.states])
        if (graph.absorbing & kept).any():
            raise BayespanelError(
                f"Nobody leaves {listing(np.array(graph.states)[graph.absorbing & kept])}, so there is no "
                "equilibrium prevalence. Name a state that means loss with lost=, or use transition_probabilities."
            )
        initial, without = self._initial(None, None), graph.states.index(lost) if lost else None

        def compute(process: Process, s: Ints) -> ByClass:
            return {None: process.equilibrium(initial[s], without)[..., kept]}

        return self._predict(
            compute, [self._periods(), self._states("state")[kept]], "logit", covariates, average, prob
        )

    @options.strict
    def event_rates(
        self,
        t: Times = 0.0,
        *,
        initial: Mapping[str, float] | str | None = None,
        within: By = None,
        start: Any = None,
        covariates: Rows = None,
        average: bool = False,
        time_unit: str | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Events per person in the whole population, a time ``t`` after a survey; ``math.inf`` for the long run.

        ``initial`` is the share in each state at the survey. By default it is each stratum's own. To standardise,
        give one dict for all, or ``"pooled"`` for the share in all strata that agree in the columns ``within``.
        With covariates or cuts there is no default.
        """
        long_run = 1e7 * self._study.records.typical_gap.max() / self._unit(time_unit)[1]
        given = options.items(t, "t")
        axis, times = self._times([long_run if value == np.inf else value for value in given], time_unit)
        shares, at = self._initial(initial, within), self._start(start)
        has_groups = self._study.records.columns or self._study.records.periods.given
        if has_groups and initial is None and any(value != np.inf for value in given):
            raise BayespanelError(
                "With covariates or cuts, the stratum's prevalence need not be that of the people predicted for. "
                "Give theirs, as in initial={state: share}, or choose the whole sample's with initial='pooled'."
            )

        def compute(process: Process, s: Ints) -> ByClass:
            return {None: np.stack([process.event_rates(t, at, shares[s]) for t in times], axis=2)}

        axes = [axis.assign(t=np.array(given, float)), self._pairs()]
        return self._predict(compute, axes, "log", covariates, average, prob, time_unit, 1)

    @options.strict
    def contrast(self, a: Any, b: Any, *, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The difference ``a - b`` and ratio ``a / b`` of the baseline rates of two strata, in every period.

        Name each by a dict of ``by`` columns, or by its labels in order. Strata are paired on any columns left
        out, so ``contrast({"age": "<1"}, {"age": "44+"})`` compares two ages in every survey.
        """
        strata, (unit, length) = self._study.records.strata, self._unit(time_unit)
        chosen = [_stratum_choice(strata, side) for side in (a, b)]
        if set(chosen[0]) != set(chosen[1]):
            raise BayespanelError("Both sides of a contrast must name the same columns.")
        rest = [name for name in strata if name not in chosen[0]]
        sides = [
            {tuple(strata.loc[s, rest]): s for s in strata.index[(strata[list(side)] == pd.Series(side)).all(axis=1)]}
            for side in chosen
        ]
        keys = [key for key in sides[0] if key in sides[1]]
        if not keys:
            raise BayespanelError(f"No two strata match {chosen[0]} and {chosen[1]}. See the by columns of summary().")
        nobody = pd.DataFrame(index=range(len(keys)))
        rates = [
            self._study.process(self._values, np.array([side[key] for key in keys]), nobody).rates() for side in sides
        ]
        first, second = self._apart(*(np.stack(list(by_class.values()), axis=2) * length for by_class in rates))
        rows = [users(text_frame(keys, rest)), *class_axis(rates[0]), self._periods(), self._pairs()]
        tables = []
        with np.errstate(all="ignore"):
            measures = [("difference", first - second, "identity", 1), ("ratio", first / second, "log", 0)]
        for name, values, scale, per_time in measures:
            axes = [text_frame([[name]], ["quantity"]), *rows]
            tables.append(
                tidy(
                    axes,
                    self._interval(values, scale, self._prob(prob)) | {"unit": unit_label(unit, per_time)},
                )
            )
        return self._with_baseline(pd.concat(tables, ignore_index=True).astype({"unit": "str"}))


def _spells(process: Process, what: str) -> Spells:
    if process.spells is None:
        raise BayespanelError(f"{what} is for SemiMarkov fits. In this model hazards are the rates: see rates().")
    return process.spells


def _stratum_choice(strata: pd.DataFrame, choice: Any) -> dict[str, str]:
    if not strata.shape[1]:
        raise BayespanelError(
            "This fit has no strata to contrast. Fit with by=; "
            "for a covariate in the formula, the ratio is the hazard_ratio row of summary()."
        )
    if not isinstance(choice, Mapping):
        labels = options.items(choice, "A stratum")
        if len(labels) != strata.shape[1]:
            raise options.wrong("A stratum", f"a dict, or one label for each of {listing(strata)}", choice)
        choice = dict(zip(strata, labels, strict=True))
    chosen = {name: label if isinstance(label, str) else number_label(label) for name, label in choice.items()}
    for name, label in chosen.items():
        if name not in strata:
            raise unknown("column of the strata", name, strata)
        if label not in set(strata[name]):
            raise unknown(f"level of {name!r}:", label, strata[name].unique())
    return chosen
