"""Make the practice files in docs/examples, which the how-to pages use. Everyone in them is SIMULATED.

Seeded draws differ between processors, so new files need the pages' printed output brought up to date.
"""

from pathlib import Path

import pandas as pd

import bayespanel as bp

FOLDER = Path(__file__).parents[1] / "docs" / "examples"
GAIN, LOSS = "negative -> positive", "positive -> negative"


def cohort() -> pd.DataFrame:
    """Incidence is 0.5 a year in one village and 1 in the other, infections last 200 days, and the test errs."""
    truth = {"hazard_ratio": {"village[river]": 2}, "sensitivity": 0.85, "specificity": 0.98, "initial": 0.3}
    model, dates = bp.Markov(formula={GAIN: "village"}), pd.date_range("2023-01-09", periods=8, freq="42D")
    villages, rates = pd.DataFrame({"village": ["hill", "river"] * 120}), {GAIN: 0.5 / 365.25, LOSS: 1 / 200}
    panel = bp.simulate(model, rates=rates, values=truth, people=240, times=dates, covariates=villages, seed=1)
    names = {"id": "child", "time": "date", "state": "slide"}
    return panel.to_frame().rename(columns=names)[["child", "village", "date", "slide"]]


def seasons() -> pd.DataFrame:
    """Incidence peaks in the middle of August, at four times its trough."""
    waves = {"hazard_ratio": {"season[cos1]": 0.6, "season[sin1]": 0.62}}
    model, dates = bp.Markov(formula={GAIN: "season(1)"}), pd.date_range("2022-01-10", periods=10, freq="45D")
    panel = bp.simulate(model, rates={GAIN: 0.005, LOSS: 0.01}, values=waves, people=150, times=dates, seed=1)
    return panel.to_frame().rename(columns={"time": "date"})


def titres() -> pd.DataFrame:
    """The median titre is 10 in negatives and 150 in positives."""
    truth = {"outcome_median": {"negative": 10, "positive": 150}, "outcome_log_sd": 0.8}
    model, rates = bp.Markov(outcomes={"titre": "lognormal"}), {GAIN: 0.3, LOSS: 0.1}
    frame = bp.simulate(model, rates=rates, values=truth, people=200, times=[0, 1, 2, 3], seed=1).to_frame()
    frame = frame.assign(years=frame["time"].astype(int), titre=frame["titre"].astype(float).round(1))
    return frame[["id", "years", "titre"]]


def treated() -> pd.DataFrame:
    """Every positive gets a drug that cures and then protects for 14 days."""
    model, rates = bp.Markov(treated="positive", protection=14), {GAIN: 0.01, LOSS: 0.005}
    frame = bp.simulate(model, rates=rates, people=250, times=[0, 30, 60, 90, 120], time_unit="day", seed=1).to_frame()
    frame = frame.assign(days=frame["time"].astype(int), drug=(frame["state"] == "positive").astype(int))
    return frame[["id", "days", "state", "drug"]]


if __name__ == "__main__":
    for make in (cohort, seasons, titres, treated):
        make().to_csv(FOLDER / f"{make.__name__}.csv", index=False)
