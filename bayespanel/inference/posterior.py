"""Posterior fits."""

import inspect
from functools import partial
from typing import Any

import numpy as np

from bayespanel import limits, options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError
from bayespanel.families.model import Model
from bayespanel.inference import laplace, through_pymc
from bayespanel.inference.finishing import finished
from bayespanel.inference.quicker import quicker_options
from bayespanel.inference.refining import bound_finely
from bayespanel.inference.running import announced, settle_seed
from bayespanel.kernels import threads
from bayespanel.optimise import nuts
from bayespanel.optimise.centring import centred
from bayespanel.optimise.modes import starting_at_the_highest
from bayespanel.optimise.ridges import along_ridges
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.progress import shown
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.fit import Fit
from bayespanel.results.option_docs import with_shared_options

_CAREFUL = 0.95  # the least target_accept with random effects or a ridge, where the posterior narrows towards one end
_MOST_CORRELATED = 150  # free coordinates; past this, adapting to correlations costs more than it gives
_LARGE = 1000  # of `BoundModel.size`: from here a gradient costs more than the Python that a climb needs


@announced
@with_shared_options
def fit(
    model: Model,
    panel: Panel,
    *,
    by: By = None,
    seed: int | None = None,
    method: str = "nuts",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    log_likelihood: bool = False,
    progress: bool = True,
) -> Fit:
    """Estimate the rates by Bayesian inference, and check the result.

    The fit warns of any quantity that the data say little about, or that the sampler did not explore well. Those
    warnings stay in ``fit.warnings``. To ask whether the model suits the data, call ``fit.checks()`` afterwards.

    Parameters
    ----------
    {model, panel, by}
    seed
        A whole number that fixes the random draws, so that the same call gives the same result on the same machine.
        By default a new one is chosen, and kept in ``fit.seed``.
    method
        ``"nuts"``, the default, draws from the posterior with the No-U-Turn sampler. ``"laplace"`` is a quick
        approximation for well-informed models, and warns when it fails its own check. ``"pymc"`` has PyMC compile
        the model and sample it, as ``"nuts"`` does by itself for a prior that needs PyMC.
    draws
        The number of draws to keep from each chain.
    tune
        The number of warm-up draws in each chain, which are not kept. The default is 500.
    chains
        The number of independent runs of the sampler. Their agreement is what R-hat measures.
    {cores}
    target_accept
        Raise this towards 1 if the fit warns that draws diverged: the sampler then takes smaller steps. The default
        is from 0.8 to 0.95, depending on the model. It is 0.95 with random effects, or where the accuracy of a test
        trades against the rates.
    log_likelihood
        Whether to add each person's log-likelihood to ``fit.idata``, for use in ArviZ. In a table of counts, each
        transition is one person. ``bp.compare`` does not need this.
    {progress}

    Returns
    -------
    Fit
        The posterior. Start with its ``summary()``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> fit = bp.fit(bp.Markov(), garki, by="season", seed=1, progress=False)
    >>> fit.summary().round(3)[["season", "from", "to", "estimate", "unit"]].head(2)
      season      from        to  estimate     unit
    0    dry  negative  positive     0.004  per day
    1    dry  positive  negative     0.006  per day
    """
    seed, method = settle_seed(seed), options.choice(method, "method", ("nuts", "laplace", "pymc"))
    draws, chains = options.whole(draws, "draws", 1), options.whole(chains, "chains", 1)
    if method == "laplace" and (tune, target_accept) != (None, None):
        raise BayespanelError("tune and target_accept are for method='nuts'. Leave them out.")
    tune = 500 if tune is None else options.whole(tune, "tune", 1)
    cores = None if cores is None else options.whole(cores, "cores", 1)
    target_accept = None if target_accept is None else options.target_accept(target_accept)
    options.flag(log_likelihood, "log_likelihood")
    options.flag(progress, "progress")

    model, bound = bound_finely(model, panel, by)
    space, rng = Coordinates(bound.parameters, for_sampling=True), np.random.default_rng(seed)
    size = (draws + tune) * chains * max(space.size, 20)
    limits.check(size, limits.DRAWS_TIMES_PARAMETERS, "draws times parameters", "Use fewer draws or strata.")
    if method == "nuts" and through_pymc.needing_pymc(bound):
        method = "pymc"

    with shown(progress, partial(quicker_options, model, bound, method)), threads.at_most(cores):
        stats, doubts = {"diverging": np.zeros((chains, draws), bool)}, list[str]()
        space = space if method == "pymc" or not space.size else starting_at_the_highest(bound, space)
        if not space.size:
            values = space.values(np.zeros((chains * draws, 0)))
        elif method == "laplace":
            x, doubts = laplace.sample(bound, space, chains * draws, rng)
            values = space.values(x)
        else:
            eased = _eased(bound, space) if method == "nuts" else space
            tuning = _tuning(model, bound, space.size, target_accept, is_eased=eased is not space)
            settings = nuts.Settings(draws=draws, tune=tune, chains=chains, cores=cores, progress=progress, **tuning)
            if method == "nuts":
                values, stats = _by_nuts(bound, eased, settings, seed)
            else:
                values, stats = through_pymc.sample(bound, settings, seed)
        return finished(model, panel, PosteriorDraws(bound, values, method, stats, log_likelihood), seed, doubts, rng)


def _is_warped(bound: BoundModel) -> bool:
    """Whether the family has chosen coordinates of its own, to suit its posterior."""
    return any(block.warp for block in bound.parameters.blocks.values())


def _eased(bound: BoundModel, space: Coordinates) -> Coordinates:
    """Coordinates that suit any random effects and ridges, and that start at the mode; otherwise those given."""
    return space if _is_warped(bound) else along_ridges(bound, centred(bound, space))


def _tuning(
    model: Model, bound: BoundModel, size: int, target_accept: float | None, *, is_eased: bool
) -> dict[str, Any]:
    """The sampler's settings that follow from the model, which has ``size`` free coordinates."""
    narrows = bound.parameters.has_effects or is_eased
    usual_accept = max(model.target_accept, _CAREFUL) if narrows else model.target_accept
    correlated = size <= _MOST_CORRELATED and not _is_warped(bound)
    return {
        "target_accept": usual_accept if target_accept is None else target_accept,
        "correlated": correlated,
        "climbs_first": correlated and not narrows and bound.size > _LARGE,
    }


def _by_nuts(
    bound: BoundModel, space: Coordinates, settings: nuts.Settings, seed: int
) -> tuple[Values, dict[str, np.ndarray]]:
    with threads.at_most(settings.threads_each):
        density = bound.density(space)
    x, stats = nuts.sample(density, space.start, settings, seed)
    return space.values(x.reshape(-1, space.size)), stats


SAMPLER_OPTIONS = tuple(
    name for name in inspect.signature(fit).parameters if name not in ("model", "panel", "by", "seed")
)


def quiet_fit(model: Model, panel: Panel, by: By = None, seed: int | None = None, **settings: Any) -> Fit:
    """`fit`, without issuing its warnings, and by default without its progress bar."""
    return inspect.unwrap(fit)(model, panel, by=by, seed=seed, **{"progress": False} | settings)
