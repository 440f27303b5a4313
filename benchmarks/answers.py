"""How often the answer's intervals hold the truth, and how often the verdicts of exploring are right.

Run with ``python -m benchmarks.answers``. The simulator here shares no code with the package.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayespanel as bp
from bayespanel.workflows.exploration import is_clearly_worse

RUNS, EXPLORATIONS = 200, 30
PEOPLE, VISITS, GAP, STEPS_A_DAY = 300, 10, 42, 4
SHORT = {"chains": 1, "tune": 200, "draws": 300, "cores": 1, "progress": False}
MODELS = {"covariate and season": {"formula": "x + season(1)"}, "two classes": {"classes": 2}}


def cohort(truth: str, seed: int) -> tuple[bp.Panel, np.ndarray]:
    """The visits; and the true incidence and recovery rate a day, averaged over the true time at risk."""
    rng = np.random.default_rng(seed)
    x, is_exposed = rng.normal(size=PEOPLE), rng.random(PEOPLE) < 0.3
    gain, loss = np.full(PEOPLE, 0.002), np.full(PEOPLE, 0.005)
    if truth == "covariate and season":
        gain, loss = gain * np.exp(0.7 * x), loss * np.exp(-0.4 * x)
    if truth == "two classes":
        gain = np.where(is_exposed, 0.01, 0.001)
    infected, readings = rng.random(PEOPLE) < 0.3, []
    expected, at_risk = np.zeros(2), np.zeros(2)
    for step in range((VISITS - 1) * GAP * STEPS_A_DAY + 1):
        if step % (GAP * STEPS_A_DAY) == 0:
            readings.append(infected)
        wave = np.cos(2 * np.pi * step / STEPS_A_DAY / 365.25) if "season" in truth else 0.0
        rate = np.where(infected, loss, gain * np.exp(0.8 * wave))
        expected += np.bincount(infected, rate, 2)
        at_risk += np.bincount(infected, minlength=2)
        infected = infected ^ (rng.random(PEOPLE) < rate / STEPS_A_DAY)
    seen = np.array(readings).T.ravel()
    if truth == "imperfect test":
        seen = rng.random(seen.size) < np.where(seen, 0.85, 0.02)
    dates = pd.date_range("2020-01-01", periods=VISITS, freq=f"{GAP}D")
    columns = {"id": np.repeat(np.arange(PEOPLE), VISITS), "date": np.tile(dates, PEOPLE), "x": np.repeat(x, VISITS)}
    return bp.read(pd.DataFrame(columns | {"state": np.where(seen, "positive", "negative")})), expected / at_risk


def holds(truth: str, seed: int) -> np.ndarray:
    panel, rates = cohort(truth, seed)
    found = bp.fit(bp.Markov(**MODELS[truth]), panel, seed=seed, **SHORT).answer().iloc[:2]
    return ((found["lower"] <= rates) & (rates <= found["upper"])).to_numpy()


def verdicts(truth: str, seed: int) -> tuple[bool, bool]:
    """Whether the true model is called clearly worse, and whether the plain chain is."""
    scores = bp.explore(cohort(truth, seed)[0], budget=1e6, seed=seed, **SHORT).scores().set_index("model")
    is_worse = is_clearly_worse(scores)
    return is_worse[truth], is_worse["plain chain"]


def quietly() -> None:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    threadpool_limits(1, "blas")


def main() -> None:
    with ProcessPoolExecutor(initializer=quietly) as pool:
        for truth in MODELS:
            incidence, recovery = np.mean(list(pool.map(holds, [truth] * RUNS, range(RUNS))), axis=0)
            print(f"{truth}: of {RUNS}, intervals hold incidence in {incidence:.1%}, recovery in {recovery:.1%}")
        for truth in ("plain chain", "imperfect test", "two classes"):
            true, plain = np.sum(list(pool.map(verdicts, [truth] * EXPLORATIONS, range(EXPLORATIONS))), axis=0)
            print(f"{truth}: of {EXPLORATIONS}, the true model is clearly worse in {true}, the plain chain in {plain}")


if __name__ == "__main__":
    main()
