import csv
import io
import json
import math

import pandas as pd
import pytest

from bayespanel.cli.formats import as_csv, as_json


def test_json_tells_an_infinite_rate_from_a_missing_one():
    rows = json.loads(as_json({"rows": pd.DataFrame({"estimate": [math.inf, math.nan, 0.5]})}))["rows"]
    assert rows == [{"estimate": None, "infinite": {"estimate": "inf"}}, {"estimate": None}, {"estimate": 0.5}]


def test_csv_has_no_live_formula():
    labels = ["=1+1", "@SUM(A1)", "-2+3", "+A1", "-2", "-", "<1"]
    header, *rows = csv.reader(io.StringIO(as_csv(pd.DataFrame({"=ward": labels, "estimate": -0.5}))))
    assert header == ["'=ward", "estimate"]
    assert rows == [[label, "-0.5"] for label in ["'=1+1", "'@SUM(A1)", "'-2+3", "'+A1", "-2", "-", "<1"]]


def test_labels_cannot_control_the_terminal(run, write):
    write("t.csv", "ward,n11,n12,n21,n22,interval\n[bold]x[/red],61,15,12,42,68\n")
    write("a.toml", 'description = "\\u001b[2J"\n[data]\nfile = "t.csv"\nby = "ward"')
    out = run("mle a.toml").out
    assert "[bold]x[/red]" in out
    assert out.startswith("\\x1b[2J\n")


@pytest.mark.parametrize("source", ["garki_two_species", "uttar_pradesh", "simulated_cohort"])
def test_tables_fit_80_columns_and_keep_every_number(run, source):
    text, document = run("mle", source).out, run("mle --format json", source).json
    assert max(map(len, text.splitlines())) <= 80
    assert f"rate (per {document['time_unit']})" in text
    assert (document["baseline"] or "") in " ".join(text.split())
    words = set(text.split())
    for row in document["estimates"]:
        assert {f"{row[name]:#.4g}" for name in ("estimate", "lower", "upper") if row[name]} <= words


def test_a_long_label_moves_to_a_heading(run, write):
    name = "Kinondoni_" * 6
    write("t.csv", f"ward,n11,n12,n21,n22,interval\n{name},61,15,12,42,68\n")
    text = run("mle t.csv --by ward").out
    assert name in text
    assert max(map(len, text.splitlines())) <= 80
