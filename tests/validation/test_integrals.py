"""The integrals against exact results and plain quadrature."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

from bayespanel.validation import integrals, integration
from tests.chance import Z

LEVELS = np.array([0.025, 0.5, 0.975])


def assert_quantiles(values, weights, quantiles):
    for level, quantile in zip(LEVELS, quantiles, strict=True):
        off = weights * ((values < quantile) - level)
        assert abs(off.sum()) < Z * np.linalg.norm(off) < 0.04


def test_a_conjugate_posterior_far_from_its_prior():
    events, exposure = np.array([0, 4000, 30]), np.array([50, 900, 1e5])
    values, weights = integration.integrate(
        lambda rates: np.log(rates) @ events - rates @ exposure, [integrals._rate_prior] * 3
    )
    for rate, count, time in zip(values.T, events, exposure, strict=True):
        assert_quantiles(rate, weights, stats.gamma(0.5 + count, scale=1 / (0.4 + time)).ppf(LEVELS))


def test_a_table_whose_rates_have_no_upper_limit_against_a_grid():
    edges = np.linspace(0, 7, 1401)  # of the square roots of the rates, whose priors are half-normal
    gain, loss = np.meshgrid(*[((edges[1:] + edges[:-1]) / 2) ** 2] * 2, indexing="ij")
    moved = (1 - np.exp(-gain - loss)) / (gain + loss)
    density = stats.binom.pmf(9, 12, gain * moved) * stats.binom.pmf(4, 20, loss * moved) * np.exp(-0.4 * (gain + loss))
    quantiles = np.interp(LEVELS, density.sum(axis=1).cumsum() / density.sum(), edges[1:] ** 2 / 10)
    values, weights = integrals.two_states(np.array([[3, 9], [4, 16]]), 10)
    assert_quantiles(values[:, 0], weights, quantiles)


def test_the_likelihood_of_a_table_against_scipy():
    rates = np.outer([0.01, 1, 100], np.arange(1, 9))
    matrices, counts = integrals._rate_matrices(rates, integrals._SPECIES_MOVES, 4), np.arange(16).reshape(4, 4)
    expected = (counts * np.log(linalg.expm(matrices))).sum(axis=(1, 2))
    assert integrals._multinomial(counts, matrices) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("module", [integrals, integration])
def test_they_share_no_code_with_the_fit(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8"))))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name for name in imported if name.startswith("bayespanel")} <= {integration.__name__}
