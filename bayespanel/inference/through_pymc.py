"""Posteriors that PyMC samples: for `fit`, and from a user's own model."""

import sys
from typing import Any

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.parameters.values import Values, select_draws
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.families.model import Model, require_model
from bayespanel.inference.finishing import finished
from bayespanel.inference.running import announced
from bayespanel.kernels import threads
from bayespanel.optimise.nuts import STATS, Settings
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.export import USUAL_NAMES
from bayespanel.results.fit import Fit

type Stats = dict[str, np.ndarray]


def needing_pymc(bound: BoundModel) -> list[str]:
    """The priors whose density only PyMC has."""
    groups = (group for block in bound.parameters.blocks.values() for group in block.groups)
    return list(dict.fromkeys(group.distribution.name for group in groups if group.distribution.exact))


def sample(bound: BoundModel, settings: Settings, seed: int) -> tuple[Values, Stats]:
    reason = f" for the prior {listing(priors)}" if (priors := needing_pymc(bound)) else ""
    print(f"bayespanel: sampling through PyMC{reason}. Compiling will take a moment.", file=sys.stderr)
    import pymc as pm

    from bayespanel.backend.build import build

    with threads.at_most(settings.threads_each):
        with pm.Model(model=None):
            built = build(bound, {})
        idata = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            random_seed=seed,
            target_accept=settings.target_accept,
            nuts_sampler="nutpie",
            var_names=list(bound.parameters.blocks),
            progressbar=settings.progress,
            quiet=not settings.progress,
            compute_convergence_checks=False,
            model=built,
        )
    return _values(idata["posterior"], bound, ""), _stats(idata)


@announced
def from_pymc(idata: Any, model: Model, panel: Panel, *, by: By = None, name: str | None = None) -> Fit:
    """Turn the draws of your own PyMC model into a fit, with predictions, checks, plots, the report and saving.

    The fit keeps the draws of the bayespanel model's parameters, and not your other variables. It cannot know what
    your model added, so it says that the priors are your own, and refuses anything that needs them.

    Parameters
    ----------
    idata
        What ``pm.sample`` returned, for a PyMC model that holds ``model.build(panel, by=by)``.
    model, panel, by
        The same as you gave to ``build``. They are checked against the log-likelihood that the draws record.
    name
        The name of the nested PyMC model that you built it in. It is needed only if there are several.

    Returns
    -------
    Fit
        The posterior, as from ``bp.fit``.

    Examples
    --------
    Compiling a PyMC model takes a while, so draws from ``bp.fit`` stand in here for those of ``pm.sample``.

    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> idata = bp.fit(bp.Markov(), garki, draws=100, seed=1, progress=False).idata
    >>> fit = bp.from_pymc(idata, bp.Markov(), garki)
    >>> fit.priors()[["of", "prior"]]
                         of     prior
    0  negative -> positive  your own
    1  positive -> negative  your own
    """
    bound = require_model(model).bind(panel, by)
    if "posterior" not in getattr(idata, "children", ()):
        raise BayespanelError("from_pymc needs the result of pm.sample, with its posterior group.")
    draws = idata["posterior"]
    prefix = _prefix(list(draws.data_vars), bound, name)
    values, doubts = _values(draws, bound, prefix), []
    if f"{prefix}log_likelihood" in draws:
        recorded = draws[f"{prefix}log_likelihood"].transpose("chain", "draw").to_numpy().ravel()[:3]
        if not np.allclose(
            bound.by_stratum(select_draws(values, slice(3))).sum(axis=1), recorded, rtol=1e-7, atol=1e-4
        ):
            raise BayespanelError(
                "These draws have another log-likelihood under this model. Give the model, panel and by as built. "
                "To fix a value, use parameters= or priors=, not pm.do on a derived quantity."
            )
    else:
        doubts.append(
            "The draws lack log_likelihood, so nothing shows that this model and panel are those that were sampled. "
            "Keep it in var_names."
        )
    if "sample_stats" not in idata.children:
        doubts.append("These draws have no sampler statistics. If they are from pm.fit, they are approximate.")
    posterior = PosteriorDraws(bound, values, "pymc", _stats(idata), has_own_priors=True)
    return finished(model, panel, posterior, 0, doubts, np.random.default_rng(0))


def _prefix(names: list[str], bound: BoundModel, name: str | None) -> str:
    """What comes before the names of this model's variables: ``"a::"`` in a nested model ``a``, or else nothing."""
    blocks = [key for key, block in bound.parameters.blocks.items() if block.groups] or list(bound.parameters.blocks)
    nested = dict.fromkeys(each.rpartition("::")[0] for each in names)
    found = [each for each in nested if all(f"{each}::{block}".removeprefix("::") in names for block in blocks)]
    if found and name is not None and name not in found:
        raise unknown("nested model with these parameters:", name, found)
    if not found:
        raise BayespanelError(
            f"The draws lack some of this model's parameters, {listing(blocks)}. Give the model that was built, and "
            "keep those in var_names."
        )
    if name is None and len(found) > 1:
        raise BayespanelError(f"Several nested models have these parameters: {listing(map(repr, found))}. Set name=.")
    chosen = found[0] if name is None else name
    return f"{chosen}::" if chosen else ""


def _values(draws: Any, bound: BoundModel, prefix: str) -> Values:
    labels, count, values = Labelling(bound), draws.sizes["chain"] * draws.sizes["draw"], {}
    for name, block in bound.parameters.blocks.items():
        shape = labels.shape(name)
        if prefix + name not in draws:  # it is fixed
            values[name] = block.draw(count, np.random.default_rng(0))
            continue
        array = draws[prefix + name].transpose("chain", "draw", ...)
        own = array.shape[2:]
        # A tensor may have only the last axes. Only a recorded log-likelihood can confirm that this was meant.
        is_unconfirmed = len(own) < len(shape) and f"{prefix}log_likelihood" not in draws
        if own != shape[len(shape) - len(own) :] or is_unconfirmed:
            raise BayespanelError(
                f"The draws of {name!r} have the shape {own}, and this model needs {shape}. Give the model, panel and "
                "by that were built."
            )
        flat = array.to_numpy().astype(float).reshape(count, *(1,) * (len(shape) - len(own)), *own)
        values[name] = np.broadcast_to(flat, (count, *shape)).reshape(count, *block.priors.shape).copy()
        if not ((block.domain[0] <= values[name]) & (values[name] <= block.domain[1])).all():
            raise BayespanelError(f"Some draws of {name!r} are missing or out of its range. Check its prior.")
    return values


def _stats(idata: Any) -> Stats:
    """The sampler's statistics that `fit` keeps, under its names for them."""
    draws, given = idata["posterior"], idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    stats = {"diverging": np.zeros((draws.sizes["chain"], draws.sizes["draw"]), bool)}
    for name in STATS:
        key = name if name in given else USUAL_NAMES.get(name)
        if key in given and given[key].ndim == 2:
            stats[name] = given[key].transpose("chain", "draw").to_numpy()
    return stats
