"""Maximum likelihood, one stratum at a time."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.emission import USUAL_ERROR_PRIOR
from bayespanel.core.parameters.priors import each_prior
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import select_draws
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.hard_priors import without_smooth_priors
from bayespanel.families.model import Model, require_model
from bayespanel.inference.quicker import quicker_options
from bayespanel.inference.refining import maximised_finely, step_warnings
from bayespanel.inference.running import announced, opening_warnings, settle_seed
from bayespanel.inference.verdicts import limit_warnings
from bayespanel.kernels import threads
from bayespanel.kernels.compiling import Reals
from bayespanel.optimise.curvature import restricted
from bayespanel.optimise.data_limits import EXACT, ROUGH, data_limits
from bayespanel.optimise.profile import FINDING_LIMITS
from bayespanel.optimise.sandwich import root, score_variance
from bayespanel.optimise.search import ABOVE, BELOW, STEP, Climbs, examine, pressing, search
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel
from bayespanel.progress import counted, shown
from bayespanel.results.curves import season_warnings
from bayespanel.results.diagnostics import beyond_the_chain, not_embeddable, place, row_label, sentence
from bayespanel.results.mle_fit import MleFit
from bayespanel.results.optimum import Optimum
from bayespanel.results.option_docs import with_shared_options

_MANY_STARTS = 20
_FEW_DATA = 500  # of `BoundModel.size`


@announced
@with_shared_options
def mle(
    model: Model,
    panel: Panel,
    *,
    by: By = None,
    seed: int | None = None,
    starts: int = 3,
    cores: int | None = None,
    progress: bool = True,
) -> MleFit:
    """Estimate the rates by maximum likelihood.

    This is quicker than ``bp.fit``, and uses the same likelihood. Of the priors, only fixed values and hard ranges
    apply. It cannot fit random effects, ``s()`` curves or the mixture model.

    Parameters
    ----------
    {model, panel, by}
    seed
        A whole number that fixes the points from which the searches start. The default is 0.
    starts
        The least number of searches for the maximum. With classes of people, and usually with measured outcomes, at
        least 20 are made. If the searches disagree, up to 40 more are made, until five have found the best maximum.
    {cores, progress}

    Returns
    -------
    MleFit
        The estimates, with confidence intervals. Start with its ``summary()``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> fit = bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"), by=["surveys", "age"])
    >>> round(fit.log_likelihood, 2)
    -12073.15
    """
    seed, starts = 0 if seed is None else settle_seed(seed), options.whole(starts, "starts", 1)
    cores = None if cores is None else options.whole(cores, "cores", 1)
    options.flag(progress, "progress")
    bound = require_model(model).bind(panel, by)
    with shown(progress, partial(quicker_options, model, bound, "mle")), threads.at_most(cores):
        return _maximised(model, bound, panel, by, seed, starts)


def _maximised(model: Model, bound: BoundModel, panel: Panel, by: By, seed: int, starts: int) -> MleFit:
    find = partial(_highest, seed=seed, starts=starts)
    model, bound, estimate, doubts = maximised_finely(model, bound, panel, by, find)
    space = Coordinates(bound.parameters, for_sampling=False)
    optimum = _with_limits(bound, without_smooth_priors(model, panel, bound), space, estimate)
    found = opening_warnings(panel, bound) + doubts + step_warnings(bound, optimum.central())
    found += _status_warnings(optimum) + bound.posterior_warnings(select_draws(optimum.values, slice(1)))
    found += season_warnings(optimum)
    if ignored := [name for name, prior in model.given_priors().items() if _has_density(prior)]:
        found.append(
            f"Maximum likelihood does not use the priors for {listing(ignored)}: "
            "those parameters are estimated freely. Fix them, or use bp.fit."
        )
    return MleFit(
        model=model,
        panel=panel,
        by=by_names(by),
        seed=seed,
        warnings=found,
        estimates=optimum,
        parameter_count=space.size,
    )


def _with_limits(bound: BoundModel, plain: BoundModel, space: Coordinates, estimate: Reals) -> Optimum:
    """The optimum near the ``estimate``, with the data's limits. ``plain`` is the model without its smooth priors."""
    # Exact limits are needed only if they take the place of others. On few data, a rough pass first saves nothing.
    accuracies = (EXACT,) if bound.size < _FEW_DATA else (ROUGH, EXACT)
    for _ in counted(range(3), "maximum", FINDING_LIMITS, least=1):  # a profile may lead to a higher maximum
        optimum, estimate = _examine(bound, space, estimate)
        higher = estimate.copy()
        for accuracy in counted(accuracies, "pass", FINDING_LIMITS, least=1):
            optimum = replace(optimum, limits=data_limits(plain, accuracy, best=higher if plain is bound else None))
            if not optimum.needs_profiles or (higher != estimate).any():
                break
        if (higher == estimate).all():
            break
        estimate = higher
    return optimum


def _highest(bound: BoundModel, seed: int, starts: int) -> tuple[Reals, list[str]]:
    """Search from a few starts, and from many if the model, or what those few find, suggests other maxima."""
    bound.refuse_mle()
    space = Coordinates(bound.parameters, for_sampling=False)
    climbs: dict[int | None, Climbs] = defaultdict(dict)  # by stratum, so that a wider search repeats none
    least = max(starts, _MANY_STARTS) if bound.may_have_other_maxima() else starts
    estimate, doubts = _search(bound, space, least, seed, climbs)
    if least < _MANY_STARTS and bound.may_have_other_maxima(space.values(estimate[None])):
        estimate, doubts = _search(bound, space, _MANY_STARTS, seed, climbs)
    return estimate, doubts


