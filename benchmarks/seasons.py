"""Seasons and curves against an independent solver, and how often their intervals and warnings are right.

Run with ``python -m benchmarks.seasons``.
"""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import bayespanel as bp
from tests.models import test_curves as seasons
from tests.models import test_serosurvey as surveys
from tests.models.cases import GAIN, LOSS, row, said
from tests.models.flowing import YEAR, Flow

RUNS, CURVE_RUNS = 400, 40
SHORT = {"chains": 2, "tune": 200, "draws": 200, "cores": 1, "progress": False}


def integration_error(setting: tuple[int, float, float]) -> float:
    gap, loss, ratio = setting
    frame = seasons.simulated(seasons.seasonal(loss / 2, loss, ratio=ratio, steps=150), 1000, gap=gap)
    fit = bp.mle(bp.Markov(formula={GAIN: "season(1)"}, priors={"rate": {LOSS: loss}}), seasons.read(frame))
    return abs(fit.log_likelihood - seasons.as_fitted(fit, steps=400).log_likelihood(frame))


def season(ratio: float, seed: int) -> tuple[bool, bool, bool]:
    """Whether the fit doubts the season, and whether the intervals hold the ratio and the peak."""
    frame = seasons.simulated(seasons.seasonal(ratio=ratio, steps=10), 300, seed=seed)
    fit = bp.mle(bp.Markov(formula={GAIN: "season(1)"}), seasons.read(frame))
    size, peak = (row(fit.summary(), name) for name in ("season_ratio", "season_peak"))
    holds_peak = (seasons.PEAK - peak["lower"]) % YEAR <= peak["upper"] - peak["lower"]
    return said(fit, "not show a season"), size["lower"] - 1e-3 <= ratio <= size["upper"], holds_peak


def curve_in_age(seed: int) -> float:
    """The share of points at which the band holds the true curve."""
    flow = Flow(lambda day, age: {(0, 1): seasons.by_age(age), (1, 0): 0.01}, steps=10)
    panel = seasons.read(seasons.simulated(flow, 400, 5, seed=seed))
    curve = bp.fit(bp.Markov(formula={GAIN: "s(age)"}), panel, seed=seed, **SHORT).rate_curve(points=20)[::2]
    return seasons.by_age(curve["age"]).between(curve["lower"], curve["upper"]).mean()


def history(seed: int) -> float:
    table = surveys.surveyed(surveys.under_the_force, (2012,), 100, [(a, a + 4) for a in range(0, 60, 5)], seed)
    curve = bp.fit(bp.Markov(transitions=[GAIN], formula="s(year)"), bp.read(table), seed=seed, **SHORT).rate_curve()
    return surveys.force(curve["year"]).between(curve["lower"], curve["upper"]).mean()


def fails_by_age(name: str, seed: int) -> bool:
    panel = bp.read(surveys.surveyed(surveys.chance_in(name), examined=100, seed=seed))
    return (bp.mle(bp.Markov(transitions=[GAIN]), panel).checks(seed=seed)["verdict"] == "failed").any()


def _quietly() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)


def main() -> None:
    with ProcessPoolExecutor(initializer=_quietly) as pool:
        settings = list(itertools.product([14, 28, 90, 200], [0.002, 0.02, 0.1], [2, 10, 50]))
        errors = list(pool.map(integration_error, settings))
        print(f"Log-likelihood errors, {len(errors)} cohorts: median {np.median(errors):.4f}, most {max(errors):.4f}")
        print("\n| True ratio | Warns of no season | Interval holds the ratio | The peak |\n|---|---|---|---|")
        for ratio in (1, 1.5, 3, 6):
            doubts, sizes, peaks = np.mean(list(pool.map(season, [ratio] * RUNS, range(RUNS))), axis=0)
            print(f"| {ratio} | {doubts:.1%} | {sizes:.1%} | {f'{peaks:.1%}' if ratio > 1 else ''} |", flush=True)
        for study in (curve_in_age, history):
            print(f"{study.__name__}: the band holds {np.mean(list(pool.map(study, range(CURVE_RUNS)))):.1%} of points")
        for name in ("constant", "by year"):
            share = np.mean(list(pool.map(fails_by_age, [name] * RUNS, range(RUNS))))
            print(f"A constant force fails a check, where the truth is {name}: {share:.1%}")


if __name__ == "__main__":
    main()
