"""Priors as small printable values, and the ways in which users write them."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from bayespanel.core.autodiff.expression import exp
from bayespanel.core.parameters import foreign
from bayespanel.core.parameters.distributions import DISTRIBUTIONS, Distribution
from bayespanel.core.parameters.labels import tidy_keys
from bayespanel.core.parameters.tabulated import Line, tabulated
from bayespanel.errors import BayespanelError, unknown
from bayespanel.kernels.compiling import Reals
from bayespanel.options import is_number, table

POSITIVE, PROBABILITY, REAL = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)
_WRITTEN = ("between", *DISTRIBUTIONS)
_TABLE = "tabulated density"  # the written form of a `TabulatedPrior`
_ANY_SIGN = {"mu", "lower", "upper"}


@dataclass(frozen=True, repr=False)
class Prior:
    """A fixed value, a `between` statement, or a distribution with its arguments."""

    family: str
    arguments: tuple[float, ...]

    def __repr__(self) -> str:
        numbers = ", ".join(f"{value:.6g}" for value in self.arguments)
        if self.is_fixed:
            return f"fixed at {numbers}"
        return f"{'between' if self.family == 'between' else self.distribution.name}({numbers})"

    @property
    def is_fixed(self) -> bool:
        return self.family == "fixed"

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.family]

    @property
    def support(self) -> tuple[float, float]:
        if self.is_fixed:
            return self.arguments[0], self.arguments[0]
        return self.distribution.support(*self.arguments)

    def quantile(self, level: float) -> float:
        return self.arguments[0] if self.is_fixed else float(self.distribution.quantile(level, *self.arguments))

    def on(self, domain: tuple[float, float], what: str) -> "Prior":
        """This prior for a quantity that lies in ``domain``; `between` becomes a distribution."""
        low, high = self.arguments[:2] if self.family == "between" else self.support
        if low < domain[0] or high > domain[1]:
            span = "positive" if domain == POSITIVE else f"between {domain[0]:g} and {domain[1]:g}"
            raise BayespanelError(
                f"The prior for {what}, {self!r}, allows impossible values: it must be {span}. "
                "Use between(low, high) inside that range, or a distribution that stays in it."
            )
        return self._between_as_distribution(domain) if self.family == "between" else self

    def _between_as_distribution(self, domain: tuple[float, float]) -> "Prior":
        low, high, prob = self.arguments
        z = special.ndtri((1 + prob) / 2)
        if (low, high) == domain:
            return Prior("uniform", domain)
        if domain == REAL:
            return Prior("normal", ((low + high) / 2, float((high - low) / (2 * z))))
        if domain == PROBABILITY and low == 0:
            return Prior("beta", (1.0, math.log1p(-prob) / math.log1p(-high)))
        if domain == PROBABILITY and high == 1:
            return Prior("beta", (math.log1p(-prob) / math.log(low), 1.0))
        if domain == POSITIVE and low == 0:
            return Prior("halfnormal", (high / z,))
        family, link = {POSITIVE: ("lognormal", math.log), PROBABILITY: ("logitnormal", special.logit)}[domain]
        low, high = float(link(low)), float(link(high))
        return Prior(family, ((low + high) / 2, float((high - low) / (2 * z))))


@dataclass(frozen=True, repr=False)
class TabulatedPrior(Prior):
    """A prior that has no formula on the tape. Only its table is saved, so a loaded one has no ``exact`` density."""

    text: str
    line: Line
    knots: tuple[float, ...]
    heights: tuple[float, ...]
    exact: Any = field(compare=False)

    @staticmethod
    def of(text: str, line: Line, knots: Reals, heights: Reals, exact: Any) -> "TabulatedPrior":
        digest = hashlib.sha1(np.append(knots, heights)).hexdigest()
        family = f"{text} {digest}"  # priors of one family are sampled together, so different tables must differ in it
        return TabulatedPrior(family, (), text, line, tuple(knots.tolist()), tuple(heights.tolist()), exact)

    def __repr__(self) -> str:
        return self.text

    def __hash__(self) -> int:
        return hash(self.family)

    @property
    def support(self) -> tuple[float, float]:
        return self.line

    @property
    def distribution(self) -> Distribution:
        return tabulated(self.text, self.line, np.array(self.knots), np.array(self.heights), self.exact)


@dataclass(frozen=True, repr=False)
class LogarithmPrior(Prior):
    """The prior of the logarithm of a positive quantity whose own prior is ``base``."""

    base: Prior

    @staticmethod
    def of(base: Prior) -> "LogarithmPrior":
        return LogarithmPrior(f"log of {base.family}{base.arguments}", (), base)

    def __repr__(self) -> str:
        return f"log of {self.base!r}"

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.base.support
        return math.log(low) if low else -math.inf, math.log(high)

    @property
    def distribution(self) -> Distribution:
        base, arguments = self.base.distribution, self.base.arguments
        exact: Any = base.exact
        return Distribution(
            repr(self),
            (),
            lambda: self.support,
            lambda x: base.log_density(exp(x), *arguments) + x,
            lambda x: base.cdf(np.exp(x), *arguments),
            lambda p: np.log(base.quantile(p, *arguments)),
            None if exact is None else lambda x: exact(x.exp()) + x,
        )


STANDARD_NORMAL = Prior("normal", (0.0, 1.0))


def between(low: float, high: float, prob: float = 0.95) -> Prior:
    """A prior that says a quantity very probably lies between two values, and still allows others.

    It is log-normal for rates, ratios and other positive quantities, logit-normal for probabilities, and normal for the
    rest. The remaining probability is split equally between the two sides. If one end is the quantity's own limit, as
    in ``between(0.9, 1)`` for a probability, all of it lies beyond the other end. ``between(0, 1)`` for a probability
    is uniform.

    Parameters
    ----------
    low, high
        The ends of the likely range, in the quantity's own unit. A rate is per unit of the data's time.
    prob
        The probability that the quantity lies in that range, which by default is 95%.

    Returns
    -------
    Prior
        A value to put in a model's ``priors``, or in an option such as ``sensitivity``.

    Examples
    --------
    Infections probably last from 50 to 500 days, in data whose times are in days:

    >>> import bayespanel as bp
    >>> recovery = bp.between(1 / 500, 1 / 50)
    >>> recovery
    between(0.002, 0.02, 0.95)
    >>> model = bp.Markov(priors={"rate": {"positive -> negative": recovery}})
    """
    return _checked("between", [low, high, prob], "between()")


def uniform(low: float, high: float) -> Prior:
    """A prior with a hard range: every value in it is equally likely, and no other is possible.

    No amount of data can move an estimate outside the range, and ``bp.mle`` keeps to it too. Use ``bp.between`` unless
    the values outside are really impossible.

    Parameters
    ----------
    low, high
        The lowest and highest possible values, in the quantity's own unit. A rate is per unit of the data's time.

    Returns
    -------
    Prior
        A value to put in a model's ``priors``, or in an option such as ``sensitivity``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.Markov(sensitivity=bp.uniform(0.5, 1)).sensitivity
    Uniform(0.5, 1)
    """
    return _checked("uniform", [low, high], "uniform()")


def fixed(value: float) -> Prior:
    return Prior("fixed", (float(value),))


def _checked(family: str, values: Any, where: str) -> Prior:
    """A prior from a user's numbers, which must be in range."""
    names = ("lower", "upper", "prob") if family == "between" else DISTRIBUTIONS[family].arguments
    if family == "between" and len(values) == 2:
        values = [*values, 0.95]
    if len(values) != len(names) or not all(map(is_number, values)):
        raise BayespanelError(f"{where}: {family} takes the numbers {', '.join(names)}, not {list(values)!r}.")
    given = dict(zip(names, map(float, values), strict=True))
    for name, value in given.items():
        open_end = family == "truncatednormal" and name in ("lower", "upper")
        must_be_positive = name not in _ANY_SIGN
        if not (math.isfinite(value) or open_end) or (must_be_positive and value <= 0):
            sign = " and positive" if must_be_positive else ""
            raise BayespanelError(f"{where}: {name} of {family} must be finite{sign}, not {value:g}.")
    if given.get("lower", 0) >= given.get("upper", 1) or given.get("prob", 0) >= 1:
        raise BayespanelError(f"{where}: {family}{tuple(given.values())} needs low < high, and prob below 1.")
    return Prior(family, tuple(given.values()))


