"""The posterior of each paper's model, written afresh from its equations and the documented priors.

These are what `bayespanel.fit` is held to, so nothing here may come from the rest of the package. Counts are by the
state at the first survey and then at the second.
"""

import numpy as np
from scipy import special

from bayespanel.validation.integration import Integral, Prior, integrate

_PRIOR_RATE = 0.4  # of the Gamma priors on a rate times the typical gap
_SERIES_TERMS = 8  # for a matrix of norm 1/4, the remainder is about 1e-11
# States are neither, the first species, the second and both. For each species: gain and loss alone, then together.
_SPECIES_MOVES = [(0, 1), (1, 0), (2, 3), (3, 2), (0, 2), (2, 0), (1, 3), (3, 1)]


def _rate_prior(level: np.ndarray) -> np.ndarray:
    """Gamma with shape 1/2."""
    return special.erfinv(level) ** 2 / _PRIOR_RATE


def _total_prior(level: np.ndarray) -> np.ndarray:
    """Gamma with shape 1."""
    return -np.log1p(-level) / _PRIOR_RATE


def _share_prior(level: np.ndarray) -> np.ndarray:
    """Beta(1/2, 1/2)."""
    return np.sin(np.pi * level / 2) ** 2


def _ratio_prior(level: np.ndarray) -> np.ndarray:
    """LogNormal(0, 1.5)."""
    return np.exp(1.5 * special.ndtri(level))


def _uniform_prior(top: float) -> Prior:
    return lambda level: top * level


def _chance_positive(start: np.ndarray | float, rates: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """In a two-state chain, a ``time`` after that chance was ``start``. ``rates`` has gain and loss first."""
    gain, loss = rates
    return start - (gain / (gain + loss) - start) * np.expm1(-(gain + loss) * time)


def _binomial(no: np.ndarray, yes: np.ndarray, chance: np.ndarray) -> np.ndarray:
    chance = chance.clip(0, 1)
    return special.xlog1py(no, -chance) + special.xlogy(yes, chance)


def two_states(counts: np.ndarray, interval: float) -> Integral:
    """Incidence and recovery, from one table."""

    def log_likelihood(rates: np.ndarray) -> np.ndarray:
        from_negative, from_positive = (_chance_positive(start, rates.T, 1) for start in (0, 1))
        (n11, n12), (n21, n22) = counts
        return _binomial(n11, n12, from_negative) + _binomial(n21, n22, from_positive)

    rates, weights = integrate(log_likelihood, [_rate_prior] * 2)
    return Integral(rates / interval, weights)


def two_states_by_age(ages: np.ndarray, is_positive: np.ndarray, cut: float | None) -> Integral:
    """Incidence and recovery by period, from the age and state at each end of every gap between visits."""
    edges = [0, np.inf] if cut is None else [0, cut, np.inf]
    times = np.diff(np.clip(edges, ages[:, :1], ages[:, 1:]))  # by gap and period
    typical_gap = np.median(np.diff(ages))
    distinct, repeats = np.unique(np.column_stack([is_positive, times.round(9)]), axis=0, return_counts=True)

    def by_period(parameters: np.ndarray) -> np.ndarray:
        return parameters.reshape(len(parameters), -1, 2) / typical_gap

    def log_likelihood(parameters: np.ndarray) -> np.ndarray:
        rates, total = by_period(parameters), np.zeros(len(parameters))
        for (chance, end, *spent), count in zip(distinct, repeats, strict=True):
            for period in np.flatnonzero(spent):
                chance = _chance_positive(chance, rates[:, period].T, spent[period])
            total += _binomial(count * (1 - end), count * end, chance)
        return total

    parameters, weights = integrate(log_likelihood, [_rate_prior] * 2 * times.shape[1])
    return Integral(by_period(parameters), weights)


def mixture(counts: np.ndarray, interval: float) -> Integral:
    """Incidence under Castro et al.'s mixture with the ``tabulated`` priors.

    Those who start positive bear on s2 alone, which is no part of incidence.
    """
    v1, epsilon = 0.99999, 0.008

    def log_likelihood(parameters: np.ndarray) -> np.ndarray:
        s1, u1 = parameters.T
        return _binomial(counts[0, 0], counts[0, 1], 1 - s1 * u1 - (1 - s1) * v1)

    parameters, weights = integrate(log_likelihood, [_uniform_prior(0.5), _uniform_prior(0.2)])
    s1, u1 = parameters.T
    high_risk, low_risk = -np.log(u1), (1 - v1) * np.log(epsilon) / (epsilon - 1)
    return Integral((s1 * high_risk + (1 - s1) * low_risk) / interval, weights)


def _rate_matrices(rates: np.ndarray, moves: list[tuple[int, int]], states: int) -> np.ndarray:
    matrices = np.zeros((len(rates), states, states))
    matrices[:, *np.transpose(moves)] = rates
    return matrices - matrices.sum(axis=2, keepdims=True) * np.eye(states)


def _multinomial(counts: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The log-likelihood of a table under each rate matrix Q. exp(Q) is the series for a small step, squared often."""
    norms = np.abs(matrices).sum(axis=2).max(axis=1)
    squarings = np.ceil(np.log2(np.maximum(4 * norms, 1))).astype(int)
    step, identity = matrices / 2.0 ** squarings[:, None, None], np.eye(len(counts))
    chances = identity
    for term in range(_SERIES_TERMS, 0, -1):
        chances = identity + step @ chances / term
    for done in range(squarings.max()):
        unfinished = squarings > done
        chances[unfinished] = chances[unfinished] @ chances[unfinished]
    return special.xlogy(counts, chances.clip(0, 1)).sum(axis=(1, 2))


def with_loss(counts: np.ndarray, interval: float) -> Integral:
    """The rate matrix of Verma et al.'s chain, whose states are negative, positive and lost."""

    def matrices(rates: np.ndarray) -> np.ndarray:
        return _rate_matrices(rates, [(0, 1), (1, 0), (0, 2), (1, 2)], 3)

    rates, weights = integrate(lambda rates: _multinomial(counts, matrices(rates)), [_rate_prior] * 4)
    return Integral(matrices(rates) / interval, weights)


def _same_total(total: np.ndarray, share_alone: np.ndarray, share_together: np.ndarray) -> list[np.ndarray]:
    return [total * share for share in (share_alone, 1 - share_alone, share_together, 1 - share_together)]


def _same_product(gain: np.ndarray, loss: np.ndarray, d: np.ndarray) -> list[np.ndarray]:
    root = np.sqrt(d)
    return [gain * root, loss / root, gain / root, loss * root]


def two_species(counts: np.ndarray, constraint: str) -> Integral:
    """The rate matrix of Cohen & Singer's model Q, M or L, per interval."""
    priors: list[Prior]
    if constraint == "Q":
        priors, rates_of = [_rate_prior] * 4, lambda *rates: list(rates)
    elif constraint == "M":
        priors, rates_of = [_total_prior, _share_prior, _share_prior], _same_total
    else:
        priors, rates_of = [_rate_prior, _rate_prior, _ratio_prior], _same_product

    def matrices(parameters: np.ndarray) -> np.ndarray:
        first, second = np.split(parameters.T, 2)
        return _rate_matrices(np.column_stack(rates_of(*first) + rates_of(*second)), _SPECIES_MOVES, 4)

    parameters, weights = integrate(lambda parameters: _multinomial(counts, matrices(parameters)), priors * 2)
    return Integral(matrices(parameters), weights)
