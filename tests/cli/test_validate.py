"""The command ``validate``, on the two quickest papers."""

import io
import json

import pandas as pd
import pytest

from bayespanel.inference import posterior
from bayespanel.validation import papers, verma
from tests.chance import SEED
from tests.validation.biasing import scaled

RELEASED = [
    "paper",
    "table",
    "row",
    "column",
    "printed",
    "classical",
    "posterior",
    "lower",
    "upper",
    "status",
    "reason",
]


@pytest.fixture
def only(monkeypatch):
    return lambda stem: monkeypatch.setattr(papers, "_PAPERS", {stem: papers._PAPERS[stem]})


def words(text):
    return " ".join(text.split())


def test_a_wrong_classical_result_sets_the_exit_code(run, only, monkeypatch):
    only("verma_1983")
    right = run("validate --no-posterior --summary")
    assert right.code == 0
    assert "44 cells match to rounding, 0 only within a tolerance or band, and 4 are known" in words(right.out)
    assert "No posterior was checked." in right.out
    assert "sex=men" not in right.out

    monkeypatch.setitem(verma._RATES, "b1", verma._RATES["a1"])
    wrong = run("validate --no-posterior --summary")
    assert wrong.code == 1
    assert "3 of 48 cells failed." in wrong.out
    assert "sex=men b1; sex=women b1; sex=total b1: not within rounding" in words(wrong.out)


def test_a_right_sampler_passes_and_the_simulated_cohort_is_labelled(run, only):
    only("niass_2020")
    outcome = run(f"validate --seed {SEED + 1}")
    assert outcome.code == 0
    assert "simulated cohort, not the paper's data" in words(outcome.out)
    assert "0 of 13 cells failed.\n0 of 6 posteriors failed." in outcome.out
    assert "Warning" not in outcome.err


def test_a_biased_sampler_fails_in_every_format(run, only, monkeypatch):
    only("niass_2020")
    by_nuts = posterior._by_nuts

    def biased(*arguments):
        values, stats = by_nuts(*arguments)
        return scaled(values, 1.2), stats

    monkeypatch.setattr(posterior, "_by_nuts", biased)
    text, csv, as_json = (
        run(f"validate --seed {SEED + 1} {flags}") for flags in ("--summary", "--format csv", "--format json")
    )
    assert [text.code, csv.code, as_json.code] == [1, 1, 1]
    assert "ages=all q12: the median is" in words(text.out)
    assert "0 of 13 cells failed.\n6 of 6 posteriors failed." in text.out

    table = pd.read_csv(io.StringIO(csv.out))
    assert list(table)[: len(RELEASED)] == RELEASED
    assert table.dropna(subset="posterior")["posterior_status"].tolist() == ["failure"] * 6
    assert "6 posteriors checked, 6 failed." in csv.err

    document = json.loads(as_json.out)
    assert (document["failures"], document["posterior_failures"]) == (0, 6)
    assert document["papers"][0]["posterior failure"] == 6
    assert document["cells"][-1]["posterior_status"] == "failure"


def test_few_draws_pass_with_a_warning(run, only):
    only("verma_1983")
    document = run(f"validate --draws 1 --seed {SEED + 1} --format json").json
    assert "20% off might pass for Verma" in document["warnings"][0]
    sampled = [cell for cell in document["cells"] if cell["posterior"] is not None]
    assert [cell["posterior_status"] for cell in sampled] == ["agrees"] * 18
