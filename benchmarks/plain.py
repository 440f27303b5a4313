"""The same models in plain PyMC, with ``pt.linalg.expm`` on the distinct intervals and bayespanel's default priors.

``python -m benchmarks.plain`` is the script that a PyMC user would write for the Garki tables.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]


def _generators(rates: pt.TensorVariable, pairs: list[tuple[int, int]], size: int) -> pt.TensorVariable:
    basis = np.zeros((len(pairs), size, size))
    for r, (i, j) in enumerate(pairs):
        basis[r, i - 1, j - 1], basis[r, i - 1, i - 1] = 1, -1
    return pt.tensordot(rates, basis, axes=1)


def cav_model(visits: pd.DataFrame, covariate: str | None = None) -> pm.Model:
    later = visits.groupby("PTNUM").shift(-1)
    gaps = visits.assign(gap=(later["years"] - visits["years"]).round(9), to=later["state"]).dropna(subset="gap")
    keys = ["gap", *filter(None, [covariate])]
    cells = gaps.groupby([*keys, "state", "to"]).size().reset_index(name="count")
    distinct = cells[keys].drop_duplicates()
    with pm.Model() as model:
        rates = pm.Gamma("rate", 0.5, 0.4 * gaps["gap"].median(), shape=len(CAV))[None]
        if covariate:
            x = (distinct[covariate].to_numpy() - gaps[covariate].mean()) / (2 * gaps[covariate].std())
            rates = rates * pt.exp(x[:, None] * pm.Normal("beta", 0, 1.5, shape=len(CAV)))
        p = pt.linalg.expm(_generators(rates, CAV, 4) * distinct["gap"].to_numpy()[:, None, None])
        index = (cells.groupby(keys).ngroup(), cells["state"] - 1, cells["to"].astype(int) - 1)
        pm.Potential("data", (cells["count"].to_numpy() * pt.log(p[tuple(part.to_numpy() for part in index)])).sum())
    return model


def main() -> None:
    import arviz as az
    import nutpie

    tables = pd.read_csv(Path(__file__).parents[1] / "data" / "garki_baseline.csv")
    gap = tables["interval"].to_numpy(float)[:, None]
    with pm.Model() as model:
        rates = pm.Gamma("rate", 0.5, 0.4 * gap, shape=(len(tables), 2))
        p = pt.linalg.expm(_generators(rates * gap, [(1, 2), (2, 1)], 2))
        pm.Potential("data", (tables[["n11", "n12", "n21", "n22"]].to_numpy().reshape(-1, 2, 2) * pt.log(p)).sum())
    settings = {"chains": 4, "tune": 500, "target_accept": 0.9, "adaptation": "low_rank", "progress_bar": False}
    print(az.summary(nutpie.sample(nutpie.compile_pymc_model(model), seed=1, **settings)))


if __name__ == "__main__":
    main()
