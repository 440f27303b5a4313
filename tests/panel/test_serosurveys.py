"""Tables of the numbers examined and positive by age."""

import io

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.panel.description import remarks

SURVEYS = """survey_year,n_sample,n_seropositive,age_min,age_max,site
2012,30,0,1,4,A
2012,40,10,5,14,A
2015,20,20,15,15,B
"""


def bands(panel):
    return list(panel.to_frame().iloc[:, :2].itertuples(index=False, name=None))


def with_ages(*ages):
    return "age_group;tested;pos\n" + "".join(f"{age};{10 + at};{at}\n" for at, age in enumerate(ages))


def test_each_row_is_two_weighted_people_seen_once(read):
    panel = read(SURVEYS)
    visits = panel.visits
    assert (panel.layout, panel.states, panel.time_unit) == ("serosurvey", ("negative", "positive"), "year")
    assert panel.roles == {"time": "age"}
    assert visits.weight.tolist() == [30, 0, 30, 10, 0, 20]
    assert visits.state.tolist() == [0, 1] * 3
    assert visits.time.tolist() == [3, 3, 10, 10, 15.5, 15.5]
    assert visits.covariates.iloc[2].to_dict() == {"age_min": 5, "age_below": 15, "year": 2012, "site": "A"}


@pytest.mark.parametrize(
    "table",
    [
        "age,n,pos\n7,10,3\n8,20,5",
        "Age (years),No. tested,No. positive\n7,10,3\n8,20,5",
        "age,positive,negative\n7,3,7\n8,5,15",
        "AGE_MIN\tAGE_MAX\tTOTAL\tSEROPOSITIVE\n7\t7\t10\t3\n8\t8\t20\t5",
        "Table 2,by age,in 2012\n\nage,examined,positive\n7,10,3\n8,20,5\nTotal,30,8",
        "age,examined,positive\n7,10,3\n8,20,5\nAll ages,30,8",
        "age,examined,positive\n7,10,3\n8,20,5\nunknown,4,1",
    ],
)
def test_usual_names_and_stray_rows(read, table):
    expected = {"age_min": [7, 8], "age_below": [8, 9], "examined": [10, 20], "positive": [3, 5]}
    assert read(table).to_frame().to_dict("list") == expected


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        (["<1", "1-4", "5–14", "15 to 19"], [(0, 1), (1, 5), (5, 15), (15, 20)]),
        (["0-5", "5-10", "10-20"], [(0, 5), (5, 10), (10, 20)]),
        (["0-1", "1-2", "2-3"], [(0, 1), (1, 2), (2, 3)]),
        (["0.5", "2", "3.25"], [(0.5, 0.5), (2, 2), (3.25, 3.25)]),
        (["0-4.9", "5-9.9"], [(0, 5), (5, 10)]),
        (["0.5-4", "5-9"], [(0.5, 5), (5, 10)]),
        (["6-11 months", "1-4 years"], [(0.5, 1), (1, 5)]),
        (["0-6 months", "6-12 months", "1-4 years"], [(0, 0.5), (0.5, 1), (1, 5)]),
        (["6-12 months", "1-4 years", "5-9 years"], [(0.5, 1), (1, 5), (5, 10)]),
        (["6-11 months", "1-5 years", "5-10 years"], [(0.5, 1), (1, 5), (5, 10)]),
        (["[0,5)", "5 to <15", "≤2"], [(0, 5), (5, 15), (0, 3)]),
    ],
)
def test_bands(read, ages, expected):
    assert bands(read(with_ages(*ages))) == expected


def test_each_survey_may_write_its_bands_its_own_way(read):
    panel = read("year,age,n,pos\n2001,0-5,9,1\n2001,5-10,8,2\n2009,0-4,7,3\n2009,5-9,6,4")
    assert bands(panel) == [(0, 5), (5, 10)] * 2
    assert "bands that touch" in panel.describe()


