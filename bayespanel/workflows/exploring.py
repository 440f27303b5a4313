"""Fitting the plain chain and its rivals, to see how much of the answer the choice of model decides."""

import sys
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.families.chain import ChainModel
from bayespanel.families.markov import Markov
from bayespanel.families.model import Model
from bayespanel.families.two_species import TwoSpecies
from bayespanel.inference.posterior import quiet_fit
from bayespanel.inference.running import settle_seed
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.progress import Budget, OutOfTime
from bayespanel.results.diagnostics import needing_distinct_draws
from bayespanel.results.fit import Fit
from bayespanel.results.leave_one_out import Scores, leave_one_out
from bayespanel.workflows.batch import run, sampler_settings, seeds
from bayespanel.workflows.exploration import Exploration, Trial
from bayespanel.workflows.rivals import PLAIN, Rival, rivals_of

BUDGET = 180.0  # seconds
_PLAIN_MEANING = "Rates do not depend on a person's past."


def explore(
    panel: Panel,
    model: Model | None = None,
    *,
    by: By = None,
    budget: float = BUDGET,
    executor: Any = None,
    seed: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Exploration:
    """Fit the plain chain and the rivals that the data allow, and set their answers side by side.

    An interval takes its model as true, and the choice of model can matter far more than any interval shows. The
    rivals are an imperfect test, seasons, two classes of people (for two surveys, the mixture) and a sojourn law. For
    a serosurvey they are an imperfect test, reversion or none, and a force of infection that changes.

    Parameters
    ----------
    panel
        The data.
    model
        The plain chain, if it needs options such as ``transitions`` or ``formula``. Each rival keeps them. By default
        it is ``bp.Markov()``, or ``bp.TwoSpecies()`` for data on two species.
    by
        Columns that define strata, each with its own parameters.
    budget
        The most seconds to spend. A rival that has not finished by then is stopped, and listed as skipped. The plain
        chain is always finished, and the time for compiling on a new machine does not count.
    executor
        A ``concurrent.futures.Executor`` or a Dask client, to fit the models at the same time. By default they are
        fitted here, one after another.
    seed
        The same seed gives the same draws, on any executor.
    progress
        Whether to print the name of each model as its fit begins.
    **settings
        Options of ``bp.fit`` for every model, such as ``draws``.

    Returns
    -------
    Exploration
        It prints as the answers side by side. It also holds each fit, its checks and score, and what was skipped.

    Examples
    --------
    >>> import bayespanel as bp
    >>> tables = bp.datasets.load("uttar_pradesh")
    >>> found = bp.explore(tables, bp.Markov(lost="lost"), seed=1, progress=False)
    >>> list(found.fits), found.skipped["seasons"]
    (['plain chain'], 'The visits have no dates.')
    """
    result = quietly_explore(panel, model, by, budget, executor, seed, options.flag(progress, "progress"), settings)
    for text in result.warnings:
        warnings.warn(text, BayespanelWarning, stacklevel=2)
    return result


def quietly_explore(
    panel: Panel,
    model: Model | None,
    by: By,
    budget: float,
    executor: Any,
    seed: int | None,
    progress: bool,
    settings: Mapping[str, Any],
) -> Exploration:
    """`explore`, without issuing its warnings."""
    allowed, seed = Budget(options.number(budget, "budget", 0.0)), settle_seed(seed)
    plain = _plain_chain(panel, model)
    bound = plain.bind(panel, by)
    rivals, skipped = rivals_of(plain, panel, bound)
    everyone = [Rival(PLAIN, _PLAIN_MEANING, plain), *rivals]
    attempt = partial(_attempt, panel, by, sampler_settings(dict(settings)), allowed, not bound.observed.hidden_start)
    tasks = {
        rival.name: partial(attempt, rival, own, progress and executor is None)
        for rival, own in zip(everyone, seeds(seed, len(everyone)), strict=True)
    }
    outcomes, failures = run(tasks, executor)
    if PLAIN in failures:
        raise BayespanelError(failures[PLAIN])
    trials = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Trial)}
    late = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, str)}
    failed = {name: f"The fit failed: {message}" for name, message in failures.items()}
    return Exploration(trials=trials, skipped=late | failed | skipped, unfinished=(*late, *failed), seed=seed)


def _plain_chain(panel: Panel, model: Model | None) -> ChainModel:
    if not isinstance(panel, Panel):
        raise options.wrong("The first argument of explore", "a panel, from bp.read", type(panel).__name__)
    if model is None:
        return TwoSpecies() if panel.species else Markov()
    if not isinstance(model, ChainModel):
        raise BayespanelError(
            f"Exploring starts from a plain chain, not from {model!r}. Use a Markov or two-species model: the other "
            "families are among its rivals."
        )
    return model


def _attempt(
    panel: Panel,
    by: By,
    settings: Mapping[str, Any],
    budget: Budget,
    given_first: bool,
    rival: Rival,
    seed: int,
    announce: bool,
) -> Trial | str:
    """The rival's fit, checks and score; or why there was no time for them."""
    advice = f"the budget of {budget.seconds:g} seconds. To fit it too, give a higher budget=."
    is_plain = rival.name == PLAIN
    if budget.is_spent() and not is_plain:
        return f"It was not begun within {advice}"
    if announce:
        print(f"bayespanel: fitting {rival.name!r}", file=sys.stderr, flush=True)
    try:
        with nullcontext() if is_plain else budget.kept():
            fit = quiet_fit(rival.model, panel, by, seed, **settings)
    except OutOfTime:
        return f"It did not finish within {advice}"
    return Trial(fit, rival.meaning, fit.checks(), _scores(fit, given_first))


def _scores(fit: Fit, given_first: bool) -> Scores | None:
    """None for a pseudo-posterior, or one with too few distinct draws."""
    if fit.bound.observed.sampling:
        return None
    try:
        with needing_distinct_draws("The score"):
            return leave_one_out(fit.estimates, given_first=given_first)
    except BayespanelError:
        return None