def _search(
    bound: BoundModel, space: Coordinates, least: int, seed: int, climbs: dict[int | None, Climbs]
) -> tuple[Reals, list[str]]:
    """The highest maximum that is found in each stratum, and warnings where it was seldom found."""
    estimate, doubts, rng = space.start.copy(), [], np.random.default_rng(seed)
    for s, free, density in bound.separate_likelihoods(space):
        objective, start = restricted(density, space.start, free), space.start[free]
        is_sound = bound.soundness(space, free)
        look = partial(search, leeway=space.leeway[free], least=least, rng=rng, is_sound=is_sound, made=climbs[s])
        best = look(objective, start)
        for _ in range(8):  # the range is only a guard, so move it if it is in the way
            if not (is_held := pressing(objective, best.x, start)).any():
                break
            start = np.where(is_held, best.x, start)
            best = look(objective, start)
        if not np.isfinite(best.height):
            raise BayespanelError(
                f"{place(bound, s)}The data are impossible at the fixed values. Check them and their time unit."
            )
        if best.hits < min(best.searches, 3):
            text = f"only {best.hits} of {best.searches} searches found the best maximum, so a higher one may exist."
            doubts.append(sentence(bound, s, f"{text} Raise starts, or use bp.fit."))
        estimate[free] = best.x
    return estimate, doubts


def _examine(bound: BoundModel, space: Coordinates, near: Reals) -> tuple[Optimum, Reals]:
    """The optimum that is ``near`` a point, and its coordinates."""
    estimate, sampling, effective = near.copy(), bound.observed.sampling, 0.0
    is_out_of_range = (near < space.start - BELOW) | (near > space.start + ABOVE)
    start = np.where(is_out_of_range, near, space.start)
    directions = space.size if bound.is_joint else np.bincount(space.stratum, minlength=1).max()
    steps = np.zeros((3, directions, space.size))  # by kind, as `Optimum` has them; separate strata step together
    for s, free, density in bound.separate_likelihoods(space):
        objective = restricted(density, space.start, free)
        _, estimate[free], steps[:, : free.size, free] = examine(objective, near[free], start[free])
        if sampling:  # in units of the information, the variance of the score is the sandwich
            axes = steps[0, : free.size][:, free].any(axis=1).sum()
            own = steps[0, :axes] * np.isin(np.arange(space.size), free)
            sandwich = score_variance(bound, space, estimate, own, s) / STEP**2
            steps[0, :axes] += root(sandwich, 1e-6) @ own - own
            effective += (np.trace(sandwich) + free.size - axes) * sampling.scale[s or 0] / sampling.mean_weight
    backwards = -steps * np.array([1, 1, 0])[:, None, None]  # a step into a boundary is paired with the estimate
    moves = np.stack([steps, backwards], axis=2).reshape(6 * directions, space.size)
    values = space.values(np.vstack([estimate, estimate + moves]))
    heights = bound.by_stratum(select_draws(values, slice(1)))[0] * (sampling.scale if sampling else 1.0)
    return Optimum(bound, values, heights, effective if sampling else None), estimate


def _has_density(given: Any) -> bool:
    """Whether the user has set a prior that is more than a value or a range."""
    return any(
        prior.family not in ("fixed", "uniform") and prior is not USUAL_ERROR_PRIOR for prior in each_prior(given)
    )


def _status_warnings(optimum: Optimum) -> list[str]:
    bound, explained = optimum.bound, []
    names: dict[tuple[int, str], list[str]] = defaultdict(list)
    for at, (quantity, values) in enumerate(zip(bound.quantities, optimum.reported, strict=True)):
        columns = optimum.summary_columns(at, values, 0.95) or optimum.interval(values, quantity.scale, 0.95)
        explained.append(columns["status"] != "ok")
        if quantity.checked:
            for s, row in np.argwhere(explained[-1] & bound.observed.is_followed[:, None]):
                status = columns["status"][s, row]
                limit = f" ({columns['estimate'][s, row]:g})" if status == "boundary" else ""
                names[s, status].append(row_label(quantity, row) + limit)
    traces = not_embeddable(bound)
    found = [
        sentence(bound, s, _status_in_words(bound, status, labels, traces.get(s)))
        for (s, status), labels in sorted(names.items())
    ]
    return found + limit_warnings(optimum, explained)


def _status_in_words(bound: BoundModel, status: str, labels: list[str], trace: float | None) -> str:
    """``trace`` is that of the stratum's table, if no Markov chain can give it."""
    if status == "boundary":
        return (
            f"the estimate is on the boundary for {listing(labels)}, so the summary's interval is from the "
            "profile likelihood. Predictions take the estimate as known; bp.fit does not."
        )
    if trace is None:
        why = "the likelihood is flat, or keeps rising as they change. Use bp.fit with priors, or a simpler model"
    else:
        why = f"the table has trace {trace:.3f}, and no Markov chain gives 1 or less. {beyond_the_chain(bound)}"
    return f"no finite maximum-likelihood estimate exists for {listing(labels)}: {why}."
