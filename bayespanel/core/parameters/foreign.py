"""Reading distributions that were made with PyMC or PreliZ. Whoever has made one has imported them already."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayespanel.core.parameters.distributions import DISTRIBUTIONS
from bayespanel.core.parameters.tabulated import Line, tabulate
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals

_DRAWS = 3000
# By the class of PyMC's operator: our family, and its arguments from the operator's.
_ON_THE_TAPE: dict[str, tuple[str, Callable[..., tuple[float, ...]]]] = {
    "GammaRV": ("gamma", lambda shape, scale: (shape, 1 / scale)),
    "ExponentialRV": ("exponential", lambda scale: (1 / scale,)),
    "HalfNormalRV": ("halfnormal", lambda _, sigma: (sigma,)),
    "InvGammaRV": ("inversegamma", lambda *given: given),
    "WeibullBetaRV": ("weibull", lambda *given: given),
    "LogitNormal": ("logitnormal", lambda *given: given),
    **{
        f"{each.name}RV": (family, lambda *given: given)
        for family, each in DISTRIBUTIONS.items()
        if family not in ("gamma", "exponential", "halfnormal", "weibull")
    },
}


class Listed(NamedTuple):
    """A distribution that is among `DISTRIBUTIONS`."""

    family: str
    arguments: tuple[float, ...]


class Unlisted(NamedTuple):
    """Any other distribution, as a table of its log density."""

    text: str
    line: Line
    knots: Reals
    heights: Reals
    exact: Callable[[Any], Any] | None


def is_foreign(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("preliz", "pytensor")


def read(value: Any, where: str) -> Listed | Unlisted:
    return _from_preliz(value, where) if type(value).__module__.startswith("preliz") else _from_pymc(value, where)


def _from_preliz(value: Any, where: str) -> Listed | Unlisted:
    family = type(value).__name__.lower()
    if not getattr(value, "is_frozen", False) or (family in DISTRIBUTIONS and any(map(np.ndim, value.params))):
        raise _not_single(where)
    if family in DISTRIBUTIONS:
        return Listed(family, tuple(float(getattr(value, name)) for name in DISTRIBUTIONS[family].arguments))
    if value.kind != "continuous" or family == "censored":
        raise _not_continuous(where, type(value).__name__)
    if np.size(value.support[0]) > 1 or np.size(value.rvs(random_state=0)) > 1:
        raise _not_single(where)
    text = re.sub(r"\x1b\[\d+m", "", repr(value))
    line = _line(float(value.support[0]), float(value.support[1]), text, where)
    knots, heights = tabulate(line, value.rvs(_DRAWS, random_state=0), value.logpdf)
    central_points = line.back(knots[knots.size // 2 - 5 :][:10])
    return Unlisted(text, line, knots, heights, _in_pymc(value, central_points))


def _in_pymc(value: Any, points: Reals) -> Callable[[Any], Any] | None:
    """The log density of PyMC's counterpart, if there is one and it agrees at some points."""
    import pymc as pm

    try:
        with pm.Model(model=None) as scratch:
            variable = value.to_pymc(name="prior")
        exact = partial(pm.logp, variable)
        return exact if scratch and np.allclose(_evaluate(exact(points)), value.logpdf(points), atol=1e-5) else None
    except (AttributeError, TypeError, ValueError):
        return None


def _from_pymc(value: Any, where: str) -> Listed | Unlisted:
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.printing import str_for_dist
    from pymc.pytensorf import rvs_in_graph
    from pytensor.graph.traversal import ancestors

    if any(variable.name and variable.owner for variable in ancestors([value])):
        raise BayespanelError(
            f"{where}: this is a variable of a PyMC model, and a prior is made as in pm.Gamma.dist(2, 3). "
            "For a variable, use model.build(panel, parameters=...)."
        )
    if value.ndim:
        raise _not_single(where)
    if not value.dtype.startswith("float") or "Censored" in type(getattr(value.owner, "op", None)).__name__:
        raise _not_continuous(where, "this one")
    op = value.owner.op if value.owner else None
    if op and type(op).__name__ in _ON_THE_TAPE and not rvs_in_graph(value.owner.inputs):
        family, convert = _ON_THE_TAPE[type(op).__name__]
        return Listed(family, convert(*(float(_evaluate(each)) for each in op.dist_params(value.owner))))
    exact, x = partial(pm.logp, value), pt.dvector()
    try:
        draws = np.asarray(pm.draw(value, _DRAWS, random_seed=0, mode="FAST_COMPILE"))
        if rvs_in_graph(term := exact(x)):
            raise ValueError("its arguments are random too")
        compiled = pm.compile([x], term, mode="FAST_COMPILE")
    except (NotImplementedError, RuntimeError, ValueError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise BayespanelError(
            f"{where}: a prior must be a proper distribution with a density, but: {reason}."
        ) from error
    if np.unique(draws, return_counts=True)[1].max() > _DRAWS / 20:  # one value has a probability of its own
        raise _not_continuous(where, "this one")
    log_density = np.errstate(all="ignore")(compiled)
    text = str_for_dist(value).replace("<constant>", "...") if hasattr(op, "_print_name") else "a PyMC expression"
    line = _line(*_support(draws, log_density), text, where)
    return Unlisted(text, line, *tabulate(line, draws, log_density), exact)


def _evaluate(value: Any) -> Reals:
    """A tensor's value, found without compiling."""
    with np.errstate(all="ignore"):
        return np.asarray(value.eval(mode="FAST_COMPILE"))


def _support(draws: Reals, log_density: Callable[[Reals], Reals]) -> tuple[float, float]:
    """Where the density ends, by bisection out from the draws."""
    inside = np.array([draws.min(), draws.max()])
    spread = np.ptp(draws)
    outside = inside + np.array([-3, 3]) * spread
    is_open = np.isfinite(log_density(outside))
    for _ in range(8):
        points = np.linspace(inside, outside, 129)
        has_density = np.isfinite(log_density(points.ravel()).reshape(-1, 2))
        last = np.cumprod(has_density, axis=0).sum(axis=0).clip(1, 128) - 1
        inside = points[last, [0, 1]]
        outside = points[last + 1, [0, 1]]
    magnitude = int(np.floor(np.log10(np.median(np.abs(draws)))))
    ends = np.round(inside, 9 - magnitude) + 0.0  # adding zero turns -0.0 into 0.0
    return -math.inf if is_open[0] else float(ends[0]), math.inf if is_open[1] else float(ends[1])


def _line(low: float, high: float, text: str, where: str) -> Line:
    if low < 0:
        raise BayespanelError(
            f"{where}: {text} allows negative values, which no rate, ratio or probability has. Truncate it at 0."
        )
    return Line(low, high)


def _not_continuous(where: str, name: str) -> BayespanelError:
    return BayespanelError(
        f"{where}: a prior must be continuous, and {name} is not. To try a few fixed values, use bp.vary."
    )


def _not_single(where: str) -> BayespanelError:
    return BayespanelError(f"{where}: give the distribution one number for each argument, and no shape.")
