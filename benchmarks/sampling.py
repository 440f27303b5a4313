"""How hard posteriors mix at the defaults, on ten seeds each.

Run with ``python -m benchmarks.sampling``. It exits 1 if a case with a target misses it.
"""

import sys
import warnings

import bayespanel as bp
from bayespanel.results.diagnostics import ESS_LIMIT, R_HAT_LIMIT
from tests.inference.test_sampling import CASES, SENSITIVITY

SEEDS, MOST_DIVERGING, WITH_TARGETS = range(10), 0.001, ("groups", "a ridge")


def main() -> int:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    garki, all_met = bp.datasets.load("garki_baseline"), True
    cases = {name: make(garki) for name, make in CASES.items()}
    cases["ridges in seven strata"] = bp.Markov(sensitivity=SENSITIVITY), garki, "age"
    print("| Case | Largest R-hat | Least ESS | Most divergences in 4,000 draws |\n|---|---|---|---|")
    for name, (model, panel, by) in cases.items():
        fits = [bp.fit(model, panel, by=by, seed=seed, progress=False) for seed in SEEDS]
        r_hat, ess = max(fit.summary()["r_hat"].max() for fit in fits), min(fit.summary()["ess"].min() for fit in fits)
        diverging = max(fit.divergences for fit in fits)
        print(f"| {name} | {r_hat:.3f} | {ess:,.0f} | {diverging} |", flush=True)
        is_met = r_hat <= R_HAT_LIMIT and ess >= ESS_LIMIT and diverging < MOST_DIVERGING * 4000
        all_met &= is_met or name not in WITH_TARGETS
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
