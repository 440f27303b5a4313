"""bayespanel beside plain PyMC, msm and JAGS on msm's cav data (622 patients, 4 states, 7 rates), and on fev."""

import io
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayespanel as bp
from benchmarks.measuring import fastest, gradient_seconds, show
from benchmarks.plain import CAV, cav_model

TRANSITIONS = [f"{i} -> {j}" for i, j in CAV]


def _r(*arguments: str) -> str | None:
    """R's output, or None if R or a package is missing."""
    if not shutil.which("Rscript"):
        return None
    done = subprocess.run(["Rscript", *arguments], capture_output=True, text=True, check=False)
    return None if done.returncode else done.stdout


def _peer(name: str) -> dict[str, float]:
    lines = (_r(str(Path(__file__).with_name("peers.R")), name) or "").splitlines()
    return {key: float(value) for key, value in map(str.split, lines)}


def _plain_gradient(visits: pd.DataFrame, covariate: str | None, rates: np.ndarray) -> float:
    model = cav_model(visits, covariate)
    return _pymc_gradient(model, np.concatenate([np.log(rates), np.zeros(len(CAV) * bool(covariate))]), 10)


def _pymc_gradient(model: Any, point: np.ndarray, calls: int) -> float:
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    function(point)
    return fastest(lambda: function(point), 7, calls)


def run() -> Iterator[bool]:
    import arviz as az
    import nutpie

    exported = _r("-e", "write.csv(msm::cav, row.names=FALSE)")
    if exported is None:
        yield show("cav", "skipped: it needs R's msm (Debian: r-cran-msm)")
        return
    visits = pd.read_csv(io.StringIO(exported))
    panel, model = bp.read(visits, subject="PTNUM", time="years", state="state"), bp.Markov(transitions=TRANSITIONS)
    start = model.bind(panel, None).observed.crude_rates()[0]
    for covariate, target in ((None, 60), ("age", 15)):
        ours = gradient_seconds(bp.Markov(transitions=TRANSITIONS, formula=covariate), panel, 100)
        plain = _plain_gradient(visits, covariate, start)
        name = f"cav gradient{', age on every rate' * bool(covariate)}: plain PyMC over ours"
        yield show(name, f"{plain * 1e6:,.0f} µs, {ours * 1e6:,.0f} µs", plain / ours, least=target)
        built = bp.Markov(transitions=TRANSITIONS, formula=covariate).build(panel)
        ours = _pymc_gradient(built, np.concatenate([np.log(start), np.zeros(len(CAV) * bool(covariate))]), 100)
        yield show(f"{name}, built in PyMC", f"{plain * 1e6:,.0f} µs, {ours * 1e6:,.0f} µs", plain / ours, least=target)

    def effective(cores: int) -> float:
        began = time.perf_counter()
        fit = bp.fit(model, panel, seed=1, chains=2, cores=cores, progress=False)
        return fit.summary()["ess"].min() / (time.perf_counter() - began)

    effective(2)
    ours, compiled = effective(2), nutpie.compile_pymc_model(cav_model(visits))
    began = time.perf_counter()
    trace = nutpie.sample(
        compiled, chains=2, tune=500, target_accept=0.9, adaptation="low_rank", seed=1, progress_bar=False
    )
    plain = 1 / (time.perf_counter() - began) * float(az.ess(trace)["rate"].min())
    yield show(
        "cav effective draws a second: ours over plain PyMC", f"{ours:,.0f}, {plain:,.1f}", ours / plain, least=50
    )
    if jags := _peer("jags").get("ess_per_second"):
        ours = effective(1)
        yield show("The same on one core: ours over JAGS", f"{ours:,.0f}, {jags:,.2f}", ours / jags, least=500)
    else:
        yield show("JAGS", "skipped: it needs rjags (Debian: r-cran-rjags)")

    msm, posterior = _peer("msm"), fastest(lambda: bp.fit(model, panel, seed=1, progress=False))
    yield show(
        "cav posterior (4 × 1,000) over msm's MLE",
        f"{posterior:.2f} s, {msm['plain']:.2f} s",
        posterior / msm["plain"],
        most=1,
    )
    for key, formula in (("plain", None), ("dage", "dage")):
        ours = fastest(lambda formula=formula: bp.mle(bp.Markov(transitions=TRANSITIONS, formula=formula), panel))
        yield show(
            f"cav MLE{' with dage' * bool(formula)}: msm over ours",
            f"{msm[key]:.2f} s, {ours:.3f} s",
            msm[key] / ours,
            least=5,
        )
    yield _fev()


def _fev() -> bool:
    """203 patients with 5,800 measurements of lung function, which is normal in each of two hidden states."""
    visits = pd.read_csv(io.StringIO(_r("-e", "write.csv(msm::fev, row.names=FALSE)") or ""))
    is_dead = visits["fev"] == 999
    visits = visits.assign(fev=visits["fev"].mask(is_dead), state=is_dead.map({True: "3"}))
    panel = bp.read(visits, subject="ptnum", time="days", state="state", outcomes=["fev"])
    moves, start = ["1 -> 2", "1 -> 3", "2 -> 3"], {"initial": {"1": 1}}
    model = bp.Markov(transitions=moves, exact_entry=["3"], outcomes={"fev": "normal"}, priors=start)
    msm, ours = _peer("fev")["normal"], fastest(lambda: bp.mle(model, panel))
    return show("fev MLE, normal outcomes: msm over ours", f"{msm:.2f} s, {ours:.3f} s", msm / ours, least=10)
