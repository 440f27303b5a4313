"""The mixture's posteriors for all 75 wards, against plain importance sampling from the priors.

Run with ``python -m benchmarks.mixture [SET ...]``. It exits 1 if a set fails.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayespanel as bp
from bayespanel.io.bundled import bundled

BY = ["rounds", "ward"]
_UNIT, _TAIL = stats.uniform(0, 1), np.log(0.05)
_STATED = {"epsilon": 0.008, "v1": stats.uniform(0.9, 0.1), "u1": stats.uniform(0, 0.2), "u2": 1.0}
_STATED |= {"s1": stats.uniform(0, 0.5), "s2": _UNIT}
_ENDS = special.logit([0.002, 0.032])
SETS = {
    "stated": _STATED,
    "tabulated": _STATED | {"v1": 0.99999},
    "soft": {
        "epsilon": lambda size, rng: special.expit(rng.normal(_ENDS.mean(), np.ptp(_ENDS) / 3.919928, size)),
        "v1": stats.beta(_TAIL / np.log(0.9), 1),
        "u1": stats.beta(1, _TAIL / np.log(0.8)),
        "u2": stats.beta(_TAIL / np.log(0.99), 1),
        "s1": stats.beta(1, _TAIL / np.log(0.5)),
        "s2": _UNIT,
    },
    "weak": dict.fromkeys(_STATED, _UNIT),
}


def _h(x: np.ndarray) -> np.ndarray:
    return np.log(x) / (x - 1)


def importance_quantiles(name: str, tables: pd.DataFrame, size: int = 1_000_000, seed: int = 1) -> np.ndarray:
    """By table: the 2.5%, 50% and 97.5% points of incidence, and the effective number of draws.

    A fifth of the draws of s1, s2 and 1 - v1 are pulled towards zero, so that tables with an empty cell are covered.
    """
    rng, draws, log_weight = np.random.default_rng(seed), {}, np.zeros(size)
    for key, law in SETS[name].items():
        if isinstance(law, float):
            draws[key] = np.full(size, law)
        elif not hasattr(law, "ppf"):
            draws[key] = law(size, rng)
        elif key in ("u1", "u2"):
            draws[key] = law.rvs(size, random_state=rng)
        else:
            level = rng.uniform(size=size) ** np.where(rng.uniform(size=size) < 0.8, 1, 4).astype(float)
            level = level if name != "weak" else rng.uniform(size=size) ** 3
            log_weight -= np.log(level ** (-2 / 3) / 3 if name == "weak" else 0.8 + 0.05 * level**-0.75)
            draws[key] = law.isf(level) if key == "v1" else law.ppf(level)
    e, v1, u1, u2, s1, s2 = (draws[key] for key in _STATED)
    valid = (u1 + u2 > 1) & (e <= v1) & (u1 <= v1) & (u2 >= 1 + e - v1)
    e, v1, u1, u2, s1, s2, log_weight = (x[valid] for x in (e, v1, u1, u2, s1, s2, log_weight))
    rate = s1 * (1 - u1) * _h(u1 + u2 - 1) + (1 - s1) * (1 - v1) * _h(e)
    p1, p2, order = s1 * u1 + (1 - s1) * v1, s2 * u2 + (1 - s2) * (1 + e - v1), np.argsort(rate)
    logs = np.log(np.clip([p1, 1 - p1, 1 - p2, p2], 1e-300, 1))[:, order]
    rate, log_weight, rows = rate[order], log_weight[order], []
    for *counts, interval in tables[["n11", "n12", "n21", "n22", "interval"]].to_numpy():
        total = np.array(counts) @ logs + log_weight
        weight = np.exp(total - total.max())
        points = rate[np.searchsorted(np.cumsum(weight) / weight.sum(), [0.025, 0.5, 0.975])] / interval
        rows.append([*points, weight.sum() ** 2 / (weight**2).sum()])
    return np.array(rows)


def incidence(fit: bp.Fit, tables: pd.DataFrame) -> pd.DataFrame:
    """The fit's incidence rows, in the order of the tables."""
    rows = fit.summary().query("quantity == 'rate' and to == 'positive'")
    return tables[BY].merge(rows, on=BY)


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    tables = pd.read_csv(bundled("data") / "dar_es_salaam_wards.csv")
    published = tables[BY].merge(pd.read_csv(bundled("data") / "published" / "castro_2016_table7.csv"))["rate"]
    interior = (tables["n22"] > 0) & (tables["n11"] >= 0.6 * (tables["n11"] + tables["n12"]))
    passed = True
    for name in names or SETS:
        draws = 3000 if name == "weak" else 1000  # its posteriors are wide, so their medians are less precise
        fit = bp.fit(bp.Mixture(priors=name), bp.datasets.load("dar_es_salaam_wards"), by=BY, seed=1, draws=draws)
        rows, reference = incidence(fit, tables), importance_quantiles(name, tables, 4_000_000)
        error, r_hat = np.abs(rows["estimate"] / reference[:, 1] - 1), fit.summary()["r_hat"].max()
        ratio = (rows["estimate"] / published)[interior]
        inside = published.between(rows["lower"], rows["upper"])[interior]
        print(
            f"{name}: R-hat {r_hat:.4f}, least ESS {fit.summary()['ess'].min():.0f}, {fit.divergences} divergences; "
            f"medians within {error.max():.1%} of importance sampling (at least {reference[:, 3].min():.0f} effective "
            f"draws); {sum('conflict' in text for text in fit.warnings)} conflicts. In {interior.sum()} wards: "
            f"{ratio.min():.2f} to {ratio.max():.2f} times the published rate, inside {inside.sum()} intervals.",
            flush=True,
        )
        passed &= r_hat <= 1.01 and not fit.divergences and error.max() <= 0.05
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
