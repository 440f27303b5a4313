"""Wide files as they come from the field: patterns, dashes, muddled dates, and what is left out."""

from dataclasses import replace

import pytest

import bayespanel as bp
from bayespanel.panel.description import remarks

ROUNDS = {"state_columns": "r*", "times": [0, 14, 28]}
DATED = {"state_columns": "r?", "time_columns": "d?"}


def states(panel):
    return [panel.states[state] for state in panel.visits.state]


def test_patterns_are_in_natural_order(read):
    header = "id,pcr_10,pcr_2,pcr_day_2,pcr_day_10,net2,net10\n"
    panel = read(
        header + "1,b,a,0,5,7,8\n", state_columns="PCR_*", time_columns="pcr_day_*", covariate_columns={"net": "net*"}
    )
    assert (states(panel), panel.visits.time.tolist(), panel.column("net").tolist()) == (["a", "b"], [0, 5], [7, 8])
    assert "order pcr_2, pcr_10" in remarks(panel)[0]


def test_patterns_fit_spaces_and_errors_name_the_files_column(read):
    with pytest.raises(bp.BayespanelError, match="row 2: 'Titre 2' holds 'spilt'"):
        read("id,Titre 1,Titre 2\n1,40,spilt\n", state_columns="titre_*", times=[0, 1], threshold=20)


def test_a_real_name_is_no_pattern(read):
    assert states(read("id,r*,r1,r2\n1,a,b,c\n", state_columns=["r*", "r2"], times=[0, 1])) == ["a", "c"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"state_columns": "x*", "times": [0]}, "'x\\*' fits no column"), (DATED, "rounds 1, 2, but 'd\\?' gives 1, 3")],
)
def test_bad_patterns(read, options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read("id,r1,r2,d1,d3\n1,0,1,0,5\n", **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("neg,-,+\n2,pos,–,", {}, ["neg", "neg", "pos", "pos", "neg"]),
        ("0,-,+\n2,1,,", {}, ["0", "0", "1", "1"]),
        ("neg,-,pos", {}, ["neg", "pos"]),
        ("0,-,2+", {}, ["0", "2+"]),
        ("10,-,+", {"threshold": 20}, ["negative", "negative", "positive"]),
        ("negative,-,+", {"states": ["negative", "positive"]}, ["negative", "negative", "positive"]),
    ],
)
def test_a_dash_opposite_a_plus_is_a_result(read, cells, options, expected):
    assert states(read(f"id,r1,r2,r3\n1,{cells}\n", **ROUNDS, **options)) == expected


def test_a_dash_is_not_lost_by_codes_or_in_one_species(read):
    with pytest.raises(bp.BayespanelError, match="'-', which the option codes does not cover"):
        read("id,r1,r2,r3\n1,neg,-,+\n", **ROUNDS, codes={"neg": "negative", "+": "positive"})
    assert states(read("id,time,m,f\n1,0,-,+\n1,1,-,-\n", state=["m", "f"])) == ["f", "neither"]


def test_losses_are_counted_in_the_files_own_units(read):
    panel = read("id,age,r1,r2,r3\n1,999,0,ND,1\n2,4,1,9,0\n3,5,,,ND\n4,?,1,0,\n", **ROUNDS, missing=[9, 999])
    assert "1 row and 3 rounds left out" in repr(panel)
    assert remarks(panel)[:2] == [
        "3 rounds left out, in 3 rows: the state is missing.",
        "1 row left out: the state is missing.",
    ]
    assert "empty (3), 'ND' (2), '9' (1)" in remarks(panel)[2]
    assert "in 'age': '999' (1), '?' (1)" in panel.describe()


def test_rounds_out_of_order_are_pointed_out(read):
    panel = read("id,d1,r1,d2,r2,d3,r3\n1,5,a,6,b,2,c\n2,5,a,6,b,7,c\n", **DATED)
    assert states(panel) == [*"cababc"]
    assert remarks(panel)[0].startswith("In row 2, round 3 ('d3') is dated before round 1 ('d1').")


