"""Real field data: the Garki antibody tests."""

import numpy as np
import pytest

import bayespanel as bp
from tests.chance import SEED, usually
from tests.models.cases import rows, said, sample


@pytest.fixture(scope="module")
def falciparum(serology_path):
    return bp.read(serology_path, subject="id", time="date", state="falciparum")


def test_reference_fit_from_dates(falciparum):
    fit = bp.mle(bp.Markov(), falciparum)
    assert fit.time_unit == "day"
    assert fit.log_likelihood == pytest.approx(-1090.34629, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], [0.00285363, 0.00032154], atol=1e-8)
    assert said(fit, "402", "no interval")


def test_two_species_warns_of_the_sparse_row(serology_path):
    panel = bp.read(serology_path, subject="id", time="date", state=["malariae", "falciparum"])
    fit = sample(bp.TwoSpecies(), panel)
    assert np.isfinite(rows(fit.summary(), "rate")[["estimate", "lower", "upper"]]).all(axis=None)
    assert said(fit, "malariae", "prior")


def test_arm_villages_and_age_cuts_converge(falciparum):
    model = bp.Markov(formula="arm + (1|village)", cuts=[5, 15], clock="age", clock_unit="year")
    assert usually(lambda seed: sample(model, falciparum, seed=SEED + seed).summary()["r_hat"].max() < 1.03)
