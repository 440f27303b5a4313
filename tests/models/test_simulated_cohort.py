"""The bundled simulated cohort is what its script makes, and holds the truth that the script states."""

import runpy

import pandas as pd

import bayespanel as bp
from bayespanel.io.bundled import bundled


def test_the_file_is_the_scripts_output():
    made = runpy.run_path(str(bundled("data") / "make_simulated_cohort.py"))["make"]()
    shipped = pd.read_csv(bundled("data") / "simulated_cohort.csv")
    assert made.to_csv(index=False) == shipped.to_csv(index=False)
    assert shipped["id"].nunique() == 350


def test_a_fit_recovers_the_stated_truth():
    model = bp.Markov(formula="sex + bednet + episodes", cuts=[15])
    rows = bp.mle(model, bp.datasets.load("simulated_cohort")).summary(prob=0.999).query("quantity != 'period_rate'")
    truth = [0.22, 0.094, 1.571, 0.454, 1, 1, 0.6, 1, 1.25, 0.9]
    assert ((rows["lower"] < truth) & (rows["upper"] > truth)).all()
