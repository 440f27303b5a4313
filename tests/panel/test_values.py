"""Dates, numbers, states and covariates as people write them."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.panel import units
from bayespanel.panel.description import remarks


@pytest.fixture
def one_person(read):
    """Read one person's visits, from the cells of the columns that matter to a test."""

    def read_columns(columns, delimiter=";", **options):
        size = len(next(iter(columns.values())))
        clock = {} if {"date", "years"} & columns.keys() else {"time": range(size)}
        frame = pd.DataFrame({"id": 1, "state": "a"} | clock | columns)
        return read(frame.to_csv(index=False, sep=delimiter), **options)

    return read_columns


@pytest.mark.parametrize(
    "dates",
    [
        ("1973-05-22", "1973-06-03"),
        ("1973/5/22", "1973/6/3"),
        ("19730522", "19730603"),
        ("22/05/1973", "03/06/1973"),
        ("5/22/1973", "6/3/1973"),
        ("22.05.73", "03.06.73"),
        ("22may1973", "03jun1973"),
        ("22-May-73", "3-Jun-73"),
        ("May 22nd, 1973", "Sunday, June 3, 1973"),
        ("22 de mayo de 1973", "3 juin 1973"),
        ("26806", "26818"),
        ("22/05/1973", "1973-06-03"),
        ("1973-05-22T00:00:00", "03jun1973 00:00:00"),
    ],
    ids=lambda dates: dates[0],
)
def test_date_forms(one_person, dates):
    panel = one_person({"date": dates})
    assert (panel.epoch, panel.visits.time.tolist()) == ("1973-05-22T00:00:00", [0, 12])


@pytest.mark.parametrize(
    "dates",
    [
        ("1973-05-22 06:00", "1973-05-22 18:00:00"),
        ("5/22/1973 12:30 AM", "5/22/1973 12:30 PM"),
        ("1973-05-22T06:00:00Z", "1973-05-22T15:30:00-02:30"),
        ("26806,25", "26806,75"),
    ],
)
def test_times_of_day(one_person, dates):
    assert one_person({"date": dates}, time_unit="hour").visits.gaps == pytest.approx([12])


def test_ambiguous_dates_need_the_option(one_person):
    dates = {"date": ["01/02/1973", "01/03/1973"]}
    with pytest.raises(bp.BayespanelError, match="row 2.*1973-02-01 or 1973-01-02.*date_order"):
        one_person(dates)
    assert one_person(dates, date_order="day-first").visits.gaps == [28]
    assert one_person(dates, date_order="month-first").visits.gaps == [1]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["1972-11-01", "1972-12-00"], "row 3: 'date' holds '1972-12-00', which is not a possible date"),
        (["13/01/1972", "14/01/1972", "01/15/1972"], "row 4.*when read day-first"),
        (["1972-11-01", "1972-12-01", "Dec 1972"], "row 4.*not a full date"),
        (["1972-11-01 08:00Z", "1972-12-01 08:00"], "row 3.*time zone"),
        (["14/03/21", "15/04/22"], "year-first"),
        (["1972-03-05", "1972-04-05", "22/05/1972"], "swapped day and month"),
    ],
)
def test_bad_dates(one_person, dates, message):
    with pytest.raises(bp.BayespanelError, match=message):
        one_person({"date": dates})


def test_time_units(one_person):
    assert one_person({"time": [26806, 26818]}).time_unit == units.UNNAMED
    assert one_person({"years": [0, 2]}).time_unit == "year"
    assert one_person({"date": ["1973-05-01", "1973-05-15"]}, time_unit="weeks").visits.gaps == [2]
    assert "despite the column's name" in remarks(one_person({"years": [0, 2]}, time_unit="day"))[0]
    frame = pd.DataFrame({"id": 1, "time": pd.to_timedelta([0, 14], "D"), "state": "a"})
    assert bp.read(frame, time_unit="week").visits.gaps == [2]


def test_zoned_dates_in_a_frame_give_elapsed_time():
    dates = pd.to_datetime(["2020-03-28 12:00", "2020-03-29 12:00"]).tz_localize("Europe/Paris")
    panel = bp.read(pd.DataFrame({"id": 1, "date": dates, "state": "a"}), time_unit="hour")
    assert panel.visits.gaps == pytest.approx([23])


@pytest.mark.parametrize(
    "cells",
    [
        ("1,234.5", "2"),
        ("1.234,5", "2"),
        ("1\u202f234,5", "2,0"),
        ("1'234.5", "+2"),
        ("1.2345E+03", "２"),
    ],
)
def test_number_forms(one_person, cells):
    assert one_person({"x": cells}).column("x").tolist() == [1234.5, 2]


