"""The distributions that an outcome may have.

Each has a location, on which covariates act and by which states are ordered, and perhaps other parameters. Every
method takes the values ``y``, their numbers of trials ``n``, and then the parameters, all of which broadcast.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.outcomes import tails
from bayespanel.core.observation.outcomes.tails import Tails
from bayespanel.kernels.compiling import Reals


def _log(y: Any) -> Any:
    """The logarithm of data, or of an expression."""
    return ex.log(y) if isinstance(y, Expr) else np.log(y)


def _beta_shapes(mean: Any, precision: Any) -> tuple[Any, Any]:
    return mean * precision, (1.0 - mean) * precision


def _scipy(name: str, *arguments: Any, **keywords: Any) -> Any:
    from scipy import stats

    return getattr(stats, name)(*arguments, **keywords)


class Law(ABC):
    parameters: tuple[str, ...] = ("mean",)  # the location first
    link: ClassVar[str] = "log"
    expects: ClassVar[str] = "numbers above 0"
    is_discrete: ClassVar[bool] = False
    has_trials: ClassVar[bool] = False

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return y > 0

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        """The values, roughly on the scale of the link."""
        return np.log(y)

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        """Values for the parameters after the location, to suit data with this mean and spread `on_the_line`."""
        return ()

    @abstractmethod
    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr: ...

    @abstractmethod
    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails: ...

    @abstractmethod
    def frozen(self, n: Reals, *given: Reals) -> Any:
        """The distribution as an object with SciPy's ``cdf`` and ``rvs``."""


