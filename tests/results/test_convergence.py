"""R-hat and ESS are ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from bayespanel.results.convergence import convergence
from tests.chance import SEED


@pytest.mark.parametrize("draws", [8, 11, 200, 201, 202])
def test_they_equal_arviz_with_ties_and_a_stray_chain(draws):
    values = np.random.default_rng(SEED + 1).normal(size=(5, 4, draws)).cumsum(axis=2).round()
    values[0, 0] += 30
    values[1] = np.diff(values[1] + np.random.default_rng(SEED).normal(size=(4, draws)), 2, prepend=[[0, 0]] * 4)
    r_hat, ess = convergence(values.reshape(5, -1).T, 4)
    np.testing.assert_allclose(r_hat, array_stats.rhat(values))
    np.testing.assert_allclose(ess, array_stats.ess(values))
