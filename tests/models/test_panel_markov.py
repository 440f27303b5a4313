"""`PanelMarkov` against SciPy's matrix exponential."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import linalg, stats

import bayespanel as bp
from tests.chance import ALPHA, SEED
from tests.models.cases import read, table

pytestmark = pytest.mark.usefixtures("without_compiling")
MOVES = ["b -> c", "a -> b", "c -> a", "b -> a"]  # not in the states' order
RATES = np.array([0.4, 0.7, 0.2, 0.3])


def generator(rates):
    q = np.zeros((3, 3))
    q[[1, 0, 2, 1], [2, 1, 0, 0]] = rates
    return q - np.diag(q.sum(axis=1))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(SEED)
    person = np.repeat(np.arange(30), rng.integers(1, 5, 30))
    frame = pd.DataFrame({"id": person, "time": rng.uniform(0, 6, person.size), "x": rng.normal(size=person.size)})
    return read(frame.assign(state=rng.choice(list("abc"), person.size)), states=list("abc"))


@pytest.mark.parametrize("is_by_gap", [False, True])
def test_the_density_is_that_of_expm(panel, is_by_gap):
    gaps = panel.gaps()
    by_gap = RATES * np.exp(gaps[["x"]].to_numpy() * [1, -1, 0.5, 0] * is_by_gap)
    chances = [
        linalg.expm(generator(rates) * length)["abc".index(start), "abc".index(end)]
        for rates, (length, start, end) in zip(by_gap, gaps[["length", "from", "to"]].to_numpy(), strict=True)
    ]
    with pm.Model() as model:
        bp.PanelMarkov("visits", by_gap if is_by_gap else RATES, panel=panel, transitions=MOVES)
    expected = pd.Series(np.log(chances)).groupby(gaps["person"], sort=False).sum()
    np.testing.assert_allclose(model.logp(sum=False)[0].eval(), expected)


def test_draws_have_the_right_frequencies():
    frame = pd.DataFrame({"id": np.arange(1000).repeat(3), "time": [0, 1, 3] * 1000, "state": list("abc") * 1000})
    rates = np.tile([RATES, RATES[::-1]], (1000, 1))
    drawn = pm.draw(bp.PanelMarkov.dist(rates, panel=read(frame), transitions=MOVES), 10, random_seed=SEED).reshape(
        -1, 3
    )
    expected = linalg.expm(generator(RATES))[0, :, None] * linalg.expm(generator(RATES[::-1]) * 2)
    assert not drawn[:, 0].any()
    assert stats.chisquare(np.bincount(3 * drawn[:, 1] + drawn[:, 2]), 10_000 * expected.ravel()).pvalue > ALPHA


def test_in_counts_each_transition_is_a_unit():
    with pm.Model() as model:
        bp.PanelMarkov("visits", pt.as_tensor([0.25, 0.5], dtype="float32"), panel=table(3, 1, 0, 2))
    chances = linalg.expm([[-0.25, 0.25], [0.5, -0.5]])
    np.testing.assert_allclose(model.logp(sum=False)[0].eval(), np.log(chances.ravel().repeat([3, 1, 0, 2])))
    assert table(3, 1, 0, 2).gaps()["count"].tolist() == [3, 1, 0, 2]


@pytest.mark.parametrize(
    "rates", [np.ones(3), np.ones((2, 4)), 1.0, np.ones(4) * 1j, np.ones(4, bool), -RATES], ids=repr
)
def test_rates_are_checked_when_the_graph_is_built(panel, rates):
    with pytest.raises(bp.BayespanelError, match="rates must"), pm.Model():
        bp.PanelMarkov("visits", rates, panel=panel, transitions=MOVES)


def test_a_length_that_comes_from_a_dimension_is_checked_too(panel):
    with pytest.raises(bp.BayespanelError, match=r"has \(3,\)"), pm.Model(coords={"move": range(3)}):
        bp.PanelMarkov("visits", pm.Exponential("q", 1, dims="move"), panel=panel, transitions=MOVES)


def test_other_readings_are_refused(panel):
    variable = bp.PanelMarkov.dist(RATES, panel=panel, transitions=MOVES)
    with pytest.raises(bp.BayespanelError, match="only for its panel"):
        pm.logp(variable, pm.draw(variable) * 0)
