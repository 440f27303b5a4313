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
from tests.models import test_treatment as treatment
from tests.models.cases import GAIN, LOSS, row, said
from tests.models.flowing import YEAR, Flow

RUNS, CURVE_RUNS = 400, 100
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


def curve_in_age(seed: int) -> tuple[float, bool]:
    """The share of points at which the band holds the true curve, and whether a check fails."""
    flow = Flow(lambda day, age: {(0, 1): seasons.by_age(age), (1, 0): 0.01}, steps=10)
    panel = seasons.read(seasons.simulated(flow, 400, 5, seed=seed))
    fit = bp.fit(bp.Markov(formula={GAIN: "s(age)"}), panel, seed=seed, **SHORT)
    curve = fit.rate_curve(points=20)[::2]
    return seasons.by_age(curve["age"]).between(curve["lower"], curve["upper"]).mean(), _fails(fit)


def history(seed: int) -> tuple[float, bool]:
    table = surveys.surveyed(surveys.under_the_force, (2012,), 60, [(a, a + 2) for a in range(0, 60, 3)], seed)
    fit = bp.fit(bp.Markov(transitions=[GAIN], formula="s(year)"), bp.read(table), seed=seed, **SHORT)
    curve = fit.rate_curve()
    return surveys.force(curve["year"]).between(curve["lower"], curve["upper"]).mean(), _fails(fit)


def constant_force(truth: str, seed: int) -> bool:
    panel = bp.read(surveys.surveyed(surveys.chance_in(truth), examined=100, seed=seed))
    return _fails(bp.mle(bp.Markov(transitions=[GAIN]), panel, seed=seed))


def certain_cure(efficacy: float, seed: int) -> bool:
    frame = treatment.simulated(treatment.steady(efficacy=efficacy), seed=seed)
    return _fails(bp.mle(bp.Markov(treated="drug"), bp.read(frame), seed=seed))


def _fails(fit: bp.Fit | bp.MleFit) -> bool:
    return (fit.checks()["verdict"] == "failed").any()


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
        for smooth in (curve_in_age, history):
            held, failed = np.mean(list(pool.map(smooth, range(CURVE_RUNS))), axis=0)
            print(f"{smooth.__name__}: the band holds {held:.1%} of points; a check fails in {failed:.1%}", flush=True)
        for study, truths in ((constant_force, ("constant", "by year")), (certain_cure, (1.0, 0.8))):
            for truth in truths:
                failed = np.mean(list(pool.map(study, [truth] * RUNS, range(RUNS))))
                print(f"{study.__name__}, where the truth is {truth}: a check fails in {failed:.1%}", flush=True)


if __name__ == "__main__":
    main()
