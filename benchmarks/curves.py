"""What it costs to follow seasons and curves through each gap."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayespanel as bp
from bayespanel.inference.refining import bound_finely
from benchmarks.measuring import gradient_seconds, show

RATES = {"negative -> positive": 0.0006, "positive -> negative": 0.006}
WAVES = {"hazard_ratio": {"season[cos1]": 1.8, "season[sin1]": 0.7}}


def cohort(people: int, gaps: np.ndarray, rates: dict[str, float]) -> bp.Panel:
    """Enrolled over four months. ``x`` differs at every visit, and ``height`` only between people."""
    rng, visits = np.random.default_rng(1), gaps.shape[1] + 1
    days = np.column_stack([rng.integers(0, 120, people), gaps]).cumsum(axis=1)
    age = rng.exponential(20, (people, 1)).clip(max=75) + (days - days[:, :1]) / 365.25
    columns = {"x": rng.normal(size=days.size), "height": rng.normal(size=people).repeat(visits), "age": age.ravel()}
    dates, model = np.datetime64("2017-10-01") + days.astype("timedelta64[D]"), bp.Markov(formula="season(1)")
    return bp.simulate(model, rates=rates, values=WAVES, times=dates, covariates=pd.DataFrame(columns), seed=1)


def monthly_gaps() -> np.ndarray:
    """477 people with 18 gaps, most of four weeks, and of 24 lengths in all."""
    rng, shape = np.random.default_rng(2), (477, 18)
    return np.where(rng.random(shape) < 0.8, 28, rng.integers(17, 41, shape))


def run() -> Iterator[bool]:
    panel = cohort(477, monthly_gaps(), RATES)
    seasonal = gradient_seconds(bound_finely(bp.Markov(formula="season(1)"), panel, None)[0], panel, 200)
    for name, words in (("x", "at each visit"), ("height", "for each person")):
        plain = gradient_seconds(bp.Markov(formula=name), panel, 200)
        figures = f"{seasonal * 1e6:.0f} µs, {plain * 1e6:.0f} µs"
        yield show(f"Gradient: season(1) over a covariate {words}", figures, seasonal / plain, most=5)

    gaps = np.random.default_rng(3).integers(130, 240, (1500, 3))
    sparse, began = cohort(1500, gaps, dict.fromkeys(RATES, 0.002)), time.perf_counter()
    fit = bp.fit(bp.Markov(formula="season(1) + s(age)"), sparse, seed=1, progress=False)
    figures = (
        f"{time.perf_counter() - began:.0f} s, R-hat {fit.summary()['r_hat'].max():.3f}, {fit.divergences} divergences"
    )
    yield show("Posterior with season(1) + s(age): 1,500 people, 3 gaps of six months", figures)
