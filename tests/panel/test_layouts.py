"""Long and wide visits, tables, transitions and matrices, with their bad input."""

import inspect

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.io import options as reading_options
from bayespanel.panel.description import remarks

LONG = "id,time,state\n1,0,a\n1,1,b\n"
TABLES = "sex,n11,n12,n21,n22,interval\nmen,10,5,3,2,30\nwomen,20,4,1,6,30\n"
WIDE = "id,sex,d1,d2,d3,pf1,pf2,pf3\n7,f,1972-01-01,1972-01-11,1972-01-31,9,0,3\n8,m,1972-01-02,,,1,,\n"
JOINT = ("neither", "m", "f", "both")


def counts(panel, by=None):
    return panel.counts(by=by)["count"].tolist()


def test_people_are_ordered_by_id_and_ids_stay_distinct(read):
    panel = read("id,time,state\n10,0,a\n7,0,a\n007,0,a\n7.0,1,b\n")
    assert panel.visits.ids.tolist() == ["007", "7", "10"]
    assert remarks(panel) == ["2 people were seen only once and give no interval."]


def test_a_visit_without_state_or_time_is_left_out(read, contents, left_out):
    panel = read("id,time,state\n1,0,1\n1,1,\n1,,1\n1,2,2\n")
    assert contents(panel) == contents(read("id,time,state\n1,0,1\n1,2,2\n"))
    assert left_out(panel) == [(3, "the state is missing"), (4, "the time is missing")]


def test_a_repeated_visit_counts_once_whichever_comes_first(read, left_out):
    rows = ["1,0,a,", "1,0,a,5", "1,0,a,4"]
    for order in (rows, rows[::-1]):
        panel = read("\n".join(["id,time,state,x", *order, "1,1,b,0"]))
        assert panel.column("x").tolist() == [4, 0]
        assert [reason for _, reason in left_out(panel)] == ["repeats a visit, which is counted once"] * 2


def test_totals_under_visits(read, left_out):
    for text in (
        "id,time,state\n1,0,1\n1,1,2\nTotal,1,3\n",
        "v,id,time,state\nx,1,0,1\nx,1,1,2\nSum,2,1,3\n",
    ):
        assert left_out(read(text)) == [(4, "a totals row")]


def test_frame_rows_are_named_by_their_index():
    frame = pd.DataFrame({"id": 1, "time": [0, 1, 2], "state": ["a", None, "b"]}, index=[10, 20, 30])
    assert bp.read(frame).left_out["row"].tolist() == [20]


def test_two_species(read, left_out):
    text = "id,time,m,f\n1,0,0,0\n1,1,1,negative\n1,2,no,1\n1,3,+,+\n1,4,0,\n1,5,,1\n1,6,,\n"
    panel = read(text, state=["m", "f"])
    assert (panel.species, panel.states) == (("m", "f"), (*JOINT, "neither|f", "f|both"))
    assert panel.visits.state.tolist() == [0, 1, 2, 3, 4, 5]
    assert left_out(panel) == [(8, "the state is missing")]
    assert read("id,time,a,b\n1,0,0,0\n", state=["a", "b"], species=["m", "f"]).states == JOINT


def test_wide_with_date_columns(read, contents):
    panel = read(
        WIDE,
        state_columns=["pf1", "pf2", "pf3"],
        time_columns=["d1", "d2", "d3"],
        codes={0: None, 9: "negative", "1 to 7": "positive"},
    )
    long = "id,date,state,sex\n7,1972-01-01,negative,f\n7,1972-01-31,positive,f\n8,1972-01-02,positive,m\n"
    assert contents(panel) == contents(read(long))
    assert panel.left_out["row"].tolist() == [2, 3, 3]


def test_wide_with_shared_times_two_species_and_changing_covariates(read, contents):
    panel = read(
        "m1,f1,m2,f2,age1,age2\n0,1,1,1,4,5\n",
        state_columns={"m": ["m1", "m2"], "f": ["f1", "f2"]},
        times=[0, 70],
        covariate_columns={"age": ["age1", "age2"]},
    )
    assert contents(panel) == contents(read("id,time,m,f,age\n2,0,0,1,4\n2,70,1,1,5\n", state=["m", "f"]))


def test_rectangular_tables(read):
    panel = read("n11,n12,n13,n21,n22,n23\n1,2,3,4,5,0\n", interval=30, states=["n", "p", "lost"])
    assert counts(panel) == [1, 2, 3, 4, 5, 0, 0, 0, 0]
    assert panel.visits.weight.tolist() == [1, 2, 3, 4, 5, 0]
    assert panel.visits.time.tolist() == [0, 30] * 6


