"""Does the model fit? The data against replicates, by time, gap, covariate and history. A method of the fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespanel import options
from bayespanel.core.observation.observed import Observed
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.formula import MOST_HARMONICS
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel import units
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.serosurvey import AGE_BELOW, AGE_MIN, YEAR
from bayespanel.results.binned import Bins, for_checks, in_bins
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.estimates import Fitted, generator_for
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.predictive_checks import timed_events
from bayespanel.results.residuals import CANNOT_TEST, Outcome, Residuals, residuals_of
from bayespanel.results.snapshots import latest_where

LEVEL = 0.05  # for all the checks together
_REPLICATES = 1000
_FIFTHS, _TENTHS = 5, 10
_MOST_COLUMNS = 30
_MOST_CELLS = 1600  # a column's levels times the pairs of states
_PARTS_OF_A_YEAR = 8  # four parts cannot show two peaks a year at every phase
_DAYS_FOR_A_SEASON = 540  # that the data must span for the season to be told from a trend
MARKOV_CHECK = "the Markov assumption"
_FADING = 0.6  # a reading's weight in memory, against the next one's
_OURS = ("transition counts", "time", "season", "gap length", MARKOV_CHECK, "time in the state", "treatment")
_IMPERFECT_TEST = "an imperfect test (sensitivity, specificity)"
_CANNOT = "The model has a parameter for everything that this compares, or the data vary too little or too much in it."


class _Grouping(NamedTuple):
    name: str
    group: Ints  # by gap
    advice: str
    is_ordered: bool = False


class _Finding(NamedTuple):
    check: str
    outcome: Outcome
    advice: str  # for when it fails


@options.strict
@with_shared_options
def checks(fit: Fitted, /, *, seed: int | None = None) -> pd.DataFrame:
    """Ask whether the model fits the data, and learn what to try if it does not.

    The data are compared with surveys simulated from the fit: overall, and then by time, by the length of the gap
    between visits, by the person's history and by each other column. Passing never shows that a model is right.

    Parameters
    ----------
    {seed}

    Returns
    -------
    pandas.DataFrame
        A row for each ``check``, with its ``p_value``, its ``verdict`` and any ``advice``. The verdict is
        ``"passed"``, ``"failed"`` or ``"cannot test"``. The last means that the model has a parameter for everything
        compared, or that the data do not vary in it. The p-values allow for the number of checks, so a model that is
        right fails one or more about 1 time in 20.

    Examples
    --------
    The rates in this cohort change with age, which a model with constant rates misses.

    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("simulated_cohort"))
    >>> fit.checks().set_index("check").loc["time", "verdict"]
    'failed'
    """
    findings = list(_findings(fit, generator_for(fit, seed)))
    tested = [each.check for each in findings if not np.isnan(each.outcome.p_value)]
    # Most faults of a model show as memory, and only faintly, so that check takes half of the level.
    weights = {name: max(len(tested) - 1, 1) if name == MARKOV_CHECK else 1 for name in tested}
    rows: list[tuple[str, float, str, str | None]] = []
    for name, outcome, advice in findings:
        p_value = np.minimum(outcome.p_value * sum(weights.values()) / weights.get(name, 1), 1.0)
        if p_value < LEVEL:
            rows.append((name, p_value, "failed", advice))
        elif outcome.freedom:
            rows.append((name, p_value, "passed", None))
        else:
            rows.append((name, np.nan, "cannot test", _CANNOT))
    return pd.DataFrame(rows, columns=["check", "p_value", "verdict", "advice"]).astype({"advice": "str"})


def _findings(fit: Fitted, rng: np.random.Generator) -> Iterator[_Finding]:
    """Each check that applies, before any allowance for their number."""
    estimates = for_checks(fit.estimates)
    observed, residuals = estimates.bound.observed, residuals_of(estimates, rng, _REPLICATES)
    remedies = _Remedies(observed, estimates.bound.predictor.design, isinstance(fit.estimates, PosteriorDraws))
    yield _Finding("transition counts", overall(residuals, np.zeros(residuals.start.size, int)), remedies.overall)
    if residuals.start.size:
        for grouping in _groupings(observed, residuals, remedies):
            yield _Finding(
                grouping.name, _outcome(grouping, observed, residuals, _has_an_open_end(fit)), grouping.advice
            )
        if observed.scheme.treated:
            outcome = residuals.test(observed.is_treated[residuals.start].astype(int), residuals.last_read)
            yield _Finding("treatment", outcome, "Give efficacy a prior, or try another length of protection.")
    if observed.gap_held.any():
        yield _Finding("time in the state", _timed_outcome(fit, rng), remedies.sojourns)
    else:
        yield from _distributions(fit, rng)


def _timed_outcome(fit: Fitted, rng: np.random.Generator) -> Outcome:
    """Whether exactly timed events come as expected, early and late in a spell. It needs a simple sample."""
    if fit.bound.observed.sampling:
        return CANNOT_TEST
    _, (seen, expected, _) = timed_events(fit.bound, [fit.estimates.best()], rng)
    is_compared = expected >= 1
    g2, cells = 2 * special.kl_div(seen, expected)[is_compared].sum(), int(is_compared.sum())
    return Outcome(special.chdtrc(cells, g2), cells) if cells else CANNOT_TEST


def _distributions(fit: Fitted, rng: np.random.Generator) -> Iterator[_Finding]:
    """Whether each outcome that is a number falls into its tenths as often as it should."""
    for each in fit.bound.observation.outcomes.measurements:
        if each.outcome.categories:
            continue
        estimates = in_bins(fit.estimates, [Bins.of(each, fit.bound.observed, _TENTHS)])
        residuals, name = residuals_of(estimates, rng, _REPLICATES), each.outcome.name
        together = np.zeros(residuals.start.size, int)
        outcome = residuals.test(together, together) if together.size else CANNOT_TEST
        advice = f"Try another family for {name} or its logarithm, another state, or covariates in outcome_formula."
        yield _Finding(f"the distribution of {name}", outcome, advice)


def overall(residuals: Residuals, group: Ints) -> Outcome:
    """Whether the counts in the groups are missed, after refitting or as the fit stands.

    The second matters because a model with a parameter for every count can still miss, at a boundary or under a prior.
    """
    if not residuals.start.size:
        return CANNOT_TEST
    refitted, as_it_is = (residuals.test(group, residuals.last_read, refit=refit) for refit in (True, False))
    misses = as_it_is.p_value if refitted.freedom or as_it_is.p_value < LEVEL else np.nan
    return Outcome(np.fmin(refitted.p_value, misses), refitted.freedom)


def _has_an_open_end(fit: Fitted) -> bool:
    found = zip(fit.bound.quantities, fit.estimates.limits or (), strict=False)
    return any(limits.is_open.any() for quantity, limits in found if quantity.checked)


def _outcome(grouping: _Grouping, observed: Observed, residuals: Residuals, at_boundary: bool) -> Outcome:
    """Test for any difference between the groups, and also with more power for the likeliest kind of difference.

    The likeliest kind takes a ``share`` of the level. Refitting is linear, so ``at_boundary`` it could explain a trend
    away with a rate below zero. The trend is then tested as the fit stands too.
    """
    group, from_state = grouping.group, residuals.last_read
    varies_within_a_stratum = row_codes(residuals.stratum, group).max() > row_codes(residuals.stratum).max()
    if not varies_within_a_stratum:
        return CANNOT_TEST
    anything = residuals.differ(group)
    if grouping.name == MARKOV_CHECK:
        expected, share = residuals.lean(_remembered(observed)[residuals.since]), 0.9
    elif grouping.is_ordered and group.max() > 1:
        trend = (group - group.max() / 2) * (group >= 0)
        expected, share = residuals.test(np.zeros_like(group), from_state, along=trend), 0.5
        if at_boundary and expected.freedom:
            as_it_is = residuals.test(np.zeros_like(group), from_state, along=trend, refit=False)
            expected = expected._replace(p_value=np.fmin(expected.p_value, as_it_is.p_value))
    else:
        return anything
    if not (anything.freedom and expected.freedom):
        return anything if anything.freedom else expected
    return Outcome(min(anything.p_value / (1 - share), expected.p_value / share), anything.freedom)


def failures(table: pd.DataFrame) -> list[str]:
    """A warning for each failed check, the clearest first."""
    found = []
    for row in table[table["verdict"] == "failed"].sort_values("p_value", kind="stable").itertuples():
        size = "p < 0.001" if row.p_value < 0.001 else f"p = {row.p_value:.3f}"
        found.append(f"The model does not fit: the check of {row.check} fails ({size}). {row.advice}")
    return found


class _Remedies:
    """What to try next, of what this model takes."""

    def __init__(self, observed: Observed, design: Design, is_posterior: bool) -> None:
        self._design, self._is_posterior = design, is_posterior
        self._scheme = scheme = observed.scheme
        self._person = observed.panel.roles.get("person")
        is_semi_markov = "sojourn" in scheme.offered
        has_outcomes = scheme.silent is not None
        errors = {} if scheme.has_errors or has_outcomes else {"sensitivity": _IMPERFECT_TEST}
        law = "another sojourn law" if is_semi_markov else "a sojourn law (SemiMarkov)"
        first = "Try covariates in formula" if "constraint" in scheme.offered else f"Try {law}"  # species have no laws
        self.sojourns = scheme.remedies(first, classes="classes of people (classes)")
        self.history = scheme.remedies(first, **errors, classes="classes of people (classes)")
        is_a_table = len(observed.graph.pairs) == 2 and np.bincount(observed.visits.person).max() <= 2
        may_mix = is_a_table and not (has_outcomes or observed.is_serosurvey)
        for_outcomes = ", another state, or fewer outcomes (they may be related within a state)" if has_outcomes else ""
        self.overall = scheme.remedies(
            f"Follow any other check that fails, or try looser priors or fixed values{for_outcomes}",
            transitions="other transitions",
            constraint="another constraint",
            classes="classes of people (classes, or Mixture)" if may_mix else "classes of people (classes)",
        )

    def over(self, what: str, clock: str = "", curve: str = "") -> str:
        if "cuts" in self._scheme.offered:
            return f"Rates change with {what}. Try cuts{clock}" + (f", or {curve} in formula." if curve else ".")
        return f"Rates change with {what}. " + self._scheme.remedies(
            "Try strata (by)", formula="a term for it in formula"
        )

    def curve_in(self, column: str, written: str) -> str:
        has_one = any(factor.column == column for factor in self._design.splines)
        if not self._is_posterior:  # which a penalised curve needs
            return f"with bp.fit, s({written})"
        return f"a higher df in s({written})" if has_one else f"s({written})"

    def season(self) -> str:
        design = self._design
        own = [at for at, factor in enumerate(design.factors) if factor.transform == "season"]
        if not own:
            return self.over("the season", " at the seasons' dates", "season(1), or season(2) for two peaks a year,")
        harmonics = max(dict(design.factors[at].settings)["k"] for at in own)
        curves = [f"season({harmonics + 1})"] if harmonics < MOST_HARMONICS else []
        if not design.used[own].any(axis=0).all():
            curves.append("a season in the other rates")
        return self.over("the season in a way that the model misses", " at the seasons' dates", " or ".join(curves))

    def covariate(self, name: str, term: str) -> str:
        if self._scheme.silent is not None:
            return f"Rates or outcomes differ by {name}. Try {term} in formula or outcome_formula."
        if name == self._person:
            return f"People differ, in all their strains alike. Try {term} in formula."
        return f"Rates differ by {name}. " + self._scheme.remedies(f"Try by={name!r}", formula=f"{term} in formula")


def _groupings(observed: Observed, residuals: Residuals, remedies: _Remedies) -> Iterator[_Grouping]:
    """Ways to group the gaps. Each rests only on what was known as a gap began, and on its length if planned."""
    yield from (_of_a_serosurvey if observed.is_serosurvey else _of_follow_up)(observed, residuals, remedies)
    yield from _of_covariates(observed, residuals, remedies)


def _of_a_serosurvey(observed: Observed, residuals: Residuals, remedies: _Remedies) -> Iterator[_Grouping]:
    start, weight, covariates = residuals.start, residuals.weight, observed.visits.covariates
    curve = "a higher df in s()" if observed.periods.courses else "s(age) or s(year) in formula"
    advice = observed.scheme.remedies(
        f"Seroprevalence does not rise with age as it should. Try {curve}",
        cuts="cuts",
        transitions="reversion (transitions)",
        specificity=_IMPERFECT_TEST,
    )
    yield _Grouping("age", _binned(observed.visits.time[start + 1], weight, _TENTHS), advice, is_ordered=True)
    if YEAR in covariates:
        advice = "The surveys differ. Try s(year) in formula, or cuts with clock='calendar'."
        yield _Grouping(YEAR, _binned(covariates[YEAR].to_numpy()[start], weight), advice, is_ordered=True)


def _of_follow_up(observed: Observed, residuals: Residuals, remedies: _Remedies) -> Iterator[_Grouping]:
    panel, visits, start, weight = observed.panel, observed.visits, residuals.start, residuals.weight
    advice = remedies.over("time", curve=remedies.curve_in(panel.roles.get("time", "time"), "time"))
    yield _Grouping("time", _binned(visits.time[start], weight), advice, is_ordered=True)
    length = np.where(residuals.is_watched, 0.0, visits.time[start + 1] - visits.time[residuals.since])
    if panel.epoch is not None and np.ptp(visits.time) * units.length_of(panel.time_unit, "day") > _DAYS_FOR_A_SEASON:
        middle = np.where(residuals.is_watched, visits.time[start], visits.time[residuals.since] + length / 2)
        yield _Grouping("season", (panel.calendar(middle) % 1 * _PARTS_OF_A_YEAR).astype(int), remedies.season())
    is_by_age = observed.is_origin[start].all() or np.unique(residuals.last_read).size == 1
    by_age = f"If the gaps are ages: {remedies.over('age or with the calendar')} Otherwise: " if is_by_age else ""
    yield _Grouping("gap length", _binned(length, weight), by_age + remedies.history, is_ordered=True)
    yield _Grouping(MARKOV_CHECK, _histories(observed, residuals), "The past matters. " + remedies.history)


def _of_covariates(observed: Observed, residuals: Residuals, remedies: _Remedies) -> Iterator[_Grouping]:
    panel, visits, start, weight = observed.panel, observed.visits, residuals.start, residuals.weight
    own: set[Any] = {*observed.flag_columns, *observed.strata}
    own |= {AGE_MIN, AGE_BELOW, YEAR} if observed.is_serosurvey else set()
    own |= {panel.roles.get("weights"), panel.roles.get("cluster")}
    for name in [name for name in visits.covariates if name not in own][:_MOST_COLUMNS]:
        column, title = visits.covariates[name].iloc[start], f"column {name}" if name in _OURS else name
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.nunique()
            has_too_many = levels * len(observed.graph.states) ** 2 > _MOST_CELLS
            codes = np.zeros(len(column), int) if has_too_many else column.cat.codes.to_numpy()
            yield _Grouping(title, codes, remedies.covariate(name, f"(1|{name})" if levels > 5 else name))
            continue
        if name.casefold().startswith("age"):
            unit = " and its unit in clock_unit" if panel.time_unit != units.UNNAMED else ""
            advice = remedies.over(name, f" with clock={name!r}{unit}", remedies.curve_in(name, name))
        else:
            advice = remedies.covariate(name, f"{name} or bs({name})" if column.nunique() > _FIFTHS else name)
            if set(column.dropna().unique()) <= {0, 1} and "treated" in observed.scheme.offered:
                advice += f" If it marks a treatment, give treated={name!r}."
        yield _Grouping(title, _binned(column.to_numpy(), weight), advice, is_ordered=True)


def _binned(values: Reals, weight: Ints, bins: int = _FIFTHS) -> Ints:
    """Codes for a few groups of about equal size, and one for missing values."""
    is_known = np.isfinite(values)
    edges = distinct = np.unique(values[is_known])
    if edges.size > bins + 1:
        levels = np.arange(1, bins) / bins
        edges = np.quantile(values[is_known], levels, weights=weight[is_known], method="inverted_cdf")
        edges = np.minimum(edges, distinct[-2])  # most may share the largest value
    return np.where(is_known, np.searchsorted(edges, values), -1)


def _histories(observed: Observed, residuals: Residuals) -> Ints:
    """By gap: 0 at a first reading; then 1 if the state never changed, 2 if it once did, and 3 if it just has."""
    visits, reading = observed.visits, observed.reading
    is_read = (reading >= 0) & ~observed.is_origin
    before = np.roll(latest_where(is_read), 1)
    has_past = np.roll(visits.so_far(is_read), 1) & ~visits.is_first
    changed = is_read & has_past & (reading != reading[before])
    return (has_past.astype(int) + visits.so_far(changed) + changed)[residuals.since]


def _remembered(observed: Observed) -> Reals:
    """By visit and state: how much more than usual the person's earlier readings were of it, the latest counting most.

    A missed infection, a class of people and a long-tailed sojourn all bring such readings back.
    """
    visits, is_read = observed.visits, (observed.reading >= 0) & ~observed.is_origin
    shown = np.eye(len(observed.graph.states))[observed.reading] * is_read[:, None]
    usual = shown.sum(axis=0) / max(is_read.sum(), 1)
    excess, memory = shown - usual * is_read[:, None], np.zeros(shown.shape)
    for lag in range(1, 9):
        memory += _FADING ** (lag - 1) * np.roll(excess, lag, axis=0) * (visits.position >= lag)[:, None]
    return memory
