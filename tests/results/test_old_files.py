"""Files that earlier versions saved must keep loading, with the summaries that they had."""

import io
import json
from pathlib import Path

import numpy as np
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
    pd.testing.assert_frame_equal(found[list(recorded)], recorded, rtol=1e-7, atol=0)


def test_the_current_format_has_a_file_of_every_family():
    assert {bp.load(path).model.kind for path in FIXTURES.glob(f"format_{FORMAT_VERSION}/*.nc")} == set(FAMILIES)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format_1/corrected_*.nc")), ids=lambda p: p.stem)
def test_a_model_that_has_been_corrected_opens_as_it_was(path, tmp_path):
    with pytest.warns(bp.BayespanelWarning, match="before a correction"):
        fit = bp.load(path)
    recorded = json.loads(path.with_suffix(".json").read_text())
    fit.save(tmp_path / "again.nc")
    for opened in (fit, bp.load(tmp_path / "again.nc"), bp.mle(fit.model, fit.panel)):
        assert opened.log_likelihood == pytest.approx(recorded["log_likelihood"], abs=1e-3)
    np.testing.assert_allclose(fit.transition_probabilities(2)["estimate"], recorded["p_at_2"], atol=1e-9)


def test_one_that_has_not_is_the_model_of_today():
    assert bp.load(FIXTURES / "format_1" / "markov_mle.nc").model == bp.Markov(lost="lost")


@pytest.mark.parametrize(("version", "table"), [(1, 1), (2, 1), (3, 2)])
def test_a_fit_keeps_its_phases_when_it_is_saved_again(version, table, tmp_path):
    fit = bp.load(FIXTURES / f"format_{version}" / "semi_markov.nc")
    fit.save(tmp_path / "again.nc")
    again = bp.load(tmp_path / "again.nc")
    assert fit.model.phase_table == again.model.phase_table == table
    pd.testing.assert_frame_equal(again.transition_probabilities(1), fit.transition_probabilities(1))