def test_stratum_labels_survive(read):
    labels = ["44+", "3-4", "<1", "NA", "-", "n/a"]
    rows = [f"{label},1.{'1' + '0' * i},{i},1,1,{i * i},7" for i, label in enumerate(labels)]
    panel = read("\n".join(["age,code,n11,n12,n21,n22,interval_days", *rows]))
    assert panel.counts(by="age")["age"].unique().tolist() == ["-", "<1", "3-4", "44+", "n/a", "NA"]
    assert (panel.column("code").nunique(), panel.time_unit) == (6, "day")


@pytest.mark.parametrize("row", ["Total,30,9,4,8,60", "TOTAL:,31,9,4,8,", ",30,9,4,8,", "All,30,9,4,8,30"])
def test_totals_under_tables(read, contents, left_out, row):
    panel = read(TABLES + row)
    assert contents(panel) == contents(read(TABLES))
    assert left_out(panel) == [(4, "a totals row")]


def test_a_row_that_adds_up_under_an_ordinary_label_needs_the_option(read):
    text = TABLES + "Garki,30,9,4,8,30"
    with pytest.raises(bp.BayespanelError, match="row 4: its counts are the sum"):
        read(text)
    assert counts(read(text, totals="drop")) == [30, 9, 4, 8]
    assert counts(read(text, totals="keep")) == [60, 18, 8, 16]
    assert counts(read(TABLES + "All,1,1,1,1,30")) == [31, 10, 5, 9]


def test_thousands_in_counts(read):
    assert counts(read('n11,n12,n21,n22\n"1,234",5,6,7\n', interval=1)) == [1234, 5, 6, 7]
    assert counts(read("n11;n12;n21;n22\n1.234;5;6;7\n", interval=1)) == [1234, 5, 6, 7]
    with pytest.raises(bp.BayespanelError, match="1 or 1000"):
        read("n11,n12,n21,n22\n1.000,5,6,7\n", interval=1)


def test_transitions(read, left_out):
    text = "sex,from,to,n,days\nm,1,2,4,7\nf,2,1,3,9\nf,2,,1,9\nf,1,Total,8,9\n"
    panel = read(text, interval="days", states=["negative", "positive"])
    assert counts(panel, "sex") == [0, 0, 3, 0, 0, 4, 0, 0]
    assert left_out(panel) == [(4, "a state is missing"), (5, "a totals row")]


@pytest.mark.parametrize(
    ("text", "states"),
    [
        (",p,n\np,9,1\nn,2,8\n", ("p", "n")),
        ("Table 1\nfirst,p,n\nn,2,8\np,9,1\n", ("p", "n")),
        (",p,n,Total\np,9,1,10\nn,2,8,10\nTotal,11,9,20\n", ("p", "n")),
        ("p,n\np,9,1\nn,2,8\n", ("p", "n")),
        ("p,n\n9,1\n2,8\n", ("p", "n")),
        ("p,n,first,note\n9,1,p,checked\n2,8,n,\n", ("p", "n")),
        (",0,1\n0,9,1\n1,2,8\n", ("0", "1")),
        ("9,1\n2,8\n", ("1", "2")),
        ("9 1\n2 8\n", ("1", "2")),
    ],
)
def test_matrices(read, text, states):
    panel = read(text, interval=7)
    assert (panel.layout, panel.states, counts(panel)) == ("tables", states, [9, 1, 2, 8])


def test_a_numbered_matrix_of_two_species(read):
    cells = [[340, 14, 171, 7], [21, 2, 9, 0], [77, 3, 103, 13], [16, 2, 20, 4]]
    options = {"interval": 77, "species": ["m", "f"]}
    for panel in (
        read("\n".join(",".join(map(str, row)) for row in cells), **options),
        bp.read(pd.DataFrame(cells), **options),
    ):
        assert (panel.states, counts(panel)) == (JOINT, counts(bp.datasets.load("garki_mixed_species")))


