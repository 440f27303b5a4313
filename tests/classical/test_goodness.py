import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.classical import expected_counts, goodness_of_fit, matrix_log
from bayespanel.errors import BayespanelError
from tests.chance import SEED


@pytest.fixture
def garki():
    return bp.datasets.load("garki_mixed_species")


def daily(rates, model, panel):
    rows = rates[rates["model"] == model]
    ends = {end: np.array(panel.states)[rows[end]] for end in ("from", "to")}
    return rows.assign(rate=rows["rate"] / 77, **ends)


@pytest.mark.parametrize(("name", "parameters"), [("Q", 8), ("M", 6), ("L", 6)])
def test_statistics_at_the_optimum_and_at_the_printed_rates(name, parameters, garki, reference, published):
    expected = reference("cohen_singer_1979_table1_fit").set_index("model").loc[name]
    best = daily(reference("cohen_singer_1979_table2"), name, garki)
    found = goodness_of_fit(garki, best, parameters=parameters).iloc[0]
    assert found.tolist() == pytest.approx(expected[found.index].tolist())
    printed = daily(published("cohen_singer_1979_table2"), name, garki)
    counts = published("cohen_singer_1979_table1_expected").query("model == @name")["expected"]
    np.testing.assert_allclose(expected_counts(garki, printed)["expected"], counts, atol=0.2)


@pytest.mark.parametrize(("name", "model"), [("1", "independent"), ("2", "conditional")])
def test_the_comparison_models(name, model, garki, reference):
    found = goodness_of_fit(garki, model).iloc[0]
    expected = reference("cohen_singer_1979_table1_fit").set_index("model").loc[name]
    assert found.tolist() == pytest.approx(expected[found.index].tolist())


def test_an_empty_row_costs_degrees_of_freedom(tables):
    panel = tables([[9, 2, 3, 1], [0, 0, 0, 0], [4, 1, 5, 2], [1, 2, 3, 4]])
    assert [goodness_of_fit(panel, model)["df"][0] for model in ("independent", "conditional")] == [5, 3]


def test_each_stratum_gets_its_own_rates():
    panel, by = bp.datasets.load("garki_baseline"), ["surveys", "age"]
    shuffled = matrix_log(panel, by=by).sample(frac=1, random_state=SEED)
    cells = expected_counts(panel, shuffled, by=by)
    np.testing.assert_allclose(cells["expected"], cells["count"])
    with pytest.raises(BayespanelError, match="no rates for 3-4 / <1"):
        expected_counts(panel, shuffled.query("surveys != '3-4'"), by=by)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": -1}, "negative"),
        ({"rate": "fast"}, "numeric rate"),
        ({"to": "3"}, "Unknown state"),
        ({"from": "1", "to": "2"}, "more than once"),
        ({"time_unit": "year"}, "per day"),
        ({"unit": "per year"}, "per day"),
        ({"unit": "per day"}, "parameters"),
    ],
)
def test_bad_rates(change, message, tables):
    rates = pd.DataFrame({"from": ["1", "2"], "to": ["2", "1"], "rate": 0.1}).assign(**change)
    with pytest.raises(BayespanelError, match=message):
        goodness_of_fit(tables([[9, 1], [2, 3]], time_unit="day"), rates)