def parse(value: Any, where: str) -> Any:
    """A prior in any of its written forms, or a nested dict of them."""
    if isinstance(value, Prior):
        return value
    if is_number(value) and math.isfinite(value):
        return fixed(value)
    if foreign.is_foreign(value):
        found = foreign.read(value, where)
        return _checked(*found, where) if isinstance(found, foreign.Listed) else TabulatedPrior.of(*found)
    if not isinstance(value, Mapping):
        raise BayespanelError(
            f"{where}: {value!r} is not a prior. Give a number, between(low, high), uniform(low, high) or a "
            "PyMC or PreliZ distribution; in an analysis file, a table such as { between = [0.01, 0.5] }."
        )
    if len(value) == 1:
        ((family, arguments),) = value.items()
        if family == _TABLE and isinstance(arguments, list) and len(arguments) == 4:
            text, ends, knots, heights = arguments
            return TabulatedPrior.of(str(text), Line(*ends), np.array(knots, float), np.array(heights, float), None)
        if isinstance(arguments, list | tuple):
            if family not in _WRITTEN:
                raise unknown(f"distribution for {where}", family, _WRITTEN)
            return _checked(family, arguments, where)
    return {key: parse(item, f"{where}[{key!r}]") for key, item in tidy_keys(value, where).items()}


def written(value: Any) -> Any:
    """``value`` with every prior in it in the form that `parse` reads and JSON can hold."""
    if isinstance(value, TabulatedPrior):
        return {_TABLE: [value.text, list(value.line), list(value.knots), list(value.heights)]}
    if isinstance(value, Prior):
        return value.arguments[0] if value.is_fixed else {value.family: list(value.arguments)}
    if isinstance(value, Mapping):
        return {key: written(item) for key, item in value.items()}
    return [written(item) for item in value] if isinstance(value, tuple) else value


def default_rate(gap: float, shape: float = 0.5) -> Prior:
    """Rate times typical gap is Gamma(0.5, rate 0.4): weak near zero, with a light upper tail."""
    return Prior("gamma", (shape, 0.4 * gap))


def prior_table(value: Any, name: str) -> dict[str, Any]:
    """The option ``priors`` in standard form."""
    return {key: parse(item, f"{name}[{key!r}]") for key, item in table(value, name).items()}


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested dicts merged, with ``changes`` on top."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = overlay(base[key], value) if both else value
    return merged


def each_prior(given: Any) -> list[Prior]:
    """All the priors in a nested dict."""
    if not isinstance(given, Mapping):
        return [given]
    return [prior for item in given.values() for prior in each_prior(item)]


def replaced(given: Any, prior: Prior) -> Any:
    """A nested dict with this prior in place of each."""
    return {key: replaced(item, prior) for key, item in given.items()} if isinstance(given, Mapping) else prior
