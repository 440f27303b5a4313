import numpy as np
import pytest
from scipy.linalg import expm

import bayespanel as bp
from bayespanel.classical import matrix_log
from bayespanel.errors import BayespanelWarning


def test_garki_has_one_admissible_branch_and_no_generator(reference):
    found = matrix_log(bp.datasets.load("garki_mixed_species"))
    expected = reference("cohen_singer_1979_table2").query("model == 'C'")["rate"]
    np.testing.assert_allclose(77 * found["rate"], expected)
    assert found["admissible"].all()
    assert not found["generator"].any()


def test_a_fast_cycle_is_found_on_another_branch(tables):
    rates = 4.2 * np.roll(np.eye(4), 1, axis=1) + 0.1 - 4.6 * np.eye(4)
    found = matrix_log(tables(np.rint(1e8 * expm(rates))))
    logs = found["rate"].to_numpy().reshape(-1, 4, 4)
    assert found["branch"].unique().tolist() == [0, 1]
    np.testing.assert_allclose(expm(logs[0]), expm(logs[1]), atol=1e-10)
    np.testing.assert_allclose(logs[1], rates, atol=1e-3)
    assert found.query("branch == 1")["generator"].all()


def test_the_exact_fit_with_loss_to_follow_up(reference):
    found = matrix_log(bp.datasets.load("uttar_pradesh"), by="sex")["rate"].to_numpy().reshape(2, 3, 3)
    expected = reference("verma_1983_exact_mle")[["a1", "b1", "a2", "b2"]][:2]
    np.testing.assert_allclose(found[:, [0, 1, 0, 1], [1, 0, 2, 2]], expected)


def test_a_trace_of_one_or_less(tables):
    with pytest.warns(BayespanelWarning, match="singular in 1"):
        found = matrix_log(tables([[1, 9], [9, 1]], [[1, 2], [2, 4]]), by="table")
    assert not found["admissible"].any()
    assert found["rate"].isna().tolist() == [False] * 4 + [True] * 4
