"""Posterior fits."""

import inspect
from typing import Any

import numpy as np

from bayespanel import limits, options
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.errors import BayespanelError
from bayespanel.families.hard_priors import without_smooth_priors
from bayespanel.families.model import Model, require_model
from bayespanel.inference import laplace
from bayespanel.inference.conflict import conflicts
from bayespanel.inference.running import announced, opening_warnings, settle_seed
from bayespanel.inference.verdicts import limit_warnings, prior_warnings
from bayespanel.optimise import nuts
from bayespanel.optimise.data_limits import ROUGH, data_limits
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results import diagnostics
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.fit import Fit

_MOST_CORRELATED = 150  # free coordinates; past this, adapting to correlations costs more than it gives


@announced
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
    """Sample the posterior, and check it.

    Warnings name any quantity that mixes badly or that the data do not inform, and stay in ``fit.warnings``.

    Parameters
    ----------
    by : str or list of str, optional
        Columns that define strata. Each has its own parameters, and all are sampled as one model.
    seed : int, optional
        The same seed gives the same draws.
    method : {"nuts", "laplace"}
        ``"laplace"`` is a quick approximation, corrected by importance sampling. It warns when that fails.
    draws, tune, chains, cores : int
        Draws kept, and warm-up draws (by default 500), in each chain; and how many chains run at once.
    target_accept : float, optional
        Higher values take smaller steps. The default depends on the family.
    log_likelihood : bool
        Add the log-likelihood of each person (for counts, each transition) to ``fit.idata``.
    progress : bool

    Examples
    --------
    >>> import bayespanel as bp
    >>> result = bp.fit(bp.Markov(), bp.datasets.load("garki_baseline"), by="season", seed=1, progress=False)
    >>> result.summary().round(3)[["season", "from", "to", "estimate"]].head(2)
      season      from        to  estimate
    0    dry  negative  positive     0.004
    1    dry  positive  negative     0.006
    """
    seed, method = settle_seed(seed), options.choice(method, "method", ("nuts", "laplace"))
    draws, chains = options.whole(draws, "draws", 1), options.whole(chains, "chains", 1)
    if method == "laplace" and (tune, cores, target_accept) != (None, None, None):
        raise BayespanelError("tune, cores and target_accept are for method='nuts'. Leave them out.")
    bound = require_model(model).bind(panel, by)
    space, rng = Coordinates(bound.parameters, for_sampling=True), np.random.default_rng(seed)
    settings = nuts.Settings(
        draws=draws,
        tune=500 if tune is None else options.whole(tune, "tune", 1),
        chains=chains,
        cores=None if cores is None else options.whole(cores, "cores", 1),
        target_accept=model.target_accept
        if target_accept is None
        else options.number(target_accept, "target_accept", 0.05, 0.9999),
        progress=options.flag(progress, "progress"),
        correlated=space.size <= _MOST_CORRELATED and not any(b.warp for b in bound.parameters.blocks.values()),
    )
    size = (draws + settings.tune) * chains * max(space.size, 20)
    limits.check(size, limits.DRAWS_TIMES_PARAMETERS, "draws times parameters", "Use fewer draws or strata.")

    found, stats = opening_warnings(panel, bound), {"diverging": np.zeros((chains, draws), bool)}
    if not space.size:
        x = np.zeros((chains, draws, 0))
    elif method == "nuts":
        x, stats = nuts.sample(bound.density(space), space.start, settings, seed)
    else:
        x, doubts = laplace.sample(bound, space, chains * draws, rng)
        found += doubts
    values = space.values(x.reshape(chains * draws, space.size))
    ends = data_limits(without_smooth_priors(model, panel, bound), ROUGH)
    posterior = PosteriorDraws(
        bound, values, method, stats, options.flag(log_likelihood, "log_likelihood"), limits=ends
    )
    found += bound.posterior_warnings(values)
    found += diagnostics.sampler_warnings(bound, posterior.reported, posterior.mixing, stats["diverging"])
    found += prior_warnings(bound, conflicts(model, panel, posterior, rng)) + limit_warnings(posterior)
    return Fit(
        model=model, panel=panel, by=tuple(bound.observed.strata), seed=seed, warnings=found, estimates=posterior
    )


SAMPLER_OPTIONS = tuple(inspect.signature(fit).parameters)[4:]  # those after the seed


def quiet_fit(model: Model, panel: Panel, by: By = None, seed: int | None = None, **settings: Any) -> Fit:
    """`fit`, without issuing its warnings, and by default without its progress bar."""
    return inspect.unwrap(fit)(model, panel, by=by, seed=seed, **{"progress": False} | settings)
