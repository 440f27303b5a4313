"""Loss to follow-up on Verma's tables, where the exact MLE is the matrix logarithm."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, rows


def test_the_exact_three_state_mle():
    exact = pd.read_csv(Path(__file__).parents[1] / "reference" / "verma_1983_exact_mle.csv")[:2]
    fit = bp.mle(bp.Markov(lost="lost"), bp.datasets.load("uttar_pradesh"), by="sex")
    summary, prevalence = fit.summary(), exact["equilibrium_prevalence_pct"] / 100
    expected = {
        ("rate", GAIN): exact["a1"],
        ("rate", LOSS): exact["b1"],
        ("rate", "negative -> lost"): exact["a2"],
        ("rate", "positive -> lost"): exact["b2"],
        ("episode_length",): exact["duration_days"],
        ("equilibrium_prevalence",): prevalence,
    }
    for key, values in expected.items():
        np.testing.assert_allclose(rows(summary, *key)["estimate"], values, rtol=1e-5)
    np.testing.assert_allclose(fit.equilibrium().query("state == 'positive'")["estimate"], prevalence, 1e-5)
    np.testing.assert_allclose(fit.sojourn().query("state == 'positive'")["estimate"], 1 / exact["B"], 1e-5)