def test_ambiguous_numbers_follow_the_file_or_need_the_option(one_person):
    cells = {"x": ["1.234", "17"]}
    with pytest.raises(bp.BayespanelError, match="row 2.*1.234 or 1234.*decimal="):
        one_person(cells)
    assert one_person(cells, decimal=",").column("x")[0] == 1234
    assert one_person(cells | {"y": ["0,5", "1"]}).column("x")[0] == 1234
    assert one_person(cells | {"y": ["0.5", "1"]}).column("x")[0] == 1.234
    assert one_person(cells, delimiter=",").column("x")[0] == 1.234
    for doubtful in ({"x": ["1,234", "17"]}, cells | {"y": ["0,5", "1"]}):
        with pytest.raises(bp.BayespanelError, match="decimal="):
            one_person(doubtful, delimiter=",")


def test_spellings_of_one_state_are_merged(one_person):
    panel = one_person({"state": ["Positive", "positive ", "positive", "NEGATIVE.", "negative", "negative"]})
    assert (panel.states, panel.visits.state.tolist()) == (("negative", "positive"), [1, 1, 1, 0, 0, 0])
    assert one_person({"state": ["1", "1.0", "10", "2,0"]}).states == ("1", "2", "10")


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", ".", "NaN", "#N/A", "?", "-", "null", "None"])
def test_spellings_of_missing(one_person, left_out, spelling):
    panel = one_person({"state": ["negative", spelling, "positive"], "x": [spelling, 1, 2]})
    assert left_out(panel) == [(3, "the state is missing")]
    np.testing.assert_equal(panel.column("x").to_numpy(), [np.nan, 2])


def test_states_that_look_missing(one_person):
    assert one_person({"state": ["+", "-"]}).states == ("-", "+")
    assert one_person({"state": ["severe", "None", "mild"]}).states == ("None", "mild", "severe")
    assert one_person({"state": ["a", "unknown"]}, states=["a", "unknown"]).visits.gaps == [1]


def test_states_option_orders_and_validates(one_person):
    panel = one_person({"state": ["b", "A", "a|b"]}, states=["b", "c", "a"])
    assert (panel.states, panel.visits.state.tolist()) == (("b", "c", "a", "a|b"), [0, 2, 3])
    with pytest.raises(bp.BayespanelError, match="row 3: 'state' holds 'd', which is not among"):
        one_person({"state": ["b", "d"]}, states=["a", "b"])


def test_too_many_states(one_person):
    with pytest.raises(bp.BayespanelError, match="Too many states.*51.*threshold"):
        one_person({"state": range(51)})


def test_codes(one_person, left_out):
    codes = {"1-7": "positive", 9: "negative", "0": "missing"}
    panel = one_person({"state": ["9", "0", "7.0", "01", ""]}, codes=codes)
    assert (panel.states, panel.visits.state.tolist()) == (("negative", "positive"), [0, 1, 1])
    assert [row for row, _ in left_out(panel)] == [3, 6]
    with pytest.raises(bp.BayespanelError, match="row 3.*'8'.*codes does not cover"):
        one_person({"state": [9, 8]}, codes=codes)
    with pytest.raises(bp.BayespanelError, match="two meanings"):
        one_person({"state": [9, 7]}, codes=codes | {"7-9": "negative"})


def test_threshold(one_person):
    titres = ["19,5", "20", "<20", ">2560", "1:40", "1/10", "neg", "NA"]
    assert one_person({"state": titres}, threshold=20).visits.state.tolist() == [0, 1, 0, 1, 1, 0, 0]
    for unclear in ("<40", ">10", "<=20", "haemolysed"):
        with pytest.raises(bp.BayespanelError, match="row 3.*threshold of 20"):
            one_person({"state": ["0", unclear]}, threshold=20)


def test_missing_option(one_person):
    columns = {"time": [9, 10, 11], "state": [1, 9, 2], "x": ["9.0", 1, 2]}
    panel = one_person(columns, missing=[9])
    assert (panel.visits.time.tolist(), panel.column("x").isna().tolist()) == ([9, 11], [True, False])
    assert one_person(columns, missing={"time": [9]}).visits.time.tolist() == [10, 11]


def test_labels_stay_labels(one_person):
    panel = one_person({"village": ["NA", "Nan", ""], "house": ["007", "7", "8"]})
    assert list(panel.column("village").cat.categories) == ["NA", "Nan"]
    assert panel.column("house").tolist() == ["007", "7", "8"]
    assert "NA is a label" in panel.describe()


def test_doubtful_covariates_are_pointed_out(one_person):
    panel = one_person({"age": [*range(9), "about 9"], "sex": ["m"] * 9 + ["M"]})
    dirty, cased = remarks(panel)
    assert "'about 9' in row 11" in dirty
    assert "both 'M' and 'm'" in cased


def test_a_frames_own_order_wins():
    order = pd.CategoricalDtype(["positive", "unused", "negative"])
    frame = pd.DataFrame({"id": 1, "time": [0, 1], "state": ["negative", "positive"], "arm": [2, 1]})
    panel = bp.read(frame.astype({"state": order, "arm": pd.CategoricalDtype([2, 1])}))
    assert panel.states == ("positive", "negative")
    assert list(panel.column("arm").cat.categories) == ["2", "1"]


def test_grouped_numbers_are_not_dates(one_person):
    assert one_person({"time": ["1.010,25", "2.011,50"]}).visits.time.tolist() == [1010.25, 2011.5]
