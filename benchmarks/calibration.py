"""Simulation-based calibration of every family, under its default priors unless a study names others.

Run with ``python -m benchmarks.calibration [STUDY ...]``. It exits 1 if a right model fails or a wrong one passes.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayespanel as bp

SETTINGS = {"chains": 2, "tune": 250, "draws": 300, "cores": 1}
TEST = {"sensitivity": bp.between(0.75, 0.95), "specificity": bp.between(0.9, 0.99)}
TREATMENT = {"treated": "positive", "efficacy": bp.uniform(0, 1), "protection": 0.3}


def cohort(people: int, visits: int, jitter: float = 0.0, entry: float = 0.0) -> bp.Panel:
    """A design. Only its visits, covariates and first states are used."""
    rng = np.random.default_rng(0)
    gaps = 1 + rng.uniform(-jitter, jitter, (people, visits))
    covariates = pd.DataFrame({"x": rng.normal(size=people)})
    rates = {"negative -> positive": 0.3, "positive -> negative": 0.3}
    times = gaps.cumsum(axis=1) + rng.uniform(0, entry, (people, 1))
    return bp.simulate(bp.Markov(), rates=rates, times=times, covariates=covariates, seed=0)


def measured(model: bp.Markov, **values: object) -> bp.Panel:
    """A design of 100 people with 4 visits. Its values scale the default priors."""
    rates = {"negative -> positive": 0.3, "positive -> negative": 0.3}
    return bp.simulate(model, rates=rates, values=values, people=100, times=range(4), seed=0)


def dated() -> bp.Panel:
    rates = {"negative -> positive": 0.01, "positive -> negative": 0.01}
    return bp.simulate(bp.Markov(), rates=rates, people=100, times=pd.date_range("2020", periods=7, freq="60D"), seed=0)


def serosurvey() -> bp.Panel:
    """Two surveys, in bands of ten years."""
    table = pd.DataFrame({"year": np.repeat([2000, 2012], 5), "age_min": np.tile(np.arange(0, 50, 10), 2)})
    return bp.read(table.assign(age_max=table["age_min"] + 9, examined=50, positive=10))


def studies() -> dict[str, tuple[bp.Markov, bp.Panel, int, dict]]:
    """By name: the model, the design, the number of replicates, and further options of ``bp.calibrate``."""
    species = bp.datasets.load("garki_mixed_species")
    ward = bp.datasets.load("dar_es_salaam_wards").split(["rounds", "ward"])["R12", "Magomeni"]
    titre = bp.Markov(outcomes={"titre": "normal"})
    tests = bp.Markov(outcomes={"microscopy": "binary", "pcr": "binary"})
    return {
        "markov": (bp.Markov(), cohort(100, 3, jitter=0.5), 200, {}),
        "wrong-likelihood": (bp.Markov(**TEST), cohort(200, 4), 200, {"fit_with": bp.Markov()}),
        "covariates-and-cuts": (bp.Markov(formula="x", cuts=[3]), cohort(80, 3, jitter=0.5, entry=2), 200, {}),
        "misclassification": (bp.Markov(**TEST), cohort(200, 4), 200, {}),
        "normal-outcome": (titre, measured(titre, outcome_mean={"negative": 0, "positive": 3}, outcome_sd=1), 200, {}),
        "two-tests": (tests.with_priors(TEST), measured(tests, sensitivity=0.8, specificity=0.95), 200, {}),
        "season": (bp.Markov(formula="season(1)"), dated(), 200, {}),
        "treatment": (bp.Markov(**TREATMENT), cohort(150, 4, jitter=0.5), 200, {}),
        "serosurvey": (bp.Markov(cuts={"negative -> positive": [1995]}, clock="calendar"), serosurvey(), 200, {}),
        **{f"two-species-{c}": (bp.TwoSpecies(constraint=c), species, 200, {}) for c in ("Q", "M", "L", "independent")},
        **{f"mixture-{name}": (bp.Mixture(priors=name), ward, 200, {}) for name in ("stated", "soft")},
        "semi-markov-exact": (
            bp.SemiMarkov(observation="exact", priors={"scale": bp.between(0.7, 5)}),
            cohort(30, 4),
            200,
            {},
        ),
        "semi-markov-gamma": (bp.SemiMarkov(sojourn="gamma"), cohort(100, 4), 200, {}),
        "semi-markov-weibull": (bp.SemiMarkov(), cohort(100, 4), 100, {}),
    }


def main(names: list[str]) -> int:
    print(
        "| Study | Replicates | Quantities | Coverage of 95% intervals | Least p, ranks | Least p, coverage | Passed |"
    )
    print("|---|---|---|---|---|---|---|")
    as_expected, known = True, studies()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in names or known:
            model, panel, replicates, options = known[name]
            result = bp.calibrate(model, panel, replicates=replicates, seed=1, executor=pool, **options, **SETTINGS)
            table = result.summary()
            print(
                f"| {name} | {replicates - len(result.failures)} | {len(table)} "
                f"| {table['coverage'].min():.1%} to {table['coverage'].max():.1%} | {table['uniformity_p'].min():.2g} "
                f"| {table['coverage_p'].min():.2g} | {'yes' if result.passed else 'no'} |",
                flush=True,
            )
            if result.passed == ("fit_with" in options):
                print(result, *list(result.failures.values())[:3], sep="\n", file=sys.stderr)
                as_expected = False
    return 0 if as_expected else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
