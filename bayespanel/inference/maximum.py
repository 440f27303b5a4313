"""Maximum likelihood, one stratum at a time."""

from collections import defaultdict
from typing import Any

import numpy as np

from bayespanel import options
from bayespanel.core.observation.emission import USUAL_ERROR_PRIOR
from bayespanel.core.parameters.priors import each_prior
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import some
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.model import Model, require_model
from bayespanel.inference.curvature import Objective, ascend, information, restricted
from bayespanel.inference.running import announced, opening_warnings, settle_seed
from bayespanel.kernels.compiling import Reals
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel
from bayespanel.results.diagnostics import beyond_the_chain, not_embeddable, place, row_label, sentence
from bayespanel.results.mle_fit import MleFit
from bayespanel.results.optimum import STEP, Optimum

_BELOW, _ABOVE = 24.0, 16.0  # how far a free coordinate may go from its start
_FLAT = 1e-3  # a curvature this small is a standard error above 30 on the log scale
_SAME = 1e-3  # log-likelihoods this close are one optimum
_MOST_STARTS = 40


@announced
def mle(model: Model, panel: Panel, *, by: By = None, seed: int | None = None, starts: int = 3) -> MleFit:
    """Maximise the likelihood that `fit` uses. Of the priors, only fixed values and hard ranges apply.

    Parameters
    ----------
    by : str or list of str, optional
        Columns that define strata.
    seed : int, optional
        For the starting points.
    starts : int
        The least number of searches. If they disagree, more are made until the best has been found five times.

    Examples
    --------
    >>> import bayespanel as bp
    >>> round(bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"), by=["surveys", "age"]).log_likelihood, 2)
    -12073.15
    """
    seed, starts = 0 if seed is None else settle_seed(seed), options.whole(starts, "starts", 1)
    bound = require_model(model).bind(panel, by)
    bound.refuse_mle()
    space, rng = Coordinates(bound.parameters, for_sampling=False), np.random.default_rng(seed)
    strata, found = len(bound.observed.strata), opening_warnings(panel, bound)
    estimate, heights = space.start.copy(), np.zeros(strata)
    steps = np.zeros((3, np.bincount(space.stratum, minlength=1).max(), space.size))
    for s, density in enumerate(bound.stratum_likelihoods(space)):
        free = np.flatnonzero(space.stratum == s)
        objective = restricted(density, space.start, free)
        heights[s], best, repeated = _search(objective, space.start[free], starts, rng)
        if not np.isfinite(heights[s]):
            raise BayespanelError(
                f"{place(bound, s)}The data are impossible at the fixed values. Check them and their time unit."
            )
        if not repeated:
            found.append(
                sentence(
                    bound,
                    s,
                    f"{_MOST_STARTS} searches did not agree, so a higher maximum may exist. "
                    "Raise starts, or use bp.fit.",
                )
            )
        heights[s], estimate[free], steps[:, : free.size, free] = _examine(objective, best, space.start[free])
    backwards = -steps * np.array([1, 1, 0])[:, None, None]  # a step into a boundary is paired with the estimate
    moves = np.stack([steps, backwards], axis=2).reshape(6 * steps.shape[1], space.size)
    optimum = Optimum(bound, space.values(np.vstack([estimate, estimate + moves])), heights)
    found += _status_warnings(optimum) + bound.posterior_warnings(some(optimum.values, slice(1)))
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


def _has_density(given: Any) -> bool:
    """Whether the user has set a prior that is more than a value or a range."""
    return any(
        prior.family not in ("fixed", "uniform") and prior is not USUAL_ERROR_PRIOR for prior in each_prior(given)
    )


def _search(objective: Objective, start: Reals, least: int, rng: np.random.Generator) -> tuple[float, Reals, bool]:
    """The best of several searches, and whether it was found more than once."""
    results: list[tuple[float, Reals]] = []
    for count in range(1, max(least, _MOST_STARTS) + 1):
        point = start + rng.normal(size=start.size) * (0.0 if count == 1 else 1.0)
        results.append(ascend(objective, point, start - _BELOW, start + _ABOVE, 1e-8))
        top = max(height for height, _ in results)
        equals = [result for result in results if result[0] >= top - _SAME]
        hits = len(equals)
        if count >= least and hits >= min(count, 5):
            break
    # Of optima that the data cannot tell apart, such as mirror images, take the one nearest the start.
    height, best = min(equals, key=lambda result: float(np.linalg.norm(result[1] - start)))
    return height, best, hits > 1 or count == 1


def _examine(objective: Objective, x: Reals, start: Reals) -> tuple[float, Reals, Reals]:
    """Refine an optimum. Returns its height, its place, and the three kinds of step that `Optimum` describes."""
    low, high = start - _BELOW, start + _ABOVE
    height, x = ascend(objective, x, low, high, 1e-15)
    side = np.zeros(x.size)
    for k in range(x.size):  # is the likelihood as high at one end of the coordinate, and only one?
        ends = [np.where(np.arange(x.size) == k, end, x) for end in (low, high)]
        level = [objective(end)[0] >= height - 1e-7 for end in ends]
        if sum(level) == 1:
            side[k], x = (-1.0, ends[0]) if level[0] else (1.0, ends[1])
    free = np.flatnonzero(side == 0)
    inside = restricted(objective, x, free)
    if side.any():
        height, x[free] = ascend(inside, x[free], low[free], high[free], 1e-15)
    curvatures, axes = np.linalg.eigh(information(inside, x[free]))
    firm = curvatures > _FLAT
    newton = x[free] + axes[:, firm] @ (inside(x[free])[1] @ axes[:, firm] / curvatures[firm])
    if (better := inside(newton)[0]) >= height:
        height, x[free] = better, newton
    steps = np.zeros((3, x.size, x.size))
    steps[0][: firm.sum(), free] = STEP * (axes[:, firm] / np.sqrt(curvatures[firm])).T
    steps[1][: (~firm).sum(), free] = STEP * axes[:, ~firm].T
    steps[2] = np.diag(side)
    return height, x, steps


def _status_warnings(optimum: Optimum) -> list[str]:
    bound = optimum.bound
    names: dict[tuple[int, str], list[str]] = defaultdict(list)
    for quantity, values in zip(bound.quantities, optimum.reported, strict=True):
        if quantity.checked:
            columns = optimum.interval(values, quantity.scale, 0.95)
            for s, row in np.argwhere(columns["status"] != "ok"):
                status = columns["status"][s, row]
                limit = f" ({columns['estimate'][s, row]:g})" if status == "boundary" else ""
                names[s, status].append(row_label(quantity, row) + limit)
    traces, found = not_embeddable(bound), []
    for (s, status), labels in sorted(names.items()):
        text = (
            f"the estimate is on the boundary for {listing(labels)}, where the usual interval does not apply. "
            "Use bp.fit for one."
        )
        if status == "none":
            why = (
                f"the table has trace {traces[s]:.3f}, and no Markov chain gives 1 or less. {beyond_the_chain(bound)}"
                if s in traces
                else (
                    "the likelihood is flat, or keeps rising as they change. Use bp.fit with priors, or a simpler model"
                )
            )
            text = f"no finite maximum-likelihood estimate exists for {listing(labels)}: {why}."
        found.append(sentence(bound, s, text))
    return found