def test_a_crosstab_with_margins():
    first, second = pd.Series([*"aab"], name="first"), pd.Series([*"abb"], name="second")
    assert counts(bp.read(pd.crosstab(first, second, margins=True), interval=1)) == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLES.replace(",4,", ",-4,"), {}, "row 3: 'n12' holds '-4', but a count cannot be negative"),
        (TABLES.replace(",4,", ",4.5,"), {}, "row 3: 'n12' holds '4.5', but a count is a whole number"),
        (TABLES.replace(",4,", ",,"), {}, "row 3: 'n12' is empty, where a count is needed"),
        (TABLES.replace(",4,", ",1e19,"), {}, "limit on a count"),
        (TABLES.replace("6,30", "6,0"), {}, "row 3: 'interval' holds '0'.*above zero"),
        (TABLES.replace("6,30", "6,-1"), {}, "row 3: 'interval' holds '-1'.*above zero"),
        (TABLES.replace("6,30", "6,inf"), {}, "row 3.*where a number is needed"),
        (TABLES.replace("n22", "x"), {}, "no column n22"),
        (TABLES.replace("interval", "x"), {}, "no column 'interval'"),
        (TABLES, {"states": ["a", "b", "c"]}, "tables of 2 states"),
        (TABLES, {"states": ["a", "a"]}, "each state once"),
        (TABLES, {"interval": 3}, "interval does not apply"),
        (TABLES, {"subject": "sex"}, "subject does not apply"),
        (TABLES, {"threshold": 3}, "threshold does not apply"),
        ("from,to,cases\n1,2,3\n", {}, "no column 'count'"),
        ("to/from,a,b\na,1,2\nb,3,4\n", {"interval": 1}, "Transpose"),
        (",a,b\na,1,2\nbb,3,4\n", {"interval": 1}, "row 3.*'bb'.*not a state in the header"),
        (",a,b,N\na,1,2,3\nb,3,4,7\n", {"interval": 1}, "'N' is the sum of the others"),
        (LONG + "1,1,a\n", {}, "rows 3 and 4: person '1' is both 'b' and 'a'"),
        (LONG + ",2,a\n", {}, "row 4: 'id' is empty"),
        (LONG + "1.23457E+11,2,a\n", {}, "row 4.*rounded"),
        (LONG + "1,soon,a\n", {}, "row 4: 'time' holds 'soon', where a number is needed"),
        ("id,time,state\n1,0,\n", {}, "every row was left out: the state is missing"),
        ("id,time,pf\n1,0,a\n", {}, "give the option state"),
        ("id,time,date,state\n1,0,0,a\n", {}, "'time', 'date'. Choose one with the option time"),
        ("id,time,state,state\n1,0,a,b\n", {}, "Rename all but one"),
        ("id,time,m,f\n1,0,1,2\n", {"state": ["m", "f"]}, "row 2: 'f'.*neither negative nor positive"),
        (LONG, {"state": "stat"}, "Unknown column 'stat'. Did you mean 'state'"),
        (LONG, {"state": "id", "subject": "id"}, "different columns"),
        (LONG, {"time_units": "day"}, "Did you mean 'time_unit'"),
        (LONG, {"time_unit": "dya"}, "Did you mean 'day'"),
        (LONG, {"threshold": "20"}, "threshold must be a number.*not '20'"),
        (LONG, {"states": "ab"}, "states must be a list"),
        (LONG, {"interval": 1}, "interval does not apply"),
        (LONG, {"sheet": 1}, "sheet does not apply"),
        (LONG, {"date_order": "day-first"}, "date_order does not apply"),
        (LONG, {"times": [0, 1]}, "times does not apply"),
        (LONG, {"encoding": "klingon"}, "encoding 'klingon'"),
        (LONG, {"skip_rows": [9]}, "skip_rows lists row 9"),
        (WIDE, {"state_columns": ["pf1", "pf2"]}, "either time_columns"),
        (WIDE, {"state_columns": ["pf1", "pf2"], "times": [0]}, "state_columns has 2, times has 1"),
        (WIDE, {"state_columns": ["pf1", "pf1"], "times": [0, 1]}, "'pf1' twice"),
    ],
)
def test_bad_input_is_named(read, text, options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(text, **options)


def test_the_signature_and_the_checked_options_agree():
    assert tuple(inspect.signature(bp.read).parameters)[1:-1] == reading_options.NAMES


def test_a_stratum_that_sums_the_others_is_a_total(read):
    strata = [("m", 1), ("f", 2), ("all", 3)]
    tables = [f"{sex},{age},{n},{n * age},0,0" for sex, n in strata for age in (1, 5)]
    assert counts(read("\n".join(["sex,age,n11,n12,n21,n22", *tables]), interval=1)) == [6, 18, 0, 0]
    cells = [f"{sex},1,{to},{n * to}" for sex, n in strata for to in (1, 2)]
    assert counts(read("\n".join(["sex,from,to,count", *cells]), interval=1)) == [3, 6, 0, 0]
