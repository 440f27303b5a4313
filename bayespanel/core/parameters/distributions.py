"""The distributions that a prior can have. Names and arguments are those of PyMC and PreliZ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import Expr, exp, log, log_floored, maximum, softplus

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A family of priors. Each function takes the family's ``arguments`` last, as numbers or arrays."""

    name: str
    arguments: tuple[str, ...]
    support: Callable[..., tuple[float, float]]
    log_density: Callable[..., Expr]
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    exact: Callable[[Any], Any] | None = None  # the log density of a PyTensor variable, where ours is tabulated


def _real(*_: float) -> tuple[float, float]:
    return -math.inf, math.inf


def _positive(*_: float) -> tuple[float, float]:
    return 0.0, math.inf


def _unit(*_: float) -> tuple[float, float]:
    return 0.0, 1.0


def _normal(x: Expr, mu: Any, sigma: Any) -> Expr:
    z = (x - mu) / sigma
    return -0.5 * z * z - (np.log(sigma) + _LOG_ROOT_2PI)


def _normal_cdf(x: Any, mu: Any, sigma: Any) -> Any:
    return special.ndtr((x - mu) / sigma)


def _normal_quantile(p: Any, mu: Any, sigma: Any) -> Any:
    return mu + sigma * special.ndtri(p)


def _log_normal(x: Expr, mu: Any, sigma: Any) -> Expr:
    log_x = log(x)
    return _normal(log_x, mu, sigma) - log_x


def _log_rest(x: Expr) -> Expr:
    """log(1 - x). Where x has rounded to 1, a lower floor would give a Beta with a pole there a false mode."""
    return log(maximum(1.0 - x, 2.0**-53))


def _logit_normal(x: Expr, mu: Any, sigma: Any) -> Expr:
    log_x, log_rest = log_floored(x), _log_rest(x)
    return _normal(log_x - log_rest, mu, sigma) - log_x - log_rest


def _gamma(x: Expr, alpha: Any, beta: Any) -> Expr:
    return (alpha - 1) * log(x) - beta * x + (alpha * np.log(beta) - special.gammaln(alpha))


def _weibull(x: Expr, alpha: Any, beta: Any) -> Expr:
    z = log(x / beta)
    return (alpha - 1) * z - exp(alpha * z) + np.log(alpha / beta)


def _student(x: Expr, nu: Any, mu: Any, sigma: Any) -> Expr:
    z = (x - mu) / sigma
    front = -special.betaln(nu / 2, 0.5) - 0.5 * np.log(nu) - np.log(sigma)
    return front - (nu + 1) / 2 * log(1.0 + z * z / nu)


def _logistic(x: Expr, mu: Any, s: Any) -> Expr:
    z = (x - mu) / s
    return z - 2.0 * softplus(z) - np.log(s)


def _cut_normal(mu: Any, sigma: Any, lower: Any, upper: Any) -> Any:
    """SciPy's truncated normal, which keeps its accuracy far out in a tail."""
    from scipy.stats import truncnorm

    return truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


def _truncated_normal(x: Expr, mu: Any, sigma: Any, lower: Any, upper: Any) -> Expr:
    mode = np.clip(mu, lower, upper)
    return _cut_normal(mu, sigma, lower, upper).logpdf(mode) - (x - mode) * (x + (mode - 2 * mu)) / (2 * sigma**2)


