"""Quantities derived from a fit, as tidy tables with intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.models.packing import firsts, row_codes
from bayespanel.models.process import ByClass, Process
from bayespanel.models.spells import Spells
from bayespanel.panel.panel import By, by_names, number_label
from bayespanel.results.result import Result, text_frame, tidy, unit_label, users

type Rows = Mapping[str, Any] | pd.DataFrame | None
Times = float | Sequence[float]
Compute = Callable[[Process, Ints], ByClass]  # from a process and its rows' strata
_CHUNK = 100_000  # draws times rows, at once


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Predictor(Result):
    """The methods here share these options.

    covariates : dict or DataFrame
        Rows to predict for; by default the baseline. A grouping that is left out means a typical group.
    average : bool
        Give the mean over those rows: the quantity standardised to that population.
    start : number or date
        The point on the clock of the cuts from which time runs; by default 0.
    time_unit : str
        Of times given and of results; by default the data's.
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
            return {None: np.stack([process.occupancy(t, at) for t in times], axis=2)}

        axes = [axis, self._states("from"), self._states("state")]
        return self._predict(compute, axes, "log", covariates, average, prob, time_unit, -1)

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
        """
        long_run = 1e7 * self._study.records.typical_gap.max() / self._unit(time_unit)[1]
        given = options.items(t, "t")
        axis, times = self._times([long_run if value == np.inf else value for value in given], time_unit)
        shares, at = self._initial(initial, within), self._start(start)

        def compute(process: Process, s: Ints) -> ByClass:
            return {None: np.stack([process.event_rates(t, at, shares[s]) for t in times], axis=2)}

        axes = [axis.assign(t=np.array(given, float)), self._pairs()]
        return self._predict(compute, axes, "log", covariates, average, prob, time_unit, 1)

    @options.strict
    def contrast(self, a: Any, b: Any, *, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The difference ``a - b`` and ratio ``a / b`` of the baseline rates of two strata.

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
        first, second = self._apart(*(self._reported[0][:, [side[key] for key in keys]] * length for side in sides))
        tables = []
        with np.errstate(all="ignore"):
            measures = [("difference", first - second, "identity", 1), ("ratio", first / second, "log", 0)]
        for name, values, scale, per_time in measures:
            axes = [text_frame([[name]], ["quantity"]), users(text_frame(keys, rest)), self._pairs()]
            tables.append(
                tidy(
                    axes,
                    self._interval(values, scale, self._prob(prob)) | {"unit": unit_label(unit, per_time)},
                )
            )
        return pd.concat(tables, ignore_index=True).astype({"unit": "str"})

    def _states(self, name: str) -> pd.DataFrame:
        return text_frame([[state] for state in self.states], [name])

    def _pairs(self) -> pd.DataFrame:
        return text_frame(self._study.records.graph.pairs, ["from", "to"])

    def _periods(self) -> pd.DataFrame:
        periods = self._study.records.periods
        return (
            text_frame([[label] for label in periods.labels], ["period"]) if periods.given else pd.DataFrame(index=[0])
        )

    def _times(self, t: Times, time_unit: str | None) -> tuple[pd.DataFrame, Reals]:
        times = np.array([options.number(value, "t", 0.0) for value in options.items(t, "t")])
        if not times.size:
            raise options.wrong("t", "one time or more", t)
        return pd.DataFrame({"t": times}), times * self._unit(time_unit)[1]

    def _start(self, start: Any) -> float:
        return 0.0 if start is None else self._study.records.periods.position(start, "start")

    def _initial(self, initial: Mapping[str, float] | str | None, within: By) -> Reals:
        """By stratum and state: the share at the first survey."""
        records = self._study.records
        if within is not None and initial != "pooled":
            raise BayespanelError("within has no effect without initial='pooled'.")
        if isinstance(initial, Mapping):
            return np.tile(shares_by_state(initial, self.states), (len(records.strata), 1))
        counts = records.table.sum(axis=2) + 1e-12 * ~records.graph.absorbing
        if self._study.initial is not None:  # readings may be wrong, so the true shares are estimated
            shares = np.median(self._study.evaluate([self._study.initial], self._values)[0], axis=0)
            counts = shares * counts.sum(axis=1, keepdims=True)
        if initial is not None:
            options.choice(initial, "initial", ["pooled"])
            for name in set(by_names(within)) - set(self.by):
                raise unknown("column in within", name, self.by)
            pool = row_codes(np.zeros(len(counts)), *(records.strata[name] for name in by_names(within)))
            counts = pd.DataFrame(counts).groupby(pool).transform("sum").to_numpy()
        return counts / counts.sum(axis=1, keepdims=True)

    def _rows(self, covariates: Rows, average: bool) -> pd.DataFrame:
        if covariates is None:
            if average:
                raise BayespanelError("average=True needs covariates: the population to average over.")
            return pd.DataFrame(index=[0])
        model = self._study.effects.covariates
        known = list(dict.fromkeys([*model.names, *(name for grouping in model.groupings for name in grouping)]))
        rows: pd.DataFrame = covariates
        if not isinstance(covariates, pd.DataFrame):
            given = {
                name: options.items(value, name) for name, value in options.table(covariates, "covariates").items()
            }
            size = max(map(len, given.values()), default=1)
            if any(len(values) not in (1, size) for values in given.values()):
                raise options.wrong("covariates", "single values, or lists of one length", covariates)
            rows = pd.DataFrame({name: values * (size // len(values)) for name, values in given.items() if values})
        for name in rows:
            if name not in known:
                raise unknown("covariate of this model", name, known)
        if (missing := [name for name in model.names if name not in rows]) or rows.empty:
            raise BayespanelError(f"covariates needs at least one row, with a value for {listing(missing or known)}.")
        return rows.reset_index(drop=True)

    def _predict(
        self,
        compute: Compute,
        axes: list[pd.DataFrame],
        scale: str,
        covariates: Rows,
        average: bool,
        prob: float,
        time_unit: str | None = None,
        per_time: int = 0,
    ) -> pd.DataFrame:
        study, rows, (unit, length) = self._study, self._rows(covariates, average), self._unit(time_unit)
        strata, weight = study.records.strata, np.ones(len(rows))
        if options.flag(average, "average"):
            codes = row_codes(*(rows[name] for name in rows))
            rows, weight = rows.iloc[firsts(codes)], np.bincount(codes) / len(rows)
        stratum, row = np.divmod(np.arange(len(strata) * len(rows)), len(rows))
        step = max(1, _CHUNK // len(next(iter(self._values.values()))))
        parts, totals, prob = [], np.zeros(0), self._prob(prob)
        for at in range(0, stratum.size, step):
            s, r = stratum[at : at + step], row[at : at + step]
            by_class = compute(study.process(self._values, s, rows.iloc[r].reset_index(drop=True)), s)
            values = np.stack(list(by_class.values()), axis=2) * length**per_time
            if not average:
                parts.append(self._interval(values, scale, prob))
                continue
            totals = totals if at else np.zeros((len(values), len(strata), *values.shape[2:]))
            for k in range(s.size):
                totals[:, s[k]] += weight[r[k]] * values[:, k]
        parts = parts or [self._interval(totals, scale, prob)]
        columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        classes = [] if None in by_class else [text_frame([[label] for label in by_class], ["class"])]
        table = tidy([users(strata), *[users(rows)] * (not average), *classes, *axes], columns)
        return table.assign(unit=unit_label(unit, per_time)) if per_time else table


def shares_by_state(initial: Mapping[str, float], states: Sequence[str]) -> Reals:
    """A distribution over states; of two states, one may be left to take the rest."""
    for state in set(options.table(initial, "initial")) - set(states):
        raise unknown("state in initial", state, states)
    shares = np.array([options.number(initial.get(state, 0.0), f"initial[{state!r}]", 0.0, 1.0) for state in states])
    if len(states) == 2 and len(initial) == 1:
        shares[[state not in initial for state in states]] = 1 - shares.sum()
    if not np.isclose(shares.sum(), 1.0):
        raise options.wrong("initial", "shares that add up to 1", initial)
    return shares / shares.sum()


def _spells(process: Process, what: str) -> Spells:
    if process.spells is None:
        raise BayespanelError(f"{what} is for SemiMarkov fits. In this model hazards are the rates: see rates().")
    return process.spells


def _stratum_choice(strata: pd.DataFrame, choice: Any) -> dict[str, str]:
    if not strata.shape[1]:
        raise BayespanelError("This fit has no strata to contrast. Fit with by=.")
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
