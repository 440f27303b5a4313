"""Large problems. Each fit runs in a process of its own, ``python -m benchmarks.large NAME``, to measure its memory."""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayespanel as bp
from benchmarks.measuring import fastest, gradient_seconds, process, show

TWO = {"negative -> positive": 0.3, "positive -> negative": 0.2}
THREE = {"1 -> 2": 0.3, "2 -> 1": 0.2, "2 -> 3": 0.2, "3 -> 2": 0.1}
_NINE = [(k, k + 1) for k in range(1, 9)] + [(k + 1, k) for k in range(1, 9)] + [(k, k + 2) for k in (1, 3, 5, 7)]
SHAPES, MEANS = {"negative": 0.7, "positive": 2.5}, {"negative": 1.0, "positive": 2.0}


def cohort(rates: dict[str, float], people: int, visits: int, formula: str | None) -> tuple[bp.Markov, bp.Panel]:
    """Every gap is different, and so is every person's covariate."""
    rng, model = np.random.default_rng(people), bp.Markov(transitions=list(rates), formula=formula)
    times, x = rng.uniform(0.5, 1.5, (people, visits)).cumsum(axis=1), pd.DataFrame({"x": rng.normal(size=people)})
    values = {"hazard_ratio": 1.3} if formula else None
    return model, bp.simulate(model, rates=rates, values=values, times=times, covariates=x, seed=1)


def weibull_visits() -> bp.Panel:
    """True Weibull paths of 500 people, met in equilibrium and seen 10 times, half a unit apart."""
    rates = {"negative -> positive": 1 / MEANS["negative"], "positive -> negative": 1 / MEANS["positive"]}
    times, initial = np.arange(10) / 2, {"positive": MEANS["positive"] / sum(MEANS.values())}
    return bp.simulate(
        bp.SemiMarkov(), rates=rates, values={"shape": SHAPES}, people=500, times=times, initial=initial, seed=1
    )


def _estimates(fit: bp.Fit) -> str:
    rows = fit.summary().query("quantity in ['shape', 'mean_sojourn']").itertuples()
    return "; ".join(f"{row.quantity} {row[2]} {row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})" for row in rows)


def _fit(name: str) -> None:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    if name == "people":
        fit = bp.fit(*cohort(TWO, 100_000, 3, "x"), seed=1, chains=2, tune=300, draws=500, progress=False)
    elif name == "states":
        fit = bp.fit(*cohort({f"{i} -> {j}": 0.3 for i, j in _NINE}, 5000, 5, None), seed=1, progress=False)
    else:
        fit = bp.fit(bp.SemiMarkov(observation=name), weibull_visits(), seed=1, progress=False)
    print(
        f"R-hat {fit.summary()['r_hat'].max():.3f}, {fit.divergences} divergences",
        _estimates(fit),
        sep="; " * bool(_estimates(fit)),
    )


def _approximate(method: str, people: int) -> None:
    """Print the seconds of the quicker of two fits, without simulating and importing."""
    model, panel = cohort(TWO, people, 3, "x")
    work = bp.mle if method == "mle" else partial(bp.fit, method="laplace", seed=1)
    print(fastest(lambda: work(model, panel, progress=False).summary(), 2))


def _a_million() -> Iterator[bool]:
    for method in ("mle", "laplace"):
        small, large = (process("-m", "benchmarks.large", method, str(people)) for people in (100_000, 1_000_000))
        few, many = float(small.output), float(large.output)
        yield show(f"{method}: 1,000,000 people over 100,000", f"{many:.1f} s, {few:.2f} s", many / few, most=11)
        yield show(f"{method}: 1,000,000 people, GB", "", large.gigabytes, most=4)
    alone, shared = (gradient_seconds(*cohort(THREE, 100_000, 3, "x"), 3, cores) for cores in (1, 2))
    figures = f"{alone * 1e3:.1f} ms, {shared * 1e3:.1f} ms"
    yield show("Gradient, three states, 100,000 people: one core over two", figures, alone / shared, least=1.3)


def run() -> Iterator[bool]:
    yield from _a_million()
    for name, rates in (("two", TWO), ("three", THREE)):
        small, large = (
            gradient_seconds(*cohort(rates, people, 3, "x"), 300_000 // people) for people in (10_000, 100_000)
        )
        yield show(
            f"Gradient, {name} states: 100,000 people over 10,000",
            f"{large * 1e3:.1f} ms, {small * 1e3:.2f} ms",
            large / small,
            most=11,
        )
    for name, what in {
        "people": "100,000 people, 2 × 500 draws: GB",
        "states": "Nine states, 20 rates, 5,000 people",
        "panel": "Weibull, 500 people, 10 visits: minutes",
        "exact": "The same data taken as exact times",
    }.items():
        done = process("-m", "benchmarks.large", name)
        value, most = {"people": (done.gigabytes, 2), "panel": (done.seconds / 60, 3)}.get(name, (None, 0))
        yield show(what, f"{done.seconds:.0f} s, {done.gigabytes:.2f} GB, {done.output.strip()}", value, most=most)


if __name__ == "__main__":
    _approximate(sys.argv[1], int(sys.argv[2])) if sys.argv[2:] else _fit(sys.argv[1])