@pytest.mark.parametrize(("conflicts", "expected"), [("first", "ab"), ("last", "ac"), ("drop", "a")])
def test_rounds_on_one_date(read, conflicts, expected):
    text = "id,d1,r1,d2,r2,d3,r3\n1,5,a,6,b,6,c\n2,5,a,5,a,5,a\n"
    with pytest.raises(bp.BayespanelError, match="row 2, columns 'd2' and 'd3'.*conflicts="):
        read(text, **DATED)
    assert states(read(text, **DATED, conflicts=conflicts)) == [*expected, "a"]


def test_conflicts_may_take_a_whole_person(read):
    panel = read("id,time,state\n1,0,a\n1,0,b\n2,0,a\n2,1,b\n", conflicts="drop")
    assert (panel.visits.ids.tolist(), panel.left_out["row"].tolist()) == (["2"], [2, 3])


@pytest.mark.parametrize("stop_at", [1, "positive", ["1"]])
def test_stop_at(read, stop_at):
    panel = read("id,r1,r2,r3\n1,0,1,\n2,0,0,0\n3,1,0,1\n", **ROUNDS, stop_at=stop_at)
    assert states(panel) == [*"01", *"000", "1"]
    assert not panel.visits.skipped.any()
    assert "2 rounds left out, in 1 row: after the first '1'." in remarks(panel)


def test_an_impossible_return_points_to_stop_at(read):
    text = "id,r1,r2,r3\n1,0,0,1\n2,1,0,1\n"
    with pytest.raises(bp.BayespanelError, match=r"times 0 and 14 \(row 3\).*stop_at='1'"):
        bp.mle(bp.Markov(transitions=["0->1"]), read(text, **ROUNDS))
    with pytest.raises(bp.BayespanelError, match="stop_at: 'ill'.*Choose from: '0', '1'"):
        read(text, **ROUNDS, stop_at="ill")


@pytest.mark.parametrize(("stop_at", "times"), [(["a", "both"], [0, 1]), ("both", [0, 1, 2, 3])])
def test_stop_at_a_partial_result_only_if_it_is_certain(read, stop_at, times):
    text = "id,time,a,b\n1,0,0,0\n1,1,1,\n1,2,0,0\n1,3,1,1\n1,4,0,0\n"
    assert read(text, state=["a", "b"], stop_at=stop_at).visits.time.tolist() == times


def test_the_states_in_stop_at_survive_saving(read, tmp_path):
    text = "id,time,state\n1,0,a\n1,1,b\n2,0,a\n2,2,a\n3,0,a\n3,1,c\n"
    panel = read(text, stop_at=["b", "c"])
    bp.mle(bp.Markov(transitions=["a -> b", "a -> c"]), panel).save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").panel.stop_states == ["b", "c"]
    as_once_saved = replace(panel, reading={"stop at": "each history ends at its first 'b' or 'c'"})
    assert as_once_saved.stop_states == ["b", "c"]
    assert read(text).stop_states == []


def test_stop_at_a_written_set(read):
    assert states(read("id,time,state\n1,0,1\n1,1,2|3\n1,2,1\n1,3,2\n", stop_at=[2, 3])) == ["1", "2|3"]


@pytest.mark.parametrize(
    "rounds", ["jan feb mar", "pre mid post", "baseline m3 m12", "d7 w2 m1", "-14 -7 0", "15.01.20 02.02.20 01.03.20"]
)
def test_rounds_named_by_more_than_a_number_keep_the_files_order(read, rounds):
    header = ",".join(f"r_{name}" for name in rounds.split())
    panel = read(f"id,{header}\n1,a,b,c\n", **ROUNDS)
    assert (states(panel), remarks(panel)) == ([*"abc"], [])


def test_doubtful_orders_of_rounds(read):
    assert states(read("id,r0.5,r0.25,r1\n1,b,a,c\n", **ROUNDS)) == [*"abc"]
    assert "numbers do not rise" in remarks(read("id,r_base,r_12,r_3\n1,a,c,b\n", **ROUNDS))[0]
    panel = read("id,r_pre,r_post,d_post,d_pre\n1,a,b,9,0\n", state_columns="r_*", time_columns="d_*")
    assert (states(panel), panel.visits.time.tolist()) == ([*"ab"], [0, 9])
