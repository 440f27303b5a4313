"""A fit held against its own data: checks, true states and prevalence."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.blocks import Values
from bayespanel.errors import BayespanelError
from bayespanel.panel import units
from bayespanel.results import checks
from bayespanel.results.checks import Check
from bayespanel.results.predictions import Predictor
from bayespanel.results.replicates import draw_readings
from bayespanel.results.result import tidy, users


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inspectable(Predictor):
    """``replicates`` is the number of parameter draws used; ``seed`` is by default the fit's own."""

    @options.strict
    def predictive_check(self, *, replicates: int = 500, seed: int | None = None) -> Check:
        """Observed against replicated transition counts at the actual gaps, with G² and Freeman-Tukey residuals."""
        return checks.predictive_check(self._study, *self._replicates(replicates, seed))

    @options.strict
    def markov_check(self, *, replicates: int = 500, seed: int | None = None) -> Check:
        """Chapman-Kolmogorov residuals against replicates. A negative statistic means that states persist too long."""
        return checks.markov_check(self._study, *self._replicates(replicates, seed))

    @options.strict
    def state_probabilities(self, *, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
        """Each person's ``probability`` of each true ``state`` at each visit, given all their readings."""
        records, visits = self._study.records, self._study.records.visits
        draws = checks.each_draw(self._replicates(replicates, seed)[0])
        chances = sum((self._study.filtered(draw)[0, :, 1] for draw in draws), np.zeros(1)) / len(draws)
        keep = (records.weight > 0) & ~records.is_origin
        who = {
            "subject": visits.ids[visits.person],
            "time": self._shown_times(visits.time),
            "row": visits.row,
        }
        rows = pd.DataFrame(who | {"reading": np.array(records.panel.states, object)[visits.state]})
        return tidy([rows[keep], self._states("state")], {"probability": chances[keep]})

    @options.strict
    def prevalence(self, *, bins: int = 10, replicates: int = 200, seed: int | None = None) -> pd.DataFrame:
        """Observed and expected prevalence over time, among the visits in each bin.

        Time is the clock of the cuts. ``expected`` follows from first visits alone, and ``lower`` and ``upper``
        bound 95% of replicated surveys. States that end follow-up (loss, an exactly timed entry) are not counted.
        """
        study, records = self._study, self._study.records
        if records.gap_held.any():
            raise BayespanelError("Prevalence needs scheduled visits, not exactly timed ones. Use predictive_check().")
        values, rng = self._replicates(replicates, seed)
        live = np.array([state != study.lost and state not in records.how.exact_entry for state in self.states])
        use = (
            (records.weight > 0)
            & ~records.is_origin
            & (records.reading >= 0)
            & live[records.reading]
            & np.isfinite(records.clock)
        )
        clock, weight, bins = records.clock[use], records.weight[use], options.whole(bins, "bins", 1)
        edges = np.unique(clock)
        if edges.size > bins:
            edges = np.unique(np.quantile(clock, np.linspace(0, 1, bins + 1)[1:], method="lower"))
        cell, size = (
            records.stratum[use] * edges.size + np.searchsorted(edges, clock),
            len(records.strata) * edges.size,
        )

        def shares(counts: np.ndarray) -> np.ndarray:
            totals = np.column_stack([np.bincount(cell, column, size) for column in counts[:, live].T])
            return totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)

        means, replicated, one_hot = [], [], np.eye(len(self.states))
        for draw in checks.each_draw(values):
            chances = np.nan_to_num(checks.reading_chances(study, draw, blind=True)[use]) * live + 1e-300
            chances /= chances.sum(axis=1, keepdims=True)
            means.append(shares(chances * weight[:, None]))
            again = (
                rng.multinomial(weight, chances)
                if weight.max() > 1
                else one_hot[draw_readings(study, draw, rng)[0][use]]
            )
            replicated.append(shares(again))
        people = np.bincount(cell, weight, size)
        time = np.bincount(cell, weight * clock, size) / np.maximum(people, 1)
        on_time = records.periods.column is None and records.periods.clock != "study"
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
        columns = {
            "time": np.repeat(self._shown_times(time) if on_time else time / records.periods.scale, live.sum()),
            "visits": np.repeat(people.astype(int), live.sum()),
            "observed": shares(one_hot[records.reading[use]] * weight[:, None]),
            "expected": np.mean(means, axis=0),
        }
        axes = [users(records.strata), pd.DataFrame(index=range(edges.size)), self._states("state")[live]]
        table = tidy(axes, columns | {"lower": lower, "upper": upper})
        return table[table["visits"] > 0].reset_index(drop=True)

    def _replicates(self, count: int, seed: int | None) -> tuple[Values, np.random.Generator]:
        rng = np.random.default_rng(self.seed if seed is None else options.whole(seed, "seed", 0))
        return self._plausible(options.whole(count, "replicates", 1), rng), rng

    def _shown_times(self, times: np.ndarray) -> np.ndarray:
        """As dates, if the data's times were dates."""
        if self.panel.epoch is None:
            return times
        seconds = np.round(times * units.length_of(self.time_unit, "day") * 86_400).astype("timedelta64[s]")
        return np.datetime64(self.panel.epoch, "s") + seconds
