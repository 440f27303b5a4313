"""The models that real cohorts need, beside the plain chain, on a simulated cohort with monthly visits."""

import contextlib
import io
import re
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd

import bayespanel as bp
from bayespanel.core.likelihood.phase_rows import PhaseRows
from benchmarks.curves import monthly_gaps
from benchmarks.measuring import gradient_seconds, show

RATES, SHAPES = {"negative -> positive": 0.001, "positive -> negative": 0.012}, {"negative": 0.4, "positive": 0.5}
TEST = {"sensitivity": bp.between(0.7, 0.95), "specificity": bp.between(0.95, 0.999)}


def cohort(*, distinct: bool = False) -> bp.Panel:
    """True Weibull paths. ``age`` differs at nearly every visit."""
    rng, gaps = np.random.default_rng(1), monthly_gaps()
    days = np.column_stack([np.zeros(len(gaps)), gaps + distinct * rng.uniform(size=gaps.shape)]).cumsum(axis=1)
    ages = pd.DataFrame({"age": (rng.exponential(20, (len(gaps), 1)) + days / 365.25).ravel().round(1)})
    return bp.simulate(bp.SemiMarkov(), rates=RATES, values={"shape": SHAPES}, times=days, covariates=ages, seed=1)


def _fitted(model: bp.Markov, panel: bp.Panel, by: list[str] | None = None) -> tuple[float, float, str]:
    """At the defaults: seconds, effective draws a second, and both in words."""
    began = time.perf_counter()
    summary = (fit := bp.fit(model, panel, by=by, seed=1, progress=False)).summary()
    seconds = time.perf_counter() - began
    pace = summary["ess"].min() / seconds
    words = f"{seconds:.1f} s, {pace:.0f} a second, R-hat {summary['r_hat'].max():.3f}, {fit.divergences} divergences"
    return seconds, pace, words


def _estimate(model: bp.SemiMarkov, panel: bp.Panel) -> str:
    class Listener(io.StringIO):
        def write(self, text: str) -> int:
            said.extend((time.perf_counter() - began, words) for words in re.findall(r"about (.*) more", text))
            return len(text)

    said, began = [], time.perf_counter()
    with contextlib.redirect_stderr(Listener()):
        bp.fit(model, panel, seed=1)
    heard = "; ".join(f"after {when:.0f} s it said {words} more" for when, words in said) or "it said nothing"
    return f"{time.perf_counter() - began:.0f} s; {heard}"


def run() -> Iterator[bool]:
    panel, distinct = cohort(), cohort(distinct=True)
    for family in ("weibull", "gamma"):
        designs = {"": (None, panel), ", age": ("age", panel), ", all gaps distinct": (None, distinct)}
        for words, (formula, data) in designs.items():
            ours = gradient_seconds(model := bp.SemiMarkov(sojourn=family, formula=formula), data, 5)
            with mock.patch.object(PhaseRows, "of", return_value=None):
                general = gradient_seconds(model, data, 1)
            figures = f"{general * 1e3:.2f} ms, {ours * 1e3:.2f} ms"
            yield show(f"Gradient, {family}{words}: the general methods over ours", figures, general / ours, least=1)

    _fitted(bp.Markov(), panel)
    _, plain, words = _fitted(bp.Markov(), panel)
    yield show("Effective draws, plain chain", words)
    models = {
        "an imperfect test": bp.Markov(**TEST),
        **{name: bp.SemiMarkov(sojourn=name) for name in ("gamma", "weibull")},
    }
    for name, model in models.items():
        _, pace, words = _fitted(model, panel)
        yield show(f"Effective draws, {name}", f"{words}; the plain chain has {plain / pace:.1f} times more")
    wards = _fitted(bp.Mixture(priors="stated"), bp.datasets.load("dar_es_salaam_wards"), ["rounds", "ward"])
    yield show("Effective draws, the mixture on 75 tables", wards[2])
    yield show("A long fit: Weibull, all gaps distinct", _estimate(bp.SemiMarkov(), distinct))
