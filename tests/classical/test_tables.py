import math

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel import classical
from bayespanel.errors import BayespanelError


@pytest.fixture
def uneven():
    visits = {"id": [1, 1, 1, 2, 2, 2], "t": [0, 1, 4, 0, 2, 4], "x": [0, 0, 1, 1, 1, 1]}
    return bp.read(pd.DataFrame(visits), subject="id", time="t", state="x")


@pytest.mark.parametrize("method", [classical.closed_form, classical.sweep, classical.matrix_log])
def test_unequal_gaps_are_refused_and_the_remedy_works(method, uneven):
    with pytest.raises(BayespanelError, match=r"equal gaps.*read\(panel.counts\(\)"):
        method(uneven)
    assert not method(bp.read(uneven.counts(), time_unit=uneven.time_unit)).empty


def test_the_age_bands_of_a_serosurvey_are_unequal_gaps():
    survey = bp.read(pd.DataFrame({"age": ["1-4", "40-49"], "examined": 50, "positive": [4, 45]}))
    with pytest.raises(BayespanelError, match="equal gaps"):
        classical.matrix_log(survey)
    by_band = classical.matrix_log(survey, by="age_min").query("`from` == 'negative' and to == 'positive'")
    assert by_band["rate"].tolist() == pytest.approx([-math.log(46 / 50) / 3, -math.log(5 / 50) / 45])


def test_embeddability_pools_unequal_gaps(uneven):
    assert classical.embeddability(uneven).loc[0, ["p11", "p22"]].tolist() == [0.5, 1]


def test_the_refusal_names_the_strata():
    with pytest.raises(BayespanelError, match="differ in R12, R23"):
        classical.sweep(bp.datasets.load("dar_es_salaam_stages"), by="rounds")


def test_the_wrong_number_of_states_is_refused():
    with pytest.raises(BayespanelError, match="needs 2 states.*has 3: negative, positive, lost"):
        classical.embeddability(bp.datasets.load("uttar_pradesh"))


def test_a_data_frame_is_not_a_panel():
    with pytest.raises(BayespanelError, match="Make one with bp.read"):
        classical.crude_rates(pd.DataFrame())


def test_state_one_is_the_negative_one_whatever_the_order(tables):
    usual = classical.closed_form(tables([[90, 10], [20, 30]], states=["negative", "positive"]))
    flipped = classical.closed_form(tables([[30, 20], [10, 90]], states=["positive", "negative"]))
    pd.testing.assert_frame_equal(usual, flipped)


def test_a_stratum_column_is_never_overwritten():
    table = pd.DataFrame({"case": ["a"], "n11": 9, "n12": 1, "n21": 2, "n22": 3, "interval": 1})
    with pytest.raises(BayespanelError, match="'case', which is also a column of the result"):
        classical.sweep(bp.read(table), by="case")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (classical.embeddability, {"alpha": 5}),
        (classical.embeddability, {"alpha": 0}),
        (classical.embeddability, {"alpha": 10**400}),
        (classical.embeddability, {"alpha": "0.05"}),
        (classical.embeddability, {"method": "exakt"}),
        (classical.embeddability, {"false_negative": 1}),
        (classical.closed_form, {"covariance": "bootstrap"}),
        (classical.closed_form, {"seed": -1}),
        (classical.sweep, {"resamples": 10.5}),
        (classical.sweep, {"resamples": 10**9}),
        (classical.sweep, {"epsilon": float("nan")}),
        (classical.correct_misclassification, {"false_negative": -0.1}),
    ],
)
def test_a_bad_option_is_named(method, options, tables):
    with pytest.raises(BayespanelError, match=next(iter(options))):
        method(tables([[9, 1], [2, 3]]), **options)
