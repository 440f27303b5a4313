"""Panel's descriptions, its way back to a DataFrame, and the bundled data."""

import dataclasses

import pytest

import bayespanel as bp
from bayespanel.panel import units
from bayespanel.panel.description import remarks

COHORT = """who,age,pf,season
007,0,negative,dry
007,1,positive,wet
007,3,,wet
007,4,positive,dry
007,6,negative,dry
7,2,negative,wet
"""
COLUMNS = {"subject": "who", "time": "age", "state": "pf", "time_unit": "year"}


@pytest.fixture
def cohort(read):
    return read(COHORT, **COLUMNS)


def test_descriptions(cohort):
    assert repr(cohort) == (
        "<Panel of visits from data.csv: 2 people, 5 visits; states negative, positive; time in years; 1 row left out>"
    )
    text = " ".join(cohort.describe().split())
    for part in (
        "Layout: visits",
        "subject 'who', time 'age', state 'pf'",
        "season (dry, wet)",
        "People: 2, of whom 1 give",
        "Gaps: 3, from 1 to 3, median 2",
        "negative 0 1 positive 1 1",
        "the state is missing: row 4",
    ):
        assert part in text
    assert remarks(cohort) == [
        "1 row left out: the state is missing.",
        "1 person was seen only once and gives no interval.",
    ]


def test_describe_lists_every_row_left_out(read):
    text = "id,time,state\n" + "".join(f"1,{i},{'a' * (i % 2)}\n" for i in range(200))
    listed = read(text).describe().split("the state is missing: rows")[1]
    assert [int(row) for row in listed.split(",")] == list(range(2, 202, 2))


def test_a_panel_with_no_gaps_can_be_described(read):
    assert "Gaps: 0" in " ".join(read("id,time,state\n1,0,a\n").describe().split())


def test_html_is_escaped(read):
    html = read("id,time,state,<i>\n1,0,<script>,<b>\n1,1,b,<B>\n")._repr_html_()
    assert "&lt;script&gt;" in html
    assert not any(tag in html for tag in ("<script>", "<i>", "<b>", "<B>"))


def test_split_gives_each_gap_to_one_stratum(cohort):
    parts = cohort.split("season")
    assert {key: part.visits.gaps.tolist() for key, part in parts.items()} == {
        ("dry",): [1, 2],
        ("wet",): [3],
    }
    assert bp.read(parts["dry",].to_frame()).visits.gaps.tolist() == [1, 2]
    assert list(cohort.split(None)) == [()]


def test_split_tables():
    parts = bp.datasets.load("garki_baseline").split(["surveys", "age"])
    assert len(parts) == 35
    assert list(parts)[:2] == [("3-4", "<1"), ("3-4", "1-4")]
    assert parts["3-4", "1-4"].counts()["count"].tolist() == [38, 21, 46, 448]


def test_columns_are_found_in_any_letter_case(cohort):
    assert list(cohort.split("SEASON")) == [("dry",), ("wet",)]


def test_frames_read_back(read, contents, cohort):
    panels = [
        cohort,
        read(COHORT, **COLUMNS, states=["positive", "lost", "negative"]),
        read("id,date,m,f\n1,1972-01-01,0,\n1,1972-03-05 08:00,1,1\n", state=["m", "f"], time_unit="week"),
        read("n11,n12,n21,n22\n1,2,3,4\n1,2,3,4\n2,4,6,8\n", interval=2, totals="keep"),
    ]
    for panel in panels:
        assert contents(bp.read(panel.to_frame())) == contents(panel)


def test_a_panel_made_without_roles_reads_back(cohort, contents):
    made = dataclasses.replace(cohort, roles={}, reading={})
    assert contents(bp.read(made.to_frame().copy())) == contents(cohort)


def test_rescaled_times_lose_the_remembered_unit(cohort):
    frame = cohort.to_frame()
    assert bp.read(frame.assign(age=frame["age"] * 12)).time_unit == units.UNNAMED


@pytest.mark.parametrize(
    ("name", "states", "unit", "pairs"),
    [
        ("garki_baseline", ("negative", "positive"), "day", 23_683),
        ("garki_infants_followup", ("negative", "positive"), units.UNNAMED, 117),
        ("garki_mixed_species", ("neither", "malariae", "falciparum", "both"), "day", 802),
        ("dar_es_salaam_wards", ("negative", "positive"), "week", 12_200),
        ("dar_es_salaam_stages", ("negative", "positive"), "week", 12_200),
        ("uttar_pradesh", ("negative", "positive", "lost"), "day", 1275),
        ("dielmo_transitions", ("1", "2"), units.UNNAMED, 1144),
    ],
)
def test_the_papers_data(contents, name, states, unit, pairs):
    panel = bp.datasets.load(name)
    assert (panel.states, panel.time_unit, panel.counts()["count"].sum()) == (states, unit, pairs)
    assert remarks(panel) == []
    assert contents(bp.read(panel.to_frame())) == contents(panel)


def test_an_unknown_data_set():
    with pytest.raises(bp.BayespanelError, match="Did you mean 'garki_baseline'"):
        bp.datasets.load("garki_base")
