"""What the commands put first."""

import csv
import io
import os

import pandas as pd
import pytest

QUICK = "--draws 100 --tune 100 --chains 2 --seed 1"


def test_the_answer_comes_first_then_trust_then_the_parameters(run, table):
    out = run("mle table.csv --time-unit day").out
    parts = ["Incidence: 1.37 per person-year", "duration of infection: 236 days", "How far to trust", "rate (per day)"]
    places = [out.index(part) for part in parts]
    assert places == sorted(places)
    weekly = run("mle table.csv --time-unit day --rates-per week").out
    assert "33.7 weeks" in weekly
    assert not {"day", "days", "year", "person-year"} & set(weekly.replace(")", " ").split())


def test_groups_get_their_rates_and_splines_no_ratios(run, tmp_path):
    outcome = run("mle simulated_cohort --cuts", "", "--formula", "bs(age) + bednet", "--out", "out")
    assert "By bednet" in outcome.out
    assert (
        "bs(age)[1]" not in outcome.out + (tmp_path / "out" / "report.html").read_text("utf-8").split("Model</h2>")[0]
    )
    assert "bs(age)[1]" in (tmp_path / "out" / "estimates.csv").read_text()
    assert set(pd.read_csv(tmp_path / "out" / "answer_by.csv")["by"]) == {"age", "bednet"}


def test_long_tables_are_given_in_brief_and_whole_in_files(run, tmp_path):
    command = "compare-priors garki_baseline --priors slow,fast --draws 5 --tune 5 --chains 1 --seed 1"
    outcome = run(command)
    assert len((outcome.out + outcome.err).splitlines()) < 80
    assert "140 rows in brief" in outcome.out
    assert len(list(csv.DictReader(io.StringIO(run(f"{command} --format csv").out)))) == 140


def test_explore_in_every_format(run, table, tmp_path):
    command = f"explore table.csv --time-unit day {QUICK}"
    outcome = run(f"{command} --out out")
    assert "seasons: skipped. The visits have no dates." in outcome.out
    assert "--model mixture" in outcome.out
    reports = {f"model-{name}.{kind}" for name in ("plain-chain", "mixture") for kind in ("html", "nc")}
    assert set(os.listdir("out")) == {"explore.csv", "explore.html", *reports}
    document, saved = run(f"{command} --format json").json, pd.read_csv(tmp_path / "out" / "explore.csv")
    assert [row["estimate"] for row in document["answer"]] == pytest.approx(saved["estimate"].tolist())
    assert [row["model"] for row in document["scores"]] == ["plain chain", "mixture"]
    assert "a higher --budget" in run(f"{command} --budget 0 --format json").json["skipped"]["mixture"]
