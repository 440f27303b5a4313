"""How often the warnings about a continuous outcome fire, when they should and when they should not.

Run with ``python -m benchmarks.outcomes``.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import bayespanel as bp
from benchmarks.weights import population

SIMULATIONS, PEOPLE = 100, 150
WORDS = ("saturates", "hardly tell")
# By case: the means and standard deviations in the two states, and where the assay levels off.
CASES = {
    "States 3 sd apart": ((0, 3), (1, 1), np.inf),
    "States 1.5 sd apart": ((0, 1.5), (1, 1), np.inf),
    "The positive state half as wide": ((0, 3), (1, 0.5), np.inf),
    "A ceiling at the positives' mean": ((0, 3), (1, 1), 3.0),
    "A ceiling 1 sd below it": ((0, 3), (1, 1), 2.0),
    "One mode, with two spreads": ((0, 0.2), (0.6, 1.4), np.inf),
}


def fires(case: str, seed: int) -> list[bool]:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    (means, sds, ceiling), rng = CASES[case], np.random.default_rng(seed)
    frame = population(PEOPLE, rng)
    state = frame.pop("state").to_numpy()
    y = np.minimum(rng.normal(np.array(means)[state], np.array(sds)[state]), rng.normal(size=state.size) / 20 + ceiling)
    fit = bp.mle(bp.Markov(outcomes={"y": "normal"}), bp.read(frame.assign(y=y), outcomes=["y"]))
    return [any(word in text for text in fit.warnings) for word in WORDS]


def main() -> None:
    print("| Data | Warns of a ceiling | Warns of overlap |\n|---|---|---|")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for case in CASES:
            ceiling, overlap = np.mean(list(pool.map(partial(fires, case), range(SIMULATIONS))), axis=0)
            print(f"| {case} | {ceiling:.0%} | {overlap:.0%} |", flush=True)


if __name__ == "__main__":
    main()
