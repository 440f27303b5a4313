"""Value labels and declared missing values, in the columns that play a part."""

import pandas as pd
import pyreadstat
import pytest

import bayespanel as bp
from bayespanel.panel.description import remarks

BOTH = pytest.mark.parametrize("suffix", ["sav", "dta"])


@pytest.fixture
def saved(tmp_path):
    def save(columns, labels, suffix="sav", **settings):
        write, path = getattr(pyreadstat, f"write_{suffix}"), tmp_path / f"a.{suffix}"
        write(pd.DataFrame(columns), path, variable_value_labels=labels, **settings)
        return path

    return save


@BOTH
@pytest.mark.parametrize(
    ("codes", "labels", "times", "warns"),
    [
        ([1, 2, 3], {1: "0", 2: "6", 3: "24"}, [0, 6, 24], False),
        ([1, 2, 9], {1: "0", 2: "1,5", 9: "unknown"}, [0, 1.5], False),
        ([1, 2, 3], {1: "2020-01-01", 2: "2020-01-08", 3: "2020-02-01"}, [0, 7, 31], False),
        ([0, 6, 24], {0: "Baseline", 6: "6 months", 24: "month 24"}, [0, 6, 24], False),
        ([0, 6, 99], {99: "unknown"}, [0, 6], False),
        ([1, 2, 3], {1: "Baseline", 2: "6 months", 3: "24 months"}, [1, 2, 3], True),
        ([1, 2, 3], {1: "Round 1", 2: "Round 2", 3: "Round 3"}, [1, 2, 3], True),
        ([1, 2, 3], {1: "0", 2: "6"}, [1, 2, 3], True),
    ],
)
def test_labelled_times(saved, suffix, codes, labels, times, warns):
    panel = bp.read(saved({"id": 1, "time": codes, "state": [0, 1, 0]}, {"time": labels}, suffix))
    assert panel.visits.time.tolist() == times
    assert any("read from its codes" in remark for remark in remarks(panel)) == warns


def test_labelled_times_of_rounds_and_of_rows_without_a_result(saved):
    labels = {1: "0", 2: "6", 3: "24"}
    wide = saved({"id": [1], "r1": 0, "r2": 1, "t1": 1, "t2": 3}, {"t1": labels, "t2": labels})
    assert bp.read(wide, state_columns="r?", time_columns="t?").visits.time.tolist() == [0, 24]
    late = bp.read(saved({"id": 1, "time": [1, 2, 3], "state": [None, 1, 0]}, {"time": labels}))
    assert (late.visits.time.tolist(), late.visits.entry.tolist()) == ([6, 24], [0])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"codes": {1: "negative", 2: "positive", 9: "negative"}}, [0, 1, 0]),
        ({"codes": {"neg": "negative", "pos": "positive", "faint": "positive"}}, [0, 1, 1]),
        ({"codes": {"neg": "negative", "pos": "positive", 9: "positive"}}, [0, 1, 1]),
        ({"codes": {1: "negative", "2-9": "positive"}}, [0, 1]),
        ({"threshold": 2, "codes": {9: "negative"}}, [0, 1, 0]),
    ],
)
def test_codes_reach_a_declared_missing_result(saved, options, expected):
    columns = {"id": 1, "time": range(4), "state": [1, 2, 9, 8], "age": 9}
    labels, missing = {"state": {1: "neg", 2: "pos", 9: "faint"}}, {"state": [8, 9], "age": [9]}
    panel = bp.read(saved(columns, labels, missing_ranges=missing), **options)
    assert panel.visits.state.tolist() == expected
    assert panel.column("age").isna().all()


@BOTH
@pytest.mark.parametrize("code", ["below detection", 0])
def test_a_labelled_result_under_a_threshold(saved, suffix, code):
    path = saved({"id": 1, "time": range(3), "state": [0, 40, 10]}, {"state": {0: "below detection"}}, suffix)
    with pytest.raises(bp.BayespanelError, match='codes={"below detection": "negative"}'):
        bp.read(path, threshold=20)
    assert bp.read(path, threshold=20, codes={code: "negative"}).visits.state.tolist() == [0, 1, 0]


@BOTH
def test_an_unlabelled_code_among_age_groups(saved, suffix):
    table = {"age": [1, 2, 3], "n": [10, 25, 30], "pos": [1, 2, 9]}
    path = saved(table, {"age": {1: "1-4", 2: "5-9"}}, suffix)
    with pytest.raises(bp.BayespanelError, match="row 3.*without a value label"):
        bp.read(path)
    assert bp.read(path, missing=[3]).to_frame()["age_below"].tolist() == [5, 10]
    real_ages = saved(table | {"age": [0, 1, 2]}, {"age": {0: "<1"}}, suffix)
    assert bp.read(real_ages).to_frame()["age_below"].tolist() == [1, 2, 3]