class Normal(Law):
    parameters: tuple[str, ...] = ("mean", "sd")
    link, expects = "identity", "numbers"

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return np.isfinite(y)

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        return y

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (spread,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        mean, sd = given
        z = (y - mean) * (math.sqrt(0.5) / sd)
        return -ex.log(sd * math.sqrt(2 * math.pi)) - z * z

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        mean, sd = given
        return tails.normal((y - mean) / sd)

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("norm", *given)


class Student(Normal):
    parameters = ("mean", "scale", "df")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return spread, 8.0

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        mean, scale, df = given
        z = (y - mean) / scale
        front = -tails.log_beta(0.5 * df, 0.5) - 0.5 * ex.log(df) - ex.log(scale)
        return front - 0.5 * (df + 1.0) * ex.softplus(ex.log_floored(z * z / df))

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        mean, scale, df = given
        return tails.student((y - mean) / scale, df)

    def frozen(self, n: Reals, *given: Reals) -> Any:
        mean, scale, df = given
        return _scipy("t", df, mean, scale)


class LogNormal(Law):
    parameters = ("median", "log_sd")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (spread,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        median, log_sd = given
        return Normal().log_density(_log(y), n, ex.log(median), log_sd) - _log(y)

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        median, log_sd = given
        return Normal().log_tails(_log(y), n, ex.log(median), log_sd)

    def frozen(self, n: Reals, *given: Reals) -> Any:
        median, log_sd = given
        return _scipy("lognorm", log_sd, scale=median)


class Gamma(Law):
    parameters = ("mean", "shape")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (1 / spread**2 + 0.3,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        mean, shape = given
        return shape * ex.log(shape / mean) - ex.log_gamma(shape) + (shape - 1.0) * _log(y) - y * (shape / mean)

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        mean, shape = given
        return tails.from_upper(ex.log_gamma_tail(shape, y * shape / mean))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        mean, shape = given
        return _scipy("gamma", shape, scale=mean / shape)


class Weibull(Law):
    parameters = ("scale", "shape")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (1.28 / spread,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        scale, shape = given
        log_hazard = shape * (_log(y) - ex.log(scale))
        return ex.log(shape) - _log(y) + log_hazard - ex.exp(ex.minimum(log_hazard, 600.0))

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        scale, shape = given
        log_hazard = shape * (_log(y) - ex.log(scale))
        return tails.from_upper(-ex.exp(ex.minimum(log_hazard, 600.0)))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        scale, shape = given
        return _scipy("weibull_min", shape, scale=scale)


class Exponential(Law):
    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        return -ex.log(given[0]) - y / given[0]

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        return tails.from_upper(-(y / given[0]))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("expon", scale=given[0])


class Beta(Law):
    parameters = ("mean", "precision")
    link, expects = "logit", "numbers above 0 and below 1"

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return (y > 0) & (y < 1)

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        return special.logit(y)

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return ((2 + 2 * math.cosh(centre)) / spread**2 + 1,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        a, b = _beta_shapes(*given)
        return (a - 1.0) * _log(y) + (b - 1.0) * _log(1.0 - y) - tails.log_beta(a, b)

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        return tails.beta(y, 1.0 - y, *_beta_shapes(*given))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("beta", *_beta_shapes(*given))


class Poisson(Law):
    expects, is_discrete = "whole numbers from 0", True

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return (y >= 0) & (y % 1 == 0)

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        return np.log(y + 0.5)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        return y * ex.log_floored(given[0]) - given[0] - special.gammaln(y + 1)

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        return Tails(*reversed(tails.from_upper(ex.log_gamma_tail(y + 1, ex.maximum(given[0], 1e-300)))))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("poisson", given[0])


class NegativeBinomial(Poisson):
    parameters = ("mean", "shape")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (2.0,)

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        mean, shape = given
        ways = ex.log_gamma(shape + y) - ex.log_gamma(shape) - special.gammaln(y + 1)
        return ways - shape * ex.softplus(ex.log_floored(mean / shape)) + y * ex.log_floored(mean / (mean + shape))

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        mean, shape = given
        return tails.beta(shape / (mean + shape), mean / (mean + shape), shape, y + 1)

    def frozen(self, n: Reals, *given: Reals) -> Any:
        mean, shape = given
        return _scipy("nbinom", shape, shape / (mean + shape))


class Binomial(Law):
    parameters: tuple[str, ...] = ("probability",)
    link, expects = "logit", "whole numbers from 0 to the number of trials"
    is_discrete = has_trials = True

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return (y >= 0) & (y <= n) & (y % 1 == 0)

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        return special.logit((y + 0.5) / (n + 1))

    def _log_of_one_way(self, y: Reals, n: Reals, *given: Expr) -> Expr:
        return y * ex.log_floored(given[0]) + (n - y) * ex.log_floored(1.0 - given[0])

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        return self._log_of_one_way(y, n, *given) - (np.log(n + 1) + special.betaln(y + 1, n - y + 1))

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        k = np.arange(n.max() + 1)
        y = y[..., None]
        n = n[..., None]
        chances = ex.exp(self.log_density(np.minimum(k, n), n, *(each[..., None] for each in given)))
        lower = (chances * (k <= y)).sum()
        upper = (chances * ((k > y) & (k <= n))).sum()
        return Tails(ex.log_floored(lower), ex.log_floored(upper))

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("binom", n.astype(int), given[0])


class Binary(Binomial):
    expects, has_trials = "0 or 1, or words such as negative and positive", False


class BetaBinomial(Binomial):
    parameters = ("probability", "precision")

    def typical(self, centre: float, spread: float) -> tuple[float, ...]:
        return (10.0,)

    def _log_of_one_way(self, y: Reals, n: Reals, *given: Expr) -> Expr:
        a, b = _beta_shapes(*given)
        return tails.log_beta(a + y, b + (n - y)) - tails.log_beta(a, b)

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _scipy("betabinom", n.astype(int), *_beta_shapes(*given))


class Categorical(Law):
    """``y`` is the category's position. The parameters are the probabilities of all the categories."""

    parameters = ("probability",)
    link, expects, is_discrete = "logit", "its categories", True

    def allows(self, y: Reals, n: Reals) -> np.ndarray:
        return y >= 0

    def on_the_line(self, y: Reals, n: Reals) -> Reals:
        return y

    def log_density(self, y: Any, n: Reals, *given: Expr) -> Expr:
        found = ex.log_floored(given[0])
        for k, chance in enumerate(given[1:], 1):
            found = ex.where(y == k, ex.log_floored(chance), found)
        return found + 0.0 * y

    def log_tails(self, y: Any, n: Reals, *given: Expr) -> Tails:
        raise TypeError("A category is never beyond a limit.")

    def frozen(self, n: Reals, *given: Reals) -> Any:
        return _Categories(given)


class _Categories:
    def __init__(self, chances: tuple[Reals, ...]) -> None:
        self._chances = chances

    def cdf(self, y: Reals) -> Reals:
        return sum((chance * (k <= y) for k, chance in enumerate(self._chances)), np.zeros(1))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return (np.cumsum(self._chances, axis=0)[:-1] <= random_state.uniform(size=size)).sum(axis=0)


LAWS: dict[str, Law] = {
    "binary": Binary(),
    "categorical": Categorical(),
    "normal": Normal(),
    "lognormal": LogNormal(),
    "gamma": Gamma(),
    "weibull": Weibull(),
    "exponential": Exponential(),
    "beta": Beta(),
    "t": Student(),
    "poisson": Poisson(),
    "binomial": Binomial(),
    "beta-binomial": BetaBinomial(),
    "negative-binomial": NegativeBinomial(),
}
PARAMETER_PRIORS = tuple(dict.fromkeys(f"outcome_{name}" for law in LAWS.values() for name in law.parameters))
OUTCOME_PRIORS = (*PARAMETER_PRIORS, "outcome_effect", "outcome_group_sd")
