import numpy as np
import pytest
from scipy.linalg import expm

import bayespanel as bp
from bayespanel.classical import starting_rates

MOVES = ([0, 0, 1, 1, 2, 2, 3, 3], [1, 2, 0, 3, 0, 3, 1, 2])
TRUTH = {
    "Q": [0.2, 0.6, 0.9, 0.3, 0.7, 0.4, 0.5, 1.1],
    "M": [0.2, 0.6, 0.9, 0.6 - 0.25, 0.7, 0.2 + 0.1, 0.7 + 0.25, 0.9 - 0.1],
    "L": [0.2 * 2, 0.6 * 0.5, 0.9 / 2, 0.6, 0.7 / 0.5, 0.2, 0.7, 0.9],
}


@pytest.mark.parametrize("model", TRUTH)
def test_rates_that_obey_a_constraint_are_recovered(model, tables):
    rates = np.zeros((4, 4))
    rates[MOVES] = TRUTH[model]
    panel = tables(np.rint(1e8 * expm(2 * (rates - np.diag(rates.sum(axis=1))))), interval=2)
    start = starting_rates(panel)
    assert start[model].tolist() == pytest.approx(TRUTH[model], abs=1e-5)
    from_fit = starting_rates(panel, fitted=start.assign(rate=TRUTH[model]))
    assert from_fit[model].tolist() == pytest.approx(TRUTH[model])


def test_the_constraints_hold_on_real_data():
    start = starting_rates(bp.datasets.load("garki_mixed_species"))
    assert (start[["Q", "M", "L"]] >= 0).all(axis=None)
    for name, combine in (("M", np.add), ("L", np.multiply)):
        rates = start[name].to_numpy()
        assert combine(rates[[0, 1]], rates[[2, 4]]) == pytest.approx(combine(rates[[5, 3]], rates[[7, 6]]))
