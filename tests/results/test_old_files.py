"""Files that earlier versions saved must keep loading, with the summaries that they had."""

import io
from pathlib import Path

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.families.registry import FAMILIES
from bayespanel.results.storage import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format_*/*.nc")), ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_the_recorded_summary(path):
    found, recorded = (
        pd.read_csv(source).drop(columns=["r_hat", "ess"], errors="ignore")  # ArviZ may refine these
        for source in (io.StringIO(bp.load(path).summary().to_csv(index=False)), path.with_suffix(".csv"))
    )
    pd.testing.assert_frame_equal(found, recorded, rtol=1e-7, atol=0)


def test_the_current_format_has_a_file_of_every_family():
    assert {bp.load(path).model.kind for path in FIXTURES.glob(f"format_{FORMAT_VERSION}/*.nc")} == set(FAMILIES)
