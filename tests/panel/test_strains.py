"""Many strains or antigens in one file, the choice of rows, and cut-offs."""

import io

import pytest

import bayespanel as bp
from bayespanel.panel.description import remarks

LONG = """child,serotype,site,time,level,limit
1,4,Côte,0,1.5,2
1,4,Côte,1,2.5,2
1,19,Côte,0,3.5,3
1,19,Côte,1,2.5,3
2,4,Plain,0,2,2
2,4,Plain,1,1,2
2,19,Plain,0,1,3
2,19,Plain,1,3,3
"""
BY_STRAIN = {"subject": ["child", "serotype"], "state": "level", "threshold": {4: 2, 19: 3}}
WIDE = "id,time,ct_b,ct_a\n1,0,Undetermined,22\n1,1,30,>40\n2,0,40,NA\n2,1,NA,NA\n"


def results(panel):
    """Each history's states, as text."""
    visits, found = panel.visits, {}
    for person, state in zip(visits.person, visits.state, strict=True):
        found[visits.ids[person]] = found.get(visits.ids[person], "") + str(state)
    return found


def ct(*values):
    return "id;time;ct\n" + "".join(f"1;{time};{value}\n" for time, value in enumerate(values))


@pytest.mark.parametrize("threshold", [{4: 2, 19: 3}, {"4": 2, "19": 3, "23F": 9}, "limit"])
@pytest.mark.parametrize("subject", [["child", "serotype"], ["Serotype", "child"]])
def test_a_history_for_each_person_and_strain(read, subject, threshold):
    panel = read(LONG, subject=subject, state="level", threshold=threshold)
    assert results(panel) == {"1 / 4": "01", "1 / 19": "10", "2 / 4": "10", "2 / 19": "01"}
    assert (panel.roles["person"], panel.roles["strain"]) == ("child", "serotype")
    assert list(panel.column("serotype").cat.categories) == ["4", "19"]
    assert "2 people, 4 histories, 8 results" in repr(panel)


@pytest.mark.parametrize(
    ("subject", "person", "strain", "people"),
    [
        (["village", "child"], None, None, 4),
        (["child", "village"], None, None, 4),
        (["k", "child"], None, None, 4),
        (["child", "k"], "child", "k", 2),
        (["antigen", "child", "village"], "child_village", "antigen", 4),
    ],
)
def test_which_column_is_the_strain(read, subject, person, strain, people):
    antigens = "xy" if "antigen" in subject else "x"
    rows = [f"{v},{v},{child},{a},0,neg" for v in "AB" for child in (1, 2) for a in antigens]
    panel = read("\n".join(["village,k,child,antigen,time,state", *rows]), subject=subject)
    assert (panel.roles.get("person"), panel.roles.get("strain")) == (person, strain)
    assert f"{people} people" in repr(panel)
    assert ("comes last" in panel.describe()) == (strain == "k")


def test_people_survive_frames_splitting_and_saving(read, contents, tmp_path):
    panel = read(LONG, **BY_STRAIN)
    again = bp.read(panel.to_frame())
    assert (contents(again), again.roles) == (contents(panel), panel.roles)
    from_file = bp.read(io.StringIO(panel.to_frame().to_csv(index=False)), subject=["child", "serotype"], state="level")
    assert (contents(from_file), from_file.roles) == (contents(panel), panel.roles)
    assert "1 person, 2 histories" in repr(panel.split("site")["Plain",])
    with pytest.warns(bp.BayespanelWarning):
        bp.mle(bp.Markov(), panel).save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").panel.describe() == panel.describe()


def test_where_comes_before_coding(read):
    panel = read(LONG + "3,4,Hill,soon,spilt,2\n", **BY_STRAIN, where={"site": ["côte", "Plain"], "serotype": 19})
    assert results(panel) == {"1 / 19": "10", "2 / 19": "01"}
    assert "person" not in panel.roles
    assert remarks(panel) == ["5 rows left out: not selected by where."]
    assert read("sex,age,n,pos\nf,1,9,2\nm,1,8,1", where={"sex": "m"}).visits.weight.tolist() == [7, 1]


@pytest.mark.parametrize("columns", ["ct_*", ["ct_a", "ct_b"]])
def test_a_column_for_each_strain(read, columns):
    panel = read(WIDE, strain_columns=columns, positive_below=40)
    assert results(panel) == {"1 / ct_a": "10", "1 / ct_b": "01", "2 / ct_b": "0"}
    assert (panel.roles["person"], panel.roles["strain"]) == ("id", "strain")
    assert "1 row and 1 result left out" in repr(panel)
    assert "Taken as negative: 'Undetermined' (1)" in panel.describe()


