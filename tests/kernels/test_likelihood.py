"""Kernel values and gradients against mpmath's matrix exponential."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayespanel as bp
from bayespanel.kernels import layout, likelihood
from bayespanel.kernels.matrices import exponentials

mp.mp.dps = 60
quick = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def generator(size, pairs, rates):
    q = mp.zeros(size)
    for (i, j), rate in zip(pairs, rates, strict=True):
        q[i, j] += rate
        q[i, i] -= rate
    return q


def reference(size, pairs, rates, cells):
    """The log-likelihood, and its gradient in the log rates."""

    def value(rates):
        q = generator(size, pairs, rates)
        p = {gap: mp.expm(q * gap) for gap in {gap for *_, gap in cells}}
        return sum(mp.log(p[gap][i, j]) for i, j, gap in cells)

    rates, step = [mp.mpf(rate) for rate in rates], mp.mpf(10) ** -25
    here = value(rates)
    moved = ([rate * mp.exp(step * (k == r)) for k, rate in enumerate(rates)] for r in range(len(rates)))
    return float(here), np.array([float((value(each) - here) / step) for each in moved])


def kernel(pairs, rates, cells):
    """The same from the kernels, with the packed data that show which path ran."""
    frame = pd.DataFrame([(str(i), str(j), 1, gap) for i, j, gap in cells], columns=["from", "to", "count", "interval"])
    bound = bp.Markov(transitions=[f"{i} -> {j}" for i, j in pairs]).bind(bp.read(frame), None)
    total = bound.likelihood.total()
    theta = bound.parameters.at({"rate": np.array([[rates]], float)})(total.theta)[0]
    value, gradient = likelihood.evaluate(total.is_closed_form, theta, total.data)
    return value, gradient[: len(pairs)], total.data[0]


def agree(size, pairs, rates, cells):
    value, gradient, ints = kernel(pairs, rates, cells)
    true_value, true_gradient = reference(size, pairs, rates, cells)
    assert value == pytest.approx(true_value, rel=1e-9, abs=1e-13)
    np.testing.assert_allclose(gradient, true_gradient, rtol=1e-9, atol=1e-12 * max(1, np.abs(true_gradient).max()))
    return ints


@st.composite
def chains(draw, sizes):
    """A cycle through all states, so that every move is possible, and some more transitions."""
    size = draw(st.sampled_from(sizes))
    others = [(i, j) for i in range(size) for j in range(size) if j not in (i, (i + 1) % size)]
    pairs = [(i, (i + 1) % size) for i in range(size)]
    pairs += draw(st.lists(st.sampled_from(others), unique=True, max_size=3)) if others else []
    return size, pairs, [10 ** draw(st.floats(-4, 2)) for _ in pairs]


@quick
@given(chains([2]), st.floats(-4, 3), st.integers(0, 1), st.integers(0, 1))
def test_two_states(chain, log_gap, start, end):
    agree(*chain, [(start, end, 10**log_gap)])


@quick
@given(chains([3, 4, 5]), st.floats(-3, 3), st.integers(0, 2), st.integers(0, 2))
def test_a_gap_with_its_own_matrix(chain, log_gap, start, end):
    ints = agree(*chain, [(start, end, 10**log_gap)])
    assert ints[2 * layout.SERIES] == ints[2 * layout.SERIES + 1]


@settings(quick, max_examples=12)
@given(chains([3, 4]), st.floats(-2, 2))
def test_gaps_that_share_a_matrix(chain, log_gap):
    size = chain[0]
    cells = [(i, j, factor * 10**log_gap) for i in range(size) for j in range(size) for factor in (1, 3.7)]
    ints = agree(*chain, cells)
    assert ints[2 * layout.SERIES] < ints[2 * layout.SERIES + 1]


def test_hundreds_of_gaps_that_share_a_matrix():
    """From state 0 of 0 -> 1 -> 2, at rates a and b. Some gaps repeat, and the chances span many powers of ten."""
    gaps = np.concatenate([np.logspace(-6, 2.3, 333), [1.0] * 3])
    value, gradient, _ = kernel([(0, 1), (1, 2)], [2.0, 0.5], [(0, 1, gap) for gap in gaps])

    def true(log_a, log_b):
        a, b = mp.exp(log_a), mp.exp(log_b)
        return sum(mp.log(a / (a - b) * (mp.exp(-b * gap) - mp.exp(-a * gap))) for gap in gaps)

    point = (mp.log(2), mp.log(0.5))
    assert value == pytest.approx(float(true(*point)), rel=1e-11)
    np.testing.assert_allclose(gradient, [float(mp.diff(true, point, order)) for order in ((1, 0), (0, 1))], rtol=1e-9)


def test_repeated_eigenvalues():
    value, gradient, _ = kernel([(1, 2), (2, 3)], [1, 1], [(1, 2, 1.0)])
    assert value == pytest.approx(-1, abs=1e-13)
    np.testing.assert_allclose(gradient, [0.5, -0.5], atol=1e-13)
    assert np.exp(kernel([(1, 2), (2, 3)], [1, 1], [(1, 3, 1.0)])[0]) == pytest.approx(1 - 2 / np.e)


@pytest.mark.parametrize("gap", [1e6, 1e12])
def test_long_gaps_reach_equilibrium(gap):
    assert np.exp(kernel([(0, 1), (1, 0)], [0.3, 0.1], [(0, 1, gap)])[0]) == pytest.approx(0.75, rel=1e-12)
    rates = np.array([0.3, 0.1, 0.2, 0.6])
    value, gradient, _ = kernel([(0, 1), (1, 2), (2, 3), (3, 0)], rates, [(0, 2, gap)])
    share = (1 / rates) / (1 / rates).sum()
    assert np.exp(value) == pytest.approx(share[2], rel=1e-12)
    np.testing.assert_allclose(gradient, share - np.eye(4)[2], atol=1e-10)


@pytest.mark.parametrize("end", range(4))
@pytest.mark.parametrize("gap", [1e-3, 1.0])
def test_small_probabilities_of_a_stiff_matrix(end, gap):
    agree(4, [(0, 1), (1, 0), (1, 2), (2, 3), (3, 0)], [1e-8, 1e4, 1e-3, 1e-6, 10.0], [(0, end, gap)])


@quick
@given(chains([2, 3, 4]), st.floats(-3, 3))
def test_matrices_and_their_integrals(chain, log_gap):
    size, pairs, rates = chain
    block = mp.zeros(2 * size)
    block[:size, :size], block[:size, size:] = generator(size, pairs, rates) * 10**log_gap, mp.eye(size)
    true = np.array(mp.expm(block).tolist(), float)
    source, target = np.array(pairs).T.copy()
    p, mean = exponentials(np.array([rates]), source, target, size, np.array([10**log_gap]), True)
    np.testing.assert_allclose(np.hstack([p[0], mean[0]]), true[:size], rtol=1e-9)
