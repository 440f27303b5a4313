"""Make the bands in data/recomputed: ``python scripts/make_bands.py``.

Some printed numbers came from one run of a simulation with 1,000 resamples. This program repeats each such run many
times, and keeps the range in which nearly all runs fall. It does not import bayespanel, whose own runs are held to
these bands.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

DATA = Path(__file__).parents[1] / "data"
RUNS, RESAMPLES, SEED = 10_000, 1000, 0
COVARIANCE_COVERAGE, BOOTSTRAP_COVERAGE = 0.998, 0.999
COVARIANCE_UNIT = 1e-8  # per day squared
EPSILON = 0.008

Runs = dict[str, np.ndarray]  # each printed column's value in every run


def covariance_runs(table: Any, runs: int, rng: np.random.Generator) -> Runs:
    """Singer & Cohen's Monte Carlo moments of the two rates.

    A resample whose trace is below 1 is kept through the complex logarithm. One whose trace is 1 is dropped.
    """
    n1, n2 = table.n11 + table.n12, table.n21 + table.n22
    infected, recovered = np.ogrid[: n1 + 1, : n2 + 1]  # every table that a resample can be
    moved = infected / n1 + recovered / n2
    is_kept = infected * n2 + recovered * n1 != n1 * n2
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(is_kept & (moved > 0), -np.log((1 - moved).astype(complex)) / moved, 0) / table.interval
    q1, q2 = factor * infected / n1, factor * recovered / n2

    moments = np.empty((runs, 3), complex)
    for run in range(runs):
        drawn = rng.binomial(n1, table.n12 / n1, RESAMPLES), rng.binomial(n2, table.n21 / n2, RESAMPLES)
        first, second = q1[drawn][is_kept[drawn]], q2[drawn][is_kept[drawn]]
        first, second = first - first.mean(), second - second.mean()
        moments[run] = np.array([np.vdot(first, first), np.vdot(second, first), np.vdot(second, second)]) / first.size
    var_q1, cov, var_q2 = moments.T / COVARIANCE_UNIT
    return {"mc_var_q1": var_q1.real, "mc_cov": cov.real, "mc_cov_imag": cov.imag, "mc_var_q2": var_q2.real}


def sweep(p1: float, p2: float) -> np.ndarray:
    """Castro et al.'s incidences per interval for one table: a hundred, one, or none if no mixture fits."""
    slow_factor = np.log(EPSILON) / (EPSILON - 1)
    if p1 == 1:
        return np.zeros(1)
    if p2 == 0:
        return np.array([(1 - p1) * slow_factor])
    if p2 == 1:
        return np.array([-np.log(p1)])
    v1 = min(0.99999, p1 / 0.501)
    grid = 0.00005 + 0.0005 * np.arange(400)
    allowed = grid[(grid < v1) & (v1 - p1 < 0.5 * (v1 - grid))]
    if not allowed.size:
        return np.zeros(0)
    u1 = np.linspace(grid[0], allowed.max(), 100)
    s1 = (v1 - p1) / (v1 - u1)
    return -s1 * np.log(u1) + (1 - s1) * (1 - v1) * slow_factor


def pooled_quantile(groups: list[np.ndarray], times: np.ndarray, level: float) -> np.ndarray:
    """For each row of ``times``: NumPy's default quantile of all the groups' values, each group repeated so often."""
    values = np.unique(np.concatenate(groups))
    not_above = np.column_stack([np.searchsorted(np.sort(group), values, side="right") for group in groups])

    def value_at(rank: np.ndarray) -> np.ndarray:
        low, high = np.zeros(len(times), int), np.full(len(times), values.size - 1)
        while (low < high).any():
            middle = (low + high) // 2
            is_reached = np.einsum("rg,rg->r", not_above[middle], times) > rank
            low, high = np.where(is_reached, low, middle + 1), np.where(is_reached, middle, high)
        return values[low]

    rank = level * (times @ not_above[-1] - 1)
    below, above = value_at(np.floor(rank)), value_at(np.ceil(rank))
    return below + (above - below) * (rank % 1)


def bootstrap_runs(table: Any, runs: int, rng: np.random.Generator) -> Runs:
    """Castro et al.'s six summaries of the sweeps of the resampled tables."""
    n1, n2 = table.n11 + table.n12, table.n21 + table.n22
    n11 = rng.binomial(n1, table.n11 / n1, (runs, RESAMPLES))
    n22 = rng.binomial(n2, table.n22 / max(n2, 1), (runs, RESAMPLES))
    # A sweep asks only whether no, some or all positives stay positive, so few resamples differ in their sweeps.
    staying = (n22 > 0).astype(int) + ((n22 > 0) & (n22 == n2))
    times = np.array([np.bincount(run, minlength=3 * (n1 + 1)) for run in 3 * n11 + staying])
    sweeps = {kind: sweep(kind // 3 / n1, kind % 3 / 2) / table.interval for kind in np.flatnonzero(times.any(axis=0))}
    sweeps = {kind: values for kind, values in sweeps.items() if values.size}

    times, whole = times[:, list(sweeps)], list(sweeps.values())
    minima, maxima = ([extreme(values, keepdims=True) for values in whole] for extreme in (np.min, np.max))
    return {
        "total_lo": pooled_quantile(whole, times, 0.025),
        "total_hi": pooled_quantile(whole, times, 0.975),
        "minima_lo": pooled_quantile(minima, times, 0.025),
        "maxima_hi": pooled_quantile(maxima, times, 0.975),
        "minimum": pooled_quantile(minima, times, 0),
        "maximum": pooled_quantile(maxima, times, 1),
    }


def band_rows(labels: dict[str, Any], runs: Runs, coverage: float) -> list[dict[str, Any]]:
    tails = [(1 - coverage) / 2, (1 + coverage) / 2]
    limits = {column: np.quantile(values, tails) for column, values in runs.items()}
    return [labels | {"column": column, "band_lo": low, "band_hi": high} for column, (low, high) in limits.items()]


def covariance_bands(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for table in pd.read_csv(DATA / "garki_baseline.csv").itertuples():
        labels = {"surveys": table.surveys, "age": table.age}
        rows += band_rows(labels, covariance_runs(table, runs, rng), COVARIANCE_COVERAGE)
    return pd.DataFrame(rows)


def bootstrap_bands(runs: int, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for number, unit in ((6, "stage"), (7, "ward")):
        for table in pd.read_csv(DATA / f"dar_es_salaam_{unit}s.csv").itertuples():
            labels = {"table": number, "rounds": table.rounds, "unit": getattr(table, unit)}
            rows += band_rows(labels, bootstrap_runs(table, runs, rng), BOOTSTRAP_COVERAGE)
    return pd.DataFrame(rows)


FILES = {"singer_cohen_1980_table5_monte_carlo": covariance_bands, "castro_2016_bootstrap_bands": bootstrap_bands}

if __name__ == "__main__":
    for name, make in FILES.items():
        bands = make(RUNS, np.random.default_rng(SEED))
        bands.to_csv(DATA / "recomputed" / f"{name}.csv", index=False, float_format="%.12g")
