"""Make simulated_cohort.csv. Its people are SIMULATED: the Dielmo serology of Niass et al. (2020) is not public.

The cohort has that study's shape (350 people, about 1,500 visits) and the rates of its Table 3, which change at
age 15. The three covariates and their effects are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayespanel as bp

GAIN, LOSS = "negative -> positive", "positive -> negative"
RATES = {
    GAIN: {"before 15": 0.22, "from 15": 0.22 * np.exp(0.452)},
    LOSS: {"before 15": 0.094, "from 15": 0.094 * np.exp(-0.789)},
}
HAZARD_RATIOS = {"sex": 1.0, "bednet": {GAIN: 0.6, LOSS: 1.0}, "episodes": {GAIN: 1.25, LOSS: 0.9}}
PEOPLE, MOST_VISITS = 350, 6


def make(seed: int = 2020) -> pd.DataFrame:
    """Everyone is born negative, and is seen every two years or so from an age between 1 and 50."""
    rng = np.random.default_rng(seed)
    first = np.minimum(1 + rng.exponential(11, PEOPLE), 50)
    gaps = np.column_stack([np.zeros(PEOPLE), rng.uniform(1.5, 2.5, (PEOPLE, MOST_VISITS - 1))])
    covariates = pd.DataFrame(
        {
            "sex": np.repeat(rng.choice(["female", "male"], PEOPLE), MOST_VISITS),
            "bednet": np.repeat(rng.choice(["no", "yes"], PEOPLE), MOST_VISITS),
            "episodes": rng.poisson(1.0, PEOPLE * MOST_VISITS),
        }
    )
    panel = bp.simulate(
        bp.Markov(formula="sex + bednet + episodes", cuts=[15], origin="negative"),
        rates=RATES,
        values={"hazard_ratio": HAZARD_RATIOS},
        times=np.round(first[:, None] + gaps.cumsum(axis=1), 2),
        covariates=covariates,
        time_unit="year",
        seed=seed,
    )
    frame = panel.to_frame().rename(columns={"time": "age"}).astype({"episodes": int})
    attended = np.repeat(rng.choice([2, 3, 4, 5, 6], PEOPLE, p=[0.12, 0.18, 0.22, 0.24, 0.24]), MOST_VISITS)
    return frame[np.tile(np.arange(MOST_VISITS), PEOPLE) < attended]


if __name__ == "__main__":
    make().to_csv(Path(__file__).with_name("simulated_cohort.csv"), index=False)