def test_strains_by_round_and_as_outcomes(read):
    panel = read("id,a1,a2,b1,b2\n1,0,1,1,1\n", strain_columns={"A": "a?", "B": ["b1", "b2"]}, times=[0, 7])
    assert (results(panel), panel.visits.time.tolist()) == ({"1 / A": "01", "1 / B": "11"}, [0, 7, 0, 7])
    panel = read("id,time,a,b\n1,0,5,6\n1,1,7,8\n", strain_columns=["a", "b"], outcomes="titre")
    assert panel.column("titre").tolist() == [5, 7, 6, 8]


def test_each_species_may_have_its_threshold(read):
    assert results(read("id,time,m,f\n1,0,5,5\n", state=["m", "f"], threshold={"m": 9, "f": 2})) == {"1": "2"}


def test_ct_values(read):
    values = ["22,1", "40", ">40", "No Ct", "UNDETERMINED", "<20", "neg", "39,9"]
    assert results(read(ct(*values), state="ct", positive_below=40)) == {"1": "10000101"}
    options = {"state": "ct", "positive_below": 40, "codes": {0: "negative", "blank": "negative"}, "missing": [99]}
    assert results(read(ct(20, 0, "", 99), **options)) == {"1": "100"}
    assert "Taken as not tested: empty (1)" in read(ct(20, 45, ""), state="ct", positive_below=40).describe()


@pytest.mark.parametrize("options", [{}, {"threshold": 40}])
def test_ct_values_read_otherwise_are_pointed_out(read, options):
    assert "positive_below=40" in remarks(read(ct(45, 22), state="ct", **options))[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, BY_STRAIN | {"subject": "child"}, "no column is read as the strain"),
        (LONG, BY_STRAIN | {"threshold": {4: 2}}, "has none for '19'"),
        (LONG + "3,4,Hill,0,1,\n", BY_STRAIN | {"threshold": "limit"}, "row 10: 'limit' is empty"),
        (LONG + "3,,Hill,0,1,2\n", BY_STRAIN | {"threshold": 2}, "row 10: 'serotype' is empty"),
        (LONG + "3,,Hill,0,1,2\n", BY_STRAIN, "row 10: 'serotype' is empty"),
        (LONG, BY_STRAIN | {"where": {"site": "Hill"}}, "'Hill'.*Choose from: 'Côte', 'Plain'"),
        (LONG, BY_STRAIN | {"where": {"site": "Plain", "child": 1}}, "no row meets all"),
        (LONG, BY_STRAIN | {"positive_below": 2}, "Give one"),
        (LONG, {"state": "level", "threshold": 2}, r"'serotype' separates them.*subject=\['child', 'serotype'\]"),
        (LONG, {"outcomes": "level"}, "two values of 'level'.*'serotype' separates them"),
        (WIDE, {"strain_columns": "ct_*", "state": "ct_a"}, "state does not apply"),
        (ct(20, 0), {"state": "ct", "positive_below": 40}, "row 3.*'0'.*codes"),
        (ct(20, ">35"), {"state": "ct", "positive_below": 40}, "row 3.*cannot be placed"),
        (ct(20, ""), {"state": "ct", "positive_below": 40}, 'row 3.*no result is negative.*"blank"'),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Field study,second year\n\n" + text.replace(text.split()[0], text.split()[0].upper())).encode(),
    ],
)
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, BY_STRAIN | {"where": {"site": "Côte"}}),
        (WIDE, {"strain_columns": {"a": "ct_a", "b": "ct_b"}, "positive_below": 37.5}),
        ("id,pcr_1,pcr_2\n1,0,1\n", {"state_columns": "pcr_*", "times": [0, 1]}),
        ("year,age_group,tested,positive\n2012.5,1–4,30,2\n2012.5,5–14,40,9\n", {}),
    ],
)
def test_new_layouts_however_saved(read, contents, text, options, save):
    assert contents(read(save(text), **options)) == contents(read(text, **options))


def test_thresholds_match_names_as_patterns_do(read):
    text = "id,time,Ct 6A,CT.19F\n1,0,35,35\n"
    panel = read(text, strain_columns="ct_*", positive_below={"ct_6A": 40, "ct_19f": 30})
    assert results(panel) == {"1 / Ct 6A": "1", "1 / CT.19F": "0"}
    with pytest.raises(bp.BayespanelError, match="several for 'Ct 6A'"):
        read(text, strain_columns="ct_*", positive_below={"ct_6A": 40, "ct.6A": 35, "ct_19f": 30})


def test_a_column_that_may_be_a_strain_is_not_made_part_of_the_person_in_silence(read):
    rows = "".join(f"{kind},{child},{time},0\n" for kind in (16, 18, 31) for child in (1, 2) for time in (0, 1))
    text = "hpv,child,time,state\n" + rows
    (remark,) = remarks(read(text, subject=["hpv", "child"]))
    assert "'hpv' and 'child' together, which gives 6 people, against 2" in remark
    assert "list it last" in remark
    assert read(text, subject=["child", "hpv"]).roles["person"] == "child"
    assert not remarks(read("hpv_id,child,time,state\n" + rows, subject=["hpv_id", "child"]))