_ALL = [
    Distribution("Normal", ("mu", "sigma"), _real, _normal, _normal_cdf, _normal_quantile),
    Distribution(
        "LogNormal",
        ("mu", "sigma"),
        _positive,
        _log_normal,
        lambda x, *a: _normal_cdf(np.log(x), *a),
        lambda p, *a: np.exp(_normal_quantile(p, *a)),
    ),
    Distribution(
        "LogitNormal",
        ("mu", "sigma"),
        _unit,
        _logit_normal,
        lambda x, *a: _normal_cdf(special.logit(x), *a),
        lambda p, *a: special.expit(_normal_quantile(p, *a)),
    ),
    Distribution(
        "HalfNormal",
        ("sigma",),
        _positive,
        lambda x, sigma: _normal(x, 0.0, sigma) + math.log(2),
        lambda x, sigma: 2 * _normal_cdf(x, 0.0, sigma) - 1,
        lambda p, sigma: _normal_quantile((1 + p) / 2, 0.0, sigma),
    ),
    Distribution(
        "TruncatedNormal",
        ("mu", "sigma", "lower", "upper"),
        lambda _mu, _sigma, lower, upper: (lower, upper),
        _truncated_normal,
        lambda x, *a: _cut_normal(*a).cdf(x),
        lambda p, *a: _cut_normal(*a).ppf(p),
    ),
    Distribution(
        "Gamma",
        ("alpha", "beta"),
        _positive,
        _gamma,
        lambda x, alpha, beta: special.gammainc(alpha, beta * x),
        lambda p, alpha, beta: special.gammaincinv(alpha, p) / beta,
    ),
    Distribution(
        "InverseGamma",
        ("alpha", "beta"),
        _positive,
        lambda x, *a: _gamma(1.0 / x, *a) - 2.0 * log(x),
        lambda x, alpha, beta: special.gammaincc(alpha, beta / x),
        lambda p, alpha, beta: beta / special.gammainccinv(alpha, p),
    ),
    Distribution(
        "Exponential",
        ("lam",),
        _positive,
        lambda x, lam: np.log(lam) - lam * x,
        lambda x, lam: -np.expm1(-lam * x),
        lambda p, lam: -np.log1p(-p) / lam,
    ),
    Distribution(
        "Weibull",
        ("alpha", "beta"),
        _positive,
        _weibull,
        lambda x, alpha, beta: -np.expm1(-((x / beta) ** alpha)),
        lambda p, alpha, beta: beta * (-np.log1p(-p)) ** (1 / alpha),
    ),
    Distribution(
        "Beta",
        ("alpha", "beta"),
        _unit,
        lambda x, a, b: (a - 1) * log_floored(x) + (b - 1) * _log_rest(x) - special.betaln(a, b),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
    ),
    Distribution(
        "Uniform",
        ("lower", "upper"),
        lambda lower, upper: (lower, upper),
        lambda x, lower, upper: 0.0 * x - np.log(upper - lower),
        lambda x, lower, upper: (x - lower) / (upper - lower),
        lambda p, lower, upper: lower + p * (upper - lower),
    ),
    Distribution(
        "StudentT",
        ("nu", "mu", "sigma"),
        _real,
        _student,
        lambda x, nu, mu, sigma: special.stdtr(nu, (x - mu) / sigma),
        lambda p, nu, mu, sigma: mu + sigma * special.stdtrit(nu, p),
    ),
    Distribution(
        "HalfStudentT",
        ("nu", "sigma"),
        _positive,
        lambda x, nu, sigma: _student(x, nu, 0.0, sigma) + math.log(2),
        lambda x, nu, sigma: 2 * special.stdtr(nu, x / sigma) - 1,
        lambda p, nu, sigma: sigma * special.stdtrit(nu, (1 + p) / 2),
    ),
    Distribution(
        "HalfCauchy",
        ("beta",),
        _positive,
        lambda x, beta: _student(x, 1.0, 0.0, beta) + math.log(2),
        lambda x, beta: 2 / math.pi * np.arctan(x / beta),
        lambda p, beta: beta * np.tan(math.pi / 2 * p),
    ),
    Distribution(
        "Logistic",
        ("mu", "s"),
        _real,
        _logistic,
        lambda x, mu, s: special.expit((x - mu) / s),
        lambda p, mu, s: mu + s * special.logit(p),
    ),
]
DISTRIBUTIONS = {distribution.name.lower(): distribution for distribution in _ALL}