@pytest.mark.parametrize(("ages", "start"), [(["50-59", "60+"], 60), (["51-60", ">60"], 61), (["50-59", ">60"], 60)])
def test_max_age_closes_an_open_band(read, ages, start):
    assert bands(read(with_ages(*ages), max_age=79))[1] == (start, 80)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_ages("0-59", "60+"), {}, "row 3.*no upper end.*max_age"),
        ("age_min,age_max,n,pos\n0,59,9,1\n60,,8,2", {}, "row 3.*max_age"),
        (with_ages("0-59", "60+"), {"max_age": 50}, "starts above max_age"),
        (with_ages("0-4", "5-9"), {"max_age": 50}, "max_age does not apply"),
        (with_ages("0-4", "05-Sep"), {}, "row 3.*spreadsheet"),
        (with_ages("0-4", "2024-05-09"), {}, "row 3.*spreadsheet"),
        (with_ages("0-4", "45421"), {}, "row 3.*spreadsheet"),
        (with_ages("0-1", "1-4", "5-9"), {}, "row 2.*same age"),
        (with_ages("9-5"), {}, "ends before it starts"),
        (with_ages("adults"), {}, "not an age"),
        ("age,n,pos\n1,10,11", {}, "row 2.*more than the number examined"),
        ("age,n,pos,neg\n1,10,6,5", {}, "add up to more"),
        ("year,age,n,pos\n2011-12,1,10,1", {}, "not a year"),
        (SURVEYS, {"threshold": 2}, "threshold does not apply"),
    ],
)
def test_refusals(read, table, options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(table, **options)


def test_dates_units_and_unclear_results(read):
    panel = read("date,age_months,tested,pos,neg\n2012-07-02,6-11,10,2,7")
    assert (panel.time_unit, bands(panel), panel.to_frame()["year"][0]) == ("month", [(6, 12)], 2012.5)
    assert "1 are neither positive nor negative" in panel.describe()


def test_what_a_panel_offers(read, contents):
    panel = read(SURVEYS)
    assert "90 examined, 30 positive" in repr(panel)
    assert "row 2 is 1 to <5" in panel.describe()
    assert "5 to &lt;15" in panel._repr_html_()
    assert panel.counts()["count"].tolist() == [60, 30, 0, 0]
    assert panel.gaps()[["start", "length", "from", "count"]].iloc[3].tolist() == [0, 10, "negative", 10]
    assert bands(panel.split("year")["2015",]) == [(15, 16)]
    assert contents(bp.read(panel.to_frame())) == contents(panel)
    assert contents(bp.read(io.StringIO(panel.to_frame().to_csv(index=False)))) == contents(panel)


def test_visits_with_such_columns_are_still_visits():
    frame = pd.DataFrame({"id": 1, "time": [0, 1], "state": [0, 1], "age": 3, "n": 5, "positive": 2})
    assert bp.read(frame).layout == "visits"


@pytest.mark.parametrize("unit", ["day", "week", "month", "year"])
def test_the_unit_survives_a_file(read, contents, unit):
    panel = read(with_ages("6-11", "12-23"), time_unit=unit)
    assert contents(read(panel.to_frame().to_csv(index=False))) == contents(panel)
    assert contents(bp.read(panel.to_frame())) == contents(panel)
    assert not remarks(bp.read(panel.to_frame()))


@pytest.mark.parametrize(("year", "expected"), [("2011-2012", 2012), ("2015/16", 2016), ("1999 – 00", 2000)])
def test_two_years_stand_for_their_middle(read, year, expected):
    panel = read(f"year,age,n,pos\n{year},1-4,10,1\n1990,1-4,12,1")
    assert panel.to_frame()["year"].tolist() == [expected, 1990]


@pytest.mark.parametrize("year", ["41090", "201206", "12", "1", "-2012", "2005-2015", "1712-06-30"])
def test_impossible_years(read, year):
    with pytest.raises(bp.BayespanelError, match="row 2: 'year'.*not a year"):
        read(f"year,age,n,pos\n{year},1-4,10,1")


TOUCHING = "date,age,n,pos\n2012-12-30,0-5,10,1\n2012-12-31,5-10,20,3\n2013-01-02,10-15,5,2\n"


def test_a_date_on_each_row_does_not_change_the_bands(read):
    assert bands(read(TOUCHING)) == [(0, 5), (5, 10), (10, 15)]
    again = "2020-03-01,0-4,9,1\n2020-03-02,5-9,8,1\n2020-03-03,10-14,7,1\n"
    assert bands(read(TOUCHING + again)) == [(0, 5), (5, 10), (10, 15)] * 2
    with pytest.raises(bp.BayespanelError, match="same age"):
        read(TOUCHING.replace("5-10", "5-9"))


@pytest.mark.parametrize("ages", [["0-5", "5-10", "10-15"], ["1", "2.5", "4"], ["0-1", "1-2.5", "2.5-4"]])
def test_the_choice_of_rows_does_not_change_the_bands(read, ages):
    expected = bands(read(with_ages(*ages)))
    assert bands(read(with_ages(*ages), skip_rows=[3])) == expected[::2]
    assert bands(read(with_ages(*ages), where={"age_group": ages[0]})) == expected[:1]


def test_rows_left_out_need_not_be_sound(read):
    text = "site,age,n,pos\n1,0-4,9,1\n1,5-9,8,2\n2,0-1,7,1\n2,1-4,6,1\n2,5-9,5,1\n2,adults,x,\n"
    assert bands(read(text, where={"site": 1})) == [(0, 5), (5, 10)]


@pytest.mark.parametrize(
    "ages",
    [
        ["(0,5]", "(5,15]", "(15,Inf]"],
        ["[0,5)", "[5,15)", "[15,Inf)"],
        ["[0,5]", "(5,15]", "(15, Inf)"],
        ["0-5", ">5-15", ">15"],
        ["(-Inf,5]", "(5,15]", "15+"],
    ],
)
def test_intervals(read, ages):
    assert bands(read(with_ages(*ages), max_age=79)) == [(0, 5), (5, 15), (15, 80)]


def test_missing_reaches_ages_but_not_counts(read, left_out):
    panel = read("age,n,pos\n1,999,1\n2,50,7\n999,30,9", missing=[999])
    assert (panel.to_frame()["examined"].tolist(), left_out(panel)) == ([999, 50], [(4, "the age is missing")])
    assert bands(read("age_min,age_max,n,pos\n0,4,10,1\n5,999,20,2", missing=[999], max_age=79)) == [(0, 5), (5, 80)]


def test_a_blank_end_is_open_only_in_the_oldest_band_of_its_survey(read):
    text = "year,age_min,age_max,n,pos\n2001,0,4,20,1\n2001,5,,50,7\n2009,0,9,21,3\n{},10,14,30,9"
    assert bands(read(text.format(2009), max_age=79))[1] == (5, 80)
    with pytest.raises(bp.BayespanelError, match="row 3: 'age_max' is empty.*an older band follows"):
        read(text.format(2001), max_age=79)


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        (["<6 months", "6-11", "12-23"], {}, "'6-11' in row 3 is taken in years"),
        (["6-23 months", "24+ months"], {"max_age": 59}, "max_age=59 is taken in years"),
        (["(0,5]", "(5,10]"], {}, "write them like 1-5"),
    ],
)
def test_doubtful_ages_are_pointed_out(read, ages, options, message):
    (remark,) = remarks(read(with_ages(*ages), **options))
    assert message in remark


