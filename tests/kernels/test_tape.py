"""The tape's operations against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.compiler import Program
from bayespanel.kernels import layout

mp.mp.dps = 60
CASES = {
    "arithmetic": (lambda a, b: (a - 2.0 * b) / (a * a + b) + a * b,) * 2,
    "exp and log": (lambda a, b: ex.log(a) * ex.exp(-b), lambda a, b: mp.log(a) * mp.exp(-b)),
    "expm1": (lambda a, b: ex.expm1(-a / b), lambda a, b: mp.expm1(-a / b)),
    "softplus": (lambda a, b: ex.softplus(a - b), lambda a, b: mp.log1p(mp.exp(a - b))),
    "log_gamma": (lambda a, b: ex.log_gamma(a) + b, lambda a, b: mp.loggamma(a) + b),
    "gamma tail": (ex.log_gamma_tail, lambda a, b: mp.log(mp.gammainc(a, b, regularized=True))),
    "least and most": (
        lambda a, b: ex.minimum(a, 2.0 * b) + a * ex.maximum(a, 3.1 * b),
        lambda a, b: min(a, 2 * b) + a * max(a, 3.1 * b),
    ),
    "the same twice": (lambda a, b: ex.exp(a / 9.0) * ex.exp(a / 9.0) + b, lambda a, b: mp.exp(2 * a / 9) + b),
    "scattered and repeated operands": (
        lambda a, b: ((v := ex.stack([a, b] * 20) + np.arange(40.0))[::-1] / v * a - v[::2].sum()).sum(),
        lambda a, b: a * sum(((b, a)[k % 2] + 39 - k) / ((a, b)[k % 2] + k) for k in range(40)) - 40 * (20 * a + 380),
    ),
    "sum": (lambda a, b: ex.stack([a, b, a * b, a, 3.0]).sum(), lambda a, b: 2 * a + b + a * b + 3),
}


@pytest.mark.parametrize("name", CASES)
@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.floats(-1.3, 1.7), st.floats(-3, 2.3))
def test_value_and_gradient(name, log_a, log_b):
    ours, theirs = CASES[name]
    x, point = ex.placeholder(2), (10**log_a, 10**log_b)
    program = Program([x], [ours(x[0], x[1])])
    value, gradient = program.density(layout.pack({layout.SIZES: np.zeros(6)}), True)(np.array(point))
    a, b, step = *map(mp.mpf, point), mp.mpf(10) ** -25
    true = theirs(a, b)
    assert value == pytest.approx(float(true), rel=1e-9, abs=1e-14)
    slopes = [(theirs(a + step, b) - true) / step, (theirs(a, b + step) - true) / step]
    np.testing.assert_allclose(gradient, np.array(slopes, float), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("at", [-700, -40, -20, -1e-9, 0.49, 0.51, 20, 40, 700])
def test_tails_keep_their_relative_accuracy(at):
    x = ex.placeholder(1)
    softplus, expm1 = Program([x], [ex.softplus(x), ex.expm1(x)])(np.array([[at]], float))
    assert softplus.item() == pytest.approx(float(mp.log1p(mp.exp(at))), rel=1e-15, abs=0)
    assert expm1.item() == pytest.approx(float(mp.expm1(at)), rel=1e-15, abs=0)


def test_a_branch_that_is_not_taken_adds_no_gradient():
    x = ex.placeholder(40)
    program = Program([x], [ex.maximum(ex.log(x), x).sum()])
    value, gradient = program.density(layout.pack({layout.SIZES: np.zeros(6)}), True)(np.zeros(40))
    assert (value, *gradient) == (0, *[1] * 40)
