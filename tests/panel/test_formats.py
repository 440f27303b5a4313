"""Each layout, saved in each way, gives the clean result."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

import bayespanel as bp
from bayespanel import limits
from bayespanel.panel.description import remarks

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
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "xls": to_xls,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
}


@layouts
@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats(read, contents, tmp_path, text, suffix):
    WRITERS[suffix](typed(text), path := tmp_path / f"data.{suffix}")
    assert contents(bp.read(path)) == contents(read(text))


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
