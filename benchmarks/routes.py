"""Whether PyMC and the default route give the same posterior, and ArviZ the same elpd as `bayespanel.compare`.

Run with ``python -m benchmarks.routes [STUDY ...]``. It exits 1 if they differ by more than Monte Carlo error.
"""

import sys
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import bayespanel as bp
from benchmarks.calibration import TEST, cohort

MOST_ERRORS = 4.0  # by chance, one comparison in 16,000 is further apart
MOST_ELPD_APART = 0.25  # from the same draws, ArviZ and `compare` differ only in the efficiency that they assume


def studies() -> dict[str, tuple[bp.Markov, bp.Panel]]:
    ward = bp.datasets.load("dar_es_salaam_wards").split(["rounds", "ward"])["R12", "Magomeni"]
    return {
        "markov": (bp.Markov(formula="x", **TEST), cohort(200, 4, jitter=0.5)),
        "two-species": (bp.TwoSpecies(constraint="L"), bp.datasets.load("garki_mixed_species")),
        "mixture": (bp.Mixture(), ward),
        "semi-markov": (bp.SemiMarkov(sojourn="gamma"), cohort(100, 4)),
    }


def errors_apart(ours: bp.Fit, theirs: bp.Fit) -> np.ndarray:
    """For every variable's median: how far apart the fits are, in Monte Carlo standard errors."""
    a, b = (fit.idata.posterior.dataset for fit in (ours, theirs))
    error = np.hypot(az.mcse(a, method="median"), az.mcse(b, method="median"))
    apart = abs(a.median(["chain", "draw"]) - b.median(["chain", "draw"])) / error.where(error > 0)
    found = np.concatenate([array.to_numpy().ravel() for array in apart.values()])
    return found[~np.isnan(found)]  # a fixed value has no error


def loo_in_pymc(fit: bp.Fit) -> float:
    """PyMC scores each person at the fit's draws, and ArviZ does the rest."""
    built, draws = fit.model.build(fit.panel), fit.idata.copy()
    if "components" in built.named_vars:  # `fit` keeps a mixture's parameters one by one
        parts = [np.atleast_3d(draws.posterior[name]) for name in ("v1", "u1", "s1", "s2")]
        draws["posterior"]["components"] = xr.DataArray(
            np.concatenate(parts, axis=-1), dims=("chain", "draw", "component")
        )
    pm.compute_log_likelihood(draws, model=built, progressbar=False)
    return float(az.loo(draws).elpd)


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    print("| Study | Medians | Furthest apart | elpd: ArviZ | `compare` | Default route | Seconds: PyMC | Default |")
    print("|---|---|---|---|---|---|---|---|")
    agrees, known = True, studies()
    for name in names or known:
        fits, seconds = {}, {}
        for seed, method in enumerate(("pymc", "nuts")):
            began = time.perf_counter()
            fits[method] = bp.fit(*known[name], method=method, seed=seed, progress=False)
            seconds[method] = time.perf_counter() - began
        apart, loo = errors_apart(fits["nuts"], fits["pymc"]), loo_in_pymc(fits["pymc"])
        elpd = bp.compare(fits).set_index("model")["elpd"]
        print(
            f"| {name} | {apart.size} | {apart.max():.1f} | {loo:.2f} | {elpd['pymc']:.2f} | {elpd['nuts']:.2f} "
            f"| {seconds['pymc']:.0f} | {seconds['nuts']:.1f} |",
            flush=True,
        )
        agrees &= apart.max() < MOST_ERRORS and abs(loo - elpd["pymc"]) < MOST_ELPD_APART
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