REGIONS = "region,age,n,pos\nN,1-4,100,10\nN,5-9,200,42\n{}S,1-4,110,13\nS,5-9,210,54\n"


def examined(panel):
    return int(panel.visits.weight.sum())


@pytest.mark.parametrize("rows", ["National,1-4,210,23\nNational,5-9,410,96\n", "Whole country,1-9,620,119\n"])
def test_a_stratum_that_says_it_is_the_whole_is_left_out(read, rows):
    panel = read(REGIONS.format(rows))
    assert (examined(panel), set(panel.left_out["reason"])) == (620, {"a totals row"})
    assert examined(read(REGIONS.format(rows), totals="keep")) == 1240


@pytest.mark.parametrize("more", ["", "E,1-4,7,1\nE,5-9,9,2\n"])
def test_a_summed_stratum_with_an_ordinary_label_needs_a_decision(read, more):
    text = REGIONS.format("") + "Kenya,1-4,210,23\nKenya,5-9,410,96\n" + more
    with pytest.raises(bp.BayespanelError, match="row 6: 'region' holds 'Kenya'.*totals=\"drop\""):
        read(text)
    assert examined(read(text, totals="drop")) == 620 + 16 * bool(more)


def test_a_band_that_sums_others_is_left_out(read):
    panel = read("age,n,pos\n1-4,50,1\n5-9,60,9\n1-9,110,10\n10-19,40,20\n20-39,45,30\n10-39,85,50")
    assert (bands(panel), panel.left_out["row"].tolist()) == ([(1, 5), (5, 10), (10, 20), (20, 40)], [4, 7])


@pytest.mark.parametrize(
    "text",
    [
        with_ages("<5", "<10", "<15"),
        with_ages("0-9", "5-14", "15-19"),
        "age,n,pos,prevalence\n1-4,50,1,2.0\n5-9,60,9,15\n1-9,112,10,8.9",
        REGIONS.format("National,1-4,215,23\nNational,5-9,410,96\n"),
    ],
)
def test_what_may_be_counted_twice_is_pointed_out(read, text):
    assert "counted twice" in remarks(read(text))[0]
    assert not remarks(read(text, totals="keep"))


