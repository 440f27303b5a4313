"""How often 95% intervals hold the population's rates, when sampling depends on the outcome or is by cluster.

Run with ``python -m benchmarks.weights``. It exits 1 if an interval that allows for the design misses its target.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayespanel as bp

SIMULATIONS, LEAST, MOST = 500, 0.92, 0.98
RATES, VISITS = np.array([0.2, 0.5]), 4


def population(people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Yearly visits, from the two-state chain's closed form."""
    prevalence, memory = RATES[0] / RATES.sum(), np.exp(-RATES.sum())
    states = [rng.random(people) < prevalence]
    for _ in range(VISITS - 1):
        states.append(rng.random(people) < prevalence + (states[-1] - prevalence) * memory)
    person, time = np.divmod(np.arange(people * VISITS), VISITS)
    return pd.DataFrame({"id": person, "time": time, "state": np.array(states, int).T.ravel()})


def by_outcome(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, str]]:
    """Of 2,000 people, 60% of those positive at the last visit are sampled, and 15% of the rest."""
    frame = population(2000, rng)
    chance = np.where(frame["state"][VISITS - 1 :: VISITS], 0.6, 0.15)
    is_sampled = rng.random(chance.size) < chance
    return frame.assign(w=1 / chance[frame["id"]])[is_sampled[frame["id"]]], {"weights": "w"}


def by_household(rng: np.random.Generator, size: int = 8) -> tuple[pd.DataFrame, dict[str, str]]:
    """Of 480 people, each shares the history of the first in their household with chance one half."""
    frame, person = population(480, rng), np.arange(480)
    source = np.where(rng.random(480) < 0.5, person // size * size, person)
    states = frame["state"].to_numpy().reshape(480, VISITS)[source].ravel()
    return frame.assign(state=states, household=frame["id"] // size), {"cluster": "household"}


DESIGNS: dict[str, Any] = {
    "Sampled by outcome": by_outcome,
    "60 households": by_household,
    "20 compounds": partial(by_household, size=24),
}
METHODS = ("`bp.mle`", "`bp.fit`", "`bp.mle`, design ignored")


def covers(design: str, seed: int) -> np.ndarray:
    """By method and rate."""
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    frame, options = DESIGNS[design](np.random.default_rng(seed))
    panel, model = bp.read(frame, **options), bp.Markov()
    posterior = bp.fit(model, panel, seed=seed, chains=2, tune=200, draws=500, cores=1, progress=False)
    tables = [fit.rates() for fit in (bp.mle(model, panel), posterior, bp.mle(model, bp.read(frame)))]
    return np.array([(table["lower"] < RATES) & (table["upper"] > RATES) for table in tables])


def main() -> int:
    print("| Design | Fit | Incidence | Recovery |\n|---|---|---|---|")
    met = True
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for design in DESIGNS:
            coverage = np.mean(list(pool.map(partial(covers, design), range(SIMULATIONS), chunksize=10)), axis=0)
            for method, (incidence, recovery) in zip(METHODS, coverage, strict=True):
                print(f"| {design} | {method} | {incidence:.1%} | {recovery:.1%} |", flush=True)
            met &= bool(((coverage[:2] >= LEAST) & (coverage[:2] <= MOST)).all())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
