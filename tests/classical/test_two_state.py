import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bayespanel as bp
from bayespanel.classical import closed_form
from bayespanel.errors import BayespanelWarning
from tests.chance import SEED


def test_garki_rates_and_covariances(reference):
    found = closed_form(bp.datasets.load("garki_baseline"), by=["surveys", "age"])
    both = found.merge(reference("singer_cohen_1980_table5"), on=["surveys", "age"], suffixes=("", "_true"))
    assert len(both) == 35
    np.testing.assert_allclose(both[["q1", "q2"]], both[["q1_true", "q2_true"]])
    expected = both[["ml_var_q1", "ml_cov", "ml_var_q2"]]
    np.testing.assert_allclose(1e8 * both[["var_q1", "cov", "var_q2"]], expected, rtol=1e-6)


def test_the_rates_give_back_the_table(tables):
    q1, q2 = closed_form(tables([[70, 30], [10, 40]], interval=3)).loc[0, ["q1", "q2"]]
    np.testing.assert_allclose(expm(3 * np.array([[-q1, q1], [q2, -q2]])), [[0.7, 0.3], [0.2, 0.8]])


@pytest.mark.parametrize("covariance", ["delta", "monte-carlo"])
def test_tables_at_the_edges(covariance, tables):
    panel = tables([[5, 0], [0, 5]], [[1, 2], [1, 2]], [[1, 9], [9, 1]], [[5, 1], [0, 0]])
    with pytest.warns(BayespanelWarning, match="No estimate exists in 1, 2, 3"):
        found = closed_form(panel, by="table", covariance=covariance)[["q1", "q2", "var_q1", "cov", "var_q2"]]
    assert (found.iloc[0] == 0).all()
    assert found.iloc[1:].isna().all(axis=None)


def test_monte_carlo_covariance_against_enumeration(tables):
    n1, n2, a, b = 87, 30, 66 / 87, 6 / 30  # a third of the resamples have trace below 1
    i, j = np.indices((n1 + 1, n2 + 1)).reshape(2, -1)
    keep = (i * n2 + j * n1 != n1 * n2) & (i + j > 0)
    i, j = i[keep], j[keep]
    chance, total = stats.binom.pmf(i, n1, a) * stats.binom.pmf(j, n2, b), i / n1 + j / n2
    rates = -np.array([i / n1, j / n2]) * np.log(1 - total + 0j) / total
    exact = np.cov(rates, aweights=chance, bias=True)
    panel = tables([[21, 66], [6, 24]])
    found = closed_form(panel, covariance="monte-carlo", resamples=400_000, seed=SEED).iloc[0]
    expected = [exact[0, 0].real, exact[0, 1].real, exact[0, 1].imag, exact[1, 1].real]
    assert found[["var_q1", "cov", "cov_imag", "var_q2"]].tolist() == pytest.approx(expected, rel=0.03)
