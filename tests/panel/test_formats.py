"""Each layout, saved in each way, gives the clean result."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import bayespanel as bp
from bayespanel import limits
from bayespanel.io.formats import sizes
from bayespanel.panel.description import remarks

MADE_IN_R = Path(__file__).parents[1] / "fixtures" / "formats"
VISITS = """id,date,state,age,village
1,1972-05-22,negative,3.5,Sugungum
1,1972-07-30,positive,3.7,Sugungum
2,1972-05-03,positive,41.25,Ségou
2,1972-08-01,positive,41.5,Ségou
2,1972-10-14,negative,41.7,Ségou
"""
TABLES = "age,n11,n12,n21,n22,interval\n<1,61,15,12,42,68.5\n1-4,38,21,46,1448,70\n"
TRANSITIONS = "from,to,count,interval\nnegative,negative,9,1.5\nnegative,positive,4,1.5\npositive,negative,2,3\n"
MATRIX = "from,a,b,c,interval\na,9,1,0,7\nb,2,8,3,7\nc,0,4,6,7\n"
layouts = pytest.mark.parametrize(
    "text", [VISITS, TABLES, TRANSITIONS, MATRIX], ids=["visits", "tables", "transitions", "matrix"]
)


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


TEXT_FORMS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf16": lambda t: t.encode("utf-16"),
    "utf16 without a mark": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: t.encode("cp1252"),
    "decomposed accents": lambda t: t.replace("é", "e\u0301"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "  "),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "declared separator": lambda t: "sep=;\n" + t.replace(",", ";"),
    "title": lambda t: "Garki survey, wet season\nDate,1976-01-01\n\n" + t,
    "blank rows": lambda t: t.replace("\n", "\n\n", 2) + "   \n,,,\n",
    "empty columns": lambda t: each_line(t, lambda line: f",{line},,"),
    "stray spaces": lambda t: t.replace(",", " ,\u00a0"),
    "quotes after spaces": lambda t: each_line(t, lambda line: '"' + line.replace(",", '", "') + '"'),
    "header case": lambda t: t.split("\n", 1)[0].upper() + "\n" + t.split("\n", 1)[1],
    "footnote": lambda t: t + "\nSource: field records\n",
    "comment": lambda t: t + "# checked twice\n",
}


@layouts
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(read, contents, text, form):
    assert contents(read(TEXT_FORMS[form](text))) == contents(read(text))


def typed(text):
    return pd.read_csv(io.StringIO(text), parse_dates=["date"] if text is VISITS else None)


def to_xls(frame, path):
    book = xlwt.Workbook()
    sheet, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for r, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
        for c, value in enumerate(row):
            sheet.write(r, c, value, *[day] * isinstance(value, pd.Timestamp))
    book.save(path)


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "xls": to_xls,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
}


@layouts
@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats(read, contents, tmp_path, text, suffix):
    WRITERS[suffix](typed(text), path := tmp_path / f"data.{suffix}")
    with path.open("rb") as file:
        assert contents(bp.read(path)) == contents(bp.read(file)) == contents(read(text))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    WRITERS[suffix](typed(VISITS), path := tmp_path / f"data.{suffix}")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(bp.BayespanelError, match="cut short"):
        bp.read(path)


@layouts
def test_frames_and_open_files(read, contents, text):
    frame = typed(text)
    for source in (frame, frame.convert_dtypes(), frame.astype(object), frame.set_index(frame.columns[0])):
        assert contents(bp.read(source)) == contents(read(text))
    assert contents(bp.read(io.StringIO(text))) == contents(read(text))


def test_the_clean_file_is_read_correctly(read, contents):
    assert contents(read(VISITS)) == {
        "states": ("negative", "positive"),
        "species": (),
        "unit": "day",
        "epoch": "1972-05-03T00:00:00",
        "ids": ["1", "1", "2", "2", "2"],
        "time": [19, 88, 0, 90, 164],
        "state": [0, 1, 1, 1, 0],
        "weight": [1, 1],
        "covariates": {"age": [3.5, 3.7, 41.25, 41.5, 41.7], "village": ["Sugungum"] * 2 + ["Ségou"] * 3},
    }


def test_stata_labels_keep_their_code_order(tmp_path):
    frame = pd.DataFrame({"id": [1, 1, 1], "time": [0, 1, 2], "state": [2, 1, 9], "arm": [1, 1, 2]})
    frame["age"] = pd.Series([66.22, 66.3, 66.4], dtype="float32")
    labels = {"state": {1: "sick", 2: "cured", 9: "absent", 10: "unused"}, "arm": {1: "z", 2: "a"}}
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels)
    panel = bp.read(path)
    assert panel.states == ("sick", "cured", "absent")
    assert list(panel.column("arm").cat.categories) == ["z", "a"]
    assert panel.column("age").tolist() == [66.22, 66.3, 66.4]
    assert bp.read(path, missing=[9]).states == ("sick", "cured")
    assert bp.read(path, codes={1: "positive", 2: "negative", 9: None}).visits.state.tolist() == [0, 1]


def test_stata_labels_that_pandas_cannot_place_are_not_dropped(tmp_path, monkeypatch):
    frame = pd.DataFrame({"id": [1, 1], "time": [0, 1], "state": [2, 1]})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels={"state": {1: "sick", 2: "cured"}})
    read = pd.io.stata.StataReader.read

    def without_the_private_list(reader, **options):
        frame = read(reader, **options)
        del reader._lbllist
        return frame

    monkeypatch.setattr(pd.io.stata.StataReader, "read", without_the_private_list)
    with pytest.raises(bp.BayespanelError, match="a.dta has value labels.*CSV"):
        bp.read(path)


def test_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"notes": ["read me"]}).to_excel(book, sheet_name="About", index=False)
        typed(VISITS).to_excel(book, sheet_name="Visits", index=False, startrow=3)
    assert bp.read(path).visits.row.tolist() == [5, 6, 7, 8, 9]
    with pd.ExcelWriter(path, mode="a") as book:
        typed(TABLES).to_excel(book, sheet_name="Counts", index=False)
    with pytest.raises(bp.BayespanelError, match="'Visits', 'Counts'.*option sheet"):
        bp.read(path)
    assert (bp.read(path, sheet="counts").layout, bp.read(path, sheet=2).layout) == ("tables", "visits")
    with pytest.raises(bp.BayespanelError, match="Did you mean 'Visits'"):
        bp.read(path, sheet="Vists")


def test_stored_numbers_are_not_reread_with_a_decimal_comma():
    frame = pd.DataFrame({"id": [1, 1], "time": [1.234, "2,5"], "state": ["a", "b"]})
    assert bp.read(frame).visits.time.tolist() == [1.234, 2.5]


def test_code_pages(read):
    text = VISITS.replace("Ségou", "Новосибирская область").encode("cp1251")
    guessed = read(text)
    assert "Новосибирская область" in guessed.column("village").tolist()
    assert "read as cp1251" in remarks(guessed)[0]
    assert remarks(read(text, encoding="cp1251")) == []
    with pytest.raises(bp.BayespanelError, match="row 7.*encoding"):
        read(VISITS.encode() + "3,1972-05-03,positive,4,Ségou\n".encode("cp1252"))


def test_row_numbers_are_lines(read):
    text = 'Title\n\nid,time,state,note\n1,0,a,"two\nlines"\n\n1,1,b,\n'
    assert read(text).visits.row.tolist() == [4, 7]
    assert read(text.replace("two\nlines", "one")).visits.row.tolist() == [4, 6]


def test_row_names_written_by_r(read, contents):
    panel = read('"id" "time" "state"\n"1" 7 0 "a"\n"2" 7 3 "b"\n')
    assert (contents(panel)["ids"], contents(panel)["time"]) == (["7", "7"], [0, 3])


def test_short_rows_and_repeated_headers_are_reported(read, left_out):
    panel = read("id,time,state,age\n1,0,a,3\nid,time,state,age\n1,1,b\n")
    assert left_out(panel) == [(3, "repeats the header")]
    assert "Fewer cells than the header in row 4" in remarks(panel)[-1]


def test_header_row_and_skip_rows(read, left_out):
    text = "id,time,state\nid,time,state,age\n,(days),code,years,extra\n1,0,a,3\n1,1,b,3\n"
    panel = read(text, header_row=2, skip_rows=[3])
    assert left_out(panel) == [(3, "listed in skip_rows")]
    assert panel.column("age").tolist() == [3, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "data.csv is empty"),
        (b" \n,,\n", "data.csv is empty"),
        (b"id,time,state", "no rows of data"),
        (b"id,time,state\n1,0,a\n1,1,5,b\n", "row 3 has 4 cells"),
        (b'id,time,state,note\n1,0,a,"open\n1,1,b,x\n', "row 2.*not closed"),
        (b"$FL2@(#) SPSS", "SPSS file"),
        (bytes(range(128)) * 9, "is not text"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(content)


def test_sources_that_are_not_data(tmp_path):
    for source, message in [(tmp_path / "no.csv", "No such file"), (tmp_path, "directory"), (3, "not int")]:
        with pytest.raises(bp.BayespanelError, match=message):
            bp.read(source)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2000)
    with pytest.raises(bp.BayespanelError, match="bytes in data.csv: .*limit is 1,000"):
        read(VISITS * 20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 3000)
    for content in (packed.getvalue(), gzip.compress(VISITS.encode() * 20)):
        with pytest.raises(bp.BayespanelError, match="once unpacked"):
            read(content)


def test_a_stray_cell_far_from_the_table_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["CV400000"] = "id", "x"
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(bp.BayespanelError, match="reaches CV400000"):
        bp.read(path)


# SPSS and SAS


def test_spss_portable_files(read, contents, tmp_path):
    text = VISITS.replace("é", "e")
    pyreadstat.write_por(typed(VISITS).replace("Ségou", "Segou"), path := tmp_path / "a.por")
    assert contents(bp.read(path)) == contents(read(text))


def test_spss_labels_and_declared_missing_values(tmp_path):
    frame = pd.DataFrame({"id": 1, "time": range(5), "state": [2, 1, 9, 9, 2], "arm": [1, 1, 2, 2, 2]})
    frame = frame.assign(age=[3.5, 998, 4, 4, 999], site=["b", "?", "a", "a", "a"])
    labels = {"state": {2: "cured", 1: "sick", 9: "absent"}, "arm": {1: "z", 2: "é"}, "age": {999: "refused"}}
    missing = {"state": [9], "age": [{"lo": 990, "hi": 999}], "site": ["?"]}
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav", variable_value_labels=labels, missing_ranges=missing)
    panel = bp.read(path)
    assert (panel.states, panel.visits.row.tolist()) == (("sick", "cured"), [1, 2, 5])
    assert list(panel.column("arm").cat.categories) == ["z", "é"]
    assert panel.column("age").fillna(-1).tolist() == [3.5, -1, -1]
    assert panel.column("site").isna().tolist() == [False, True, False]
    assert panel.reading["declared missing"] == "state: 9 'absent' (2); age: 998 (1), 999 'refused' (1); site: ? (1)"
    assert bp.read(path, codes={1: "positive", 2: "negative"}).visits.state.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("suffix", "display", "stored", "epoch"),
    [
        ("sav", "EDATE10", [86_400 * 141_428, 86_400 * 141_430.5], "1970-01-01T00:00:00"),
        ("sav", "DTIME11", [0, 86_400 * 2.5], None),
        ("xpt", "DDMMYYS10.", [366, 368.5], "1961-01-01T00:00:00"),
        ("xpt", "E8601DT19.", [3600, 3600 + 86_400 * 2.5], "1960-01-01T01:00:00"),
        ("xpt", "TIME8.", [0, 86_400 * 2.5], None),
    ],
)
def test_display_formats_mark_dates_and_durations(tmp_path, suffix, display, stored, epoch):
    frame = pd.DataFrame({"id": 1, "time": stored, "state": ["a", "b"]})
    WRITERS[suffix](frame, path := tmp_path / "a", variable_format={"time": display})
    panel = bp.read(path)
    assert (panel.visits.time.tolist(), panel.time_unit, panel.epoch) == ([0, 2.5], "day", epoch)


def test_a_transport_file_with_two_data_sets(read, contents, tmp_path):
    pyreadstat.write_xport(typed(VISITS), first := tmp_path / "a.xpt", table_name="VISITS")
    pyreadstat.write_xport(typed(TABLES), second := tmp_path / "b.xpt", table_name="COUNTS")
    both = first.read_bytes() + second.read_bytes()[240:]
    with pytest.raises(bp.BayespanelError, match="'VISITS', 'COUNTS'.*option sheet"):
        read(both)
    assert contents(read(both, sheet="visits")) == contents(read(VISITS))
    assert contents(read(both, sheet=2)) == contents(read(TABLES))


def test_a_transport_file_has_no_row_count_or_encoding_of_its_own(read, contents, tmp_path):
    pyreadstat.write_xport(typed(VISITS).assign(note=1), path := tmp_path / "a.xpt")
    with pytest.raises(bp.BayespanelError, match="within a row.*cut short"):
        read(path.read_bytes()[:-80])
    pyreadstat.write_xport(typed(VISITS), path)
    western = path.read_bytes().replace("Ségou".encode(), "Ségou ".encode("cp1252"))
    with pytest.raises(bp.BayespanelError, match="data.csv has text that.*encoding="):
        read(western)
    assert contents(read(western, encoding="cp1252")) == contents(read(VISITS))


# R

SAVED_VISITS = [f"{name}.rds" for name in ("gzip", "xz", "bzip2", "plain", "ascii", "latin1", "data_table", "tibble")]
SAVED_VISITS += ["one_table.rda", "visits.sas7bdat.gz"]


@pytest.mark.parametrize("name", SAVED_VISITS)
def test_files_made_in_r(read, contents, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (MADE_IN_R / name).open("rb") as file:
        assert contents(bp.read(MADE_IN_R / name)) == contents(bp.read(file)) == contents(read(VISITS))
    assert not (tmp_path / "was_run").exists()  # which the function in one_table.rda would make
    with pytest.raises(bp.BayespanelError, match="data.csv.*damaged"):
        read((MADE_IN_R / name).read_bytes()[:-30])


def test_each_kind_of_r_column(contents):
    panel = bp.read(MADE_IN_R / "kinds.rds")
    found = contents(panel)
    assert (found["ids"], found["states"], found["state"]) == (["007"] * 3, ("sick", "cured"), [0, 1, 0])
    assert (found["epoch"], found["time"]) == ("2020-03-28T12:00:00", [0, 1, 1.5])  # the clocks changed between
    assert found["covariates"].pop("barcode")[1] is None
    assert found["covariates"] == {
        "grade": ["low", "high", "low"],
        "fever": ["TRUE", None, "FALSE"],
        "count": [1, None, 3],
        "level": [0.1, None, None],
        "place": ["NA", None, "Новосибирск"],
        "round": [1, 2, 3],
        "text": [10, None, 30],
        "weeks": [0, 7, 21],
        "arm": ["a", None, "z"],
        "local": ["2020-03-28 12:00:00", "2020-03-29 13:00:00", "2020-03-30 01:00:00"],
        "scaled": [-1, 0, 1],
    }
    assert list(panel.column("arm").cat.categories) == ["z", "a"]
    assert panel.reading["declared missing"] == "arm: 9 'refused' (1)"
    assert any("not read: 'nested'" in text for text in remarks(panel))
    assert bp.read(MADE_IN_R / "kinds.rds", state="grade").states == ("low", "middle", "high")


def test_long_whole_numbers_from_r_keep_every_digit():
    with pytest.raises(bp.BayespanelError, match="row 2: 'barcode' is empty"):
        bp.read(MADE_IN_R / "kinds.rds", subject="barcode")
    ids = bp.read(MADE_IN_R / "kinds.rds", subject="barcode", skip_rows=[2]).visits.ids
    assert sorted(ids) == ["9007199254740992", "9007199254740993"]


def test_r_row_names_label_a_matrix():
    assert bp.read(MADE_IN_R / "row_names.rds", interval=1).counts()["count"].tolist() == [61, 15, 12, 42]


def test_r_text_without_a_mark_needs_its_encoding(read, contents):
    with pytest.raises(bp.BayespanelError, match="unmarked.rds has text that is not utf-8.*encoding="):
        bp.read(MADE_IN_R / "unmarked.rds")
    assert contents(bp.read(MADE_IN_R / "unmarked.rds", encoding="cp1252")) == contents(read(VISITS))


@pytest.mark.parametrize("name", ["two_tables.rda", "list.rds"])
def test_several_data_frames(name):
    with pytest.raises(bp.BayespanelError, match="'visits', 'counts'.*option sheet"):
        bp.read(path := MADE_IN_R / name)
    assert (bp.read(path, sheet="counts").layout, bp.read(path, sheet=1).layout) == ("tables", "visits")
    with pytest.raises(bp.BayespanelError, match="Did you mean 'visits'"):
        bp.read(path, sheet="vists")


@pytest.mark.parametrize(("name", "held"), [("matrix.rds", "a matrix"), ("no_table.rda", r"'helper' \(a function\)")])
def test_r_objects_that_are_no_data_frame(name, held):
    with pytest.raises(bp.BayespanelError, match=f"{name} holds no data frame, only {held}.*saveRDS"):
        bp.read(MADE_IN_R / name)


def test_an_r_promise_is_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bp.BayespanelError, match="promise.rda .* only R can read.*saveRDS"):
        bp.read(MADE_IN_R / "promise.rda")
    assert not (tmp_path / "was_run").exists()


@pytest.mark.parametrize(("library", "name"), [("rdata", "gzip.rds"), ("pyreadstat", "visits.sas7bdat.gz")])
def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch, library, name):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(bp.BayespanelError, match=rf'{name} is .*pip install "bayespanel\[formats\]"'):
        bp.read(MADE_IN_R / name)


# Sizes


@pytest.fixture(params=[*WRITERS, "por", "csv", *SAVED_VISITS])
def five_by_five(request, tmp_path):
    """A file in each format, with 25 cells below its header."""
    if request.param in SAVED_VISITS:
        return MADE_IN_R / request.param
    writers = WRITERS | {"por": pyreadstat.write_por, "csv": lambda frame, path: frame.to_csv(path, index=False)}
    writers[request.param](typed(VISITS).replace("Ségou", "Segou"), path := tmp_path / "data")
    return path


def test_every_format_has_a_limit_on_its_bytes_and_cells(five_by_five, monkeypatch):
    monkeypatch.setattr(sizes, "CELLS", 25)
    assert bp.read(five_by_five).visits.time.size == 5
    monkeypatch.setattr(sizes, "CELLS", 24)
    monkeypatch.setattr(sizes, "WORKBOOK_CELLS", 24)
    with pytest.raises(bp.BayespanelError, match=f"Too many cells in .*{five_by_five.name}"):
        bp.read(five_by_five)
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(bp.BayespanelError, match=f"Too many bytes in {five_by_five.name}"):
        bp.read(five_by_five)


@pytest.mark.parametrize("name", ["gzip.rds", "xz.rds", "bzip2.rds", "one_table.rda"])
def test_r_files_are_measured_as_they_are_unpacked(name, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 500)
    with pytest.raises(bp.BayespanelError, match=f"bytes in {name} once unpacked"):
        bp.read(MADE_IN_R / name)


@pytest.mark.parametrize("suffix", ["zsav", "parquet", "ods"])
def test_text_that_packs_well_counts_at_its_full_size(tmp_path, monkeypatch, suffix):
    frame = pd.DataFrame({"id": 1, "time": range(200), "state": "a" * 200})
    WRITERS[suffix](frame, path := tmp_path / f"data.{suffix}")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 30_000)
    with pytest.raises(bp.BayespanelError, match="once unpacked"):
        bp.read(path)


def test_an_spss_file_that_does_not_count_its_rows(read, contents, tmp_path, monkeypatch):
    WRITERS["zsav"](typed(VISITS), path := tmp_path / "a.zsav")
    uncounted = path.read_bytes()[:80] + struct.pack("<i", -1) + path.read_bytes()[84:]
    assert contents(read(uncounted)) == contents(read(VISITS))
    monkeypatch.setattr(sizes, "CELLS", 24)
    with pytest.raises(bp.BayespanelError, match="Too many cells"):
        read(uncounted)


def test_r_sequences_and_strings_are_counted_before_they_are_made(monkeypatch):
    with pytest.raises(bp.BayespanelError, match="cells in long.rds: 2,000,000,000"):
        bp.read(MADE_IN_R / "long.rds")
    monkeypatch.setattr(sizes, "R_STRINGS", 9)
    for name in ("gzip.rds", "ascii.rds"):
        with pytest.raises(bp.BayespanelError, match=f"cells of text in {name}"):
            bp.read(MADE_IN_R / name)


def test_stray_cells_in_the_sheets_of_an_xls_file_add_up(tmp_path):
    book = xlwt.Workbook()
    for title in "ab":
        sheet = book.add_sheet(title)
        sheet.write(0, 0, "id")
        sheet.write(65_535, 254, 1)
        sheet.write(65_535, 255, 2)
    book.save(path := tmp_path / "a.xls")
    with pytest.raises(bp.BayespanelError, match="sheets of a.xls, one of which reaches IV65536: 33,554,432"):
        bp.read(path, sheet="a")


def test_a_stray_cell_in_an_xlsb_file_is_refused(read):
    row, number = b"\x00\x04" + struct.pack("<I", 399_999), b"\x05\x10" + struct.pack("<IId", 99, 0, 1.5)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.bin", b"\x91\x01\x00" + row + number)
    with pytest.raises(bp.BayespanelError, match="reaches CV400000"):
        read(packed.getvalue())


def ods_row(cell, rows=1, columns=1, after=0):
    """Equal rows, each with some empty cells and then some equal ones."""
    blank = f'<table:table-cell table:number-columns-repeated="{after}"/>' if after else ""
    kind, text = ('office:value-type="string"', f"<text:p>{cell}</text:p>") if cell else ("", "")
    cells = f'<table:table-cell table:number-columns-repeated="{columns}" {kind}>{text}</table:table-cell>'
    return f'<table:table-row table:number-rows-repeated="{rows}">{blank}{cells}</table:table-row>'


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (ods_row("", 1_048_570, 16_384), None),  # as LibreOffice ends a sheet with formatted columns
        (ods_row("", 399_993) + ods_row("x", after=99), "reaches CV400000"),
        (ods_row("x", 1_000_000, 16_384), "reaches XFD1000006"),
        (ods_row("x" * 3000, 1_000_000), "once unpacked"),
    ],
    ids=["empty", "stray", "repeated", "long"],
)
def test_repeats_in_an_ods_file_count_unless_they_are_empty(read, contents, tmp_path, more, message):
    WRITERS["ods"](typed(VISITS), path := tmp_path / "a.ods")
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(longer := io.BytesIO(), "w") as archive:
        for name in plain.namelist():
            archive.writestr(name, plain.read(name).replace(b"</table:table>", f"{more}</table:table>".encode()))
    if message is None:
        assert contents(read(longer.getvalue())) == contents(read(VISITS))
    else:
        with pytest.raises(bp.BayespanelError, match=message):
            read(longer.getvalue())