@pytest.mark.parametrize("name", ["year", "site"])
def test_bands_may_overlap_between_surveys(read, name):
    assert not remarks(read(f"{name},age,n,pos\n2001,0-9,9,1\n2001,10-19,8,2\n2009,0-4,7,3\n2009,5-19,6,4"))


@pytest.mark.parametrize(
    "table",
    [
        "Age group,n,N\n1-4,2,100\n5-9,10,30",
        "Table 1,by age,2012\nAge group,N,n\n1-4,100,2\n5-9,30,10",
        "age,n,pos\n1-4,100,2 (2.0)\n5-9,30,10 (33.3%)\nTotal,130,12 (9.2)",
        'Age,N,"Positive, n (%)"\n1-4,100 (77),2 (2)\n5-9,30 (23),10 (33)',
        "Age;Negative (%);Positive (%)\n1-4;98 (98,0);2 (2,0)\n5-9;20 (66,7);10 (33,3)",
        "age,positive/tested\n1-4,2/100\n5-9,10 / 30",
        "age,n/N (%)\n1-4,2/100 (2.0)\n5-9,10/30 (33.3)",
    ],
)
def test_counts_as_papers_print_them(read, table):
    expected = {"age_min": [1, 5], "age_below": [5, 10], "examined": [100, 30], "positive": [2, 10]}
    assert read(table).to_frame().to_dict("list") == expected


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((name, "month") for name in ["Age (mo)", "age_mo", "agemonths", "agemons", "age_mon"]),
        *((name, "day") for name in ["Age (d)", "age_d", "ageD", "AGE_D"]),
        ("Age group (wk)", "week"),
        ("Aged", "year"),
        ("AGED", "year"),
    ],
)
def test_short_units(read, name, unit):
    assert read(f"{name},n,pos\n6-11,20,1").time_unit == unit


def test_a_total_of_strata_that_cover_different_ages(read):
    rows = [("1-4", 30, 1), ("5-9", 40, 4), ("10-14", 20, 5), ("15-19", 25, 9), ("20-29", 35, 20)]
    parts = [("school" if at < 3 else "clinic", *row) for at, row in enumerate(rows)]
    table = pd.DataFrame([*parts, *(("district", *row) for row in rows)], columns=["site", "age", "n", "pos"])
    table.loc[len(table)] = ["ward", "30-39", 50, 30]
    with pytest.raises(bp.BayespanelError, match="'district', whose counts are the sum"):
        read(table.to_csv(index=False))
    assert read(table.to_csv(index=False), totals="drop").to_frame()["examined"].sum() == 200


def test_the_spread_of_ages_is_not_an_age_in_days(read):
    rows = "2010,1-4,1.1,50,4\n2010,5-9,1.4,50,9\n2015,1-4,1.2,50,3\n2015,5-9,1.5,50,8"
    panel = read("year,age_group,age_sd,n,pos\n" + rows)
    assert (panel.time_unit, bands(panel)) == ("year", [(1, 5), (5, 10)] * 2)


def test_a_cell_spells_its_unit_as_a_name_does(read):
    assert bands(read(with_ages("6-11 mons", "1-4 yrs"))) == [(0.5, 1), (1, 5)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("age,n,pos\n1-4,50,4 (2)", "row 2.*would be 8% of those examined"),
        ("age,n,pos\n1-4,50,4 (1-9)", "row 2.*no single percentage"),
        ("age,n,pos\n1-4,50,4%", "row 2.*may be a percentage"),
        ("age,n,Positive (%)\n1-4,50,4", "row 2.*may be a percentage"),
        ("age,n,% positive\n1-4,50,4", "serosurvey.*the number positive"),
        ("age,n,negative\n1-4,50,4", "serosurvey.*the number positive"),
        ("Age (m),n,pos\n1-4,50,4", "serosurvey.*age_months"),
        ("age,n,N\n1-4,50,4", "more than the number examined"),
        ("age,n,N,pos\n1-4,50,60,4", "Rename all but one"),
    ],
)
def test_counts_whose_meaning_is_not_certain(read, table, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(table)


@pytest.mark.parametrize("band", ["24+ months", "24 months+", "≥24 months", "24 and over mo"])
def test_an_open_band_keeps_its_unit(read, band):
    assert bands(read(with_ages("6-23 months", band), max_age=4)) == [(0.5, 2), (2, 5)]
