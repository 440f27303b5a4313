"""How often `checks` fails a model that is right, and one that is wrong. The simulator shares no code with the package.

Run with ``python -m benchmarks.checks [STUDY ...]``. It exits 1 if a study misses its target.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayespanel as bp

SIMULATIONS, MOST_FALSE_ALARMS, LEAST_POWER = 200, 0.08, 0.9


class World(NamedTuple):
    """Two states, seen about once a year. Incidence is 0.3 and recovery 0.5 a year, each times ``pace``."""

    people: int = 900
    visits: int = 6
    jitter: float = 0.3
    pace: float = 1.0
    trend: float = 1.0  # the ratio of incidence in the last gap to that in the first
    sensitivity: float = 1.0
    stayers: float = 0.0
    ratio: float = 1.0  # of incidence, for the exposed


class Study(NamedTuple):
    world: World
    model: bp.Markov
    should_fail: str | None = None  # the check that is meant to see the fault
    posterior: bool = False
    by: str | None = None
    has_target: bool = True


STUDIES = {
    "right": Study(World(), bp.Markov()),
    "right, equal gaps": Study(World(jitter=0), bp.Markov()),
    "right, 40 people": Study(World(people=40, visits=4), bp.Markov()),
    "right, 40 strata of 10 people": Study(World(people=400, visits=4), bp.Markov(), by="household"),
    "right, posterior": Study(World(), bp.Markov(), posterior=True),
    "right, covariate": Study(World(ratio=3), bp.Markov(formula="exposed")),
    "right, imperfect test": Study(World(sensitivity=0.7), bp.Markov(sensitivity=bp.uniform(0.5, 1))),
    "right, stayers": Study(World(stayers=0.4), bp.Markov(classes="mover-stayer")),
    "incidence doubles": Study(World(trend=2), bp.Markov(), "time"),
    "sensitivity 0.7, half the rates": Study(World(sensitivity=0.7, pace=0.5), bp.Markov(), "the Markov assumption"),
    # At these rates a state is forgotten within two visits, and even a test of this fault alone falls short of 95%.
    "sensitivity 0.7": Study(World(sensitivity=0.7), bp.Markov(), "the Markov assumption", has_target=False),
    "40% stayers": Study(World(stayers=0.4), bp.Markov(), "the Markov assumption"),
    "covariate left out": Study(World(ratio=3), bp.Markov(), "exposed"),
}


def simulate(world: World, rng: np.random.Generator) -> bp.Panel:
    shape = (world.people, world.visits)
    times = (1 + rng.uniform(-world.jitter, world.jitter, shape)).cumsum(axis=1)
    times -= times[:, :1]
    exposed, is_stayer = rng.integers(2, size=world.people), rng.uniform(size=world.people) < world.stayers
    states = np.tile(rng.uniform(size=(world.people, 1)) < 0.375, world.visits)
    for k in range(1, world.visits):
        gain = 0.3 * world.ratio**exposed * world.trend ** ((k - 1) / (world.visits - 2))
        settled, memory = gain / (gain + 0.5), np.exp(-(gain + 0.5) * world.pace * (times[:, k] - times[:, k - 1]))
        moved = rng.uniform(size=world.people) < settled + (states[:, k - 1] - settled) * memory
        states[:, k] = np.where(is_stayer, states[:, k - 1], moved)
    read = states & (rng.uniform(size=shape) < world.sensitivity)
    columns = {
        "id": np.arange(world.people)[:, None],
        "time": times,
        "state": np.where(read, "positive", "negative"),
        "exposed": exposed[:, None],
        "household": np.arange(world.people)[:, None] // 10,
        "age": rng.uniform(1, 60, (world.people, 1)) + times,
    }
    frame = pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
    return bp.read(frame, subject="id", time="time", state="state", time_unit="year")


def failed_checks(name: str, seed: int) -> list[str]:
    study = STUDIES[name]
    panel = simulate(study.world, np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=bp.BayespanelWarning):
        if study.posterior:
            fit = bp.fit(study.model, panel, seed=seed, draws=200, tune=200, chains=2, cores=1, progress=False)
        else:
            fit = bp.mle(study.model, panel, by=study.by)
    return fit.checks(seed=seed).query("verdict == 'failed'")["check"].tolist()


def main(names: list[str]) -> int:
    passed = True
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        for name in names or STUDIES:
            runs = list(executor.map(failed_checks, [name] * SIMULATIONS, range(SIMULATIONS)))
            share, meant = np.mean([bool(run) for run in runs]), STUDIES[name].should_fail
            named = f"; {meant} in {np.mean([meant in run for run in runs]):.1%}" if meant else ""
            print(f"{name}: some check fails in {share:.1%}{named}", flush=True)
            if STUDIES[name].has_target:
                passed &= share >= LEAST_POWER if meant else share <= MOST_FALSE_ALARMS
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
