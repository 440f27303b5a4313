import shutil
from pathlib import Path

import pandas as pd
import pytest

from bayespanel.errors import BayespanelError
from bayespanel.io.bundled import bundled
from bayespanel.validation import tally, validate
from bayespanel.validation.cells import AGREEMENTS
from tests.chance import SEED

PLACE = ["paper", "table", "row", "column"]
# The file, the text to replace, its replacement, and the row and column that must then fail.
CORRUPTIONS = [
    ("singer_cohen_1980_table4", ".114,1.580", ".114,1.581", "surveys=3-4;age=<1", "trace"),
    ("singer_cohen_1980_table4", ".160,.113", ".160,oops", "surveys=3-4;age=1-4", "delta_05"),
    ("singer_cohen_1980_table5", "162.2,118.9", "162.2,148.9", "surveys=3-4;age=<1", "mc_var_q1"),
    ("singer_cohen_1980_table5", "246.5,1.7", "246.5,1.8", "surveys=3-4;age=1-4", "ml_cov"),
    ("singer_cohen_1980_table5", "-2183", "2183", "surveys=4-5;age=<1", "mc_cov_imag"),
    ("singer_cohen_1980_table7", "0.405,3.752", "0.406,3.752", "standard=minimum;surveys=3-4;age=<1", "r12_0"),
    ("singer_cohen_1980_table8", "0.651,15.924", "0.651,15.925", "standard=1-4;surveys=3-4;age=29-43", "r21_0"),
    ("cohen_singer_1979_table1_fit", "Q,3.764", "Q,3.774", "model=Q", "g2"),
    ("castro_2016_table6", "R12,III,0.01102", "R12,III,0.01112", "rounds=R12;stage=III", "rate"),
    ("castro_2016_table6", "0.00756,0.02430", "0.00756,0.02630", "rounds=R12;stage=III", "total_hi"),
    ("verma_1983_table2", "0.0315", "0.0316", "sex=men", "b1"),
    ("niass_2020_table1", "12.15", "12.16", "from=1;to=1", "percent"),
    ("errata", "7.483,6.65562", "7.483,6.60000", "model=M", "g2"),
]


@pytest.fixture(scope="module")
def outcome():
    return validate(posterior=False)


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(bundled("data") / "published", tmp_path / "published")


def rewrite(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_every_cell_is_reproduced_or_explained(outcome):
    assert outcome.query("status == 'failure'")[[*PLACE, "printed", "classical"]].to_numpy().tolist() == []
    assert not outcome.duplicated(PLACE).any()
    assert outcome[["posterior", "posterior_status"]].isna().all(axis=None)


def test_the_documented_tally_is_the_real_one(outcome):
    page = (Path(__file__).parents[2] / "docs" / "validation.md").read_text()
    counts = tally(outcome).set_index("paper")
    counts.loc["All"] = counts.sum()
    for paper, row in counts[["cells", *AGREEMENTS, "known misprint", "failure"]].iterrows():
        assert f"| {paper} | {' | '.join(f'{count:,}' for count in row)} |" in page
    assert counts[list(AGREEMENTS)].sum(axis=1).equals(counts["reproduced"])


def test_every_erratum_with_data_behind_it_is_confirmed(outcome):
    errata = pd.read_csv(bundled("data") / "published" / "errata.csv")
    other_ages = (errata["file"] == "cohen_singer_1979_table5.csv") & ~errata["row_key"].str.contains("19-28")
    no_data = other_ages | errata["file"].isin(["cohen_singer_1979_table7.csv", "niass_2020_table6.csv"])
    confirmed = outcome.query("status == 'known misprint'")[["row", "column", "printed"]]
    expected = errata[~no_data][["row_key", "column", "printed"]]
    assert sorted(confirmed.to_numpy().tolist()) == sorted(expected.to_numpy().tolist())


def test_corrupted_values_fail_and_nothing_else_does(copy):
    for file, old, new, _, _ in CORRUPTIONS:
        rewrite(copy / f"{file}.csv", old, new)
    failures = validate(posterior=False, published=copy, seed=SEED + 2).query("status == 'failure'")
    expected = [[row, column] for *_, row, column in CORRUPTIONS]
    assert sorted(failures[["row", "column"]].to_numpy().tolist()) == sorted(expected)


def test_a_damaged_folder_is_an_error(copy):
    rewrite(copy / "singer_cohen_1980_table5.csv", "3-4,<1", "3-4,infants")
    with pytest.raises(BayespanelError, match="Singer & Cohen 1980.*'<1'"):
        validate(posterior=False, published=copy)
    with pytest.raises(BayespanelError, match="complete copy"):
        validate(posterior=False, published=copy / "absent")


@pytest.mark.parametrize("options", [{"posterior": "no"}, {"draws": 0}, {"seed": 1.5}, {"published": 3}])
def test_a_bad_option_is_named(options):
    with pytest.raises(BayespanelError, match=next(iter(options))):
        validate(**options)
